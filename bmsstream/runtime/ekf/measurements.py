"""What the filter reads: steps in the current, the voltage, the load before a start, and a tapering charge."""

from __future__ import annotations

import math

from bmsstream.jit import kernel
from bmsstream.jit.memory import zeros
from bmsstream.model.circuit import LAG_DEEP, LAG_R2, LOG_R0, LOG_R1, look_up
from bmsstream.model.parts import PERIOD_S
from bmsstream.model.tables import between, clamp, locate
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.conventions import NOISE_RATE, TAPER_BAND_V, above_noise
from bmsstream.runtime.ekf.belief import soc_per_charge
from bmsstream.runtime.ekf.hypotheses import START_SIGMA_SOC
from bmsstream.runtime.ekf.prediction import BLIND_PERIODS, lose_history
from bmsstream.runtime.ekf.ud import add_noise, observe, observe_state
from bmsstream.runtime.state import BEND, FAST, FAST_ERROR, HISTORY, OFFSET, SLOW, SOC, START, STATES, TEMPERATURE, Cell
from bmsstream.runtime.ticks import SECOND_H

STEP_NOISE_V = 0.01
"""The least error of the voltage's answer to a period's steps."""
DOUBTFUL_SOC, BLIND_DOUBTFUL_SOC = 0.07, 0.015
"""An SOC with this spread is half in doubt: with a probe, and with none."""
HISTORY_PERIODS = 24
"""The mean load over this long after a start is taken as a hint of the load before it."""
OVERRULING_RATE = 0.2
"""Under a lighter load the hysteresis stays open after a stated start, so that a guess cannot overrule that."""
STALE_SIGMAS = 15.0
"""A reading is doubted by this many times what the steps have just moved the circuit's voltage by."""
INTERPOLATED_SHARE = 0.7
"""A period that was skipped and interpolated counts as this much of a measured one."""
ROUGHNESS_GAIN, SURPRISE_GAIN, DRIFT_GAIN = 0.03, 0.05, 0.05
"""How fast the filter's fields of those names follow, for each period."""
LOST_SIGMAS, RESTED_LOST_SIGMAS = 4.0, 2.0
"""A voltage error that stays beyond this means that the count is wrong."""
STOPPING_RATE, FULL_SIGMA_SOC = 0.01, 0.004
"""A cell is full when its charge has tapered off to the first, give or take the second."""
TAPER_RATE = 0.2
"""A taper is read below this rate. Above it, a cold cell may be at the top voltage and far from full."""
TAPER_FALL, TAPER_S, LONGEST_TAPER_H = 0.7, 30.0, 1.0
"""It is timed each time that it has fallen to this share, over these seconds at the least."""
TAPER_SHARE, TAPER_SIGMA_H = 0.4, 0.06
"""Its time constant is known to this share of itself, and these hours besides."""


@kernel
def log_fast(model: Constants, cell: Cell, soc: float, across: float) -> float:
    """The logarithm of the resistance that a step meets, but for a constant."""
    circuit, column = model.circuit, cell.lags.column
    row = locate(circuit.table_soc, circuit.rows, soc)
    return 0.7 * look_up(circuit, LOG_R0, row, column, across) + 0.3 * look_up(circuit, LOG_R1, row, column, across)


@kernel
def log_fast_per_c(model: Constants, cell: Cell, soc: float) -> float:
    return (log_fast(model, cell, soc, 1.0) - log_fast(model, cell, soc, 0.0)) / model.circuit.columns.step_c


@kernel
def free_resistance(model: Constants, cell: Cell, log_ratio: float, variance: float, per_c: float) -> None:
    """A resistance that is far from the model's must not pass for great age. It frees the temperature instead, and if
    it is too high, the resistance of a contact too."""
    kalman = cell.filter
    unusual = abs(log_ratio) - model.tuning.resistance_share - 2 * math.sqrt(variance)
    if cell.doubts.blind_periods > BLIND_PERIODS:
        unusual -= 2 * abs(per_c) * model.tuning.no_probe_c
    freed = min(max(unusual, 0.0) ** 2 - kalman.granted, 0.0625)
    if freed > 0:
        kalman.granted += freed
        add_noise(kalman, TEMPERATURE, freed / (per_c * per_c + 1e-4))
        if log_ratio > 0:
            add_noise(kalman, FAST, freed)


