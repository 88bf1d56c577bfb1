"""Test procedures. Each runs a cell on from its present state, within its voltage limits, and gives the recording."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from firmware_sim.cell.cell import Cell, Recording

_BLOCK_ROWS = 4096
_MOST_ROWS = 100_000_000


def rest(cell: Cell, duration_s: float, *, dt_s: float = 1.0) -> Recording:
    """Leave the cell on open circuit."""
    return _run(cell, np.zeros, duration_s, dt_s)


def constant_current(
    cell: Cell, current_a: float, duration_s: float | None = None, *, until_soc: float | None = None, dt_s: float = 1.0
) -> Recording:
    """Hold a current until the time is up, true SOC passes `until_soc`, or the voltage reaches a limit."""
    if not math.isfinite(current_a):
        raise InputError(f"current_a is {current_a}; give amperes, positive to charge")
    if duration_s is None and 0 <= current_a <= cell.drain_a:
        raise InputError(f"a current of {current_a} A would never reach a voltage limit; give duration_s")
    return _run(cell, lambda rows: np.full(rows, float(current_a)), duration_s, dt_s, until_soc, taper_a=abs(current_a))


def charge(
    cell: Cell, *, c_rate: float = 0.5, taper_c_rate: float = 0.02, until_soc: float | None = None, dt_s: float = 1.0
) -> Recording:
    """Charge at constant current, then at the upper voltage limit until the current falls to `taper_c_rate`."""
    current_a, taper_a = c_rate * cell.rated_capacity_ah, taper_c_rate * cell.rated_capacity_ah
    if not (current_a > cell.drain_a and taper_a > cell.drain_a):
        raise InputError("this charge would never end; c_rate and taper_c_rate must both exceed the cell's drain")
    return _run(cell, lambda rows: np.full(rows, float(current_a)), None, dt_s, until_soc, taper_a)


def drive_cycle(
    cell: Cell,
    duration_s: float | None = None,
    *,
    seed: int = 0,
    mean_c_rate: float = 0.6,
    until_soc: float | None = None,
    dt_s: float = 1.0,
) -> Recording:
    """Drive a random route, with stops and regenerative braking, until the time is up, `until_soc` or cut-off.

    The route lasts two hours and then repeats. Its peaks are some four times `mean_c_rate`, the net discharge.
    """
    if not mean_c_rate > 0:
        raise InputError(f"mean_c_rate is {mean_c_rate}; give the mean discharge as a C-rate above zero")
    power = _route_power(np.random.default_rng(seed))
    drawn = np.append(0.0, np.cumsum(power / power.mean()))  # by each whole second, in seconds at the mean current
    done = 0

    def demand_a(rows: int) -> Floats:
        nonlocal done
        laps, into_s = np.divmod((done + np.arange(rows + 1)) * dt_s, len(power))
        done += rows
        drawn_s = laps * drawn[-1] + np.interp(into_s, np.arange(len(drawn)), drawn)
        return -np.diff(drawn_s) / dt_s * mean_c_rate * cell.rated_capacity_ah

    return _run(cell, demand_a, duration_s, dt_s, until_soc)


def hppc(cell: Cell, *, soc_step: float = 0.1, rest_s: float = 1800.0, dt_s: float = 1.0) -> Recording:
    """A hybrid pulse power characterisation from the present SOC to cut-off, followed by a CC-CV recharge.

    At each level come 10 s pulses (1C discharge, 0.75C charge, 3C discharge, 1.5C charge), then a 1C
    discharge of `soc_step` and a rest.
    """
    if not 0.001 <= soc_step <= 1:
        raise InputError(f"soc_step is {soc_step}; give a fraction from 0.001 to 1, such as 0.1")
    one_c_a = cell.rated_capacity_ah
    parts = [rest(cell, 600, dt_s=dt_s)]
    while True:
        for c_rate in (-1.0, 0.75, -3.0, 1.5):
            parts.append(_pulse(cell, c_rate * one_c_a, dt_s))
            parts.append(rest(cell, 40 if c_rate < 0 else 180, dt_s=dt_s))
        due_s = cell.time_s + soc_step * 3600
        parts.append(constant_current(cell, -one_c_a, soc_step * 3600, dt_s=dt_s))
        cut_off = cell.time_s < due_s - 1e-6
        parts.append(rest(cell, rest_s, dt_s=dt_s))
        if cut_off:
            return Recording.join([*parts, charge(cell, dt_s=dt_s), rest(cell, rest_s, dt_s=dt_s)])


def _pulse(cell: Cell, current_a: float, dt_s: float) -> Recording:
    return _run(cell, lambda rows: np.full(rows, float(current_a)), 10.0, dt_s)


def _run(
    cell: Cell,
    demand_a: Callable[[int], Floats],
    duration_s: float | None,
    dt_s: float,
    until_soc: float | None = None,
    taper_a: float = 0.0,
) -> Recording:
    """Apply `demand_a(rows)` block by block until the time is up or the cell meets an end."""
    if not 1e-6 <= dt_s < math.inf:
        raise InputError(f"dt_s is {dt_s}; give a time step of at least a microsecond")
    if duration_s is not None and not 0 <= duration_s / dt_s <= _MOST_ROWS:
        raise InputError(f"duration_s is {duration_s}; give from 0 to {_MOST_ROWS:,} steps of {dt_s} s in one call")
    left = math.inf if duration_s is None else duration_s / dt_s
    parts = [cell.apply([])]
    while left > 1e-6:
        steps = np.minimum(left - np.arange(math.ceil(min(left - 1e-6, _BLOCK_ROWS))), 1.0)
        part, ended = cell._apply(demand_a(len(steps)), steps * dt_s, until_soc, taper_a)
        parts.append(part)
        left -= len(steps)
        if ended:
            break
    return Recording.join(parts)


def _route_power(random: np.random.Generator, seconds: int = 7200) -> Floats:
    """Battery power per kilogram of car, each second, over trips that pull away, cruise, brake and wait."""
    times_s, speeds = [0.0, 5.0], [0.0, 0.0]
    while times_s[-1] < seconds:
        road = random.choice([11.0, 18.0, 28.0], p=[0.5, 0.3, 0.2])
        for speed in [*(road * random.uniform(0.6, 1.15, random.integers(2, 7))), 0.0]:
            change = speed - speeds[-1]
            briskness = random.uniform(0.7, 1.8) * min(1.0, 12 / max(speed, 1.0))
            reached_s = times_s[-1] + 1 + abs(change) / briskness
            times_s += [reached_s, reached_s + random.uniform(3, 25)]
            speeds += [speed, speed]
    speed = np.interp(np.arange(seconds), times_s, speeds)
    slope = np.convolve(random.normal(0, 0.4, seconds), np.full(8, 1 / 8), "same")
    wheels = speed * (np.gradient(speed) + slope + 0.12 + 3e-4 * speed**2)
    return np.where(wheels > 0, 10 * np.tanh(wheels / 9), 5 * np.tanh(wheels / 9)) + 0.3  # the motor saturates
