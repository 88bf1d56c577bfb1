"""From samples at any rate to whole seconds, and from the state to a result. `step` and `run` enter here."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.jit import Struct, entry, inlined, kernel, shared
from bmsstream.model.circuit import LAG_R2, advance, clamp, copy_lags
from bmsstream.model.parts import GAP_S, PERIOD_S
from bmsstream.runtime import doubts, filters, monitor, starts
from bmsstream.runtime.beliefs import SECOND_H, age_of, answer, counted, sensor_offset_rate, soc_per_charge
from bmsstream.runtime.doubts import BAD_CURRENT, BAD_PROBE, BAD_VOLTAGE, FROZEN, NO_TEMPERATURE
from bmsstream.runtime.gauge import usage
from bmsstream.runtime.layout import SOC
from bmsstream.runtime.seconds import HELD, INTERPOLATED, MEASURED, fill_buffer, flow, follow_probe, pass_second
from bmsstream.runtime.starts import SECOND_US

MICROSECOND_S = 1e-6
MICROSECOND_H = MICROSECOND_S / 3600
SPARSE_US = 2 * SECOND_US
"""Between samples further apart than this, the voltage is not taken as measured."""
NAP_SOC = 0.015
"""When a change of current leaves this much charge open, the voltage is asked when it came."""
RESTART_SAMPLES = 5
"""A clock that has gone back is believed once this many samples in a row have followed it."""
ASLEEP, RESTED = 2, 3
"""What `slept` leaves in `clock.link_lost`; the second after a long sleep with next to no charge."""
PLAIN_WORK_S, BRIDGE_WORK_S = 2, 3
"""A plain model's long buffer, and bridging a gap, cost about as much as passing on this many seconds."""
BAND_FLOOR_SOC = 0.001
GUARD_SLOPE_V = 0.7
ALARMED_SOC = 0.3
"""The band holds this while the model, the current's sign or the clock is blamed."""

Result = tuple[float, float, float, float, float, float, float, float, int]


@kernel
def predict_voltage(model: Struct, cell: Struct, flowed: float, rate: float, dt_s: float) -> float:
    """The voltage under `rate`, after the rate `flowed` for `dt_s` beyond the last whole second."""
    reference, lags = cell.reference, cell.work.lags
    copy_lags(cell.lags, lags)
    advance(model.circuit, lags, flowed, sensor_offset_rate(cell, reference), dt_s)
    at = answer(model, cell, lags, reference, reference.soc + counted(cell, reference, flowed * dt_s, dt_s), rate)
    return at.voltage_v + cell.last.residual_v * math.exp(-dt_s / model.circuit.lag_time_s[LAG_R2])


@kernel
def find_flow(model: Struct, cell: Struct, dt_us: int, rate: float, voltage_v: float, believed: bool) -> float:
    """Predict the voltage of a sample that completes several seconds. Returns the rate that flowed through them.

    That is the sample's own, unless its voltage shows that the current changed only just now, as when firmware wakes
    to a load.
    """
    ahead_s = (cell.clock.second_us + dt_us) / SECOND_US
    flowed, open_soc = rate, abs(rate - cell.rate) * dt_us * MICROSECOND_H
    cell.voltage_model_v = predict_voltage(model, cell, rate, rate, ahead_s)
    if open_soc > NAP_SOC and believed:
        late_v = predict_voltage(model, cell, cell.rate, rate, ahead_s)
        if abs(voltage_v - late_v) < 0.6 * abs(voltage_v - cell.voltage_model_v):
            flowed, open_soc = cell.rate, 0.2 * open_soc
    cell.sums.doubt_soc2 += open_soc * open_soc / 12 if dt_us > SPARSE_US else 0.0
    return flowed


@kernel
def most_seconds(model: Struct, cell: Struct) -> int:
    """How many a call may pass on one by one: a period's, less what is reserved for its other work."""
    return max(PERIOD_S - cell.work.reserved_s - (PLAIN_WORK_S if model.plain else 0), 1)


