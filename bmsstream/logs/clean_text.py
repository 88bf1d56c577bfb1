"""The quick way through lines that are all ordinary records, by Arrow's CSV parser."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.logs.blocks import Block
from bmsstream.logs.lines import SPACES
from bmsstream.logs.records import ESSENTIAL, Records

_SWAP_MARKS = str.maketrans(".,", ",.")
_BATCH_CELLS = 32768
"""Few enough for the parser's work to stay in the processor's cache."""


def read_clean(text: str, separator: str, records: Records, numbers: range, is_long: bool) -> Block | None:
    """The block in `text`, or None unless every line is a record of the usual width whose numbers are plain."""
    columns = records.layout.columns
    numeric = {column.index: column for column in columns.values() if column.form == "number"}
    worded = {index for c in columns.values() if c.form != "number" for index in c.indices}
    marks = {column.decimal for column in numeric.values()}
    if separator == SPACES or records.table.indent or records.summary_width or len(marks) > 1 or worded & set(numeric):
        return None
    if marks == {None} and ("." in text or (separator != "," and "," in text)):
        return None
    swapped = marks == {","}
    if swapped:
        text, separator = text.translate(_SWAP_MARKS), separator.translate(_SWAP_MARKS)
    if not worded and " " in text:
        text = text.replace(f"{separator} ", separator)
    guard = {0} - worded if records.is_numbered else set()
    if max({*numeric, *worded}) >= records.cell_count:
        return None
    data = text.encode(errors="replace")
    parsed: dict[int, Any] | None = None
    if is_long and not worded:
        from bmsstream.logs.scanner import scan_numbers

        parsed = scan_numbers(data, separator, records.cell_count, set(numeric) | guard, len(numbers))
    parsed = parsed or _parse(data, separator, records.cell_count, set(numeric) | guard, worded)
    if parsed is None or any(len(values) != len(numbers) for values in parsed.values()):
        return None
    for index in worded if swapped else ():
        parsed[index] = [cell.translate(_SWAP_MARKS) for cell in parsed[index]]
    # An empty cell may belong to an empty row or a summary, which need a closer look.
    for values in (parsed[columns[role].index] for role in ESSENTIAL):
        if (
            np.isnan(values).any()
            if isinstance(values, np.ndarray)
            else not all(any(map(str.isdigit, c[:6])) for c in values)
        ):
            return None
    block = {}
    for role, column in columns.items():
        values = parsed[column.index]
        if column.clock_index is not None:
            values = [
                f"{day.strip()} {clock.strip()}" for day, clock in zip(values, parsed[column.clock_index], strict=True)
            ]
        is_number = column.form == "number"
        block[role] = column.scale.to_base(values) if is_number else records.convert(column, values, numbers, "line")
    return block


def _parse(data: bytes, separator: str, count: int, numeric: set[int], worded: set[int]) -> dict[Any, Any] | None:
    from arro3.core import DataType, Field, Schema
    from arro3.io import read_csv

    types = dict.fromkeys(numeric, DataType.float64()) | dict.fromkeys(worded, DataType.string())
    schema = Schema([Field(str(index), types.get(index, DataType.null())) for index in range(count)])
    rows = max(256, _BATCH_CELLS // count)
    try:
        batches = list(read_csv(io.BytesIO(data), schema, has_header=False, delimiter=separator, batch_size=rows))
    except Exception:  # Arrow raises the base class for any line that it cannot parse.
        return None
    if not batches:
        return None
    parsed: dict[Any, Any] = {index: np.concatenate([as_floats(b.column(index)) for b in batches]) for index in numeric}
    return parsed | {index: [cell or "" for b in batches for cell in b.column(index).to_pylist()] for index in worded}


def as_floats(array: Any) -> Floats:
    """A numeric Arrow array, with NaN for its nulls."""
    if array.null_count == len(array):
        return np.full(len(array), np.nan)
    return np.asarray(array.to_pylist() if array.null_count else array.to_numpy(), dtype=float)
