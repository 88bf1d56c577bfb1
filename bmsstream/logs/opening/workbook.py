"""Workbooks: the sheet of records is found, and the sheets that continue it are joined on."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import IO, Any
from zipfile import ZipFile

from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block
from bmsstream.logs.limits import MAX_SHEET_CELLS, check_columns
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.opening.side_sheet import SideTable, number_column, temperature_header
from bmsstream.logs.table import header
from bmsstream.logs.table.header import Row, Table
from bmsstream.logs.table.layout import Layout
from bmsstream.logs.table.names import squash
from bmsstream.logs.table.numerals import cell_text
from bmsstream.logs.table.options import Options
from bmsstream.logs.table.records import Records

_HEAD_ROWS = 1500
_BLOCK_ROWS = 16384


@dataclass(eq=False)
class _Sheet:
    name: str
    head: list[Row]
    height: int
    table: Table | None

    @property
    def labels(self) -> list[str]:
        return [squash(label) for label in self.table.labels if label] if self.table else []


def check_sheet_sizes(archive: ZipFile) -> None:
    """A sheet is held as a full grid, so one stray cell in a far corner would take all memory."""
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            with archive.open(name) as sheet:
                corner = re.search(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"', sheet.read(4096))
            columns = sum((letter - 64) * 26**n for n, letter in enumerate(corner[1][::-1])) if corner else 0
            check_columns(columns, "a sheet")
            if corner and columns * int(corner[2]) > MAX_SHEET_CELLS:
                raise InputError(f"a sheet spans more than the limit of {MAX_SHEET_CELLS} cells; save it as CSV")


def read_workbook(file: IO[bytes], options: Options, notes: Notes) -> Iterator[tuple[Layout, list[Block]]]:
    book = _Book(file)
    sheets = [book.survey(name, options) for name in _wanted(book.names, options.sheet)]
    first, *rest = _choose(sheets, options)
    assert first.table is not None
    others = [sheet for sheet in sheets if sheet is not first and sheet not in rest]
    widen = _join_temperatures(book, first.table, others, options, notes)
    records = Records(first.table, list(map(widen, header.records_of(first.table, first.head))), options, notes)
    if len(sheets) > 1:
        names = header.listed([sheet.name for sheet in (first, *rest)])
        notes.add(f"the records are read from {'the sheets' if rest else 'sheet'} {names}; --sheet overrides this")
    last_s = -math.inf
    for sheet in (first, *rest):
        number = sheet.table.start if sheet.table else 0
        rows = map(widen, islice(book.rows(sheet.name), number, None))
        is_checked = sheet is first or options.sheet or sheet.name.startswith(first.name)
        while part := list(islice(rows, _BLOCK_ROWS)):
            blocks = records.read(part, range(number + 1, number + len(part) + 1), f"sheet {quoted(sheet.name)}, row")
            if blocks and not is_checked and blocks[0]["time"][0] < last_s and not _may_restart(records.layout):
                raise InputError(
                    f"the sheets {quoted(first.name)} and {quoted(sheet.name)} look like separate tests; choose one "
                    "with --sheet NAME, or join them with --sheet NAME,NAME"
                )
            number, is_checked = number + len(part), is_checked or bool(blocks)
            last_s = blocks[-1]["time"][-1] if blocks else last_s
            yield records.layout, blocks


def _may_restart(layout: Layout) -> bool:
    return layout.is_step_time or "relative" in layout.columns["time"].label.lower()


def _wanted(names: list[str], choice: str | None) -> list[str]:
    by_key = {name.lower().strip(): name for name in names}
    if choice is None or choice in names:
        return names if choice is None else [choice]
    try:
        return [by_key[part.lower().strip()] for part in choice.split(",")]
    except KeyError:
        raise InputError(f"there is no sheet {quoted(choice)} among {header.listed(names)}; check --sheet") from None


def _choose(sheets: list[_Sheet], options: Options) -> list[_Sheet]:
    """The sheets that share the header with the most rows under it; summaries of steps have far fewer."""
    headed = [sheet for sheet in sheets if sheet.table]
    if not headed:
        largest = max(sheets, key=lambda sheet: sheet.height)
        largest.table = header.find_bare_table(largest.head, options)
        if not largest.table or not (header.by_position(options) or not (largest.table.labels or options.columns)):
            raise InputError(f"sheet {quoted(largest.name)}: {header.no_table_error(largest.head, options)}")
        if not largest.table.labels:
            return [largest]
        for sheet in sheets:
            sheet.table = header.find_bare_table(sheet.head, options)
        headed = [sheet for sheet in sheets if sheet.labels]
    labels = max(headed, key=lambda sheet: sum(other.height for other in headed if other.labels == sheet.labels)).labels
    chosen: list[_Sheet] = []
    for index, sheet in enumerate(sheets):
        follows = bool(chosen) and sheets[index - 1] is chosen[-1]
        if sheet.labels == labels or (follows and not sheet.labels and _runs_on(chosen[0], sheet)):
            chosen.append(sheet)
    return chosen


def _runs_on(first: _Sheet, sheet: _Sheet) -> bool:
    """Whether a sheet without a header begins with records like those of the first."""
    widths = {header.width(row) for row in header.records_of(first.table or Table([], 0), first.head)}
    return bool(sheet.head) and header.is_record(sheet.head[0]) and header.width(sheet.head[0]) in widths


def _join_temperatures(
    book: _Book, table: Table, others: list[_Sheet], options: Options, notes: Notes
) -> Callable[[Row], Row]:
    """Add to `table` the temperatures of other sheets, if it has none. Returns what adds their cells to a row."""
    headers = [(sheet.name, temperature_header(sheet.head[:5])) for sheet in others if not sheet.table]
    found = [(name, labels) for name, labels in headers if labels and number_column(labels) is not None]
    if not found or temperature_header([table.labels]) or options.in_order:
        return lambda row: row
    side, key, width = SideTable(), number_column(table.labels), len(table.labels)
    names = [name for name, labels in found if side.add(labels, book.rows(name))]
    if key is None or not side.is_sound:
        notes.add(
            f"the temperatures of sheet {header.listed(names)} are not read, as no record number ties them to the "
            "records; export them in one table"
        )
        return lambda row: row
    notes.add(f"temperatures come from sheet {header.listed(names)}, matched by {quoted(table.labels[key])}")
    table.labels += side.labels
    return partial(side.beside, key=key, width=width)


class _Book:
    def __init__(self, file: IO[bytes]) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        file.seek(0)
        self._book = _guarded(CalamineWorkbook.from_filelike, file)
        self.names = [sheet.name for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self._loaded: tuple[str, Any] | None = None
        if not self.names:
            raise InputError("this workbook has no sheet of cells; export the cycler's records again")

    def survey(self, name: str, options: Options) -> _Sheet:
        head = list(islice(self.rows(name), _HEAD_ROWS))
        return _Sheet(name, head, self._sheet(name).height, header.find_table(head, options))

    def rows(self, name: str) -> Iterator[Row]:
        sheet = self._sheet(name)
        check_columns(sheet.width, f"sheet {quoted(name)}")
        for row in sheet.iter_rows() if sheet.height else ():
            yield [cell_text(value) for value in row]

    def _sheet(self, name: str) -> Any:
        if self._loaded is None or self._loaded[0] != name:
            self._loaded = None
            self._loaded = name, _guarded(self._book.get_sheet_by_name, name)
        return self._loaded[1]


def _guarded(action: Any, argument: Any) -> Any:
    try:
        return action(argument)
    except Exception as error:  # The library has a class for each layer of each format.
        raise InputError(
            f"this workbook cannot be opened ({error}); save it again without a password, or as CSV"
        ) from None
