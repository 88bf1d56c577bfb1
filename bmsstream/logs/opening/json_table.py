"""A table that is one JSON document: a list of records, or an object of columns, as pandas and polars write them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import IO, Any

from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block
from bmsstream.logs.limits import MAX_JSON_BYTES, check_columns
from bmsstream.logs.notes import Notes
from bmsstream.logs.opening.lines import sniff_encoding
from bmsstream.logs.opening.typed import read_typed
from bmsstream.logs.table import header
from bmsstream.logs.table.layout import Layout
from bmsstream.logs.table.options import Options
from bmsstream.logs.table.wrappers import flattened

Columns = tuple[list[str], list[Any]]
"""Headers, which may be none, and the cells of each column."""


def is_document(start: bytes) -> bool:
    """Whether a file that begins so is one JSON document, and not an object a line."""
    text = start.decode(sniff_encoding(start) or "utf-8", "replace").strip().replace("\r", "\n")
    return bool(re.match(r'\[\s*[{\[]|\{\s*"', text)) and not re.search(r"^\{.*\}\s*\n\{", text, re.MULTILINE)


def read_json(file: IO[bytes], options: Options, notes: Notes) -> Iterator[tuple[Layout, list[Block]]]:
    if file.seek(0, 2) > MAX_JSON_BYTES:
        raise InputError(
            f"it is JSON of more than the limit of {MAX_JSON_BYTES >> 20} MiB; save it as JSON lines or CSV"
        )
    file.seek(0)
    try:
        document = json.load(file)
        is_ours = isinstance(document, dict) and str(document.get("format")).startswith("bmsstream")
        tables = [] if is_ours else list(_tables(document))
    except (ValueError, RecursionError) as error:
        raise InputError(f"this JSON cannot be read ({error}); copy or export it again") from None
    if not tables:
        raise InputError("this is JSON, perhaps a model, not a log; give a table with time, current and voltage")
    logs = [table for table in tables if table[0] and not header.lacking(table[0], options) and len(table[1][0]) > 1]
    if len(logs) > 1:
        raise InputError(f"this JSON holds {len(logs)} logs; save each in a file of its own")
    labels, columns = max(logs or tables, key=lambda table: len(table[1][0]))
    yield from read_typed(labels, len(columns), [columns.__getitem__], options, notes)


def _tables(value: Any) -> Iterator[Columns]:
    if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        records = list(map(flattened, value))
        labels = list(dict.fromkeys(label for record in records for label in record))
        check_columns(len(labels), "the table")
        yield from [(labels, [[record.get(label) for record in records] for label in labels])] if labels else []
    elif _is_matrix(value):
        labels = value[0] if value[1:] and not header.is_record(list(map(str, value[0]))) else []
        yield list(map(str, labels)), list(zip(*value[bool(labels) :], strict=True))
    elif (
        isinstance(value, dict)
        and _is_matrix(rows := value.get("data", []))
        and _is_cells(value.get("columns"), rows[0])
    ):
        yield list(map(str, value["columns"])), list(zip(*rows, strict=True))
    elif isinstance(value, dict):
        if len(value) > 1 and all(key.isdecimal() for key in value):  # records by their numbers
            yield from _tables(list(value.values()))
            return
        # pandas writes a column as an object whose keys number the rows.
        numbered = {k: v for k, v in value.items() if isinstance(v, dict) and all(map(str.isdecimal, v))}
        members = value | {key: list(member.values()) for key, member in numbered.items()}
        vectors = {key: member for key, member in members.items() if _is_cells(member, member)}
        longest: Any = max(vectors.values(), key=len, default=[])
        columns = {key: vector for key, vector in vectors.items() if len(vector) == len(longest)}
        yield from [(list(columns), list(columns.values()))] if len(columns) > 1 else []
        for key in members.keys() - vectors.keys():
            yield from _tables(members[key])


def _is_cells(value: Any, like: Any) -> bool:
    return isinstance(value, list) and 0 < len(value) == len(like) and not isinstance(value[0], dict | list)


def _is_matrix(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(_is_cells(row, value[0]) for row in value)
