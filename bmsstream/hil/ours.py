"""Our side of a test: the estimate that `run` would give, for one cell or for a string."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.hil.devices import Sample
from bmsstream.live.tally import cell_count
from bmsstream.live.tracker import Tracker
from bmsstream.model import Model
from bmsstream.runtime import Estimate
from bmsstream.sources import Batch


class Ours:
    """The first sample shows how many cells there are. `options` are the keywords of `Estimator`."""

    def __init__(self, model: Model, initial_soc: float | None, options: dict[str, Any]) -> None:
        self._tracker = Tracker(model, initial_soc, **options)
        self._has_begun = False

    def warm_up(self, for_strings: bool) -> None:
        """Load the compiled code, so that no sample waits for it."""
        self._tracker.warm_up(for_strings)

    def run(self, batch: Batch) -> dict[str, Floats]:
        """The columns of the output, by name."""
        if self._has_begun and batch.cells != self._tracker.cells:
            before, now = cell_count(self._tracker.cells), cell_count(batch.cells)
            raise InputError(f"after samples of {before} the source has {now}; start a new test for those")
        if not self._has_begun:
            self._tracker = self._tracker.for_cells(batch.cells, batch.cell_temperature_c is not None)
            self._has_begun = True
        return dict(zip(self._tracker.columns, self._tracker.estimate(batch).T, strict=True))

    def step(self, sample: Sample) -> Estimate:
        """The fields that a string lacks are NaN."""
        time_s, current_a, voltage_v, temperature_c = np.array(sample[:4])[:, None]
        cells_v = np.array([sample.cell_voltage_v]) if sample.cell_voltage_v else None
        row = self.run(
            Batch(time_s, current_a, voltage_v, temperature_c, after_gap=sample.after_gap, cell_voltage_v=cells_v)
        )
        figures = [float(row[name][0]) if name in row else math.nan for name in Estimate._fields[:-1]]
        return Estimate._make([*figures, int(row["flags"][0])])
