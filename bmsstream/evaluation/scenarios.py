"""The scenarios: the ways in which a log is spoilt before the estimator sees it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.evaluation.course import Course

SCENARIOS = {
    "known": "starts at the first row with the true SOC",
    "blind": "starts at the first row with no SOC",
    "join": "starts a third and two thirds of the way in, with no SOC",
    "wrong": "as join, with an SOC that is 30 points wrong",
    "offset": "as blind, with the current C/30 too high, and too low",
    "noisy": "as blind, with the current 1 % too large and noise of C/100 and 5 mV",
    "faded": "as blind, with 85 % of the current: a cell of less capacity and more resistance",
    "sensors": "six draws of all the usual sensor errors at once, each from a random row",
    "no-probe": "as join, with the temperature withheld",
}
"""Programs may rely on this order, so a new scenario goes last."""
AS_RECORDED = ("known", "blind", "join")
"""In these, whatever the estimator complains of is the log's doing and not ours."""
CURRENT_GAIN = {"noisy": 1.01, "faded": 0.85}
OFFSET_RATE = 1 / 30
NOISE_RATE, NOISE_V = 1 / 100, 0.005
WRONG_SOC = 0.3
SETTLE_S = 300.0
"""Unscored time after joining a running log."""
SENSOR_DRAWS = 6
LATEST_SENSOR_START = 0.6
"""As a share of the time from the first load to the end."""
SLIP_SOC = 0.03


@dataclass(frozen=True, eq=False)
class Trial:
    """One run of the estimator, from row `first` on. Its columns are as long as the whole course."""

    scenario: str
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats | None
    scored_after_s: float
    first: int = 0
    initial_soc: float | None = None
    offset_sign: int = 1


def trials(course: Course, uses_temperature: bool) -> Iterator[Trial]:
    current_a, voltage_v, capacity_ah = course.current_a, course.voltage_v, course.capacity_ah
    blind = Trial("blind", current_a, voltage_v, course.temperature_c, course.elapsed_s[course.active])
    yield replace(blind, scenario="known", initial_soc=as_start(course.soc[0]))
    yield blind
    for share in (1 / 3, 2 / 3):
        join = _join(course, share)
        soc = course.soc[join.first]
        yield join
        yield replace(join, scenario="wrong", initial_soc=soc + (WRONG_SOC if soc < 0.5 else -WRONG_SOC))
        if uses_temperature and course.temperature_c is not None:
            yield replace(join, scenario="no-probe", temperature_c=None)
    for sign in (1, -1):
        shifted_a = current_a + sign * OFFSET_RATE * capacity_ah
        yield replace(blind, scenario="offset", current_a=shifted_a, offset_sign=sign)
    noise = np.random.default_rng(0).standard_normal((2, len(current_a)))
    noisy_a = CURRENT_GAIN["noisy"] * current_a + NOISE_RATE * capacity_ah * noise[0]
    yield replace(blind, scenario="noisy", current_a=noisy_a, voltage_v=voltage_v + course.series * NOISE_V * noise[1])
    yield replace(blind, scenario="faded", current_a=CURRENT_GAIN["faded"] * current_a)
    yield from _sensor_trials(course)


def _join(course: Course, share: float) -> Trial:
    """The log as recorded, from `share` of the way between its first load and its end."""
    began_s, ended_s = course.elapsed_s[course.active], course.elapsed_s[-1]
    first = int(np.searchsorted(course.elapsed_s, began_s + share * (ended_s - began_s)))
    settled_s = course.elapsed_s[first] + SETTLE_S
    return Trial("join", course.current_a, course.voltage_v, course.temperature_c, settled_s, first)


def _sensor_trials(course: Course) -> Iterator[Trial]:
    """Every log meets the same sensors, so that logs and models differ by their merits and not by their luck."""
    rng, capacity_ah, rows = np.random.default_rng(1), course.capacity_ah, len(course.soc)

    def spread(size: float, count: int = SENSOR_DRAWS) -> Floats:
        """So few draws could all be mild or all lean one way, so they are given a mean of 0 and an RMS of `size`."""
        values = rng.standard_normal(count)
        return size * (values - values.mean()) / values.std()

    gain, offset_a = 1 + spread(0.01), spread(capacity_ah / 200)
    bias_v, contact_ohm, probe_c = spread(0.003), np.abs(spread(0.01 / capacity_ah)), spread(2.5)
    slip_soc = spread(SLIP_SOC, SENSOR_DRAWS // 2)
    shares = LATEST_SENSOR_START * (np.arange(SENSOR_DRAWS) + rng.random(SENSOR_DRAWS)) / SENSOR_DRAWS
    for draw, share in enumerate(shares):
        join = _join(course, share)
        cell_v = course.voltage_v / course.series
        sensed_v = cell_v + contact_ohm[draw] * course.current_a + rng.normal(bias_v[draw], 0.001, rows)
        yield replace(
            join,
            scenario="sensors",
            current_a=gain[draw] * course.current_a + rng.normal(offset_a[draw], capacity_ah / 500, rows),
            voltage_v=course.series * sensed_v.round(3),
            temperature_c=None if course.temperature_c is None else course.temperature_c + probe_c[draw],
            initial_soc=as_start(course.soc[join.first] + slip_soc[draw // 2]) if draw % 2 else None,
            offset_sign=1 if offset_a[draw] > 0 else -1,
        )


def as_start(soc: float) -> float:
    """A reference may stray further outside 0 to 1 than an initial SOC is allowed to."""
    return float(np.clip(soc, -0.1, 1.1))
