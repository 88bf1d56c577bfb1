"""One period's voltage as a reading: how it depends on each state, and how large each error is here and now.

    residual = Σ row[state]·(state − reference) + passing error

The slow errors are sized by what training missed and what it could not identify. They grow under loads and at
temperatures beyond the trained ones, and with age.
"""

from __future__ import annotations

import math

from bmsstream.jit import Struct, kernel
from bmsstream.model.circuit import (
    CHARGED_ERROR,
    DISCHARGED_ERROR,
    ERROR_FACTOR,
    LAG_DEEP,
    LAG_NEAR,
    LAG_R2,
    Response,
    clamp,
    copy_lags,
    locate,
    look_up,
    recall,
    set_temperature,
)
from bmsstream.model.parts import PERIOD_S, WINDOW
from bmsstream.runtime.beliefs import above_noise, age_of, answer, bend_shape, beyond
from bmsstream.runtime.kalman import variance_of
from bmsstream.runtime.layout import (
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
)

MIN_SLOPE_V, PLATEAU_SLOPE_V = 0.04, 0.2
SURE_SOC, FAR_SOC = 0.02, 0.15
REACH_RANGE_SOC = (0.005, 0.12)
CHORD_SHARE, STEEP_SLOPE_V = 0.29, 2.4
CURVE_SIGMAS = 3.45
"""A reading is doubted by this many times the distance between the circuit and the chord that stands for it."""
UNSEEN_SIGMAS = 10.0
"""And by this many times the distance of the circuit's voltage from all that training saw."""
COLD_SIGMAS = 2.0
MOST_FAST_SHARE = 0.375
LIGHT_RATE = 0.05
"""A load well under this may be the sensor's noise, and says nothing of resistance."""
CORRECTION_GAIN, MODAL_MEMORY = 0.08, 0.97
"""For each period: how fast the operators' correction follows, and how much of a strange load their window keeps."""


@kernel
def mean_residual_v(reading: Struct) -> float:
    return reading.sums.residual_v / max(reading.sums.weight, 1e-6)


@kernel
def answer_reading(model: Struct, cell: Struct, soc: float) -> Response:
    reading = cell.reading
    return answer(model, cell, reading.lags, reading.reference, soc, reading.sums.observables[1] / PERIOD_S)


@kernel
def place(circuit: Struct, lags: Struct, soc: float) -> float:
    """Set `lags.row` for this SOC. Returns the share of the way down to the next."""
    lags.row, down = locate(circuit.table_soc, soc, lags.row)
    return clamp(down, 0.0, 1.0)


@kernel
def table_at(circuit: Struct, lags: Struct, layer: int, down: float) -> float:
    """One layer at `lags.row` and `down`, within the trained temperatures."""
    return look_up(circuit, layer, lags.row, down, lags.column, clamp(lags.across, 0.0, 1.0))


@kernel
def find_slope(model: Struct, cell: Struct, at: Response) -> None:
    """∂v/∂z and ∂v/∂bend, from a chord across the belief's own spread."""
    reading, soc = cell.reading, cell.reading.reference.soc
    # On a steep curve, a belief that is in two minds would widen the chord, and lose the readings that could decide it.
    share = CHORD_SHARE + (STEEP_SLOPE_V / (reading.row[SOC] + 0.01)) ** 2
    spread2 = min(reading.reference.variance, share * variance_of(cell.filter, SOC))
    reach = clamp(math.sqrt(spread2), REACH_RANGE_SOC[0], REACH_RANGE_SOC[1])
    below = clamp(soc - model.soc_range[0] + 0.05, REACH_RANGE_SOC[0], reach)
    above = clamp(model.soc_range[1] + 0.015 - soc, REACH_RANGE_SOC[0], reach)
    lower_v = max((at.voltage_v - answer_reading(model, cell, soc - below).voltage_v) / below, MIN_SLOPE_V)
    upper_v = max((answer_reading(model, cell, soc + above).voltage_v - at.voltage_v) / above, MIN_SLOPE_V)
    # It is SOC that is sought from the voltage, so it is the inverse slopes that are averaged.
    reading.row[SOC] = 2.0 * lower_v * upper_v / (lower_v + upper_v)
    # If the SOC is in doubt and a plateau lies between it and the modal SOC, the local slope would claim too much.
    apart_soc, variance = reading.modal_soc - soc, reading.reference.variance
    secant_v = max(reading.modal_miss_v * apart_soc / (apart_soc * apart_soc + 1e-6), MIN_SLOPE_V)
    if secant_v < reading.row[SOC] and not model.plain:
        share = variance / (variance + SURE_SOC**2) * apart_soc**2 / (apart_soc**2 + FAR_SOC**2)
        reading.row[SOC] += share / (1.0 + (secant_v / PLATEAU_SLOPE_V) ** 4) * (secant_v - reading.row[SOC])
    stretch = 1.0 + reading.reference.bend * (bend_shape(soc + above) - bend_shape(soc - below)) / (above + below)
    reading.row[BEND] = reading.row[SOC] * bend_shape(soc) / max(stretch, 0.3)
    reading.passing_v2 = (CURVE_SIGMAS * reach * (upper_v - lower_v)) ** 2


