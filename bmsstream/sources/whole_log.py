"""A log as a source, at full speed or paced by its timestamps."""

from __future__ import annotations

import time

import numpy as np

from bmsstream.errors import InputError
from bmsstream.logs import Log
from bmsstream.sources.source import Batch, Source, columns_of

_MOST_ROWS = 65_536


class LogSource(Source):
    """Replays `log` at `speed` times real time, or as fast as it is read. Lateness does not add up."""

    def __init__(self, log: Log, speed: float | None = None) -> None:
        if speed is not None and not speed > 0:
            raise InputError(f"{log.name}: cannot be replayed at speed {speed}; give a number above zero")
        super().__init__(log.name)
        self.log = log
        self._row = 0
        self._start_s: float | None = None
        # A row whose time is missing or runs backwards is due at once; the estimator flags it.
        latest_s = np.fmax.accumulate(np.where(np.isfinite(log.time_s), log.time_s, np.nan))
        steps_s = np.nan_to_num(np.diff(latest_s, prepend=np.nan))
        self._due_s = None if speed is None else np.cumsum(steps_s) / speed
        for note in log.notes:
            self.report(note)

    def read(self, timeout_s: float = 0.1) -> Batch | None:
        log = self.log
        if self._row == len(log):
            return None
        rows = slice(self._row, min(self._rows_due(timeout_s), self._row + _MOST_ROWS))
        self._row = rows.stop
        return Batch(**columns_of(log, rows))

    def _rows_due(self, timeout_s: float) -> int:
        if self._due_s is None:
            return len(self.log)
        if self._start_s is None:
            self._start_s = time.monotonic()
        early_s = self._start_s + self._due_s[self._row] - time.monotonic()
        if early_s > 0:
            time.sleep(min(early_s, timeout_s))
        return int(np.searchsorted(self._due_s, time.monotonic() - self._start_s, side="right"))
