"""Following how the cell is used: its recent load with the peaks, its charger, and the charge that has passed.

A rate here is the true one, without the sensor's offset.
"""

from __future__ import annotations

import math

from bmsstream.jit import inlined, kernel
from bmsstream.jit.memory import clear, copy
from bmsstream.jit.structs import Array, Struct, array
from bmsstream.model.circuit import LAG_NEAR, LAG_R2
from bmsstream.model.tables import clamp
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.conventions import NOISE_RATE, above_noise
from bmsstream.runtime.ekf.belief import sensor_offset_rate
from bmsstream.runtime.sampling.alarms import is_warm
from bmsstream.runtime.state import FAST_ERROR, Cell
from bmsstream.runtime.ticks import SECOND_H

MEMORY_S, PEAK_S = 900.0, 600.0
"""The mean load forgets over the first. A peak is held for once to twice the second."""
PAUSE_S, REGENERATION_S = 300.0, 60.0
"""A longer pause, or a longer charge, ends a load. A shorter one is part of it."""
SLACK_S = 0.0105
"""Keeps a sum of round time steps off those limits, where rounding would decide."""
LEAST_RATE = 0.002
"""No lighter load is followed."""
QUIET_SHARE, NEW_LOAD_FACTOR = 0.05, 3.0
"""Under this share of its mean, a load pauses. Over this multiple of its peak, it is another load."""
REPEAT_SHARE = 0.005
"""Two peaks whose currents are this close are the same."""
TIE_SHARE = 0.9999
"""A steady load ties with its own peak. This makes that a new peak, where else rounding would decide."""
RESIDUAL_S, TELLING_V, PULSE_S = 60.0, 0.03, 16.5
"""A peak's miss is taken against the residual over the first, and counts if its overpotential is over the second."""
CHARGER_S, CHARGER_BAND_V = 30.0, 0.008
"""A charger's current is smoothed over the first, and it holds its voltage to within the second."""
NEAR_FULL_V = 0.12
"""A charger may be set this far below the trained one."""
STOP_RANGE_RATE = (0.005, 0.11)
"""Chargers stop within this."""
FILLED_SOC = 4.0
"""`moved_soc` is set to this at the end of a full charge, which no count could reach."""
CYCLE_STEP = 0.0005
"""The charge that passes is counted in steps of this share of the capacity, so that noise adds nothing."""


class Peak(Struct):
    """The hardest moment of a load: its rate, that through the near diffusion lag and through R2's, and its voltage."""

    rate: float
    near_rate: float
    slow_rate: float
    voltage_v: float


class Usage(Struct):
    """What the gauge keeps of a cell's use. Firmware may save these words as they are, so their order is fixed."""

    span_s: float  # sums over the samples that are not yet part of the load; the voltage's is about its mean
    span_rate_s: float
    span_voltage_s: float
    weight_s: float  # the time that the means stand for; 0 once the load has ended
    rate: float
    voltage_v: float
    rate_voltage: float  # their covariance, and the voltage's variance
    voltage2: float
    peaks: Array[Peak] = array(2)  # of the present stretch of time, and of the one before
    peak_age_s: float
    residual_v: float  # the circuit's usual miss
    peak_miss: float  # what it missed besides at the last peak, over the fast overpotential
    charge_rate: float  # 0 unless a charger is at work
    top_v: float  # its voltage and rate when either last rose, and the time since
    top_rate: float
    top_s: float
    stop_rate: float  # of the last full charge; 0 until one has been seen
    tail_h: float
    shown_soc: float  # what the screen last got, and since then the charge, the time and the lowest voltage
    moved_soc: float
    since_s: float
    lowest_v: float
    slack_soc: float  # the charge that is not yet one of the `steps` that count cycles
    steps: int
    repeats: bool  # the last two peaks had the same current


@kernel
def local_miss(cell: Cell) -> float:
    """What the filter finds the fast overpotential to be off by near this SOC and load, as a share of it."""
    return clamp(cell.reading.fast_share * cell.filter.mean[FAST_ERROR], -0.5, 1.0)


