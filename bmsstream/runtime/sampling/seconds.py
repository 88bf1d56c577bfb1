"""What happens once a second: the count and the circuit move on, and the period's sums grow."""

from __future__ import annotations

from bmsstream.jit import inlined, kernel, quick
from bmsstream.model.circuit import advance
from bmsstream.model.lifting import lift
from bmsstream.model.parts import PERIOD_S
from bmsstream.runtime.constants import Constants, is_plain
from bmsstream.runtime.conventions import above_noise
from bmsstream.runtime.ekf.belief import answer, counted, sensor_offset_rate
from bmsstream.runtime.modal.buffer import push_periods
from bmsstream.runtime.modal.either_method import push_voltages
from bmsstream.runtime.sampling.alarms import STEP_RATE, watch_step
from bmsstream.runtime.state import Cell
from bmsstream.runtime.ticks import SECOND_H

STEP_MEMORY = 0.75
"""Steps of current and voltage are compared through a high-pass filter that keeps this share each second. Within a
single second the two are rarely sampled in time with each other."""

HELD, INTERPOLATED, MEASURED = range(3)
"""How a second's voltage is known."""


@inlined
def high_pass(before_v: float, step_v: float) -> float:
    return STEP_MEMORY * before_v + step_v + 1e-12


@quick
def flow(model: Constants, cell: Cell, rate: float, seconds: float) -> None:
    """Count a steady rate, and run the circuit through it."""
    rate_s, offset_rate = rate * seconds, sensor_offset_rate(cell, cell.reference)
    cell.reference.soc += counted(cell, cell.reference, rate_s, seconds)
    cell.belief.soc += counted(cell, cell.belief, rate_s, seconds)
    cell.charge.rate_s += rate_s
    cell.charge.seconds += seconds
    cell.charge.throughput_soc += abs(rate - offset_rate) * seconds * SECOND_H
    advance(model.circuit, cell.lags, rate, offset_rate, seconds)


@kernel
def hold_observables(model: Constants, cell: Cell, rate: float, voltage_v: float) -> None:
    """Let this sample stand for the present period's seconds so far."""
    seconds, lifted_v = cell.clock.phase, lift(model.circuit.columns, cell.lifting, rate)
    cell.observables[0] = seconds * voltage_v
    cell.observables[1] = seconds * rate
    cell.observables[2] = seconds * lifted_v


@kernel
def fill_buffer(model: Constants, cell: Cell, seconds: int, rate: float, voltage_v: float, slope_v: float) -> None:
    """Give the delay buffer `seconds` that were skipped, in which the voltage rose to this by `slope_v` in each."""
    owed_s = cell.clock.owed_s + seconds
    if is_plain(model):
        push_voltages(model, cell.buffer, min(seconds, model.operators.slots), voltage_v, slope_v)
        return
    cell.clock.owed_s = owed_s % PERIOD_S
    if owed_s >= PERIOD_S:
        periods, lifted_v = (
            min(owed_s // PERIOD_S, model.operators.slots),
            lift(model.circuit.columns, cell.lifting, rate),
        )
        push_periods(model.operators, cell.buffer, periods, voltage_v, rate, lifted_v, PERIOD_S * slope_v)
        # The present period's seconds so far are older than those, so they give way.
        hold_observables(model, cell, rate, voltage_v)


@quick
def pass_second(model: Constants, cell: Cell, rate: float, voltage_v: float, known: int) -> None:
    """Count one second of this mean rate and voltage, and add it to the period's sums."""
    sums, last = cell.residuals, cell.last
    flow(model, cell, rate, 1.0)
    at = answer(model, cell, cell.lags, cell.reference, cell.reference.soc, rate)
    residual_v = (voltage_v - model.circuit.origin_v) - at.above_origin_v
    lifted_v = lift(model.circuit.columns, cell.lifting, rate)

    cell.observables[0] += voltage_v
    cell.observables[1] += rate
    cell.observables[2] += lifted_v
    if is_plain(model):
        push_voltages(model, cell.buffer, 1, voltage_v, 0.0)
    if known != HELD:
        sums.weight += 1.0
        sums.residual_v += residual_v
        sums.residual_v2 += residual_v**2
        sums.fast_v += at.fast_v

    # At the first second of a period the reference has moved, and the residual with it.
    if cell.clock.phase > 0 and last.measured and known == MEASURED:
        last.step_expected_v = high_pass(last.step_expected_v, at.fast_v - last.fast_v)
        last.step_residual_v = high_pass(last.step_residual_v, residual_v - last.residual_v)
        expected_v, missed_v = last.step_expected_v, last.step_residual_v
        weight = above_noise(expected_v / at.per_step_v, STEP_RATE)
        sums.step_product_v2 += weight * expected_v * missed_v
        sums.step_square_v2 += weight * expected_v * expected_v
        sums.step_residual_v2 += weight * missed_v * missed_v
        last.step_lifted_v = high_pass(last.step_lifted_v, lifted_v - last.lifted_v)
        last.step_voltage_v = high_pass(last.step_voltage_v, voltage_v - last.voltage_v)
        watch_step(cell, last.step_lifted_v, last.step_voltage_v)
    last.rate, last.voltage_v, last.lifted_v, last.measured = rate, voltage_v, lifted_v, known != HELD
    last.model_v, last.residual_v, last.fast_v, last.per_step_v = at.voltage_v, residual_v, at.fast_v, at.per_step_v
    cell.clock.phase += 1
