"""The gauge's answers in a caller's units, which are the battery's. Only `show` changes any state."""

from __future__ import annotations

import math

from bmsstream.jit import Struct, entry, kernel
from bmsstream.model.circuit import clamp
from bmsstream.runtime.beliefs import SECOND_H, soc_per_charge
from bmsstream.runtime.gauge.forecast import IDLE_LOAD_RATE, march, set_recent, set_steady, time_to_full
from bmsstream.runtime.gauge.limits import find_limit, step_variance
from bmsstream.runtime.gauge.usage import CYCLE_STEP, FILLED_SOC, LEAST_RATE, MEMORY_S, local_miss
from bmsstream.runtime.kalman import variance_of
from bmsstream.runtime.layout import FADE, FAST, FUSED
from bmsstream.runtime.samples import band

MOST_RATE = 100.0
LEAST_STATED_RATE = 1e-6
SETTLING_S = 50.0
"""The mean of an unsteady load may be off by the root of this over its age. A charger's tail is taken as an old one."""
FASTEST_SHOWN = 4.0
"""The screen moves at most this many times as fast as the charge does."""
LAST_SHOWN_SOC = 0.01
"""It keeps this far from either end until the cut-off comes or the charger stops."""
CREDIT_SOC = 0.05
"""Up to this much charge that comes back during a discharge is not shown, and is used up first."""
LOOSE_SHOWN_SOC, PULL_SOC_PER_S = 0.05, 0.01 / 30
"""Further than the first from the usable SOC, it is drawn there at the second."""


@kernel
def health_variance(cell: Struct, state: int, believed: float) -> float:
    """The belief may hold to a new cell while the voltage leaves that open."""
    return variance_of(cell.filter, state) + (cell.filter.mean[FUSED, state] - believed) ** 2


@kernel
def limits(
    model: Struct, cell: Struct, min_v: float, max_v: float, horizon_s: float, sigmas: float, out_a: float, in_a: float
) -> tuple[float, float, float, float]:
    if not cell.clock.started:
        return 0.0, 0.0, 0.0, 0.0
    question = cell.work.question
    question.limit_v[0], question.limit_v[1] = min_v / model.series, max_v / model.series
    question.most_rate[0] = min(out_a / model.capacity_ah, MOST_RATE)
    question.most_rate[1] = min(in_a / model.capacity_ah, MOST_RATE)
    question.horizon_s, question.sigmas = horizon_s, sigmas
    question.sigma_soc, question.variance = band(model, cell), step_variance(model, cell)
    out_rate, out_v = find_limit(model, cell, question, -1.0)
    in_rate, in_v = find_limit(model, cell, question, 1.0)
    out_a, in_a = 0.0 - min(out_rate * model.capacity_ah, out_a), min(in_rate * model.capacity_ah, in_a)
    return out_a, out_a * out_v * model.series, in_a, in_a * in_v * model.series


@kernel
def look_to_end(
    model: Struct, cell: Struct, min_v: float, max_v: float, current_a: float, power_w: float
) -> tuple[float, float, float, float, float, float, float, bool, float]:
    """A current and a power of 0 state no load. The last value is the SOC that a charge has still to add."""
    load, end, belief = cell.work.load, cell.work.end, cell.belief
    max_v /= model.series
    middle_v = 0.5 * (max_v + cell.voltage_v)
    rate = clamp((current_a + power_w / (middle_v * model.series)) / model.capacity_ah, -MOST_RATE, MOST_RATE)
    rate = rate if abs(rate) > LEAST_STATED_RATE else 0.0
    set_steady(load, rate if rate < 0 else IDLE_LOAD_RATE, middle_v, 1.0 if rate < 0 and power_w != 0 else 0.0)
    if rate >= 0 and cell.usage.rate < -0.5 * LEAST_RATE:
        set_recent(cell.usage, load)
    march(model, cell, min_v / model.series, end)
    soc_variance, capacity_ah = band(model, cell) ** 2, model.capacity_ah / soc_per_charge(cell, belief)
    sigma_soc = math.sqrt(soc_variance + end.variance + end.soc**2 * health_variance(cell, FADE, belief.fade))
    charge_ah, sigma_ah = end.soc * capacity_ah, sigma_soc * capacity_ah
    energy_wh, sigma_wh = end.energy * capacity_ah * model.series, sigma_ah * end.voltage_v * model.series
    room_soc = max(1.0 - belief.soc, 0.0)
    usable_soc = end.soc / max(end.soc + room_soc, 1e-6)
    sigma_h = sigma_soc / end.speed

    charge_rate = rate if rate != 0 else cell.usage.charge_rate
    if charge_rate > 0:
        set_steady(load, charge_rate, max_v, 0.0)
        time_to_full(model, cell, max_v, rate == 0, end)
        sigma_h, room_soc = math.sqrt(soc_variance) * (1.0 - end.unsteady) / end.speed, end.soc
    age_s = cell.usage.weight_s if cell.usage.weight_s > 0 else MEMORY_S
    unsteady_h2 = (end.unsteady * end.hours) ** 2 * SETTLING_S / (age_s + 1.0)
    time_s, sigma_s = end.hours / SECOND_H, math.sqrt(sigma_h**2 + unsteady_h2) / SECOND_H
    return charge_ah, energy_wh, time_s, usable_soc, sigma_ah, sigma_wh, sigma_s, charge_rate > 0, room_soc


