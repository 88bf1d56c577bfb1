"""A log's own account of its SOC."""

from __future__ import annotations

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.logs import Log
from bmsstream.logs.blocks import fill_forwards, finite_or_zero
from bmsstream.logs.summary import intervals


def reference_soc(log: Log, first_soc: float, capacity_ah: float) -> Floats:
    """For each row, by the cycler's charge counter where there is one, and else by the current."""
    if log.charge_ah is not None and (is_known := np.isfinite(log.charge_ah)).any():
        charge_ah = fill_forwards(log.charge_ah, is_known, log.charge_ah[is_known][0])
    else:
        charge_ah = np.cumsum(finite_or_zero(log.current_a) * intervals(log.time_s)) / 3600
    return first_soc + (charge_ah - charge_ah[0]) / capacity_ah
