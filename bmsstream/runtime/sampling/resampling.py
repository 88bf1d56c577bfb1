"""From samples at any rate to whole seconds."""

from __future__ import annotations

import math

from bmsstream.jit import kernel, quick
from bmsstream.jit.memory import copy_of
from bmsstream.model.circuit import LAG_R2, advance
from bmsstream.model.parts import PERIOD_S
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.ekf.belief import answer, counted, sensor_offset_rate
from bmsstream.runtime.sampling.alarms import watch_step
from bmsstream.runtime.sampling.periods import close_period
from bmsstream.runtime.sampling.seconds import HELD, INTERPOLATED, MEASURED, fill_buffer, flow, pass_second
from bmsstream.runtime.state import Cell
from bmsstream.runtime.ticks import SECOND_H, TICKS_PER_S, in_seconds

SPARSE_TICKS = 2 * TICKS_PER_S
"""Between samples further apart than this, the voltage is not taken as measured."""
NAP_SOC = 0.015
"""When a change of current leaves this much charge open, the voltage is asked when it came."""


@kernel
def predict_voltage(model: Constants, cell: Cell, flowed: float, rate: float, dt_s: float) -> float:
    """The voltage under `rate`, after the rate `flowed` for `dt_s` beyond the last whole second."""
    reference, lags = cell.reference, copy_of(cell.lags)
    advance(model.circuit, lags, flowed, sensor_offset_rate(cell, reference), dt_s)
    at = answer(model, cell, lags, reference, reference.soc + counted(cell, reference, flowed * dt_s, dt_s), rate)
    return at.voltage_v + cell.last.residual_v * math.exp(-dt_s / model.circuit.lag_time_s[LAG_R2])


@kernel
def find_flow(model: Constants, cell: Cell, dt_ticks: int, rate: float, voltage_v: float, believed: bool) -> float:
    """Predict the voltage of a sample that completes several seconds. Returns the rate that flowed through them.

    That is the sample's own, unless its voltage shows that the current changed only just now, as when firmware wakes
    to a load.
    """
    ahead_s = in_seconds(cell.clock.second_ticks + dt_ticks)
    flowed, open_soc = rate, abs(rate - cell.rate) * in_seconds(dt_ticks) * SECOND_H
    cell.voltage_model_v = predict_voltage(model, cell, rate, rate, ahead_s)
    if open_soc > NAP_SOC and believed:
        late_v = predict_voltage(model, cell, cell.rate, rate, ahead_s)
        if abs(voltage_v - late_v) < 0.6 * abs(voltage_v - cell.voltage_model_v):
            flowed, open_soc = cell.rate, 0.2 * open_soc
    if dt_ticks > SPARSE_TICKS:
        cell.charge.doubt_soc2 += open_soc**2 / 12
    return flowed


@quick
def resample(
    model: Constants, cell: Cell, dt_ticks: int, rate: float, voltage_v: float, believed: bool, room_s: int
) -> None:
    """Hold `rate` over the `dt_ticks` that end at this sample, and pass on each second that this completes.

    Between sparse samples the voltage is interpolated if the current stayed much the same, and held otherwise.
    Seconds beyond `room_s` are skipped in one stride, which bounds the cost.
    """
    clock, last, change = cell.clock, cell.last, rate - cell.rate
    sparse, steady = dt_ticks > SPARSE_TICKS, abs(change) < 0.1 * abs(rate) + 0.02
    slope_v = (voltage_v - cell.voltage_v) / in_seconds(dt_ticks) if sparse and steady else 0.0
    seconds, residual_v, flowed = (clock.second_ticks + dt_ticks) // TICKS_PER_S, last.residual_v, rate
    if seconds > 1:
        flowed = find_flow(model, cell, dt_ticks, rate, voltage_v, believed)
    cell.soc_coulomb += rate * cell.options.count_scale * in_seconds(dt_ticks) * SECOND_H

    left, skipped_s = dt_ticks, seconds - room_s
    while left > 0:
        part = min(left, TICKS_PER_S - clock.second_ticks)
        left -= part
        clock.second_ticks += part
        cell.second_rate += (rate if left < TICKS_PER_S else flowed) * in_seconds(part)
        cell.second_voltage_v += (voltage_v - slope_v * in_seconds(left)) * in_seconds(part)
        if clock.second_ticks < TICKS_PER_S:
            break
        known = MEASURED if not sparse else INTERPOLATED if steady or left < TICKS_PER_S else HELD
        pass_second(model, cell, cell.second_rate, cell.second_voltage_v, known if believed else HELD)
        clock.second_ticks, cell.second_rate, cell.second_voltage_v = 0, 0.0, 0.0
        if clock.phase == PERIOD_S:
            close_period(model, cell)
        if skipped_s > 0:
            left -= skipped_s * TICKS_PER_S
            flow(model, cell, flowed, float(skipped_s))
            fill_buffer(model, cell, skipped_s, flowed, voltage_v - slope_v * in_seconds(left), slope_v)
            skipped_s = 0

    expected_v = last.model_v + last.per_step_v * (rate - last.rate)
    if seconds <= 1:
        cell.voltage_model_v = expected_v + residual_v
    if sparse and believed:
        step_v = (cell.lifting.resistance[0] + cell.lifting.resistance[1]) * change
        watch_step(cell, step_v, voltage_v - cell.voltage_v)
    cell.rate, cell.voltage_v, cell.miss_v = rate, voltage_v, voltage_v - expected_v if believed else 0.0
