"""Blocks of a table's samples into chunks of a log, with one clock, one sign and one counter."""

from __future__ import annotations

import numpy as np

from bmsstream.logs.blocks import Block, join, rows_in
from bmsstream.logs.log import Log, Reading
from bmsstream.logs.mending.clock import Clock
from bmsstream.logs.mending.counter import Counter
from bmsstream.logs.mending.sign import Sign
from bmsstream.logs.notes import Notes
from bmsstream.logs.table.cells import cell_mean, sensor_of_each
from bmsstream.logs.table.layout import Layout
from bmsstream.logs.table.makers import OWN
from bmsstream.logs.table.options import Options

MAX_HELD_ROWS = 1 << 18
"""How many rows of a file may wait for the voltage to show the current's sign."""


class Assembler:
    def __init__(self, name: str, layout: Layout, options: Options, notes: Notes, held_rows: int) -> None:
        self._name, self._layout, self._notes, self._held_rows = name, layout, notes, held_rows
        self._clock = Clock(layout, notes)
        self._sign = Sign(layout.maker, options, notes)
        self._counter = Counter(layout, notes)
        self._held: list[Block] = []
        self._has_temperature = False
        self.rows = 0

    def push(self, blocks: list[Block], final: bool = False) -> list[Log]:
        """The chunks that are settled. At the end their notes include the totals; see also `notes.take`."""
        # Rejected samples may be infinite or huge, and are passed on as they are.
        with np.errstate(all="ignore"):
            if block := self._clock.push(join(blocks), final):
                block.pop("date", None)
                if self._layout.cells:
                    block["cells"] = np.stack([block.pop(key) for key in self._layout.cells], axis=1)
                    block["voltage"] = cell_mean(block["cells"])
                if sensors := self._layout.sensors:
                    sensed_c = np.stack([block.pop(key) for key in sensors], axis=1)
                    block["sensed"] = sensed_c[:, sensor_of_each(len(self._layout.cells), len(sensors))]
                    block["temperature"] = cell_mean(block["sensed"])
                self._sign.observe(block)
                self._held.append(block)
            if not (final or self._sign.is_settled or self.rows or sum(map(rows_in, self._held)) >= self._held_rows):
                return []
            held, self._held = self._held, []
            chunks = [self._chunk(block, final and len(held) == 1) for block in held]
        if final:
            self._sign.close()
            self._counter.close()
            self._notes.close()
        return chunks

    def _chunk(self, block: Block, is_whole: bool) -> Log:
        block["current"] = self._sign.apply(block)
        charge_ah = self._counter.count(block, self._sign.factor, is_whole)
        if "temperature" in block and not self._has_temperature:
            self._has_temperature = not np.isnan(block["temperature"]).all()
        temperature_c = block["temperature"] if self._has_temperature else None
        self._note_missing(block)
        self.rows += rows_in(block)
        columns = block["time"], block["current"], block["voltage"], temperature_c, charge_ah
        extras = block.get("cells"), block.get("sensed"), block.get("device_soc")
        return Log(*columns, self._name, self._notes.take(), self._reading(), *extras)

    def _note_missing(self, block: Block) -> None:
        is_watched = self._has_temperature and self._layout.maker != OWN
        for role in ("time", "current", "voltage", *(["temperature"] if is_watched else [])):
            if len(missing := np.flatnonzero(np.isnan(block[role]))):
                text = f"row {self.rows + missing[0] + 1} has no {role}; it is kept, with NaN"
                self._notes.tally(f"rows with no {role}", text, len(missing))

    def _reading(self) -> Reading:
        unused = {"step", "date"} | (set() if self._has_temperature else {"temperature"})
        unused |= set() if self._counter.is_used else {"charge", "charge_in", "charge_out"}
        cells, sensors = self._layout.cells, self._layout.sensors
        unused.update(cells[1:], sensors[1:])
        columns = {role: column.describe() for role, column in self._layout.columns.items() if role not in unused}
        for keys, kind in ((cells, "cells"), (sensors, "sensors")):
            if keys:
                first, last = self._layout.columns[keys[0]], self._layout.columns[keys[-1]]
                columns[keys[0]] = f"the mean of {len(keys)} {kind}, {first.label} to {last.describe()}"
        return Reading(self._layout.maker, columns, self._sign.describe())
