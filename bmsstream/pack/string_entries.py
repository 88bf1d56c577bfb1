"""Where Python enters the string's kernel. In the C, the public calls do this."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.jit import entry
from bmsstream.jit.structs import Array
from bmsstream.model.tables import clamp
from bmsstream.runtime.classes.entries import State, is_time, tick_of
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.flags import REJECTED
from bmsstream.runtime.gauge.usage import follow
from bmsstream.runtime.sampling.step import report
from bmsstream.runtime.string.cells import cell_capacity_ah, cell_sigma, cell_soc, delta_now, select_cell, suspicion
from bmsstream.runtime.string.deltas import delta_variance, start_delta
from bmsstream.runtime.string.state import DELTAS, Delta, String
from bmsstream.runtime.string.turns import Inputs, take_string


@entry
def start(model: Array[Constants], string: Array[String], deltas: Any) -> None:
    string[0].cells = len(deltas)
    for delta in deltas:
        start_delta(model[0], delta)


@entry
def select_each(string: Array[String], deltas: Array[Delta], states: Array[State]) -> None:
    for k in range(string[0].cells):
        select_cell(states[k].cell, string[0], deltas[k], k)


@entry
def describe(deltas: Any) -> Floats:
    """For each cell, the standard deviations of its differences, and what it is suspected of."""
    found = np.empty((len(deltas), DELTAS + 1))
    for k in range(len(deltas)):
        for state in range(DELTAS):
            found[k, state] = math.sqrt(delta_variance(deltas[k], state))
        found[k, DELTAS] = suspicion(deltas[k])
    return found


@entry
def run(
    models: Array[Constants],
    states: Array[State],
    strings: Array[String],
    deltas: Array[Delta],
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    temperature_c: Floats,
    balancing_a: Floats,
    values: Floats,
    flags: NDArray[np.int64],
) -> None:
    """Fill `values`, indexed [field, sample, cell], and `flags`, with what `PackEstimator` would give."""
    model, mean, string = models[0], states[0].cell, strings[0]
    for n in range(len(time_s)):
        inputs = Inputs(voltage_v[n], temperature_c[n], temperature_c.shape[1], balancing_a[n], balancing_a.size > 0)
        timed_a = current_a[n] if is_time(time_s[n]) else math.nan
        usual = report(model, mean, take_string(model, mean, string, deltas, tick_of(time_s[n]), timed_a, inputs))
        follow(model, mean, states[0].usage)
        for k in range(string.cells):
            delta, apart_soc = deltas[k], delta_now(string, deltas[k], k)
            values[0, n, k] = values[3, n, k] = cell_soc(mean, string, delta, k)
            values[1, n, k] = cell_sigma(delta, usual.soc_sigma)
            values[2, n, k] = clamp(usual.soc_modal + apart_soc, 0.0, 1.0)
            values[4, n, k] = usual.soc_coulomb + apart_soc
            values[5, n, k] = usual.voltage_model_v + (delta.voltage_v - string.voltage_v) * model.series
            values[6, n, k], values[7, n, k] = cell_capacity_ah(delta, usual.capacity_ah), usual.current_offset_a
            flags[n, k] = usual.flags | (REJECTED if delta.doubted else 0)
