"""Rows of output: one array of floats, indexed [sample, column], and its CSV text.

The first three columns are time, current and voltage, and the last is the flags.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import orjson

from bmsstream.arrays import Floats
from bmsstream.runtime.results import Flag
from bmsstream.sources import Batch

Rows = Floats
TIME, CURRENT, VOLTAGE, FLAGS = 0, 1, 2, -1
SAMPLE = slice(TIME, VOLTAGE + 1)

RESTARTED = 1 << 15
"""A flag of output files alone: a saved state did not fit this sample, so the estimator started afresh with it."""
CELL_REJECTED = 1 << 14
"""Likewise: some of a string's cells rejected this sample. REJECTED is for one that all of them did."""
FLAG_NAMES = {flag.value: str(flag.name) for flag in Flag} | {CELL_REJECTED: "CELL_REJECTED", RESTARTED: "RESTARTED"}
BREAKS = Flag.LINK_LOST.value | RESTARTED
"""The flags that a replay cannot work out from the samples."""


@dataclass(frozen=True, eq=False)
class RestartBatch(Batch):
    """Samples whose first starts the estimator afresh."""


def flags_of(rows: Rows) -> np.ndarray:
    return rows[:, FLAGS].astype(np.int64)


def accepted(rows: Rows) -> Rows:
    return rows[flags_of(rows) & Flag.REJECTED.value == 0]


def part(batch: Batch, start: int, stop: int | None = None, flags: int | None = None) -> Batch:
    """Some of a batch's samples. What precedes them is as `flags` say, or else as it was in the batch."""
    if flags is None:
        kind, after_gap = (Batch, False) if start else (type(batch), batch.after_gap)
    else:
        kind, after_gap = RestartBatch if flags & RESTARTED else Batch, bool(flags & BREAKS)
    rows = slice(start, stop)
    temperature_c = None if batch.temperature_c is None else batch.temperature_c[rows]
    cells_v = None if batch.cell_voltage_v is None else batch.cell_voltage_v[rows]
    columns = batch.time_s[rows], batch.current_a[rows], batch.voltage_v[rows], temperature_c
    return kind(*columns, after_gap=after_gap, cell_voltage_v=cells_v)


def split_at_breaks(batch: Batch, flags: np.ndarray) -> Iterator[Batch]:
    """The samples of an earlier output, in the batches that give its `flags` again."""
    edges = sorted({0, *np.flatnonzero(flags & BREAKS).tolist(), len(batch)})
    for start, stop in pairwise(edges):
        yield part(batch, start, stop, int(flags[start]))


def header(columns: Sequence[str]) -> bytes:
    return ",".join(columns).encode() + b"\n"


def to_csv(rows: Rows) -> bytes:
    """Each number in the fewest digits that read back exactly. A JSON table is CSV but for its brackets."""
    text = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)
    if b"n" in text:
        if np.isinf(rows).any():  # JSON has one word for NaN and both infinities
            text = orjson.dumps([[x if math.isfinite(x) else str(x) for x in row] for row in rows.tolist()])
        text = text.replace(b"null", b"nan").replace(b'"', b"")
    return text[2:-4].replace(b".0],[", b"\n") + b"\n"
