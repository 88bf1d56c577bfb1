"""The state of a string, beside that of its mean cell."""

from __future__ import annotations

import numpy as np

# A cell's differences from the mean cell.
(
    DELTA_SOC,
    DELTA_RESISTANCE,  # its fast overpotential over the mean cell's, less one
    DELTA_FADE,  # the mean cell's capacity over its own, less one
    DELTA_LEAK,  # the SOC that it loses in an hour
) = range(4)
DELTAS = 4

DELTA = np.dtype(
    [
        ("mean", "f8", DELTAS),
        ("diagonal", "f8", DELTAS),  # the covariance is U·diag(diagonal)·Uᵀ, and `upper` holds U column by column
        ("upper", "f8", DELTAS * (DELTAS - 1) // 2),
        ("voltage_v", "f8"),  # its last reading, or what stands in for it
        ("doubted", "i8"),
    ],
    align=True,
)

# The cells take turns. A lap is one turn for each, and a cell's differences are those at the start of its last lap.
STRING = np.dtype(
    [
        ("voltage_v", "f8"),  # the mean cell's; 0 before the first sample
        ("lap_soc", "f8"),  # what the mean cell gained in the last lap, and the hours that it took
        ("lap_h", "f8"),
        ("since_soc", "f8"),  # the same so far in this lap
        ("since_h", "f8"),
        ("owed", "f8"),  # the turns that are due
        ("miss_v", "f8"),  # the sum of what this lap's readings left unexplained, and their number
        ("readings", "i8"),
        ("misfit_v", "f8"),  # the slope that the mean cell's voltage has shown lately, less the model's
        ("residual_v", "f8"),  # the mean cell's at the last lap's end, and its SOC then
        ("soc", "f8"),
        ("common", "f8", DELTAS),  # the mean of the cells' differences in the last lap, and their sum in this one
        ("total", "f8", DELTAS),
        ("turn", "i8"),
        ("laps", "i8"),  # since the start or a gap, up to a few
    ],
    align=True,
)
