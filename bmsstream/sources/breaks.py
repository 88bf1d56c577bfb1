"""Cutting a batch into parts, each of which knows whether a lost link or a restart comes before it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bmsstream.runtime import Flag
from bmsstream.sources.source import Batch, columns_of

RESTARTED = 1 << 15
"""A flag of output files alone: a saved state did not fit this sample, so the estimator started afresh with it."""
_BREAKS = Flag.LINK_LOST.value | RESTARTED
"""The flags that a replay cannot work out from the samples."""


@dataclass(frozen=True, eq=False)
class RestartBatch(Batch):
    """Samples whose first starts the estimator afresh."""


def part(batch: Batch, start: int, stop: int | None = None, flags: int | None = None) -> Batch:
    """Some of a batch's samples. What precedes them is as `flags` say, or else as it was in the batch."""
    if flags is None:
        kind, after_gap = (Batch, False) if start else (type(batch), batch.after_gap)
    else:
        kind, after_gap = RestartBatch if flags & RESTARTED else Batch, bool(flags & _BREAKS)
    return kind(**columns_of(batch, slice(start, stop)), after_gap=after_gap)


def split_at_breaks(batch: Batch, flags: np.ndarray) -> Iterator[Batch]:
    """The samples of an earlier output, in the batches that give its `flags` again."""
    edges = sorted({0, *np.flatnonzero(flags & _BREAKS).tolist(), len(batch)})
    for start, stop in pairwise(edges):
        yield part(batch, start, stop, int(flags[start]))
