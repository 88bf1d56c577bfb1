"""A string's step: the mean cell takes the sample, and then a few cells take their turns."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.jit import Struct, entry, kernel
from bmsstream.model.circuit import clamp, copy_lags, set_temperature
from bmsstream.model.parts import GAP_S, PERIOD_S
from bmsstream.runtime.beliefs import SECOND_H, answer, counted, soc_per_charge
from bmsstream.runtime.doubts import BAD_CURRENT, BAD_VOLTAGE, FROZEN
from bmsstream.runtime.monitor import GAP, REJECTED
from bmsstream.runtime.samples import ASLEEP, BRIDGE_WORK_S, MICROSECOND_S, PLAIN_WORK_S, Result, take_sample
from bmsstream.runtime.string.deltas import (
    delta_variance,
    drifted,
    follow_misfit,
    predict_delta,
    read_delta,
    start_delta,
)
from bmsstream.runtime.string.layout import DELTA_FADE, DELTA_LEAK, DELTA_RESISTANCE, DELTA_SOC, DELTAS
from bmsstream.runtime.string.sensing import mean_temperature, sense
from bmsstream.runtime.string.settings import Settings

LAP_S, LONG_STEP_S = 14.0, 4.5
STRING_WORK_S = 4
"""The mean cell passes on this many seconds fewer in a long step, which leaves room for the cells."""
MOST_TURNS, ROOM_TURNS, TURNS_PER_S = 12, 21, 4
"""A call takes up to the first. It has room for the second, less the third for each second's worth of other work."""
CELLS_PER_TURN, MOST_BOUNDED_CELLS = 32, 96
"""Sensing the first many cells costs a turn. A string beyond the second keeps its turns, and so costs more."""
BATCH_TURNS = 8
"""Turns wait until so many are due, or all that the call may take, since they share the mean cell's answer."""
OWED_SLACK = 0.0123
"""Keeps round numbers of turns off the limit, where rounding would decide."""
MOST_LAPS = 14
SETTLING_SHARE = 0.5
"""The mean cell's voltage moves by this share of what a lap's readings have in common."""
CENTRING_SHARE = 0.02
"""A lap takes out only this share of the cells' common SOC, so the mean cell can follow and the others do not move."""
MOST_WARMER_C, MOST_BALANCING_RATE = 25.0, 2.0
FLOOR_SOC = 0.002
WEAK_FADE, WEAK_RESISTANCE, LEAKING_RATE, NAMING_SIGMAS = 0.05, 0.3, 5e-5, 3.0
"""A cell is named once it is beyond one of the first three by the last."""
WEAK, LEAKING = 1, 2
DOUBTS = REJECTED | BAD_CURRENT | BAD_VOLTAGE | FROZEN


@kernel
def pass_time(mean: Struct, string: Struct, seconds: float) -> None:
    string.since_soc += counted(mean, mean.belief, mean.rate * seconds, seconds)
    string.since_h += seconds * SECOND_H


@kernel
def balancing_rate(model: Struct, balancing_a: Floats, k: int) -> float:
    rate = balancing_a[k] / model.capacity_ah if len(balancing_a) else 0.0
    return rate if abs(rate) < MOST_BALANCING_RATE else 0.0


