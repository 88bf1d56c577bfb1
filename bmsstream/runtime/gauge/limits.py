"""The most current that the cell can give or take for the next seconds.

    v(i) = measured voltage + circuit(after the horizon under i) − circuit(now) ± sigmas·error(i)

Starting from the measured voltage takes out whatever the circuit misses at present.
"""

from __future__ import annotations

import math

from bmsstream.jit import Struct, kernel
from bmsstream.model.circuit import LAG_COUNT, Response, advance, clamp, copy_lags
from bmsstream.runtime.beliefs import answer, beyond, counted, sensor_offset_rate
from bmsstream.runtime.gauge.usage import local_miss
from bmsstream.runtime.kalman import clear_row, spread_of
from bmsstream.runtime.layout import FAST, FAST_ERROR, TEMPERATURE
from bmsstream.runtime.monitor import is_alarmed
from bmsstream.runtime.updates import log_fast_per_c

ITERATIONS, LONG_ITERATIONS, USUAL_HORIZON_S = 3, 9, 30.0
"""Three tries are what a microcontroller's budget allows. Over a longer horizon the OCV's knee needs more."""
PEAK_MISS_SHARE = 0.7
"""Of what the circuit missed at the last peak, this much is expected again."""
SATURATING_SHARE = 0.6
"""Of a resistance beyond the model's, this much saturates as the model's own does."""
STEP_SHARE, SLOW_SHARE, UNTRAINED_SHARE, LEAST_ERROR_V = 0.06, 0.1, 0.5, 0.003
"""The errors of the whole step, of its slow part, and of the part beyond the trained currents.

That last is expected as well as feared. The circuit's resistance saturates without end, but part of a cell's is ohmic.
"""
ALARMED_SHARE = 0.5


@kernel
def step_variance(model: Struct, cell: Struct) -> float:
    """Of a step in the voltage, as a share of it. Past steps tell that even where they cannot tell its cause."""
    work = cell.work
    copy_lags(cell.lags, work.lags)
    clear_row(work)
    work.row[FAST], work.row[FAST_ERROR] = 1.0 / (1.0 + cell.belief.fast), cell.reading.fast_share
    work.row[TEMPERATURE] = log_fast_per_c(model.circuit, work.lags, cell.belief.soc)
    return spread_of(cell.filter, work) + STEP_SHARE**2 + (ALARMED_SHARE**2 if is_alarmed(cell) else 0.0)


@kernel
def answer_after(model: Struct, cell: Struct, soc: float, rate: float, way: float, horizon_s: float) -> Response:
    """The circuit's answer once `rate` has flowed. No lag may relax, so this holds for the whole horizon."""
    belief, lags = cell.belief, cell.work.lags
    offset_rate = sensor_offset_rate(cell, belief)
    copy_lags(cell.lags, lags)
    advance(model.circuit, lags, rate + offset_rate, offset_rate, horizon_s)
    for lag in range(LAG_COUNT):
        lags.rate[lag] = way * max(way * lags.rate[lag], way * cell.lags.rate[lag])
    soc += counted(cell, belief, (rate + offset_rate) * horizon_s, horizon_s)
    return answer(model, cell, lags, belief, soc, rate + offset_rate)


@kernel
def find_limit(model: Struct, cell: Struct, question: Struct, way: float) -> tuple[float, float]:
    """The size of the rate that ends at the limit, and the voltage that it ends at. `way` is −1 to discharge."""
    belief, reading, side = cell.belief, cell.reading, 0 if way < 0 else 1
    limit_v, low, high = question.limit_v[side], 0.0, question.most_rate[side]
    soc = belief.soc + way * question.sigmas * question.sigma_soc
    soc = clamp(soc, min(belief.soc, reading.lowest_soc), max(belief.soc, reading.highest_soc))
    copy_lags(cell.lags, cell.work.lags)
    now = answer(model, cell, cell.work.lags, belief, soc, cell.rate)
    missed = local_miss(cell) + PEAK_MISS_SHARE * (cell.usage.peak_miss - local_miss(cell))

    # A secant search between the rates that are known to be too low and too high. Each of the two gives a next rate,
    # and the lower is the safe one. The first try empties no more than a whole cell.
    low_over_v, high_over_v = min(way * (cell.voltage_v - now.fast_v - limit_v), -1e-3), math.nan
    size, end_v = min(-low_over_v / now.per_rate_v, high, 3600 / (question.horizon_s + 1)), 0.0
    for _ in range(LONG_ITERATIONS if question.horizon_s > USUAL_HORIZON_S else ITERATIONS):
        at = answer_after(model, cell, soc, way * size, way, question.horizon_s)
        fast_v, step_v = at.fast_v - now.fast_v, at.voltage_v - now.voltage_v
        saturated = 1.0 - min(at.per_step_v * size / (abs(at.fast_v) + 1e-6), 1.0)
        share = missed - SATURATING_SHARE * saturated * belief.fast / (1 + belief.fast)
        untrained_v = UNTRAINED_SHARE * now.per_step_v * beyond(way * size, model.rate_range)
        error_v2 = question.variance * step_v**2 + (SLOW_SHARE * (step_v - fast_v)) ** 2 + untrained_v**2
        end_v = cell.voltage_v + step_v + share * fast_v + untrained_v
        over_v = way * (end_v - limit_v) + question.sigmas * math.sqrt(error_v2 + LEAST_ERROR_V**2)
        slope_v, to_high_v = (over_v - low_over_v) / (size - low + 1e-9), (high_over_v - over_v) / (high - size + 1e-9)
        if over_v > 0:
            slope_v, high, high_over_v = to_high_v if to_high_v < slope_v else slope_v, size, over_v
        else:
            slope_v, low, low_over_v = to_high_v if to_high_v > slope_v else slope_v, size, over_v
        size = clamp(size - over_v / max(slope_v, 0.5 * at.per_step_v), low, high)
    return size, abs(end_v)
