"""Judging each sample before it is believed: its current and voltage against each other, and its temperature.

A doubted value is flagged, and a likely one stands in for it. The rest of the sample is used.
"""

from __future__ import annotations

import math

from bmsstream.jit import inlined, kernel, quick
from bmsstream.jit.structs import Flags
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.conventions import MAX_RATE, beyond, is_possible_temperature, is_within
from bmsstream.runtime.ekf.prediction import BLIND_PERIODS, FOR_EVER
from bmsstream.runtime.ekf.ud import renew
from bmsstream.runtime.flags import BAD_CURRENT, BAD_PROBE, BAD_VOLTAGE, FROZEN, NO_TEMPERATURE
from bmsstream.runtime.state import SOC, TEMPERATURE, Cell
from bmsstream.runtime.ticks import SECOND_H

YOUNG_SAMPLES = 3
"""Until this many samples agree, it is the earlier of two that is doubted."""
UNANSWERED_V, UNANSWERED_SHARE = 0.25, 0.15
"""A step in the current is doubted if it calls for a voltage step this large, and gets under this share of it."""
STAKE_SOC = 0.005
"""Within the trained currents, that is only worth doing when this much charge is at stake."""
LEAP_V, LEAP_V_PER_S = 0.12, 0.012
"""The voltage may move this far, and this fast, beyond what the current calls for."""
SETTLING_V = 0.03
"""Just after a start, it may move only this far."""
COARSE_V = 0.01
"""The voltage's resolution until a finer one is seen."""
FROZEN_REPEATS, FROZEN_STEPS, FROZEN_V = 3, 4.0, 0.002
"""A voltage is frozen once it has repeated this often, and should have moved by this many of its steps and volts."""
FROZEN_SLOPE_V = 1.5
"""The steepest OCV that is relied on for that, since a cycler may hold the voltage where it is steeper."""
IDLE_RATE = 0.05
"""The least that is assumed to flow while the current is not known."""
RAIL_C = (-39.5, 99.5)
"""An open or shorted thermistor reads an end of its table, which lies at or beyond one of these."""
PROBE_LEAP_C, PROBE_AGREES_C = 15.0, 10.0
"""A probe that leaps by the first is doubted, until it is back within the second of the cell's temperature."""


@inlined
def is_possible(model: Constants, rate: float, voltage_v: float) -> bool:
    return abs(rate) <= MAX_RATE and is_within(voltage_v, model.edges.possible_v)


@quick
def judge_probe(model: Constants, cell: Cell, temperature_c: float, dt_s: float) -> Flags:
    """Take the temperature, unless it is missing, on a rail, or has leapt away from the cell's. Returns its flag."""
    doubts = cell.doubts
    if not is_possible_temperature(temperature_c):
        return NO_TEMPERATURE
    on_rail = not RAIL_C[0] < temperature_c < RAIL_C[1]
    if on_rail and abs(beyond(temperature_c, model.temperature_range_c)) > PROBE_AGREES_C:
        return BAD_PROBE
    blind = doubts.blind_periods > BLIND_PERIODS
    if doubts.samples >= YOUNG_SAMPLES and not blind and abs(temperature_c - cell.temperature_c) > PROBE_LEAP_C + dt_s:
        doubts.flags |= BAD_PROBE
    if doubts.flags & BAD_PROBE and abs(temperature_c - cell.temperature_c - cell.belief.warmer_c) > PROBE_AGREES_C:
        return BAD_PROBE
    if blind and cell.clock.started:
        renew(cell.filter, TEMPERATURE, FOR_EVER, model.tuning.probe_c**2)
        cell.belief.warmer_c = 0.0
    cell.temperature_c, doubts.blind_periods = temperature_c, 0
    doubts.flags &= ~BAD_PROBE
    return 0


@quick
def is_unanswered(model: Constants, step_v: float, seen_v: float, rate: float, stake_soc: float) -> bool:
    """Whether a current that calls for `step_v` is too large to have flowed, since the voltage moved by `seen_v`."""
    if abs(step_v) <= UNANSWERED_V or abs(seen_v) >= UNANSWERED_SHARE * abs(step_v):
        return False
    return stake_soc > STAKE_SOC or abs(rate) > max(-model.rate_range[0], model.rate_range[1]) + 1.0


@inlined
def frozen_limit_v(cell: Cell) -> float:
    return FROZEN_STEPS * cell.doubts.resolution_v + FROZEN_V


