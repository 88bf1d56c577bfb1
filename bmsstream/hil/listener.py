"""Listening to a device that reports its SOC on a link of its own. Nothing is ever sent to it."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from array import array
from collections.abc import Callable

from bmsstream.errors import InputError
from bmsstream.hil.answers import ReportReader, Skipped
from bmsstream.sources.links import Link
from bmsstream.wire.lines import LineSplitter

_WAIT_S = 0.05
_RETRY_S = 0.5


class Listener:
    """A thread stamps each report as it comes over the open `link`, and opens that again if it is lost."""

    def __init__(self, link: Link, column: str, skipped: Skipped, tell: Callable[[str], None]) -> None:
        self._link, self._reader, self._skipped, self._tell = link, ReportReader(column), skipped, tell
        self.reports = array("d")
        """For each, the time of `perf_counter` and the SOC."""
        self._closing = threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._work, name=f"listen to {link.name}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _work(self) -> None:
        try:
            while self._listen_until_lost() and self._reconnect():
                self._tell(f"{self._link.name}: reconnected")
        except Exception as error:  # raised again by `close`
            self._failure = error

    def _listen_until_lost(self) -> bool:
        splitter, may_be_cut = LineSplitter(), True
        try:
            while not self._closing.is_set():
                data, now_s = self._link.read(_WAIT_S), time.perf_counter()
                for line in splitter.feed(data):
                    self._take(line, now_s, may_be_cut)
                    may_be_cut = False
        except (OSError, EOFError):
            self._link.close()
            self._tell(f"{self._link.name}: the link to the device was lost")
            return True
        return False

    def _take(self, line: bytes | None, now_s: float, may_be_cut: bool) -> None:
        try:
            soc = self._reader.read(line or b"", may_be_cut)
        except ValueError:
            shown = len(self._skipped.first)
            self._skipped.add(line)
            # A test may take days, so a wrong --device-soc must show at once.
            for text in self._skipped.first[shown:]:
                self._tell(f"{self._link.name}: skipped a line without the SOC that --device-soc names: {text}")
            return
        if not math.isnan(soc):
            self.reports.extend((now_s, soc))

    def _reconnect(self) -> bool:
        while self._link.can_return and not self._closing.wait(_RETRY_S):
            with contextlib.suppress(InputError):
                self._link.open()
                return True
        return False
