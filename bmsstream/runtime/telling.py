"""What firmware can tell the estimator besides samples: that it slept, and what the SOC is."""

from __future__ import annotations

import math

from bmsstream.jit import Struct, entry, kernel
from bmsstream.model.circuit import clamp
from bmsstream.runtime import filters, modal, monitor
from bmsstream.runtime.beliefs import NOISE_RATE, SECOND_H, answer, counted_in, sensor_offset_rate
from bmsstream.runtime.gauge.usage import follow
from bmsstream.runtime.hypotheses import START_SIGMA_SOC
from bmsstream.runtime.layout import EKF, FUSED, SOC, STATES
from bmsstream.runtime.samples import ASLEEP, RESTED, resample
from bmsstream.runtime.seconds import flow, take_reference
from bmsstream.runtime.starts import SECOND_US, SHORT_GAP_S, drop_period

LEAK_RATE, COUNTER_SHARE = 2e-4, 0.01
"""What may flow unseen during a sleep, and how far the counter that ran through it may be off."""
FASTEST_RATE = 20.0
CONCLUDED_PHASE = 5
"""From this second of a period, the next eight close one and draw its conclusion."""


@kernel
def restate(cell: Struct, soc: float) -> None:
    if not cell.clock.started:
        cell.options.initial_soc = cell.soc_modal = soc
    cell.soc_coulomb = cell.belief.soc = cell.ekf.soc = soc


@kernel
def slept(model: Struct, cell: Struct, duration_s: float, charge_ah: float) -> None:
    """Take the charge as a steady current that no sensor of ours saw."""
    clock, sums, gained_soc = cell.clock, cell.sums, charge_ah / model.capacity_ah
    if not clock.started:
        if not math.isnan(cell.options.initial_soc):
            restate(cell, clamp(cell.options.initial_soc + gained_soc * cell.options.count_scale, 0.0, 1.0))
        return
    seconds = max(duration_s, abs(gained_soc) / (FASTEST_RATE * SECOND_H)) + 1e-6
    rate, offset_rate = gained_soc / (seconds * SECOND_H), sensor_offset_rate(cell, cell.belief)
    clock.link_lost = RESTED if seconds > SHORT_GAP_S and abs(rate) < NOISE_RATE else ASLEEP
    if clock.link_lost == RESTED and clock.phase < CONCLUDED_PHASE:
        cell.rate = offset_rate
        resample(model, cell, (CONCLUDED_PHASE - clock.phase) * SECOND_US, offset_rate, cell.voltage_v, False)

    # The time ages the model's errors, but leaves the sensor's offset nothing to add to the count.
    offset_rate, rate_s, sensed_s = sensor_offset_rate(cell, cell.belief), sums.rate_s, sums.seconds
    before_soc, apart_soc = cell.belief.soc, cell.ekf.soc - cell.belief.soc
    flow(model, cell, rate + offset_rate, seconds)
    cell.ekf.soc = cell.belief.soc + apart_soc  # its own offset must add nothing either
    filters.age_errors(model, cell, sums)
    sums.rate_s, sums.seconds = rate_s + gained_soc / SECOND_H, sensed_s
    cell.soc_coulomb += gained_soc * cell.options.count_scale
    cell.reading.lowest_soc += cell.belief.soc - before_soc
    cell.reading.highest_soc += cell.belief.soc - before_soc
    filters.widen(cell, min(LEAK_RATE * seconds * SECOND_H, START_SIGMA_SOC) ** 2 + (COUNTER_SHARE * gained_soc) ** 2)
    if seconds > SHORT_GAP_S:
        modal.clear_buffer(cell)
        cell.doubts.unchecked_soc2, cell.doubts.samples = cell.doubts.unchecked_soc2 + filters.CERTAIN, 0
    cell.rate = rate + offset_rate
    at = answer(model, cell, cell.lags, cell.belief, cell.belief.soc, cell.rate)
    cell.voltage_v = cell.voltage_model_v = clamp(at.voltage_v, model.voltage_range_v[0], model.voltage_range_v[1])
    clock.step_s = seconds
    follow(model, cell, cell.usage, seconds)


@kernel
def set_soc(model: Struct, cell: Struct, soc: float, sigma: float) -> None:
    """Cut the SOC loose from all that the filter knew of it. The capacity, the offset and the resistance stay."""
    kalman, belief = cell.filter, cell.belief
    cell.usage.lowest_v = cell.usage.moved_soc = 0.0
    restate(cell, soc)
    if not cell.clock.started:
        return
    uncounted = counted_in(cell, belief, cell.reading.sums) if cell.clock.phase < 2 else 0.0
    kalman.mean[FUSED, SOC] = kalman.mean[EKF, SOC] = soc - counted_in(cell, belief, cell.sums) - uncounted
    for state in range(SOC + 1, STATES):
        kalman.upper[SOC, state] = 0.0
    kalman.diagonal[SOC] = belief.variance = sigma * sigma + filters.CERTAIN
    kalman.surprise = cell.monitor.apart_soc = 0.0
    # As after a gap, it is on trial until the next reading.
    cell.doubts.unchecked_soc2 = (soc - monitor.allowed_soc(model, cell)) ** 2 + filters.CERTAIN
    drop_period(model, cell, cell.rate, cell.voltage_v)
    take_reference(model, cell)
    cell.last.measured = 0


@entry
def tell_slept(model: Struct, state: Struct, duration_s: float, charge_ah: float) -> None:
    slept(model[0], state[0], duration_s, charge_ah)


@entry
def tell_soc(model: Struct, state: Struct, soc: float, sigma: float) -> None:
    set_soc(model[0], state[0], soc, sigma)
