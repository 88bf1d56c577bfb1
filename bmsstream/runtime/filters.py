"""The filter behind `soc` and `soc_ekf`. Only the first takes the local operators' correction.

It counts charge, with the capacity and the sensor's offset as states. The model's errors are slow, so they are states
too: a reading that stays a little off moves its own error, and leaves a good count alone. This module
starts the filter, carries it through time and draws its conclusion; `updates` has what it reads.
"""

from __future__ import annotations

from bmsstream.jit import Struct, kernel
from bmsstream.model.circuit import clamp
from bmsstream.model.parts import PERIOD_S
from bmsstream.runtime.beliefs import NOISE_RATE, SECOND_H, above_noise, beyond, counted_in
from bmsstream.runtime.hypotheses import FAULTY_OFFSET_RATE, NEW_BEND_SOC, START_SIGMA_SOC, weigh
from bmsstream.runtime.kalman import add_noise, renew
from bmsstream.runtime.layout import (
    BEND,
    BIAS,
    EKF,
    FADE,
    FAST,
    FAST_ERROR,
    FUSED,
    HISTORY,
    HYSTERESIS_ERROR,
    OCV_ERROR,
    OFFSET,
    SLOW,
    SLOW_ERROR,
    SOC,
    START,
    STATES,
    STEADY_ERROR,
    TEMPERATURE,
)

PERIOD_H = PERIOD_S * SECOND_H
CERTAIN = 1e-14
"""The variance of what is known exactly."""
RESISTANCE_RANGE = (-0.8, 6.0)
FADE_RANGE = (-0.4, 4.0)
BEND_RANGE = (-0.1, 0.6)
OFFSET_LIMIT_RATE = 0.25
CELL_RANGE_C = (-35.0, 60.0)
"""No temperature outside this is inferred. Steps that call for one are of another cell."""
BLIND_PERIODS = 8
"""A probe that has been silent for longer is taken to be absent."""
UNTRAINED_C_PER_C = 0.25
"""How wrong the temperature in effect may be, for each degree beyond the trained ones."""
PLAY_SOC = 0.01
OCV_SPAN_S = 120_000.0
LASTING, BLIND_LASTING = 3.0, 20.0
"""The errors that belong to the whole cell last this many times as long as those of one place. With no probe, the
temperature's is that of the surroundings, which lasts longer still."""
BEND_LASTING = 30.0
"""The bend lasts this many times as long, and is never renewed. Away from the knee nothing tells it from another
capacity and SOC, so if it could last, the three would drift off together."""
FOR_EVER = 99.0
"""An error that ages by this keeps a hundredth of itself."""
COMMON_RESISTANCE = 0.4
"""The share of a difference in the slow resistance that the fast one has too."""
RESISTANCE_PER_ROOT_CYCLE, OFFSET_PER_ROOT_HOUR = 0.005, 3e-5
TURNS = 10


@kernel
def temperature_variance(model: Struct, cell: Struct) -> float:
    """How far the temperature in effect may be from the probe's. A probe that is seen to be off is trusted the less."""
    tuning = model.tuning
    if cell.doubts.blind_periods > BLIND_PERIODS:
        return tuning.no_probe_c**2 + 0.25 * cell.belief.warmer_c**2
    untrained_c = UNTRAINED_C_PER_C * beyond(cell.temperature_c, model.temperature_range_c)
    return tuning.probe_c**2 + untrained_c**2 + 0.5 * cell.belief.warmer_c**2


