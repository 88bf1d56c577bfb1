"""What the filter reads: steps in the current, the voltage, the load before a start, and a tapering charge."""

from __future__ import annotations

import math

from bmsstream.jit import Struct, kernel
from bmsstream.model.circuit import LAG_DEEP, LAG_R2, LOG_R0, LOG_R1, clamp, look_up
from bmsstream.model.parts import PERIOD_S, WINDOW
from bmsstream.runtime.beliefs import NOISE_RATE, SECOND_H, STOPPING_RATE, above_noise, soc_per_charge
from bmsstream.runtime.filters import BLIND_PERIODS, PERIOD_H, lose_history, soc_at_reading
from bmsstream.runtime.hypotheses import START_SIGMA_SOC
from bmsstream.runtime.kalman import add_noise, clear_row, observe
from bmsstream.runtime.layout import (
    BEND,
    EKF,
    FAST,
    FAST_ERROR,
    HISTORY,
    OFFSET,
    SLOW,
    SOC,
    START,
    TEMPERATURE,
)
from bmsstream.runtime.reading import mean_residual_v, place

STEP_NOISE_V = 0.01
DOUBTFUL_SOC, BLIND_DOUBTFUL_SOC = 0.07, 0.015
"""An SOC with this spread is half in doubt: with a probe, and with none."""
HISTORY_PERIODS = 24
"""The mean load over this long after a start is taken as a hint of the load before it."""
STALE_SIGMAS = 15.0
INTERPOLATED_SHARE = 0.7
ROUGHNESS_GAIN, SURPRISE_GAIN, DRIFT_GAIN = 0.03, 0.05, 0.05
LOST_SIGMAS, RESTED_LOST_SIGMAS = 4.0, 2.0
"""A voltage error that stays beyond this means that the count is wrong."""
FULL_SIGMA_SOC = 0.004
TAPER_SHARE, TAPER_SIGMA_H = 0.4, 0.06
"""A taper's time constant is known to this share of itself, and these hours besides."""
OVERRULING_RATE = 0.2
"""Under a lighter load the hysteresis stays open after a stated start, so that a guess cannot overrule that."""


@kernel
def log_fast(circuit: Struct, lags: Struct, soc: float, across: float) -> float:
    """The logarithm of the resistance that a step meets, but for a constant."""
    down = place(circuit, lags, soc)
    log_r0 = look_up(circuit, LOG_R0, lags.row, down, lags.column, across)
    return 0.7 * log_r0 + 0.3 * look_up(circuit, LOG_R1, lags.row, down, lags.column, across)


@kernel
def log_fast_per_c(circuit: Struct, lags: Struct, soc: float) -> float:
    return (log_fast(circuit, lags, soc, 1.0) - log_fast(circuit, lags, soc, 0.0)) / circuit.temperature_step_c


@kernel
def free_resistance(model: Struct, cell: Struct, log_ratio: float, variance: float, per_c: float) -> None:
    """A resistance that is far from the model's must not pass for great age. It frees the temperature instead, and if
    it is too high, the resistance of a contact too."""
    kalman = cell.filter
    unusual = abs(log_ratio) - model.tuning.resistance_share - 2 * math.sqrt(variance)
    if cell.doubts.blind_periods > BLIND_PERIODS:
        unusual -= 2 * abs(per_c) * model.tuning.no_probe_c
    freed = min(max(unusual, 0.0) ** 2 - kalman.granted, 0.0625)
    if freed > 0:
        kalman.granted += freed
        add_noise(kalman, cell.work, TEMPERATURE, freed / (per_c * per_c + 1e-4))
        if log_ratio > 0:
            add_noise(kalman, cell.work, FAST, freed)


