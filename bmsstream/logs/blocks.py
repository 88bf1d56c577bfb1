"""Runs of samples on their way from a table to a log."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats

Block = dict[str, NDArray[Any]]
"""Columns of equal length by role: numbers in s, A, V, °C and Ah, but a "date" that is written out stays text."""


def rows_in(block: Block) -> int:
    return len(block["current"])


def take(block: Block, rows: slice) -> Block | None:
    part = {role: values[rows] for role, values in block.items()}
    return part if rows_in(part) else None


def join(blocks: Iterable[Block | None]) -> Block | None:
    parts = [block for block in blocks if block is not None]
    if len(parts) < 2:
        return parts[0] if parts else None
    return {role: np.concatenate([part[role] for part in parts]) for role in parts[0]}


def fill_forwards(values: Floats, is_known: NDArray[np.bool_], before: float) -> Floats:
    """Each unknown value replaced by the last known one, or by `before`."""
    if is_known.all():
        return values
    last_known = np.maximum.accumulate(np.where(is_known, np.arange(1, len(values) + 1), 0))
    return np.concatenate([[before], values])[last_known]


def previous(values: Floats, before: float) -> Floats:
    return np.concatenate([[before], values[:-1]])


def finite_or_zero(values: Floats) -> Floats:
    is_finite = np.isfinite(values)
    return values if is_finite.all() else np.where(is_finite, values, 0.0)