@kernel
def per_degree_v(model: Struct, cell: Struct, at: Response, fast_v: float) -> float:
    """∂v/∂T, from a chord towards the cold across the temperature's own spread.

    Resistance grows ever faster in the cold. The slope at a guessed room temperature would hide what a frost can do.
    """
    reading, lags, reference = cell.reading, cell.work.lags, cell.reading.reference
    span_c = COLD_SIGMAS * math.sqrt(variance_of(cell.filter, TEMPERATURE)) + 1.0
    copy_lags(reading.lags, lags)
    set_temperature(model.circuit, lags, cell.temperature_c + reference.warmer_c - span_c)
    cold = answer(model, cell, lags, reference, reference.soc, reading.sums.observables[1] / PERIOD_S)
    slow_v = (at.voltage_v - at.fast_v) - (cold.voltage_v - cold.fast_v)
    return (slow_v + fast_v * (1.0 - cold.per_step_v / at.per_step_v)) / span_c


@kernel
def fill_cell(model: Struct, cell: Struct, at: Response, slow_v: float) -> float:
    """The row for the cell's health and its conditions. Returns the part of the fast overpotential that is no noise."""
    reading = cell.reading
    row, lags, reference = reading.row, reading.lags, reading.reference
    measured_v = reading.sums.fast_v / max(reading.sums.weight, 1e-6)
    loaded = above_noise((abs(measured_v) + abs(slow_v)) / at.per_rate_v, LIGHT_RATE)
    fast_v = loaded * measured_v + (1.0 - loaded) * at.per_step_v * lags.rate[LAG_DEEP]
    reading.passing_v2 += (measured_v - fast_v) ** 2
    row[FAST] = loaded * measured_v / (1.0 + reference.fast)
    row[SLOW] = loaded * at.per_log_slow_v / (1.0 + reference.slow)
    row[TEMPERATURE] = per_degree_v(model, cell, at, fast_v)
    unseen_soc = lags.diffusion[0] * lags.unknown[LAG_NEAR] + lags.diffusion[1] * lags.unknown[LAG_DEEP]
    row[HISTORY], row[BIAS], row[OFFSET] = at.per_history_v + row[SOC] * unseen_soc, 1.0, -at.per_rate_v
    return fast_v


@kernel
def fill_rest_errors(model: Struct, cell: Struct, at: Response, down: float) -> None:
    tuning, circuit, reading = model.tuning, model.circuit, cell.reading
    lags, reference = reading.lags, reading.reference
    hysteresis = 0.5 * (lags.hysteresis_low + lags.hysteresis_high)
    # error² = table(branch)² + OCV′²·(miss² + age² + distance from the trained SOCs²)
    known_v = table_at(circuit, lags, DISCHARGED_ERROR, down)
    known_v += 0.5 * (1.0 + hysteresis) * (table_at(circuit, lags, CHARGED_ERROR, down) - known_v)
    shift_soc2 = model.errors.ocv_soc**2 + (tuning.aged_ocv_soc * age_of(cell, reference)) ** 2
    shift_soc2 += beyond(reference.soc, model.soc_range) ** 2
    reading.row[OCV_ERROR] = math.sqrt(known_v**2 + shift_soc2 * at.ocv_slope_v**2)
    # Hysteresis is in doubt while its past is unknown, and more so where charge and discharge alternate.
    unknown, mixed = 0.5 * (lags.hysteresis_high - lags.hysteresis_low), (cell.filter.direction - hysteresis) ** 2
    reading.row[HYSTERESIS_ERROR] = at.hysteresis_v * (unknown + tuning.hysteresis_share * (0.7 + min(mixed, 1.0)))