@kernel
def take_turns(
    model: Struct,
    mean: Struct,
    string: Struct,
    settings: Settings,
    deltas: Struct,
    temperatures_c: Floats,
    balancing_a: Floats,
    usual_rate: float,
    turns: int,
) -> None:
    cells, lags = len(deltas), mean.work.lags
    copy_lags(mean.lags, lags)
    set_temperature(model.circuit, lags, mean.temperature_c + mean.belief.warmer_c)
    usual = answer(model, mean, lags, mean.belief, mean.belief.soc, mean.rate)
    for _ in range(turns):
        k = string.turn
        warmer_c = temperatures_c[k * len(temperatures_c) // cells] - mean.temperature_c
        warmer_c = (
            warmer_c if abs(warmer_c) < MOST_WARMER_C and len(temperatures_c) > 1 and model.uses_temperature else 0.0
        )
        # The differences must average to nothing. Else they and the mean cell's voltage could drift off together.
        for j in range(DELTAS):
            deltas[k].mean[j] -= string.common[j]
        predict_delta(deltas[k], string.lap_soc, string.lap_h)
        more_rate = balancing_rate(model, balancing_a, k) - usual_rate
        read_delta(model, mean, string, settings, deltas[k], usual, warmer_c, more_rate)
        for j in range(DELTAS):
            string.total[j] += deltas[k].mean[j]
        string.turn = (k + 1) % cells
        if string.turn == 0:
            for j in range(DELTAS):
                string.common[j], string.total[j] = string.total[j] / cells, 0.0
            string.common[DELTA_SOC] *= CENTRING_SHARE
            follow_misfit(mean, string, settings, usual)
            # A step in a voltage that repeats would hide that it is frozen.
            if string.readings and not mean.doubts.repeats:
                string.voltage_v += SETTLING_SHARE * string.miss_v / string.readings
            string.lap_soc, string.lap_h, string.laps = (
                string.since_soc,
                string.since_h,
                min(string.laps + 1, MOST_LAPS),
            )
            string.since_soc = string.since_h = string.miss_v = 0.0
            string.readings = 0
            return


@kernel
def take_string(
    model: Struct,
    mean: Struct,
    string: Struct,
    settings: Settings,
    deltas: Struct,
    time_s: float,
    current_a: float,
    voltages_v: Floats,
    temperatures_c: Floats,
    balancing_a: Floats,
) -> Result:
    """Gives the mean cell's estimate. There are as many temperatures as even groups of cells, and one at the least."""
    clock, cells, usual_rate = mean.clock, len(deltas), 0.0
    for k in range(len(balancing_a)):
        usual_rate += balancing_rate(model, balancing_a, k) / cells
    current_a += usual_rate * model.capacity_ah
    if clock.link_lost >= ASLEEP and clock.step_s > 0:
        pass_time(mean, string, clock.step_s)
    phase, work_s = clock.phase, BRIDGE_WORK_S if clock.strays or 0 < clock.link_lost < ASLEEP else 0
    is_fresh = clock.link_lost or not clock.started
    dt_s = GAP_S if is_fresh else abs(time_s - clock.origin_s - clock.last_us * MICROSECOND_S)
    step_v = mean.last.per_step_v * (current_a / model.capacity_ah - mean.rate)
    dt_s = dt_s if dt_s < GAP_S else GAP_S
    passes = sense(model, string, deltas, voltages_v, dt_s, step_v) if abs(current_a) < 1e9 else 0
    voltage_v = string.voltage_v * model.series if passes else math.nan
    mean.work.reserved_s = STRING_WORK_S
    result = take_sample(model, mean, time_s, current_a, voltage_v, mean_temperature(temperatures_c))
    work_s += (clock.phase - phase) % PERIOD_S + passes - 1 + (PLAIN_WORK_S if model.plain else 0)

    pass_time(mean, string, clock.step_s)
    for k in range(len(balancing_a)):
        more_rate = balancing_rate(model, balancing_a, k) - usual_rate
        deltas[k].mean[DELTA_SOC] += more_rate * clock.step_s * SECOND_H * soc_per_charge(mean, mean.belief)
    if result[8] & GAP:
        string.laps = 0
    # The first lap waits for nothing, since its readings tell the most. Where samples are few, the one after a long
    # step is read too: a logger that pauses its load to measure would else be read always with it or always without.
    laps_due = 2.0 if clock.step_s > LONG_STEP_S else clock.step_s / LAP_S if string.laps else 1.0
    string.owed = min(string.owed + cells * laps_due, 2.0 * cells if string.laps else cells)
    room = ROOM_TURNS - TURNS_PER_S * work_s - min(cells, MOST_BOUNDED_CELLS) // CELLS_PER_TURN
    most = min(max(room, 0), MOST_TURNS, cells - string.turn)
    turns, is_doubted = min(int(string.owed + OWED_SLACK), most), result[8] & DOUBTS or clock.strays
    if turns and turns >= min(BATCH_TURNS, most) and not is_doubted:
        string.owed -= turns
        take_turns(model, mean, string, settings, deltas, temperatures_c, balancing_a, usual_rate, turns)
    return result


@kernel
def delta_now(string: Struct, deltas: Struct, k: int) -> float:
    behind = 1.0 if k >= string.turn else 0.0
    return drifted(deltas[k], string.since_soc + behind * string.lap_soc, string.since_h + behind * string.lap_h)


@kernel
def suspicion(delta: Struct) -> int:
    """WEAK or LEAKING, as far as the evidence is there."""
    found = 0
    for state, least in ((DELTA_RESISTANCE, WEAK_RESISTANCE), (DELTA_FADE, WEAK_FADE), (DELTA_LEAK, LEAKING_RATE)):
        excess = delta.mean[state] - least
        if excess > 0 and excess * excess > NAMING_SIGMAS**2 * delta_variance(delta, state):
            found |= LEAKING if state == DELTA_LEAK else WEAK
    return found


@kernel
def select_cell(string: Struct, deltas: Struct, k: int, cell: Struct) -> None:
    """Turn a state of the mean cell into one of this cell, as far as the gauge reads it."""
    delta, belief, apart_soc = deltas[k], cell.belief, delta_now(string, deltas, k)
    belief.soc += apart_soc
    belief.variance += delta_variance(delta, DELTA_SOC)
    belief.fade = (1.0 + belief.fade) * (1.0 + delta.mean[DELTA_FADE]) - 1.0
    belief.fast = (1.0 + belief.fast) * (1.0 + delta.mean[DELTA_RESISTANCE]) - 1.0
    cell.reading.lowest_soc += apart_soc
    cell.reading.highest_soc += apart_soc
    cell.voltage_v += delta.voltage_v - string.voltage_v


@kernel
def mean_soc(mean: Struct) -> float:
    """With what has been counted in the present second, and not yet kept between 0 and 1."""
    return mean.belief.soc + counted(mean, mean.belief, mean.second_rate, mean.clock.second_us * MICROSECOND_S)


@kernel
def cell_sigma(delta: Struct, mean_sigma: float) -> float:
    return min(math.sqrt(mean_sigma**2 + delta_variance(delta, DELTA_SOC) + FLOOR_SOC**2), 0.5)


@entry
def start_deltas(deltas: Struct, settings: Settings) -> None:
    for k in range(len(deltas)):
        start_delta(deltas[k], settings)


@entry
def select_each(string: Struct, deltas: Struct, cells: Struct) -> None:
    for k in range(len(deltas)):
        select_cell(string[0], deltas, k, cells[k])


@entry
def caught_up(string: Struct, deltas: Struct, k: int) -> Struct:
    """A copy of this cell's differences as they stand now, which needs no lap to go with it."""
    own, now = string[0], deltas[k : k + 1].copy()
    behind = 1.0 if k >= own.turn else 0.0
    predict_delta(now[0], own.since_soc + behind * own.lap_soc, own.since_h + behind * own.lap_h)
    return now


@entry
def describe(deltas: Struct) -> Floats:
    """For each cell, the standard deviations of its differences, and what it is suspected of."""
    found = np.empty((len(deltas), DELTA_LEAK + 2))
    for k in range(len(deltas)):
        for state in range(DELTA_LEAK + 1):
            found[k, state] = math.sqrt(delta_variance(deltas[k], state))
        found[k, -1] = suspicion(deltas[k])
    return found


@entry
def run(
    model: Struct,
    state: Struct,
    string: Struct,
    settings: Settings,
    deltas: Struct,
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    temperature_c: Floats,
    balancing_a: Floats,
    values: Floats,
    flags: NDArray[np.int64],
) -> None:
    """Fill `values`, indexed [field, sample, cell], and `flags`, with what `PackEstimator` would give."""
    m, mean, own = model[0], state[0], string[0]
    for n in range(len(time_s)):
        result = take_string(
            m, mean, own, settings, deltas, time_s[n], current_a[n], voltage_v[n], temperature_c[n], balancing_a[n]
        )
        for k in range(len(deltas)):
            delta, apart_soc = deltas[k], delta_now(own, deltas, k)
            values[0, n, k] = clamp(mean_soc(mean) + apart_soc, 0.0, 1.0)
            values[1, n, k] = cell_sigma(delta, result[1])
            values[2, n, k], values[3, n, k] = (
                clamp(result[2] + apart_soc, 0.0, 1.0),
                clamp(result[3] + apart_soc, 0.0, 1.0),
            )
            values[4, n, k], values[5, n, k] = (
                result[4] + apart_soc,
                result[5] + (delta.voltage_v - own.voltage_v) * m.series,
            )
            values[6, n, k], values[7, n, k] = result[6] / (1.0 + delta.mean[DELTA_FADE]), result[7]
            flags[n, k] = result[8] | (REJECTED if delta.doubted else 0)
