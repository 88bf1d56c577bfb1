"""The EKF and the fusion. Both are this filter; only the fusion takes the modal reading.

Each counts charge, with the capacity and the sensor's offset as states. The errors of the readings are slow, so they
are states too: a reading that stays a little off moves its own error and leaves a good count alone.
"""

from __future__ import annotations

import math

from bmsstream.jit import Struct, kernel
from bmsstream.model.circuit import LAG_DEEP, LAG_R2, Response, clamp, respond
from bmsstream.model.parts import PERIOD_S
from bmsstream.runtime.hypotheses import START_SIGMA_SOC, weigh
from bmsstream.runtime.kalman import add_noise, clear_row, observe, renew
from bmsstream.runtime.layout import (
    CIRCUIT_ERROR,
    FADE,
    HISTORY,
    MODAL_ERROR,
    OFFSET,
    POLARISATION,
    RESISTANCE,
    SOC,
    START,
    STATES,
    STEP_ERROR,
)

SECOND_H = 1 / 3600
PERIOD_H = PERIOD_S * SECOND_H
CERTAIN = 1e-14
"""The variance of what is known exactly."""
RESISTANCE_RANGE = (-0.6, 2.0)
FADE_RANGE = (-0.4, 1.5)
OFFSET_LIMIT_RATE = 0.25
MIN_SLOPE_V = 0.05
STRAIGHT_SOC = 0.015
"""Within this of a point, the circuit is taken as straight in SOC."""
FULL_SIGMA_SOC = 0.004
TAPER_H = 0.15
"""The charge still to come in a tapering charge, over its present rate."""
NOISE_RATE = 0.02
"""A current well under this may be the sensor's noise."""
LOST_SIGMAS, RESTED_LOST_SIGMAS = 4.0, 1.2
"""A voltage error that stays beyond this means that the count is wrong."""


@kernel
def start_filter(m: Struct, s: Struct, f: Struct, soc: float) -> None:
    t = m.tuning
    for i in range(STATES):
        f.mean[i], f.diagonal[i] = 0.0, 1.0
        for j in range(STATES):
            f.upper[i, j] = 0.0
    f.mean[SOC] = f.mean[START] = soc
    f.diagonal[SOC], f.diagonal[START], f.upper[SOC, START] = CERTAIN, START_SIGMA_SOC**2, 1.0
    # A cell that has lost active material has both less capacity and more resistance.
    f.diagonal[RESISTANCE], f.upper[RESISTANCE, FADE] = t.resistance**2, t.resistance_per_fade
    f.diagonal[FADE] = CERTAIN if s.options.calibrated else t.fade**2
    f.diagonal[OFFSET] = CERTAIN if s.options.calibrated else t.offset_rate**2
    f.belief.soc, f.belief.variance = soc, START_SIGMA_SOC**2
    f.belief.resistance = f.belief.fade = f.belief.offset_rate = f.surprise = f.roughness_v2 = 0.0


@kernel
def counted(s: Struct, belief: Struct, rate_s: float, seconds: float) -> float:
    """The SOC gained over `seconds` in which the rate sums to `rate_s`."""
    return (rate_s * s.options.count_scale * (1.0 + belief.fade) - belief.offset_rate * seconds) * SECOND_H


@kernel
def sensor_offset_rate(s: Struct, belief: Struct) -> float:
    return belief.offset_rate / (s.options.count_scale * (1.0 + belief.fade))


@kernel
def above_noise(rate: float, noise_rate: float) -> float:
    """From 0 for a rate that may be noise to 1 for one that is not.

    The cell does not answer a sensor's noise. Over a long rest, that would pass for a cell of no resistance and
    endless capacity.
    """
    square = rate * rate
    return (square / (square + noise_rate * noise_rate)) ** 2 if square > 1e-8 else 0.0


@kernel
def soc_at_reading(s: Struct, f: Struct) -> float:
    return f.belief.soc - counted(s, f.belief, s.sums.observables[1], s.clock.phase)


