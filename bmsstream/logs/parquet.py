"""Parquet files, read batch by batch."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import IO, Any

from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block
from bmsstream.logs.clean_text import as_floats
from bmsstream.logs.layout import Layout
from bmsstream.logs.notes import Notes
from bmsstream.logs.options import Options
from bmsstream.logs.typed import Batch, read_typed

_BATCH_ROWS = 32768


def read_parquet(file: IO[bytes], options: Options, notes: Notes) -> Iterator[tuple[Layout, list[Block]]]:
    from arro3 import io

    try:
        reader = io.read_parquet(file, batch_size=_BATCH_ROWS)
    except Exception as error:  # Arrow raises the base class.
        raise _damaged(error) from None
    labels = reader.schema.names
    yield from read_typed(labels, len(labels), _batches(reader), options, notes)


def _batches(reader: Any) -> Iterator[Batch]:
    try:
        for batch in reader:
            if batch.num_rows:
                yield partial(_column, batch)
    except Exception as error:
        raise _damaged(error) from None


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


def _damaged(error: Exception) -> InputError:
    return InputError(f"this Parquet file cannot be read ({error}); copy or export it again")
