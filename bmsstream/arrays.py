"""Array types, and the checks that numbers from callers go through."""

from __future__ import annotations

import importlib
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmsstream.errors import InputError

Floats = NDArray[np.float64]


def as_numbers(values: ArrayLike | None, name: str) -> Floats:
    """`values` as a float64 array, in the one memory layout that kernels are compiled for.

    A temperature may be None, which is NaN.
    """
    if values is None and name != "temperature_c":
        raise InputError(f"{name} is None; give numbers")
    if getattr(getattr(values, "dtype", None), "kind", "") in ("m", "M"):
        raise InputError(f"{name} holds dates or durations; give seconds, as in (t - t[0]) / np.timedelta64(1, 's')")
    try:
        numbers = np.asarray(math.nan if values is None else values, np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    return numbers if numbers.flags.writeable and numbers.flags.aligned else numbers.copy()


def as_column(values: ArrayLike, name: str, length: int | None = None, *, repeat: bool = False) -> Floats:
    """`values` as numbers in one dimension, and `length` of them if that is given.

    With `repeat`, one number stands for a whole column.
    """
    column = as_numbers(values, name)
    if repeat and column.ndim == 0:
        return np.full(length or 0, column)
    if column.ndim != 1:
        raise InputError(f"{name} has shape {column.shape}; give a one-dimensional array with one value per sample")
    if length is not None and len(column) != length:
        raise InputError(f"{name} has {len(column)} values but time_s has {length}; give one value per sample")
    return column


def as_cell_table(values: ArrayLike, name: str, length: int) -> Floats:
    """`values` as a float64 array with `length` rows, and a column for each cell of a string."""
    try:
        table = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if table.ndim != 2 or len(table) != length or table.shape[1] < 2:
        raise InputError(f"{name} has shape {table.shape}; give {length} rows, with a column for each of several cells")
    return table


def as_cell_temperatures(values: ArrayLike, name: str, cell_voltage_v: Floats | None) -> Floats:
    """`values` as a float64 array with a temperature for each of a string's voltages."""
    if cell_voltage_v is None:
        raise InputError(f"{name} is for a string; give cell_voltage_v too, or temperature_c for one cell")
    table = as_cell_table(values, name, len(cell_voltage_v))
    if table.shape != cell_voltage_v.shape:
        raise InputError(f"{name} has shape {table.shape}; give that of cell_voltage_v, {cell_voltage_v.shape}")
    return table


def as_frame(columns: Mapping[str, Any], library: str | None) -> Any:
    """A pandas or polars frame. With no `library`, it is the first of those that is installed."""
    if library not in (None, "pandas", "polars"):
        raise InputError(f"library is {library!r:.50}; choose pandas or polars")
    for name in [library] if library else ["pandas", "polars"]:
        try:
            module = importlib.import_module(name)
        except ImportError:
            continue
        return module.DataFrame({title: np.array(values).ravel() for title, values in columns.items()})
    raise InputError(f"a frame needs {library or 'pandas or polars'}; install it with pip, or use `_asdict()`")


def as_logs(logs: Any) -> list[Any]:
    """One log or several, as a list. A path and a frame can be iterated too, but each is one log."""
    is_one = isinstance(logs, str | bytes | os.PathLike | Mapping) or hasattr(type(logs), "columns")
    return list(logs) if isinstance(logs, Iterable) and not is_one else [logs]


def as_number(value: object, name: str) -> float:
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} is {value!r}; give a number")
    return number


def as_soc(value: object, name: str) -> float:
    """A counted SOC may stray a little outside 0 to 1, so there is some slack."""
    soc = as_number(value, name)
    if not -0.1 <= soc <= 1.1:
        raise InputError(f"{name} is {soc:g}; SOC is a fraction from 0 to 1, so 80 % is 0.8")
    return soc


def as_starts(initial_soc: Any, logs: int) -> list[float | None]:
    """An initial SOC for each of this many logs, from one for all or one for each. None is an unknown one."""
    starts = list(initial_soc) if np.ndim(initial_soc) else [initial_soc] * logs
    if len(starts) != logs:
        raise InputError(
            f"there are {len(starts)} initial SOCs for {logs} log{'s' * (logs != 1)}; give one for all or one for each"
        )
    return [None if start is None else as_soc(start, "initial_soc") for start in starts]


def as_capacity(value: object, name: str) -> float:
    capacity_ah = as_number(value, name)
    if capacity_ah <= 0:
        raise InputError(f"{name} is {capacity_ah:g}; give the cell's capacity in ampere-hours, above zero")
    return capacity_ah


def as_within(value: object, name: str, low: float, high: float) -> float:
    number = as_number(value, name)
    if not low <= number <= high:
        raise InputError(f"{name} is {number:g}; give a value from {low:.3g} to {high:.3g}")
    return number
