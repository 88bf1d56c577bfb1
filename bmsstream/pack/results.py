"""What the estimator for many cells gives back, and what follows from it for a series string."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bmsstream.arrays import as_frame
from bmsstream.runtime import Estimates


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
        soc, sigma, capacity_ah = np.atleast_2d(self.soc, self.soc_sigma, self.capacity_ah)
        held_ah = soc * capacity_ah
        room_ah = capacity_ah - held_ah
        samples, emptiest, fullest = np.arange(len(soc)), held_ah.argmin(axis=1), room_ah.argmin(axis=1)
        low, high = (samples, emptiest), (samples, fullest)
        usable_ah = held_ah[low] + room_ah[high]
        # With one cell empty and another full, nothing can flow either way.
        divisor_ah = np.where(usable_ah > 0, usable_ah, np.inf)
        usable_soc = held_ah[low] / divisor_ah
        doubt_ah = (1 - usable_soc) * sigma[low] * capacity_ah[low] + usable_soc * sigma[high] * capacity_ah[high]
        usable_sigma = np.where(usable_ah > 0, np.minimum(doubt_ah / divisor_ah, 0.5), 0.5)
        lowest, highest = soc.min(axis=1), soc.max(axis=1)
        # `mean` orders its sum by the array's shape, and `step` must equal `run`.
        mean = soc.cumsum(axis=1)[:, -1] / soc.shape[1]
        figures = usable_soc, usable_sigma, lowest, highest, mean, highest - lowest, emptiest, fullest, usable_ah
        return StringEstimates._make(figure.item() if self.soc.ndim == 1 else figure for figure in figures)
