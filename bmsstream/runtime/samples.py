"""From samples at any rate to whole seconds, and from the state to a result. `step` and `run` enter here."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.jit import Struct, entry, inlined, kernel
from bmsstream.model.circuit import LAG_R2, advance, clamp, forget, lift, respond, set_temperature, start_rested
from bmsstream.model.parts import GAP_S, POSSIBLE_TEMPERATURE_C
from bmsstream.runtime import filters, modal, monitor
from bmsstream.runtime.hypotheses import START_SIGMA_SOC, weigh
from bmsstream.runtime.kalman import clear_row, observe
from bmsstream.runtime.layout import MODAL_ERROR, SOC
from bmsstream.runtime.seconds import HELD, INTERPOLATED, LONG_TRAVEL_SOC, MEASURED, copy_belief, copy_lags, pass_second

SECOND_US = 1_000_000
MICROSECOND_S = 1e-6
MICROSECOND_H = MICROSECOND_S / 3600
SPARSE_US = 2 * SECOND_US
"""Between samples further apart than this, the voltage is not taken as measured."""
SHORT_GAP_S = 30.0
"""The delay buffer and the circuit's memory outlast a gap up to this long."""
RESTART_SAMPLES = 5
"""A clock that has gone back is believed once this many samples in a row have followed it."""
IDLE_RATE = 0.05
"""The least that is assumed to have flowed, unseen, during a gap."""
FIRST_WHITE = 3.0
"""The white error of the modal SOC from a lone sample, over its standard deviation. That sample may be a glitch."""

Result = tuple[float, float, float, float, float, float, float, float, int]


@kernel
def predict_voltage(m: Struct, s: Struct, rate: float, dt_s: float) -> float:
    """The voltage after `rate` has flowed for `dt_s` beyond the last whole second."""
    reference, lags = s.reference, s.work.lags
    offset_rate = filters.sensor_offset_rate(s, reference)
    copy_lags(s.lags, lags)
    advance(m.circuit, lags, rate, offset_rate, dt_s)
    soc = reference.soc + filters.counted(s, reference, rate * dt_s, dt_s)
    at = respond(m.circuit, lags, soc, rate, 1.0 + reference.resistance, offset_rate)
    return at.voltage_v + s.last_residual_v * math.exp(-dt_s / m.circuit.lag_time_s[LAG_R2])


@kernel
def resample(m: Struct, s: Struct, dt_us: int, rate: float, voltage_v: float) -> None:
    """Hold `rate` over the `dt_us` that end at this sample, and pass on each second that this completes.

    Between sparse samples the voltage is interpolated if the current stayed much the same, and held otherwise.
    """
    clock, change = s.clock, rate - s.rate
    sparse = dt_us > SPARSE_US
    steady = abs(change) < 0.1 * abs(rate) + 0.02
    slope_v = (voltage_v - s.voltage_v) / dt_us if sparse and steady else 0.0
    s.soc_coulomb += rate * s.options.count_scale * dt_us * MICROSECOND_H
    if sparse:  # the current may have changed at any moment in between
        s.sums.doubt_soc2 += (change * dt_us * MICROSECOND_H) ** 2 / 12

    seconds, residual_v = (clock.second_us + dt_us) // SECOND_US, s.last_residual_v
    if seconds > 1:
        s.voltage_model_v = predict_voltage(m, s, rate, (clock.second_us + dt_us) / SECOND_US)
    left_us = dt_us
    while True:
        part_us = min(left_us, SECOND_US - clock.second_us)
        left_us -= part_us
        clock.second_us += part_us
        s.second_rate += rate * (part_us * MICROSECOND_S)
        s.second_voltage_v += (voltage_v - slope_v * left_us) * (part_us * MICROSECOND_S)
        if clock.second_us < SECOND_US:
            break
        known = MEASURED if not sparse else INTERPOLATED if steady or left_us < SECOND_US else HELD
        pass_second(m, s, s.second_rate, s.second_voltage_v, known)
        clock.second_us, s.second_rate, s.second_voltage_v = 0, 0.0, 0.0
    if seconds <= 1:
        s.voltage_model_v = s.last_model_v + residual_v + s.last_per_step_v * (rate - s.last_rate)
    s.rate, s.voltage_v = rate, voltage_v


@kernel
def resume(m: Struct, s: Struct, time_s: float, rate: float, voltage_v: float) -> None:
    """Go on from this sample, with nothing counted for the time before it."""
    s.clock.origin_s, s.clock.last_us = time_s, 0
    s.rate, s.voltage_v, s.last_rate, s.last_measured = rate, voltage_v, rate, 0
    copy_belief(s.fused.belief, s.reference)
    s.reference.soc = filters.plausible(s.reference.soc, s.reading.modal_soc, s.reading.modal_sigma)
    offset_rate = filters.sensor_offset_rate(s, s.reference)
    at = respond(m.circuit, s.lags, s.reference.soc, rate, 1.0 + s.reference.resistance, offset_rate)
    s.last_model_v, s.last_residual_v, s.last_per_step_v = at.voltage_v, 0.0, at.per_step_v


