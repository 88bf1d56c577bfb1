"""The faults that the virtual cycler can put on its link."""

from __future__ import annotations

import math
import random
from dataclasses import dataclass, fields

from bmsstream.errors import InputError
from bmsstream.wire.lines import LONGEST_LINE

BANNER = b"\r\nrst:0x1 (POWERON_RESET)\r\nVirtual cycler: logging voltage and current\r\n"
ENDLESS_LINE = b"x" * (3 * LONGEST_LINE) + b"\n"
OVERFLOW = 9.9e37


@dataclass(frozen=True, kw_only=True)
class Faults:
    """The chance of each fault at each sample. The first four lose no sample, unless they fall in a SCPI poll."""

    banner: float = 0.0
    """A boot message before the sample."""
    noise: float = 0.0
    """A line of random bytes before the sample."""
    split: float = 0.0
    """The sample is sent in two writes."""
    endless: float = 0.0
    """A line of 192 kB before the sample."""
    corrupt: float = 0.0
    """One byte of the sample is damaged."""
    overflow: float = 0.0
    """The voltage reads 9.9E37, or is unavailable."""
    drop: float = 0.0
    """The sample is not sent."""
    silence: float = 0.0
    """Nothing is sent for `outage_s`."""
    unplug: float = 0.0
    """The port vanishes for `outage_s`."""
    restart: float = 0.0
    """The device's clock and sequence number start again from zero."""
    outage_s: float = 15.0
    """In the cell's time. The samples that fall in it are lost."""

    def __post_init__(self) -> None:
        for kind in KINDS:
            if not 0 <= getattr(self, kind) <= 1:
                raise InputError(f"the chance of {kind} is {getattr(self, kind)}; give a number from 0 to 1")
        if not 0 < self.outage_s < math.inf:
            raise InputError(f"outage_s is {self.outage_s}; give seconds above zero")


KINDS = tuple(field.name for field in fields(Faults) if field.name != "outage_s")


def noise(chance: random.Random) -> bytes:
    # It opens with a byte that no text holds, so that it cannot happen to be a sample.
    return b"\xff" + chance.randbytes(chance.randint(1, 40)).translate(None, b"\r\n") + b"\n"


def corrupted(record: bytes, chance: random.Random) -> bytes:
    """With the top bit of one byte flipped, as a wrong parity does. A line keeps its end."""
    place = chance.randrange(len(record.rstrip(b"\r\n")))
    return record[:place] + bytes([record[place] ^ 0x80]) + record[place + 1 :]
