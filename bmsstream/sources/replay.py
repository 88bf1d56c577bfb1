"""A log of any length as a source, in constant memory."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.logs import Log, iter_log
from bmsstream.logs.table.makers import CAN, OWN
from bmsstream.runtime import Flag
from bmsstream.sources.bookmark import Bookmark
from bmsstream.sources.breaks import part, split_at_breaks
from bmsstream.sources.pacing import Pacer, wait_for
from bmsstream.sources.source import Batch, Source, columns_of

FLAGS_AS_TEMPERATURE: dict[str, Any] = {
    "columns": {"temperature": "flags"},
    "units": {"temperature": "C"},
    "cell_temperatures": None,
}
"""A `Log` has no place for flags, so an output file is read a second time with these options to get them."""
_MOST_ROWS = 8192
"""Few enough that a batch's text stays in the processor's cache."""
_FEWEST_ROWS = 64


class FileSource(Source):
    """The rows of a file, without those that an earlier run has read."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.start = Bookmark()
        """The rows that were passed over."""
        self._rows_to_skip = 0
        self._ready: deque[Batch] = deque()

    def _queue(self, chunk: Log, flags: np.ndarray | None) -> None:
        for note in chunk.notes:
            self.report(note)
        skipped = min(self._rows_to_skip, len(chunk))
        self._rows_to_skip -= skipped
        whole = Batch(**columns_of(chunk))
        size = max(_MOST_ROWS // whole.cells, _FEWEST_ROWS)
        for start in range(skipped, len(chunk), size):
            batch = part(whole, start, start + size)
            self._ready += [batch] if flags is None else split_at_breaks(batch, flags[start : start + size])


class FlagColumn:
    """The flags of an output file's rows, however the second reading is cut into chunks."""

    def __init__(self) -> None:
        self._waiting = np.empty(0, np.int64)

    def add(self, chunk: Log) -> None:
        flags = np.zeros(len(chunk)) if chunk.temperature_c is None else chunk.temperature_c
        self._waiting = np.append(self._waiting, np.where(np.abs(flags) < 2**31, flags, 0).astype(np.int64))

    def take(self, count: int, more: Iterator[Log] | None = None) -> np.ndarray:
        while more and len(self._waiting) < count and (chunk := next(more, None)) is not None:
            self.add(chunk)
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        return np.pad(taken, (0, count - len(taken)))


def is_output(chunk: Log) -> bool:
    return chunk.reading is not None and chunk.reading.maker == OWN


class ReplaySource(FileSource):
    """Replays the log at `speed` times real time, or as fast as it is read. `options` are those of `read_log`."""

    def __init__(self, path: str, options: dict[str, Any], speed: float | None, done: Bookmark) -> None:
        super().__init__(path)
        start = done.find_in(iter_log(path, **options))
        self.start = done if start is None else start
        self._rows_to_skip = self.start.rows
        self._chunks = iter_log(path, **options)
        self._flags, self._flag_chunks = FlagColumn(), self._read_flags(options)
        self._pacer = None if speed is None else Pacer(speed)
        self._due_s: Floats | None = None
        self._fill()  # so that a file that is no log is refused before any output exists

    def read(self, timeout_s: float = 0.1) -> Batch | None:
        if not self._fill():
            return None
        batch = self._ready.popleft()
        if self._pacer is None:
            return batch
        due_s = self._pacer.schedule(batch.time_s) if self._due_s is None else self._due_s
        count = wait_for(due_s, timeout_s)
        self._due_s = due_s[count:] if count < len(batch) else None
        if count < len(batch):
            self._ready.appendleft(part(batch, count))
        return part(batch, 0, count)

    def _fill(self) -> bool:
        while not self._ready and (chunk := next(self._chunks, None)) is not None:
            self._queue(chunk, self._flags_of(chunk))
        return bool(self._ready)

    def _flags_of(self, chunk: Log) -> np.ndarray | None:
        if chunk.reading and chunk.reading.maker == CAN:
            return np.where(np.isnan(chunk.current_a), Flag.LINK_LOST.value, 0)
        return self._flags.take(len(chunk), self._flag_chunks) if is_output(chunk) else None

    def _read_flags(self, options: dict[str, Any]) -> Iterator[Log]:
        try:
            yield from iter_log(self.name, **options | FLAGS_AS_TEMPERATURE)
        except InputError:
            self.report("its flags cannot be read, so links that were lost are not replayed as gaps")