@kernel
def depth_of(peak: Peak) -> float:
    """The lower this is, the further the peak pulls the voltage down."""
    return peak.rate + peak.near_rate + peak.slow_rate


@kernel
def set_peak(peak: Peak, rate: float, near_rate: float, slow_rate: float, voltage_v: float) -> None:
    peak.rate, peak.near_rate, peak.slow_rate, peak.voltage_v = rate, near_rate, slow_rate, voltage_v


@kernel
def take_load(cell: Cell, usage: Usage, rate: float, offset_rate: float) -> None:
    """Move the span into the means and their spreads, and keep this moment if it is the hardest of late."""
    newer, older = usage.peaks[0], usage.peaks[1]
    if usage.weight_s == 0:
        clear(newer)
        usage.peak_age_s = PEAK_S
    if usage.peak_age_s > PEAK_S - SLACK_S:
        usage.repeats = abs(newer.rate - older.rate) < -REPEAT_SHARE * newer.rate
        copy(newer, older)
        clear(newer)
        usage.peak_age_s = 0.0
    usage.peak_age_s += usage.span_s
    near_rate = min(cell.lags.rate[LAG_NEAR] - offset_rate, 0.0)
    slow_rate = min(cell.lags.rate[LAG_R2] - offset_rate, 0.0)
    if rate + near_rate + slow_rate < TIE_SHARE * depth_of(newer):
        set_peak(newer, rate, near_rate, slow_rate, cell.voltage_v)
        fast_v = min(cell.last.fast_v, -1e-3)
        miss = clamp((cell.last.residual_v - usage.residual_v) / fast_v, -0.5, 1.0)
        usage.peak_miss += above_noise(fast_v, TELLING_V) * (miss - usage.peak_miss)

    usage.weight_s = min(usage.weight_s + usage.span_s, MEMORY_S)
    gain = min(usage.span_s / usage.weight_s, 1.0)
    step, step_v = usage.span_rate_s / usage.span_s - usage.rate, usage.span_voltage_s / usage.span_s
    usage.rate += gain * step
    usage.voltage_v += gain * step_v
    usage.rate_voltage = (1.0 - gain) * (usage.rate_voltage + gain * step * step_v) + 1e-12
    usage.voltage2 = (1.0 - gain) * (usage.voltage2 + gain * step_v * step_v) + 1e-12


@inlined
def follow_load(cell: Cell, usage: Usage, rate: float, offset_rate: float, dt_s: float) -> None:
    """Samples gather in a span: for a second under load, and else until it is known whether the load goes on."""
    ended = usage.weight_s == 0
    loaded = rate < -NOISE_RATE and (ended or rate < QUIET_SHARE * usage.rate)
    if loaded and (ended or rate < NEW_LOAD_FACTOR * min(usage.peaks[0].rate, usage.peaks[1].rate)):
        usage.weight_s = usage.span_s = usage.span_rate_s = usage.span_voltage_s = 0.0
    usage.span_s += dt_s
    usage.span_rate_s += rate * dt_s
    usage.span_voltage_s += (cell.voltage_v - usage.voltage_v) * dt_s
    if (loaded and (usage.weight_s == 0 or usage.span_s > 0.9995)) or usage.span_s > PAUSE_S - SLACK_S:
        mean_rate = usage.span_rate_s / usage.span_s
        if not loaded and mean_rate > min(QUIET_SHARE * usage.rate, -LEAST_RATE):
            usage.weight_s = 0.0
        if loaded or max(mean_rate, 2 * rate) < -LEAST_RATE:
            take_load(cell, usage, rate if loaded else mean_rate, offset_rate)
        usage.span_s = usage.span_rate_s = usage.span_voltage_s = 0.0
    elif usage.span_s > REGENERATION_S + SLACK_S and min(rate, usage.span_rate_s / usage.span_s) > NOISE_RATE:
        usage.weight_s = 0.0


