"""Temperatures that a workbook keeps on a sheet of their own, as Neware's and Arbin's do, matched by record number."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from bmsstream.logs.table.header import Row, is_record
from bmsstream.logs.table.names import LOOSE, meaning, squash
from bmsstream.logs.table.numerals import is_numeric

_RECORD_NUMBER = re.compile("datapoint|rec(ord)?(id|index|number|no)?")


def number_column(labels: Row) -> int | None:
    return next((index for index, label in enumerate(labels) if _RECORD_NUMBER.fullmatch(squash(label))), None)


def temperature_header(head: Iterable[Row]) -> Row | None:
    """The header of a sheet, if it names a temperature."""
    for row in head:
        if is_record(row):
            break
        if _temperature_columns(row):
            return row
    return None


def _temperature_columns(labels: Row) -> list[int]:
    meanings = enumerate(map(meaning, labels))
    return [index for index, found in meanings if found and found.role == "temperature" and found.rank < LOOSE]


@dataclass
class SideTable:
    labels: list[str] = field(default_factory=list)
    is_sound: bool = True
    """False once a record number comes twice, since a match by number then means nothing."""
    _cells: dict[str, list[str]] = field(default_factory=dict)

    def add(self, labels: Row, rows: Iterable[Row]) -> bool:
        """Take in a sheet. False if it has no record numbers, or other sensors than the sheets before it."""
        key, columns = number_column(labels), _temperature_columns(labels)
        names = [labels[index] for index in columns]
        if key is None or self.labels not in ([], names):
            return False
        self.labels = names
        for row in rows:
            if is_numeric(row[key]):
                self.is_sound &= row[key] not in self._cells
                self._cells[row[key]] = [row[index] for index in columns]
        return True

    def beside(self, row: Row, key: int, width: int) -> Row:
        """A row of records, filled up to `width` cells, and then its temperatures."""
        cells = self._cells.get(row[key]) if key < len(row) else None
        return [*row[:width], *[""] * (width - len(row)), *cells] if cells else row
