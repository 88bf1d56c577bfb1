"""One column of a table, and the reading of its cells."""

from __future__ import annotations

import math
import re
import statistics
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.table.header import Row
from bmsstream.logs.table.names import QUANTITY, direction
from bmsstream.logs.table.numerals import decimal_mark, is_missing, is_numeric, parse_number
from bmsstream.logs.table.times import is_date, is_duration, parse_duration
from bmsstream.logs.table.units import BASE, Unit


@dataclass
class Column:
    role: str
    index: int
    label: str
    unit: Unit | None = None
    """None until the header, the user or the values tell."""
    is_given: bool = False
    """The user chose this column."""
    is_unit_given: bool = False
    strange_unit: str = ""
    rank: int = -1
    form: str = "number"
    """Or "duration", "date" or "word"."""
    decimal: str | None = None
    is_filled: bool = True
    clock_index: int | None = None
    """Where the time of day is, if it has a column apart from the date."""

    @property
    def scale(self) -> Unit:
        return self.unit or BASE[QUANTITY[self.role] or "time"]

    @property
    def indices(self) -> tuple[int, ...]:
        return (self.index,) if self.clock_index is None else (self.index, self.clock_index)

    def cells(self, rows: Sequence[Row]) -> list[str]:
        index = self.index
        cells = [row[index] if index < len(row) else "" for row in rows]
        if (clock := self.clock_index) is not None:
            pairs = zip(cells, rows, strict=True)
            return [f"{day.strip()} {row[clock].strip()}" if clock < len(row) else "" for day, row in pairs]
        return cells

    def parse(self, cell: str) -> float:
        """A number or duration in the column's own unit, or what a word stands for. Otherwise raises ValueError."""
        if self.form == "word":
            return self._word_value(cell)
        if ":" not in cell or self.scale.quantity != "time":
            return parse_number(cell, self.decimal, self.scale)
        by_label = 60 if "h:m" in self.label.lower() else 1 if "m:s" in self.label.lower() else None
        return self.scale.from_base(
            parse_duration(cell, self.unit.times if self.is_unit_given and self.unit else by_label)
        )

    def _word_value(self, cell: str) -> float:
        if self.role == "step":
            # Only a change of step matters, so any number that differs between names will do.
            return math.nan if is_missing(cell) else zlib.crc32(cell.strip().encode(errors="replace"))
        # Makers number their states as they please, so a number's sign counts only in a column that the user chose.
        if self.is_given and (number := re.fullmatch(r"[-+]?\d{1,9}(\.0*)?", cell.strip())):
            return float(np.sign(float(number[0])))
        return direction(cell)

    def array(self, rows: Sequence[Row]) -> NDArray[Any]:
        """Dates as text, and other cells as their values, with NaN for any that cannot be read."""
        if self.form == "date":
            return np.array(self.cells(rows), dtype=object)
        values = np.full(len(rows), np.nan)
        for index, cell in enumerate(self.cells(rows)):
            with suppress(ValueError, OverflowError):
                values[index] = self.parse(cell)
        return values

    def values(self, rows: Sequence[Row]) -> list[float]:
        """The finite values among the column's cells."""
        return [] if self.form == "date" else list(filter(math.isfinite, self.array(rows).tolist()))

    def usual(self, rows: Sequence[Row]) -> float:
        return statistics.median(self.values(rows[:200]) or [0.0])

    def infer(self, unit: Unit, evidence: str, notes: Notes) -> None:
        self.unit = unit
        notes.add(
            f"column {quoted(self.label)} is taken to be in {unit.symbol}, going by {evidence}; --units overrides this"
        )

    def describe(self) -> str:
        if self.form in ("word", "date"):
            return self.label
        return f"{self.label}, in {'h:mm:ss' if self.form == 'duration' else self.scale.symbol}"


def describe_cells(column: Column, sample: Sequence[Row]) -> None:
    """Set what a column's first cells show: their form and their decimal mark."""
    cells = [cell for cell in dict.fromkeys(column.cells(sample)) if not is_missing(cell)]
    column.is_filled = any(any(map(str.isdigit, cell)) for cell in cells)
    if QUANTITY[column.role] is None:
        column.form = "number" if column.role == "step" and cells and all(map(str.isdecimal, cells)) else "word"
    elif QUANTITY[column.role] == "time":
        forms = {"date": is_date, "duration": is_duration, "number": is_numeric}
        counts = {form: sum(map(is_form, cells[:20])) for form, is_form in forms.items()}
        column.form = max(counts, key=counts.__getitem__) if any(counts.values()) else "number"
    if column.form == "number":
        column.decimal = decimal_mark(cells[:: 1 + len(cells) // 100])