@kernel
def plausible(soc: float, modal_soc: float, modal_sigma: float) -> float:
    """`soc`, brought near the modal estimate. Linearising the circuit at a wrong initial SOC would mislead."""
    reach = 0.03 + modal_sigma
    return clamp(soc, modal_soc - reach, modal_soc + reach)


@kernel
def respond_at_reading(m: Struct, s: Struct, belief: Struct, soc: float) -> Response:
    r = s.reading
    rate, offset_rate = r.sums.observables[1] / PERIOD_S, sensor_offset_rate(s, belief)
    return respond(m.circuit, r.lags, soc, rate, 1.0 + belief.resistance, offset_rate)


@kernel
def prepare_reading(m: Struct, s: Struct) -> None:
    """Turn the period's residuals into one voltage reading with its error."""
    r, e, t = s.reading, m.errors, m.tuning
    at = respond_at_reading(m, s, r.reference, r.reference.soc)
    weight = max(r.sums.weight, 1e-6)
    r.voltage_v = at.voltage_v + r.sums.residual_v / weight
    variance = e.rest_v**2 + (e.ocv_soc * at.ocv_slope_v) ** 2 + (e.slow_share * at.slow_v) ** 2
    variance = at.error_factor**2 * (variance + e.fast_share**2 * r.sums.fast_v2 / weight)
    # The measured errors hold for loads like the training logs'. Beyond those, and while the circuit is seen to
    # miss, they are larger.
    recent, lasting, trained = r.lags.rate[LAG_R2], r.lags.rate[LAG_DEEP], m.sustained_range
    recent -= clamp(recent, trained[0, 0], trained[0, 1])
    lasting -= clamp(lasting, trained[1, 0], trained[1, 1])
    untrained_v = at.per_rate_v * max(abs(recent), abs(lasting))
    variance += t.circuit_floor_v**2
    variance += (t.circuit_untrained_share * untrained_v) ** 2 + t.circuit_roughness**2 * s.fused.roughness_v2
    r.sigma_v = math.sqrt(variance)
    r.white_v2 = t.circuit_white**2 * variance
    r.white_v2 += (t.circuit_white_fast_share**2 * r.sums.fast_v2 + t.sensor_noise_v**2) / weight
    r.per_log_scale_v = r.sums.per_log_scale_v / weight
    r.per_log_scale_v *= above_noise(r.per_log_scale_v / at.per_rate_v, NOISE_RATE)
    r.per_rate_v = at.per_rate_v
    r.per_history_v = m.tuning.history_rate * at.per_history_v + at.unknown_hysteresis_v
    r.slope_v = max(at.ocv_slope_v, MIN_SLOPE_V)
    doubt_v2 = (t.modal_untrained_share * untrained_v) ** 2 + t.modal_roughness**2 * s.fused.roughness_v2
    r.modal_sigma = math.sqrt(r.modal_sigma**2 + t.modal_floor_soc**2 + doubt_v2 / max(r.slope_v, 0.3) ** 2)


@kernel
def lost_sigmas(s: Struct, f: Struct) -> float:
    """After a long rest the voltage is the OCV, so a smaller error is enough to anchor the count afresh."""
    rates, offset_rate = s.reading.lags.rate, f.belief.offset_rate
    loaded = above_noise(abs(rates[LAG_R2] - offset_rate) + abs(rates[LAG_DEEP] - offset_rate), 2 * NOISE_RATE)
    return RESTED_LOST_SIGMAS + loaded * (LOST_SIGMAS - RESTED_LOST_SIGMAS)


