"""The columns of output: the sample, the figures of the whole, those of each cell, the gauge's, and last the flags.

A string of one has no columns for each cell, since its cell is the whole. In a file the gauge's columns
follow the flags, so that the others keep their places.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.live.rows import CELL_REJECTED, Rows
from bmsstream.pack import PackEstimates, StringEstimates
from bmsstream.runtime import Estimate, Estimates, Flag
from bmsstream.sources import Batch
from bmsstream.sources.breaks import RestartBatch

SAMPLE_FIELDS = ("time_s", "current_a", "voltage_v", "temperature_c")
CELL_FIELDS = ("voltage_v", "soc", "soc_sigma", "voltage_model_v", "capacity_ah", "flags")
GAUGE_FIELDS = (
    *("display_soc", "usable_soc", "charge_left_ah", "energy_left_wh", "time_left_s", "time_left_sigma_s", "charging"),
    *("discharge_limit_a", "discharge_limit_w", "charge_limit_a", "charge_limit_w"),
    *("health_capacity", "health_resistance", "cycles"),
)
_REJECTED, _LINK_LOST = Flag.REJECTED.value, Flag.LINK_LOST.value


def column_names(cells: int, sensed: bool = False, gauged: bool = False) -> tuple[str, ...]:
    """`sensed` says that the cells have their own temperatures."""
    each = [f"cell{n}_{field}" for field in CELL_FIELDS + ("temperature_c",) * sensed for n in range(1, cells + 1)]
    figures = Estimate._fields[:-1] if cells == 1 else (*StringEstimates._fields, *each)
    gauge = (*GAUGE_FIELDS, *["binding_cell"] * (cells > 1)) if gauged else ()
    return (*SAMPLE_FIELDS, *figures, *gauge, "flags")


def gauge_columns(columns: Sequence[str]) -> slice:
    """Where the gauge's are, which is nowhere in a run without it."""
    return slice(columns.index(GAUGE_FIELDS[0]) if GAUGE_FIELDS[0] in columns else -1, -1)


def voltages_of(batch: Batch) -> Floats:
    """As its estimator takes them: a column for one cell, and a table for several."""
    return batch.voltage_v if batch.cell_voltage_v is None else batch.cell_voltage_v


def temperatures_of(batch: Batch) -> Floats:
    """Likewise, and NaN where there are none."""
    if batch.cell_temperature_c is not None:
        return batch.cell_temperature_c
    return np.full(len(batch), np.nan) if batch.temperature_c is None else batch.temperature_c


def with_sensors(batch: Batch, sensed: bool) -> Batch:
    """With or without a temperature for each cell, to fit columns that an earlier batch has settled."""
    if sensed == (batch.cell_temperature_c is not None):
        return batch
    shared_c = np.repeat(temperatures_of(batch)[:, None], batch.cells, axis=1) if sensed else None
    return replace(batch, cell_temperature_c=shared_c)


def figures_of(result: Estimates, batch: Batch) -> Sequence[np.ndarray]:
    """The columns that follow the sample's, in the order of `column_names`."""
    if not isinstance(result, PackEstimates):
        return result
    whole = result.string
    whole = whole._replace(limiting_cell=whole.limiting_cell + 1, charge_limiting_cell=whole.charge_limiting_cell + 1)
    each = [getattr(result, field) for field in CELL_FIELDS[1:]]
    each += [] if batch.cell_temperature_c is None else [batch.cell_temperature_c]
    of_any, of_all = np.bitwise_or.reduce(result.flags, axis=1), np.bitwise_and.reduce(result.flags, axis=1)
    rejected = np.where(of_all & _REJECTED, _REJECTED, np.where(of_any & _REJECTED, CELL_REJECTED, 0))
    # A cell that rejects the sample after a lost link flags that later, where a replay must not see a second loss.
    flags = of_any & ~(_REJECTED | _LINK_LOST) | rejected
    if batch.after_gap and not isinstance(batch, RestartBatch):
        flags[0] |= _LINK_LOST
    return [*whole, voltages_of(batch), *each, flags]


def by_cell(columns: Sequence[str], rows: Rows, field: str) -> Rows:
    """One of CELL_FIELDS from a row or from rows, with a column for each cell."""
    cells = sum(name.startswith("cell") and name.endswith("_flags") for name in columns)
    start = columns.index(f"cell1_{field}" if cells else field)
    return rows[..., start : start + max(cells, 1)]
