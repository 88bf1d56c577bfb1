"""What a sample's time makes of it: the next of a stream, the first after a gap or a sleep, or a stray."""

from __future__ import annotations

from bmsstream.jit import inlined, kernel, quick
from bmsstream.jit.structs import Flags, Tick
from bmsstream.model.parts import GAP_S, PERIOD_S
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.conventions import LOST, RESTED, UNBROKEN
from bmsstream.runtime.ekf.prediction import widen
from bmsstream.runtime.flags import (
    BAD_CURRENT,
    BAD_PROBE,
    BAD_VOLTAGE,
    FROZEN,
    GAP,
    LINK_LOST,
    NO_TEMPERATURE,
    REJECTED,
)
from bmsstream.runtime.sampling.alarms import watch_clock
from bmsstream.runtime.sampling.gaps import SETTLED_RATE, begin_again, bridge_gap, drop_period, lose_track, resume
from bmsstream.runtime.sampling.periods import follow_probe
from bmsstream.runtime.sampling.plausibility import LEAP_V, YOUNG_SAMPLES, count_unsure, is_settling, judge_sample
from bmsstream.runtime.sampling.resampling import resample
from bmsstream.runtime.state import Cell
from bmsstream.runtime.ticks import SECOND_H, TICKS_PER_S, elapsed, in_seconds

RESTART_SAMPLES = 5
"""A clock that has gone back is believed once this many samples in a row have followed it."""
BRIDGED_ROOM_S = 2
"""A call that has bridged a gap passes on only so many seconds one by one."""


@quick
def take_timely(model: Constants, cell: Cell, dt_ticks: int, rate: float, voltage_v: float, room_s: int) -> Flags:
    """Take a sample that follows the last one, with a likely value for any that is doubted. Returns its flags."""
    doubts, dt_s = cell.doubts, in_seconds(dt_ticks)
    before, moved_v = doubts.flags, abs(voltage_v - doubts.voltage_v)
    flags = judge_sample(model, cell, dt_s, rate, voltage_v)
    young = doubts.samples < YOUNG_SAMPLES or (cell.filter.periods == 0 and cell.clock.phase < 4)
    leapt, fell = flags == BAD_VOLTAGE, flags == BAD_CURRENT and abs(rate) < abs(cell.rate)
    if young and (leapt or fell or (not flags and is_settling(cell, dt_s, voltage_v))):
        begin_again(model, cell, dt_s, rate, voltage_v)
        return flags
    # When a frozen voltage thaws, or a second sample bears out a leap, something has happened unseen.
    if (before & FROZEN and not flags & FROZEN) or (leapt and before & BAD_VOLTAGE and moved_v < 0.5 * LEAP_V):
        doubts.flags &= BAD_PROBE | NO_TEMPERATURE
        widen(cell, (rate * dt_s * SECOND_H) ** 2)
        lose_track(model, cell, 0.0, rate, voltage_v, False)
        return 0
    count_unsure(cell, flags, dt_s)
    doubts.flags = before & (BAD_PROBE | NO_TEMPERATURE) | flags
    doubts.samples = min(doubts.samples + 1, YOUNG_SAMPLES)
    if flags & BAD_CURRENT:
        rate = 0.0 if flags & FROZEN else cell.rate
    if leapt:
        voltage_v = cell.voltage_v + cell.last.per_step_v * (rate - cell.rate)
    cell.clock.step_s = dt_s
    resample(model, cell, dt_ticks, rate, voltage_v, not flags & (FROZEN | BAD_CURRENT), room_s)
    return flags


@kernel
def wake(model: Constants, cell: Cell, rate: float, voltage_v: float, room_s: int) -> None:
    """Take the first sample after a sleep. A cell that has rested was at this voltage for the last period too."""
    reads = cell.clock.interruption == RESTED and abs(rate - cell.rate) < SETTLED_RATE
    rest_rate = cell.rate if reads else rate
    rest_v = voltage_v - cell.last.per_step_v * (rate - rest_rate)
    if reads:
        cell.clock.phase = PERIOD_S - room_s
    follow_probe(model, cell)
    drop_period(model, cell, rest_rate, rest_v)
    if reads:
        resume(model, cell, rest_rate, rest_v)
        resample(model, cell, room_s * TICKS_PER_S, rest_rate, rest_v, True, room_s)
    resume(model, cell, rate, voltage_v)


@kernel
def follow_stray(model: Constants, cell: Cell, tick: Tick) -> bool:
    """Count a sample whose clock has jumped. Returns whether the jump is now believed, and has been bridged.

    One wild timestamp must do no harm, so a jump is believed only when later samples go on from it: the next one after
    a jump forwards, and several after a jump back.
    """
    clock = cell.clock
    dt_ticks, jump_ticks = elapsed(clock.last_tick, tick), elapsed(clock.last_tick, clock.stray_tick)
    follows = clock.strays > 0 and dt_ticks >= jump_ticks and (dt_ticks < 0) == (jump_ticks < 0)
    clock.strays = clock.strays + 1 if follows else 1
    if clock.strays < (2 if dt_ticks > 0 else RESTART_SAMPLES):
        return False
    # Bridging costs much, so no period may end in the seconds that this call goes on to.
    clock.phase = min(clock.phase, PERIOD_S - 1 - BRIDGED_ROOM_S)
    gap_s = in_seconds(jump_ticks) if dt_ticks > 0 else GAP_S
    cell.monitor.alarm = watch_clock(model, cell, gap_s, clock.stray_rate)
    bridge_gap(model, cell, gap_s, clock.stray_rate, clock.stray_voltage_v)
    clock.last_tick, clock.strays = clock.stray_tick, 1
    return True


@inlined
def is_timely(dt_ticks: int) -> bool:
    return 0 <= dt_ticks <= int(GAP_S) * TICKS_PER_S


@quick
def follow_clock(model: Constants, cell: Cell, tick: Tick, rate: float, voltage_v: float, room_s: int) -> Flags:
    """Take a possible sample, if its time allows. Returns the flags that belong to this sample alone."""
    clock = cell.clock
    dt_ticks = elapsed(clock.last_tick, tick)
    flags: Flags = 0
    if clock.interruption != UNBROKEN:
        if clock.interruption == LOST:
            bridge_gap(model, cell, in_seconds(dt_ticks) if dt_ticks >= 0 else GAP_S, rate, voltage_v)
            flags = GAP | LINK_LOST
        else:
            wake(model, cell, rate, voltage_v, room_s)
        clock.last_tick, clock.strays, clock.interruption = tick, 0, UNBROKEN
        return flags

    if not is_timely(dt_ticks):
        bridged = follow_stray(model, cell, tick)
        if bridged:
            flags, room_s = 0 if dt_ticks > 0 else GAP, BRIDGED_ROOM_S
            dt_ticks = elapsed(clock.last_tick, tick)
    if not is_timely(dt_ticks):
        clock.stray_tick, clock.stray_rate, clock.stray_voltage_v = tick, rate, voltage_v
        return GAP if dt_ticks > 0 else REJECTED
    clock.last_tick, clock.strays = tick, 0
    flags |= take_timely(model, cell, dt_ticks, rate, voltage_v, room_s)
    cell.monitor.alarm = watch_clock(model, cell, in_seconds(dt_ticks), cell.rate)
    return flags
