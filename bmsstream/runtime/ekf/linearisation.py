"""One period's voltage as a reading: how it depends on each state, and how large each error is here and now.

    residual = Σ row[state]·(state − reference) + passing error

The slow errors are sized by what training missed and what it could not identify. They grow under loads and at
temperatures beyond the trained ones, and with age.
"""

from __future__ import annotations

import math

from bmsstream.jit import inlined, kernel
from bmsstream.jit.memory import copy_of
from bmsstream.model.circuit import (
    CHARGED_ERROR,
    DISCHARGED_ERROR,
    ERROR_FACTOR,
    LAG_DEEP,
    LAG_NEAR,
    LAG_R2,
    Lags,
    Response,
    hysteresis_of,
    look_up,
    recall,
    set_temperature,
)
from bmsstream.model.parts import PERIOD_S, WINDOW
from bmsstream.model.tables import between, clamp, locate
from bmsstream.runtime.constants import Constants, is_plain
from bmsstream.runtime.conventions import above_noise, beyond
from bmsstream.runtime.ekf.belief import age_of, answer, bend_shape
from bmsstream.runtime.ekf.ud import variance_of
from bmsstream.runtime.state import (
    BEND,
    BIAS,
    FAST,
    FAST_ERROR,
    HISTORY,
    HYSTERESIS_ERROR,
    OCV_ERROR,
    OFFSET,
    SLOW,
    SLOW_ERROR,
    SOC,
    STEADY_ERROR,
    TEMPERATURE,
    Cell,
)

MIN_SLOPE_V = 0.04
"""No curve is taken to be flatter."""
PLATEAU_SLOPE_V, SURE_SOC, FAR_SOC = 0.2, 0.02, 0.15
"""A plateau is flatter than the first. It counts for a band over the second, and a modal SOC the third away."""
REACH_RANGE_SOC = (0.005, 0.12)
"""How far a chord reaches either way."""
CURVE_SIGMAS = 3.5
"""A reading is doubted by this many times the distance between the circuit and the chord that stands for it."""
COLD_SIGMAS = 2.0
"""The chord in temperature reaches this far."""
MOST_FAST_SHARE = 0.375
"""What a model lacks beyond this is the whole cell's resistance, which is a state of its own."""
LIGHT_RATE = 0.05
"""A load well under this may be the sensor's noise, and says nothing of resistance."""
DIFFERENCE_GAIN, MODAL_MEMORY = 0.08, 0.97
"""For each period: how fast the operators' difference follows, and how much of a strange load their window keeps."""


@inlined
def answer_period(model: Constants, cell: Cell, lags: Lags, soc: float) -> Response:
    """The reference's answer to the period's mean rate."""
    return answer(model, cell, lags, cell.reference, soc, cell.observables[1] / PERIOD_S)


@kernel
def trained_error(model: Constants, cell: Cell, layer: int) -> float:
    """One of the error layers at the reference, within the trained temperatures."""
    row = locate(model.circuit.table_soc, model.circuit.rows, cell.reference.soc)
    return look_up(model.circuit, layer, row, cell.lags.column, clamp(cell.lags.across, 0.0, 1.0))


@kernel
def find_slope(model: Constants, cell: Cell, at: Response) -> None:
    """∂v/∂z and ∂v/∂bend, from a chord across the belief's own spread."""
    reading, reference, soc = cell.reading, cell.reference, cell.reference.soc
    reach = clamp(math.sqrt(reference.variance), REACH_RANGE_SOC[0], REACH_RANGE_SOC[1])
    below = clamp(soc - model.soc_range[0] + 0.05, REACH_RANGE_SOC[0], reach)
    above = clamp(model.soc_range[1] + 0.015 - soc, REACH_RANGE_SOC[0], reach)
    fall_v = at.above_origin_v - answer_period(model, cell, cell.lags, soc - below).above_origin_v
    rise_v = answer_period(model, cell, cell.lags, soc + above).above_origin_v - at.above_origin_v
    lower_v, upper_v = max(fall_v / below, MIN_SLOPE_V), max(rise_v / above, MIN_SLOPE_V)
    # It is SOC that is sought from the voltage, so it is the inverse slopes that are averaged.
    reading.row[SOC] = 2.0 * lower_v * upper_v / (lower_v + upper_v)
    # If the SOC is in doubt and a plateau lies between it and the modal SOC, the local slope would claim too much.
    apart_soc = cell.modal.soc - soc
    secant_v = max(cell.modal.miss_v * apart_soc / (apart_soc**2 + 1e-6), MIN_SLOPE_V)
    if secant_v < reading.row[SOC] and not is_plain(model):
        share = reference.variance / (reference.variance + SURE_SOC**2) * apart_soc**2 / (apart_soc**2 + FAR_SOC**2)
        reading.row[SOC] += share / (1.0 + ((secant_v / PLATEAU_SLOPE_V) ** 2) ** 2) * (secant_v - reading.row[SOC])
    stretch = 1.0 + reference.bend * (bend_shape(soc + above) - bend_shape(soc - below)) / (above + below)
    reading.row[BEND] = reading.row[SOC] * bend_shape(soc) / max(stretch, 0.3)
    reading.passing_v2 = (CURVE_SIGMAS * reach * (upper_v - lower_v)) ** 2


