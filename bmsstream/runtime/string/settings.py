"""The string estimator's settings. `tools/search_string.py` searched them, and the C has them as constants."""

from __future__ import annotations

from typing import NamedTuple


class Settings(NamedTuple):
    spread_soc: float = 0.036
    """How far the cells of a string differ before anything is known of them."""
    spread_fade: float = 0.084
    channel_v: float = 0.0071
    """A reading's lasting errors: the channel's own, the cell's curve, and a share of the overpotential."""
    shape_soc: float = 0.0011
    load_share: float = 0.0036
    slope_share: float = 0.14
    """Another is this share of the voltage that the cell's difference in SOC makes."""
    lasting_soc: float = 0.0089
    """Those errors are new ones after this much travel."""
    bending_share: float = 0.59
    """A straight line stands for the circuit to within this share of the miss."""
    least_slope_v: float = 0.013
    misfit_span_soc: float = 0.015
    """The slope that the mean cell shows is held against the model's over this much travel."""
    misfit_share: float = 0.11
    """This much of their difference corrects the cells' curves. All of it counts as an error."""
