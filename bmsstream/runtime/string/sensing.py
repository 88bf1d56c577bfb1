"""From the cells' voltages to one for the mean cell, which no broken sense wire can move.

The mean cell's voltage moves by the mean of the cells' changes. So a cell can be left out, and come back, with no step.
"""

from __future__ import annotations

import math

from bmsstream.jit import inlined, quick
from bmsstream.jit.structs import Array
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.sampling.plausibility import RAIL_C
from bmsstream.runtime.string.state import Delta, String

BELOW_RANGE_V, ABOVE_RANGE_V = 0.8, 0.35
"""A reading further than these outside the trained voltages is of no cell."""
APART_V, APART_V_PER_S, APART_SHARE, MOST_APART_V = 0.06, 0.006, 0.7, 1.0
"""Two cells' changes may differ by the first, more after a long step, and by a share of the change itself."""
MOST_PASSES = 3
"""Over the cells in one sample. After each, those that leapt the furthest way are dropped; a broken wire takes two."""


@inlined
def is_reading(model: Constants, voltage_v: float) -> bool:
    return model.voltage_range_v[0] - BELOW_RANGE_V < voltage_v < model.voltage_range_v[1] + ABOVE_RANGE_V


@quick
def mean_temperature(temperatures_c: Array[float], groups: int) -> float:
    """Of those that are on no rail; the first if there is none."""
    total, count = 0.0, 0
    for k in range(groups):
        if RAIL_C[0] < temperatures_c[k] < RAIL_C[1]:
            total += temperatures_c[k]
            count += 1
    return total / count if count > 0 else temperatures_c[0] if groups > 0 else math.nan


@quick
def sense(
    model: Constants, string: String, deltas: Array[Delta], voltages_v: Array[float], dt_s: float, expected_v: float
) -> int:
    """Take the voltages, and doubt those that leap away from the rest. Returns the passes, or 0 if none is left.

    `expected_v` is the change that the current calls for, which decides between two cells.
    """
    scale, first, change_v, allowed_v, count = 1.0 / model.series, string.voltage_v == 0, 0.0, 0.0, 0
    least_v, most_v, passes = -1e9, 1e9, 0
    while passes < MOST_PASSES:
        passes += 1
        total_v, low_v, high_v, count = 0.0, 1e9, -1e9, 0
        for k in range(string.cells):
            delta, voltage_v = deltas[k], voltages_v[k] * scale
            step_v = voltage_v - delta.voltage_v
            # Only a step beyond those so far can lie outside the limits.
            is_new = not low_v <= step_v <= high_v
            if not is_reading(model, voltage_v) or (is_new and not least_v <= step_v <= most_v):
                delta.doubted = True
            elif not delta.doubted:
                total_v += step_v
                count += 1
                if is_new:
                    low_v, high_v = min(low_v, step_v), max(high_v, step_v)
        if count == 0:
            break
        change_v = total_v / count
        centre_v = change_v if first else (total_v + expected_v) / (count + 1)
        allowed_v = min(APART_V + APART_V_PER_S * dt_s + APART_SHARE * min(abs(low_v), abs(high_v)), MOST_APART_V)
        if high_v - low_v < allowed_v:
            break
        if centre_v - low_v > high_v - centre_v:
            least_v = centre_v - 0.5 * allowed_v
        else:
            most_v = centre_v + 0.5 * allowed_v

    if change_v != 0:  # even a step of nothing could move a compensated sum, and hide that the voltage is frozen
        string.voltage_v += change_v
    for k in range(string.cells):
        delta, voltage_v = deltas[k], voltages_v[k] * scale
        if count == 0:
            delta.doubted = False  # with nothing to hold it against, each gets another chance
        elif not delta.doubted:
            delta.voltage_v = voltage_v
        elif is_reading(model, voltage_v) and abs(voltage_v - delta.voltage_v - change_v) < 0.5 * allowed_v:
            delta.voltage_v, delta.doubted = voltage_v, False
        else:
            delta.voltage_v += change_v
    return passes if count > 0 else 0