@kernel
def per_degree_v(model: Constants, cell: Cell, at: Response, fast_v: float) -> float:
    """∂v/∂T, from a chord towards the cold across the temperature's own spread.

    Resistance grows ever faster in the cold. The slope at a guessed room temperature would hide what a frost can do.
    """
    span_c, lags = COLD_SIGMAS * math.sqrt(variance_of(cell.filter, TEMPERATURE)) + 1.0, copy_of(cell.lags)
    set_temperature(model.circuit, lags, cell.temperature_c + cell.reference.warmer_c - span_c)
    cold = answer_period(model, cell, lags, cell.reference.soc)
    slow_v = (at.above_origin_v - cold.above_origin_v) - (at.fast_v - cold.fast_v)
    return (slow_v + fast_v * (1.0 - cold.per_step_v / at.per_step_v)) / span_c


@kernel
def fill_health(model: Constants, cell: Cell, at: Response, slow_v: float) -> float:
    """The row for the cell's health and its conditions. Returns the part of the fast overpotential that is no noise."""
    reading, lags, reference, row = cell.reading, cell.lags, cell.reference, cell.reading.row
    measured_v = cell.residuals.fast_v / max(cell.residuals.weight, 1e-6)
    loaded = above_noise((abs(measured_v) + abs(slow_v)) / at.per_rate_v, LIGHT_RATE)
    fast_v = between(at.per_step_v * lags.rate[LAG_DEEP], measured_v, loaded)
    reading.passing_v2 += (measured_v - fast_v) ** 2
    row[FAST] = loaded * measured_v / (1.0 + reference.fast)
    row[SLOW] = loaded * at.per_log_slow_v / (1.0 + reference.slow)
    row[TEMPERATURE] = per_degree_v(model, cell, at, fast_v)
    unseen_soc = lags.diffusion[0] * lags.unknown[LAG_NEAR] + lags.diffusion[1] * lags.unknown[LAG_DEEP]
    row[HISTORY] = at.per_history_v + row[SOC] * unseen_soc
    row[BIAS], row[OFFSET] = 1.0, -at.per_rate_v
    return fast_v


@kernel
def fill_rest_errors(model: Constants, cell: Cell, at: Response) -> None:
    """error² = table(branch)² + OCV′²·(miss² + age² + distance from the trained SOCs²)"""
    tuning, lags, reference, hysteresis = model.tuning, cell.lags, cell.reference, hysteresis_of(cell.lags)
    discharged_v, charged_v = trained_error(model, cell, DISCHARGED_ERROR), trained_error(model, cell, CHARGED_ERROR)
    known_v = between(discharged_v, charged_v, 0.5 * (1.0 + hysteresis))
    shift_soc2 = model.errors.ocv_soc**2 + (tuning.aged_ocv_soc * age_of(cell, reference)) ** 2
    shift_soc2 += beyond(reference.soc, model.soc_range) ** 2
    cell.reading.row[OCV_ERROR] = math.sqrt(known_v**2 + shift_soc2 * at.ocv_slope_v**2)
    # Hysteresis is in doubt while its past is unknown, and more so where charge and discharge alternate.
    unknown = 0.5 * (lags.hysteresis_high - lags.hysteresis_low)
    mixed = min((cell.filter.direction - hysteresis) ** 2, 1.0)
    cell.reading.row[HYSTERESIS_ERROR] = at.hysteresis_v * (unknown + tuning.hysteresis_share * (0.7 + mixed))


