"""The state of a string, beside that of its mean cell."""

from __future__ import annotations

from bmsstream.jit.structs import Array, Struct, Summed, array

(
    DELTA_SOC,
    DELTA_RESISTANCE,  # its fast overpotential over the mean cell's, less one
    DELTA_FADE,  # the mean cell's capacity over its own, less one
    DELTA_LEAK,  # the SOC that it loses in an hour
) = range(4)
"""A cell's differences from the mean cell."""
DELTAS = 4
DELTA_ENTRIES = DELTAS * (DELTAS - 1) // 2


class Delta(Struct):
    """One cell. Its covariance is U·diag(diagonal)·Uᵀ, and `upper` holds U column by column."""

    mean: Array[float] = array(DELTAS)
    diagonal: Array[float] = array(DELTAS)
    upper: Array[float] = array(DELTA_ENTRIES)
    voltage_v: float  # its last reading, or what stands in for it
    doubted: bool


class String(Struct):
    """The cells take turns. A lap is one turn for each, and a cell's differences are those at its last lap's start."""

    cells: int
    voltage_v: Summed  # the mean cell's; 0 before the first sample
    lap_soc: float  # what the mean cell gained in the last lap, and the hours that it took
    lap_h: float
    since_soc: float  # the same so far in this lap
    since_h: float
    owed: float  # the turns that are due
    miss_v: float  # the sum of what this lap's readings left unexplained, and their number
    readings: int
    misfit_v: float  # the slope that the mean cell's voltage has shown lately, less the model's
    residual_v: float  # the mean cell's at the last lap's end, and its SOC then
    soc: float
    common: Array[float] = array(DELTAS)  # the mean of the cells' differences in the last lap
    total: Array[float] = array(DELTAS)  # and their sum in this one
    turn: int
    laps: int  # since the start or a gap, up to a few
