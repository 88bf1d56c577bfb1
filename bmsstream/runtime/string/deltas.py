"""One cell's Kalman filter, over its four differences from the mean cell.

    δz ← δz + δfade·(the mean cell's gain in SOC) − leak·Δt + balancing
    v − v̄ = circuit(z̄ + δz, resistance·(1 + δr), its own temperature) − circuit(z̄) + error

What the circuit misses is the same for every cell, and drops out.
"""

from __future__ import annotations

import math

from bmsstream.jit import Struct, kernel
from bmsstream.model.circuit import Response, clamp, copy_lags, set_temperature
from bmsstream.runtime.beliefs import answer, copy_belief
from bmsstream.runtime.string.layout import DELTA_FADE, DELTA_LEAK, DELTA_RESISTANCE, DELTA_SOC, DELTAS

SPREAD_SOC, SPREAD_RESISTANCE, SPREAD_FADE, SPREAD_LEAK = 0.04, 0.25, 0.06, 2e-4
"""How far the cells of a string differ before anything is known of them."""
DRIFT_SOC, DRIFT_RESISTANCE, DRIFT_FADE, DRIFT_LEAK = 0.002, 0.01, 0.002, 1e-5
"""For the root of each cycle; the last for that of each hour."""
NOISE_V, CHANNEL_V, SHAPE_SOC, LOAD_SHARE = 0.002, 0.001, 0.0035, 0.01
"""A reading's noise. Then its lasting errors: the channel's own, the cell's curve, and a share of the overpotential."""
LASTING_SOC, LASTING_H = 0.08, 1.0
"""Those errors are new ones after this much travel, or this long."""
BENDING_SHARE = 0.3
"""A straight line stands for the circuit to within this share of the miss."""
LEAST_SLOPE_V = 0.03
CHORD_RANGE_SOC = (0.004, 0.1)
SHORT_CHORD_SOC = 0.001
MOST_DIFFERENCE = 0.8


@kernel
def at(row: int, column: int) -> int:
    return column * (column - 1) // 2 + row


@kernel
def start_delta(delta: Struct) -> None:
    delta.diagonal[DELTA_SOC], delta.diagonal[DELTA_RESISTANCE] = SPREAD_SOC**2, SPREAD_RESISTANCE**2
    delta.diagonal[DELTA_FADE], delta.diagonal[DELTA_LEAK] = SPREAD_FADE**2, SPREAD_LEAK**2


@kernel
def delta_variance(delta: Struct, state: int) -> float:
    variance = delta.diagonal[state]
    for j in range(state + 1, DELTAS):
        variance += delta.upper[at(state, j)] ** 2 * delta.diagonal[j]
    return variance


@kernel
def drifted(delta: Struct, gained_soc: float, hours: float) -> float:
    """The difference in SOC, once the mean cell has gained this much more."""
    return delta.mean[DELTA_SOC] + delta.mean[DELTA_FADE] * gained_soc - delta.mean[DELTA_LEAK] * hours


@kernel
def predict_delta(delta: Struct, gained_soc: float, hours: float) -> None:
    """The later states' noise is so small that it may go straight to the diagonal."""
    delta.mean[DELTA_SOC], cycles = drifted(delta, gained_soc, hours), abs(gained_soc)
    delta.upper[at(DELTA_SOC, DELTA_FADE)] += gained_soc
    delta.upper[at(DELTA_SOC, DELTA_LEAK)] += gained_soc * delta.upper[at(DELTA_FADE, DELTA_LEAK)] - hours
    delta.diagonal[DELTA_SOC] += DRIFT_SOC**2 * cycles
    delta.diagonal[DELTA_RESISTANCE] += DRIFT_RESISTANCE**2 * cycles
    delta.diagonal[DELTA_FADE] += DRIFT_FADE**2 * cycles
    delta.diagonal[DELTA_LEAK] += DRIFT_LEAK**2 * hours


@kernel
def observe_delta(delta: Struct, work: Struct, miss_v: float, variance: float) -> float:
    """Bierman's update, as in `kalman.observe`. Returns the share of the miss that is left."""
    row, gain, total = work.row, work.gain, variance
    for j in range(DELTAS):
        along = row[j]
        for i in range(j):
            along += row[i] * delta.upper[at(i, j)]
        gain[j], before = delta.diagonal[j] * along, total
        total += along * gain[j]
        delta.diagonal[j] *= before / total
        for i in range(j):
            old = delta.upper[at(i, j)]
            delta.upper[at(i, j)] -= along / before * gain[i]
            gain[i] += old * gain[j]
    for j in range(DELTAS):
        highest = 4 * MOST_DIFFERENCE if j == DELTA_RESISTANCE else MOST_DIFFERENCE
        delta.mean[j] = clamp(delta.mean[j] + gain[j] * miss_v / total, -MOST_DIFFERENCE, highest)
    return variance / total


@kernel
def read_delta(
    model: Struct, mean: Struct, string: Struct, delta: Struct, usual: Response, warmer_c: float, more_rate: float
) -> None:
    """Read one cell's voltage against the mean cell's, whose circuit gives `usual`."""
    lags, belief, row = mean.work.lags, mean.work.belief, mean.work.row
    copy_lags(mean.lags, lags)
    copy_belief(mean.belief, belief)
    belief.fast = (1.0 + belief.fast) * (1.0 + delta.mean[DELTA_RESISTANCE]) - 1.0
    set_temperature(model.circuit, lags, mean.temperature_c + belief.warmer_c + warmer_c)
    soc, rate = belief.soc + drifted(delta, string.since_soc, string.since_h), mean.rate
    own = answer(model, mean, lags, belief, soc, rate)
    expected_v = string.voltage_v + own.voltage_v - usual.voltage_v + own.per_rate_v * more_rate
    if delta.doubted:
        delta.voltage_v = expected_v
        return
    # The slope is that of a chord towards where the reading points, or the OCV's where that chord is short.
    miss_v, spread_soc = delta.voltage_v - expected_v, math.sqrt(delta_variance(delta, DELTA_SOC))
    reach = clamp(spread_soc, CHORD_RANGE_SOC[0], CHORD_RANGE_SOC[1]) * miss_v / math.sqrt(miss_v**2 + NOISE_V**2)
    rise_v = answer(model, mean, lags, belief, soc + reach, rate).voltage_v - own.voltage_v
    slope_v = (rise_v * reach + own.ocv_slope_v * SHORT_CHORD_SOC**2) / (reach**2 + SHORT_CHORD_SOC**2)
    slope_v = max(slope_v, LEAST_SLOPE_V)
    row[DELTA_SOC], row[DELTA_RESISTANCE] = slope_v, own.fast_v / (1.0 + delta.mean[DELTA_RESISTANCE])
    row[DELTA_FADE], row[DELTA_LEAK] = slope_v * string.since_soc, -slope_v * string.since_h

    # A lasting error counts once, however often it is read.
    load_v = abs(own.fast_v) + abs(own.slow_v) + abs(own.lead_soc * slope_v)
    lasting_v2 = CHANNEL_V**2 + (SHAPE_SOC * slope_v) ** 2 + (LOAD_SHARE * load_v) ** 2
    fresh = min(abs(string.lap_soc) / LASTING_SOC + string.lap_h / LASTING_H + 1.0 / (1 << string.laps), 1.0)
    variance = NOISE_V**2 + lasting_v2 / fresh + (BENDING_SHARE * miss_v) ** 2
    string.miss_v += miss_v * observe_delta(delta, mean.work, miss_v, variance)
    string.readings += 1
