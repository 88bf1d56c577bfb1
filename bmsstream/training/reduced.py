"""The reduced method: a local Hankel DMDc operator at each node of SOC and temperature, fitted all together.

An operator with its SOC eigenvalue at 1 is fixed by that mode's left eigenvector w, so w is what is fitted. With x the
delay buffer and z the reference SOC, the coordinate's miss is

    e[k] = w(z, T)·x[k] − OCV(z[k])

e[k+1] − e[k] is the operator's error in predicting one step, and e itself is that error summed over a whole log. The
cost holds both. Priors keep neighbouring nodes alike, and all of them near what the circuit implies.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from bmsstream.arrays import Floats
from bmsstream.model.linearised import ocv_slope_v
from bmsstream.model.parts import BLOCKS, KNOTS_PER_NODE, TERMS, WINDOW, Circuit, Operator
from bmsstream.training.circuit_terms import locate
from bmsstream.training.windows import Periods

ONE_STEP_WEIGHT = 10.0
SIMULATED_SHARE = 0.25
REST_WEIGHT = 0.2
"""Hours of rest say the same thing over and over."""
FLAT_SLOPE_V = 0.1
"""A miss counts as the error in SOC that it makes, but no more than it would on this slope."""
SHORT_SHARE, LEAST_AGE = 0.2, 16
"""This share of the windows is cut short, as after a start under load."""
MAX_ROWS = 40_000
ALONG_SOC, ALONG_TEMPERATURE, FROM_CIRCUIT = 3e-3, 1e-3, 3e-5
"""The weights of the priors."""
TERM_SIZES = np.repeat([0.03, 0.5, 0.1, 0.5, 1.0], [BLOCKS - 1, BLOCKS, BLOCKS, 3, 1])
"""How much each free term usually varies."""


def fit_operator(start: Operator, circuit: Circuit, measured: Periods, simulated: Periods | None) -> Operator:
    """`start` is the circuit's own linearised operator.

    The weights on the voltages sum to 1, so the older voltages are taken about the newest and its weight is not free.
    """
    nodes, columns, _ = start.left_eigenvector.shape
    free, usual = TERMS - 1, start.left_eigenvector[..., 1:].ravel()
    curvature = np.kron(_smoothness(nodes, columns), np.diag(TERM_SIZES**2))
    gradient = curvature @ usual
    sources = (
        [(measured, 1.0)] if simulated is None else [(measured, 1 - SIMULATED_SHARE), (simulated, SIMULATED_SHARE)]
    )
    for periods, share in sources:
        for corners, regressors, target in _equations(start, circuit, periods, share):
            index = (corners[:, None] * free + np.arange(free)).ravel()
            curvature[np.ix_(index, index)] += regressors.T @ regressors
            gradient[index] += regressors.T @ target
    fitted = scipy.linalg.solve(curvature, gradient, assume_a="pos").reshape(nodes, columns, free)
    newest = 1 - fitted[..., : BLOCKS - 1].sum(axis=-1, keepdims=True)
    return dataclasses.replace(start, left_eigenvector=np.concatenate([newest, fitted], axis=-1))


def _smoothness(nodes: int, columns: int) -> Floats:
    by_soc, by_temperature = (np.diff(np.eye(count), axis=0) for count in (nodes, columns))
    precision = ALONG_SOC * np.kron(by_soc.T @ by_soc, np.eye(columns))
    precision += ALONG_TEMPERATURE * np.kron(np.eye(nodes), by_temperature.T @ by_temperature)
    return np.asarray((precision + FROM_CIRCUIT * np.eye(nodes * columns)) / (nodes * columns))


def _equations(
    operator: Operator, circuit: Circuit, periods: Periods, share: float
) -> Iterator[tuple[np.ndarray, Floats, Floats]]:
    """For each cell of the grid: its four corners, and the weighted equations of the windows that fall in it."""
    random = np.random.default_rng(0)
    rows = np.flatnonzero(periods.used & (periods.age >= LEAST_AGE))
    rows = rows[:: len(rows) // MAX_ROWS + 1]
    wanted = np.where(random.random(len(rows)) < SHORT_SHARE, random.integers(LEAST_AGE, WINDOW, len(rows)), WINDOW)
    soc = periods.soc[rows]
    # Hard sustained loads are rare in a log, and it is under them that a misfit costs the most.
    load = np.abs(periods.mean_rate[rows])
    weight = np.where(periods.loaded[rows], 1.0, REST_WEIGHT) * (1 + (load / (load.mean() + 1e-6)) ** 2)
    weight = np.sqrt(share * weight / weight.sum() / (ocv_slope_v(circuit, soc) ** 2 + FLAT_SLOPE_V**2))

    def equation(at: np.ndarray, age: np.ndarray) -> Floats:
        terms = periods.terms(at, np.minimum(periods.age[at], age))
        terms[:, 1:BLOCKS] -= terms[:, :1]
        terms[:, 0] = np.interp(periods.soc[at], operator.calibration_soc, operator.calibration_v) - terms[:, 0]
        return np.asarray(terms * weight[:, None])

    now = equation(rows, wanted)
    step = np.sqrt(ONE_STEP_WEIGHT) * (now - equation(rows - 1, wanted))
    node, down = locate(operator.calibration_soc[::KNOTS_PER_NODE], soc)
    column, across = locate(circuit.table_temperature_c, periods.temperature_c[rows])
    down, across, columns = down.clip(0, 1), across.clip(0, 1), len(circuit.table_temperature_c)
    shares = np.column_stack([d * a for d in (1 - down, down) for a in (1 - across, across)])
    cells = node * columns + column
    for cell in np.unique(cells):
        inside = cells == cell
        both = np.concatenate([now[inside], step[inside]])
        regressors = np.tile(shares[inside], (2, 1))[:, :, None] * both[:, None, 1:]
        yield cell + np.array([0, 1, columns, columns + 1]), regressors.reshape(len(both), -1), both[:, 0]
