"""What happens once a second, and how the heavier work is spread over the seconds of a period."""

from __future__ import annotations

from bmsstream.jit import Struct, inlined, kernel
from bmsstream.model.circuit import LAG_COUNT, advance, lift, respond, set_temperature
from bmsstream.model.parts import CHANNELS, PERIOD_S, STEP_MEMORY
from bmsstream.runtime import filters, modal, monitor

STEP_RATE = 0.2
"""Changes of current well under this may be sensor noise, and say nothing of resistance."""

LONG_TRAVEL_SOC = 3.0
"""After this much throughput the start no longer helps, and the estimate shares the model's own bias."""

# How a second's voltage is known.
HELD, INTERPOLATED, MEASURED = range(3)


@kernel
def copy_lags(source: Struct, target: Struct) -> None:
    for lag in range(LAG_COUNT):
        target.rate[lag], target.unknown[lag] = source.rate[lag], source.unknown[lag]
    target.hysteresis_low, target.hysteresis_high = source.hysteresis_low, source.hysteresis_high
    target.across, target.column, target.knot, target.row = source.across, source.column, source.knot, source.row
    for k in range(2):
        target.diffusion[k], target.lift_resistance[k] = source.diffusion[k], source.lift_resistance[k]


@kernel
def copy_belief(source: Struct, target: Struct) -> None:
    target.soc, target.variance, target.resistance = source.soc, source.variance, source.resistance
    target.fade, target.offset_rate = source.fade, source.offset_rate


@kernel
def move_sums(source: Struct, target: Struct) -> None:
    """Copy, and leave `source` empty."""
    for channel in range(CHANNELS):
        target.observables[channel], source.observables[channel] = source.observables[channel], 0.0
    target.throughput_soc, source.throughput_soc = source.throughput_soc, 0.0
    target.doubt_soc2, source.doubt_soc2 = source.doubt_soc2, 0.0
    target.weight, source.weight = source.weight, 0.0
    target.residual_v, source.residual_v = source.residual_v, 0.0
    target.per_log_scale_v, source.per_log_scale_v = source.per_log_scale_v, 0.0
    target.fast_v2, source.fast_v2 = source.fast_v2, 0.0
    target.step_product_v2, source.step_product_v2 = source.step_product_v2, 0.0
    target.step_square_v2, source.step_square_v2 = source.step_square_v2, 0.0


@inlined
def accumulate(m: Struct, s: Struct, rate: float, voltage_v: float, known: int) -> None:
    """Count one second, run the circuit through it, and add it to the period's sums."""
    reference, sums = s.reference, s.sums
    reference.soc += filters.counted(s, reference, rate, 1.0)
    s.fused.belief.soc += filters.counted(s, s.fused.belief, rate, 1.0)
    s.ekf.belief.soc += filters.counted(s, s.ekf.belief, rate, 1.0)
    offset_rate, scale = filters.sensor_offset_rate(s, reference), 1.0 + reference.resistance
    advance(m.circuit, s.lags, rate, offset_rate, 1.0)
    at = respond(m.circuit, s.lags, reference.soc, rate, scale, offset_rate)
    residual_v = voltage_v - at.voltage_v

    sums.observables[0] += voltage_v
    sums.observables[1] += rate
    sums.observables[2] += lift(m.circuit, s.lags, rate)
    sums.throughput_soc += abs(rate - offset_rate) * filters.SECOND_H
    if known != HELD:
        sums.weight += 1.0
        sums.residual_v += residual_v
        sums.per_log_scale_v += at.per_log_scale_v
        sums.fast_v2 += at.fast_v * at.fast_v

    weight = filters.above_noise(rate - s.last_rate, STEP_RATE)
    expected_v = at.per_log_scale_v - s.last_per_log_scale_v
    # At the first second of a period the reference has moved, and the residual with it.
    if s.clock.phase and s.last_measured:
        monitor.watch_step(s, weight, expected_v / scale, voltage_v - s.last_voltage_v)
        if known == MEASURED:
            s.step_expected_v = STEP_MEMORY * s.step_expected_v + expected_v + 1e-12
            s.step_residual_v = STEP_MEMORY * s.step_residual_v + (residual_v - s.last_residual_v) + 1e-12
            weight = filters.above_noise(s.step_expected_v / at.per_step_v, STEP_RATE)
            sums.step_product_v2 += weight * s.step_expected_v * s.step_residual_v
            sums.step_square_v2 += weight * s.step_expected_v * s.step_expected_v
    s.last_rate, s.last_voltage_v, s.last_measured = rate, voltage_v, known != HELD
    s.last_model_v, s.last_residual_v = at.voltage_v, residual_v
    s.last_per_log_scale_v, s.last_per_step_v = at.per_log_scale_v, at.per_step_v


@kernel
def close_period(m: Struct, s: Struct) -> None:
    """Move the period into the delay buffer and into `reading`, and begin the next."""
    if not m.plain:
        modal.push_sums(m, s)
    s.reading.full = monitor.watch_taper(m, s, filters.sensor_offset_rate(s, s.reference))
    s.travel_soc = min(s.travel_soc + s.sums.throughput_soc, LONG_TRAVEL_SOC)
    move_sums(s.sums, s.reading.sums)
    copy_lags(s.lags, s.reading.lags)
    set_temperature(m.circuit, s.lags, s.temperature_c)
    copy_belief(s.reference, s.reading.reference)
    copy_belief(s.fused.belief, s.reference)
    s.reference.soc = filters.plausible(s.reference.soc, s.reading.modal_soc, s.reading.modal_sigma)
    s.clock.phase, s.clock.turn, s.has_reading = 0, (s.clock.turn + 1) % 3, 1


@kernel
def pass_second(m: Struct, s: Struct, rate: float, voltage_v: float, known: int) -> None:
    """Take one second's mean rate and voltage. No second does more than one heavy job, which bounds its cost."""
    accumulate(m, s, rate, voltage_v, known)
    if m.plain:
        modal.push_voltage(s, voltage_v)
    s.clock.phase += 1
    if s.clock.phase == PERIOD_S:
        close_period(m, s)
    if not s.has_reading:
        return

    phase, r = s.clock.phase, s.reading
    f = s.fused if phase <= 4 else s.ekf
    if phase <= 1:
        soc, r.modal_sigma = modal.project(m, s, 0.0, 1.0 + r.reference.resistance if phase else 1.0)
        r.modal_soc = soc
        if phase:
            filters.prepare_reading(m, s)
        else:
            s.soc_modal = soc
    elif phase == 2 or phase == 5:
        filters.predict(m, s, f)
        filters.read_steps(m, s, f)
        if phase == 2:
            filters.read_modal(m, s, f)
    elif phase == 3 or phase == 6:
        soc = filters.soc_at_reading(s, f)
        filters.read_voltage(m, s, f, filters.plausible(soc, r.modal_soc, r.modal_sigma) if phase == 3 else soc)
    else:
        filters.conclude(m, s, f)
        if phase == 7:
            monitor.judge(m, s)
