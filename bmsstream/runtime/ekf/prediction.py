"""Starting the filter, carrying it through time, and drawing its conclusion.

It counts charge, with the capacity and the sensor's offset as states. The model's errors are slow, so they are states
too: a reading that stays a little off moves its own error, and leaves a good count alone.
"""

from __future__ import annotations

from bmsstream.jit import kernel
from bmsstream.jit.memory import clear
from bmsstream.model.tables import clamp
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.conventions import FADE_RANGE, NOISE_RATE, above_noise, beyond
from bmsstream.runtime.ekf.belief import counted
from bmsstream.runtime.ekf.hypotheses import FAULTY_OFFSET_RATE, NEW_BEND_SOC, START_SIGMA_SOC, weigh
from bmsstream.runtime.ekf.ud import add_noise, entry_of, renew
from bmsstream.runtime.state import (
    BEND,
    BIAS,
    FADE,
    FAST,
    FAST_ERROR,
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
    UPPER_ENTRIES,
    Cell,
    Filter,
)
from bmsstream.runtime.ticks import SECOND_H

CERTAIN = 1e-14
"""The variance of what is known exactly."""
RESISTANCE_RANGE = (-0.8, 6.0)
BEND_RANGE = (-0.1, 0.6)
OFFSET_LIMIT_RATE = 0.25
CELL_RANGE_C = (-35.0, 60.0)
"""No temperature outside this is inferred. Steps that call for one are of another cell."""
BLIND_PERIODS = 8
"""A probe that has been silent for longer is taken to be absent."""
UNTRAINED_C_PER_C = 0.25
"""How wrong the temperature in effect may be, for each degree beyond the trained ones."""
PLAY_SOC = 0.01
"""A ripple of less than this is no travel."""
OCV_SPAN_S = 120_000.0
"""The time that makes the error at rest a new one, even without travel."""
LASTING, BLIND_LASTING = 3.0, 20.0
"""The errors that belong to the whole cell last this many times as long as those of one place. With no probe, the
temperature's is that of the surroundings, which lasts longer still."""
BEND_SPAN_S, BEND_SPAN_SOC = 150_000.0, 12.0
"""The bend dies away over this time or this throughput, and is never renewed. Away from the knee nothing tells it from
another capacity and SOC, so if it could last, the three would drift off together."""
FOR_EVER = 99.0
"""An error that ages by this keeps a hundredth of itself."""
COMMON_RESISTANCE = 0.4
"""The share of a difference in the slow resistance that the fast one has too."""
RESISTANCE_PER_ROOT_CYCLE, OFFSET_PER_ROOT_HOUR = 0.005, 3e-5
"""How fast these wander."""
TURNS = OFFSET - FAST + 1
"""The states from FAST to OFFSET age in turns."""


@kernel
def temperature_variance(model: Constants, cell: Cell) -> float:
    """How far the temperature in effect may be from the probe's. A probe that is seen to be off is trusted the less."""
    tuning = model.tuning
    if cell.doubts.blind_periods > BLIND_PERIODS:
        return tuning.no_probe_c**2 + 0.25 * cell.belief.warmer_c**2
    untrained_c = UNTRAINED_C_PER_C * beyond(cell.temperature_c, model.temperature_range_c)
    return tuning.probe_c**2 + untrained_c**2 + 0.5 * cell.belief.warmer_c**2


