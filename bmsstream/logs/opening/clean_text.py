"""The quick way through lines that are all ordinary records: Arrow's CSV parser, or on a long text the scanner."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.logs.blocks import Block
from bmsstream.logs.opening.lines import SPACES
from bmsstream.logs.table.columns import Column
from bmsstream.logs.table.records import ESSENTIAL, TOTALS, Records

_SWAP_MARKS = str.maketrans(".,", ",.")
_TOTAL_LINE = re.compile(rf'\n"?(?i:{"|".join(TOTALS)})')
_BATCH_CELLS = 32768
"""Few enough for the parser's work to stay in the processor's cache."""


def read_clean(text: str, separator: str, records: Records, numbers: range, is_long: bool) -> Block | None:
    """The block in `text`, or None unless every line is a record of the usual width whose numbers are plain."""
    columns = records.layout.columns
    numeric = {column.index for column in columns.values() if column.form == "number"}
    worded = {index for column in columns.values() if column.form != "number" for index in column.indices}
    marks = {column.decimal for column in columns.values() if column.form == "number"}
    if (
        separator == SPACES
        or records.table.indent
        or records.summary_width
        or max(numeric | worded) >= records.cell_count
    ):
        return None
    if len(marks) > 1 or worded & numeric or (marks == {None} and ("." in text or (separator != "," and "," in text))):
        return None
    if not records.is_numbered and 0 not in numeric | worded and _TOTAL_LINE.search(f"\n{text}"):
        return None
    is_swapped = marks == {","}
    if is_swapped:
        text, separator = text.translate(_SWAP_MARKS), separator.translate(_SWAP_MARKS)
    if not worded and " " in text:
        text = text.replace(f"{separator} ", separator)
    numeric |= {0} - worded if records.is_numbered else set()
    shape = text.encode(errors="replace"), separator, records.cell_count, numeric, worded, len(numbers)
    parsed = None
    if is_long and all(column.form in ("number", "word") for column in columns.values()):
        from bmsstream.logs.opening.scanner import scan

        parsed = scan(*shape)
    parsed = parsed or _parse(*shape)
    if parsed is None or any(_has_holes(parsed[columns[role].index]) for role in ESSENTIAL):
        return None
    for index in worded if is_swapped else ():
        parsed[index] = [cell.translate(_SWAP_MARKS) for cell in parsed[index][0]], parsed[index][1]
    return {role: _converted(column, parsed, records, numbers) for role, column in columns.items()}


def _has_holes(column: Any) -> bool:
    """An empty or worded cell may belong to an empty row or a summary, which need a closer look."""
    if isinstance(column, np.ndarray):
        return bool(np.isnan(column).any())
    return not all(any(map(str.isdigit, start)) for start in {cell[:8] for cell in column[0]})


def _converted(column: Column, parsed: dict[int, Any], records: Records, numbers: range) -> Any:
    if column.form == "number":
        return column.scale.to_base(parsed[column.index])
    cells, repeats = parsed[column.index]
    if column.clock_index is not None:
        cells = [
            f"{day.strip()} {clock.strip()}" for day, clock in zip(cells, parsed[column.clock_index][0], strict=True)
        ]
    return np.repeat(records.convert(column, cells, numbers, "line"), repeats)


def _parse(
    data: bytes, separator: str, count: int, numeric: set[int], worded: set[int], rows: int
) -> dict[int, Any] | None:
    """Gives what `scanner.scan` gives, with each word a run of its own."""
    from arro3.core import DataType, Field, Schema
    from arro3.io import read_csv

    types = dict.fromkeys(numeric, DataType.float64()) | dict.fromkeys(worded, DataType.string())
    schema = Schema([Field(str(index), types.get(index, DataType.null())) for index in range(count)])
    size = max(256, _BATCH_CELLS // count)
    try:
        batches = list(read_csv(io.BytesIO(data), schema, has_header=False, delimiter=separator, batch_size=size))
    except Exception:  # Arrow raises the base class for any line that it cannot parse.
        return None
    if sum(batch.num_rows for batch in batches) != rows:
        return None
    parsed: dict[int, Any] = {index: np.concatenate([as_floats(b.column(index)) for b in batches]) for index in numeric}
    for index in worded:
        parsed[index] = [cell or "" for batch in batches for cell in batch.column(index).to_pylist()], 1
    return parsed


def as_floats(array: Any) -> Floats:
    """A numeric Arrow array, with NaN for its nulls."""
    if array.null_count == len(array):
        return np.full(len(array), np.nan)
    return np.asarray(array.to_pylist() if array.null_count else array.to_numpy(), dtype=float)
