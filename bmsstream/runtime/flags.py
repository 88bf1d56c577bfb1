"""The bits of `Flag` as the kernel uses them."""

from bmsstream.jit.structs import Flags
from bmsstream.runtime.results import Flag

WARMING_UP: Flags = Flag.WARMING_UP.value
GAP: Flags = Flag.GAP.value
REJECTED: Flags = Flag.REJECTED.value
OUT_OF_RANGE: Flags = Flag.OUT_OF_RANGE.value
DISAGREE: Flags = Flag.DISAGREE.value
NO_TEMPERATURE: Flags = Flag.NO_TEMPERATURE.value
REVERSED_CURRENT: Flags = Flag.REVERSED_CURRENT.value
WRONG_MODEL: Flags = Flag.WRONG_MODEL.value
LINK_LOST: Flags = Flag.LINK_LOST.value
FROZEN: Flags = Flag.FROZEN.value
BAD_CURRENT: Flags = Flag.BAD_CURRENT.value
BAD_VOLTAGE: Flags = Flag.BAD_VOLTAGE.value
BAD_PROBE: Flags = Flag.BAD_PROBE.value
BAD_CLOCK: Flags = Flag.BAD_CLOCK.value
