"""What the gauge answers. For a string, the fields that end in `cell` hold the index of the cell that binds."""

from __future__ import annotations

from typing import NamedTuple


class Limits(NamedTuple):
    """The most that can flow for the whole horizon. Those to discharge are negative, and any may be 0."""

    discharge_a: float
    discharge_w: float
    charge_a: float
    charge_w: float
    discharge_cell: int = 0
    charge_cell: int = 0


class Forecast(NamedTuple):
    """What is left until the cut-off. None of it is negative."""

    charge_ah: float
    energy_wh: float
    time_s: float
    """Until the cut-off, or until full if `charging`."""
    usable_soc: float
    """`charge_ah`, over the same from full."""
    charge_sigma_ah: float
    energy_sigma_wh: float
    time_sigma_s: float
    charging: bool
    cell: int = 0
    """The one that reaches the cut-off first."""
    time_cell: int = 0
    """The same, or the one that is full first if `charging`."""


class Health(NamedTuple):
    """The cell against the one that the model was trained on, which has 1 for both."""

    capacity: float
    capacity_sigma: float
    resistance: float
    """At the same SOC and temperature."""
    resistance_sigma: float
    cycles: float
    """Half the charge that has passed either way, over the model's capacity."""
    capacity_cell: int = 0
    resistance_cell: int = 0
