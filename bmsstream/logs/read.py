"""Reading a cycler's export: whole, chunk by chunk, or as it grows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.files import StrPath, require_path
from bmsstream.logs.blocks import Block
from bmsstream.logs.limits import MAX_ROWS_IN_MEMORY
from bmsstream.logs.log import Log
from bmsstream.logs.mending.assemble import MAX_HELD_ROWS, Assembler
from bmsstream.logs.notes import Notes
from bmsstream.logs.opening.containers import Pieces, read_pieces, refuse_if_not_plain_text
from bmsstream.logs.opening.frames import is_frame, read_frame
from bmsstream.logs.opening.text import PIECE_BYTES, TextReader
from bmsstream.logs.table.options import Keywords, Options, parse_options

if TYPE_CHECKING:
    from typing_extensions import Unpack

_FIELDS = (
    "time_s", "current_a", "voltage_v", "temperature_c", "charge_ah", "cell_voltage_v", "cell_temperature_c",
    "device_soc",
)  # fmt: skip
_FRAME = "data frame"
_NO_RECORDS = "it has no complete record; export the records of the test, not a summary"


def read_log(path: StrPath | Any, **options: Unpack[Keywords]) -> Log:
    """Read the rows of a cycler's export as they were logged, in s, A, V and °C, with positive current charging.

    `path` names a file, or is a pandas or polars DataFrame. The kind of file, its columns, their units and the sign are
    found from its content, and `Log.notes` says what was decided or noticed. Each option overrides a part of that:

    - `columns`: in order, as `"time:ms,-,voltage,current"`, or by header or number from 1, as `{"current": "I2"}`
    - `cell_columns`: the voltages of cells in series, by header, pattern or number, as `"Aux*"` or `"3-14"`
    - `cell_temperatures`: their temperatures, likewise; neighbours share one evenly if there are fewer than cells
    - `units`: as `"ms,mA"` or `{"time": "min"}`
    - `discharge_positive`: True or False
    - `decimal`: `"point"` or `"comma"`
    - `date_order`: `"dmy"`, `"mdy"` or `"ymd"`
    - `encoding`: a Python codec's name
    - `sheet`: a workbook's sheet, or a MATLAB file's struct
    - `dbc`: the DBC file of a CAN trace, whose signals are then its columns; docs/can.md has `channel` and `stale_s`
    """
    if is_frame(path):
        if options.get("dbc") is not None:
            raise InputError(f"{_FRAME}: dbc is for the file of a CAN trace; give its path, or leave dbc out")
        return _joined(_chunks(partial(read_frame, path), _FRAME, _FRAME, parse_options(options)), _FRAME)
    return _joined(_file_chunks(path, replace(parse_options(options), in_bulk=True)), str(path))


def iter_log(path: StrPath, **options: Unpack[Keywords]) -> Iterator[Log]:
    """The rows of `read_log` in chunks, none of them empty, each with only the notes that are new.

    Text and Parquet of any length take constant memory. `temperature_c` is None until the log's first temperature.
    """
    return _file_chunks(path, parse_options(options))


def _file_chunks(path: StrPath, options: Options) -> Iterator[Log]:
    require_path(path)
    return _chunks(partial(read_pieces, Path(path)), str(Path(path)), Path(path).name, options)


def _chunks(read: Callable[[Options, Notes], Pieces], place: str, name: str, options: Options) -> Iterator[Log]:
    notes = Notes()
    assembler = None
    # A piece waits for the next, to learn whether it is the last; the last chunk waits for the closing notes.
    piece: list[Block] = []
    ready: list[Log] = []
    with _naming(place):
        for layout, blocks in read(options, notes):
            assembler = assembler or Assembler(name, layout, options, notes, MAX_HELD_ROWS)
            ready += assembler.push(piece)
            piece = blocks
            yield from ready[:-1]
            ready = ready[-1:]
        ready += assembler.push(piece, final=True) if assembler else []
        if not ready:
            raise InputError(_NO_RECORDS)
    yield from ready[:-1]
    yield replace(ready[-1], notes=ready[-1].notes + notes.take())


class LogFeed:
    """Reads a text export while it is being written. It takes the options of `read_log`.

    Rows are not held back to learn the current's sign. If the voltage shows it to be the other way after rows with
    current have gone out, `feed` raises InputError and names the option to start again with.
    """

    def __init__(self, name: str = "log", **options: Unpack[Keywords]) -> None:
        self._name = name
        self._options = parse_options(options)
        if self._options.dbc is not None:
            raise InputError(f"{name}: a CAN trace cannot be read while it grows; read the bus itself, as can://...")
        self._notes = Notes()
        self._reader = TextReader(self._options, self._notes)
        self._assembler: Assembler | None = None
        self._start = b""

    def feed(self, data: bytes) -> Log:
        """The rows that these next bytes of the file complete, which may be none, and the notes that are new."""
        return self._read(data, final=False)

    def close(self) -> Log:
        """The file has ended: a last line without a line end, any rows that were waiting, and the closing notes."""
        return self._read(b"", final=True)

    def _read(self, data: bytes, final: bool) -> Log:
        chunks = []
        with _naming(self._name):
            if self._reader.records is None:
                self._start = (self._start + data[:4096])[:4096]
                refuse_if_not_plain_text(self._start, Path(self._name).suffix, self._options)
            for offset in range(0, len(data) or 1, PIECE_BYTES):
                blocks = self._reader.feed(data[offset : offset + PIECE_BYTES], final)
                if records := self._reader.records:
                    if self._assembler is None:
                        self._assembler = Assembler(self._name, records.layout, self._options, self._notes, 0)
                    chunks += self._assembler.push(blocks, final)
        log = _joined(chunks, self._name) if chunks else Log(np.empty(0), np.empty(0), np.empty(0), name=self._name)
        return replace(log, notes=log.notes + self._notes.take())


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Puts the file's name in front of whatever goes wrong with it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror or error}); give the path of a log file") from None


def _joined(chunks: Iterable[Log], name: str) -> Log:
    columns: dict[str, Floats] = {}
    notes: list[str] = []
    rows = 0
    for chunk in chunks:
        for field in _FIELDS:
            if (values := getattr(chunk, field)) is not None:
                earlier = columns[field] if field in columns else np.full((rows, *values.shape[1:]), np.nan)
                columns[field] = _appended(earlier, rows, values)
        notes += chunk.notes
        rows += len(chunk)
        # A row of a string counts once more for every four values of its cells.
        limit = MAX_ROWS_IN_MEMORY // (1 + sum(table.shape[1] for table in columns.values() if table.ndim > 1) // 4)
        if rows > limit:
            raise InputError(
                f"{name}: it has more than the limit of {limit} rows for a log in memory; "
                "split it, or replay it with `bmsstream run` or iter_log"
            )
    for column in columns.values():
        column.resize((rows, *column.shape[1:]), refcheck=False)
    return replace(chunk, notes=tuple(notes), **columns)  # type: ignore[arg-type]


def _appended(column: Floats, rows: int, values: Floats) -> Floats:
    """Room that is not yet written to takes no memory, where joining a list of chunks would take it twice over."""
    end = rows + len(values)
    if end > len(column):
        larger = np.empty((4 * end, *values.shape[1:]))
        larger[:rows] = column[:rows]
        column = larger
    column[rows:end] = values
    return column
