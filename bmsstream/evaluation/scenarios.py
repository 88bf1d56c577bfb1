"""The scenarios: the ways in which a log is spoilt before the estimator sees it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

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
}
AS_RECORDED = ("known", "blind", "join")
"""In these, whatever the estimator complains of is the log's doing and not ours."""
CURRENT_GAIN = {"noisy": 1.01, "faded": 0.85}
OFFSET_RATE = 1 / 30
NOISE_RATE, NOISE_V = 1 / 100, 0.005
WRONG_SOC = 0.3
SETTLE_S = 300.0
"""Unscored time after joining a running log."""


@dataclass(frozen=True, eq=False)
class Trial:
    """One run of the estimator, from row `first` on. Its columns are as long as the whole course."""

    scenario: str
    current_a: Floats
    voltage_v: Floats
    scored_after_s: float
    first: int = 0
    initial_soc: float | None = None
    offset_sign: int = 1


def trials(course: Course) -> Iterator[Trial]:
    current_a, voltage_v, capacity_ah = course.current_a, course.voltage_v, course.capacity_ah
    began_s, ended_s = course.elapsed_s[course.active], course.elapsed_s[-1]
    yield Trial("known", current_a, voltage_v, began_s, initial_soc=as_start(course.soc[0]))
    yield Trial("blind", current_a, voltage_v, began_s)
    for share in (1 / 3, 2 / 3):
        first = int(np.searchsorted(course.elapsed_s, began_s + share * (ended_s - began_s)))
        soc, settled_s = course.soc[first], course.elapsed_s[first] + SETTLE_S
        yield Trial("join", current_a, voltage_v, settled_s, first)
        yield Trial("wrong", current_a, voltage_v, settled_s, first, soc + (WRONG_SOC if soc < 0.5 else -WRONG_SOC))
    for sign in (1, -1):
        yield Trial("offset", current_a + sign * OFFSET_RATE * capacity_ah, voltage_v, began_s, offset_sign=sign)
    noise = np.random.default_rng(0).standard_normal((2, len(current_a)))
    noisy_a = CURRENT_GAIN["noisy"] * current_a + NOISE_RATE * capacity_ah * noise[0]
    yield Trial("noisy", noisy_a, voltage_v + NOISE_V * noise[1], began_s)
    yield Trial("faded", CURRENT_GAIN["faded"] * current_a, voltage_v, began_s)


def as_start(soc: float) -> float:
    """A reference may stray further outside 0 to 1 than an initial SOC is allowed to."""
    return float(np.clip(soc, -0.1, 1.1))