@kernel
def start_filter(model: Constants, cell: Cell, soc: float) -> None:
    tuning, kalman = model.tuning, cell.filter
    mean, upper, diagonal = kalman.mean, kalman.upper, kalman.diagonal
    for state in range(STATES):
        mean[state], diagonal[state] = 0.0, 1.0
    for entry in range(UPPER_ENTRIES):
        upper[entry] = 0.0
    mean[SOC] = mean[START] = kalman.place_soc = soc
    diagonal[SOC], diagonal[START], upper[entry_of(SOC, START)] = CERTAIN, START_SIGMA_SOC**2, 1.0
    diagonal[TEMPERATURE], diagonal[BIAS] = temperature_variance(model, cell), tuning.voltage_bias_v**2
    # A cell that has lost capacity has more resistance and a bent curve, as a rule.
    diagonal[FAST], diagonal[SLOW] = tuning.resistance_share**2 + model.errors.step_share**2, tuning.resistance_share**2
    upper[entry_of(FAST, SLOW)] = COMMON_RESISTANCE
    upper[entry_of(FAST, FADE)] = upper[entry_of(SLOW, FADE)] = tuning.resistance_per_fade
    upper[entry_of(BEND, FADE)] = tuning.bend_per_fade
    if cell.options.calibrated:
        diagonal[FADE] = diagonal[OFFSET] = CERTAIN
        diagonal[BEND] = (NEW_BEND_SOC + 0.5 * abs(cell.options.count_scale - 1.0)) ** 2
    else:
        diagonal[BEND], diagonal[FADE], diagonal[OFFSET] = tuning.bend_soc**2, tuning.fade**2, FAULTY_OFFSET_RATE**2
        mean[FADE], mean[BEND] = tuning.usual_fade, tuning.usual_fade * tuning.bend_per_fade
        mean[FAST] = mean[SLOW] = tuning.usual_fade * tuning.resistance_per_fade


@kernel
def count_charge(model: Constants, cell: Cell) -> None:
    """z ← z + (i·(1 + fade) − offset)·Δt, with the variance that counting adds. That uses the charge up."""
    kalman, charge, belief = cell.filter, cell.charge, cell.belief
    mean, upper = kalman.mean, kalman.upper
    gained_soc, hours = charge.rate_s * SECOND_H * cell.options.count_scale, charge.seconds * SECOND_H
    per_fade = gained_soc * above_noise(gained_soc / (hours + 1e-12) - belief.offset_rate, NOISE_RATE)
    mean[SOC] += gained_soc * (1.0 + belief.fade) - hours * mean[OFFSET] + per_fade * (mean[FADE] - belief.fade)
    upper[entry_of(SOC, FADE)] += per_fade
    upper[entry_of(SOC, OFFSET)] += per_fade * upper[entry_of(FADE, OFFSET)] - hours
    upper[entry_of(SOC, START)] += per_fade * upper[entry_of(FADE, START)] - hours * upper[entry_of(OFFSET, START)]
    if not cell.options.calibrated:
        kalman.diagonal[SOC] += model.tuning.count_per_root_cycle**2 * charge.throughput_soc
    kalman.diagonal[SOC] += charge.doubt_soc2
    clear(charge)


@kernel
def age_errors(model: Constants, cell: Cell) -> None:
    """Let the model's errors change. They belong to places on the SOC axis, so it is net travel that renews them.

    Balanced pulses meet the same error over and over, and must not pass for new evidence.
    """
    tuning, kalman, charge, reference = model.tuning, cell.filter, cell.charge, cell.reference
    place_soc = clamp(kalman.place_soc, reference.soc - PLAY_SOC, reference.soc + PLAY_SOC)
    travel_soc = abs(place_soc - kalman.place_soc)
    kalman.place_soc = place_soc
    # direction ← direction + (net − direction·throughput) / (a quarter of the hysteresis' span + throughput)
    moved_soc, net_soc = charge.throughput_soc, counted(cell, reference, charge.rate_s, charge.seconds)
    memory_soc = 0.5 * SECOND_H / model.circuit.hysteresis_per_rate_s + moved_soc
    kalman.direction = clamp(kalman.direction + (net_soc - kalman.direction * moved_soc) / memory_soc, -1.0, 1.0)

    idle = charge.seconds / OCV_SPAN_S
    under_load = charge.seconds / tuning.load_span_s + travel_soc / tuning.load_span_soc
    renew(kalman, OCV_ERROR, idle + travel_soc / tuning.ocv_span_soc, 1.0)
    renew(kalman, FAST_ERROR, under_load, 1.0)
    renew(kalman, SLOW_ERROR, under_load, 1.0)
    renew(kalman, STEADY_ERROR, under_load / LASTING, 1.0)
    renew(kalman, HYSTERESIS_ERROR, idle / LASTING + travel_soc / tuning.hysteresis_span_soc, 1.0)
    lasting = BLIND_LASTING if cell.doubts.blind_periods > 0 else LASTING
    renew(kalman, TEMPERATURE, under_load / lasting, temperature_variance(model, cell))


