"""A string's step: the mean cell takes the sample, and then a few cells take their turns."""

from __future__ import annotations

import math
from typing import NamedTuple

from bmsstream.jit import inlined, kernel, quick
from bmsstream.jit.memory import copy_of
from bmsstream.jit.structs import Array, Flags, Tick
from bmsstream.model.circuit import Response, set_temperature
from bmsstream.model.parts import GAP_S
from bmsstream.runtime.constants import Constants, is_plain
from bmsstream.runtime.conventions import ASLEEP, LOST, RESTED
from bmsstream.runtime.ekf.belief import answer, counted, new_ah, soc_per_charge
from bmsstream.runtime.flags import BAD_CURRENT, BAD_VOLTAGE, FROZEN, GAP, REJECTED
from bmsstream.runtime.sampling.step import SHORT_ROOM_S, seconds_until, take_sample
from bmsstream.runtime.state import Cell
from bmsstream.runtime.string.deltas import follow_misfit, predict_delta, read_delta
from bmsstream.runtime.string.sensing import mean_temperature, sense
from bmsstream.runtime.string.state import DELTA_SOC, DELTAS, Delta, String
from bmsstream.runtime.ticks import SECOND_H

LAP_S, LONG_STEP_S = 16.0, 4.5
"""A lap takes the first, unless samples are further apart than the second."""
MOST_TURNS, CELLS_PER_TURN, MOST_BOUNDED_CELLS = 14, 32, 96
"""A call has room for the first. Each pass of sensing the second many cells costs one, up to the third many: a longer
string keeps its turns, and so costs more."""
BRIDGE_TURNS = 6
"""A start or a gap costs as much as so many turns, and a second as much as one. A period's end leaves room for none."""
BATCH_TURNS = 8
"""Turns wait until so many are due, or all that the call may take, since they share the mean cell's answer."""
OWED_SLACK = 0.0123
"""Keeps round numbers of turns off the limit, where rounding would decide."""
MOST_LAPS = 14
"""The count of laps stops here."""
SETTLING_SHARE = 0.5
"""The mean cell's voltage moves by this share of what a lap's readings have in common."""
CENTRING_SHARE = 0.02
"""A lap takes out only this share of the cells' common SOC, so the mean cell can follow and the others do not move."""
MOST_WARMER_C, MOST_BALANCING_RATE = 25.0, 2.0
"""A cell's own temperature or balancing current is passed over beyond these."""


class Inputs(NamedTuple):
    """What a sample holds for each cell, or for each of `groups` even groups of them."""

    voltages_v: Array[float]
    temperatures_c: Array[float]
    groups: int
    balancing_a: Array[float]
    balanced: bool  # else `balancing_a` is not read


@kernel
def pass_time(mean: Cell, string: String) -> None:
    """Follow the mean cell through its last step or sleep."""
    seconds = max(mean.clock.step_s, 0.0)
    string.since_soc += counted(mean, mean.belief, mean.rate * seconds, seconds)
    string.since_h += seconds * SECOND_H


@inlined
def balancing_rate(model: Constants, mean: Cell, inputs: Inputs, k: int) -> float:
    rate = inputs.balancing_a[k] / new_ah(model, mean) if inputs.balanced else 0.0
    return rate if abs(rate) < MOST_BALANCING_RATE else 0.0


@kernel
def end_lap(model: Constants, mean: Cell, string: String, usual: Response) -> None:
    for j in range(DELTAS):
        string.common[j], string.total[j] = string.total[j] / string.cells, 0.0
    string.common[DELTA_SOC] *= CENTRING_SHARE
    follow_misfit(model, mean, string, usual)
    # A step in a voltage that repeats would hide that it is frozen.
    if string.readings > 0 and mean.doubts.repeats == 0:
        string.voltage_v += SETTLING_SHARE * string.miss_v / string.readings
    string.lap_soc, string.lap_h, string.laps = string.since_soc, string.since_h, min(string.laps + 1, MOST_LAPS)
    string.since_soc = string.since_h = string.miss_v = 0.0
    string.readings = string.turn = 0


