"""Scoring the gauge against what the cell went on to do: in each pulse, and in each discharge to the cut-off."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bmsstream.errors import InputError
from bmsstream.evaluation.course import ACTIVE_RATE, Course
from bmsstream.evaluation.results import ForecastScore, GaugeScores, LimitScore
from bmsstream.runtime import Estimator
from bmsstream.runtime.gauge.usage import PAUSE_S

PULSE_RATE, PULSE_RANGE_S, PULSE_RIPPLE, PULSE_STEP_V = 0.45, (1.5, 61.0), 0.05, 0.01
"""A pulse starts from rest, is at least this strong and about this steady, and moves a cell's voltage this far."""
SHORTEST_DISCHARGE_S, SHORTEST_DISCHARGE_SOC = 600.0, 0.2
SHARES = (0.25, 0.5, 0.75, 0.9)
"""Of a discharge's time, after which the forecast is asked for."""


class Question(NamedTuple):
    """It is asked after row `now`, of the stretch that follows row `start` and ends with row `end`."""

    now: int
    start: int
    end: int
    is_pulse: bool


def score_gauge(estimator: Estimator, course: Course, cut_off_v: float) -> GaugeScores:
    """`estimator` is a new one, and takes the log as it was recorded."""
    ratios: dict[bool, list[tuple[float, float]]] = {False: [], True: []}
    misses, done = [], 0
    for question in sorted([*_pulses(course), *_discharges(course, cut_off_v)]):
        rows, done = slice(done, question.now + 1), question.now + 1
        temperature_c = None if course.temperature_c is None else course.temperature_c[rows]
        estimator.run(course.time_s[rows], course.current_a[rows], course.voltage_v[rows], temperature_c)
        if not question.is_pulse:
            misses.append(_forecast_misses(estimator, course, question, cut_off_v))
        elif found := _limit_ratios(estimator, course, question):
            ratios[bool(course.current_a[question.end] > 0)].append(found)
    means = [*np.mean(misses, axis=0).tolist(), cut_off_v] if misses else []
    forecast = ForecastScore(len(misses), *means) if misses else None
    return GaugeScores(_limit_score(ratios[False]), _limit_score(ratios[True]), forecast)


def _pulses(course: Course) -> Iterator[Question]:
    rate, time_s = course.current_a / course.capacity_ah, course.time_s
    way = np.sign(rate) * (np.abs(rate) > ACTIVE_RATE)
    for start, end in pairwise(np.flatnonzero(np.diff(way, append=np.nan)).tolist()):
        if way[start] or abs(rate[end]) < PULSE_RATE:
            continue
        rows, length_s = slice(start + 1, end + 1), time_s[end] - time_s[start]
        if PULSE_RANGE_S[0] < length_s < PULSE_RANGE_S[1]:
            is_steady = np.abs(rate[rows] / rate[end] - 1) @ course.weight_s[rows] < PULSE_RIPPLE * length_s
            step_v = (course.voltage_v[end] - course.voltage_v[start]) * np.sign(rate[end])
            if is_steady and step_v > PULSE_STEP_V * course.series:
                yield Question(start, start, end, True)


def _discharges(course: Course, cut_off_v: float) -> Iterator[Question]:
    """A long pause or a gap ends a discharge, since no forecast can know of it."""
    loaded = np.flatnonzero(course.current_a < -ACTIVE_RATE * course.capacity_ah)
    is_parted = np.diff(course.time_s[loaded]) > PAUSE_S
    is_parted |= np.diff(np.searchsorted(course.breaks, loaded, "right")) > 0
    for rows in np.split(loaded, np.flatnonzero(is_parted) + 1):
        if len(ends := rows[course.voltage_v[rows] <= cut_off_v]):
            start, end = int(rows[0]), int(ends[0])
            time_s = course.time_s[start : end + 1] - course.time_s[start]
            if time_s[-1] > SHORTEST_DISCHARGE_S and course.soc[start] - course.soc[end] > SHORTEST_DISCHARGE_SOC:
                asked = start + np.searchsorted(time_s, np.multiply(SHARES, time_s[-1]), "right") - 1
                yield from (Question(now, start, end, False) for now in asked.tolist())


def _limit_ratios(estimator: Estimator, course: Course, pulse: Question) -> tuple[float, float] | None:
    """The best guess and the default limit for the voltage that the pulse ended at, over the pulse's current."""
    current_a, end_v = course.current_a[pulse.end], course.voltage_v[pulse.end]
    voltages_v = (0.99 * end_v, end_v) if current_a > 0 else (end_v, 1.01 * end_v)
    horizon_s = course.time_s[pulse.end] - course.time_s[pulse.start]
    try:
        both = estimator.limits(*voltages_v, horizon_s, sigmas=0), estimator.limits(*voltages_v, horizon_s)
    except InputError:  # no cell of this model has such a voltage
        return None
    guess_a, safe_a = (limits.charge_a if current_a > 0 else limits.discharge_a for limits in both)
    return guess_a / current_a, safe_a / current_a


def _limit_score(ratios: list[tuple[float, float]]) -> LimitScore | None:
    if not ratios:
        return None
    guess, safe = np.transpose(ratios)
    return LimitScore(len(ratios), float(np.abs(guess - 1).mean()), float(np.mean(safe > 1)), float(safe.mean()))


def _forecast_misses(estimator: Estimator, course: Course, asked: Question, cut_off_v: float) -> list[float]:
    """In the order of `ForecastScore`."""
    forecast, rest = estimator.forecast(cut_off_v), slice(asked.now + 1, asked.end + 1)
    drawn_ah = -course.current_a[rest] * course.weight_s[rest] / 3600
    whole = slice(asked.start, asked.end + 1)
    mean_v = np.average(course.voltage_v[whole], weights=course.weight_s[whole]).item()
    miss_ah, miss_wh = (
        forecast.charge_ah - drawn_ah.sum(),
        forecast.energy_wh - float(drawn_ah @ course.voltage_v[rest]),
    )
    miss_s = forecast.time_s - (course.time_s[asked.end] - course.time_s[asked.now])
    return [
        abs(miss_ah) / course.capacity_ah,
        abs(miss_wh) / (course.capacity_ah * mean_v),
        abs(miss_s) / (course.time_s[asked.end] - course.time_s[asked.start]),
        abs(miss_ah) <= 2 * forecast.charge_sigma_ah,
        abs(miss_s) <= 2 * forecast.time_sigma_s,
    ]