@kernel
def age_cell(model: Constants, cell: Cell) -> None:
    """The last states cost the most to age and change the least, so they take turns."""
    kalman, cycles, seconds = cell.filter, TURNS * cell.charge.throughput_soc, TURNS * cell.charge.seconds
    kalman.turn = (kalman.turn + 1) % TURNS
    state = FAST + kalman.turn
    if state < BEND:
        add_noise(kalman, state, RESISTANCE_PER_ROOT_CYCLE**2 * cycles)
    elif state == BEND:
        renew(kalman, BEND, seconds / BEND_SPAN_S + cycles / BEND_SPAN_SOC, CERTAIN)
    elif state == FADE and not cell.options.calibrated:
        add_noise(kalman, FADE, (model.tuning.fade_per_root_cycle * (1.0 + cell.belief.fade)) ** 2 * cycles)
    elif state == OFFSET and not cell.options.calibrated:
        add_noise(kalman, OFFSET, OFFSET_PER_ROOT_HOUR**2 * seconds * SECOND_H)


@kernel
def lose_history(cell: Cell) -> None:
    """After a load that was not seen, or a fresh anchor, the model's errors owe nothing to those before."""
    for state in range(OCV_ERROR, TEMPERATURE):
        renew(cell.filter, state, FOR_EVER, 1.0)
    renew(cell.filter, HISTORY, FOR_EVER, 1.0)
    cell.filter.surprise = cell.filter.difference_v = cell.belief.history = 0.0


@kernel
def confine(kalman: Filter, state: int, low: float, high: float) -> None:
    """A mean that is within its limits keeps the rounding that it is owed."""
    if not low <= kalman.mean[state] <= high:
        kalman.mean[state] = clamp(kalman.mean[state], low, high)


@kernel
def conclude(model: Constants, cell: Cell) -> None:
    """Weigh the hypotheses into the belief, and keep to what a cell can be."""
    kalman, belief = cell.filter, cell.belief
    colder_c, warmer_c = min(CELL_RANGE_C[0] - cell.temperature_c, -5.0), max(CELL_RANGE_C[1] - cell.temperature_c, 5.0)
    confine(kalman, SOC, -1.0, 2.0)
    confine(kalman, FAST, RESISTANCE_RANGE[0], RESISTANCE_RANGE[1])
    confine(kalman, SLOW, RESISTANCE_RANGE[0], RESISTANCE_RANGE[1])
    confine(kalman, FADE, FADE_RANGE[0], FADE_RANGE[1])
    confine(kalman, OFFSET, -OFFSET_LIMIT_RATE, OFFSET_LIMIT_RATE)
    confine(kalman, TEMPERATURE, colder_c, warmer_c)
    weigh(model, cell)
    belief.soc = clamp(belief.soc, -0.5, 1.5)
    belief.fast = clamp(belief.fast, RESISTANCE_RANGE[0], RESISTANCE_RANGE[1])
    belief.slow = clamp(belief.slow, RESISTANCE_RANGE[0], RESISTANCE_RANGE[1])
    belief.fade = clamp(belief.fade, FADE_RANGE[0], FADE_RANGE[1])
    belief.bend = clamp(belief.bend, BEND_RANGE[0], BEND_RANGE[1])
    belief.warmer_c = clamp(belief.warmer_c, colder_c, warmer_c)
    belief.history = clamp(belief.history, -3.0, 3.0)


@kernel
def widen(cell: Cell, variance: float) -> None:
    """Doubt the count by this much more."""
    cell.filter.diagonal[SOC] += variance
    cell.belief.variance += variance
