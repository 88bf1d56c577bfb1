"""Samples as lines of text: delimited numbers with or without a header, or JSON objects."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import Any

from bmsstream.wire.events import Event, Notice, Parser, excerpt
from bmsstream.wire.layout import Layout, LayoutRules
from bmsstream.wire.lines import LONGEST_LINE, LineSplitter

CSV_HEADER = ("time_s", "current_a", "voltage_v", "temperature_c")
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_LINES_TO_CHANGE_SHAPE = 5
_WORDS = {"ovf": math.inf, "": math.nan, "---": math.nan, "null": math.nan}  # Arduino prints "ovf"
_NUMBER_FIRST = re.compile(rb'\s*"?[-+.]?\d')

Shape = tuple[bytes | None, int]
"""A line's delimiter (None for spaces) and its number of fields."""


def field_names(count: int) -> Sequence[str]:
    """Of a line with `count` values. More than four are a string's: time, current, each cell, and temperature."""
    if count <= len(CSV_HEADER):
        return CSV_HEADER[:count]
    return [*CSV_HEADER[:2], *(f"cell{number}_v" for number in range(1, count - 2)), CSV_HEADER[-1]]


def encode_csv(values: Sequence[float]) -> bytes:
    """One line, whose floats read back bit for bit."""
    return f"{','.join(map(repr, values))}\n".encode()


def encode_json(values: Sequence[float]) -> bytes:
    """One line with the keys of `field_names`, whose floats read back bit for bit."""
    named = zip(field_names(len(values)), values, strict=True)
    record = {name: value if math.isfinite(value) else None for name, value in named}
    return f"{json.dumps(record)}\n".encode()


