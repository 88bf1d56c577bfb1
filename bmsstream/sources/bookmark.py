"""How far a log has been read, kept by content, so that it holds when the log grows, is renamed or is exported anew."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.logs import Log
from bmsstream.sources.source import Batch

KEPT_ROWS = 32


def _no_samples() -> Floats:
    return np.empty((0, 3))


@dataclass(frozen=True, eq=False)
class Bookmark:
    """The number of rows read, and the time, current and voltage of the first and the last few."""

    rows: int = 0
    first: Floats = field(default_factory=_no_samples)
    last: Floats = field(default_factory=_no_samples)

    def after(self, samples: Floats) -> Bookmark:
        first = self.first if len(self.first) == KEPT_ROWS else np.concatenate([self.first, samples[:KEPT_ROWS]])
        last = np.concatenate([self.last, samples[-KEPT_ROWS:]])
        return Bookmark(self.rows + len(samples), first[:KEPT_ROWS], last[-KEPT_ROWS:])

    def find_in(self, chunks: Iterable[Log]) -> Bookmark | None:
        """The same place in a log that may repeat what was read: at 0 rows if it is all new, None if it stops short."""
        if not self.rows:
            return Bookmark()
        seen, found = Bookmark(), None
        for samples in map(samples_of, chunks):
            if not seen.rows and len(samples) and samples[0, 0] > self.last[:, 0].max() and not self._begins(samples):
                return Bookmark()
            for end in self._candidates(samples, seen.rows):
                place = seen.after(samples[:end])
                if place.rows == self.rows and self._is_at(place):
                    return place
                if found is None and _same(place.last[-len(self.last) :], self.last[-len(place.last) :]):
                    found = place
            seen = seen.after(samples)
            if found and seen.rows >= self.rows:
                break
        if seen.rows < self.rows and self._begins(seen.first):
            return None
        return found or (None if self._ends_with_more_than(seen) else Bookmark())

    def _ends_with_more_than(self, seen: Bookmark) -> bool:
        """Whether all that was seen lies among the last rows, as when an overlapping file has only just begun."""
        return any(
            _same(self.last[start : start + seen.rows], seen.last) for start in range(len(self.last) - seen.rows)
        )

    def _candidates(self, samples: Floats, before: int) -> list[int]:
        """Where in this chunk the rows already read may end."""
        is_last = ((samples == self.last[-1]) | (np.isnan(samples) & np.isnan(self.last[-1]))).all(axis=1)
        by_count = [self.rows - before] if 0 < self.rows - before <= len(samples) else []
        return by_count + (np.flatnonzero(is_last)[:KEPT_ROWS] + 1).tolist()

    def _is_at(self, place: Bookmark) -> bool:
        """The very last row is not compared: it may have been read while half written."""
        stop = -1 if len(self.last) > 2 else None
        return _same(place.last[:stop], self.last[:stop])

    def _begins(self, samples: Floats) -> bool:
        count = min(len(samples), len(self.first))
        return _same(samples[:count], self.first[:count])


def samples_of(chunk: Log | Batch) -> Floats:
    return np.stack([chunk.time_s, chunk.current_a, chunk.voltage_v], axis=1)


def _same(one: Floats, other: Floats) -> bool:
    return np.array_equal(one, other, equal_nan=True)
