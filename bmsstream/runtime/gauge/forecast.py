"""What is left until the cut-off, or until full: the circuit, run forward under the load.

The mean load drains the cell, and its hardest recent peak is tried at each step. The end comes with the first peak
after the SOC at which one would reach the limit. The cell keeps its present temperature.
"""

from __future__ import annotations

import math

from bmsstream.jit import kernel
from bmsstream.jit.memory import copy, copy_of
from bmsstream.jit.structs import Struct
from bmsstream.model.circuit import LAG_DEEP, LAG_DEPLETION, LAG_NEAR, LAG_R1, LAG_R2, Lags, advance, set_temperature
from bmsstream.model.tables import between, clamp, locate
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.ekf.belief import answer, sensor_offset_rate, soc_per_charge
from bmsstream.runtime.gauge.usage import Peak, Usage, depth_of, is_at_top, set_peak, tail_progress
from bmsstream.runtime.state import Cell
from bmsstream.runtime.ticks import SECOND_H

IDLE_LOAD_RATE = -0.2
"""Stands in until a load has been seen."""
STEP_SOC, FINEST_STEP_SOC, MOST_STEPS = 0.1103, 0.01, 16
"""The steps do not add up to a round SOC, where rounding would decide whether one more is taken."""
LASTING_MISS_SHARE = 0.5
"""Of what the circuit missed at the last peak, this much is expected at the end too."""
PEAK_WAIT_H = 120 * SECOND_H
"""The mean wait for the next peak."""
END_ERROR_V, MOST_END_ERROR_SOC = 0.06, 0.15
"""The error of the voltage at the end, and the most that it may make of the SOC there."""
TAIL_RANGE_H = (0.05, 2.0)
"""The time scale of a tail that has not been seen."""
SETTLING_TOP_V = 0.015
"""A curve that was fitted may end this far above the charger's voltage."""
BEGUN_PROGRESS = 0.03
"""A tail has begun after this much `tail_progress`."""
TAIL_PRIOR = 0.4
"""The expected tail counts as much as this much progress of the present one."""


class Load(Struct):
    """A load to forecast under."""

    rate: float
    voltage_v: float
    powered: float  # 0 for a current and 1 for a power
    ripple_v: float
    peak: Peak


class End(Struct):
    """Where a load ends."""

    soc: float  # what it takes until then: the SOC, the hours, and the SOC times volts
    hours: float
    energy: float
    variance: float  # of that SOC
    speed: float  # the SOC an hour there, and the voltage
    voltage_v: float
    unsteady: float  # how far the load is from a steady one, from 0 to 1


@kernel
def set_steady(load: Load, rate: float, voltage_v: float, powered: float) -> None:
    """For a power, `rate` is the one at `voltage_v`."""
    load.rate, load.voltage_v, load.powered, load.ripple_v = rate, voltage_v, powered, 0.0
    set_peak(load.peak, rate, 0.0, 0.0, voltage_v)


@kernel
def set_recent(usage: Usage, load: Load) -> None:
    """A load is a power as far as its current rises when the voltage falls, unless its peak currents repeat."""
    # Most charge flows at the peaks, and so below the mean voltage.
    load.rate, load.ripple_v = usage.rate, clamp(usage.rate_voltage / usage.rate, -0.1 * usage.voltage_v, 0.0)
    load.voltage_v = usage.voltage_v + load.ripple_v
    load.powered = 0.0 if usage.repeats else min(-load.ripple_v * usage.voltage_v / (usage.voltage2 + 1e-5), 1.0)
    copy(usage.peaks[0 if depth_of(usage.peaks[0]) <= depth_of(usage.peaks[1]) else 1], load.peak)
    load.peak.rate = min(load.peak.rate, usage.rate)


@kernel
def growth(load: Load, from_v: float, to_v: float) -> float:
    """The factor on the load's current when the voltage goes from one to the other."""
    return 1.0 + load.powered * (from_v / max(to_v, 0.5 * from_v) - 1.0)


@kernel
def room_at_peak(
    model: Constants, cell: Cell, usage: Usage, load: Load, lags: Lags, soc: float, scale: float, limit_v: float
) -> float:
    """How far from the limit the voltage would stay at a peak, when the mean current has grown by `scale`."""
    hard, times_s = copy_of(lags), model.circuit.lag_time_s
    peak, offset_rate = load.peak, sensor_offset_rate(cell, cell.belief)
    rate, near_rate = peak.rate * growth(load, peak.voltage_v, limit_v), scale * peak.near_rate
    # Training cannot tell the slowest lag from a shift of the curve, since a log holds it nearly constant. So a
    # discharge beyond the trained ones adds no lead through it, until it is twice as hard.
    trained_rate = model.deep_rate_range[0]
    hard.rate[LAG_DEEP] -= clamp(hard.rate[LAG_DEEP] - trained_rate, trained_rate, 0.0)
    if near_rate < 0:
        fast_rate = rate + min(2 * times_s[LAG_R1] / (times_s[LAG_R1] + times_s[LAG_NEAR]), 1.0) * (near_rate - rate)
        hard.rate[LAG_R1] = min(hard.rate[LAG_R1], fast_rate + offset_rate)
        hard.rate[LAG_NEAR] = min(hard.rate[LAG_NEAR], near_rate + offset_rate)
        hard.rate[LAG_R2] = min(hard.rate[LAG_R2], scale * peak.slow_rate + offset_rate)
        hard.rate[LAG_DEPLETION] = min(hard.rate[LAG_DEPLETION], scale * peak.slow_rate + offset_rate)
    at = answer(model, cell, hard, cell.belief, soc, rate + offset_rate)
    missed_v = cell.reading.residual_v + LASTING_MISS_SHARE * usage.peak_miss * min(at.fast_v, 0.0)
    above_v = at.voltage_v + missed_v - limit_v
    return above_v if load.rate < 0 else -above_v


