"""How a device errs, in three figures. They describe it and decide nothing."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bmsstream.hil.record import Columns
from bmsstream.hil.verdict import ABSURD, Limits


class Figures(NamedTuple):
    bias_soc: float
    """The mean error."""
    drift_soc_per_h: float
    """The slope of a straight line through the errors, or NaN if they all have one time."""
    largest_jump_soc: float
    """The largest change from one of the device's SOCs to its next, but not across a gap in the samples."""
    largest_jump_time_s: float

    def __str__(self) -> str:
        drift = "unknown" if math.isnan(self.drift_soc_per_h) else f"{100 * self.drift_soc_per_h:+.3g} points an hour"
        jump = f"{100 * self.largest_jump_soc:+.3g} points at {self.largest_jump_time_s:.10g} s"
        return f"bias {100 * self.bias_soc:+.3g} points, drift {drift}, largest jump {jump}"


def figures_of(columns: Columns, limits: Limits) -> Figures | None:
    """Over the SOCs that are judged, if there are any."""
    rows = np.flatnonzero(limits.is_judged(columns) & (np.abs(columns.device_soc) < ABSURD))
    if not len(rows):
        return None
    soc, hours = columns.device_soc[rows], np.cumsum(columns.steps_s())[rows] / 3600
    errors, centred_h = soc - columns.expected_soc[rows], hours - hours.mean()
    drift = np.sum(centred_h * errors) / np.sum(centred_h**2) if hours[-1] > hours[0] else math.nan
    gaps = np.cumsum(columns.follows_gap)[rows]
    jumps = np.where(np.diff(gaps, prepend=gaps[0]), 0.0, np.diff(soc, prepend=soc[0]))
    largest = np.abs(jumps).argmax()
    return Figures(float(errors.mean()), float(drift), float(jumps[largest]), float(columns.time_s[rows[largest]]))