@quick
def take_turns(
    model: Constants, mean: Cell, string: String, deltas: Array[Delta], inputs: Inputs, usual_rate: float, turns: int
) -> None:
    """No call goes on past the end of a lap."""
    lags, mean_c, set_c = copy_of(mean.lags), mean.temperature_c + mean.belief.warmer_c, 0.0
    set_temperature(model.circuit, lags, mean_c)
    usual = answer(model, mean, lags, mean.belief, mean.belief.soc, mean.rate)
    for k in range(string.turn, string.turn + turns):
        delta, warmer_c = deltas[k], 0.0
        if inputs.groups > 1 and model.uses_temperature:
            warmer_c = inputs.temperatures_c[k * inputs.groups // string.cells] - mean.temperature_c
            warmer_c = warmer_c if abs(warmer_c) < MOST_WARMER_C else 0.0
        if warmer_c != set_c:
            set_temperature(model.circuit, lags, mean_c + warmer_c)
            set_c = warmer_c
        # The differences must average to nothing. Else they and the mean cell's voltage could drift off together.
        for j in range(DELTAS):
            delta.mean[j] -= string.common[j]
        predict_delta(delta, string.lap_soc, string.lap_h)
        read_delta(model, mean, string, delta, lags, usual, balancing_rate(model, mean, inputs, k) - usual_rate)
        for j in range(DELTAS):
            string.total[j] += delta.mean[j]
    string.turn += turns
    if string.turn == string.cells:
        end_lap(model, mean, string, usual)


@kernel
def due_turns(mean: Cell, string: String, room: int) -> int:
    """Add the turns that this step makes due. Returns how many to take now, of which there is `room` for so many.

    The first lap waits for nothing, since its readings tell the most. Where samples are few, the one after a long step
    is read too: a logger that pauses its load to measure would else be read always with it or always without.
    """
    step_s, is_first = mean.clock.step_s, string.laps == 0
    laps_due = 2.0 if step_s > LONG_STEP_S else 1.0 if is_first else step_s / LAP_S
    string.owed = min(string.owed + string.cells * laps_due, string.cells * (1.0 if is_first else 2.0))
    most = min(max(room, 0), string.cells - string.turn)
    turns = min(int(string.owed + OWED_SLACK), most)
    return turns if turns >= min(BATCH_TURNS, most) else 0


@quick
def take_string(
    model: Constants, mean: Cell, string: String, deltas: Array[Delta], tick: Tick, current_a: float, inputs: Inputs
) -> Flags:
    """As `take_sample`, for the mean cell."""
    clock, usual_rate = mean.clock, 0.0
    if inputs.balanced:
        for k in range(string.cells):
            usual_rate += balancing_rate(model, mean, inputs, k)
        usual_rate /= string.cells
    mean_a = current_a + usual_rate * new_ah(model, mean)
    if clock.interruption >= ASLEEP:
        pass_time(mean, string)
    passes, phase, rested = 0, clock.phase, clock.interruption == RESTED
    bridges = not clock.started or clock.interruption == LOST or clock.strays > 0
    if abs(mean_a) < 1e9:
        dt_s = min(seconds_until(mean, tick), GAP_S) if clock.started else GAP_S
        step_v = mean.last.per_step_v * (mean_a / new_ah(model, mean) - mean.rate)
        passes = sense(model, string, deltas, inputs.voltages_v, dt_s, step_v)
    voltage_v = string.voltage_v * model.series if passes > 0 else math.nan
    temperature_c = mean_temperature(inputs.temperatures_c, inputs.groups)
    flags = take_sample(model, mean, tick, mean_a, voltage_v, temperature_c, SHORT_ROOM_S)

    pass_time(mean, string)
    if inputs.balanced:
        soc_per_rate = clock.step_s * SECOND_H * soc_per_charge(mean, mean.belief)
        for k in range(string.cells):
            deltas[k].mean[DELTA_SOC] += (balancing_rate(model, mean, inputs, k) - usual_rate) * soc_per_rate
    if flags & GAP:
        string.laps = 0
    spent = clock.phase - phase + passes * min(string.cells, MOST_BOUNDED_CELLS) // CELLS_PER_TURN
    spent += (2 * BRIDGE_TURNS if is_plain(model) else BRIDGE_TURNS) if bridges else 0
    turns = due_turns(mean, string, 0 if rested or clock.phase < phase else MOST_TURNS - spent)
    if turns > 0 and not flags & (REJECTED | BAD_CURRENT | BAD_VOLTAGE | FROZEN) and clock.strays == 0:
        string.owed -= turns
        take_turns(model, mean, string, deltas, inputs, usual_rate, turns)
    return flags
