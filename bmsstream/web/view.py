"""What the browser is shown of a run. Columns are found by name, so it shows those that the run has."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from bmsstream.live.pipeline import Pipeline
from bmsstream.live.rows import FLAG_NAMES, TIME, Rows, flags_of
from bmsstream.runtime import Flag
from bmsstream.web.history import History, Ints

_PLOTTED = re.compile(
    r"soc|soc_sigma|current_a|voltage_v|temperature_c|cell\d+_(soc|voltage_v)"
    r"|display_soc|usable_soc|time_left_s|time_left_sigma_s|(dis)?charge_limit_a"
)
_WHOLE_NUMBERS = re.compile(r".*(flags|_cell)|charging")
_FAULT_BITS = range(32, 63)
_MOST_SPANS, _FEWEST_SPANS, _MOST_DRAWN = 1000, 100, 40_000
"""A long string's cells are drawn in fewer spans each, or the page would be slow."""


class View:
    """`watch` is for the run's thread, and `latest` and `outline` for any other."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._source = pipeline, pipeline.source
        self._history: History | None = None
        self._columns: Sequence[str] = ()
        self._plotted: list[int] = []
        self._events = dict(FLAG_NAMES)
        """The name of each bit: the flags, then the link's faults as they first occur."""
        self._faults: dict[str, int] = {}
        self._time_s, self._elapsed_s = math.nan, 0.0
        self._latest: tuple[Rows, int, float] | None = None

    def watch(self, rows: Rows) -> None:
        if self._history is None:
            self._columns = self._pipeline.tracker.columns
            self._plotted = [TIME, *(n for n, name in enumerate(self._columns) if _PLOTTED.fullmatch(name))]
            self._history = History(len(self._plotted))
        values, events = rows[:, self._plotted], flags_of(rows)
        # A rejected sample's numbers may be anything, and would flatten every plot.
        values[(events & Flag.REJECTED.value != 0)[:, None] | np.isinf(values)] = np.nan
        values[:, 0] = self._elapsed(values[:, 0])
        self._mark_faults(events)
        self._history.add(values, events)
        self._latest = rows[-1].copy(), self._pipeline.tally.rows, time.monotonic()

    def latest(self) -> dict[str, Any]:
        source = self._source
        state = {"source": _text(source.name), "connected": source.connected, "faults": source.faults}
        if self._latest is None:
            return state | {"samples": 0, "age_s": None, "flags": [], "estimate": None}
        row, samples, came_s = self._latest
        estimate = {
            name: int(value) if _WHOLE_NUMBERS.fullmatch(name) and math.isfinite(value) else value
            for name, value in zip(self._columns, row.tolist(), strict=True)
        }
        flags = [name for flag, name in FLAG_NAMES.items() if int(estimate["flags"]) & flag]
        return state | {"samples": samples, "age_s": time.monotonic() - came_s, "flags": flags, "estimate": estimate}

    def outline(self, start_s: float, end_s: float) -> dict[str, Any]:
        """Each column's extremes in each span, and the spans in which each flag or fault occurred.

        With no end, a negative start counts back from the latest sample.
        """
        if self._history is None:
            return {"low": {}, "high": {}, "events": {}}
        start_s += self._elapsed_s if start_s < 0 and end_s == math.inf else 0.0
        names = ["elapsed_s", *(self._columns[n] for n in self._plotted[1:])]
        spans = self._history.outline(start_s, end_s, min(max(_MOST_DRAWN // len(names), _FEWEST_SPANS), _MOST_SPANS))
        low, high = (
            dict(zip(names, np.ascontiguousarray(side.T, np.float32), strict=True)) | {"elapsed_s": side[:, 0].copy()}
            for side in (spans.low, spans.high)
        )
        events = {name: np.flatnonzero(spans.events & bit) for bit, name in self._events.items()}
        return {"low": low, "high": high, "events": {name: found for name, found in events.items() if len(found)}}

    def _elapsed(self, time_s: Rows) -> Rows:
        """Seconds since the first sample. They stand still at a sample with no time, and where a clock restarts."""
        is_known, steps_s = ~np.isnan(time_s), np.zeros(len(time_s))
        known_s = np.concatenate([[self._time_s], time_s[is_known]])
        steps_s[is_known] = np.fmax(known_s[1:] - known_s[:-1], 0.0)
        elapsed_s = self._elapsed_s + steps_s.cumsum()
        self._time_s, self._elapsed_s = known_s[-1], elapsed_s[-1]
        return elapsed_s

    def _mark_faults(self, events: Ints) -> None:
        """A fault has no sample of its own, so it is marked at the next."""
        before, self._faults = self._faults, self._source.faults
        for place, (name, count) in zip(_FAULT_BITS, self._faults.items(), strict=False):
            if count != before.get(name):
                self._events = self._events | {1 << place: f"link: {name}"}
                events[0] |= 1 << place


def _text(name: str) -> str:
    """A file's name may hold bytes that are no text."""
    return name.encode(errors="replace").decode()
