"""The lines of a wire as a table. What its columns mean, and how to mend them, is left to the log reader."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence, Set
from operator import itemgetter
from typing import Any

import numpy as np

from bmsstream.errors import InputError
from bmsstream.logs.mending.clock import Clock
from bmsstream.logs.mending.sign import Sign
from bmsstream.logs.notes import Notes
from bmsstream.logs.table.cells import sensor_of_each
from bmsstream.logs.table.header import Row, Table
from bmsstream.logs.table.layout import MOST_HELD_ROWS, plan_layout
from bmsstream.logs.table.makers import OWN
from bmsstream.logs.table.names import meaning
from bmsstream.logs.table.options import Options
from bmsstream.logs.table.times import Calendar
from bmsstream.wire.events import Event, Notice, Reading, checked, checked_string

_MEASURED = ("time", "current", "voltage", "temperature")
_MOST_SAMPLED = 512
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_OUTPUT_REMARK = (
    "this is an output of `run`, whose flags are not read from a stream, so the estimates may differ from its own; "
    "name the file, without --wire, to replay it exactly"
)


class LineTable:
    """Reads rows like `first`. Raises InputError if it cannot tell what their columns mean."""

    def __init__(self, table: Table, first: Row, options: Options) -> None:
        self.table, self._options, self._notes = table, options, Notes()
        self.description = self.announced = ""
        self._sample: list[Row] = []
        self._held: list[Row] = []
        """While the layout is provisional: the rows so far, and those of them that still wait."""
        self._unmended: list[tuple[Reading, Row]] = []
        self._plan([first])

    def _plan(self, sample: Sequence[Row]) -> None:
        notes = Notes()
        self.layout = layout = plan_layout(self.table, list(map(_with_points, sample)), self._options, notes)
        self.tick_s = layout.columns["time"].scale.to_base(1.0) if layout.is_timed else 1.0
        keys = (*_MEASURED, *layout.cells[1:], *layout.sensors[1:])
        self._measured = [layout.columns[key] for key in keys if key in layout.columns]
        self._sensor_of = sensor_of_each(len(layout.cells), len(layout.sensors))
        self._pick = itemgetter(*(column.index for column in self._measured))
        self._is_scaled = any(column.scale.to_base(1.0) != 1 for column in self._measured)
        clock = layout.columns.get("time")
        # A step's clock starts again with each step, and a time of day at midnight.
        restarts = layout.is_step_time or bool(clock and clock.form == "duration")
        self._is_mended = restarts or "state" in layout.columns or "charge_in" in layout.columns
        self._is_provisional = layout.is_provisional and len(sample) < _MOST_SAMPLED
        self.is_plain = not (self._is_mended or self._is_provisional) and all(
            c.form == "number" for c in self._measured
        )
        labels = self.table.labels
        self._used = {labels[n]: c.role for c in self._measured for n in c.indices if n < len(labels)}
        fields, before = self._fields(), self.description
        self.description = "; ".join([fields, *notes.take(), *[_OUTPUT_REMARK] * (layout.maker == OWN)])
        if not before.startswith(fields):
            self._calendar = Calendar(None, self._notes, since_1970=True)
            self._clock = Clock(layout, self._notes) if restarts else None
            self._sign = Sign(layout.maker, self._options, self._notes)

    def _fields(self) -> str:
        columns, cells = self.layout.columns, self.layout.cells
        used = {role: columns[role] for role in _MEASURED if role in columns}
        parts = {role: f"{role} in {c.scale.symbol} from field {c.index + 1}" for role, c in used.items()}
        if cells:
            parts["voltage"] = f"{len(cells)} cells in series, {parts['voltage']} to {columns[cells[-1]].index + 1}"
        if sensors := self.layout.sensors:
            parts["temperature"] = f"the cells' {parts['temperature']} to {columns[sensors[-1]].index + 1}"
        return ", ".join(parts.values()) + ("" if "time" in columns else ", and time from this computer's clock")

    def has_room_for(self, names: Set[str]) -> bool:
        """Whether a line of named values is a row of this table. It may lack the temperature, if it has no other."""
        lacking = {role for label, role in self._used.items() if label not in names}
        if lacking - {"temperature"} or not names <= set(self.table.labels):
            return False
        return not (lacking and any(found.role in lacking for found in filter(None, map(meaning, names))))

    def read_plain(self, row: Sequence[Any]) -> Event:
        """The quick way, if `is_plain`. Raises ValueError unless the cells are plain numbers."""
        event, soc = self._event(list(map(float, self._pick(row)))), self.layout.columns.get("device_soc")
        return _with_soc(event, soc.scale.to_base(float(row[soc.index]))) if soc else event

    def read(self, row: Row) -> Event:
        """The sample in a row, which is still to be given to `take`. Raises ValueError if it holds none."""
        rows = [_with_points(row)]
        parsers = (self._calendar.seconds if column.form == "date" else column.parse for column in self._measured)
        event = self._event([parse(c.cells(rows)[0]) for parse, c in zip(parsers, self._measured, strict=True)])
        soc = self.layout.columns.get("device_soc")
        return _with_soc(event, soc.scale.to_base(soc.array(rows)[0])) if soc else event

    def _event(self, values: list[Any]) -> Event:
        if self._is_scaled:
            values = [column.scale.to_base(value) for column, value in zip(self._measured, values, strict=True)]
        if "time" not in self.layout.columns:
            values.insert(0, None)
        if "temperature" not in self.layout.columns:
            values.insert(3, math.nan)
        if self._sign.factor < 0 and not self._is_mended:
            values[1] = 0.0 - values[1]
        if cells := len(self.layout.cells):
            cells_v, sensed_c = [values[2], *values[4 : 3 + cells]], [values[3], *values[3 + cells :]]
            return checked_string(values[0], values[1], cells_v, values[3], [sensed_c[k] for k in self._sensor_of])
        return checked(*values)

    def take(self, event: Event, row: Row) -> list[Event]:
        """The event at once, unless more rows must settle the layout, or it is left for `release` to mend."""
        if not (self._is_provisional and isinstance(event, Reading)):
            return self._pass_on(event, row)
        self._sample.append(row)
        self._held.append(row)
        if 1 < (count := len(self._sample)) <= 8 or (count > 8 and count.bit_count() == 1):
            try:
                self._plan(self._sample)
            except InputError as error:
                self._is_provisional = False
                self._notes.add(str(error))
        return [] if self._is_provisional and count < MOST_HELD_ROWS else self.stop_waiting()

    def stop_waiting(self) -> list[Event]:
        """The rows that were held, read by the layout as it stands."""
        events: list[Event] = []
        rows, self._held = self._held, []
        for row in rows:
            try:
                events += self._pass_on(self.read(row), row)
            except (ValueError, OverflowError):
                events.append(Notice("noise", "skipped a line that is no sample"))
        return events

    def _pass_on(self, event: Event, row: Row) -> list[Event]:
        events: list[Event] = (
            [] if self.announced == self.description else [Notice(None, f"reading {self.description}")]
        )
        self.announced = self.description
        if self._is_mended and isinstance(event, Reading):
            self._unmended.append((event, row))
            return events
        return [*events, *self.release(), event]

    def release(self, final: bool = False) -> list[Event]:
        """The rows taken so far, with a step's clock made to run on, and current signed by the state."""
        block = None
        if self._unmended:
            (readings, rows), self._unmended = zip(*self._unmended, strict=True), []
            rows = tuple(map(_with_points, rows))
            helpers = self.layout.columns.keys() & {"state", "step", "date", "charge_in", "charge_out"}
            block = {role: self.layout.columns[role].array(rows) for role in helpers}
            if "date" in block and self.layout.columns["date"].form == "number":
                block["date"] = self.layout.columns["date"].scale.to_base(block["date"])
            block["time"], block["current"] = np.array([reading[:2] for reading in readings], dtype=float).T
            block["reading"] = np.fromiter(readings, dtype=object)
        events: list[Event] = []
        if block := self._clock.push(block, final) if self._clock else block:
            self._sign.observe(block)
            mended = zip(block["time"].tolist(), self._sign.apply(block).tolist(), block["reading"], strict=True)
            events += [Reading(time_s if self._clock else old[0], amps, *old[2:]) for time_s, amps, old in mended]
        return [*(Notice(None, note) for note in self._notes.take()), *events]

    def lose_link(self) -> None:
        if self._clock:
            self._clock.drop_waiting()


def _with_soc(event: Event, device_soc: float) -> Event:
    return event._replace(device_soc=device_soc) if isinstance(event, Reading) else event


def _with_points(row: Row) -> Row:
    """On a wire, a comma within a number is always a decimal mark."""
    return [_DECIMAL_COMMA.sub(".", cell) if "," in cell else cell for cell in row]