@kernel
def start_filter(model: Struct, cell: Struct, soc: float) -> None:
    tuning, kalman = model.tuning, cell.filter
    upper, diagonal = kalman.upper, kalman.diagonal
    for i in range(STATES):
        kalman.mean[FUSED, i] = kalman.mean[EKF, i] = soc if i in (SOC, START) else 0.0
        diagonal[i] = 1.0
        for j in range(STATES):
            upper[i, j] = 0.0
    diagonal[SOC], diagonal[START], upper[SOC, START] = CERTAIN, START_SIGMA_SOC**2, 1.0
    diagonal[TEMPERATURE], diagonal[BIAS] = temperature_variance(model, cell), tuning.voltage_bias_v**2
    # A cell that has lost capacity has more resistance and a bent curve, as a rule.
    diagonal[FAST], diagonal[SLOW] = tuning.resistance_share**2 + model.errors.step_share**2, tuning.resistance_share**2
    upper[FAST, SLOW] = COMMON_RESISTANCE
    upper[FAST, FADE] = upper[SLOW, FADE] = tuning.resistance_per_fade
    diagonal[BEND], upper[BEND, FADE] = tuning.bend_soc**2, tuning.bend_per_fade
    diagonal[FADE], diagonal[OFFSET] = tuning.fade**2, FAULTY_OFFSET_RATE**2
    if cell.options.calibrated:
        diagonal[FADE] = diagonal[OFFSET] = CERTAIN
        diagonal[BEND] = (NEW_BEND_SOC + 0.5 * abs(cell.options.count_scale - 1.0)) ** 2
    else:
        for estimate in (FUSED, EKF):
            for state in range(FAST, OFFSET):
                kalman.mean[estimate, state] = tuning.usual_fade * (upper[state, FADE] if state < FADE else 1.0)
    kalman.place_soc = soc


@kernel
def count(model: Struct, cell: Struct) -> None:
    """z ← z + (i·(1 + fade) − offset)·Δt, with the variance that counting adds."""
    kalman, sums, belief = cell.filter, cell.reading.sums, cell.belief
    gained_soc, hours = sums.rate_s * SECOND_H * cell.options.count_scale, sums.seconds * SECOND_H
    mean_rate = gained_soc / (hours + 1e-12)  # a state that was taken over has an empty period
    per_fade = gained_soc * above_noise(mean_rate - belief.offset_rate, NOISE_RATE)
    for estimate in (FUSED, EKF):
        mean = kalman.mean[estimate]
        mean[SOC] += gained_soc * (1.0 + belief.fade) - hours * mean[OFFSET] + per_fade * (mean[FADE] - belief.fade)
    upper = kalman.upper
    upper[SOC, FADE] += per_fade
    upper[SOC, OFFSET] += per_fade * upper[FADE, OFFSET] - hours
    upper[SOC, START] += per_fade * upper[FADE, START] - hours * upper[OFFSET, START]
    if not cell.options.calibrated:
        kalman.diagonal[SOC] += model.tuning.count_per_root_cycle**2 * sums.throughput_soc
    kalman.diagonal[SOC] += sums.doubt_soc2


@kernel
def age_errors(model: Struct, cell: Struct, sums: Struct) -> None:
    """Let the model's errors change. They belong to places on the SOC axis, so it is net travel that renews them.

    Balanced pulses meet the same error over and over, and must not pass for new evidence.
    """
    tuning, kalman, work, reading = model.tuning, cell.filter, cell.work, cell.reading
    place_soc = clamp(kalman.place_soc, reading.reference.soc - PLAY_SOC, reading.reference.soc + PLAY_SOC)
    travel_soc, kalman.place_soc = abs(place_soc - kalman.place_soc), place_soc
    # direction ← direction + (net − direction·throughput) / (a quarter of the hysteresis' span + throughput)
    moved_soc, net_soc = sums.throughput_soc, counted_in(cell, reading.reference, sums)
    memory_soc = 0.5 * SECOND_H / model.circuit.hysteresis_per_rate_s + moved_soc
    kalman.direction = clamp(kalman.direction + (net_soc - kalman.direction * moved_soc) / memory_soc, -1.0, 1.0)

    at_rest = sums.seconds / OCV_SPAN_S + travel_soc / tuning.ocv_span_soc
    under_load = sums.seconds / tuning.load_span_s + travel_soc / tuning.load_span_soc
    renew(kalman, work, OCV_ERROR, at_rest, 1.0)
    renew(kalman, work, FAST_ERROR, under_load, 1.0)
    renew(kalman, work, SLOW_ERROR, under_load, 1.0)
    renew(kalman, work, STEADY_ERROR, under_load / LASTING, 1.0)
    over_branch = sums.seconds / OCV_SPAN_S / LASTING + travel_soc / tuning.hysteresis_span_soc
    renew(kalman, work, HYSTERESIS_ERROR, over_branch, 1.0)
    renew(kalman, work, BEND, under_load / BEND_LASTING, CERTAIN)
    lasting = BLIND_LASTING if cell.doubts.blind_periods else LASTING
    renew(kalman, work, TEMPERATURE, under_load / lasting, temperature_variance(model, cell))