@kernel
def march(model: Constants, cell: Cell, usage: Usage, load: Load, limit_v: float, end: End) -> None:
    """Run `load` until it meets `limit_v`. The first step has no length, and steps halve once one has passed."""
    belief, lags = cell.belief, copy_of(cell.lags)
    offset_rate, per_charge = sensor_offset_rate(cell, belief), soc_per_charge(cell, belief)
    way = -1.0 if load.rate < 0 else 1.0
    most_soc = max(belief.soc - min(model.soc_range[0], 0.0) if way < 0 else 1.0 - belief.soc, 0.0)
    set_temperature(model.circuit, lags, cell.temperature_c + belief.warmer_c)
    step, travel, hours, energy, scale = 0.0, 0.0, 0.0, 0.0, 1.0
    voltage_v, room_v, slope_v = load.voltage_v, 0.0, 0.0
    for steps in range(MOST_STEPS):
        scale, soc = growth(load, load.voltage_v, voltage_v), belief.soc + way * (travel + step)
        rate, next_lags = scale * load.rate, copy_of(lags)
        advance(model.circuit, next_lags, rate + offset_rate, offset_rate, step / abs(rate * per_charge) / SECOND_H)
        next_v = room_at_peak(model, cell, usage, load, next_lags, soc, scale, limit_v)
        slope_v = max((room_v - next_v) / (step + 1e-9), 0.05)
        has_passed = steps > 0 and (next_v < 0 or travel + step > most_soc)
        if not has_passed:
            at = answer(model, cell, next_lags, belief, soc, rate + offset_rate)
            middle_v, voltage_v = 0.5 * (voltage_v + at.voltage_v + load.ripple_v), at.voltage_v + load.ripple_v
            hours += step / abs(load.rate * growth(load, load.voltage_v, middle_v) * per_charge)
            energy += step * middle_v
            copy(next_lags, lags)
            travel += step
            room_v = next_v
        if steps == 0:
            step = STEP_SOC
        elif step < FINEST_STEP_SOC:
            break
        elif has_passed or step < STEP_SOC:
            step *= 0.5

    speed = abs(load.rate) * scale * per_charge
    end.unsteady = 1.0 - load.rate / load.peak.rate
    wait_soc = PEAK_WAIT_H * end.unsteady * speed
    end.soc = clamp(travel + min(room_v / slope_v, step) + wait_soc, 0.0, most_soc)
    end.hours = max(hours + (end.soc - travel) / speed, 0.0)
    end.energy = max(energy + (end.soc - travel) * voltage_v, 0.0)
    end.variance = min(END_ERROR_V / slope_v, MOST_END_ERROR_SOC) ** 2 + wait_soc * wait_soc
    end.speed, end.voltage_v = speed, abs(voltage_v)


@kernel
def tail_charge(from_rate: float, to_rate: float) -> float:
    """The charge that flows while the current falls, over the time that `tail_progress` gives for 1."""
    return (from_rate / math.sqrt(math.sqrt(from_rate)) - to_rate / math.sqrt(math.sqrt(to_rate))) / 3


@kernel
def time_to_full(
    model: Constants, cell: Cell, usage: Usage, load: Load, limit_v: float, is_present: bool, end: End
) -> None:
    """At the current of `load` up to `limit_v`, and then at that voltage until the charger stops.

    The tail is the last full charge's if there has been one, and else holds the charge that the circuit leaves for it.
    A tail that has begun speaks for itself.
    """
    circuit, rate, per_charge = model.circuit, load.rate, soc_per_charge(cell, cell.belief)
    progress = tail_progress(usage.top_rate, rate) if is_present and is_at_top(model, usage) else 0.0
    # A charger that is set lower leaves the cell that much lower on its curve.
    top = locate(circuit.ocv_v, circuit.knots, limit_v + SETTLING_TOP_V - circuit.origin_v)
    full_soc = min(between(circuit.ocv_soc[top.knot], circuit.ocv_soc[top.knot + 1], top.share), 1.0)
    left_soc = max(full_soc - cell.belief.soc, 0.0)

    has_begun = progress > BEGUN_PROGRESS
    stop_rate = min(usage.stop_rate if usage.stop_rate > 0 else model.stopping_rate, 0.95 * rate if has_begun else rate)
    tail_h, tail_soc = usage.tail_h, tail_charge(rate, stop_rate) * per_charge
    end.speed = rate * per_charge
    end.soc = 0.0 if has_begun else max(left_soc - tail_h * tail_soc, 0.0)
    end.hours = end.soc / end.speed
    if tail_h == 0:
        if not has_begun:
            march(model, cell, usage, load, limit_v, end)
        tail_h = clamp((left_soc - end.soc) / (tail_soc + 1e-6), TAIL_RANGE_H[0], TAIL_RANGE_H[1])
    if has_begun:
        tail_h = (usage.top_s * SECOND_H + TAIL_PRIOR * tail_h) / (progress + TAIL_PRIOR)
    tail_time_h = tail_h * tail_progress(rate, stop_rate)
    end.soc += tail_h * tail_soc
    end.hours += tail_time_h
    end.unsteady = tail_time_h / (end.hours + 1e-6)
