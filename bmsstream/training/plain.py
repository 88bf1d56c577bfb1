"""The plain method as a model's operator: every delay has its own coefficient, and no current is delayed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.model.parts import Operator
from bmsstream.training import koopman
from bmsstream.training.grid import Segment
from bmsstream.training.hankel import fit_dmdc, project
from bmsstream.training.hankel_gram import targets

DELAYS = 2000
MIN_TARGETS = 2 * DELAYS
MAX_DRIFT_PER_WINDOW = 0.5
"""A mode that grows or decays by more than this in one window does not hold charge."""
MIN_CORRELATION = 0.5
"""Any steady voltage gives an eigenvalue at 1, so the coordinate must also follow SOC."""


def fit_plain_operator(segments: Sequence[Segment], names: str) -> Operator | None:
    """None if the fit has no integrator mode. `names` stands for the logs in a refusal."""
    count = int(targets(segments, DELAYS).sum())
    if count < MIN_TARGETS:
        raise InputError(
            f"{names}: too short for the plain method, which needs {MIN_TARGETS} s to fit besides the first {DELAYS} s "
            f"of each stretch without a gap and the part kept for validation, and has {count} s; record three hours "
            "or more without a gap, or use the reduced method (--method reduced)"
        )
    dmdc = fit_dmdc(segments, DELAYS)
    mode = dmdc.soc_mode()
    if mode is None or abs(mode.eigenvalue - 1) * DELAYS > MAX_DRIFT_PER_WINDOW:
        return None
    coordinate_v, soc, used = _windows(mode.left_eigenvector, segments)
    coordinate_v, soc = coordinate_v[used], soc[used]
    if np.ptp(soc) == 0 or np.cov(coordinate_v, soc)[0, 1] <= MIN_CORRELATION * coordinate_v.std() * soc.std():
        return None
    calibration = koopman.calibration(coordinate_v, soc)
    return Operator(1, mode.eigenvalue, mode.left_eigenvector[None, None], *calibration)


def _windows(weights: Floats, segments: Sequence[Segment]) -> tuple[Floats, Floats, np.ndarray]:
    """The coordinate, the reference SOC and `used`, for each second that ends a whole window."""
    whole = slice(len(weights) - 1, None)
    return (
        np.concatenate([project(weights, segment.voltage_v) for segment in segments]),
        np.concatenate([segment.soc[whole] for segment in segments]),
        np.concatenate([segment.used[whole] for segment in segments]),
    )