class TextParser(Parser):
    """Learns the shape of the lines from a header or from the first good line, and skips lines of another shape.

    A line cut short or run into the next has another shape, so its numbers never land in the wrong columns.
    """

    def __init__(self, rules: LayoutRules | None = None) -> None:
        self._rules = rules or LayoutRules()
        self._shape: Shape | None = None
        self._layout: Layout | None = None
        self._guessed = False
        self._header: tuple[Shape, Layout, bytes] | None = None
        self._json_keys: tuple[str, ...] = ()
        self._json_layout: Layout | None = None
        self._json_timed = False
        self.restart()

    def restart(self, midstream: bool = False) -> None:
        self._splitter = LineSplitter()
        self._midstream = midstream
        self._doubtful: list[tuple[bytes, Shape]] = []
        self._rival: tuple[Shape | None, int] = (None, 0)

    def feed(self, data: bytes) -> list[Event]:
        events: list[Event] = []
        for line in self._splitter.feed(data):
            if line is None:
                events.append(Notice("long_line", f"skipped a line of over {LONGEST_LINE:,} bytes; check --baud"))
            elif event := self._usual(line):
                events.append(event)
            else:
                events += self._unusual(line.removeprefix(_BYTE_ORDER_MARK))
            self._midstream = False
        return events

    def flush(self, final: bool = False) -> list[Event]:
        return (self.feed(b"\n") if final else []) + self._settle(None)

    def _usual(self, line: bytes) -> Event | None:
        """The quick way, for plain numbers in the known shape."""
        if self._shape is None or self._layout is None or self._header or self._rival[1] or b"_" in line:
            return None
        fields = line.split(self._shape[0])
        if len(fields) != self._shape[1]:
            return None
        try:
            return self._layout.read(fields, float, float)
        except ValueError:
            return None

    def _unusual(self, line: bytes) -> list[Event]:
        if line.lstrip().startswith(b"{"):
            return self._settle((None, 0)) + self._json(line)
        if not line.strip():
            return []
        shape = _shape_of(line)
        if self._midstream and self._shape is None and _NUMBER_FIRST.match(line) and self._rules.may_be_tail(shape[1]):
            self._doubtful = [(line, shape)]
            return []
        return self._settle(shape) + self._delimited(line, shape)

    def _settle(self, following: Shape | None) -> list[Event]:
        """Judge a first line that may be the tail of a longer one, by the shape of the line after it."""
        if not self._doubtful:
            return []
        line, shape = self._doubtful.pop()
        if following in (None, shape):
            return self._delimited(line, shape)
        return [Notice("noise", f"skipped a first line that was not whole: {excerpt(line)}")]

    def _delimited(self, line: bytes, shape: Shape) -> list[Event]:
        fields = line.split(shape[0])
        headed = self._header is not None and self._header[0] == shape
        if self._header and headed:
            layout: Layout | None = self._header[1]
        else:
            layout = self._layout if shape == self._shape else self._rules.for_width(shape[1])
        event = _convert(layout, fields) if layout else None
        if layout is None or event is None:
            return self._header_or_noise(line, shape, fields)
        if not (headed or self._accepts(shape)):
            return [Notice("noise", f"skipped a line that is not shaped like the others: {excerpt(line)}")]
        events = ([] if headed else self._disown_header()) + self._announce(layout)
        if headed or shape != self._shape:
            self._guessed = not headed
        self._shape, self._header, self._rival = shape, None, (None, 0)
        return [*events, event]

    def _accepts(self, shape: Shape) -> bool:
        """A shape that came from a header stands. A guessed one gives way to a run of lines in another."""
        if self._json_layout is None and self._shape in (None, shape):
            return True
        self._rival = (shape, self._rival[1] + 1 if self._rival[0] == shape else 1)
        if self._rival[1] < _LINES_TO_CHANGE_SHAPE or not (self._guessed or self._shape is None):
            return False
        self._json_layout, self._json_keys = None, ()
        return True

    def _announce(self, layout: Layout) -> list[Event]:
        known, self._layout, self.tick_s = self._layout, layout, layout.tick_s
        return [] if layout == known else [Notice(None, f"reading {layout.description}")]

    def _header_or_noise(self, line: bytes, shape: Shape, fields: list[bytes]) -> list[Event]:
        # A banner can name voltage and current too, so a header counts only once a line of its shape follows.
        names = [_decoded(field).strip().strip('"') for field in fields]
        if not any(map(_NUMBER_FIRST.match, fields)) and (layout := self._rules.for_header(names)):
            events, self._header = self._disown_header(), (shape, layout, line)
            return events
        hint = "" if self._layout else "; if no samples come, check --columns, --cell-columns, --baud and --wire"
        return [Notice("noise", f"skipped a line that is no sample: {excerpt(line)}{hint}")]

    def _disown_header(self) -> list[Event]:
        return (
            [Notice("noise", f"skipped a line that is no sample: {excerpt(self._header[2])}")] if self._header else []
        )

    def _json(self, line: bytes) -> list[Event]:
        try:
            record = json.loads(line.decode())
        except (ValueError, RecursionError):
            return [Notice("noise", f"skipped a line that is not valid JSON: {excerpt(line)}")]
        record = _flattened(record) if b"[" in line else record
        keys = tuple(record)
        layout = self._json_layout if keys == self._json_keys else self._rules.for_header(keys)
        event = _convert(layout, list(record.values())) if layout else None
        if layout is None or event is None or (self._json_timed and not layout.timed):
            hint = "" if self._json_layout else "; if no samples come, name the keys with --columns"
            return [Notice("noise", f"skipped a JSON line that is no sample: {excerpt(line)}{hint}")]
        events = [] if self._json_layout else self._announce(layout)
        self._json_keys, self._json_layout, self._json_timed = keys, layout, layout.timed
        self._shape, self._rival, self.tick_s = None, (None, 0), layout.tick_s
        return [*events, event]


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """A list becomes numbered keys, so `"cells_mv": [...]` reads as a header would. A unit must stay last."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= {f"{n} {key}": item for n, item in enumerate(value, 1)} if isinstance(value, list) else {key: value}
    return flat


def _shape_of(line: bytes) -> Shape:
    # Semicolons and tabs come first, for with them a comma is a decimal mark.
    delimiter = next((mark for mark in (b";", b"\t", b",") if mark in line), None)
    return delimiter, len(line.split(delimiter))


def _decoded(field: bytes) -> str:
    try:
        return field.decode()
    except UnicodeDecodeError:
        return field.decode("latin-1")


def _convert(layout: Layout, fields: Sequence[Any]) -> Event | None:
    try:
        return layout.read(fields, _number, _moment)
    except (ValueError, OverflowError):
        return None


def _text(field: bytes | str) -> str:
    return (field.decode("ascii") if isinstance(field, bytes) else field).strip().strip('"')


def _number(field: Any) -> float:
    if type(field) in (float, int):
        return float(field)
    if field is None:
        return math.nan
    if not isinstance(field, bytes | str) or "_" in (text := _text(field)):  # Python alone reads 1_0 as ten
        raise ValueError(field)
    return _WORDS[text] if text in _WORDS else float(text.replace(",", "."))


def _moment(field: Any) -> float:
    """A number, or an ISO 8601 date and time, taken as UTC if it names no zone."""
    if not isinstance(field, bytes | str) or ":" not in (text := _text(field)):
        return _number(field)
    moment = datetime.fromisoformat(text.replace("Z", "+00:00"))
    return (moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp()
