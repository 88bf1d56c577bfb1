"""Array types, and the check that columns of samples go through."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmsstream.errors import InputError

Floats = NDArray[np.float64]


def as_column(values: ArrayLike, name: str, length: int | None = None) -> Floats:
    """`values` as a contiguous one-dimensional float64 array, of `length` values if that is given."""
    try:
        column = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if column.ndim != 1:
        raise InputError(f"{name} has shape {column.shape}; give a one-dimensional array with one value per sample")
    if length is not None and len(column) != length:
        raise InputError(f"{name} has {len(column)} values but time_s has {length}; give one value per sample")
    return np.ascontiguousarray(column)
