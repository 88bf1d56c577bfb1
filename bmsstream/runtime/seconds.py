"""What happens once a second, and how the heavier work is spread over the seconds of a period."""

from __future__ import annotations

from bmsstream.jit import Struct, inlined, kernel
from bmsstream.model.circuit import advance, copy_lags, lift, set_lift, set_temperature
from bmsstream.model.parts import CHANNELS, PERIOD_S, WINDOW
from bmsstream.runtime import filters, modal, monitor, updates
from bmsstream.runtime.beliefs import (
    SECOND_H,
    above_noise,
    answer,
    bent,
    copy_belief,
    counted,
    sensor_offset_rate,
)
from bmsstream.runtime.doubts import NO_TEMPERATURE, PROBE_AGREES_C
from bmsstream.runtime.layout import EKF, FUSED
from bmsstream.runtime.reading import prepare_reading

STEP_MEMORY = 0.75
"""Steps of current and voltage are compared through a high-pass filter that keeps this share each second. Within a
single second the two are rarely sampled in time with each other."""
MAX_PERIODS = 1000
"""Counts of periods stop here."""

# How a second's voltage is known.
HELD, INTERPOLATED, MEASURED = range(3)


@kernel
def move_sums(source: Struct, target: Struct) -> None:
    """Copy, and leave `source` empty."""
    for channel in range(CHANNELS):
        target.observables[channel], source.observables[channel] = source.observables[channel], 0.0
    target.rate_s, target.seconds, source.rate_s, source.seconds = source.rate_s, source.seconds, 0.0, 0.0
    target.throughput_soc, source.throughput_soc = source.throughput_soc, 0.0
    target.doubt_soc2, source.doubt_soc2 = source.doubt_soc2, 0.0
    target.weight, target.residual_v, target.residual_v2 = source.weight, source.residual_v, source.residual_v2
    target.fast_v, target.step_product_v2 = source.fast_v, source.step_product_v2
    target.step_square_v2, target.step_residual_v2 = source.step_square_v2, source.step_residual_v2
    drop_voltages(source)


@kernel
def drop_voltages(sums: Struct) -> None:
    sums.weight = sums.residual_v = sums.residual_v2 = sums.fast_v = 0.0
    sums.step_product_v2 = sums.step_square_v2 = sums.step_residual_v2 = 0.0


@inlined
def high_pass(before_v: float, step_v: float) -> float:
    return STEP_MEMORY * before_v + step_v + 1e-12


@inlined
def flow(model: Struct, cell: Struct, rate: float, seconds: float) -> None:
    """Count a steady rate, and run the circuit through it."""
    sums, rate_s, offset_rate = cell.sums, rate * seconds, sensor_offset_rate(cell, cell.reference)
    cell.reference.soc += counted(cell, cell.reference, rate_s, seconds)
    cell.belief.soc += counted(cell, cell.belief, rate_s, seconds)
    cell.ekf.soc += counted(cell, cell.ekf, rate_s, seconds)
    advance(model.circuit, cell.lags, rate, offset_rate, seconds)
    sums.rate_s += rate_s
    sums.seconds += seconds
    sums.throughput_soc += abs(rate - offset_rate) * seconds * SECOND_H


@kernel
def hold_observables(cell: Struct, seconds: int, rate: float, voltage_v: float, lifted_v: float) -> None:
    observables = cell.sums.observables
    observables[0], observables[1], observables[2] = seconds * voltage_v, seconds * rate, seconds * lifted_v


@kernel
def fill_buffer(model: Struct, cell: Struct, seconds: int, rate: float, voltage_v: float, slope_v: float) -> None:
    """Give the delay buffer `seconds` that were skipped, in which the voltage rose to this by `slope_v` in each."""
    clock, span, lifted_v = cell.clock, 1 if model.plain else PERIOD_S, lift(model.circuit, cell.lifting, rate)
    slots, clock.owed_s = divmod(clock.owed_s + seconds, span)
    if slots == 0:
        return
    if model.plain:
        modal.push_voltage(cell, voltage_v, min(slots, len(cell.ring)), slope_v)
    else:
        hold_observables(cell, span, rate, voltage_v, lifted_v)
        modal.push_sums(model, cell, min(slots, len(cell.ring)), span * slope_v)
    # The present period's seconds so far are older than those, so they give way.
    hold_observables(cell, clock.phase, rate, voltage_v, lifted_v)