@kernel
def read_steps(model: Struct, cell: Struct) -> None:
    """Read the fast resistance from how the voltage answered steps in the current, which says nothing of SOC.

    log(seen / expected) = Δfast / (1 + fast) + ∂log R/∂T·ΔT + error
    """
    kalman, reading, work = cell.filter, cell.reading, cell.work
    circuit, sums, lags, reference = model.circuit, reading.sums, reading.lags, reading.reference
    # Once the resistance has settled, every other period is enough.
    if sums.step_square_v2 < 1e-8 or (kalman.periods > WINDOW and kalman.turn % 2 == 0):
        return
    excess = sums.step_product_v2 / sums.step_square_v2
    unexplained_v2 = max(sums.step_residual_v2 - excess * sums.step_product_v2, 0.0)
    variance = (2 * reading.fast_share) ** 2 + (STEP_NOISE_V**2 + unexplained_v2) / sums.step_square_v2
    variance += (0.1 * max(reading.row[SOC] - 1.5, 0.0)) ** 2  # at a knee the resistance changes too fast to be known
    log_excess = max(excess, -0.8) / (1.0 + 0.5 * max(excess, -0.8))
    # A low SOC and a cold cell both raise the resistance. While the SOC is in doubt, it is the cold that is believed.
    middle_soc, across = circuit.table_soc[len(circuit.table_soc) // 2], clamp(lags.across, 0.0, 1.0)
    if reading.surface_soc < middle_soc:
        rise = log_fast(circuit, lags, reading.surface_soc, across) - log_fast(circuit, lags, middle_soc, across)
        doubtful_soc = BLIND_DOUBTFUL_SOC if cell.doubts.blind_periods else DOUBTFUL_SOC
        log_excess += rise * reference.variance / (reference.variance + doubtful_soc**2)
    per_c = log_fast_per_c(circuit, lags, reference.soc)
    value = log_excess + reference.fast / (1.0 + reference.fast) + per_c * reference.warmer_c
    free_resistance(model, cell, value, variance, per_c)
    clear_row(work)
    work.row[FAST], work.row[TEMPERATURE] = 1.0 / (1.0 + reference.fast), per_c
    work.row[FAST_ERROR] = reading.fast_share
    observe(kalman, work, value, 0.0, variance)


@kernel
def notice_lost_count(model: Struct, cell: Struct) -> None:
    """A voltage error beyond all the others frees the SOC: at once after a gap, and else if it lasts.

    After a long rest the voltage is the OCV, so a smaller error is enough.
    """
    kalman, reading = cell.filter, cell.reading
    slope_v, rates, offset_rate = reading.row[SOC], reading.lags.rate, reading.reference.offset_rate
    expected_v = math.sqrt(reading.error_v**2 + slope_v * slope_v * reading.reference.variance)
    sigmas = (mean_residual_v(reading) + slope_v * (reading.reference.soc - soc_at_reading(cell))) / expected_v
    kalman.surprise += SURPRISE_GAIN * (clamp(sigmas, -10.0, 10.0) - kalman.surprise)
    loaded = above_noise(abs(rates[LAG_R2] - offset_rate) + abs(rates[LAG_DEEP] - offset_rate), 2 * NOISE_RATE)
    excess = 0.1 * (abs(kalman.surprise) - RESTED_LOST_SIGMAS - loaded * (LOST_SIGMAS - RESTED_LOST_SIGMAS))
    if cell.options.calibrated:
        excess = 0.0
    if cell.doubts.unchecked_soc2 > 0:
        excess = max(excess, 2 * (abs(sigmas) - 3.0))
    kalman.diagonal[SOC] += min(max(excess, 0.0) * expected_v / slope_v, START_SIGMA_SOC) ** 2


@kernel
def doubt_start(model: Struct, cell: Struct, moved_soc: float) -> None:
    """Readings that keep moving the start one way show that the first ones were linearised in the wrong place.

    So they fade. This leaves the SOC under a right start as it is.  D[start] += share·|drift|·σ
    """
    tuning, kalman = model.tuning, cell.filter
    share = tuning.no_probe_drift_share if cell.doubts.blind_periods else tuning.drift_share
    kalman.drift_soc += DRIFT_GAIN * (moved_soc - kalman.drift_soc) + 1e-14
    grown = share * abs(kalman.drift_soc) * math.sqrt(kalman.diagonal[START])
    kalman.diagonal[START] = min(kalman.diagonal[START] + grown, START_SIGMA_SOC**2)


@kernel
def read_voltage(model: Struct, cell: Struct) -> None:
    """residual = row·(x − reference) + passing error"""
    kalman, reading, row = cell.filter, cell.reading, cell.work.row
    if reading.sums.weight < 0.5:
        return
    notice_lost_count(model, cell)
    for state in range(START):
        row[state] = reading.row[state]
    row[START], reference = 0.0, reading.reference
    value = mean_residual_v(reading) + row[SOC] * reference.soc + row[TEMPERATURE] * reference.warmer_c
    value += row[FAST] * reference.fast + row[SLOW] * reference.slow + row[HISTORY] * reference.history
    value += row[BEND] * reference.bend + row[OFFSET] * reference.offset_rate
    # While the steps are still moving the resistance, the reference is too far off for a straight line to hold.
    mean = kalman.mean[EKF]
    stale_v = row[TEMPERATURE] * (mean[TEMPERATURE] - reference.warmer_c) + row[FAST] * (mean[FAST] - reference.fast)
    # A reading stands for the seconds that were skipped too, as far as their voltage could be interpolated.
    periods = 1.0 + INTERPOLATED_SHARE * (reading.sums.seconds - PERIOD_S) * reading.sums.weight / PERIOD_S**2
    variance = reading.passing_v2 / periods + (STALE_SIGMAS * stale_v) ** 2
    start_soc = mean[START]
    unexplained_v2 = observe(kalman, cell.work, value, model.tuning.modal_share * kalman.correction_v, variance)
    doubt_start(model, cell, mean[START] - start_soc)
    kalman.roughness_v2 += ROUGHNESS_GAIN * (min(unexplained_v2, 25 * reading.passing_v2) - kalman.roughness_v2) + 1e-14


@kernel
def read_state(cell: Struct, state: int, value: float, variance: float) -> None:
    clear_row(cell.work)
    cell.work.row[state] = 1.0
    observe(cell.filter, cell.work, value, 0.0, variance)


@kernel
def read_history(model: Struct, cell: Struct) -> None:
    """A cell that is met under load was probably under much the same load before, if its SOC leaves room for that.

    Its hysteresis then lies on that side. The hint comes in parts, which add up to one reading.
    """
    lags, periods = cell.reading.lags, cell.filter.periods
    if not (0 < periods <= HISTORY_PERIODS and 0.4 < lags.unknown[LAG_DEEP] < 1.0):
        return
    rate = lags.rate[LAG_DEEP] / (1.0 - lags.unknown[LAG_DEEP])
    live, square = cell.lags, rate * rate
    telling_rate = NOISE_RATE if math.isnan(cell.options.initial_soc) else OVERRULING_RATE
    settled = model.tuning.history_hysteresis / HISTORY_PERIODS * square / (square + telling_rate**2)
    if rate > 0:
        live.hysteresis_low += settled * (live.hysteresis_high - live.hysteresis_low)
    else:
        live.hysteresis_high -= settled * (live.hysteresis_high - live.hysteresis_low)
    start_soc = clamp(cell.belief.soc - rate * periods * PERIOD_H, 0.0, 1.0)
    span_h = model.circuit.lag_time_s[LAG_DEEP] * SECOND_H
    parts = HISTORY_PERIODS * (HISTORY_PERIODS + 1) / (2 * periods)
    rate = clamp(rate, (start_soc - 1.0) / span_h, start_soc / span_h)
    read_state(cell, HISTORY, rate, parts * model.tuning.history_rate**2)


@kernel
def read_soc(cell: Struct, soc: float, variance: float) -> None:
    """Take a reading of SOC itself. If the count cannot be reconciled with it, the count gives way."""
    miss = soc - soc_at_reading(cell)
    cell.filter.diagonal[SOC] += 4 * max(miss * miss - 4 * (cell.belief.variance + variance), 0.0)
    read_state(cell, SOC, soc, variance)


@kernel
def read_taper(cell: Struct) -> None:
    """A current that falls away at the top voltage shows the charge still to come, whatever was counted.

    1 − z = τ·(rate − the rate at which a charger stops)
    """
    taper_h, rate = cell.reading.taper_h, (cell.monitor.taper_rate - STOPPING_RATE) * soc_per_charge(cell, cell.belief)
    lose_history(cell)
    read_soc(cell, 1.0 - taper_h * rate, (FULL_SIGMA_SOC + rate * (TAPER_SHARE * taper_h + TAPER_SIGMA_H)) ** 2)
