"""The string estimator's settings. `tools/search_string.py` searched them, and the C has them as constants."""

from __future__ import annotations

from typing import NamedTuple


class Settings(NamedTuple):
    spread_soc: float = 0.11
    """How far the cells may differ at first. These are wide, so that the first readings soon decide."""
    spread_fade: float = 0.19
    channel_v: float = 0.0099
    """A reading's lasting errors: the channel's own, the cell's curve, and a share of the overpotential."""
    shape_soc: float = 0.00036
    load_share: float = 0.0064
    slope_share: float = 0.31
    """Another is this share of the voltage that the cell's difference in SOC makes."""
    lasting_soc: float = 0.015
    """Those errors are new ones after this much travel."""
    bending_share: float = 1.6
    """A reading is doubted by this many times its miss, since a straight line stands for the circuit."""
    least_slope_v: float = 0.011
    misfit_span_soc: float = 0.0082
    """The slope that the mean cell shows is held against the model's over this much travel."""
    misfit_share: float = 0.063
    """This much of their difference corrects the cells' curves. All of it counts as an error."""
