"""Where new samples meet those of an earlier run or an earlier file: whether any are missing in between."""

from __future__ import annotations

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.model.parts import GAP_S
from bmsstream.sources.timeline import least_step_s

_LONG_STEP, _LEAST_HOLE_S = 5.0, 10.0
_LATE_STEP = 1.5


def longest_step_s(*times_s: Floats) -> float:
    """The longest ordinary step in these successive runs of times."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps_s = np.diff(np.concatenate(times_s))
    return float(steps_s[steps_s <= GAP_S].max(initial=0.0))


def log_continues(last_s: float, longest_s: float, time_s: Floats) -> bool:
    """Cyclers change their rate at will, so a step is a hole only if it dwarfs all before it and those just after."""
    longest_s = max(longest_s, longest_step_s(time_s[:4]))
    return bool(0 <= time_s[0] - last_s <= min(max(_LONG_STEP * longest_s, _LEAST_HOLE_S), GAP_S))


def link_continues(recent_s: Floats, time_s: float) -> bool:
    """A device sends whether or not anyone listens, so only its very next sample continues."""
    return bool(0 < time_s - recent_s[-1] <= _LATE_STEP * longest_step_s(recent_s))


def clock_shift_s(step_s: float, waited_s: float) -> float:
    """What to add to a clock that has moved by `step_s` while `waited_s` passed: nothing, unless it restarted."""
    waited_s = max(waited_s, 0.0)
    return 0.0 if step_s >= least_step_s(waited_s) else waited_s - step_s
