"""Taking up a stream: at its first sample, and after a gap.

A lone sample may be a glitch, or be taken under an unknown load. So it sets what is shown and where the filter begins
to look, and the filter itself waits for a whole period.
"""

from __future__ import annotations

import math

from bmsstream.jit import Struct, kernel
from bmsstream.model.circuit import HYSTERESIS, LAG_NEAR, LAG_R2, advance, clamp, forget, lift, look_up, start_rested
from bmsstream.runtime import filters, modal, monitor, updates
from bmsstream.runtime.beliefs import NOISE_RATE, SECOND_H, answer, copy_belief, sensor_offset_rate
from bmsstream.runtime.doubts import BAD_CURRENT, IDLE_RATE, is_unanswered
from bmsstream.runtime.hypotheses import START_SIGMA_SOC
from bmsstream.runtime.layout import EKF, FUSED
from bmsstream.runtime.seconds import drop_voltages, follow_probe, hold_observables, take_reference

SECOND_US = 1_000_000
SHORT_GAP_S = 30.0
"""The delay buffer and the circuit's memory outlast a gap up to this long."""
DRAIN_RATE = 0.001
"""What may flow, unseen, in a gap with rest on both sides."""
SETTLED_RATE = 0.1
TELLING_SOC = 0.06
"""A lone sample that is less sure than this, as on a plateau, is never read."""
LONE_ERROR_V = 0.006
LONE_HISTORY_RATE, LONE_LOAD_SHARE = 0.25, 0.7
"""A lone sample's error includes the fast overpotential of the first, and the second's share of its own."""


@kernel
def read_lone_sample(model: Struct, cell: Struct, rate: float, voltage_v: float) -> float:
    """Empty the delay buffer, and set `soc_modal` from this sample alone. Returns its variance."""
    circuit, lifting, reading = model.circuit, cell.lifting, cell.reading
    follow_probe(model, cell)
    modal.clear_buffer(cell)
    lifted_v = lift(circuit, lifting, rate)
    middle, across = len(circuit.table_soc) // 2, clamp(lifting.across, 0.0, 1.0)
    variance = LONE_ERROR_V**2 + look_up(circuit, HYSTERESIS, middle, 0.0, lifting.column, across) ** 2
    variance += lift(circuit, lifting, LONE_HISTORY_RATE) ** 2 + (LONE_LOAD_SHARE * lifted_v) ** 2
    reading.error_v = math.sqrt(variance)
    reading.modal_error_v = 2 * reading.error_v
    modal.project(model, cell, voltage_v - lifted_v, reading.modal_error_v, 0.0)
    cell.soc_modal = reading.modal_soc
    cell.filter.periods = cell.doubts.samples = 0
    return (0.25 * (reading.highest_soc - reading.lowest_soc)) ** 2 + (0.2 if model.plain else 0.005) ** 2


@kernel
def resume(model: Struct, cell: Struct, time_s: float, rate: float, voltage_v: float) -> None:
    """Go on from this sample, with nothing counted for the time before it."""
    last, doubts = cell.last, cell.doubts
    cell.clock.origin_s, cell.clock.last_us = time_s, 0
    cell.rate, cell.voltage_v, doubts.rate, doubts.voltage_v = rate, voltage_v, rate, voltage_v
    doubts.frozen_rate, doubts.overdue_v, doubts.unsure_soc, doubts.repeats, cell.miss_v = rate, 0.0, 0.0, 0, 0.0
    take_reference(model, cell)
    at = answer(model, cell, cell.lags, cell.reference, cell.reference.soc, rate)
    last.rate, last.model_v, last.residual_v, last.per_step_v, last.measured = rate, at.voltage_v, 0.0, at.per_step_v, 0


@kernel
def drop_period(model: Struct, cell: Struct, rate: float, voltage_v: float) -> None:
    """What has been summed of the voltage is stale. The charge still counts."""
    drop_voltages(cell.sums)
    drop_voltages(cell.reading.sums)
    hold_observables(cell, cell.clock.phase, rate, voltage_v, lift(model.circuit, cell.lifting, rate))
    cell.second_voltage_v = cell.clock.second_us / SECOND_US * voltage_v
    cell.reading.taper_h = cell.monitor.taper_rate = 0.0


@kernel
def choose_start(model: Struct, cell: Struct, rate: float, voltage_v: float) -> None:
    """With no SOC given, the hypothesis for the start is a full cell, if this sample allows that."""
    kalman, belief, given = cell.filter, cell.belief, not math.isnan(cell.options.initial_soc)
    variance = read_lone_sample(model, cell, rate, voltage_v)
    soc = cell.options.initial_soc if given else clamp(cell.soc_modal, 0.0, 1.0)
    filters.start_filter(model, cell, soc)
    kalman.start_soc, kalman.start_odds = soc, model.tuning.rough_start_odds
    if not given:
        sigmas2 = (1.0 - soc) ** 2 / (variance + 0.02**2)
        kalman.start_soc, kalman.start_odds = 1.0, model.tuning.full_start_odds * math.exp(-min(0.125 * sigmas2, 20.0))
    belief.soc, belief.variance = soc, variance + (soc - cell.soc_modal) ** 2
    copy_belief(belief, cell.ekf)
    cell.soc_coulomb, cell.monitor.anchor_soc = soc, cell.soc_modal
    start_rested(model.circuit, cell.lags, soc if abs(soc - cell.soc_modal) < 0.1 else cell.soc_modal)