@kernel
def read_first_sample(m: Struct, s: Struct, rate: float, voltage_v: float) -> float:
    """Empty the delay buffer, and set `soc_modal` from this sample alone. Returns its standard deviation."""
    modal.clear_buffer(s)
    set_temperature(m.circuit, s.lags, s.temperature_c)
    s.rate, s.voltage_v = rate, voltage_v
    s.soc_modal, sigma = modal.project(m, s, lift(m.circuit, s.lags, rate), 1.0)
    s.reading.modal_soc, s.reading.modal_sigma = s.soc_modal, sigma
    return sigma


@kernel
def take_first_reading(m: Struct, s: Struct, f: Struct, sigma: float) -> None:
    """Correct a filter at once, so that even a lone sample tells something."""
    since_soc = f.belief.soc - filters.soc_at_reading(s, f)
    clear_row(s.work)
    s.work.row[SOC], s.work.row[MODAL_ERROR] = 1.0, m.tuning.modal_slow * sigma
    observe(f, s.work, s.soc_modal - since_soc, (FIRST_WHITE * sigma) ** 2)
    weigh(m, s, f)
    f.belief.soc += since_soc


@kernel
def start(m: Struct, s: Struct, time_s: float, rate: float, voltage_v: float) -> None:
    sigma = read_first_sample(m, s, rate, voltage_v)
    given = not math.isnan(s.options.initial_soc)
    soc = s.options.initial_soc if given else s.soc_modal
    filters.start_filter(m, s, s.fused, soc)
    filters.start_filter(m, s, s.ekf, soc)
    if given:
        s.fused.belief.variance = (soc - s.soc_modal) ** 2 + sigma * sigma
    else:
        take_first_reading(m, s, s.fused, sigma)
        soc = s.fused.belief.soc = clamp(s.fused.belief.soc, 0.0, 1.0)
    copy_belief(s.fused.belief, s.ekf.belief)
    s.soc_coulomb = soc
    start_rested(m.circuit, s.lags, s.soc_modal)
    s.clock.started = 1
    resume(m, s, time_s, rate, voltage_v)


@kernel
def gap_variance(s: Struct, gap_s: float, rate: float) -> float:
    unseen_rate = max(abs(rate), abs(s.rate), abs(s.lags.rate[LAG_R2]), IDLE_RATE)
    return min(unseen_rate * gap_s / 3600, START_SIGMA_SOC) ** 2


@kernel
def bridge_gap(m: Struct, s: Struct, gap_s: float, time_s: float, rate: float, voltage_v: float) -> None:
    """Widen the band by the charge that may have flowed. After a long gap, check the SOC against the voltage."""
    variance = gap_variance(s, gap_s, rate)
    if gap_s > SHORT_GAP_S:
        sigma = read_first_sample(m, s, rate, voltage_v)
        miss = s.soc_modal - s.fused.belief.soc
        if miss * miss > 9 * (sigma * sigma + s.fused.belief.variance):
            variance = max(variance, miss * miss)
            s.monitor.flags |= monitor.DISAGREE
            s.monitor.disagreement = 2.0
        for f in (s.fused, s.ekf):
            filters.widen(f, variance)
            filters.lose_history(s, f)
            take_first_reading(m, s, f, sigma)
        forget(s.lags)
        s.sums.weight = s.sums.residual_v = s.sums.per_log_scale_v = s.sums.fast_v2 = 0.0
        # What the present period has summed of the voltage is stale; its charge still counts.
        s.sums.observables[0] = s.clock.phase * voltage_v
        s.second_voltage_v = s.clock.second_us / SECOND_US * voltage_v
        s.reading.sums.weight, s.reading.full = 0.0, 0
    else:
        filters.widen(s.fused, variance)
        filters.widen(s.ekf, variance)
    resume(m, s, time_s, rate, voltage_v)


