"""Kalman steps on a covariance kept as P = U·D·Uᵀ, with U unit upper triangular.

D stays positive by construction, so P is positive definite even in float32.
"""

from __future__ import annotations

from bmsstream.jit import inlined, kernel, quick
from bmsstream.jit.memory import floats, zeros
from bmsstream.jit.structs import Array
from bmsstream.model.tables import multiply_add
from bmsstream.runtime.state import STATES, Filter

OUTLIER_SIGMAS = 3.0
"""An innovation beyond this counts as if it were only this large."""


@inlined
def entry_of(i: int, j: int) -> int:
    """Where `upper` holds the element of U in row i and column j, for i < j."""
    return ((j * (j - 1)) >> 1) + i


@quick
def add_noise(kalman: Filter, state: int, variance: float) -> None:
    """P[state, state] += variance: the rank-one update of Agee and Turner."""
    upper, diagonal, left = kalman.upper, kalman.diagonal, floats(STATES)
    before = diagonal[state]
    diagonal[state] = before + variance
    share = variance / diagonal[state]
    for i in range(state):
        left[i] = -upper[entry_of(i, state)]
        upper[entry_of(i, state)] += share * left[i]
    rest = share * before
    for j in range(state - 1, -1, -1):
        along, before = left[j], diagonal[j]
        diagonal[j] = before + rest * along * along
        rest /= diagonal[j]
        share = rest * along
        rest *= before
        for i in range(j):
            left[i] = multiply_add(-along, upper[entry_of(i, j)], left[i])
            upper[entry_of(i, j)] = multiply_add(share, left[i], upper[entry_of(i, j)])


@quick
def renew(kalman: Filter, state: int, age: float, variance: float) -> None:
    """x ← x / (1 + age) + noise: one step of a Gauss-Markov state that settles at `variance`."""
    lost = age / (1.0 + age)
    fresh = lost * (2.0 - lost)
    kalman.mean[state] -= lost * kalman.mean[state]
    for j in range(state + 1, STATES):
        kalman.upper[entry_of(state, j)] -= lost * kalman.upper[entry_of(state, j)]
    for i in range(state):
        kalman.upper[entry_of(i, state)] += age * kalman.upper[entry_of(i, state)]
    kalman.diagonal[state] -= fresh * kalman.diagonal[state]
    add_noise(kalman, state, fresh * variance)


@quick
def variance_of(kalman: Filter, state: int) -> float:
    variance = kalman.diagonal[state]
    for j in range(state + 1, STATES):
        variance += kalman.upper[entry_of(state, j)] ** 2 * kalman.diagonal[j]
    return variance


@quick
def spread_of(kalman: Filter, row: Array[float], along: Array[float]) -> float:
    """The variance of row·x. It leaves row·U in `along`."""
    variance = 0.0
    for j in range(STATES):
        total = row[j]
        for i in range(j):
            total = multiply_add(row[i], kalman.upper[entry_of(i, j)], total)
        along[j] = total
        variance += total * total * kalman.diagonal[j]
    return variance


@quick
def observe(kalman: Filter, row: Array[float], value: float, variance: float) -> float:
    """Take the measurement `value` = row·x + noise of `variance`: Bierman's update.

    Returns the part of the squared innovation that P does not account for.
    """
    upper, diagonal, gain = kalman.upper, kalman.diagonal, floats(STATES)
    innovation = value
    for j in range(STATES):
        innovation -= row[j] * kalman.mean[j]
    # Each element of `gain` holds that of row·U until its turn comes.
    spread = spread_of(kalman, row, gain)
    total = max(variance, (innovation / OUTLIER_SIGMAS) ** 2 - spread)
    for j in range(STATES):
        weighted, pull, before = diagonal[j] * gain[j], gain[j] / total, total
        total += gain[j] * weighted
        diagonal[j] *= before / total
        for i in range(j):
            old = upper[entry_of(i, j)]
            upper[entry_of(i, j)] = multiply_add(-pull, gain[i], old)
            gain[i] = multiply_add(old, weighted, gain[i])
        gain[j] = weighted
    step = innovation / total
    for j in range(STATES):
        kalman.mean[j] += gain[j] * step
    return innovation**2 * (variance / (variance + spread))


@kernel
def observe_state(kalman: Filter, state: int, value: float, variance: float) -> None:
    """A measurement of one state alone."""
    row = zeros(STATES)
    row[state] = 1.0
    observe(kalman, row, value, variance)
