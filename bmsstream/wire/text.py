"""Samples as lines of text: delimited numbers with or without a header, or JSON objects."""

from __future__ import annotations

import json
import math
from collections import deque
from collections.abc import Sequence

import orjson

from bmsstream.errors import InputError
from bmsstream.logs.opening.lines import SPACES, from_code_page, split_cells
from bmsstream.logs.table import header
from bmsstream.logs.table.header import Row, Table
from bmsstream.logs.table.names import meaning
from bmsstream.logs.table.numerals import is_missing
from bmsstream.logs.table.options import Options, parse_options
from bmsstream.logs.table.wrappers import NUMBER_FIRST, named_values, separator_in, unwrapped
from bmsstream.wire.events import Event, Notice, Parser, Reading, excerpt
from bmsstream.wire.lines import LONGEST_LINE, LineSplitter
from bmsstream.wire.sign_watch import SignWatch
from bmsstream.wire.table import LineTable

CSV_HEADER = ("time_s", "current_a", "voltage_v", "temperature_c")
_LINES_TO_CHANGE_SHAPE = 5
_NAMED = ("", 0)
_NUMBERS = {int, float}

Shape = tuple[str, int]
"""A line's separator and its number of fields."""


def field_names(count: int, sensors: int = 0) -> Sequence[str]:
    """Of a line with `count` values. More than four are a string's: time, current, each cell, and temperature.

    The last `sensors` of them are the temperatures of its cells.
    """
    if sensors:
        return [*field_names(count - sensors), *(f"cell{number}_temperature_c" for number in range(1, sensors + 1))]
    if count <= len(CSV_HEADER):
        return CSV_HEADER[:count]
    return [*CSV_HEADER[:2], *(f"cell{number}_v" for number in range(1, count - 2)), CSV_HEADER[-1]]


def encode_csv(values: Sequence[float]) -> bytes:
    """One line, whose floats read back bit for bit."""
    return f"{','.join(map(repr, values))}\n".encode()


def encode_json(values: Sequence[float], sensors: int = 0) -> bytes:
    """One line with the keys of `field_names`, whose floats read back bit for bit."""
    named = zip(field_names(len(values), sensors), values, strict=True)
    record = {name: value if math.isfinite(value) else None for name, value in named}
    return f"{json.dumps(record)}\n".encode()


