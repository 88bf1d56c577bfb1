"""One cell's Kalman filter, over its four differences from the mean cell.

    δz ← δz + δfade·(the mean cell's gain in SOC) − leak·Δt + balancing
    v − v̄ = circuit(z̄ + δz, resistance·(1 + δr), its own temperature) − circuit(z̄) + error

What the circuit misses is the same for every cell, and drops out. But a wrong slope of its curve does not, so that is
measured on the mean cell.
"""

from __future__ import annotations

import math

from bmsstream.jit import inlined, kernel, quick
from bmsstream.jit.memory import clear, copy_of, floats
from bmsstream.jit.structs import Array
from bmsstream.model.circuit import Lags, Response
from bmsstream.model.tables import clamp
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.ekf.belief import answer
from bmsstream.runtime.ekf.ud import entry_of
from bmsstream.runtime.state import Cell
from bmsstream.runtime.string.state import DELTA_FADE, DELTA_LEAK, DELTA_RESISTANCE, DELTA_SOC, DELTAS, Delta, String

SPREAD_RESISTANCE, SPREAD_LEAK = 0.25, 2e-4
"""How far the cells may differ at first."""
DRIFT_SOC, DRIFT_RESISTANCE, DRIFT_FADE, DRIFT_LEAK = 0.002, 0.01, 0.002, 1e-5
"""How fast they move apart, for the root of each cycle; the last for that of each hour."""
NOISE_V = 0.002
"""Of one reading."""
LASTING_H = 1.0
"""A lasting error is a new one after this long, even at rest."""
CHORD_RANGE_SOC = (0.004, 0.1)
"""How far the chord reaches that stands for a cell's curve."""
SHORT_CHORD_SOC, SHORT_LAP_SOC = 0.001, 0.0005
"""A chord or a lap that is shorter than these says little of the slope."""
MOST_DIFFERENCE, MOST_FLATTENING = 0.8, 0.9
"""The limits of a difference, and of the share of the model's slope that a misfit may take away."""


@kernel
def start_delta(model: Constants, delta: Delta) -> None:
    clear(delta)
    settings = model.string_tuning
    delta.diagonal[DELTA_SOC], delta.diagonal[DELTA_RESISTANCE] = settings.spread_soc**2, SPREAD_RESISTANCE**2
    delta.diagonal[DELTA_FADE], delta.diagonal[DELTA_LEAK] = settings.spread_fade**2, SPREAD_LEAK**2


@quick
def delta_variance(delta: Delta, state: int) -> float:
    variance = delta.diagonal[state]
    for j in range(state + 1, DELTAS):
        variance += delta.upper[entry_of(state, j)] ** 2 * delta.diagonal[j]
    return variance


@inlined
def drifted(delta: Delta, gained_soc: float, hours: float) -> float:
    """The difference in SOC, once the mean cell has gained this much more."""
    return delta.mean[DELTA_SOC] + delta.mean[DELTA_FADE] * gained_soc - delta.mean[DELTA_LEAK] * hours


@quick
def predict_delta(delta: Delta, gained_soc: float, hours: float) -> None:
    """The later states' noise is so small that it may go straight to the diagonal."""
    delta.mean[DELTA_SOC], cycles = drifted(delta, gained_soc, hours), abs(gained_soc)
    delta.upper[entry_of(DELTA_SOC, DELTA_FADE)] += gained_soc
    delta.upper[entry_of(DELTA_SOC, DELTA_LEAK)] += gained_soc * delta.upper[entry_of(DELTA_FADE, DELTA_LEAK)] - hours
    delta.diagonal[DELTA_SOC] += DRIFT_SOC**2 * cycles
    delta.diagonal[DELTA_RESISTANCE] += DRIFT_RESISTANCE**2 * cycles
    delta.diagonal[DELTA_FADE] += DRIFT_FADE**2 * cycles
    delta.diagonal[DELTA_LEAK] += DRIFT_LEAK**2 * hours