@kernel
def start(model: Struct, cell: Struct, time_s: float, rate: float, voltage_v: float) -> int:
    """Take the first sample. Returns BAD_CURRENT if no SOC could give its voltage under its current."""
    start_rested(model.circuit, cell.lags, cell.soc_coulomb)
    take_reference(model, cell)
    follow_probe(model, cell)
    at = answer(model, cell, cell.lags, cell.belief, cell.soc_coulomb, rate)
    cell.voltage_model_v, flags = at.voltage_v, 0
    step_v, room_v = cell.lifting.resistance[0] * rate, voltage_v - model.voltage_range_v[1 if rate < 0 else 0]
    if is_unanswered(model, step_v, 0.3 * room_v, rate, 0.0):
        rate, flags = 0.0, BAD_CURRENT
    choose_start(model, cell, rate, voltage_v)
    cell.clock.started, cell.clock.link_lost = 1, 0
    resume(model, cell, time_s, rate, voltage_v)
    return flags


@kernel
def is_rested(cell: Struct, rate: float) -> bool:
    """Whether the cell was at rest before a gap, and is at this sample after it."""
    offset_rate = sensor_offset_rate(cell, cell.belief)
    still = max(abs(rate - offset_rate), abs(cell.rate - offset_rate)) < NOISE_RATE
    return still and abs(cell.lags.rate[LAG_NEAR] - offset_rate) < SETTLED_RATE


@kernel
def gap_variance(cell: Struct, gap_s: float, rate: float) -> float:
    """Of the charge that may have flowed."""
    unseen_rate = max(abs(rate), abs(cell.rate), abs(cell.lags.rate[LAG_R2]), IDLE_RATE)
    return min((DRAIN_RATE if is_rested(cell, rate) else unseen_rate) * gap_s * SECOND_H, START_SIGMA_SOC) ** 2


@kernel
def lose_track(
    model: Struct, cell: Struct, gap_s: float, time_s: float, rate: float, voltage_v: float, rested: bool
) -> None:
    """Begin the buffer afresh, and hold the count on trial until the next reading.

    If samples come only one at a time, no reading ever comes. Then each is read as it is.
    """
    alone = cell.filter.periods == 0 and gap_s > 0
    variance = read_lone_sample(model, cell, rate, voltage_v)
    miss = cell.soc_modal - cell.belief.soc
    cell.doubts.unchecked_soc2, cell.monitor.apart_soc = filters.CERTAIN, 0.0
    if miss * miss > 9 * (variance + cell.belief.variance):
        cell.doubts.unchecked_soc2, cell.monitor.disagreement = miss * miss, 2.0
        cell.monitor.flags |= monitor.DISAGREE
    if rested:
        advance(model.circuit, cell.lags, 0.0, 0.0, gap_s)
    else:
        filters.lose_history(cell)
        forget(cell.lags)
    drop_period(model, cell, rate, voltage_v)
    if alone and variance < TELLING_SOC**2:
        filters.widen(cell, 0.1 * miss * miss)
        since_soc = cell.belief.soc - filters.soc_at_reading(cell)
        updates.read_soc(cell, cell.soc_modal - since_soc, variance)
        filters.conclude(model, cell, FUSED, cell.belief)
        filters.conclude(model, cell, EKF, cell.ekf)
    resume(model, cell, time_s, rate, voltage_v)


@kernel
def bridge_gap(model: Struct, cell: Struct, gap_s: float, time_s: float, rate: float, voltage_v: float) -> None:
    """Widen the band by the charge that may have flowed. With rest on both sides that is little: the count stays."""
    filters.widen(cell, gap_variance(cell, gap_s, rate))
    if gap_s > SHORT_GAP_S:
        lose_track(model, cell, gap_s, time_s, rate, voltage_v, is_rested(cell, rate))
    else:
        resume(model, cell, time_s, rate, voltage_v)


@kernel
def begin_again(model: Struct, cell: Struct, time_s: float, dt_s: float, rate: float, voltage_v: float) -> None:
    """The voltage has leapt just after a start or a gap, so what came before it is taken for the glitch."""
    if cell.has_reading:
        lose_track(model, cell, 0.0, time_s, rate, voltage_v, True)
    else:
        choose_start(model, cell, rate, voltage_v)
        drop_period(model, cell, rate, voltage_v)
        resume(model, cell, time_s, rate, voltage_v)
    filters.widen(cell, (rate * dt_s * SECOND_H) ** 2)
