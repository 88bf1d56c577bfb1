"""Where Python enters the kernel for one cell, or for the gauge of several. In the C, the public calls do this."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.jit import entry, inlined
from bmsstream.jit.structs import Array, Records, Struct, Tick, new
from bmsstream.model import Model
from bmsstream.runtime.constants import Constants, ring_shape
from bmsstream.runtime.gauge import survey
from bmsstream.runtime.gauge.answers import Bounds, find_health, find_limits, look_to_end
from bmsstream.runtime.gauge.display import show
from bmsstream.runtime.gauge.usage import FILLED_SOC, Usage, follow
from bmsstream.runtime.lifecycle.sleep import set_soc, slept
from bmsstream.runtime.results import Estimate
from bmsstream.runtime.sampling.step import report, take_sample, usual_room_s
from bmsstream.runtime.state import Cell
from bmsstream.runtime.ticks import TICKS_PER_S

LATEST_S = 1e12
"""A time beyond this, either way, is an instrument's error code."""


class State(Struct):
    """Python's gauge follows every step, so its state goes with the cell's."""

    usage: Usage
    cell: Cell


def new_states(model: Model, count: int = 1) -> Records:
    return new(State, count, math.prod(ring_shape(model)))


@inlined
def is_time(time_s: float) -> bool:
    return abs(time_s) < LATEST_S


@inlined
def tick_of(time_s: float) -> Tick:
    return round(time_s * TICKS_PER_S) if is_time(time_s) else 0


@inlined
def step_state(
    model: Constants, state: State, time_s: float, current_a: float, voltage_v: float, temperature_c: float
) -> Estimate:
    """A sample with no time is rejected as one with no voltage is."""
    timed_v = voltage_v if is_time(time_s) else math.nan
    flags = take_sample(model, state.cell, tick_of(time_s), current_a, timed_v, temperature_c, usual_room_s(model))
    follow(model, state.cell, state.usage)
    return report(model, state.cell, flags)


@inlined
def store(estimate: Estimate, k: int, values: Floats, flags: NDArray[np.int64]) -> None:
    numbers = estimate[:8]
    for field in range(8):
        values[field, k] = numbers[field]
    flags[k] = estimate.flags


@entry
def step(
    model: Array[Constants], state: Array[State], time_s: float, current_a: float, voltage_v: float, probe_c: float
) -> tuple[Any, ...]:
    """A plain tuple is far quicker to hand back than a named one."""
    return step_state(model[0], state[0], time_s, current_a, voltage_v, probe_c)[:]


@entry
def run(
    model: Array[Constants],
    state: Array[State],
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    temperature_c: Floats,
    values: Floats,
    flags: NDArray[np.int64],
) -> None:
    """Fill `values`, indexed [field, sample], and `flags`."""
    for k in range(len(time_s)):
        store(step_state(model[0], state[0], time_s[k], current_a[k], voltage_v[k], temperature_c[k]), k, values, flags)


@entry
def tell_slept(model: Array[Constants], states: Any, duration_s: float, charge_ah: float) -> None:
    for state in states:
        slept(model[0], state.cell, duration_s, charge_ah)
        follow(model[0], state.cell, state.usage)


@entry
def tell_soc(model: Array[Constants], states: Any, socs: Floats, sigma: float) -> None:
    for k in range(len(states)):
        set_soc(model[0], states[k].cell, socs[k], sigma)
        follow(model[0], states[k].cell, states[k].usage)


@entry
def ask_limits(
    model: Array[Constants],
    states: Any,
    min_v: float,
    max_v: float,
    horizon_s: float,
    sigmas: float,
    out_a: float,
    in_a: float,
) -> tuple[Any, ...]:
    """The fields of `Limits`, but the powers are summed over the cells, each at its own limit."""
    bounds, tally, out_w, in_w = Bounds(min_v, max_v, horizon_s, sigmas, out_a, in_a), survey.Tally(), 0.0, 0.0
    for k in range(len(states)):
        own = find_limits(model[0], states[k].cell, states[k].usage, bounds)
        survey.add_limits(tally, k, own)
        out_w, in_w = out_w + own.discharge_w, in_w + own.charge_w
    return tally.discharge_a, out_w, tally.charge_a, in_w, tally.cells[0], tally.cells[1]


@entry
def ask_forecast(
    model: Array[Constants], states: Any, min_v: float, max_v: float, current_a: float, power_w: float
) -> tuple[Any, ...]:
    """The fields of `Forecast`, and then the SOC that a charge has still to add."""
    tally, voltages = survey.Tally(), survey.Voltages()
    for k in range(len(states)):
        survey.add_voltage(voltages, k, states[k].cell.voltage_v)
    own_w = survey.power_share(voltages, power_w)
    for k in range(len(states)):
        own = look_to_end(model[0], states[k].cell, states[k].usage, min_v, max_v, current_a, own_w)
        survey.add_outlook(tally, k, own, states[k].cell.voltage_v)
    whole = survey.whole_outlook(model[0], tally, voltages, len(states))
    return (*whole[:8], tally.cells[0], tally.cells[1], whole.room_soc)


@entry
def ask_health(model: Array[Constants], states: Any) -> tuple[Any, ...]:
    """The fields of `Health`."""
    smallest = stiffest = find_health(model[0], states[0].cell, states[0].usage)
    small, stiff, cycles = 0, 0, smallest.cycles
    for k in range(1, len(states)):
        own = find_health(model[0], states[k].cell, states[k].usage)
        if own.capacity < smallest.capacity:
            small, smallest = k, own
        if own.resistance > stiffest.resistance:
            stiff, stiffest = k, own
        cycles = max(cycles, own.cycles)
    return (*smallest[:2], *stiffest[2:4], cycles, small, stiff)


@entry
def ask_show(
    model: Array[Constants], states: Any, min_v: float, usable_soc: float, charge_ah: float, room_soc: float
) -> float:
    """The first cell keeps the screen's state, and learns from the others whether one was empty or full."""
    usage = states[0].usage
    for k in range(1, len(states)):
        other = states[k].usage
        if usage.lowest_v > 0 and other.lowest_v > 0:
            usage.lowest_v = min(usage.lowest_v, other.lowest_v)
        if other.moved_soc > max(usage.moved_soc, 0.5 * FILLED_SOC):
            usage.moved_soc = other.moved_soc
        other.lowest_v, other.moved_soc = states[k].cell.voltage_v, 0.0
    return show(model[0], states[0].cell, usage, min_v, usable_soc, charge_ah, room_soc)
