"""Taking up a stream: at its first sample, and after a gap.

A lone sample may be a glitch, or be taken under an unknown load. So it sets what is shown and where the filter begins
to look, and the filter itself waits for a whole period.
"""

from __future__ import annotations

import math

from bmsstream.jit import kernel
from bmsstream.jit.memory import clear
from bmsstream.jit.structs import Flags
from bmsstream.model.circuit import HYSTERESIS, LAG_NEAR, LAG_R2, advance, forget, look_up, start_rested
from bmsstream.model.lifting import lift
from bmsstream.model.tables import Place, clamp
from bmsstream.runtime.constants import Constants, is_plain
from bmsstream.runtime.conventions import NOISE_RATE, UNBROKEN
from bmsstream.runtime.ekf.belief import allowed_soc, answer, sensor_offset_rate
from bmsstream.runtime.ekf.hypotheses import START_SIGMA_SOC
from bmsstream.runtime.ekf.measurements import read_soc
from bmsstream.runtime.ekf.prediction import CERTAIN, conclude, count_charge, lose_history, start_filter, widen
from bmsstream.runtime.flags import BAD_CURRENT, DISAGREE
from bmsstream.runtime.modal.either_method import project
from bmsstream.runtime.sampling.periods import follow_probe, take_reference
from bmsstream.runtime.sampling.plausibility import IDLE_RATE, is_unanswered
from bmsstream.runtime.sampling.seconds import hold_observables
from bmsstream.runtime.state import START, Cell
from bmsstream.runtime.ticks import SECOND_H, in_seconds

SHORT_GAP_S = 30.0
"""The delay buffer and the circuit's memory outlast a gap up to this long."""
DRAIN_RATE = 0.001
"""What may flow, unseen, in a gap with rest on both sides."""
SETTLED_RATE = 0.1
"""A cell whose recent load is under this has settled."""
TELLING_SOC = 0.06
"""A lone sample that is less sure than this, as on a plateau, is never read."""
LONE_ERROR_V, LONE_HISTORY_RATE, LONE_LOAD_SHARE = 0.006, 0.25, 0.7
"""A lone sample's error holds the first, the fast overpotential of the second, and the third's share of its own."""


