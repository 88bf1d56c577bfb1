"""Watching a device that measures the cell itself, and reports its SOC unasked."""

from __future__ import annotations

import time
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.hil.listener import Listener
from bmsstream.hil.ours import Ours
from bmsstream.hil.record import AT_THE_LIMIT, LATEST_S, MOST_SAMPLES, PROGRESS_S, Columns, Record
from bmsstream.live.pipeline import Stop
from bmsstream.runtime import Flag
from bmsstream.sources import Batch, Source
from bmsstream.sources.breaks import part

_WAIT_S = 0.1


@dataclass
class Watch:
    source: Source
    listener: Listener | None
    """Without one, the reports are a column of the source."""
    ours: Ours
    tell: Callable[[str], None]
    reference: Floats | None = None
    """The SOC to expect at each of the source's rows, in place of our estimate."""
    count: int | None = None
    _rows: int = 0
    _accepted: int = 0
    _reports: int = 0
    _arrivals: array[float] = field(default_factory=lambda: array("d"))
    """Pairs of a time of `perf_counter` and the record's row that was then the newest sample."""

    def run(self, record: Record, stop: Stop) -> None:
        started_s = told_s = time.perf_counter()
        newest: tuple[float, int] | None = None
        while not (stop.signal or record.cut_short or self._accepted == self.count):
            batch, now_s = self.source.read(0 if newest else _WAIT_S), time.perf_counter()
            self._pass_on_messages()
            if batch is None:
                break
            if len(batch):
                before = len(record)
                self._take(batch, record)
                newest = (now_s, len(record) - 1) if self.listener and len(record) > before else newest
            elif newest:
                # Only when no more are waiting is the last sample known to be fresh.
                self._arrivals.extend(newest)
                newest = None
            reports = len(self.listener.reports) // 2 if self.listener else self._reports
            if len(record) + (reports if self.listener else 0) >= MOST_SAMPLES:
                record.cut_short = AT_THE_LIMIT
            if now_s - told_s > PROGRESS_S:
                told_s = now_s
                self.tell(f"{len(record):,} samples and {reports:,} reports so far")
        record.samples, record.seconds = len(record), time.perf_counter() - started_s
        if self._rows and not self._accepted:
            raise InputError(
                f"{self.source.name}: every sample was rejected, so nothing was tested; check --columns, --units and "
                "--series, and that the model is this cell's"
            )
        if self.listener:
            self.listener.close()
            self._arrivals.extend(newest or ())
            if len(record):
                arrivals, heard = (np.array(pairs).reshape(-1, 2) for pairs in (self._arrivals, self.listener.reports))
                record.extend(aligned(record.take(), arrivals, heard))

    def _take(self, batch: Batch, record: Record) -> None:
        while self.count is not None and 0 < (room := self.count - self._accepted) < len(batch):
            self._estimate(part(batch, 0, room), record)
            batch = part(batch, room)
        if self._accepted != self.count:
            self._estimate(batch, record)

    def _estimate(self, batch: Batch, record: Record) -> None:
        ours, unknown = self.ours.run(batch), np.full(len(batch), np.nan)
        soc, sigma, flags = ours["soc"], ours["soc_sigma"], ours["flags"]
        if self.reference is not None:
            soc, sigma = self.reference[self._rows : self._rows + len(batch)], np.zeros(len(batch))
        reported = unknown if self.listener or batch.device_soc is None else batch.device_soc
        columns = batch.time_s, soc, reported, np.where(np.isnan(reported), np.nan, 0.0), flags, unknown, sigma
        # At a sample that we rejected we have nothing new to hold against the device, and its time may be wrong.
        is_used = (flags.astype(np.int64) & Flag.REJECTED.value == 0) & (np.abs(batch.time_s) < LATEST_S)
        record.extend(Columns(*(column[is_used] for column in columns)))
        self._rows, self._accepted = self._rows + len(batch), self._accepted + int(is_used.sum())
        self._reports += int(np.sum(~np.isnan(reported[is_used])))

    def _pass_on_messages(self) -> None:
        for message in self.source.messages():
            self.tell(message)


def aligned(samples: Columns, arrivals: Floats, reports: Floats) -> Columns:
    """The samples since listening began, with a row among them for each report.

    The samples' arrivals tie our clock to theirs, so the two need share neither a zero nor a rate. A report is left out
    if we have no estimate for its moment: before the first arrival, after the last, or in a gap.
    """
    arrived_s, arrived_row = arrivals[:, 0], arrivals[:, 1].astype(int)
    first = arrived_row[0]
    samples = Columns(*(column[first:] for column in samples))
    clock_s = np.cumsum(samples.steps_s())
    heard_s, soc = reports[(reports[:, 0] >= arrived_s[0]) & (reports[:, 0] <= arrived_s[-1])].T
    at_s = np.interp(heard_s, arrived_s, clock_s[arrived_row - first])
    following = np.minimum(np.searchsorted(clock_s, at_s), len(clock_s) - 1)
    is_known = ~samples.follows_gap[following]
    at_s, soc, following = at_s[is_known], soc[is_known], following[is_known]
    time_s = samples.time_s[following] - np.round(clock_s[following] - at_s, 2)  # arrivals tell no more
    expected, sigma = (np.interp(at_s, clock_s, column) for column in (samples.expected_soc, samples.expected_sigma))
    rows = time_s, expected, soc, 0.0, 0.0, np.nan, sigma
    return Columns(*(np.insert(column, following, values) for column, values in zip(samples, rows, strict=True)))
