"""Tables whose columns come as arrays, as those of data frames and of Parquet and MATLAB files do."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block
from bmsstream.logs.limits import check_columns
from bmsstream.logs.notes import Notes
from bmsstream.logs.table import header
from bmsstream.logs.table.header import SAMPLE_ROWS, Table
from bmsstream.logs.table.layout import Layout
from bmsstream.logs.table.numerals import cell_text
from bmsstream.logs.table.options import Options
from bmsstream.logs.table.records import Records

Batch = Callable[[int], Any]
"""Gives the column at an index, as an array of numbers or a sequence of any cells."""


def read_typed(
    labels: Sequence[str], count: int, batches: Iterable[Batch], options: Options, notes: Notes
) -> Iterator[tuple[Layout, list[Block]]]:
    check_columns(count, "the table")
    if labels and header.lacking(labels, options):
        raise header.no_table_error([labels, ["0"] * len(labels)], options)
    records, done = None, 0
    for batch in batches:
        if records is None:
            sample = list(zip(*(_texts(batch(index)[:SAMPLE_ROWS]) for index in range(count)), strict=True))
            table = header.table_under([labels, *sample[:1]], 0) if labels else Table([], 1)
            done = skipped = table.start - 1  # A frame that was read from text may still have its row of units.
            records = Records(table, sample[skipped:], options, notes)
        block = {}
        for role, column in records.layout.columns.items():
            values = batch(column.index)[skipped:]
            if column.form == "number" and isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
                block[role] = column.scale.to_base(values.astype(float))
                continue
            cells = _texts(values)
            if column.clock_index is not None:
                cells = [
                    f"{day} {clock}"
                    for day, clock in zip(cells, _texts(batch(column.clock_index)[skipped:]), strict=True)
                ]
            block[role] = records.convert(column, cells, range(done + 1, done + len(cells) + 1), "row")
        done, skipped = done + len(block["time"]), 0
        yield records.layout, [block]
    if records is None:
        raise InputError("its table has no rows; export the records of the test")


def _texts(values: Any) -> list[str]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "Mm":
        values = values.astype(f"{values.dtype.kind}8[us]")  # Finer ones would turn into whole numbers.
    return [cell_text(value) for value in (values.tolist() if isinstance(values, np.ndarray) else values)]
