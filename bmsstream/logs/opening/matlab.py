"""MATLAB files: a struct of vectors, vectors side by side, an array of such structs, or a bare matrix."""

from __future__ import annotations

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block
from bmsstream.logs.limits import check_unpacked_whole
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.opening.typed import read_typed
from bmsstream.logs.table import header
from bmsstream.logs.table.layout import Layout
from bmsstream.logs.table.options import Options
from bmsstream.logs.table.times import DAY_S, unix_s

Vectors = dict[str, Any]
_HEADER_BYTES = 128
_COMPRESSED = 15
_TOP = "(top level)"
_START = "date (of the struct)"
_DAY_OF_1970 = 719_529


def read_matlab(file: IO[bytes], options: Options, notes: Notes) -> Iterator[tuple[Layout, list[Block]]]:
    variables = _load(file)
    found: dict[str, list[Vectors]] = {}
    for path, vectors in _tables(variables, ""):
        found.setdefault(path or _TOP, []).append(vectors)
    matrices = {name: value for name, value in variables.items() if _is_matrix(value)}
    if options.sheet is not None:
        if options.sheet not in found and options.sheet not in matrices:
            names = header.listed([*found, *matrices])
            raise InputError(f"there is no struct {quoted(options.sheet)} among {names}; check --sheet")
        found = {path: parts for path, parts in found.items() if path == options.sheet}
        matrices = {name: value for name, value in matrices.items() if name == options.sheet}
    logs = {
        path: kept
        for path, parts in found.items()
        if (kept := [p for p in parts if not header.lacking([label for label in p if label != _START], options)])
    }
    if len(logs or matrices) > 1:
        raise InputError(
            f"it holds several logs, {header.listed(list(logs or matrices))}; choose one with --sheet NAME"
        )
    if logs:
        path, parts = logs.popitem()
        labels = [label for label in parts[0] if all(label in part for part in parts)]
        if len(found[path]) > 1:
            notes.add(f"{len(parts)} of the {len(found[path])} elements of {quoted(path)} hold records, and are joined")
        if len(parts) > 1 and _START not in labels:
            notes.add("not every element has a clear date, so any pause between them may be lost")
        batches = [[part[label] for label in labels].__getitem__ for part in parts]
        yield from read_typed(labels, len(labels), batches, options, notes)
    elif matrices:
        matrix = matrices.popitem()[1]
        columns = list(matrix.T if len(matrix) >= matrix.shape[1] else matrix)
        yield from read_typed([], len(columns), [columns.__getitem__], options, notes)
    elif found:
        largest = max(found.values(), key=lambda parts: len(parts[0]))
        labels = [label for label in largest[0] if label != _START]
        raise header.no_table_error([labels, ["0"] * len(labels)], options)
    else:
        raise InputError(
            "it holds no vectors of time, current and voltage; convert a table or timetable with "
            "table2struct(T, 'ToScalar', true) before saving, or export it with writetable"
        )


def _load(file: IO[bytes]) -> dict[str, Any]:
    from scipy.io import loadmat

    start = file.read(_HEADER_BYTES)
    if start.startswith(b"MATLAB 7.3"):
        raise InputError("this is a MATLAB 7.3 file, which cannot be read; save it again with save(name, '-v7')")
    try:
        _check_size(file, "<" if start.endswith(b"IM") else ">")
        file.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(file, simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # Damage shows as any of half a dozen kinds.
        raise InputError(f"this MATLAB file cannot be read ({error}); save it again with save(name, '-v7')") from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _check_size(file: IO[bytes], byte_order: str) -> None:
    """Each compressed variable begins by stating its full size."""
    packed = unpacked = 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{byte_order}II", tag)
        start = file.read(min(size, 1024))
        file.seek(size - len(start), io.SEEK_CUR)
        packed += size
        inner = zlib.decompressobj().decompress(start, 8) if kind == _COMPRESSED else tag
        unpacked += struct.unpack(f"{byte_order}II", inner)[1]
    check_unpacked_whole(packed, unpacked)


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "fiu" and min(value.shape) >= 3


def _unix_s(name: str, value: Any) -> float:
    """The moment that a struct's field gives, as a date vector, a date's text, a day number or a Unix time; or NaN."""
    if not re.search("time|date|start|begin", name.lower()) or re.search("end|stop|finish", name.lower()):
        return math.nan
    if isinstance(value, np.ndarray) and value.shape == (6,) and value.dtype.kind in "fiu":
        year, month, day, hour, minute, second = value.tolist()
        if not (1970 < year < 2200 and 1 <= month <= 12 and 1 <= day <= 31):
            return math.nan
        value = f"{year:.0f}-{month:.0f}-{day:.0f} {hour:.0f}:{minute:.0f}:{second:f}"
    if isinstance(value, str):
        return unix_s(value)
    if isinstance(value, int | float) and 720_000 < value < 770_000:
        return (value - _DAY_OF_1970) * DAY_S
    return value if isinstance(value, int | float) and 3e8 < value < 1e10 else math.nan


def _tables(value: Any, path: str, start_s: float = math.nan) -> Iterator[tuple[str, Vectors]]:
    """Each struct's vectors of the commonest length, with the path to it. The elements of an array share a path.

    The date of a struct, or of the one around it, becomes a column, from which the clock learns the pauses.
    """
    if isinstance(value, dict):
        dates = {name: moment for name, member in value.items() if math.isfinite(moment := _unix_s(name, member))}
        start_s = min(dates.values(), default=start_s)
        vectors = {name: v for name, v in value.items() if isinstance(v, np.ndarray) and v.ndim == 1 and len(v)}
        vectors = {name: vector for name, vector in vectors.items() if name not in dates}
        lengths = [len(vector) for vector in vectors.values()]
        if len(vectors) >= 2:
            length = max(lengths, key=lambda length: (min(lengths.count(length), 3), length))
            dated = {_START: np.full(length, start_s)} if math.isfinite(start_s) else {}
            yield path, {name: vector for name, vector in vectors.items() if len(vector) == length} | dated
        for name, member in value.items():
            yield from _tables(member, f"{path}.{name}".lstrip("."), start_s)
    elif isinstance(value, list) and value and all(isinstance(member, dict) for member in value):
        if all(np.isscalar(cell) for member in value for cell in member.values()):
            yield path, {name: np.array([member.get(name) for member in value]) for name in value[0]}
        else:
            for member in value:
                yield from _tables(member, path)