@kernel
def add_overdue(cell: Cell, rate: float, dt_s: float) -> None:
    """Add up how far a voltage that repeats should have moved: with the charge, or with steps in the current.

    A cycler that holds the voltage lets the current fall away, so only a current that grows or stays adds to it.
    """
    doubts = cell.doubts
    if cell.last.per_step_v * (abs(rate) - abs(doubts.rate)) > frozen_limit_v(cell):
        doubts.overdue_v += 0.3 * frozen_limit_v(cell)
    elif abs(rate - doubts.frozen_rate) < 0.02 * abs(rate) and abs(rate) > IDLE_RATE:
        doubts.overdue_v += min(cell.reading.row[SOC], FROZEN_SLOPE_V) * abs(rate) * dt_s * SECOND_H
    doubts.repeats = min(doubts.repeats + 1, FROZEN_REPEATS)


@quick
def judge_sample(model: Constants, cell: Cell, dt_s: float, rate: float, voltage_v: float) -> Flags:
    """Returns FROZEN, BAD_CURRENT or BAD_VOLTAGE as they apply; a frozen current has the first two."""
    doubts = cell.doubts
    step_v, seen_v = cell.last.per_step_v * (rate - cell.rate), voltage_v - cell.voltage_v
    moved_v, repeated = abs(voltage_v - doubts.voltage_v), rate == doubts.rate
    # Of two currents that cannot both be right, the larger is the suspect. Just after a start it may be the earlier.
    suspect = abs(rate) > abs(cell.rate) or doubts.samples < YOUNG_SAMPLES
    stake_soc = abs(rate - cell.rate) * dt_s * SECOND_H
    if suspect and is_unanswered(model, step_v, seen_v, max(abs(rate), abs(cell.rate)), stake_soc):
        flags = BAD_CURRENT
        # One value over and over is a converter at its rail. Many different ones are a current in another unit.
        doubts.unanswered += 0.1 if repeated else 1.0
    else:
        # The two are rarely sampled in time with each other, so a step may be answered a sample or two late.
        doubts.step_v = max(abs(step_v), 0.7 * doubts.step_v) + 1e-9
        allowed_v = LEAP_V + LEAP_V_PER_S * dt_s + 4 * doubts.step_v + 0.05 * cell.reading.row[SOC]
        flags = BAD_VOLTAGE if abs(seen_v) > allowed_v else 0
    doubts.unanswered += 1e-9 - doubts.unanswered / 256

    if moved_v > 0:
        doubts.resolution_v = min(doubts.resolution_v, max(moved_v, 1e-4))
        doubts.frozen_rate, doubts.overdue_v, doubts.repeats = rate, 0.0, 0
    elif not flags:
        add_overdue(cell, rate, dt_s)
        if doubts.overdue_v > frozen_limit_v(cell) and doubts.repeats == FROZEN_REPEATS:
            flags = FROZEN | BAD_CURRENT if repeated else FROZEN
    doubts.rate, doubts.voltage_v = rate, voltage_v
    return flags


@kernel
def is_settling(cell: Cell, dt_s: float, voltage_v: float) -> bool:
    """Whether an input filter may still be charging, while the first SOC has yet to be read from it."""
    unread = math.isnan(cell.options.initial_soc) and not cell.has_reading and dt_s <= 2.0
    return unread and abs(voltage_v - cell.voltage_v) > SETTLING_V + 4 * cell.doubts.step_v


@quick
def count_unsure(cell: Cell, flags: Flags, dt_s: float) -> None:
    """Follow the charge that rests on doubted samples. Its square goes to the filter as it grows."""
    doubts = cell.doubts
    if not flags & BAD_CURRENT and (doubts.overdue_v == 0 or flags & FROZEN):
        doubts.unsure_soc = 0.0
        return
    held_rate = doubts.frozen_rate if flags & FROZEN else cell.rate
    before_soc = doubts.unsure_soc if doubts.flags & BAD_CURRENT else 0.0
    doubts.unsure_soc = min(doubts.unsure_soc + max(abs(held_rate), IDLE_RATE) * dt_s * SECOND_H, 1.0)
    if flags & BAD_CURRENT:
        cell.charge.doubt_soc2 += (doubts.unsure_soc - before_soc) * (doubts.unsure_soc + before_soc)
