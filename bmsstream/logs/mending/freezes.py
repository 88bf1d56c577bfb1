"""A clock that stands still while rows go on."""

from __future__ import annotations

import math

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.logs.blocks import finite_or_zero
from bmsstream.logs.notes import Notes

_FROZEN_ROWS = 4
"""Cyclers repeat a timestamp two or three times around a change of step."""


class Freezes:
    """Reports runs of rows that share one timestamp, with the charge that they may hide."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._time_s = math.nan
        self._interval_s = 0.0
        self._first_row = 0
        self._repeats = 0
        self._amperes = 0.0

    def watch(self, time_s: Floats, current_a: Floats, rows_before: int) -> None:
        with np.errstate(invalid="ignore"):
            steps = np.diff(time_s, prepend=self._time_s)
        self._time_s = float(time_s[-1])
        edges = np.flatnonzero(np.diff(steps == 0, prepend=False, append=False)).reshape(-1, 2)
        if not (len(edges) and edges[0, 0] == 0):
            self.close(float(steps[0]))
        is_open = (edges[:, 0] == 0) | (edges[:, 1] == len(steps))
        amperes = np.cumsum(np.abs(finite_or_zero(current_a))) if len(edges) else current_a
        for start, end in edges[is_open | (edges[:, 1] - edges[:, 0] >= _FROZEN_ROWS - 1)].tolist():
            if not self._repeats:
                self._first_row = rows_before + start
                self._interval_s = float(steps[start - 1]) if start else self._interval_s
            self._repeats += end - start
            self._amperes += float(amperes[end - 1] - (amperes[start - 1] if start else 0.0))
            if end < len(steps):
                self.close(float(steps[end]))
        self._interval_s = float(steps[-1]) if steps[-1] > 0 else self._interval_s

    def close(self, next_step_s: float = 0.0) -> None:
        repeats, amperes, self._repeats, self._amperes = self._repeats, self._amperes, 0, 0.0
        if repeats < _FROZEN_ROWS - 1:
            return
        interval_s = min((step for step in (self._interval_s, next_step_s) if step > 0), default=0.0)
        text = f"the clock stands still for {repeats + 1} rows from row {self._first_row}, which are kept as logged"
        charge_ah = amperes * interval_s / 3600 if next_step_s < 0.5 * repeats * (self._interval_s or math.inf) else 0.0
        if charge_ah > 0:
            text += f"; if they are {interval_s:.3g} s apart like the others, {charge_ah:.3g} Ah goes uncounted"
        self._notes.tally("runs of a frozen clock", text, charge_ah=charge_ah)
