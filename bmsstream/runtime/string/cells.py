"""What follows for one cell from its differences and the mean cell, and for the whole string from its cells."""

from __future__ import annotations

import math

from bmsstream.jit import inlined, kernel, quick
from bmsstream.jit.structs import Flags, Struct
from bmsstream.model.tables import between, clamp
from bmsstream.runtime.ekf.belief import present_soc
from bmsstream.runtime.state import Cell
from bmsstream.runtime.string.deltas import delta_variance, drifted, predict_delta
from bmsstream.runtime.string.state import DELTA_FADE, DELTA_LEAK, DELTA_RESISTANCE, DELTA_SOC, Delta, String

FLOOR_SOC = 0.002
"""A cell's band is wider than the mean cell's by this at the least."""
WEAK_FADE, WEAK_RESISTANCE, LEAKING_RATE, NAMING_SIGMAS = 0.05, 0.3, 5e-5, 3.0
"""A cell is named once it is beyond one of the first three by the last."""
CELL_WEAK: Flags = 1
CELL_LEAKING: Flags = 2


class Extremes(Struct):
    """Over the cells so far."""

    emptiest: int  # the cell that holds the least charge, and that charge
    held_ah: float
    fullest: int  # the cell that has the least room, and that room
    room_ah: float
    lowest_soc: float
    highest_soc: float
    total_soc: float


@inlined
def behind(string: String, k: int) -> float:
    """1 for a cell that has yet to take its turn in this lap."""
    return 1.0 if k >= string.turn else 0.0


@quick
def delta_now(string: String, delta: Delta, k: int) -> float:
    """Cell k's difference in SOC."""
    laps = behind(string, k)
    return drifted(delta, string.since_soc + laps * string.lap_soc, string.since_h + laps * string.lap_h)


@quick
def cell_soc(mean: Cell, string: String, delta: Delta, k: int) -> float:
    return clamp(present_soc(mean) + delta_now(string, delta, k), 0.0, 1.0)


@kernel
def catch_up(string: String, delta: Delta, k: int) -> None:
    """Bring a copy of cell k's differences up to now, so that it needs no lap to go with it."""
    laps = behind(string, k)
    predict_delta(delta, string.since_soc + laps * string.lap_soc, string.since_h + laps * string.lap_h)


@kernel
def is_surely_over(delta: Delta, state: int, least: float) -> bool:
    excess = delta.mean[state] - least
    return excess > 0 and excess**2 > NAMING_SIGMAS**2 * delta_variance(delta, state)


@kernel
def suspicion(delta: Delta) -> Flags:
    """Weak or leaking, as far as the evidence is there."""
    weak = is_surely_over(delta, DELTA_RESISTANCE, WEAK_RESISTANCE) or is_surely_over(delta, DELTA_FADE, WEAK_FADE)
    return (CELL_WEAK if weak else 0) | (CELL_LEAKING if is_surely_over(delta, DELTA_LEAK, LEAKING_RATE) else 0)


@inlined
def cell_voltage_v(mean: Cell, string: String, delta: Delta) -> float:
    return mean.voltage_v + (delta.voltage_v - string.voltage_v)


@kernel
def select_cell(cell: Cell, string: String, delta: Delta, k: int) -> None:
    """Turn a state of the mean cell into one of cell k, as far as the gauge reads it."""
    belief, apart_soc = cell.belief, delta_now(string, delta, k)
    belief.soc += apart_soc
    belief.variance += delta_variance(delta, DELTA_SOC)
    belief.fade = (1.0 + belief.fade) * (1.0 + delta.mean[DELTA_FADE]) - 1.0
    belief.fast = (1.0 + belief.fast) * (1.0 + delta.mean[DELTA_RESISTANCE]) - 1.0
    cell.modal.lowest_soc += apart_soc
    cell.modal.highest_soc += apart_soc
    cell.voltage_v = cell_voltage_v(cell, string, delta)


@inlined
def cell_capacity_ah(delta: Delta, mean_ah: float) -> float:
    return mean_ah / (1.0 + delta.mean[DELTA_FADE])


@kernel
def cell_sigma(delta: Delta, mean_sigma: float) -> float:
    return min(math.sqrt(mean_sigma**2 + delta_variance(delta, DELTA_SOC) + FLOOR_SOC**2), 0.5)


@quick
def add_cell(found: Extremes, k: int, soc: float, capacity_ah: float) -> None:
    held_ah = soc * capacity_ah
    if k == 0 or held_ah < found.held_ah:
        found.emptiest, found.held_ah = k, held_ah
    if k == 0 or capacity_ah - held_ah < found.room_ah:
        found.fullest, found.room_ah = k, capacity_ah - held_ah
    found.lowest_soc = soc if k == 0 else min(found.lowest_soc, soc)
    found.highest_soc = max(found.highest_soc, soc)
    found.total_soc += soc


@kernel
def usable_soc(found: Extremes) -> float:
    """With one cell empty and another full, nothing can flow either way."""
    return found.held_ah / (found.held_ah + found.room_ah) if found.held_ah + found.room_ah > 0 else 0.0


@kernel
def usable_sigma(found: Extremes, emptiest_sigma_ah: float, fullest_sigma_ah: float) -> float:
    """The two cells err together, since they have one sensor and one model."""
    doubt_ah, usable_ah = between(emptiest_sigma_ah, fullest_sigma_ah, usable_soc(found)), found.held_ah + found.room_ah
    return doubt_ah / usable_ah if doubt_ah < 0.5 * usable_ah else 0.5