@kernel
def health(model: Struct, cell: Struct) -> tuple[float, float, float, float, float]:
    belief, tuning, started = cell.belief, model.tuning, cell.clock.started
    capacity = 1.0 / soc_per_charge(cell, belief)
    fade_sigma = math.sqrt(health_variance(cell, FADE, belief.fade)) if started else tuning.fade
    fast_sigma = math.sqrt(health_variance(cell, FAST, belief.fast)) if started else tuning.resistance_share
    cycles = 0.5 * CYCLE_STEP * cell.usage.steps
    return (
        capacity,
        capacity * fade_sigma / (1.0 + belief.fade),
        (1.0 + belief.fast) * (1.0 + local_miss(cell)),
        fast_sigma,
        cycles,
    )


@kernel
def show(usage: Struct, voltage_v: float, min_v: float, usable_soc: float, left_soc: float, room_soc: float) -> float:
    """Move the screen's SOC by the charge since it was last asked for, at the pace that brings it to an end in time.

    shown ← shown·left / (left + drawn)
    """
    shown, moved_soc, discharging = usage.shown_soc, usage.moved_soc, usage.weight_s > 0
    if moved_soc > 0.5 * FILLED_SOC:
        shown, moved_soc = 1.0, min(moved_soc - FILLED_SOC, 0.0)
    if usage.lowest_v == 0:
        shown, moved_soc = usable_soc, 0.0
    elif moved_soc < 0:
        left_soc = max(left_soc, shown / FASTEST_SHOWN)
        shown, moved_soc = max(shown * left_soc / (left_soc - moved_soc), min(shown, LAST_SHOWN_SOC)), 0.0
    elif moved_soc > (0.0 if usage.charge_rate > 0 else CREDIT_SOC):
        risen = (1.0 - shown) * moved_soc / (moved_soc + max(room_soc, (1.0 - shown) / FASTEST_SHOWN))
        shown, moved_soc = min(shown + risen, max(shown, 1.0 - LAST_SHOWN_SOC)), 0.0
    pull_soc = PULL_SOC_PER_S * usage.since_s
    if usage.charge_rate == 0:
        shown -= clamp(shown - usable_soc - LOOSE_SHOWN_SOC, 0.0, pull_soc)
    if not discharging:
        shown += clamp(usable_soc - shown - LOOSE_SHOWN_SOC, 0.0, pull_soc)
    if 0 < usage.lowest_v <= min_v:
        shown = 0.0
    usage.shown_soc, usage.moved_soc, usage.since_s, usage.lowest_v = shown, moved_soc, 0.0, voltage_v
    return shown


@entry
def ask_limits(
    model: Struct, state: Struct, min_v: float, max_v: float, horizon_s: float, sigmas: float, out_a: float, in_a: float
) -> tuple[float, float, float, float]:
    return limits(model[0], state[0], min_v, max_v, horizon_s, sigmas, out_a, in_a)


@entry
def ask_forecast(
    model: Struct, state: Struct, min_v: float, max_v: float, current_a: float, power_w: float
) -> tuple[float, ...]:
    return look_to_end(model[0], state[0], min_v, max_v, current_a, power_w)


@entry
def ask_health(model: Struct, state: Struct) -> tuple[float, float, float, float, float]:
    return health(model[0], state[0])


@entry
def ask_show(model: Struct, state: Struct, min_v: float, usable_soc: float, left_soc: float, room_soc: float) -> float:
    return show(state[0].usage, state[0].voltage_v, min_v / model[0].series, usable_soc, left_soc, room_soc)