@kernel
def read_steps(model: Constants, cell: Cell) -> None:
    """Read the fast resistance from how the voltage answered steps in the current, which says nothing of SOC.

    log(seen / expected) = Δfast / (1 + fast) + ∂log R/∂T·ΔT + error
    """
    sums, reading, reference = cell.residuals, cell.reading, cell.reference
    if sums.step_square_v2 < 1e-8:
        return
    excess = sums.step_product_v2 / sums.step_square_v2
    unexplained_v2 = max(sums.step_residual_v2 - excess * sums.step_product_v2, 0.0)
    variance = (2 * reading.fast_share) ** 2 + (STEP_NOISE_V**2 + unexplained_v2) / sums.step_square_v2
    log_excess = max(excess, -0.8) / (1.0 + 0.5 * max(excess, -0.8))
    # A low SOC and a cold cell both raise the resistance. While the SOC is in doubt, it is the cold that is believed.
    middle_soc, across = model.circuit.table_soc[model.circuit.rows // 2], clamp(cell.lags.across, 0.0, 1.0)
    if reading.surface_soc < middle_soc:
        rise = log_fast(model, cell, reading.surface_soc, across) - log_fast(model, cell, middle_soc, across)
        doubtful_soc = BLIND_DOUBTFUL_SOC if cell.doubts.blind_periods > 0 else DOUBTFUL_SOC
        log_excess += rise * reference.variance / (reference.variance + doubtful_soc**2)
    per_c = log_fast_per_c(model, cell, reference.soc)
    value = log_excess + reference.fast / (1.0 + reference.fast) + per_c * reference.warmer_c
    free_resistance(model, cell, value, variance, per_c)
    row = zeros(STATES)
    row[FAST], row[TEMPERATURE], row[FAST_ERROR] = 1.0 / (1.0 + reference.fast), per_c, reading.fast_share
    observe(cell.filter, row, value, variance)


@kernel
def notice_lost_count(cell: Cell) -> None:
    """A voltage error beyond all the others frees the SOC: at once after a gap, and else if it lasts.

    After a long rest the voltage is the OCV, so a smaller error is enough.
    """
    kalman, reading, reference = cell.filter, cell.reading, cell.reference
    slope_v, rates, offset_rate = reading.row[SOC], cell.lags.rate, reference.offset_rate
    expected_v = math.sqrt(reading.error_v**2 + slope_v * slope_v * reference.variance)
    sigmas = (reading.residual_v + slope_v * (reference.soc - cell.belief.soc)) / expected_v
    kalman.surprise = between(kalman.surprise, clamp(sigmas, -10.0, 10.0), SURPRISE_GAIN)
    loaded = above_noise(abs(rates[LAG_R2] - offset_rate) + abs(rates[LAG_DEEP] - offset_rate), 2 * NOISE_RATE)
    excess = 0.1 * (abs(kalman.surprise) - between(RESTED_LOST_SIGMAS, LOST_SIGMAS, loaded))
    if cell.options.calibrated:
        excess = 0.0
    if cell.doubts.unchecked_soc2 > 0:
        excess = max(excess, 2 * (abs(sigmas) - 3.0))
    kalman.diagonal[SOC] += min(max(excess, 0.0) * expected_v / slope_v, START_SIGMA_SOC) ** 2
    cell.doubts.unchecked_soc2 = 0.0


@kernel
def doubt_start(model: Constants, cell: Cell, moved_soc: float) -> None:
    """Readings that keep moving the start one way show that the first ones were linearised in the wrong place.

    So they fade. This leaves the SOC under a right start as it is.  D[start] += share·|drift|·σ
    """
    tuning, kalman = model.tuning, cell.filter
    share = tuning.no_probe_drift_share if cell.doubts.blind_periods > 0 else tuning.drift_share
    kalman.drift_soc = between(kalman.drift_soc, moved_soc, DRIFT_GAIN) + 1e-14
    grown = share * abs(kalman.drift_soc) * math.sqrt(kalman.diagonal[START])
    kalman.diagonal[START] = min(kalman.diagonal[START] + grown, START_SIGMA_SOC**2)


@kernel
def read_voltage(model: Constants, cell: Cell, seconds: float) -> None:
    """residual = row·(x − reference) + passing error

    The period took `seconds`, with any that were skipped.
    """
    kalman, reading, reference, row, mean = (
        cell.filter,
        cell.reading,
        cell.reference,
        cell.reading.row,
        cell.filter.mean,
    )
    if cell.residuals.weight == 0:
        return
    notice_lost_count(cell)
    value = reading.residual_v + row[TEMPERATURE] * reference.warmer_c + row[HISTORY] * reference.history
    value += row[FAST] * reference.fast + row[SLOW] * reference.slow + row[BEND] * reference.bend
    value += row[OFFSET] * reference.offset_rate + row[SOC] * reference.soc
    # While the steps are still moving the resistance, the reference is too far off for a straight line to hold.
    stale_v = row[TEMPERATURE] * (mean[TEMPERATURE] - reference.warmer_c) + row[FAST] * (mean[FAST] - reference.fast)
    # A reading stands for the seconds that were skipped too, as far as their voltage could be interpolated.
    periods = 1.0 + INTERPOLATED_SHARE * max(seconds / PERIOD_S - 1.0, 0.0) * cell.residuals.weight / PERIOD_S
    start_soc = mean[START]
    unexplained_v2 = observe(kalman, row, value, reading.passing_v2 / periods + (STALE_SIGMAS * stale_v) ** 2)
    doubt_start(model, cell, mean[START] - start_soc)
    kalman.roughness_v2 = between(kalman.roughness_v2, min(unexplained_v2, 25 * reading.passing_v2), ROUGHNESS_GAIN)
    kalman.roughness_v2 += 1e-14


@kernel
def read_history(model: Constants, cell: Cell) -> None:
    """A cell that is met under load was probably under much the same load before, if its SOC leaves room for that.

    Its hysteresis then lies on that side. The hint comes in parts, which add up to one reading.
    """
    lags, periods = cell.lags, cell.filter.periods
    if not (0 < periods <= HISTORY_PERIODS and 0.4 < lags.unknown[LAG_DEEP] < 1.0):
        return
    rate = lags.rate[LAG_DEEP] / (1.0 - lags.unknown[LAG_DEEP])
    telling_rate = NOISE_RATE if math.isnan(cell.options.initial_soc) else OVERRULING_RATE
    settled = model.tuning.history_hysteresis / HISTORY_PERIODS * rate**2 / (rate**2 + telling_rate**2)
    if rate > 0:
        lags.hysteresis_low += settled * (lags.hysteresis_high - lags.hysteresis_low)
    else:
        lags.hysteresis_high -= settled * (lags.hysteresis_high - lags.hysteresis_low)
    start_soc = clamp(cell.belief.soc - rate * periods * PERIOD_S * SECOND_H, 0.0, 1.0)
    span_h = model.circuit.lag_time_s[LAG_DEEP] * SECOND_H
    parts = HISTORY_PERIODS * (HISTORY_PERIODS + 1) / (2 * periods)
    before_rate = clamp(rate, (start_soc - 1.0) / span_h, start_soc / span_h)
    observe_state(cell.filter, HISTORY, before_rate, parts * model.tuning.history_rate**2)


@kernel
def read_soc(cell: Cell, soc: float, variance: float) -> None:
    """Take a reading of SOC itself. If the count cannot be reconciled with it, the count gives way."""
    cell.filter.diagonal[SOC] += 4 * max((soc - cell.belief.soc) ** 2 - 4 * (cell.belief.variance + variance), 0.0)
    observe_state(cell.filter, SOC, soc, variance)


@kernel
def time_taper(model: Constants, cell: Cell, offset_rate: float) -> float:
    """Time a current that falls away at the top voltage, as charge over fall. Returns that in hours, now and then."""
    monitor, rate = cell.monitor, cell.observables[1] / PERIOD_S - offset_rate
    held = cell.observables[0] / PERIOD_S > model.full_voltage_v - TAPER_BAND_V and rate > STOPPING_RATE
    monitor.taper_soc += (cell.charge.rate_s - offset_rate * cell.charge.seconds) * SECOND_H
    taper_h = 0.0
    if held and rate < monitor.taper_rate:
        if rate > TAPER_FALL * monitor.taper_rate or monitor.taper_soc < rate * TAPER_S * SECOND_H:
            return 0.0
        taper_h = min(monitor.taper_soc / (monitor.taper_rate - rate), LONGEST_TAPER_H)
    monitor.taper_rate, monitor.taper_soc = rate if held else 0.0, 0.0
    return taper_h if rate < TAPER_RATE else 0.0


@kernel
def read_taper(cell: Cell, taper_h: float) -> None:
    """A current that falls away at the top voltage shows the charge still to come, whatever was counted.

    1 − z = τ·(rate − the rate at which a charger stops)
    """
    rate = (cell.monitor.taper_rate - STOPPING_RATE) * soc_per_charge(cell, cell.belief)
    lose_history(cell)
    read_soc(cell, 1.0 - taper_h * rate, (FULL_SIGMA_SOC + rate * (TAPER_SHARE * taper_h + TAPER_SIGMA_H)) ** 2)