@inlined
def accumulate(model: Struct, cell: Struct, rate: float, voltage_v: float, known: int) -> None:
    """Count one second, and add it to the period's sums."""
    reference, sums, last = cell.reference, cell.sums, cell.last
    flow(model, cell, rate, 1.0)
    at = answer(model, cell, cell.lags, reference, reference.soc, rate)
    residual_v, lifted_v = voltage_v - at.voltage_v, lift(model.circuit, cell.lifting, rate)

    sums.observables[0] += voltage_v
    sums.observables[1] += rate
    sums.observables[2] += lifted_v
    if known != HELD:
        sums.weight += 1.0
        sums.residual_v += residual_v
        sums.residual_v2 += residual_v * residual_v
        sums.fast_v += at.fast_v

    # At the first second of a period the reference has moved, and the residual with it.
    if cell.clock.phase and last.measured and known == MEASURED:
        last.step_expected_v = high_pass(last.step_expected_v, at.fast_v - last.fast_v)
        last.step_residual_v = high_pass(last.step_residual_v, residual_v - last.residual_v)
        expected_v, missed_v = last.step_expected_v, last.step_residual_v
        weight = above_noise(expected_v / at.per_step_v, monitor.STEP_RATE)
        sums.step_product_v2 += weight * expected_v * missed_v
        sums.step_square_v2 += weight * expected_v * expected_v
        sums.step_residual_v2 += weight * missed_v * missed_v
        last.step_lifted_v = high_pass(last.step_lifted_v, lifted_v - last.lifted_v)
        last.step_voltage_v = high_pass(last.step_voltage_v, voltage_v - last.voltage_v)
        monitor.watch_step(cell, last.step_lifted_v, last.step_voltage_v)
    last.rate, last.voltage_v, last.lifted_v, last.measured = rate, voltage_v, lifted_v, known != HELD
    last.model_v, last.residual_v, last.fast_v, last.per_step_v = at.voltage_v, residual_v, at.fast_v, at.per_step_v


@kernel
def take_reference(model: Struct, cell: Struct) -> None:
    """Take the coming residuals against the present belief.

    A wrong count would put the circuit's straight line in the wrong place, so its SOC is kept to those that the modal
    coordinate allows.
    """
    copy_belief(cell.belief, cell.reference)
    cell.reference.soc = monitor.allowed_soc(model, cell)
    set_temperature(model.circuit, cell.lags, cell.temperature_c + cell.belief.warmer_c)


@kernel
def follow_probe(model: Struct, cell: Struct) -> None:
    """The modal estimate keeps to the probe while there is a sound one, and then owes nothing to the filter."""
    blind = cell.doubts.blind_periods > filters.BLIND_PERIODS or abs(cell.belief.warmer_c) > PROBE_AGREES_C
    set_lift(model.circuit, cell.lifting, cell.temperature_c + (cell.belief.warmer_c if blind else 0.0))


@kernel
def close_period(model: Struct, cell: Struct) -> None:
    """Move the period into the delay buffer and into `reading`, and begin the next."""
    reading, reference, doubts = cell.reading, cell.reference, cell.doubts
    if not model.plain:
        modal.push_sums(model, cell, 1, 0.0)
    modal.project(model, cell, cell.voltage_v, reading.modal_error_v, bent(reference, reference.soc))
    cell.soc_modal = reading.modal_soc
    reading.taper_h = monitor.watch_taper(model, cell, sensor_offset_rate(cell, reference))
    move_sums(cell.sums, reading.sums)
    copy_lags(cell.lags, reading.lags)
    copy_belief(reference, reading.reference)
    take_reference(model, cell)
    cell.clock.phase, cell.has_reading = 0, 1
    cell.filter.periods = min(cell.filter.periods + 1, MAX_PERIODS)
    if doubts.flags & NO_TEMPERATURE:
        doubts.blind_periods = min(doubts.blind_periods + 1, MAX_PERIODS)


@kernel
def pass_second(model: Struct, cell: Struct, rate: float, voltage_v: float, known: int) -> None:
    """Take one second's mean rate and voltage. Each second does one of the period's jobs, which bounds its cost."""
    accumulate(model, cell, rate, voltage_v, known)
    if model.plain:
        modal.push_voltage(cell, voltage_v, 1, 0.0)
    cell.clock.phase += 1
    job = cell.clock.phase if cell.has_reading or cell.clock.phase == PERIOD_S else 0
    if job == 1:
        prepare_reading(model, cell)
    elif job == 2:
        filters.count(model, cell)
        filters.age_errors(model, cell, cell.reading.sums)
        filters.age_cell(model, cell)
    elif job == 3:
        updates.read_steps(model, cell)
    elif job == 4:
        updates.read_voltage(model, cell)
    elif job == 5:
        filters.conclude(model, cell, FUSED, cell.belief)
        if cell.reading.sums.weight >= 0.5:
            cell.doubts.unchecked_soc2 = 0.0
    elif job == 6:
        if cell.filter.turn == 1 or (cell.filter.turn == 1 + filters.TURNS // 2 and cell.filter.periods < WINDOW):
            filters.conclude(model, cell, EKF, cell.ekf)
    elif job == 7:
        if cell.reading.taper_h > 0:
            updates.read_taper(cell)
        else:
            updates.read_history(model, cell)
        monitor.judge(model, cell)
        follow_probe(model, cell)
    elif job == PERIOD_S:
        close_period(model, cell)
