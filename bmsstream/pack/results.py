"""What the estimator for many cells gives back, and what follows from it for a series string."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bmsstream.arrays import Floats, as_frame
from bmsstream.jit import compiled
from bmsstream.runtime import Estimates
from bmsstream.runtime.string.cells import Extremes, add_cell, usable_sigma, usable_soc


class StringEstimates(NamedTuple):
    """The figures of cells in series: numbers from `step`, and arrays with one value for each sample from `run`."""

    soc: Any
    """The usable SOC: the charge that can be drawn before a cell is empty, over `capacity_ah`."""
    soc_sigma: Any
    """Its standard deviation, if the two limiting cells err together, as they do with one sensor and one model."""
    soc_min: Any
    soc_max: Any
    soc_mean: Any
    imbalance: Any
    """The highest SOC less the lowest."""
    limiting_cell: Any
    """The index of the cell that holds the least charge, and so ends a discharge."""
    charge_limiting_cell: Any
    """The index of the cell that has the least room, and so ends a charge."""
    capacity_ah: Any
    """The usable capacity: what flows between the first cell being empty and the first being full."""

    def to_frame(self, library: str | None = None) -> Any:
        """As `Estimates.to_frame`."""
        return as_frame(self._asdict(), library)


class PackEstimates(Estimates):
    """The fields of `Estimate`, each an array: indexed [cell] from `step`, and [sample, cell] from `run`."""

    def to_frame(self, library: str | None = None) -> Any:
        """A row for each sample of each cell, whose indices are in the columns `sample` and `cell`."""
        sample, cell = np.indices(np.atleast_2d(self.soc).shape)
        return as_frame({"sample": sample, "cell": cell, **self._asdict()}, library)

    @cached_property
    def string(self) -> StringEstimates:
        """The figures that hold if the cells are in series. They are worked out when first asked for."""
        each = (np.ascontiguousarray(np.atleast_2d(x), float) for x in (self.soc, self.soc_sigma, self.capacity_ah))
        *first, emptiest, fullest, usable_ah = _string_figures(*each)
        figures = *first, emptiest.astype(np.intp), fullest.astype(np.intp), usable_ah
        return StringEstimates._make(figure.item() if self.soc.ndim == 1 else figure for figure in figures)


@compiled
def _string_figures(soc: Floats, sigma: Floats, capacity_ah: Floats) -> Floats:
    """From tables that are indexed [sample, cell], the fields of `StringEstimates`, indexed [field, sample]."""
    figures = np.empty((9, len(soc)))
    for n in range(len(soc)):
        found = Extremes()
        for k in range(soc.shape[1]):
            add_cell(found, k, soc[n, k], capacity_ah[n, k])
        low, high = found.emptiest, found.fullest
        figures[0, n] = usable_soc(found)
        figures[1, n] = usable_sigma(found, sigma[n, low] * capacity_ah[n, low], sigma[n, high] * capacity_ah[n, high])
        figures[2, n], figures[3, n] = found.lowest_soc, found.highest_soc
        figures[4, n], figures[5, n] = found.total_soc / soc.shape[1], found.highest_soc - found.lowest_soc
        figures[6, n], figures[7, n], figures[8, n] = low, high, found.held_ah + found.room_ah
    return figures