@kernel
def resample(model: Struct, cell: Struct, dt_us: int, rate: float, voltage_v: float, believed: bool) -> None:
    """Hold `rate` over the `dt_us` that end at this sample, and pass on each second that this completes.

    Between sparse samples the voltage is interpolated if the current stayed much the same, and held otherwise.
    Seconds beyond `most_seconds` are skipped in one step, which bounds the cost.
    """
    clock, last, change = cell.clock, cell.last, rate - cell.rate
    sparse, steady = dt_us > SPARSE_US, abs(change) < 0.1 * abs(rate) + 0.02
    slope_v = (voltage_v - cell.voltage_v) / dt_us if sparse and steady else 0.0
    seconds, residual_v = (clock.second_us + dt_us) // SECOND_US, last.residual_v
    flowed = find_flow(model, cell, dt_us, rate, voltage_v, believed) if seconds > 1 else rate
    cell.soc_coulomb += rate * cell.options.count_scale * dt_us * MICROSECOND_H

    left_us, skipped = dt_us, seconds - most_seconds(model, cell)
    while True:
        part_us = min(left_us, SECOND_US - clock.second_us)
        left_us -= part_us
        clock.second_us += part_us
        cell.second_rate += (rate if left_us < SECOND_US else flowed) * (part_us * MICROSECOND_S)
        cell.second_voltage_v += (voltage_v - slope_v * left_us) * (part_us * MICROSECOND_S)
        if clock.second_us < SECOND_US:
            break
        known = MEASURED if not sparse else INTERPOLATED if steady or left_us < SECOND_US else HELD
        pass_second(model, cell, cell.second_rate, cell.second_voltage_v, known if believed else HELD)
        clock.second_us, cell.second_rate, cell.second_voltage_v = 0, 0.0, 0.0
        if skipped > 0:
            left_us -= skipped * SECOND_US
            flow(model, cell, flowed, float(skipped))
            fill_buffer(model, cell, skipped, flowed, voltage_v - slope_v * left_us, slope_v * SECOND_US)
            skipped = 0
    expected_v = last.model_v + last.per_step_v * (rate - last.rate)
    if seconds <= 1:
        cell.voltage_model_v = expected_v + residual_v
    if sparse and believed:
        monitor.watch_step(
            cell, (cell.lifting.resistance[0] + cell.lifting.resistance[1]) * change, voltage_v - cell.voltage_v
        )
    cell.rate, cell.voltage_v, cell.miss_v = rate, voltage_v, voltage_v - expected_v if believed else 0.0


@kernel
def take_timely(model: Struct, cell: Struct, time_s: float, dt_us: int, rate: float, voltage_v: float) -> int:
    """Take a sample that follows the last one, with a likely value for any that is doubted. Returns its flags."""
    dt_s, before, moved_v = dt_us * MICROSECOND_S, cell.doubts.flags, abs(voltage_v - cell.doubts.voltage_v)
    flags = doubts.judge_sample(model, cell, dt_s, rate, voltage_v)
    young = cell.doubts.samples < doubts.YOUNG_SAMPLES or (cell.filter.periods == 0 and cell.clock.phase < 4)
    leapt = flags == BAD_VOLTAGE
    if young and (
        leapt
        or (flags == BAD_CURRENT and abs(rate) < abs(cell.rate))
        or (flags == 0 and doubts.is_settling(cell, dt_s, voltage_v))
    ):
        starts.begin_again(model, cell, time_s, dt_s, rate, voltage_v)
        return flags
    # When a frozen voltage thaws, or a second sample bears out a leap, something has happened unseen.
    if (before & FROZEN and not flags & FROZEN) or (leapt and before & BAD_VOLTAGE and moved_v < 0.5 * doubts.LEAP_V):
        cell.doubts.flags &= ~(FROZEN | BAD_CURRENT | BAD_VOLTAGE)
        filters.widen(cell, (rate * dt_s * SECOND_H) ** 2)
        starts.lose_track(model, cell, 0.0, time_s, rate, voltage_v, False)
        return 0
    doubts.count_unsure(cell, flags, dt_s)
    cell.doubts.flags = before & (BAD_PROBE | NO_TEMPERATURE) | flags
    cell.doubts.samples = min(cell.doubts.samples + 1, doubts.YOUNG_SAMPLES)
    if flags & BAD_CURRENT:
        rate = 0.0 if flags & FROZEN else cell.rate
    if flags & BAD_VOLTAGE:
        voltage_v = cell.voltage_v + cell.last.per_step_v * (rate - cell.rate)
    cell.clock.last_us, cell.clock.step_s = cell.clock.last_us + dt_us, dt_s
    resample(model, cell, dt_us, rate, voltage_v, not flags & (FROZEN | BAD_CURRENT))
    usage.follow(model, cell, cell.usage, dt_s)
    return flags


