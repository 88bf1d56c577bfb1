"""Rows of cells into blocks of samples. Whatever is not a record is left out with a note."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block
from bmsstream.logs.limits import MAX_STRAY_LINES
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.table import header
from bmsstream.logs.table.columns import Column
from bmsstream.logs.table.header import Row, Table
from bmsstream.logs.table.layout import Layout, plan_layout
from bmsstream.logs.table.names import direction, squash
from bmsstream.logs.table.numerals import is_missing, is_numeric
from bmsstream.logs.table.options import Options
from bmsstream.logs.table.times import Calendar

ESSENTIAL = ("time", "current", "voltage")
TOTALS = ("Total", "Subtotal", "Grand total", "Sum", "Summe", "Summary", "Average", "Mean")
_TOTALS = re.compile(rf"(?i)\s*({'|'.join(TOTALS)})s?\b")


class Records:
    """Reads the rows of one table, block after block."""

    def __init__(self, table: Table, sample: Sequence[Row], options: Options, notes: Notes, preamble: str = "") -> None:
        if not sample:
            raise InputError("it has a header but no records; export the records of the test, not a summary")
        self.layout: Layout = plan_layout(table, sample, options, notes, preamble)
        self.table = table
        self.cell_count = Counter(map(len, sample)).most_common(1)[0][0]
        """How many cells a record usually has."""
        self.is_numbered = all(is_numeric(row[0]) for row in sample[:50] if len(row) == self.cell_count)
        """Records begin with a number, so a row that begins with a word is none."""
        self.summary_width = 0
        """Set after the header of a summary, until the summary's own row has passed."""
        self._options, self._notes = options, notes
        self._width = max(len(table.labels), Counter(map(header.width, sample)).most_common(1)[0][0], self.cell_count)
        self._calendar = Calendar(options.date_order, notes)
        self._nested_step = (0.0, math.nan)
        self._strays = 0
        self._check_sample(sample)

    def read(self, rows: Sequence[Row], numbers: Sequence[int], place: str = "line") -> list[Block]:
        """The records among `rows`, whose line or row numbers are `numbers`."""
        blocks, kept, steps = [], [], []
        for row, number in zip(rows, numbers, strict=True):
            if self._is_record(row, number, place):
                kept.append((row, number))
                steps.append(self._nested_step)
            elif self._is_other_header(row):
                blocks += self._block(kept, steps, place)
                kept, steps = [], []
                self._follow_header(row, f"{place} {number}")
        return blocks + self._block(kept, steps, place)

    def convert(self, column: Column, cells: Sequence[str], numbers: Sequence[int], place: str) -> NDArray[Any]:
        """The cells of one column as the values that a block holds."""
        if column.form == "word":
            values = {cell: column.parse(cell) for cell in set(cells)}
            return np.array([values[cell] for cell in cells], dtype=float)
        if column is self.layout.columns.get("date") and column.form == "date":
            return np.array(cells, dtype=object)
        if column.form == "number" and column.decimal == ".":
            try:
                return column.scale.to_base(np.array(cells, dtype=float))
            except ValueError:
                pass
        return column.scale.to_base(self._cell_by_cell(column, cells, numbers, place))

    def _cell_by_cell(self, column: Column, cells: Sequence[str], numbers: Sequence[int], place: str) -> Floats:
        parse = column.parse
        if column.form == "date":
            self._calendar.preview(cells)
            parse = self._calendar.seconds
        values = []
        for cell, number in zip(cells, numbers, strict=True):
            try:
                values.append(parse(cell))
            except InputError as error:
                raise InputError(f"{place} {number}, column {quoted(column.label)}: {error}") from None
            except (ValueError, OverflowError):
                values.append(math.nan)
                if not is_missing(cell):
                    text = (
                        f"{place} {number}: {quoted(cell)} in column {quoted(column.label)} cannot be read and is NaN"
                    )
                    self._notes.tally("unreadable cells", text)
        return np.array(values, dtype=float)

    def _block(self, kept: list[tuple[Row, int]], steps: list[tuple[float, float]], place: str) -> list[Block]:
        if not kept:
            return []
        rows, numbers = zip(*kept, strict=True)
        block = {role: self.convert(c, c.cells(rows), numbers, place) for role, c in self.layout.columns.items()}
        if self.table.indent:
            step, state = np.array(steps).T
            block = {"step": step, "state": state} | block
        return [block]

    def _is_record(self, row: Row, number: int, place: str) -> bool:
        if self._is_plainly_a_record(row):
            return True
        if not header.width(row):
            return False
        kind = self._why_not_a_record(row)
        if kind:
            self._strays += 1
            if self._strays > MAX_STRAY_LINES + 4 * (number - self._strays):
                raise InputError(
                    f"by {place} {number} it has passed the limit of {MAX_STRAY_LINES} lines that are no records, "
                    "with few that are; export the records alone"
                )
            text = quoted(", ".join(cell.strip() for cell in row[:20] if cell.strip()))
            self._notes.tally(f"{kind}s left out", f"{place} {number} is left out as a {kind}: {text}")
        return not kind

    def _is_plainly_a_record(self, row: Row) -> bool:
        """A quick test that passes nearly every record."""
        if len(row) != self.cell_count or self.summary_width:
            return False
        if self.table.indent and header.indent(row) != self.table.indent:
            return False
        try:
            ends = [row[self.layout.columns[role].index][-1] for role in ESSENTIAL]
        except IndexError:
            return False
        return "".join(ends).isdigit() and (row[0][:1].isdigit() or not (self.is_numbered or _TOTALS.match(row[0])))

    def _why_not_a_record(self, row: Row) -> str | None:
        summary_width, self.summary_width = self.summary_width, 0
        time, *others = (self.layout.columns[role].cells([row])[0] for role in ESSENTIAL)
        if not header.is_record(row) and not (header.is_value(time) and all(map(is_missing, others))):
            is_header = not header.lacking(row, self._options) and not header.by_position(self._options)
            if header.is_summary_header(row) and not is_header:
                self.summary_width = header.width(row)
            is_repeat = [header.clean(cell) for cell in row] == self.table.labels or list(row) == self.table.units
            return "repeated header" if is_repeat or is_header or self.summary_width else "line of text"
        if self.table.indent and header.indent(row) < self.table.indent:
            states = [sign for cell in row if len(cell) > 2 and not math.isnan(sign := direction(cell))]
            self._nested_step = (self._nested_step[0] + 1, states[0] if states else math.nan)
            return "summary line"
        is_worded = self.is_numbered and not is_missing(row[0]) and not header.is_value(row[0])
        if summary_width == header.width(row) or (is_worded and row[0].strip()[:1].isalpha()):
            return "summary line"
        if _TOTALS.match(row[0]) or (not header.is_value(time) and any(map(_TOTALS.match, row))):
            return "summary line"
        if any(map(is_numeric, row[self._width :])):
            return "garbled line"
        if sum(map(header.is_value, [time, *others])) >= 2:
            return None
        is_whole = len(row) >= self.cell_count and all(is_missing(c) or header.is_value(c) for c in [time, *others])
        return None if is_whole or (header.is_value(time) and len(row) >= self.cell_count) else "garbled line"

    def _is_other_header(self, row: Row) -> bool:
        labels = [squash(cell) for cell in row[: header.width(row)]]
        own = [squash(label) for label in self.table.labels[: header.width(self.table.labels)]]
        if labels == own or len(labels) < 3 or self.table.indent or header.by_position(self._options):
            return False
        return not header.is_record(row) and not header.lacking(row, self._options)

    def _follow_header(self, row: Row, place: str) -> None:
        """Exports that were joined may order their columns differently."""
        moved = {role: header.find_label(row, column.label) for role, column in self.layout.columns.items()}
        if None in moved.values() and header.is_summary_header(row):
            self.summary_width = header.width(row)
            return
        for role, index in moved.items():
            if index is None or self.layout.columns[role].clock_index is not None:
                raise InputError(
                    f"{place} starts a table with other columns, {header.listed(row)}; "
                    "split the file there and give the parts as separate logs"
                )
            self.layout.columns[role].index = index
        self.cell_count += len(row) - len(self.table.labels)
        self._width = max(self.cell_count, len(row))
        self.table.labels, self.is_numbered = [header.clean(cell) for cell in row], False

    def _check_sample(self, sample: Sequence[Row]) -> None:
        for role in ESSENTIAL:
            column = self.layout.columns[role]
            cells = [cell for cell in column.cells(sample[:200]) if not is_missing(cell)]
            unreadable = [cell for cell in cells if not header.is_value(cell)]
            if len(unreadable) * 2 > len(cells):
                raise InputError(
                    f"column {quoted(column.label)} should hold the {role} but holds {quoted(unreadable[0])}; "
                    f"name the right one with --columns {role}=NAME"
                )
        named = header.width(self.table.labels)
        wider = [row for row in sample if header.width(row) > named and is_numeric(row[header.width(row) - 1])]
        if named and len(wider) * 2 > len(sample) and not header.by_position(self._options):
            cause = f"its records have {header.width(wider[0])} cells but its header names {named}"
            # R numbers its rows in a first column that has no header.
            is_shifted = sample[0][0].strip() == "1" and any(c.index == 0 for c in self.layout.columns.values())
            if is_shifted or not any(re.search(r"\d[.,]\d", cell) for cell in wider[0]):
                raise InputError(
                    f"{cause}; if commas serve both as separator and as decimal mark, export it with semicolons, "
                    "and otherwise list the columns in order with --columns"
                )
            self._notes.add(f"{cause}; the names are matched from the left")