@kernel
def fill_load_errors(model: Struct, cell: Struct, at: Response, down: float, fast_v: float, slow_v: float) -> float:
    """Returns the part of the error that is owed to a load beyond the trained ones."""
    tuning, errors, reading = model.tuning, model.errors, cell.reading
    row, lags, reference = reading.row, reading.lags, reading.reference
    factor = tuning.miss_factor * table_at(model.circuit, lags, ERROR_FACTOR, down)
    excess = beyond(lags.rate[LAG_R2], model.sustained_range[0])
    share2 = (factor * errors.fast_share) ** 2 + (tuning.open_factor * errors.step_share) ** 2
    share2 += (tuning.untrained_share * excess) ** 2 + (tuning.no_probe_share**2 if cell.doubts.blind_periods else 0.0)
    # What a model lacks beyond the bound is the whole cell's resistance, which is a state of its own.
    reading.fast_share = min(math.sqrt(share2), MOST_FAST_SHARE)
    row[FAST_ERROR] = reading.fast_share * fast_v

    # The slow overpotential is doubted the more at an untrained temperature, and if the fast one is not the model's.
    untrained = tuning.untrained_share_per_c * beyond(
        cell.temperature_c + reference.warmer_c, model.temperature_range_c
    )
    changed = tuning.changed_share * reference.fast / (1.0 + 0.5 * reference.fast)
    row[SLOW_ERROR] = math.sqrt((factor * errors.slow_share) ** 2 + untrained * untrained + changed * changed) * slow_v

    # error = R·(open share·(load − best known load) + untrained share·(load − nearest trained load))
    charged = 0.5 + 0.25 * (lags.hysteresis_low + lags.hysteresis_high)
    known_rate = errors.known_rate[0] + charged * (errors.known_rate[1] - errors.known_rate[0])
    open_rate = tuning.open_factor * errors.steady_share * (recall(lags, LAG_R2, 0.0, reference.history) - known_rate)
    excess += beyond(lags.rate[LAG_DEEP], model.sustained_range[1])
    untrained_v = at.per_rate_v * tuning.untrained_share * 0.5 * excess
    row[STEADY_ERROR] = at.per_rate_v * open_rate + untrained_v
    return untrained_v


@kernel
def compare_operators(model: Struct, cell: Struct) -> None:
    """Follow what the local operators make of the voltage, less what the circuit does for the same nominal cell.

    The fusion takes a share of that as a correction. It also shows how far two fits to the same logs can differ.
    """
    kalman, reading = cell.filter, cell.reading
    row, reference = reading.row, reading.reference
    circuit_v = mean_residual_v(reading) + row[FAST] * reference.fast + row[SLOW] * reference.slow
    circuit_v += row[OFFSET] * reference.offset_rate
    if not cell.doubts.blind_periods:
        circuit_v += row[TEMPERATURE] * reference.warmer_c
    bound_v = 2 * reading.error_v
    difference_v = clamp(reading.modal_miss_v - circuit_v, -bound_v, bound_v) * cell.filled / WINDOW
    kalman.correction_v += CORRECTION_GAIN * (difference_v - kalman.correction_v)
    reading.passing_v2 += (model.tuning.modal_doubt * kalman.correction_v) ** 2


@kernel
def prepare_reading(model: Struct, cell: Struct) -> None:
    tuning, kalman, reading = model.tuning, cell.filter, cell.reading
    row, reference = reading.row, reading.reference
    at = answer_reading(model, cell, reference.soc)
    find_slope(model, cell, at)
    down, slow_v = place(model.circuit, reading.lags, reference.soc), at.slow_v + row[SOC] * at.lead_soc
    reading.surface_soc, fast_v = reference.soc + at.lead_soc, fill_cell(model, cell, at, slow_v)
    fill_rest_errors(model, cell, at, down)
    untrained_v = fill_load_errors(model, cell, at, down, fast_v, slow_v)

    # The passing error is in proportion to the slow ones, and grows while the circuit is seen to miss.
    load_v2 = row[FAST_ERROR] ** 2 + row[SLOW_ERROR] ** 2 + row[STEADY_ERROR] ** 2
    scatter_v2 = max(reading.sums.residual_v2 / max(reading.sums.weight, 1e-6) - mean_residual_v(reading) ** 2, 0.0)
    reading.passing_v2 += tuning.passing_v**2 + (1.5 * row[OCV_ERROR]) ** 2
    reading.passing_v2 += (UNSEEN_SIGMAS * beyond(at.voltage_v, model.voltage_range_v)) ** 2
    reading.passing_v2 += load_v2 + scatter_v2 + 4 * kalman.roughness_v2

    variance = 2 * (row[OCV_ERROR] ** 2 + 2 * load_v2) + row[HYSTERESIS_ERROR] ** 2 + tuning.voltage_bias_v**2
    variance += row[HISTORY] ** 2 * variance_of(kalman, HISTORY) + row[TEMPERATURE] ** 2 * variance_of(
        kalman, TEMPERATURE
    )
    reading.error_v = math.sqrt(variance + 0.2 * kalman.roughness_v2)

    # The modal coordinate knows nothing of what the filter has learned, and may be far off under a strange load.
    strange_v = (
        abs(row[FAST] * reference.fast) + abs(row[SLOW] * reference.slow) + abs(row[OFFSET] * reference.offset_rate)
    )
    strange_v += abs(untrained_v) + 0.7 * abs(at.hysteresis_v) + row[SOC] * abs(reference.bend)
    strange_v += 2 * math.sqrt(scatter_v2)
    reading.modal_error_v = max(strange_v, MODAL_MEMORY * reading.modal_error_v) + 1e-9
    if not model.plain and reading.sums.weight >= 0.5:
        compare_operators(model, cell)
