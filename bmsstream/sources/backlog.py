"""The bounded queue between the thread that reads a link and the one that uses its samples."""

from __future__ import annotations

import math
import threading
from array import array
from collections import deque

import numpy as np

from bmsstream.logs.table.cells import cell_mean
from bmsstream.sources.source import Batch

MOST_SAMPLES = 250_000
"""10 MB: 40 minutes at 100 Hz."""
ROW = 5
"""A sample is its time, current, voltage, temperature and device's SOC, then any cells' voltages and temperatures."""
_BATCH_SAMPLES = 16_384
_RUN_OVERHEAD = 8 * ROW

Run = tuple[bool, "array[float]", tuple[int, int]]
"""Whether a gap comes first, samples with none among them, and how many voltages and temperatures of cells."""


class Backlog:
    """When it is full the writer waits, so a sender with flow control loses nothing and memory stays flat."""

    def __init__(self) -> None:
        self._runs: deque[Run] = deque()
        self._size = 0
        self._ended = False
        self._changed = threading.Condition()

    @property
    def full(self) -> bool:
        return self._size >= MOST_SAMPLES * ROW

    def put(self, runs: list[Run]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._ended or not self.full)
            for after_gap, values, cells in runs:
                self._size += len(values)
                goes_on = self._runs and not after_gap and self._runs[-1][2] == cells
                if goes_on and len(self._runs[-1][1]) < _BATCH_SAMPLES * ROW:
                    self._runs[-1][1].extend(values)
                else:
                    self._runs.append((after_gap, values, cells))
                    self._size += _RUN_OVERHEAD
            self._changed.notify_all()

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def take(self, timeout_s: float) -> Batch | None:
        with self._changed:
            self._changed.wait_for(lambda: self._runs or self._ended, timeout_s)
            if not self._runs:
                return None if self._ended else Batch.empty()
            after_gap, values, (cells, sensed) = self._runs.popleft()
            self._size -= len(values) + _RUN_OVERHEAD
            self._changed.notify_all()
        reported = values[4 :: ROW + cells + sensed]
        soc = None if all(map(math.isnan, reported)) else np.frombuffer(reported)
        if cells:
            table = np.frombuffer(values).reshape(-1, ROW + cells + sensed)
            cells_v, cells_c = table[:, ROW : ROW + cells], table[:, ROW + cells :] if sensed else None
            # The means as a log's reader takes them, so that an output replays to the bit.
            temperature_c = table[:, 3] if cells_c is None else cell_mean(cells_c)
            known_c = None if np.isnan(temperature_c).all() else temperature_c
            sample = table[:, 0], table[:, 1], cell_mean(cells_v), known_c
            return Batch(
                *sample, after_gap=after_gap, cell_voltage_v=cells_v, cell_temperature_c=cells_c, device_soc=soc
            )
        # A lone sample finds numpy's code cold, where each different call costs tens of microseconds.
        time_s, current_a, voltage_v, temperature_c = [np.frombuffer(values[place::ROW]) for place in range(4)]
        unknown = all(map(math.isnan, values[3::ROW]))
        return Batch(
            time_s, current_a, voltage_v, None if unknown else temperature_c, after_gap=after_gap, device_soc=soc
        )