@kernel
def follow_clock(m: Struct, s: Struct, time_s: float, rate: float, voltage_v: float) -> int:
    """Take a possible sample, if its time allows. Returns GAP, LINK_LOST and REJECTED as they apply.

    One wild timestamp must do no harm, so a jump of the clock is believed only when later samples go on from it:
    the next one after a jump forwards, and several after a jump back.
    """
    clock = s.clock
    last_s = clock.origin_s + clock.last_us / SECOND_US
    dt_us = round((time_s - clock.origin_s) * SECOND_US) - clock.last_us
    if clock.link_lost:
        clock.link_lost = clock.strays = 0
        bridge_gap(m, s, dt_us / SECOND_US if dt_us >= 0 else GAP_S, time_s, rate, voltage_v)
        return monitor.GAP | monitor.LINK_LOST

    flags = 0
    if not 0 <= dt_us <= GAP_S * SECOND_US:
        follows = clock.strays > 0 and time_s >= clock.stray_time_s and (dt_us < 0) == (clock.stray_time_s < last_s)
        clock.strays = clock.strays + 1 if follows else 1
        if clock.strays >= (2 if dt_us > 0 else RESTART_SAMPLES):
            gap_s = clock.stray_time_s - last_s if dt_us > 0 else GAP_S
            bridge_gap(m, s, gap_s, clock.stray_time_s, clock.stray_rate, clock.stray_voltage_v)
            flags = 0 if dt_us > 0 else monitor.GAP
            dt_us, clock.strays = round((time_s - clock.origin_s) * SECOND_US), 1
    if not 0 <= dt_us <= GAP_S * SECOND_US:
        clock.stray_time_s, clock.stray_rate, clock.stray_voltage_v = time_s, rate, voltage_v
        return monitor.GAP if dt_us > 0 else monitor.REJECTED
    clock.strays = 0
    clock.last_us += dt_us
    resample(m, s, dt_us, rate, voltage_v)
    return flags


@inlined
def report(m: Struct, s: Struct, flags: int) -> Result:
    """The estimates at the last accepted sample, counted on through the part of a second before it."""
    clock, fused, ekf = s.clock, s.fused.belief, s.ekf.belief
    part_s = clock.second_us * MICROSECOND_S
    variance = m.tuning.band_factor**2 * fused.variance + m.tuning.band_floor_soc**2
    if not s.options.calibrated:
        variance += (m.tuning.band_travelled_soc * s.travel_soc / LONG_TRAVEL_SOC) ** 2
    if clock.strays:
        ahead_s = clock.stray_time_s - (clock.origin_s + clock.last_us / SECOND_US)
        variance += gap_variance(s, ahead_s, clock.stray_rate) if ahead_s > 0 else 0.0
    return (
        clamp(fused.soc + filters.counted(s, fused, s.second_rate, part_s), 0.0, 1.0),
        min(math.sqrt(variance), 0.5),
        clamp(s.soc_modal, 0.0, 1.0),
        clamp(ekf.soc + filters.counted(s, ekf, s.second_rate, part_s), 0.0, 1.0),
        s.soc_coulomb,
        s.voltage_model_v,
        m.capacity_ah / (s.options.count_scale * (1.0 + fused.fade)),
        filters.sensor_offset_rate(s, fused) * m.capacity_ah,
        flags | (monitor.sample_flags(m, s) if clock.started else monitor.WARMING_UP),
    )


@kernel
def take_sample(
    m: Struct, s: Struct, time_s: float, current_a: float, voltage_v: float, temperature_c: float
) -> Result:
    rate = current_a / m.capacity_ah
    if not monitor.is_possible(m, time_s, rate, voltage_v):
        return report(m, s, monitor.REJECTED)

    flags, last_temperature_c = 0, s.temperature_c
    if m.uses_temperature:
        if POSSIBLE_TEMPERATURE_C[0] <= temperature_c <= POSSIBLE_TEMPERATURE_C[1]:
            s.temperature_c = temperature_c
        else:
            flags = monitor.NO_TEMPERATURE
    if s.clock.started:
        flags |= follow_clock(m, s, time_s, rate, voltage_v)
        if s.clock.strays:
            s.temperature_c = last_temperature_c
    else:
        start_rested(m.circuit, s.lags, s.soc_coulomb)
        set_temperature(m.circuit, s.lags, s.temperature_c)
        s.voltage_model_v = respond(m.circuit, s.lags, s.soc_coulomb, rate, 1.0, 0.0).voltage_v
        start(m, s, time_s, rate, voltage_v)
        s.clock.link_lost = 0
    return report(m, s, flags)


@entry
def step(
    model: Struct, state: Struct, time_s: float, current_a: float, voltage_v: float, temperature_c: float
) -> Result:
    return take_sample(model[0], state[0], time_s, current_a, voltage_v, temperature_c)


@entry
def run(
    model: Struct,
    state: Struct,
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    temperature_c: Floats,
    values: Floats,
    flags: NDArray[np.int64],
) -> None:
    """Fill `values`, indexed [field, sample], and `flags`."""
    for k in range(len(time_s)):
        result = take_sample(model[0], state[0], time_s[k], current_a[k], voltage_v[k], temperature_c[k])
        numbers = result[:8]
        for field in range(8):
            values[field, k] = numbers[field]
        flags[k] = result[8]
