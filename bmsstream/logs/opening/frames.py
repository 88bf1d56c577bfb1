"""Data frames of pandas and polars, through what the two have in common. Neither is imported."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block
from bmsstream.logs.notes import Notes
from bmsstream.logs.opening.typed import read_typed
from bmsstream.logs.table.layout import Layout
from bmsstream.logs.table.options import Options


def is_frame(value: object) -> bool:
    return any(hasattr(type(value), name) for name in ("columns", "collect_schema"))


def read_frame(frame: Any, options: Options, notes: Notes) -> Iterator[tuple[Layout, list[Block]]]:
    if hasattr(type(frame), "iloc"):
        names, series = list(frame.columns), [frame.iloc[:, place] for place in range(frame.shape[1])]
        # An index that means something goes last, so that the columns keep their numbers.
        for level, name in enumerate(frame.index.names):
            index = frame.index.get_level_values(level)
            if name := name or {"M": "date time", "m": "elapsed"}.get(index.dtype.kind):
                names, series = [*names, name], [*series, index]
    elif hasattr(type(frame), "get_columns"):
        names, series = frame.columns, frame.get_columns()
    else:
        raise InputError(f"a {type(frame).__name__} is no pandas or polars DataFrame; collect or convert it first")
    labels = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in names]
    is_numbered = labels in ([str(n) for n in range(len(labels))], [f"column_{n}" for n in range(len(labels))])
    batches = [lambda place: series[place].to_numpy()] if len(frame) and series else []
    yield from read_typed([] if is_numbered else labels, len(labels), batches, options, notes)