@kernel
def fill_load_errors(model: Constants, cell: Cell, at: Response, fast_v: float, slow_v: float) -> float:
    """Returns the part of the error that is owed to a load beyond the trained ones."""
    tuning, errors, reading, lags, reference = model.tuning, model.errors, cell.reading, cell.lags, cell.reference
    factor = tuning.miss_factor * trained_error(model, cell, ERROR_FACTOR)
    excess = beyond(lags.rate[LAG_R2], model.slow_rate_range)
    share2 = (factor * errors.fast_share) ** 2 + (tuning.open_factor * errors.step_share) ** 2
    share2 += (tuning.untrained_share * excess) ** 2
    share2 += tuning.no_probe_share**2 if cell.doubts.blind_periods > 0 else 0.0
    reading.fast_share = min(math.sqrt(share2), MOST_FAST_SHARE)
    reading.row[FAST_ERROR] = reading.fast_share * fast_v

    # The slow overpotential is doubted the more at an untrained temperature, and if the fast one is not the model's.
    untrained_c = beyond(cell.temperature_c + reference.warmer_c, model.temperature_range_c)
    changed = tuning.changed_share * reference.fast / (1.0 + 0.5 * reference.fast)
    slow_share2 = (factor * errors.slow_share) ** 2 + (tuning.untrained_share_per_c * untrained_c) ** 2 + changed**2
    reading.row[SLOW_ERROR] = math.sqrt(slow_share2) * slow_v

    # error = R·(open share·(load − best known load) + untrained share·(load − nearest trained load))
    known_rate = between(errors.known_rate[0], errors.known_rate[1], 0.5 * (1.0 + hysteresis_of(lags)))
    open_rate = tuning.open_factor * errors.steady_share * (recall(lags, LAG_R2, 0.0, reference.history) - known_rate)
    mean_excess = 0.5 * (excess + beyond(lags.rate[LAG_DEEP], model.deep_rate_range))
    untrained_v = at.per_rate_v * tuning.untrained_share * mean_excess
    reading.row[STEADY_ERROR] = at.per_rate_v * open_rate + untrained_v
    return untrained_v


@kernel
def compare_operators(model: Constants, cell: Cell) -> None:
    """Follow what the local operators make of the voltage, less what the circuit does for the same nominal cell.

    That shows how far two fits to the same logs can differ, and the reading counts for that much less.
    """
    kalman, reading, reference, row = cell.filter, cell.reading, cell.reference, cell.reading.row
    circuit_v = reading.residual_v + row[FAST] * reference.fast + row[SLOW] * reference.slow
    circuit_v += row[OFFSET] * reference.offset_rate
    if cell.doubts.blind_periods == 0:
        circuit_v += row[TEMPERATURE] * reference.warmer_c
    bound_v = 2 * reading.error_v
    difference_v = clamp(cell.modal.miss_v - circuit_v, -bound_v, bound_v) * cell.buffer.filled / WINDOW
    kalman.difference_v = between(kalman.difference_v, difference_v, DIFFERENCE_GAIN)
    reading.passing_v2 += (model.tuning.modal_doubt * kalman.difference_v) ** 2


@kernel
def prepare_reading(model: Constants, cell: Cell) -> None:
    """Fill `reading` for the period that has just ended."""
    tuning, kalman, reading, reference, row = model.tuning, cell.filter, cell.reading, cell.reference, cell.reading.row
    weight = max(cell.residuals.weight, 1e-6)
    at = answer_period(model, cell, cell.lags, reference.soc)
    reading.residual_v, reading.surface_soc = cell.residuals.residual_v / weight, reference.soc + at.lead_soc
    find_slope(model, cell, at)
    slow_v = at.slow_v + row[SOC] * at.lead_soc
    fast_v = fill_health(model, cell, at, slow_v)
    fill_rest_errors(model, cell, at)
    untrained_v = fill_load_errors(model, cell, at, fast_v, slow_v)

    # The passing error is in proportion to the slow ones, and grows while the circuit is seen to miss.
    load_v2 = row[FAST_ERROR] ** 2 + row[SLOW_ERROR] ** 2 + row[STEADY_ERROR] ** 2
    # Without the factor, a lone second's scatter would be a rounding error, which its root makes large.
    scatter_v2 = max(cell.residuals.residual_v2 / weight - 0.9999 * reading.residual_v**2, 0.0)
    reading.passing_v2 += tuning.passing_v**2 + (1.5 * row[OCV_ERROR]) ** 2
    reading.passing_v2 += load_v2 + scatter_v2 + 4 * kalman.roughness_v2

    variance = 2 * (row[OCV_ERROR] ** 2 + 2 * load_v2) + row[HYSTERESIS_ERROR] ** 2 + tuning.voltage_bias_v**2
    variance += row[HISTORY] ** 2 * variance_of(kalman, HISTORY)
    variance += row[TEMPERATURE] ** 2 * variance_of(kalman, TEMPERATURE)
    reading.error_v = math.sqrt(variance + 0.2 * kalman.roughness_v2)

    # The modal coordinate knows nothing of what the filter has learned, and may be far off under a strange load.
    strange_v = abs(row[FAST] * reference.fast) + abs(row[SLOW] * reference.slow)
    strange_v += abs(row[OFFSET] * reference.offset_rate) + row[SOC] * abs(reference.bend)
    strange_v += abs(untrained_v) + 0.7 * abs(at.hysteresis_v) + 2 * math.sqrt(scatter_v2)
    reading.modal_error_v = max(strange_v, MODAL_MEMORY * reading.modal_error_v) + 1e-9
    if not is_plain(model) and cell.residuals.weight > 0:
        compare_operators(model, cell)