@kernel
def wake(model: Struct, cell: Struct, time_s: float, rate: float, voltage_v: float) -> None:
    """Take the first sample after a sleep. A cell that has rested was at this voltage for the last period too."""
    reads = cell.clock.link_lost == RESTED and abs(rate - cell.rate) < starts.SETTLED_RATE
    rest_rate = cell.rate if reads else rate
    rest_v, cell.clock.link_lost, cell.clock.strays = voltage_v - cell.last.per_step_v * (rate - rest_rate), 0, 0
    follow_probe(model, cell)
    starts.drop_period(model, cell, rest_rate, rest_v)
    if reads:
        starts.resume(model, cell, time_s, rest_rate, rest_v)
        resample(model, cell, PERIOD_S * SECOND_US, rest_rate, rest_v, True)
    starts.resume(model, cell, time_s, rate, voltage_v)


@kernel
def follow_clock(model: Struct, cell: Struct, time_s: float, rate: float, voltage_v: float) -> int:
    """Take a possible sample, if its time allows. Returns the flags that belong to this sample alone.

    One wild timestamp must do no harm, so a jump of the clock is believed only when later samples go on from it:
    the next one after a jump forwards, and several after a jump back.
    """
    clock = cell.clock
    last_s = clock.origin_s + clock.last_us / SECOND_US
    dt_us = round((time_s - clock.origin_s) * SECOND_US) - clock.last_us
    if clock.link_lost >= ASLEEP:
        wake(model, cell, time_s, rate, voltage_v)
        return 0
    if clock.link_lost:
        clock.link_lost = clock.strays = 0
        starts.bridge_gap(model, cell, dt_us / SECOND_US if dt_us >= 0 else GAP_S, time_s, rate, voltage_v)
        return monitor.GAP | monitor.LINK_LOST

    flags = 0
    if not 0 <= dt_us <= GAP_S * SECOND_US:
        follows = clock.strays > 0 and time_s >= clock.stray_time_s and (dt_us < 0) == (clock.stray_time_s < last_s)
        clock.strays = clock.strays + 1 if follows else 1
        if clock.strays >= (2 if dt_us > 0 else RESTART_SAMPLES):
            gap_s = clock.stray_time_s - last_s if dt_us > 0 else GAP_S
            cell.monitor.alarm = monitor.watch_clock(model, cell, gap_s, clock.stray_rate)
            starts.bridge_gap(model, cell, gap_s, clock.stray_time_s, clock.stray_rate, clock.stray_voltage_v)
            flags = 0 if dt_us > 0 else monitor.GAP
            cell.work.reserved_s += BRIDGE_WORK_S
            dt_us, clock.strays = round((time_s - clock.origin_s) * SECOND_US), 1
    if not 0 <= dt_us <= GAP_S * SECOND_US:
        clock.stray_time_s, clock.stray_rate, clock.stray_voltage_v = time_s, rate, voltage_v
        return monitor.GAP if dt_us > 0 else monitor.REJECTED
    clock.strays = 0
    flags |= take_timely(model, cell, time_s, dt_us, rate, voltage_v)
    cell.monitor.alarm = monitor.watch_clock(model, cell, dt_us * MICROSECOND_S, cell.rate)
    return flags


