"""Feeding a device and our estimator the same samples, side by side."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.hil.devices import Device, Sample
from bmsstream.hil.ours import Ours
from bmsstream.hil.record import AT_THE_LIMIT, LATEST_S, MOST_SAMPLES, PROGRESS_S, Record
from bmsstream.live.pipeline import Stop
from bmsstream.runtime import Flag
from bmsstream.sources import Batch, Source

MISSES_IN_A_ROW = 5
"""After so many late or missing answers the verdict is sure, and going on would only take long."""
_LEAST_GRACE_S = 0.5


@dataclass
class Bench:
    source: Source
    device: Device
    ours: Ours
    deadline_s: float
    tell: Callable[[str], None]
    reference: Floats | None = None
    """The SOC to expect at each of the source's rows, in place of our estimate."""
    count: int | None = None
    sends_cells: bool = False
    """Whether a string's voltages are sent, and not only their mean."""
    most_cells: int | None = None
    """That the device has room for, where that is known."""
    _has_told_of_cells: bool = False

    def run(self, record: Record, stop: Stop) -> None:
        started_s = told_s = time.monotonic()
        accepted = misses = 0
        for row, sample in self._samples(stop):
            try:
                is_accepted, is_on_time = self._ask(row, sample, record)
            except (OSError, EOFError) as error:
                record.cut_short = f"the link to the device was lost ({error})"
                break
            accepted, misses = accepted + is_accepted, 0 if is_on_time else misses + 1
            if misses == MISSES_IN_A_ROW:
                record.cut_short = f"stopped after {misses} late or missing answers in a row"
            elif len(record) == MOST_SAMPLES:
                record.cut_short = AT_THE_LIMIT
            if record.cut_short or accepted == self.count:
                break
            if time.monotonic() - told_s > PROGRESS_S:
                told_s = time.monotonic()
                self.tell(f"{len(record):,} samples so far")
        record.samples, record.seconds = len(record), time.monotonic() - started_s

    def _ask(self, row: int, sample: Sample, record: Record) -> tuple[bool, bool]:
        """Returns whether our estimator accepted the sample, and whether the device answered in time."""
        sent_s = time.perf_counter()  # on Windows `monotonic` moves in steps of 15.6 ms
        sent = self.device.send(sample)
        # The wait goes on past the deadline, to tell a late device from a silent one.
        answer = self.device.receive(self.deadline_s + max(self.deadline_s, _LEAST_GRACE_S))
        reply_s = time.perf_counter() - sent_s if answer else math.nan
        ours = self.ours.step(sent)
        expected_soc, sigma = (ours.soc, ours.soc_sigma) if self.reference is None else (self.reference[row], 0.0)
        soc, flags = answer or (math.nan, None)
        record.add(sample.time_s, expected_soc, soc, reply_s, ours.flags, math.nan if flags is None else flags, sigma)
        return not ours.flags & Flag.REJECTED, reply_s <= self.deadline_s

    def _samples(self, stop: Stop) -> Iterator[tuple[int, Sample]]:
        row, after_gap = -1, False
        while not stop.signal and (batch := self.source.read()) is not None:
            self._pass_on_messages()
            after_gap |= batch.after_gap
            temperatures = [math.nan] * len(batch) if batch.temperature_c is None else batch.temperature_c.tolist()
            columns = batch.time_s.tolist(), batch.current_a.tolist(), batch.voltage_v.tolist(), temperatures
            for time_s, current_a, voltage_v, temperature_c, cells_v in zip(*columns, self._cells(batch), strict=True):
                row += 1
                if stop.signal:
                    return
                if abs(time_s) < LATEST_S:
                    yield row, Sample(time_s, current_a, voltage_v, temperature_c, after_gap, tuple(cells_v))
                    after_gap = False
                else:
                    self.source.report("a sample with no time cannot be sent, and is left out", "bad_time")
        self._pass_on_messages()

    def _cells(self, batch: Batch) -> list[list[float]]:
        if batch.cell_voltage_v is not None and self.sends_cells:
            if batch.cells > (self.most_cells or batch.cells):
                cause = f"has {batch.cells} cells, and the board has room for {self.most_cells}"
                raise InputError(f"{self.source.name}: {cause}; choose some with --cell-columns")
            return list(batch.cell_voltage_v.tolist())
        if self.sends_cells and len(batch):
            remedy = "leave out --device-cells and --string, or give --cell-columns"
            raise InputError(f"{self.source.name}: has one voltage; {remedy}")
        if batch.cells > 1 and not self._has_told_of_cells:
            self._has_told_of_cells = True
            self.tell(
                f"the device is sent the mean of the {batch.cells} cells; --device-cells sends each one's voltage"
            )
        return [[]] * len(batch)

    def _pass_on_messages(self) -> None:
        for message in self.source.messages():
            self.tell(message)