class TextParser(Parser):
    """Learns the shape of the lines from a header or from the first good line, and skips lines of another shape.

    A line cut short or run into the next has another shape, so its numbers never land in the wrong columns.
    """

    def __init__(self, options: Options | None = None) -> None:
        self._options = options or parse_options({}, on_wire=True)
        self._table: LineTable | None = None
        self._shape: Shape | None = None
        self._header: tuple[Table, Shape, bytes] | None = None
        """A banner can name voltage and current too, so a header counts only once a line of its shape follows."""
        self._above: deque[Row] = deque(maxlen=header.ROWS_ABOVE)
        self._watch = SignWatch()
        self.restart()

    def restart(self, midstream: bool = False) -> None:
        self._splitter = LineSplitter()
        self._midstream = midstream
        self._doubtful: list[tuple[bytes, Row, Shape]] = []
        self._rival: tuple[Shape | None, int] = (None, 0)
        if self._table:
            self._table.lose_link()

    def feed(self, data: bytes) -> list[Event]:
        return self._watch.over(self._feed(data))

    def flush(self, final: bool = False) -> list[Event]:
        events = (self._feed(b"\n") if final else []) + self._settle(None) + self._stop_waiting(final)
        return self._watch.over(events, final)

    def _feed(self, data: bytes) -> list[Event]:
        events: list[Event] = []
        for line in self._splitter.feed(data):
            if line is None:
                events += self._skip("long_line", f"a line of over {LONGEST_LINE:,} bytes; check --baud")
            elif event := self._usual(line):
                events.append(event)
            elif line.strip():
                events += self._unusual(line)
            self._midstream = False
        return events + self._release()

    def _release(self, final: bool = False) -> list[Event]:
        return self._table.release(final) if self._table else []

    def _stop_waiting(self, final: bool) -> list[Event]:
        return self._table.stop_waiting() + self._table.release(final) if self._table else []

    def _skip(self, fault: str, what: str) -> list[Event]:
        return [*self._release(), Notice(fault, f"skipped {what}")]

    def _usual(self, line: bytes) -> Event | None:
        """The quick way, for plain numbers in the known shape."""
        table, shape = self._table, self._shape
        if not (table and table.is_plain and shape) or self._header or self._rival[1]:
            return None
        try:
            if shape == _NAMED:
                record = orjson.loads(line) if line.startswith(b"{") else {}
                is_usual = list(record) == table.table.labels and _NUMBERS.issuperset(map(type, record.values()))
                return table.read_plain(list(record.values())) if is_usual else None
            fields = line.split(None if shape[0] == SPACES else shape[0].encode())
            return table.read_plain(fields) if len(fields) == shape[1] and b"_" not in line else None
        except ValueError:
            return None

    def _unusual(self, line: bytes) -> list[Event]:
        # Only a header may be in a code page. In a sample, a byte that is no UTF-8 is damage.
        text = line.decode("utf-8-sig", "surrogateescape")
        if from_code_page(text) == text and (record := named_values(text)) is not None:
            return self._settle(_NAMED) + self._named(line, record)
        text = unwrapped(text)
        row = split_cells(text, separator := separator_in(text))
        shape, options = (separator, len(row)), self._options
        whole = None if options.cells else options.in_order or (None if options.columns else len(CSV_HEADER))
        if self._midstream and self._shape is None and NUMBER_FIRST.match(text) and len(row) != whole:
            self._doubtful = [(line, row, shape)]
            return []
        return self._settle(shape) + self._delimited(line, row, shape)

    def _settle(self, following: Shape | None) -> list[Event]:
        """Judge a first line that may be the tail of a longer one, by the shape of the line after it."""
        if not self._doubtful:
            return []
        line, row, shape = self._doubtful.pop()
        if following in (None, shape):
            return self._delimited(line, row, shape)
        return self._skip("noise", f"a first line that was not whole: {excerpt(line)}")

    def _delimited(self, line: bytes, row: Row, shape: Shape) -> list[Event]:
        words = list(map(from_code_page, row))
        if self._header and not self._header[0].units and header.is_units(words):
            self._header[0].units = words
            return []
        if not (any(map(NUMBER_FIRST.match, row)) or all(map(is_missing, row))):
            self._above.append(words)
            is_header = not header.lacking(words, self._options) or self._is_out_of_order(words)
            if len(row) < 2 or not is_header or header.is_units_above(words):
                return self._noise(line)
            events = self._disown_header()
            self._header = header.table_under(list(self._above), len(self._above) - 1), shape, line
            return events
        if self._header and _fits(row, shape, *self._header[:2]):
            if not (self._table and shape == self._shape and _heading(self._table.table) == _heading(self._header[0])):
                return self._read(line, row, shape, self._header[0])
            self._header = None  # It was only repeated.
        return self._read(line, row, shape, None if shape == self._shape else Table([], 0))

    def _is_out_of_order(self, labels: Row) -> bool:
        """Whether a header that names too little still shows that the default order would misread its lines."""
        roles = [found.role if (found := meaning(label)) else None for label in labels[:3]]
        return not self._table and len(header.lacking(labels, self._options)) == 1 and "voltage" in roles[:2]

    def _named(self, line: bytes, record: dict[str, str]) -> list[Event]:
        if self._shape == _NAMED and self._table and self._table.has_room_for(record.keys()):
            return self._read(line, [record.get(label, "") for label in self._table.table.labels], _NAMED, None)
        if header.lacking(list(record), self._options):
            return self._noise(line)
        return self._read(line, list(record.values()), _NAMED, Table(list(record), 0))

    def _read(self, line: bytes, row: Row, shape: Shape, new: Table | None) -> list[Event]:
        """Read a row as one of the present table, or as the first of a new one."""
        try:
            table = self._table if self._table and not new else LineTable(new or Table([], 0), row, self._options)
            event = table.read(row)
        except (ValueError, OverflowError) as error:
            return self._noise(line, str(error) if isinstance(error, InputError) else "")
        if new and not self._gives_way(table, shape):
            return self._skip("noise", f"a line that is not shaped like the others: {excerpt(line)}")
        if new and not isinstance(event, Reading):
            return [*self._release(), event]  # Its columns are better told from a sound row.
        is_headed = self._header and self._header[0] is new
        events = [] if is_headed else self._disown_header()
        if new:
            events += self._stop_waiting(final=True)
            table.announced = self._table.announced if self._table else ""
        self._table, self._shape, self._header, self._rival, self.tick_s = table, shape, None, (None, 0), table.tick_s
        return events + table.take(event, row)

    def _gives_way(self, table: LineTable, shape: Shape) -> bool:
        """A shape that came from a header stands. Any other gives way to names, or to a run of lines in another."""
        if self._table is None:
            return True
        # A status line such as `V=4.2 I=1`, or a JSON line that lost its time, must not displace timed samples.
        if table.table.labels and (shape != _NAMED or table.layout.is_timed >= self._table.layout.is_timed):
            return True
        self._rival = (shape, self._rival[1] + 1 if self._rival[0] == shape else 1)
        return (
            self._rival[1] >= _LINES_TO_CHANGE_SHAPE
            and shape != self._shape
            and (self._shape == _NAMED or not self._table.table.labels)
        )

    def _noise(self, line: bytes, cause: str = "") -> list[Event]:
        hint = f"; {cause or 'if no samples come, check --columns, --cell-columns, --baud and --wire'}"
        return self._skip("noise", f"a line that is no sample: {excerpt(line)}{'' if self._table else hint}")

    def _disown_header(self) -> list[Event]:
        return self._skip("noise", f"a line that is no sample: {excerpt(self._header[2])}") if self._header else []


def _fits(row: Row, shape: Shape, table: Table, own: Shape) -> bool:
    """Whether a row belongs under a header. One of them may end in separators, and a last comment may be left out."""
    named = header.width(table.labels)
    least = named - table.labels[named - 1].lower().startswith(("comment", "note", "remark"))
    return shape == own or (shape[0] == own[0] and least <= len(row) and header.width(row) <= named)


def _heading(table: Table) -> tuple[list[str], list[str]]:
    return table.labels, table.units