@kernel
def predict(m: Struct, s: Struct, f: Struct) -> None:
    """Count the period's charge, and let the slow errors age."""
    t, sums, work = m.tuning, s.reading.sums, s.work
    gained_soc = sums.observables[1] * SECOND_H * s.options.count_scale
    per_fade = gained_soc * above_noise(gained_soc / PERIOD_H - f.belief.offset_rate, NOISE_RATE)
    f.mean[SOC] += (
        gained_soc * (1.0 + f.belief.fade) - PERIOD_H * f.mean[OFFSET] + per_fade * (f.mean[FADE] - f.belief.fade)
    )
    f.upper[SOC, FADE] += per_fade
    f.upper[SOC, OFFSET] += per_fade * f.upper[FADE, OFFSET] - PERIOD_H
    f.upper[SOC, START] += per_fade * f.upper[FADE, START] - PERIOD_H * f.upper[OFFSET, START]

    moved, aged = sums.throughput_soc, PERIOD_S / t.error_span_s
    renew(f, work, POLARISATION, 1.0 / (1.0 + PERIOD_S / m.circuit.lag_time_s[LAG_R2]))
    renew(f, work, CIRCUIT_ERROR, 1.0 / (1.0 + aged + moved / t.circuit_span_soc))
    renew(f, work, MODAL_ERROR, 1.0 / (1.0 + aged + moved / t.modal_span_soc))
    renew(f, work, STEP_ERROR, 1.0 / (1.0 + aged + moved / t.circuit_span_soc))
    # The last states cost the most to add noise to and change the least, so they take turns at three periods' worth.
    if s.clock.turn == 0:
        add_noise(f, work, RESISTANCE, 3 * t.resistance_per_root_cycle**2 * moved)
    if not s.options.calibrated:
        if s.clock.turn == 1:
            add_noise(f, work, FADE, 3 * t.fade_per_root_cycle**2 * moved)
        elif s.clock.turn == 2:
            add_noise(f, work, OFFSET, 3 * t.offset_per_root_hour**2 * PERIOD_H)
        f.diagonal[SOC] += t.count_per_root_cycle**2 * moved + t.count_per_root_hour**2 * PERIOD_H + sums.doubt_soc2
        lost = max(abs(f.surprise) - lost_sigmas(s, f), 0.0) * s.reading.sigma_v / s.reading.slope_v
        f.diagonal[SOC] += 0.01 * min(lost, 0.3) ** 2


@kernel
def read_steps(m: Struct, s: Struct, f: Struct) -> None:
    """Read the resistance from how the voltage answered steps in the current, which says nothing of SOC."""
    r, row = s.reading, s.work.row
    if r.sums.step_square_v2 < 1e-9:
        return
    scale = 1.0 + r.reference.resistance
    slow = m.tuning.resistance_slow * m.errors.resistance_share
    clear_row(s.work)
    row[RESISTANCE], row[STEP_ERROR] = 1.0, slow
    variance = (2 * slow) ** 2 + m.tuning.step_noise_v**2 / r.sums.step_square_v2
    observe(f, s.work, r.reference.resistance + scale * r.sums.step_product_v2 / r.sums.step_square_v2, variance)


@kernel
def read_modal(m: Struct, s: Struct, f: Struct) -> None:
    """Take the modal SOC. An offset or a change of resistance misleads it about as much as it would the circuit."""
    t, r, row = m.tuning, s.reading, s.work.row
    if r.sums.weight < 0.5:  # the buffer's newest voltage is only held
        return
    slope_v = r.slope_v + r.sigma_v / 0.05  # where the OCV is flat the modal SOC cannot follow the voltage far
    clear_row(s.work)
    row[SOC], row[MODAL_ERROR] = 1.0, t.modal_slow * r.modal_sigma
    row[RESISTANCE] = t.modal_resistance_coupling * r.per_log_scale_v / ((1.0 + r.reference.resistance) * slope_v)
    row[OFFSET] = -r.per_rate_v / slope_v
    observe(f, s.work, r.modal_soc + row[RESISTANCE] * r.reference.resistance, (t.modal_white * r.modal_sigma) ** 2)


