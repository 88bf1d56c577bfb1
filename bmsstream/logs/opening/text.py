"""A text export, taken in pieces: its preamble and header first, then its records."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block
from bmsstream.logs.limits import MAX_COLUMNS, MAX_LINE_CHARS, MAX_PREAMBLE_CHARS, MAX_PREAMBLE_LINES, check_columns
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.opening.clean_text import read_clean
from bmsstream.logs.opening.lines import SEPARATORS, SPACES, LineBuffer, count_lines, split_cells, split_lines
from bmsstream.logs.opening.unwrap import Unwrapper, find_unwrapper
from bmsstream.logs.table import header
from bmsstream.logs.table.header import Row, Table
from bmsstream.logs.table.layout import MOST_HELD_ROWS, plan_layout
from bmsstream.logs.table.options import Options
from bmsstream.logs.table.records import Records

PIECE_BYTES = MAX_LINE_CHARS
_FEW_LINES = 64
_LONG_TEXT_CHARS = 96 << 20
"""From here on the compiled scanner saves more time than it takes to load."""
_TAIL_CHARS = 1 << 15
_FIRST_LOOKS = (300, 3000, MAX_PREAMBLE_LINES)
"""The header is looked for in this many lines, so that an ordinary file costs little."""


class _Rows(Sequence[Row]):
    """Lines that are split into cells when they are asked for."""

    def __init__(self, lines: list[str], separator: str) -> None:
        self._lines, self._separator = lines, separator

    def __len__(self) -> int:
        return len(self._lines)

    def __getitem__(self, index):  # type: ignore[no-untyped-def]
        if isinstance(index, slice):
            return _Rows(self._lines[index], self._separator)
        # A preamble may hold a very wide line, such as a protocol in JSON; it is no part of the table.
        line = self._lines[index]
        return split_cells(line, self._separator) if line.count(self._separator) < MAX_COLUMNS else []


class TextReader:
    def __init__(self, options: Options, notes: Notes, file_bytes: int = 0) -> None:
        self.records: Records | None = None
        self._file_bytes = file_bytes
        self._options, self._notes = options, notes
        self._buffer = LineBuffer(options.encoding)
        self._head = ""
        self._tail = ""
        self._separator = ","
        self._unwrapper: Unwrapper | None = None
        self._lines_read = self._chars_read = 0

    def feed(self, data: bytes, final: bool = False) -> list[Block]:
        """The records that `data` completes. It holds at most PIECE_BYTES."""
        text = self._buffer.feed(data, final)
        last = self._buffer.rest if final else ""
        if self.records is None:
            self._head += text
            if not (text or final) or not self._start(last, final):
                return []
            text, self._head = self._head, ""
        elif self._unwrapper:
            text = self._unwrapper.rewrite(text)
        is_closed = bool(self._unwrapper) and last.rstrip().endswith("}")
        last = self._unwrapper.rewrite(last) if self._unwrapper else last
        blocks = self._read(text)
        self._tail = (self._tail + text[-_TAIL_CHARS:])[-_TAIL_CHARS:]
        if last.strip() and (is_closed or not self._is_cut_off(last)):
            blocks += self._read(f"{last}\n")
        return blocks

    def _start(self, last: str, final: bool) -> bool:
        """Look for the table in what has come so far; if it is there, leave only its records in the head."""
        lines = split_lines(self._head + (f"{last}\n" if last else ""))
        is_all = final or len(lines) > MAX_PREAMBLE_LINES or len(self._head) > MAX_PREAMBLE_CHARS
        head, added = self._head, 0
        if unwrapper := find_unwrapper(lines, self._options, is_all):
            head, added = unwrapper.header + unwrapper.rewrite(head), bool(unwrapper.header)
            lines = split_lines(head + (f"{unwrapper.rewrite(last)}\n" if last else ""))
        table = self._find(lines, is_all)
        rows = _Rows(lines, self._separator)
        sample = header.records_of(table, rows) if table else []
        if table is None or not (sample or is_all):
            return False
        for line in lines[table.start : table.start + 1]:
            check_columns(line.count(self._separator) + 1, f"line {table.start + 1}")
        table.usual_decimal = "." if self._separator == "," else None
        preamble = "\n".join(lines[: table.start])
        is_young = not is_all and len(sample) < MOST_HELD_ROWS
        if is_young and plan_layout(table, sample, self._options, Notes(), preamble).is_provisional:
            return False
        self.records = Records(table, sample, self._options, self._notes, preamble)
        above = sum(header.is_record(row) and len(row) == self.records.cell_count for row in rows[: table.start][-3:])
        if above >= 2:
            self._notes.add(f"line {table.start} is the header; the rows of numbers above it are left out")
        # Empty lines go too, since they may stand for the rest of a header that spans several.
        skipped = next((n for n in range(table.start, len(lines)) if lines[n]), table.start)
        self._head = "".join(head.split("\n", skipped)[skipped:])
        self._lines_read, self._unwrapper = skipped - added, unwrapper
        return True

    def _find(self, lines: list[str], is_all: bool) -> Table | None:
        for count in _FIRST_LOOKS:
            look = lines[:count]
            separators = [separator for separator in SEPARATORS if any(separator in line for line in look)]
            tables = {s: header.find_table(_Rows(look, s), self._options) for s in separators}
            if found := {separator: table for separator, table in tables.items() if table}:
                self._separator = max(
                    found, key=lambda s: (found[s].run > 0, s != SPACES, header.width(found[s].labels))
                )
                if found[self._separator].run or count >= len(lines):
                    return found[self._separator]
            elif count >= len(lines) or self._ends_in_records(look, 250):
                break
        return self._find_without_names(look, is_all)

    def _find_without_names(self, lines: list[str], is_all: bool) -> Table | None:
        filled = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
        self._separator = _separator_of(filled[-20:])
        rows = _Rows(lines, self._separator)
        table = header.find_bare_table(rows, self._options)
        # Until more has come, rows of numbers may yet turn out to be part of a preamble.
        is_sure = is_all or self._ends_in_records(lines, 50)
        is_at_top = bool(table and filled and lines[table.start : table.start + 1] == filled[:1])
        if table and header.by_position(self._options):
            return table
        if table and not table.labels and not self._options.columns and (is_sure or is_at_top):
            return table
        if is_sure:
            check_columns(max((line.count(self._separator) + 1 for line in filled[-20:]), default=0), "a line")
            raise header.no_table_error(rows[:3000], self._options)
        return None

    def _ends_in_records(self, lines: list[str], count: int) -> bool:
        last = lines[-count:]
        return len(last) == count and all(map(header.is_bare_record, _Rows(last, _separator_of(last[-20:]))))

    def _read(self, text: str) -> list[Block]:
        assert self.records is not None
        count = count_lines(text)
        numbers = range(self._lines_read + 1, self._lines_read + count + 1)
        self._lines_read += count
        self._chars_read += len(text)
        is_long = self._options.in_bulk and max(self._chars_read, self._file_bytes) > _LONG_TEXT_CHARS
        if count >= _FEW_LINES and (block := read_clean(text, self._separator, self.records, numbers, is_long)):
            return [block]
        filled = [(line, number) for line, number in zip(split_lines(text), numbers, strict=True) if line]
        rows = [split_cells(line, self._separator) for line, _ in filled]
        if rows and max(map(len, rows)) > MAX_COLUMNS:
            for row, (_, number) in zip(rows, filled, strict=True):
                check_columns(len(row), f"line {number}")
        return self.records.read(rows, [number for _, number in filled])

    def _is_cut_off(self, line: str) -> bool:
        """Many files end without a newline, so a last line counts as cut off only if it falls short of the others."""
        assert self.records is not None
        row, count = split_cells(line, self._separator), self.records.cell_count
        earlier = [split_cells(other, self._separator) for other in self._tail.split("\n")[-200:-1]]
        earlier = [other for other in earlier if len(other) == count and header.is_record(other)]
        used = [column.index for column in self.records.layout.columns.values()]
        is_cut = len(row) < max(map(header.width, earlier), default=0) and len(row) < count
        if not is_cut and len(row) - 1 in used and len(row) <= count and earlier:
            decimals = {_decimals(other[len(row) - 1]) for other in earlier}
            is_short = _decimals(row[-1]) < min(decimals)
            is_cut = is_short and len(decimals) == 1 and len(earlier) >= 10
            if is_short and not is_cut:
                self._notes.add(f"the last line has no line end, so its last value, {quoted(row[-1])}, may be cut off")
        if is_cut:
            self._notes.add(f"line {self._lines_read + 1}, the last, is cut off and left out: {quoted(line)}")
        return is_cut


def _decimals(cell: str) -> int:
    """How many characters follow the decimal mark; −1 for an empty cell."""
    found = re.search(r"[.,](\S*)", cell)
    return len(found[1]) if found else 0 if cell.strip() else -1


def _separator_of(lines: list[str]) -> str:
    """For a table without known names. A comma comes late because it may be the decimal mark."""
    for separator in SEPARATORS:
        rows = list(_Rows(lines, separator))
        is_whole = separator != "," or not any(re.search(r"\d +[-\d]\d*,\d", line) for line in lines[-1:])
        if is_whole and sum(len(row) >= 3 and header.is_bare_record(row) for row in rows) * 2 >= max(len(rows) - 2, 1):
            return separator
    return max(SEPARATORS[:-1], key=lambda separator: sum(line.count(separator) for line in lines))


def refuse_markup(start: bytes) -> None:
    """Some software gives the name .xls to a web page or to XML."""
    text = start.lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    if text.startswith((b"<?xml", b"<html", b"<!doctype", b"<table")):
        raise InputError(
            "this is HTML or XML, not a table of text; open it in a spreadsheet and save it as CSV or .xlsx"
        )
