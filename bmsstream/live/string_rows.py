"""The columns of output for cells in series: the sample, the string's figures, some for each cell, and the flags."""

from __future__ import annotations

from bmsstream.live.rows import Rows
from bmsstream.pack import StringEstimates

_LEADING = ("time_s", "current_a", "voltage_v", "temperature_c", *StringEstimates._fields)
CELL_FIELDS = ("voltage_v", "soc", "soc_sigma", "voltage_model_v", "capacity_ah", "flags")


def string_columns(cells: int) -> tuple[str, ...]:
    return (*_LEADING, *(f"cell{n}_{field}" for field in CELL_FIELDS for n in range(1, cells + 1)), "flags")


def cells_in(width: int) -> int:
    """The number of cells in an output of `width` columns."""
    return max((width - len(_LEADING) - 1) // len(CELL_FIELDS), 1)


def by_cell(rows: Rows, field: str) -> Rows:
    """One of CELL_FIELDS from a row or from rows, with a column for each cell."""
    cells = cells_in(rows.shape[-1])
    start = len(_LEADING) + CELL_FIELDS.index(field) * cells
    return rows[..., start : start + cells]


def cell_count(cells: int) -> str:
    return "one cell" if cells == 1 else f"{cells} cells"
