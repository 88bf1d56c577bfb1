"""A text export that is still being written, as a source."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from typing import Any

from bmsstream.errors import InputError
from bmsstream.logs import Log, LogFeed
from bmsstream.runtime.results import Flag
from bmsstream.sources.bookmark import Bookmark, samples_of
from bmsstream.sources.breaks import part
from bmsstream.sources.growing import GrowingFile, open_growing
from bmsstream.sources.replay import FLAGS_AS_TEMPERATURE, FileSource, FlagColumn, is_output
from bmsstream.sources.seams import log_continues, longest_step_s
from bmsstream.sources.source import Batch

_READ_BYTES = 1 << 20
_CHECKED_BYTES = 256


class FollowSource(FileSource):
    """Gives each row once its line is complete, and never ends.

    The file may be renamed and replaced, emptied, or written again from its start. Rows that the new file repeats
    are passed over.
    """

    def __init__(self, path: str, options: dict[str, Any], done: Bookmark) -> None:
        super().__init__(path)
        self._options, self._done = options, done
        self.start = done
        self._has_begun = self._is_at_seam = self._is_closed = False
        self._last_time_s = self._longest_step_s = self._due_s = 0.0
        try:
            self._begin(open_growing(path))
        except OSError as error:
            raise InputError(f"{path}: cannot be followed ({error.strerror}); name the file being written") from None

    def read(self, timeout_s: float = 0.1) -> Batch | None:
        if not self._ready and (early_s := self._due_s - time.monotonic()) > 0 and timeout_s > 0:
            time.sleep(min(timeout_s, early_s))
        elif not self._ready and not self._is_closed:
            try:
                has_news = self._poll()
            except OSError as error:  # a network share that is away
                self.report(
                    f"cannot be read ({error.strerror}); trying again", "disconnect" if self.connected else None
                )
                self.connected = has_news = False
                with contextlib.suppress(OSError):
                    self._reopen()
            if not has_news:
                self._due_s = time.monotonic() + self._file.poll_s
        if not self._ready:
            return None if self._is_closed else Batch.empty()
        return self._hand_out(self._ready.popleft())

    def close(self) -> None:
        self._is_closed = True
        self._file.close()

    def _begin(self, file: GrowingFile) -> None:
        self._file, self._offset, self._tail = file, 0, b""
        self._feed = LogFeed(self.name, **self._options)
        self._flags = FlagColumn()
        self._flag_feed: LogFeed | None = LogFeed(self.name, **self._options | FLAGS_AS_TEMPERATURE)
        self._is_placed, self._searched = False, (-1, -1)

    def _reopen(self) -> None:
        file = open_growing(self.name)
        self._file.close()
        self._begin(file)

    def _poll(self) -> bool:
        """Returns whether anything happened."""
        start, count = self._offset - len(self._tail), len(self._tail) + _READ_BYTES
        if (self._is_placed or self._find_place()) and (data := self._file.read(start, count)) is not None:
            self.connected = True
            if not data.startswith(self._tail):
                self._reopen()
                return True
            if new := data[len(self._tail) :]:
                self._offset, self._tail = start + len(data), data[-_CHECKED_BYTES:]
                self._take(self._feed.feed(new), new)
                return True
        if not self._file.is_replaced():
            return False
        if self._is_placed:
            with contextlib.suppress(InputError):  # it was replaced before it held a record
                self._take(self._feed.close(), b"")
        self._reopen()
        return True

    def _find_place(self) -> bool:
        """Look for the last row done. While the file holds only earlier ones, it is still being written again."""
        status = self._file.status()
        if self._ready or not status or self._searched == (status.st_size, status.st_mtime_ns):
            return False
        self._searched = (status.st_size, status.st_mtime_ns)
        place = self._done.find_in(self._present_rows())
        if place is None:
            return False
        if not self._has_begun:
            self.start = place
        elif not place.rows:
            self.report("a new file has taken its place; reading that from its start")
            self._is_at_seam = True
        self._last_time_s = float(self._done.last[-1, 0]) if self._done.rows else 0.0
        self._done, self._rows_to_skip, self._is_placed = place, place.rows, True
        return True

    def _present_rows(self) -> Iterator[Log]:
        feed, offset = LogFeed(self.name, **self._options), 0
        while data := self._file.read(offset, _READ_BYTES):
            offset += len(data)
            yield feed.feed(data)

    def _take(self, chunk: Log, data: bytes) -> None:
        flags = None
        if self._flag_feed and (is_output(chunk) or not len(chunk)):
            try:
                self._flags.add(self._flag_feed.feed(data))
                flags = self._flags.take(len(chunk))
            except InputError:
                self._flag_feed = None
        self._queue(chunk, flags)

    def _hand_out(self, batch: Batch) -> Batch:
        if self._is_at_seam and self._is_placed:
            self._is_at_seam = False
            if not log_continues(self._last_time_s, self._longest_step_s, batch.time_s):
                batch = part(batch, 0, flags=Flag.LINK_LOST)
        self._longest_step_s = max(self._longest_step_s, longest_step_s(self._done.last[-1:, 0], batch.time_s))
        self._done, self._has_begun = self._done.after(samples_of(batch)), True
        return batch