@kernel
def read_lone_sample(model: Constants, cell: Cell, rate: float, voltage_v: float) -> float:
    """Empty the delay buffer, and project this sample alone. Returns the variance of the SOC that it gives."""
    circuit, lifting, modal = model.circuit, cell.lifting, cell.modal
    follow_probe(model, cell)
    cell.buffer.filled = cell.filter.periods = cell.doubts.samples = 0
    lifted_v, middle = lift(circuit.columns, lifting, rate), Place(circuit.rows // 2, 0.0)
    hysteresis_v = look_up(circuit, HYSTERESIS, middle, lifting.column, clamp(lifting.across, 0.0, 1.0))
    variance = LONE_ERROR_V**2 + hysteresis_v**2 + lift(circuit.columns, lifting, LONE_HISTORY_RATE) ** 2
    cell.reading.modal_error_v = 2 * math.sqrt(variance + (LONE_LOAD_SHARE * lifted_v) ** 2)
    project(model, cell.buffer, lifting, voltage_v - lifted_v, cell.reading.modal_error_v, 0.0, modal)
    return (0.25 * (modal.highest_soc - modal.lowest_soc)) ** 2 + (0.2 if is_plain(model) else 0.005) ** 2


@kernel
def resume(model: Constants, cell: Cell, rate: float, voltage_v: float) -> None:
    """Go on from this sample, with nothing counted for the time before it."""
    last, doubts = cell.last, cell.doubts
    cell.rate = last.rate = doubts.rate = doubts.frozen_rate = rate
    cell.voltage_v = doubts.voltage_v = voltage_v
    doubts.overdue_v = doubts.unsure_soc = cell.miss_v = last.residual_v = 0.0
    doubts.repeats, last.measured = 0, False
    take_reference(model, cell)
    at = answer(model, cell, cell.lags, cell.reference, cell.reference.soc, rate)
    last.model_v, last.per_step_v = at.voltage_v, at.per_step_v


@kernel
def drop_period(model: Constants, cell: Cell, rate: float, voltage_v: float) -> None:
    """What has been summed of the voltage is stale. The charge still counts."""
    clear(cell.residuals)
    hold_observables(model, cell, rate, voltage_v)
    cell.second_voltage_v = in_seconds(cell.clock.second_ticks) * voltage_v
    cell.reading.residual_v = cell.monitor.taper_rate = 0.0


@kernel
def choose_start(model: Constants, cell: Cell, rate: float, voltage_v: float) -> None:
    """With no SOC given, the hypothesis for the start is a full cell, if this sample allows that."""
    kalman, belief, given = cell.filter, cell.belief, not math.isnan(cell.options.initial_soc)
    variance = read_lone_sample(model, cell, rate, voltage_v)
    seen_soc = cell.modal.soc
    soc = cell.options.initial_soc if given else clamp(seen_soc, 0.0, 1.0)
    start_filter(model, cell, soc)
    if given:
        kalman.start_soc, kalman.start_odds = soc, model.tuning.rough_start_odds
    else:
        sigmas2 = (1.0 - soc) ** 2 / (variance + 0.02**2)
        kalman.start_soc, kalman.start_odds = 1.0, model.tuning.full_start_odds * math.exp(-min(0.125 * sigmas2, 20.0))
    belief.soc, belief.variance = soc, variance + (soc - seen_soc) ** 2
    cell.soc_coulomb, cell.monitor.anchor_soc = soc, seen_soc
    start_rested(model.circuit, cell.lags, soc if abs(soc - seen_soc) < 0.1 else seen_soc)


@kernel
def start(model: Constants, cell: Cell, rate: float, voltage_v: float) -> Flags:
    """Take the first sample. Returns BAD_CURRENT if no SOC could give its voltage under its current."""
    start_rested(model.circuit, cell.lags, cell.soc_coulomb)
    take_reference(model, cell)
    follow_probe(model, cell)
    cell.voltage_model_v = answer(model, cell, cell.lags, cell.belief, cell.soc_coulomb, rate).voltage_v
    step_v, room_v = cell.lifting.resistance[0] * rate, voltage_v - model.voltage_range_v[1 if rate < 0 else 0]
    unanswered = is_unanswered(model, step_v, 0.3 * room_v, rate, 0.0)
    believed_rate, stated_variance = 0.0 if unanswered else rate, cell.belief.variance
    choose_start(model, cell, believed_rate, voltage_v)
    if 0.0 < stated_variance < 0.3**2:  # the SOC was set, and is on trial until the first reading
        cell.filter.diagonal[START] = cell.belief.variance = stated_variance
        cell.doubts.unchecked_soc2 = (cell.belief.soc - allowed_soc(model, cell)) ** 2 + CERTAIN
    cell.clock.started, cell.clock.interruption = True, UNBROKEN
    resume(model, cell, believed_rate, voltage_v)
    return BAD_CURRENT if unanswered else 0


@kernel
def is_rested(cell: Cell, rate: float) -> bool:
    """Whether the cell was at rest before a gap, and is at this sample after it."""
    offset_rate = sensor_offset_rate(cell, cell.belief)
    still = max(abs(rate - offset_rate), abs(cell.rate - offset_rate)) < NOISE_RATE
    return still and abs(cell.lags.rate[LAG_NEAR] - offset_rate) < SETTLED_RATE


@kernel
def gap_variance(cell: Cell, gap_s: float, rate: float) -> float:
    """Of the charge that may have flowed."""
    unseen_rate = max(abs(rate), abs(cell.rate), abs(cell.lags.rate[LAG_R2]), IDLE_RATE)
    return min((DRAIN_RATE if is_rested(cell, rate) else unseen_rate) * gap_s * SECOND_H, START_SIGMA_SOC) ** 2


@kernel
def lose_track(model: Constants, cell: Cell, gap_s: float, rate: float, voltage_v: float, rested: bool) -> None:
    """Begin the buffer afresh, and hold the count on trial until the next reading.

    If samples come only one at a time, no reading ever comes. Then each is read as it is.
    """
    alone = cell.filter.periods == 0 and gap_s > 0
    variance = read_lone_sample(model, cell, rate, voltage_v)
    miss2 = (cell.modal.soc - cell.belief.soc) ** 2
    cell.doubts.unchecked_soc2, cell.monitor.apart_soc = CERTAIN, 0.0
    if miss2 > 9 * (variance + cell.belief.variance):
        cell.doubts.unchecked_soc2, cell.monitor.disagreement = miss2, 2.0
        cell.monitor.flags |= DISAGREE
    if rested:
        advance(model.circuit, cell.lags, 0.0, 0.0, gap_s)
    else:
        lose_history(cell)
        forget(cell.lags)
    drop_period(model, cell, rate, voltage_v)
    if alone and variance < TELLING_SOC**2:
        widen(cell, 0.1 * miss2)
        count_charge(model, cell)
        read_soc(cell, cell.modal.soc, variance)
        conclude(model, cell)
    resume(model, cell, rate, voltage_v)


@kernel
def bridge_gap(model: Constants, cell: Cell, gap_s: float, rate: float, voltage_v: float) -> None:
    """Widen the band by the charge that may have flowed. With rest on both sides that is little: the count stays."""
    widen(cell, gap_variance(cell, gap_s, rate))
    if gap_s > SHORT_GAP_S:
        lose_track(model, cell, gap_s, rate, voltage_v, is_rested(cell, rate))
    else:
        resume(model, cell, rate, voltage_v)


@kernel
def begin_again(model: Constants, cell: Cell, dt_s: float, rate: float, voltage_v: float) -> None:
    """The voltage has leapt just after a start or a gap, so what came before it is taken for the glitch."""
    if cell.has_reading:
        lose_track(model, cell, 0.0, rate, voltage_v, True)
    else:
        choose_start(model, cell, rate, voltage_v)
        drop_period(model, cell, rate, voltage_v)
        resume(model, cell, rate, voltage_v)
    widen(cell, (rate * dt_s * SECOND_H) ** 2)
