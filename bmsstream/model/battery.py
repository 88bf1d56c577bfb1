"""A battery of like cells, and the words that suggest one when samples do not fit a single cell."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral

from bmsstream.errors import InputError

MOST_CELLS = 1000
"""In series, and in parallel."""
HIGHEST_BATTERY_V = 1600.0
"""A reading above this is more likely in mV, so no number of cells is suggested for it."""


@dataclass(frozen=True)
class Battery:
    """Its voltage is `series` times that of its mean cell, and its current and capacity are `parallel` times."""

    series: int = 1
    parallel: int = 1

    def __post_init__(self) -> None:
        for name in ("series", "parallel"):
            count: object = getattr(self, name)
            if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= MOST_CELLS:
                raise InputError(f"{name} is {count!r:.50}; give the number of cells in {name}, 1 to {MOST_CELLS:,}")
            object.__setattr__(self, name, int(count))

    def __str__(self) -> str:
        return "cell" if self == Battery() else f"{self.series}S{self.parallel}P battery"


def cells_per_voltage(series: int, voltages: int, name: str) -> int:
    """How many of the cells in series each voltage spans, where the source `name` has several."""
    if series > 1 and series % voltages:
        raise InputError(
            f"{name}: has {voltages} voltages in series, which cannot share the {series} cells of --series evenly; "
            "leave --series out if each is one cell's, or check --cell-columns"
        )
    return max(series // voltages, 1)


def series_counts(voltage_v: float, low_v: float, high_v: float) -> range:
    """How many cells in series can give `voltage_v`, if each lies between these two."""
    if not 0 < voltage_v < HIGHEST_BATTERY_V:
        return range(0)
    return range(math.ceil(voltage_v / high_v), min(math.floor(voltage_v / max(low_v, 0.1)), MOST_CELLS) + 1)


def counted(counts: range) -> str:
    return f"{counts[0]}" if len(counts) == 1 else f"{counts[0]} {'or' if len(counts) == 2 else 'to'} {counts[-1]}"
