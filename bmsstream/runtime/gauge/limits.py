"""The most current that the cell can give or take for the next seconds.

    v(i) = measured voltage + circuit(after the horizon under i) − circuit(now) ± sigmas·error(i)

Starting from the measured voltage takes out whatever the circuit misses at present.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bmsstream.jit import kernel
from bmsstream.jit.memory import copy_of, floats, zeros
from bmsstream.model.circuit import LAG_COUNT, Response, advance
from bmsstream.model.tables import between, clamp
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.conventions import beyond
from bmsstream.runtime.ekf.belief import answer, counted, sensor_offset_rate
from bmsstream.runtime.ekf.measurements import log_fast_per_c
from bmsstream.runtime.ekf.ud import spread_of
from bmsstream.runtime.gauge.usage import Usage, local_miss
from bmsstream.runtime.sampling.alarms import is_alarmed
from bmsstream.runtime.state import FAST, FAST_ERROR, STATES, TEMPERATURE, Cell

ITERATIONS, LONG_ITERATIONS, USUAL_HORIZON_S = 3, 9, 30.0
"""Three tries are enough for the usual horizons. Over a longer horizon the OCV's knee needs more."""
PEAK_MISS_SHARE = 0.7
"""Of what the circuit missed at the last peak, this much is expected again."""
SATURATING_SHARE = 0.6
"""Of a resistance beyond the model's, this much saturates as the model's own does."""
STEP_SHARE, SLOW_SHARE, UNTRAINED_SHARE, LEAST_ERROR_V = 0.06, 0.1, 0.5, 0.003
"""The errors of the whole step, of its slow part, and of the part beyond the trained currents.

That last is expected as well as feared. The circuit's resistance saturates without end, but part of a cell's is ohmic.
"""
ALARMED_SHARE = 0.5
"""The further error of a step while an alarm is raised."""


class Question(NamedTuple):
    """What a limit is sought for, in one cell's units."""

    horizon_s: float
    sigmas: float
    sigma_soc: float
    variance: float  # of a step in the voltage, as a share of it


class Limit(NamedTuple):
    """The size of a rate, and the voltage that it ends at."""

    rate: float
    voltage_v: float


@kernel
def step_variance(model: Constants, cell: Cell) -> float:
    """Of a step in the voltage, as a share of it. Past steps tell that even where they cannot tell its cause."""
    row, along = zeros(STATES), floats(STATES)
    row[FAST], row[FAST_ERROR] = 1.0 / (1.0 + cell.belief.fast), cell.reading.fast_share
    row[TEMPERATURE] = log_fast_per_c(model, cell, cell.belief.soc)
    variance = spread_of(cell.filter, row, along)
    return variance + STEP_SHARE**2 + (ALARMED_SHARE**2 if is_alarmed(cell) else 0.0)


@kernel
def answer_after(model: Constants, cell: Cell, soc: float, rate: float, way: float, horizon_s: float) -> Response:
    """The circuit's answer once `rate` has flowed. No lag may relax, so this holds for the whole horizon."""
    belief, lags = cell.belief, copy_of(cell.lags)
    offset_rate = sensor_offset_rate(cell, belief)
    advance(model.circuit, lags, rate + offset_rate, offset_rate, horizon_s)
    for lag in range(LAG_COUNT):
        lags.rate[lag] = way * max(way * lags.rate[lag], way * cell.lags.rate[lag])
    gained_soc = counted(cell, belief, (rate + offset_rate) * horizon_s, horizon_s)
    return answer(model, cell, lags, belief, soc + gained_soc, rate + offset_rate)


@kernel
def find_limit(
    model: Constants, cell: Cell, usage: Usage, question: Question, way: float, limit_v: float, most_rate: float
) -> Limit:
    """The rate that ends at `limit_v`, up to `most_rate`. `way` is −1 to discharge."""
    belief, low, high = cell.belief, 0.0, most_rate
    feared_soc = belief.soc + way * question.sigmas * question.sigma_soc
    soc = clamp(feared_soc, min(belief.soc, cell.modal.lowest_soc), max(belief.soc, cell.modal.highest_soc))
    now = answer(model, cell, cell.lags, belief, soc, cell.rate)
    missed = between(local_miss(cell), usage.peak_miss, PEAK_MISS_SHARE)

    # A secant search between the rates that are known to be too low and too high. Each of the two gives a next rate,
    # and the lower is the safe one. The first try empties no more than a whole cell.
    low_over_v, high_over_v = min(way * (cell.voltage_v - now.fast_v - limit_v), -1e-3), math.nan
    size, end_v = min(-low_over_v / now.per_rate_v, high, 3600 / (question.horizon_s + 1)), 0.0
    for _ in range(LONG_ITERATIONS if question.horizon_s > USUAL_HORIZON_S else ITERATIONS):
        at = answer_after(model, cell, soc, way * size, way, question.horizon_s)
        fast_v, step_v = at.fast_v - now.fast_v, at.above_origin_v - now.above_origin_v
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
    return Limit(size, abs(end_v))