@inlined
def band(model: Struct, cell: Struct) -> float:
    """The filter's own spread, what age may hide from it, and what the samples since its last reading put in doubt."""
    tuning, clock, belief = model.tuning, cell.clock, cell.belief
    variance = belief.variance + BAND_FLOOR_SOC**2 + cell.doubts.unchecked_soc2
    variance += (tuning.band_per_fade * age_of(cell, belief)) ** 2 + cell.sums.doubt_soc2
    variance += 0.25 * cell.monitor.apart_soc**2
    # An SOC beyond empty or full shows that this cell's end is not the model's.
    variance += 4 * (belief.soc - clamp(belief.soc, 0.0, 1.0)) ** 2
    if not monitor.is_warm(model, cell) and not cell.options.calibrated:
        variance += (0.5 * cell.miss_v / max(cell.reading.row[SOC], GUARD_SLOPE_V)) ** 2
    if cell.doubts.repeats >= doubts.FROZEN_REPEATS:
        variance += (
            cell.doubts.unsure_soc * clamp(2 * cell.doubts.overdue_v / doubts.frozen_limit_v(cell) - 0.6, 0.0, 1.0)
        ) ** 2
    if clock.strays:
        ahead_s = clock.stray_time_s - (clock.origin_s + clock.last_us / SECOND_US)
        variance += starts.gap_variance(cell, ahead_s, clock.stray_rate) if ahead_s > 0 else 0.0
    if monitor.is_alarmed(cell):
        variance += ALARMED_SOC**2
    return min(math.sqrt(variance), 0.5)


@inlined
def report(model: Struct, cell: Struct, flags: int) -> Result:
    """The estimates at the last accepted sample, counted on through the part of a second before it."""
    belief, ekf, part_s = cell.belief, cell.ekf, cell.clock.second_us * MICROSECOND_S
    return (
        clamp(belief.soc + counted(cell, belief, cell.second_rate, part_s), 0.0, 1.0),
        band(model, cell),
        clamp(cell.soc_modal, 0.0, 1.0),
        clamp(ekf.soc + counted(cell, ekf, cell.second_rate, part_s), 0.0, 1.0),
        cell.soc_coulomb,
        cell.voltage_model_v * model.series,
        model.capacity_ah / soc_per_charge(cell, belief),
        sensor_offset_rate(cell, belief) * model.capacity_ah,
        flags | (monitor.sample_flags(model, cell) if cell.clock.started else monitor.WARMING_UP),
    )


@shared
def take_sample(
    model: Struct, cell: Struct, time_s: float, current_a: float, voltage_v: float, temperature_c: float
) -> Result:
    rate, voltage_v, clock, flags = current_a / model.capacity_ah, voltage_v / model.series, cell.clock, 0
    clock.step_s = 0.0
    if not doubts.is_possible(model, time_s, rate, voltage_v):
        cell.work.reserved_s = 0
        return report(model, cell, monitor.REJECTED)

    last_temperature_c = cell.temperature_c
    if model.uses_temperature:
        dt_s = GAP_S if clock.link_lost else abs(time_s - clock.origin_s - clock.last_us * MICROSECOND_S)
        flags = doubts.judge_probe(model, cell, temperature_c, dt_s)
        if flags == BAD_PROBE or (flags and not cell.options.stated_temperature):
            cell.doubts.flags |= NO_TEMPERATURE
        else:
            cell.doubts.flags &= ~NO_TEMPERATURE
    if clock.started:
        flags |= follow_clock(model, cell, time_s, rate, voltage_v)
        if clock.strays:
            cell.temperature_c = last_temperature_c
    else:
        flags |= starts.start(model, cell, time_s, rate, voltage_v)
    cell.work.reserved_s = 0
    return report(model, cell, flags)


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
