"""The lifted current: roughly the fast overpotential that a rate makes at the present temperature."""

from __future__ import annotations

import math
from typing import NamedTuple

from bmsstream.jit import inlined, kernel, quick
from bmsstream.jit.structs import Array, Struct, array, table
from bmsstream.model.parts import MAX_TEMPERATURES
from bmsstream.model.tables import Place, between, clamp

REACH = 2.5
"""Resistances follow their trend for this many table steps beyond the trained temperatures."""


class Columns(Struct):
    """The temperatures of a model's tables, with R0 and R1 at each for a middling SOC, in volts for each C."""

    count: int
    first_c: float
    step_c: float
    saturation_v: float  # of R1
    log_resistance: Array[float] = table(MAX_TEMPERATURES, 2)


class Lifting(Struct):
    """What the lifted observable needs of the temperature."""

    across: float
    resistance: Array[float] = array(2)
    column: int


class Branch(NamedTuple):
    """One branch's overpotential, and its derivative by the rate."""

    v: float
    r: float


@inlined
def branch(resistance: float, saturation_v: float, rate: float) -> Branch:
    """f(R·i) = K·asinh(R·i/K)"""
    drive = resistance * (rate / saturation_v)
    root = math.sqrt(1.0 + drive * drive)
    size_v = saturation_v * math.log(abs(drive) + root)
    return Branch(-size_v if rate < 0 else size_v, resistance / root)


@kernel
def place_temperature(columns: Columns, temperature_c: float) -> Place:
    steps = clamp((temperature_c - columns.first_c) / columns.step_c, -REACH, columns.count - 1 + REACH)
    column = min(max(int(steps), 0), columns.count - 2)
    return Place(column, steps - column)


@kernel
def set_lift(columns: Columns, lifting: Lifting, temperature_c: float) -> None:
    """It holds until the next call."""
    place = place_temperature(columns, temperature_c)
    lifting.column, lifting.across = place.knot, place.share
    for k in range(2):
        cold, warm = columns.log_resistance[place.knot, k], columns.log_resistance[place.knot + 1, k]
        lifting.resistance[k] = math.exp(between(cold, warm, place.share))


@quick
def lift(columns: Columns, lifting: Lifting, rate: float) -> float:
    """u = R0·i + f(R1·i)"""
    return lifting.resistance[0] * rate + branch(lifting.resistance[1], columns.saturation_v, rate).v
