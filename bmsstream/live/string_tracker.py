"""The estimator of cells in series, as the pipeline sees it. It does for a string what `CellTracker` does for one."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from bmsstream.errors import EstimateWarning
from bmsstream.live.rows import CELL_REJECTED, Rows, accepted, flags_of
from bmsstream.live.string_rows import CELL_FIELDS, by_cell, string_columns
from bmsstream.live.tracker import BaseTracker, CellTracker
from bmsstream.model import Model
from bmsstream.pack import PackEstimates, PackEstimator
from bmsstream.runtime import Flag
from bmsstream.sources import Batch
from bmsstream.sources.breaks import part, split_at_breaks

_REJECTED, _LINK_LOST = Flag.REJECTED.value, Flag.LINK_LOST.value


class StringTracker(BaseTracker):
    """`initial_soc` and `options`, the keywords of `Estimator`, apply to every cell."""

    _estimator: PackEstimator

    def __init__(self, model: Model, cells: int, initial_soc: float | None = None, **options: Any) -> None:
        self.model, self.cells, self.initial_soc, self.options = model, cells, initial_soc, options
        self.columns = string_columns(cells)
        self._estimator = PackEstimator(model, cells, initial_soc, **options)

    def warm_up(self) -> None:
        self._fresh().step(math.nan, 0.0, np.zeros(self.cells))

    def estimate(self, batch: Batch) -> Rows:
        restart = self._meet_break(batch)
        result = _run(self._estimator, batch)
        string = result.string
        string = string._replace(
            limiting_cell=string.limiting_cell + 1, charge_limiting_cell=string.charge_limiting_cell + 1
        )
        flags = _string_flags(result.flags)
        if restart:
            flags[0] |= restart
        elif batch.after_gap:
            flags[0] |= _LINK_LOST
        temperature_c = np.full(len(batch), math.nan) if batch.temperature_c is None else batch.temperature_c
        each = [batch.cell_voltage_v, *(getattr(result, field) for field in CELL_FIELDS[1:])]
        sample = batch.time_s, batch.current_a, batch.voltage_v, temperature_c
        return np.ascontiguousarray(np.column_stack([*sample, *string, *each, flags]))  # type: ignore[list-item]

    def batches_of(self, rows: Rows) -> Iterator[Batch]:
        """The batches that gave these rows."""
        return split_at_breaks(Batch(*rows.T[:4], cell_voltage_v=by_cell(rows, "voltage_v")), flags_of(rows))

    def first_possible(self, batch: Batch) -> int:
        """The place of the first sample that is a measurement of any cell, or the batch's length if none is."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EstimateWarning)
            is_rejected = _string_flags(_run(self._fresh(), batch).flags) & _REJECTED != 0
        return len(batch) if is_rejected.all() else int(is_rejected.argmin())

    def probation(self, recent: Rows) -> StringProbation:
        """A test of every cell's present state. `recent` are the last accepted rows."""
        shared = dict(zip(self.columns[:4], recent.T, strict=False))
        unknown, cells = np.full(len(recent), math.nan), {}
        for cell, state in enumerate(self.get_state()["cells"]):
            known = shared | {field: by_cell(recent, field)[:, cell] for field in CELL_FIELDS}
            rows = accepted(np.stack([known.get(name, unknown) for name in CellTracker.columns], axis=1))
            if len(rows):
                tracker = CellTracker(self.model)
                tracker.set_state(state, self.options)
                cells[cell] = tracker, rows
        return StringProbation(cells)

    def _fresh(self) -> PackEstimator:
        return PackEstimator(self.model, self.cells, None, **self.options)


class StringProbation:
    """The probation of each cell, from its first usable sample. One cell that does not fit condemns the state."""

    def __init__(self, cells: dict[int, tuple[CellTracker, Rows]]) -> None:
        self._waiting = {cell: tracker for cell, (tracker, _) in cells.items()}
        self._probations = {cell: tracker.probation(recent) for cell, (tracker, recent) in cells.items()}

    @property
    def is_over(self) -> bool:
        return not self._probations

    def misfit(self, batch: Batch) -> str | None:
        assert batch.cell_voltage_v is not None
        for cell, probation in list(self._probations.items()):
            columns = batch.time_s, batch.current_a, batch.cell_voltage_v[:, cell], batch.temperature_c
            own = Batch(*columns, after_gap=batch.after_gap)
            if cell in self._waiting:
                start = self._waiting[cell].first_possible(own)
                if start == len(own):
                    continue
                own = part(own, start, flags=_LINK_LOST) if start else own
                del self._waiting[cell]
            if cause := probation.misfit(own):
                return f"in cell {cell + 1}, {cause}"
            if probation.is_over:
                del self._probations[cell]
        return None


Tracker = CellTracker | StringTracker


def for_cells(like: Tracker, cells: int) -> Tracker:
    """A tracker with the same model and options for this many cells, which is `like` itself if that fits."""
    if cells == like.cells:
        return like
    if cells == 1:
        return CellTracker(like.model, like.initial_soc, **like.options)
    return StringTracker(like.model, cells, like.initial_soc, **like.options)


def _run(estimator: PackEstimator, batch: Batch) -> PackEstimates:
    assert batch.cell_voltage_v is not None
    return estimator.run(batch.time_s, batch.current_a, batch.cell_voltage_v, batch.temperature_c)


def _string_flags(by_cell: np.ndarray) -> np.ndarray:
    """A cell that rejects the sample after a lost link flags that later, where a replay must not see a second loss."""
    of_any, of_all = np.bitwise_or.reduce(by_cell, axis=1), np.bitwise_and.reduce(by_cell, axis=1)
    rejected = np.where(of_all & _REJECTED, _REJECTED, np.where(of_any & _REJECTED, CELL_REJECTED, 0))
    return of_any & ~(_REJECTED | _LINK_LOST) | rejected
