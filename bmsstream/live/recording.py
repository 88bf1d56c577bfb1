"""Writing a source's samples as a log, with no model."""

from __future__ import annotations

import math
import time

import numpy as np

from bmsstream.errors import InputError
from bmsstream.live.columns import SAMPLE_FIELDS, with_sensors
from bmsstream.live.output import Output
from bmsstream.live.pipeline import Stop, Tell, batches
from bmsstream.live.rows import FLAGS, TIME, Rows
from bmsstream.live.tally import cell_count
from bmsstream.runtime import Flag
from bmsstream.sources import Batch, Source
from bmsstream.sources.breaks import part

SYNC_EVERY_S = 5.0


def recorded_columns(cells: int, sensed: bool = False) -> tuple[str, ...]:
    """Those of `run`, without the estimates."""
    fields = ("voltage_v",) * (cells > 1) + ("temperature_c",) * sensed
    return (*SAMPLE_FIELDS, *(f"cell{n}_{field}" for field in fields for n in range(1, cells + 1)), "flags")


class Recording:
    def __init__(self, source: Source, output: Output, tell: Tell, count: int | None = None) -> None:
        self._source, self._output, self._tell, self._count = source, output, tell, count
        self.samples = self._cells = 0
        self._sensed = False
        self.first_s = self.last_s = math.nan

    def run(self, stop: Stop) -> None:
        """Until the source ends, the count is reached or `stop` is set."""
        synced_s = time.monotonic()
        try:
            for batch in batches(self._source, stop):
                self._pass_on_messages()
                if len(batch):
                    self._take(batch if self._count is None else part(batch, 0, self._count - self.samples))
                if self.samples == self._count:
                    break
                if time.monotonic() > synced_s + SYNC_EVERY_S:
                    self._output.sync()
                    synced_s = time.monotonic()
            self._output.sync()
        finally:
            self._pass_on_messages()

    def _take(self, batch: Batch) -> None:
        if not self.samples:
            self._cells, self.first_s = batch.cells, batch.time_s[0]
            self._sensed = batch.cell_temperature_c is not None
            self._output.begin(recorded_columns(batch.cells, self._sensed))
            self._tell(f"the first sample has {batch.current_a[0]:g} A and {batch.voltage_v[0]:g} V")
        elif batch.cells != self._cells:
            raise InputError(
                f"{self._source.name}: after {self.samples:,} samples of {cell_count(self._cells)} it has "
                f"{cell_count(batch.cells)}; record those in another log"
            )
        self._output.write(self._rows(with_sensors(batch, self._sensed)))
        self.samples, self.last_s = self.samples + len(batch), batch.time_s[-1]

    def _rows(self, batch: Batch) -> Rows:
        """A row with no values marks a lost link, so that no reader takes a current to have held across it."""
        temperature_c = np.full(len(batch), math.nan) if batch.temperature_c is None else batch.temperature_c
        each = [table for table in (batch.cell_voltage_v, batch.cell_temperature_c) if table is not None]
        columns = [batch.time_s, batch.current_a, batch.voltage_v, temperature_c, *each, np.zeros(len(batch))]
        rows = np.column_stack(columns)
        if batch.after_gap and self.samples:
            if not np.isnan(rows[0, 1:FLAGS]).all():  # A trace or a recorded log has such a row already.
                rows = np.insert(rows, 0, math.nan, axis=0)
            rows[0, [TIME, FLAGS]] = batch.time_s[0], Flag.LINK_LOST
        return np.ascontiguousarray(rows)

    def _pass_on_messages(self) -> None:
        for message in self._source.messages():
            self._tell(message)
