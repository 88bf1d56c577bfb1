"""The reduced operator: Hankel DMDc with its coefficients held constant over blocks of delays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.model.parts import CHANNELS, PERIOD_S, Operator
from bmsstream.training import koopman
from bmsstream.training.windows import BLOCK_EDGES, WINDOW, Periods

MAX_ROWS = 60_000


def fit_operator(sources: Sequence[Periods]) -> Operator | None:
    """None if the fit has no integrator mode."""
    regressors, targets, windows, socs = [], [], [], []
    for periods in sources:
        # A full window here and in the next period means that both lie in one segment.
        rows = np.flatnonzero((periods.age[:-1] == WINDOW) & (periods.age[1:] == WINDOW) & periods.used[1:])
        rows = rows[:: len(rows) // MAX_ROWS + 1]
        now, then = periods.blocks(rows, periods.age[rows]), periods.blocks(rows + 1, periods.age[rows])
        regressors.append(np.concatenate([now[:, :1], then[:, 1:]], axis=1))
        targets.append(then[:, 0, 0])
        windows.append(now)
        socs.append(periods.soc[rows])
    target = np.concatenate(targets)
    coefficients = _robust_fit(np.concatenate(regressors).reshape(len(target), -1), target)
    coefficients = coefficients.reshape(CHANNELS, -1)

    widths = np.diff(BLOCK_EDGES)
    a, *inputs = np.repeat(coefficients / widths, widths, axis=1)
    eigenvalue = koopman.soc_eigenvalue(a)
    if eigenvalue is None or abs(eigenvalue - 1) * WINDOW > 0.2:
        return None
    weights = np.stack(
        [koopman.voltage_weights(a, eigenvalue), *(koopman.input_weights(b, eigenvalue) for b in inputs)]
    )
    # Projecting block means on block sums of the eigenvector gives the OCV, read under load.
    left = np.add.reduceat(weights, BLOCK_EDGES[:-1], axis=1) / weights[0].sum()
    calibration = koopman.calibration(np.tensordot(np.concatenate(windows), left), np.concatenate(socs))
    return Operator(PERIOD_S, BLOCK_EDGES.astype(float), coefficients, eigenvalue, left, *calibration)


def calibrated_soc(operator: Operator, blocks: Floats) -> Floats:
    coordinate_v = np.tensordot(blocks, operator.left_eigenvector)
    return np.asarray(np.interp(coordinate_v, operator.calibration_v, operator.calibration_soc))


def _robust_fit(regressors: Floats, target: Floats) -> Floats:
    """Least squares, reweighted so that the knee of the discharge, which no linear operator fits, does not rule it."""
    weight = np.ones(len(target))
    for _ in range(3):
        gram = regressors.T @ (regressors * weight[:, None])
        solution = np.linalg.solve(gram + 1e-9 * weight.sum() * np.eye(len(gram)), regressors.T @ (weight * target))
        weight = 1 / (0.003**2 + np.convolve((target - regressors @ solution) ** 2, np.ones(9) / 9, "same"))
    return np.asarray(solution)
