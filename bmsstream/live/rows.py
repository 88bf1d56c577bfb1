"""Rows of output: one array of floats, indexed [sample, column], and its CSV text.

The first three columns are time, current and voltage, and the last is the flags.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import orjson

from bmsstream.arrays import Floats
from bmsstream.runtime.results import Flag
from bmsstream.sources.breaks import RESTARTED

Rows = Floats
TIME, CURRENT, VOLTAGE, FLAGS = 0, 1, 2, -1
SAMPLE = slice(TIME, VOLTAGE + 1)

CELL_REJECTED = 1 << 14
"""A flag of output files alone: some of a string's cells rejected this sample. REJECTED says that all did."""
FLAG_NAMES = {flag.value: str(flag.name) for flag in Flag} | {CELL_REJECTED: "CELL_REJECTED", RESTARTED: "RESTARTED"}


def flags_of(rows: Rows) -> np.ndarray:
    return rows[:, FLAGS].astype(np.int64)


def accepted(rows: Rows) -> Rows:
    return rows[flags_of(rows) & Flag.REJECTED.value == 0]


def header(columns: Sequence[str], moved: slice) -> bytes:
    """The `moved` columns go after the flags."""
    return ",".join([*columns[: moved.start], columns[FLAGS], *columns[moved]]).encode() + b"\n"


def to_csv(rows: Rows, moved: slice = slice(0)) -> bytes:
    """Each number in the fewest digits that read back exactly, and the `moved` columns after the flags."""
    if not rows[:, moved].size:
        return _as_table(rows)[:-2].replace(b".0],[", b"\n") + b"\n"
    kept = to_csv(np.ascontiguousarray(np.delete(rows, moved, axis=1))).splitlines()
    last = _as_table(np.ascontiguousarray(rows[:, moved])).split(b"],[")
    return b"".join(b"%b,%b\n" % parts for parts in zip(kept, last, strict=True))


def _as_table(rows: Rows) -> bytes:
    """A JSON table is CSV but for the brackets between its rows."""
    text = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)
    if b"n" in text:
        if np.isinf(rows).any():  # JSON has one word for NaN and both infinities
            text = orjson.dumps([[x if math.isfinite(x) else str(x) for x in row] for row in rows.tolist()])
        text = text.replace(b"null", b"nan").replace(b'"', b"")
    return text[2:-2]