@quick
def observe_delta(delta: Delta, row: Array[float], miss_v: float, variance: float) -> float:
    """Bierman's update, as in `observe`. Returns the share of the miss that is left."""
    gain, total = floats(DELTAS), variance
    for j in range(DELTAS):
        along = row[j]
        for i in range(j):
            along += row[i] * delta.upper[entry_of(i, j)]
        gain[j], before = delta.diagonal[j] * along, total
        total += along * gain[j]
        delta.diagonal[j] *= before / total
        for i in range(j):
            old = delta.upper[entry_of(i, j)]
            delta.upper[entry_of(i, j)] -= along / before * gain[i]
            gain[i] += old * gain[j]
    for j in range(DELTAS):
        highest = 4 * MOST_DIFFERENCE if j == DELTA_RESISTANCE else MOST_DIFFERENCE
        delta.mean[j] = min(max(delta.mean[j] + gain[j] * miss_v / total, -MOST_DIFFERENCE), highest)
    return variance / total


@kernel
def follow_misfit(model: Constants, mean: Cell, string: String, usual: Response) -> None:
    """At a lap's end, see how the mean cell's residual moved with the charge. The filter's corrections are put back."""
    residual_v, gained_soc = (string.voltage_v - model.circuit.origin_v) - usual.above_origin_v, string.since_soc
    if string.laps > 0:
        moved_v = residual_v - string.residual_v + usual.ocv_slope_v * (mean.belief.soc - string.soc - gained_soc)
        age = abs(gained_soc) / model.string_tuning.misfit_span_soc + string.since_h / LASTING_H
        seen_v = moved_v * gained_soc / (gained_soc**2 + SHORT_LAP_SOC**2)
        string.misfit_v += age / (1.0 + age) * (seen_v - string.misfit_v)
    string.residual_v, string.soc = residual_v, mean.belief.soc


@quick
def read_delta(
    model: Constants, mean: Cell, string: String, delta: Delta, lags: Lags, usual: Response, more_rate: float
) -> None:
    """Read one cell's voltage against the mean cell's, whose circuit gives `usual`. `lags` have this cell's warmth."""
    settings, belief = model.string_tuning, copy_of(mean.belief)
    belief.fast = (1.0 + belief.fast) * (1.0 + delta.mean[DELTA_RESISTANCE]) - 1.0
    apart_soc, rate = drifted(delta, string.since_soc, string.since_h), mean.rate
    steeper_v = max(settings.misfit_share * string.misfit_v, -MOST_FLATTENING * max(usual.ocv_slope_v, 0.0))
    soc = belief.soc + apart_soc
    own = answer(model, mean, lags, belief, soc, rate)
    apart_v = own.above_origin_v - usual.above_origin_v + own.per_rate_v * more_rate + steeper_v * apart_soc
    if delta.doubted:
        delta.voltage_v = string.voltage_v + apart_v
        return
    # The slope is that of a chord towards where the reading points, or the OCV's where that chord is short.
    miss_v, spread_soc = delta.voltage_v - string.voltage_v - apart_v, math.sqrt(delta_variance(delta, DELTA_SOC))
    reach = clamp(spread_soc, CHORD_RANGE_SOC[0], CHORD_RANGE_SOC[1]) * miss_v / math.sqrt(miss_v**2 + NOISE_V**2)
    rise_v = answer(model, mean, lags, belief, soc + reach, rate).above_origin_v - own.above_origin_v
    chord_v = (rise_v * reach + own.ocv_slope_v * SHORT_CHORD_SOC**2) / (reach**2 + SHORT_CHORD_SOC**2)
    slope_v, row = max(chord_v + steeper_v, settings.least_slope_v), floats(DELTAS)
    row[DELTA_SOC], row[DELTA_RESISTANCE] = slope_v, own.fast_v / (1.0 + delta.mean[DELTA_RESISTANCE])
    row[DELTA_FADE], row[DELTA_LEAK] = slope_v * string.since_soc, -slope_v * string.since_h

    # A lasting error counts once, however often it is read.
    load_v = abs(own.fast_v) + abs(own.slow_v) + abs(own.lead_soc * slope_v)
    lasting_v2 = settings.channel_v**2 + (settings.shape_soc * slope_v) ** 2 + (settings.load_share * load_v) ** 2
    lasting_v2 += apart_soc**2 * ((settings.slope_share * slope_v) ** 2 + string.misfit_v**2)
    fresh = abs(string.lap_soc) / settings.lasting_soc + string.lap_h / LASTING_H + 1.0 / (1 << string.laps)
    variance = NOISE_V**2 + lasting_v2 / min(fresh, 1.0) + (settings.bending_share * miss_v) ** 2
    left = observe_delta(delta, row, miss_v, variance)
    string.miss_v += left * miss_v
    string.readings += 1
