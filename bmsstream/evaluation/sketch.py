"""The curves of one log, cut down to what a picture can show, so that their size does not depend on the log's."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.evaluation.course import Course
from bmsstream.evaluation.scenarios import Trial
from bmsstream.runtime import Estimates

BINS = 280


class Curve(NamedTuple):
    """The extremes of each bin of time, so that no spike is lost."""

    hours: Floats
    low: Floats
    high: Floats
    falling: np.ndarray


class Sketch:
    """Curves by scenario and quantity. A scenario that is run twice has two of each."""

    def __init__(self) -> None:
        self.curves: dict[tuple[str, str], list[Curve]] = {}

    def add_log(self, course: Course, simulated_v: Floats) -> None:
        columns = {"soc": course.soc, "voltage_v": course.voltage_v, "simulated_v": simulated_v}
        self._add("log", course, 0, {**columns, "error_v": simulated_v - course.voltage_v})

    def add_trial(self, course: Course, trial: Trial, result: Estimates) -> None:
        if trial.scenario == "known":
            return
        reference = course.soc[trial.first :]
        columns = {"error_soc": result.soc - reference}
        if trial.scenario in ("blind", "wrong"):
            band = 2 * result.soc_sigma
            columns |= {"soc": result.soc, "band": band, "top": result.soc + band, "bottom": result.soc - band}
        if trial.scenario == "blind":
            others = ("soc_modal", "soc_coulomb")
            columns |= {
                f"error_{name}": getattr(result, name) - reference
                for name in others
                if np.isfinite(getattr(result, name)[0])
            }
        if trial.scenario in ("blind", "offset", "faded"):
            columns |= {"capacity_ah": result.capacity_ah, "offset_a": result.current_offset_a}
        self._add(trial.scenario, course, trial.first, columns)

    def _add(self, scenario: str, course: Course, first: int, columns: dict[str, Floats]) -> None:
        elapsed_s, origin_s = course.elapsed_s[first:], course.elapsed_s[0]
        edges_s = np.linspace(origin_s, elapsed_s[-1], BINS, endpoint=False)
        starts = np.unique(np.searchsorted(elapsed_s, edges_s))
        lasts = np.append(starts[1:], len(elapsed_s)) - 1
        hours = ((elapsed_s[starts] + elapsed_s[lasts]) / 2 - origin_s) / 3600
        for name, values in columns.items():
            extremes = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
            self.curves.setdefault((scenario, name), []).append(Curve(hours, *extremes, values[lasts] < values[starts]))
