"""When each row of a replayed log is due."""

from __future__ import annotations

import math
import time

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.model.parts import GAP_S

LONGEST_GAP_WAIT_S = 10.0
"""A gap in a log, or one wild timestamp, holds the replay up for no longer than this."""


class Pacer:
    """Every row is due at a time fixed from the first, on a monotonic clock, so lateness does not add up."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._last_time_s = math.nan
        self._last_due_s: float | None = None

    def schedule(self, time_s: Floats) -> Floats:
        """The monotonic times of the next rows. One with no time, or with an earlier one, is due at once."""
        if self._last_due_s is None:
            self._last_due_s = time.monotonic()
        is_known = np.abs(time_s) < 1e12
        known_s = np.concatenate([[self._last_time_s], time_s[is_known]])
        steps_s = np.zeros(len(time_s))
        steps_s[is_known] = np.fmax(np.diff(known_s), 0.0)
        waits_s = steps_s / self._speed
        due_s = self._last_due_s + np.cumsum(np.where(steps_s > GAP_S, np.fmin(waits_s, LONGEST_GAP_WAIT_S), waits_s))
        self._last_time_s, self._last_due_s = known_s[-1], due_s[-1]
        return due_s


def wait_for(due_s: Floats, timeout_s: float) -> int:
    """Wait up to `timeout_s` for the first row. Returns how many are due."""
    if (early_s := due_s[0] - time.monotonic()) > 0:
        time.sleep(min(early_s, timeout_s))
    return int(np.searchsorted(due_s, time.monotonic(), side="right"))
