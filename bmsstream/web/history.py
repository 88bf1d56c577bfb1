"""A whole run in bounded memory: the latest samples one by one, and the earlier ones as their extremes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats

MOST_VALUES = 1 << 19
"""The samples that are kept one by one hold so many values, which is 4 MB. The earlier ones hold twice that."""
_FEWEST_ROWS = 256
Ints = NDArray[np.int64]


class Spans(NamedTuple):
    """Stretches of successive samples. `low` and `high` are indexed [span, column], and column 0 is the time."""

    first: Ints
    """The number of each one's first sample."""
    low: Floats
    high: Floats
    events: Ints
    """The bits that any of its samples had."""

    def part(self, start: int, stop: int | None = None) -> Spans:
        return Spans._make(field[start:stop] for field in self)

    def followed_by(self, later: Spans) -> Spans:
        return Spans._make(map(np.concatenate, zip(self, later, strict=True)))

    def merged(self, keys: np.ndarray) -> Spans:
        """Neighbours with the same key become one."""
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        if len(starts) == len(keys):
            return self
        low, high = np.fmin.reduceat(self.low, starts), np.fmax.reduceat(self.high, starts)
        return Spans(self.first[starts], low, high, np.bitwise_or.reduceat(self.events, starts))

    def between(self, start_s: float, end_s: float) -> Spans:
        """With one more at each end, so that a line reaches the plot's edges."""
        start, stop = np.searchsorted(self.high[:, 0], start_s), np.searchsorted(self.low[:, 0], end_s, side="right")
        return self.part(max(int(start) - 1, 0), int(stop) + 1)


class History:
    """One thread may add while others look, since what has been published is never written to again."""

    def __init__(self, columns: int) -> None:
        self._most = max(MOST_VALUES // columns, _FEWEST_ROWS)
        self._samples_a_span = 2
        nothing = self._room(0, columns).part(0, 0)
        self._kept = (nothing, self._room(0, columns), 0)
        """The earlier samples, the room for the latest, and how much of that is filled."""

    def add(self, values: Floats, events: Ints) -> None:
        """`values` is indexed [sample, column]. Its first column is a time that never falls."""
        while len(values):
            earlier, room, count = self._kept if self._kept[2] < self._most else self._folded()
            taken = min(len(values), self._most - count)
            room.low[count : count + taken], room.events[count : count + taken] = values[:taken], events[:taken]
            self._kept, values, events = (earlier, room, count + taken), values[taken:], events[taken:]

    def outline(self, start_s: float, end_s: float, most: int) -> Spans:
        """That part of the run, in about `most` spans of equal time, or fewer."""
        earlier, room, count = self._kept
        spans = earlier.between(start_s, end_s).followed_by(room.part(0, count).between(start_s, end_s))
        spans = spans.between(start_s, end_s)
        if len(spans.first) <= most:
            return spans
        time_s = spans.low[:, 0]
        start_s, end_s = max(start_s, time_s[0]), min(end_s, time_s[-1])
        return spans.merged(1 + np.floor(np.clip((time_s - start_s) / max(end_s - start_s, 1e-9) * most, -1, most + 1)))

    def _room(self, first: int, columns: int) -> Spans:
        values = np.empty((self._most, columns))
        return Spans(first + np.arange(self._most), values, values, np.empty(self._most, np.int64))

    def _folded(self) -> tuple[Spans, Spans, int]:
        """The older half of the latest samples joins the earlier ones, whose spans double when they are too many."""
        (earlier, full, _), half = self._kept, self._most // 2
        leaving = earlier.part(-1).followed_by(full.part(0, half))
        earlier = earlier.part(0, -1).followed_by(leaving.merged(leaving.first // self._samples_a_span))
        while len(earlier.first) > self._most:
            self._samples_a_span *= 2
            earlier = earlier.merged(earlier.first // self._samples_a_span)
        room, count = self._room(int(full.first[half]), full.low.shape[1]), self._most - half
        room.low[:count], room.events[:count] = full.low[half:], full.events[half:]
        return earlier, room, count
