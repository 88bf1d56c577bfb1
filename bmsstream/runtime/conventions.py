"""What both estimators assume of sensors, sleeps, chargers and capacities."""

from __future__ import annotations

from bmsstream.jit import inlined, kernel, quick
from bmsstream.jit.structs import Array
from bmsstream.model.parts import POSSIBLE_TEMPERATURE_C
from bmsstream.model.tables import clamp

MAX_RATE = 500.0
"""No cell carries 500C; such a value is an instrument's error code."""
NOISE_RATE = 0.02
"""A current well under this may be the sensor's noise."""
AGED_RANGE = (0.55, 1.25)
"""A stated capacity within these shares of the model's is that of an aged or a generous cell."""
UNBROKEN, LOST, ASLEEP, RESTED = range(4)
"""What came between the last sample and the next: nothing, a declared gap, a sleep, or a long one at rest."""
WARM_S = 300
"""The reduced buffer is warm once it holds this long."""
LEAK_RATE, COUNTER_SHARE = 2e-4, 0.01
"""What may flow unseen during a sleep, and how far the counter that ran through it may be off."""
LONGEST_SLEEP_S = 3.2e8
"""Ten years."""
TAPER_BAND_V = 0.015
"""A charger holds its top voltage to within this."""
UNSEEN_SOC, OTHER_MODEL_SOC = 0.01, 0.02
"""The band gains the first for the time between, or the second where another model may put the SOC elsewhere."""
FADE_RANGE = (-0.4, 4.0)
"""Of a new battery's capacity over the true one, less one."""


@inlined
def is_within(value: float, limits: Array[float]) -> bool:
    """False for NaN too."""
    return limits[0] <= value <= limits[1]


@inlined
def is_possible_temperature(temperature_c: float) -> bool:
    return POSSIBLE_TEMPERATURE_C[0] <= temperature_c <= POSSIBLE_TEMPERATURE_C[1]


@kernel
def beyond(value: float, limits: Array[float]) -> float:
    """How far `value` is above the higher of two limits; negative below the lower."""
    return value - clamp(value, limits[0], limits[1])


@quick
def above_noise(rate: float, noise_rate: float) -> float:
    """From 0 for a rate that may be noise to 1 for one that is not.

    The cell does not answer a sensor's noise. Over a long rest, that would pass for a cell of no resistance and
    endless capacity.
    """
    square = rate * rate
    return (square / (square + noise_rate * noise_rate)) ** 2 if square > 1e-8 else 0.0


@inlined
def battery_size(model_ah: float, stated_ah: float) -> float:
    """A capacity that no age explains is of a larger or smaller battery of like cells. NaN states none."""
    share = stated_ah / model_ah
    return share if share < AGED_RANGE[0] or share > AGED_RANGE[1] else 1.0