@kernel
def age_cell(model: Struct, cell: Struct) -> None:
    """The last states cost the most to add noise to and change the least, so they take turns, in every other period."""
    tuning, kalman = model.tuning, cell.filter
    kalman.turn = (kalman.turn + 1) % TURNS
    state, cycles = FAST + kalman.turn // 2, TURNS * cell.reading.sums.throughput_soc
    variance = RESISTANCE_PER_ROOT_CYCLE**2 * cycles
    if state == FADE:
        variance = (tuning.fade_per_root_cycle * (1.0 + cell.belief.fade)) ** 2 * cycles
    elif state == OFFSET:
        variance = OFFSET_PER_ROOT_HOUR**2 * TURNS * cell.reading.sums.seconds * SECOND_H
    if kalman.turn % 2 == 0 and state != BEND and (state < FADE or not cell.options.calibrated):
        add_noise(kalman, cell.work, state, variance)


@kernel
def lose_history(cell: Struct) -> None:
    """After a load that was not seen, or a fresh anchor, the model's errors owe nothing to those before."""
    for state in range(OCV_ERROR, TEMPERATURE):
        renew(cell.filter, cell.work, state, FOR_EVER, 1.0)
    renew(cell.filter, cell.work, HISTORY, FOR_EVER, 1.0)
    cell.filter.surprise = cell.filter.correction_v = cell.belief.history = 0.0


@kernel
def soc_at_reading(cell: Struct) -> float:
    return cell.belief.soc - counted_in(cell, cell.belief, cell.sums)


@kernel
def conclude(model: Struct, cell: Struct, estimate: int, belief: Struct) -> None:
    """Weigh the hypotheses, keep to what a cell can be, and count on from the reading to now."""
    mean = cell.filter.mean[estimate]
    mean[SOC] = clamp(mean[SOC], -1.0, 2.0)
    mean[FAST] = clamp(mean[FAST], RESISTANCE_RANGE[0], RESISTANCE_RANGE[1])
    mean[SLOW] = clamp(mean[SLOW], RESISTANCE_RANGE[0], RESISTANCE_RANGE[1])
    mean[FADE] = clamp(mean[FADE], FADE_RANGE[0], FADE_RANGE[1])
    mean[OFFSET] = clamp(mean[OFFSET], -OFFSET_LIMIT_RATE, OFFSET_LIMIT_RATE)
    colder_c, warmer_c = min(CELL_RANGE_C[0] - cell.temperature_c, -5.0), max(CELL_RANGE_C[1] - cell.temperature_c, 5.0)
    mean[TEMPERATURE] = clamp(mean[TEMPERATURE], colder_c, warmer_c)
    weigh(model, cell, estimate, belief)
    belief.fast = clamp(belief.fast, RESISTANCE_RANGE[0], RESISTANCE_RANGE[1])
    belief.slow = clamp(belief.slow, RESISTANCE_RANGE[0], RESISTANCE_RANGE[1])
    belief.fade = clamp(belief.fade, FADE_RANGE[0], FADE_RANGE[1])
    belief.bend = clamp(belief.bend, BEND_RANGE[0], BEND_RANGE[1])
    belief.warmer_c = clamp(belief.warmer_c, colder_c, warmer_c)
    belief.history = clamp(belief.history, -3.0, 3.0)
    belief.soc = clamp(belief.soc, -0.5, 1.5) + counted_in(cell, belief, cell.sums)


@kernel
def widen(cell: Struct, variance: float) -> None:
    cell.filter.diagonal[SOC] += variance
    cell.belief.variance += variance
