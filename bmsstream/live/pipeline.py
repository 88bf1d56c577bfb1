"""The loop of a run: samples from a source, through the estimator, to the output."""

from __future__ import annotations

import contextlib
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from bmsstream.errors import EstimateWarning, InputError
from bmsstream.live.output import Output
from bmsstream.live.resuming import Resumption
from bmsstream.live.rows import Rows
from bmsstream.live.tally import Tally, cell_count
from bmsstream.live.tracker import Tracker
from bmsstream.sources import Batch, Source
from bmsstream.sources.breaks import part
from bmsstream.sources.replay import FileSource

Tell = Callable[[str], None]


@dataclass
class Stop:
    """The number of the signal that asked for the end, or 0."""

    signal: int = 0


def batches(source: Source, stop: Stop) -> Iterator[Batch]:
    """Until the source ends or `stop` is set. They may be empty."""
    while not stop.signal and (batch := source.read()) is not None:
        yield batch
    if stop.signal and not isinstance(source, FileSource):
        # What has come over a link cannot be read again.
        source.close()
        while batch := source.read(0):
            yield batch


@dataclass
class Pipeline:
    source: Source
    tracker: Tracker
    output: Output | None
    tally: Tally
    tell: Tell
    resumption: Resumption | None = None
    count: int | None = None
    """Stop after this many accepted samples."""
    watchers: list[Callable[[Rows], None]] = field(default_factory=list)
    """Each is shown the rows once they are written."""
    _is_consistent: bool = True

    def run(self, stop: Stop) -> None:
        """Until the source ends, the count is reached or `stop` is set."""
        try:
            for batch in batches(self.source, stop):
                self._take(batch)
                if self._is_full:
                    break
            if self.output:
                self.output.begin()
        finally:
            self._pass_on_messages()
            if self.resumption and self._is_consistent:
                self.resumption.finish()

    @property
    def _is_full(self) -> bool:
        return self.count is not None and self.tally.accepted >= self.count

    def _take(self, batch: Batch) -> None:
        if not self.tally.rows:
            self._pass_on_messages()  # how the source is read explains any warning that follows
        if len(batch):
            if not self.tally.rows or batch.cells != self.tracker.cells:
                self._fit_to(batch.cells, batch.cell_temperature_c is not None)
            for joined in self.resumption.join(batch, self.source) if self.resumption else (batch,):
                self._take_up_to_count(joined)
        self._pass_on_messages()
        if self.resumption:
            self.resumption.save_if_due()

    def _fit_to(self, cells: int, sensed: bool) -> None:
        """The first batch shows how many cells there are, and whether they have their own temperatures."""
        if cells != self.tracker.cells:
            if self.tally.rows:
                raise InputError(
                    f"{self.source.name}: after {self.tally.rows:,} samples of {cell_count(self.tracker.cells)} it "
                    f"has {cell_count(cells)}; start a new run for those"
                )
            self.tracker = self.tracker.for_cells(cells, sensed)
            self.tally.columns = self.tracker.columns
            if self.resumption:
                self.resumption.adopt(self.tracker, self.source.name)
        if self.output:
            self.output.begin(self.tracker.columns)

    def _take_up_to_count(self, batch: Batch) -> None:
        while self.count is not None and 0 < (room := self.count - self.tally.accepted) < len(batch):
            self._estimate(part(batch, 0, room))
            batch = part(batch, room)
        if not self._is_full:
            self._estimate(batch)

    def _estimate(self, batch: Batch) -> None:
        # Should the write fail, the estimator is ahead of the output, and the last checkpoint must stand.
        self._is_consistent = False
        rows = self.tracker.estimate(batch)
        if self.output:
            self.output.write(rows)
        if self.resumption:
            self.resumption.add(rows)
        self._is_consistent = True
        for message in self.tally.add(rows):
            self.tell(message)
        for watcher in self.watchers:
            watcher(rows)

    def _pass_on_messages(self) -> None:
        for message in self.source.messages():
            self.tell(message)


@contextlib.contextmanager
def stopping_on_signals() -> Iterator[Stop]:
    """Ctrl-C, SIGTERM and a hang-up let the batch in hand finish. A second Ctrl-C interrupts at once."""
    stop = Stop()

    def ask(number: int, frame: object) -> None:
        if stop.signal and number == signal.SIGINT:
            raise KeyboardInterrupt
        stop.signal = number

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGBREAK"):  # Ctrl-Break, the one request to stop that a script on Windows can send
        numbers.append(signal.SIGBREAK)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        numbers.append(signal.SIGHUP)
    with contextlib.ExitStack() as restore:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            restore.callback(signal.signal, number, signal.signal(number, ask))
        yield stop


@contextlib.contextmanager
def plain_warnings(tell: Tell) -> Iterator[None]:
    """Tell the estimator's warnings as they occur, without Python's file and line."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", EstimateWarning)
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        yield