@kernel
def tail_progress(from_rate: float, to_rate: float) -> float:
    """At a held voltage, the time that the current takes to fall is in proportion to this: Δ(rate^−¼)."""
    return 1.0 / math.sqrt(math.sqrt(to_rate)) - 1.0 / math.sqrt(math.sqrt(from_rate))


@kernel
def top_voltage_v(model: Constants) -> float:
    return min(model.full_voltage_v, model.voltage_range_v[1])


@kernel
def is_at_top(model: Constants, usage: Usage) -> bool:
    return usage.top_v > top_voltage_v(model) - NEAR_FULL_V


@kernel
def end_charge(model: Constants, usage: Usage) -> None:
    """A charger that stops at a low current near the top voltage has filled the cell. Its habits are kept."""
    if usage.charge_rate < STOP_RANGE_RATE[1] and is_at_top(model, usage):
        progress = tail_progress(usage.top_rate, usage.charge_rate)
        if progress > 0.3:
            usage.tail_h = usage.top_s * SECOND_H / progress
        if progress > 0.3 or usage.top_v > model.full_voltage_v - 2 * CHARGER_BAND_V:
            usage.stop_rate, usage.moved_soc = usage.charge_rate, FILLED_SOC
    usage.charge_rate = usage.top_v = 0.0


@inlined
def follow_charger(model: Constants, cell: Cell, usage: Usage, rate: float, dt_s: float) -> None:
    """Smooth a charger's current, and time it from when its voltage last moved or its current last rose."""
    least_rate = max(0.3 * usage.charge_rate, STOP_RANGE_RATE[0]) if usage.charge_rate > 0 else NOISE_RATE
    if usage.weight_s > 0 or rate <= least_rate:
        if usage.charge_rate > 0:
            end_charge(model, usage)
        return
    is_new = usage.charge_rate == 0 or abs(rate - usage.charge_rate) > STOP_RANGE_RATE[1]
    usage.charge_rate += (1.0 if is_new else dt_s / (dt_s + CHARGER_S)) * (rate - usage.charge_rate)
    usage.top_s += dt_s
    usage.lowest_v = cell.voltage_v if usage.lowest_v > 0 else 0.0
    has_moved = abs(cell.voltage_v - usage.top_v + CHARGER_BAND_V) > 2.01 * CHARGER_BAND_V  # it may sag more than rise
    if usage.charge_rate > 1.001 * usage.top_rate or has_moved:
        usage.top_v, usage.top_rate, usage.top_s = cell.voltage_v, usage.charge_rate, 0.0


@kernel
def follow(model: Constants, cell: Cell, usage: Usage) -> None:
    """Take the cell's last sample or sleep. If its SOC was set instead, the screen starts afresh."""
    dt_s = cell.clock.step_s
    if dt_s < 0:
        usage.lowest_v = usage.moved_soc = 0.0
    if dt_s <= 0:
        return
    offset_rate = sensor_offset_rate(cell, cell.belief)
    rate = cell.rate - offset_rate
    usage.moved_soc += rate * dt_s * SECOND_H
    usage.since_s += dt_s
    usage.residual_v += dt_s / (dt_s + RESIDUAL_S) * (cell.last.residual_v - usage.residual_v)
    usage.lowest_v = min(usage.lowest_v, cell.voltage_v)
    usage.slack_soc += rate * dt_s * SECOND_H
    steps = int(usage.slack_soc / CYCLE_STEP)
    usage.slack_soc -= steps * CYCLE_STEP
    usage.steps += abs(steps)
    follow_load(cell, usage, rate, offset_rate, dt_s)
    follow_charger(model, cell, usage, rate, dt_s)
    if not is_warm(model, cell):
        # The residual still moves with the SOC, so only a pulse out of rest tells.
        # A gap that ends at rest ends the load.
        if usage.weight_s == 0 or (cell.buffer.filled == 0 and rate > -NOISE_RATE):
            usage.residual_v, usage.weight_s = cell.last.residual_v, 0.0
        elif usage.weight_s > PULSE_S:
            usage.peak_miss = local_miss(cell)
