"""From the cells' voltages to one for the mean cell, which no broken sense wire can move.

The mean cell's voltage moves by the mean of the cells' changes. So a cell can be left out, and come back, with no step.
"""

from __future__ import annotations

from bmsstream.arrays import Floats
from bmsstream.jit import Struct, kernel
from bmsstream.runtime.doubts import RAIL_C

BELOW_RANGE_V, ABOVE_RANGE_V = 0.8, 0.35
"""A reading further than these outside the trained voltages is of no cell."""
APART_V, APART_V_PER_S, APART_SHARE, MOST_APART_V = 0.06, 0.006, 0.7, 1.0
"""Two cells' changes may differ by the first, more after a long step, and by a share of the change itself."""
MOST_PASSES = 3
"""Over the cells in one sample. After each, those that leapt the furthest way are dropped; a broken wire takes two."""


@kernel
def is_reading(model: Struct, voltage_v: float) -> bool:
    return model.voltage_range_v[0] - BELOW_RANGE_V < voltage_v < model.voltage_range_v[1] + ABOVE_RANGE_V


@kernel
def mean_temperature(temperatures_c: Floats) -> float:
    """Of those that are on no rail; the first if there is none."""
    total, count = 0.0, 0
    for temperature_c in temperatures_c:
        if RAIL_C[0] < temperature_c < RAIL_C[1]:
            total, count = total + temperature_c, count + 1
    return total / count if count else temperatures_c[0]


@kernel
def sense(model: Struct, string: Struct, deltas: Struct, voltages_v: Floats, dt_s: float, expected_v: float) -> int:
    """Take the voltages, and doubt those that leap away from the rest. Returns the passes, or 0 if none is left.

    `expected_v` is the change that the current calls for, which decides between two cells.
    """
    scale, first, change_v, allowed_v, count = 1.0 / model.series, string.voltage_v == 0, 0.0, 0.0, 0
    least_v, most_v, passes = -1e9, 1e9, 0
    while passes < MOST_PASSES:
        passes += 1
        total_v, low_v, high_v, count = 0.0, 1e9, -1e9, 0
        for k in range(len(deltas)):
            delta, voltage_v = deltas[k], voltages_v[k] * scale
            step_v = voltage_v - delta.voltage_v
            if not (is_reading(model, voltage_v) and least_v <= step_v <= most_v):
                delta.doubted = 1
            elif not delta.doubted:
                total_v, low_v, high_v, count = total_v + step_v, min(low_v, step_v), max(high_v, step_v), count + 1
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

    string.voltage_v += change_v
    for k in range(len(deltas)):
        delta, voltage_v = deltas[k], voltages_v[k] * scale
        if count == 0:
            delta.doubted = 0  # with nothing to hold it against, each gets another chance
        elif delta.doubted:
            delta.voltage_v += change_v
            delta.doubted = not (is_reading(model, voltage_v) and abs(voltage_v - delta.voltage_v) < 0.5 * allowed_v)
        if count and not delta.doubted:
            delta.voltage_v = voltage_v
    return passes if count else 0
