"""Parquet and Feather files, read batch by batch."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from os import SEEK_END
from typing import IO, Any

from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block
from bmsstream.logs.limits import check_expansion
from bmsstream.logs.notes import Notes
from bmsstream.logs.opening.clean_text import as_floats
from bmsstream.logs.opening.typed import Batch, read_typed
from bmsstream.logs.table.layout import Layout
from bmsstream.logs.table.options import Options

MARKS = {b"PAR1": "Parquet", b"ARROW1": "Feather"}
"""What each kind of file begins and ends with."""
_BATCH_ROWS = 32768
_LEAST_ROW_BYTES = 24


def read_arrow(file: IO[bytes], options: Options, notes: Notes) -> Iterator[tuple[Layout, list[Block]]]:
    from arro3 import io

    mark = next(mark for mark in MARKS if file.seek(0) == 0 and file.read(len(mark)) == mark)
    kind, size = MARKS[mark], file.seek(-len(mark), SEEK_END) + len(mark)
    if file.read() != mark:
        raise InputError(f"this {kind} file cannot be read (its end is missing); copy or export it again")
    with _damage_refused(kind):
        reader = io.read_parquet(file, batch_size=_BATCH_ROWS) if kind == "Parquet" else io.read_ipc(file)
    labels = reader.schema.names
    yield from read_typed(labels, len(labels), _batches(reader, kind, size), options, notes)


def _batches(reader: Any, kind: str, size: int) -> Iterator[Batch]:
    rows = 0
    while True:
        with _damage_refused(kind):
            batch = next(reader, None)
        if batch is None:
            return
        rows += batch.num_rows
        check_expansion(size, rows * _LEAST_ROW_BYTES)
        if batch.num_rows:
            yield partial(_column, batch)


def _column(batch: Any, index: int) -> Any:
    from arro3.core import DataType

    array = batch.column(index)
    if DataType.is_numeric(array.type):
        return as_floats(array.cast(DataType.float64()))
    try:
        if DataType.is_timestamp(array.type):
            # In UTC, so that no database of time zones is needed and summer time cannot move the clock.
            return array.cast(DataType.timestamp("us")).to_pylist()
        return (array.cast(DataType.string()) if DataType.is_dictionary(array.type) else array).to_pylist()
    except Exception:  # A column of a kind that no log needs must not stop the others.
        return [None] * len(array)


@contextmanager
def _damage_refused(kind: str) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # The library's panics are no Exception.
        raise InputError(f"this {kind} file cannot be read ({error}); copy or export it again") from None
