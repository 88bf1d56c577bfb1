"""The gauge's answers for one cell, in a caller's units, which are the battery's. None changes any state."""

from __future__ import annotations

import math
from typing import NamedTuple

from bmsstream.jit import kernel
from bmsstream.model.tables import clamp
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.ekf.belief import new_ah, soc_per_charge
from bmsstream.runtime.ekf.ud import variance_of
from bmsstream.runtime.gauge.forecast import IDLE_LOAD_RATE, End, Load, march, set_recent, set_steady, time_to_full
from bmsstream.runtime.gauge.limits import Question, find_limit, step_variance
from bmsstream.runtime.gauge.usage import CYCLE_STEP, LEAST_RATE, MEMORY_S, Usage, local_miss
from bmsstream.runtime.sampling.step import band
from bmsstream.runtime.state import FADE, FAST, Cell
from bmsstream.runtime.ticks import SECOND_H

LONGEST_HORIZON_S, MOST_SIGMAS = 86_400.0, 10.0
"""No question may go beyond these."""
MOST_RATE, LEAST_STATED_RATE = 100.0, 1e-6
"""No rate above the first is tried, and a stated one below the second is no load."""
SETTLING_S = 50.0
"""The mean of an unsteady load may be off by the root of this over its age. A charger's tail is taken as an old one."""


class Bounds(NamedTuple):
    """Every one is known, and the currents are sizes."""

    min_voltage_v: float
    max_voltage_v: float
    horizon_s: float
    sigmas: float
    max_discharge_a: float
    max_charge_a: float


class CellLimits(NamedTuple):
    discharge_a: float
    discharge_w: float
    charge_a: float
    charge_w: float


class Outlook(NamedTuple):
    """A forecast, and what the screen and a string need besides."""

    charge_ah: float
    energy_wh: float
    time_s: float
    usable_soc: float
    charge_sigma_ah: float
    energy_sigma_wh: float
    time_sigma_s: float
    charging: bool
    room_ah: float  # until the cell is full
    room_soc: float  # the SOC that a charge has still to add


class CellHealth(NamedTuple):
    capacity: float
    capacity_sigma: float
    resistance: float
    resistance_sigma: float
    cycles: float


@kernel
def health_variance(cell: Cell, state: int, believed: float) -> float:
    """The belief may hold to a new cell while the voltage leaves that open."""
    return variance_of(cell.filter, state) + (cell.filter.mean[state] - believed) ** 2


@kernel
def find_limits(model: Constants, cell: Cell, usage: Usage, bounds: Bounds) -> CellLimits:
    if not cell.clock.started:
        return CellLimits(0.0, 0.0, 0.0, 0.0)
    question = Question(bounds.horizon_s, bounds.sigmas, band(model, cell), step_variance(model, cell))
    most_out = min(bounds.max_discharge_a / new_ah(model, cell), MOST_RATE)
    most_in = min(bounds.max_charge_a / new_ah(model, cell), MOST_RATE)
    giving = find_limit(model, cell, usage, question, -1.0, bounds.min_voltage_v / model.series, most_out)
    taking = find_limit(model, cell, usage, question, 1.0, bounds.max_voltage_v / model.series, most_in)
    out_a = 0.0 - min(giving.rate * new_ah(model, cell), bounds.max_discharge_a)  # a plain minus would give −0
    in_a = min(taking.rate * new_ah(model, cell), bounds.max_charge_a)
    return CellLimits(out_a, out_a * giving.voltage_v * model.series, in_a, in_a * taking.voltage_v * model.series)


@kernel
def look_to_end(
    model: Constants, cell: Cell, usage: Usage, min_v: float, max_v: float, current_a: float, power_w: float
) -> Outlook:
    """A current and a power of 0 state no load."""
    belief, load, end, top_v = cell.belief, Load(), End(), max_v / model.series
    middle_v = 0.5 * (top_v + cell.voltage_v)
    stated = clamp((current_a + power_w / (middle_v * model.series)) / new_ah(model, cell), -MOST_RATE, MOST_RATE)
    rate = stated if abs(stated) > LEAST_STATED_RATE else 0.0
    set_steady(load, rate if rate < 0 else IDLE_LOAD_RATE, middle_v, 1.0 if rate < 0 and power_w != 0 else 0.0)
    if rate >= 0 and usage.rate < -0.5 * LEAST_RATE:
        set_recent(usage, load)
    march(model, cell, usage, load, min_v / model.series, end)
    mean_sigma, capacity_ah = band(model, cell), new_ah(model, cell) / soc_per_charge(cell, belief)
    sigma_soc = math.sqrt(mean_sigma**2 + end.variance + end.soc**2 * health_variance(cell, FADE, belief.fade))
    charge_ah, sigma_ah = end.soc * capacity_ah, sigma_soc * capacity_ah
    energy_wh, sigma_wh = end.energy * capacity_ah * model.series, sigma_ah * end.voltage_v * model.series
    room_soc = max(1.0 - belief.soc, 0.0)
    room_ah, usable_soc = room_soc * capacity_ah, end.soc / max(end.soc + room_soc, 1e-6)
    sigma_h = sigma_soc / end.speed

    charge_rate = rate if rate != 0 else usage.charge_rate
    if charge_rate > 0:
        set_steady(load, charge_rate, top_v, 0.0)
        time_to_full(model, cell, usage, load, top_v, rate == 0, end)
        sigma_h, room_soc = mean_sigma * (1.0 - end.unsteady) / end.speed, end.soc
    age_s = usage.weight_s if usage.weight_s > 0 else MEMORY_S
    unsteady_h2 = (end.unsteady * end.hours) ** 2 * SETTLING_S / (age_s + 1.0)
    time_s, sigma_s = end.hours / SECOND_H, math.sqrt(sigma_h**2 + unsteady_h2) / SECOND_H
    return Outlook(
        charge_ah, energy_wh, time_s, usable_soc, sigma_ah, sigma_wh, sigma_s, charge_rate > 0, room_ah, room_soc
    )


@kernel
def find_health(model: Constants, cell: Cell, usage: Usage) -> CellHealth:
    belief, tuning, started = cell.belief, model.tuning, cell.clock.started
    capacity, resistance = 1.0 / soc_per_charge(cell, belief), (1.0 + belief.fast) * (1.0 + local_miss(cell))
    fade_sigma = math.sqrt(health_variance(cell, FADE, belief.fade)) if started else tuning.fade
    fast_sigma = math.sqrt(health_variance(cell, FAST, belief.fast)) if started else tuning.resistance_share
    cycles = 0.5 * CYCLE_STEP * usage.steps
    return CellHealth(capacity, capacity * fade_sigma / (1.0 + belief.fade), resistance, fast_sigma, cycles)