@kernel
def read_voltage(m: Struct, s: Struct, f: Struct, soc: float) -> None:
    """Take the voltage, with the circuit linearised at `soc`, across the belief's own spread."""
    t, r, row, belief = m.tuning, s.reading, s.work.row, f.belief
    if r.sums.weight < 0.5:
        return
    soc = clamp(soc, m.soc_range[0] - 0.05, m.soc_range[1] + 0.01)
    reach = clamp(math.sqrt(belief.variance), 0.003, 0.2)
    low_soc, high_soc = max(soc - reach, m.soc_range[0] - 0.06), min(soc + reach, m.soc_range[1] + 0.015)
    low_v = respond_at_reading(m, s, belief, low_soc).voltage_v
    high_v = respond_at_reading(m, s, belief, high_soc).voltage_v
    slope_v = (high_v - low_v) / (high_soc - low_soc)
    chord_v = low_v + slope_v * (soc - low_soc)
    # The bend fades in. With a step at the threshold, float32 and float64 could take different sides of it.
    bent = min(10 * (reach / STRAIGHT_SOC - 1.0), 1.0)
    bend_v = bent * (respond_at_reading(m, s, belief, soc).voltage_v - chord_v) if bent > 0 else 0.0
    centre_v = chord_v + bend_v

    clear_row(s.work)
    row[SOC] = max(slope_v, 0.2 * MIN_SLOPE_V)
    row[POLARISATION], row[CIRCUIT_ERROR] = t.circuit_polarisation * r.sigma_v, t.circuit_slow * r.sigma_v
    row[HISTORY] = r.per_history_v
    row[RESISTANCE] = r.per_log_scale_v / (1.0 + r.reference.resistance)
    row[OFFSET] = -r.per_rate_v
    miss_v = r.voltage_v - centre_v
    value = miss_v + row[SOC] * soc + row[RESISTANCE] * belief.resistance + row[OFFSET] * belief.offset_rate
    variance = r.white_v2 + (3 * bend_v) ** 2
    expected_v = math.sqrt(4 * r.sigma_v**2 + r.per_history_v**2 + row[SOC] ** 2 * belief.variance + (3 * bend_v) ** 2)
    f.surprise += 0.05 * (
        clamp((miss_v + row[SOC] * (soc - soc_at_reading(s, f))) / expected_v, -10.0, 10.0) - f.surprise
    )
    unexplained_v2 = min(observe(f, s.work, value, variance), 25 * variance)
    f.roughness_v2 += t.roughness_gain * (unexplained_v2 - f.roughness_v2) + 1e-14


@kernel
def lose_history(s: Struct, f: Struct) -> None:
    """After a long gap or a fresh anchor, the errors of the readings owe nothing to those before."""
    for state in (POLARISATION, CIRCUIT_ERROR, MODAL_ERROR, HISTORY):
        renew(f, s.work, state, 0.01)
    f.surprise = 0.0


@kernel
def anchor_full(s: Struct, f: Struct, soc: float) -> None:
    """A charge has tapered off at the top voltage, so the cell is full whatever was counted."""
    lose_history(s, f)
    full_soc = 1.0 - TAPER_H * s.reading.sums.observables[1] / PERIOD_S
    f.diagonal[SOC] += 4 * max((full_soc - soc) ** 2 - 4 * (f.belief.variance + FULL_SIGMA_SOC**2), 0.0)
    clear_row(s.work)
    s.work.row[SOC] = 1.0
    observe(f, s.work, full_soc, FULL_SIGMA_SOC**2)


@kernel
def conclude(m: Struct, s: Struct, f: Struct) -> None:
    """Weigh the hypotheses, and count on from the reading to now."""
    if s.reading.full:
        anchor_full(s, f, soc_at_reading(s, f))
    f.mean[SOC] = clamp(f.mean[SOC], -0.5, 1.5)
    f.mean[RESISTANCE] = clamp(f.mean[RESISTANCE], RESISTANCE_RANGE[0], RESISTANCE_RANGE[1])
    f.mean[FADE] = clamp(f.mean[FADE], FADE_RANGE[0], FADE_RANGE[1])
    f.mean[OFFSET] = clamp(f.mean[OFFSET], -OFFSET_LIMIT_RATE, OFFSET_LIMIT_RATE)
    weigh(m, s, f)
    belief = f.belief
    belief.resistance = clamp(belief.resistance, RESISTANCE_RANGE[0], RESISTANCE_RANGE[1])
    belief.fade = clamp(belief.fade, FADE_RANGE[0], FADE_RANGE[1])
    belief.soc += counted(s, belief, s.sums.observables[1], s.clock.phase)


@kernel
def widen(f: Struct, variance: float) -> None:
    f.diagonal[SOC] += variance
    f.belief.variance += variance
