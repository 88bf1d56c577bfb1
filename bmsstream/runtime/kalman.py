"""Kalman steps on a covariance kept as P = U·D·Uᵀ, with U unit upper triangular.

D stays positive by construction, so P is positive definite even in float32. `kalman` is a FILTER struct. It has two
means, which take readings of the same kind and size, and so can share one covariance.
"""

from __future__ import annotations

from bmsstream.jit import Struct, kernel
from bmsstream.runtime.layout import EKF, FUSED, STATES

OUTLIER_SIGMAS = 3.0
"""An innovation beyond this counts as if it were only this large."""


@kernel
def add_noise(kalman: Struct, work: Struct, state: int, variance: float) -> None:
    """P[state, state] += variance: the rank-one update of Agee and Turner."""
    upper, diagonal = kalman.upper, kalman.diagonal
    before = diagonal[state]
    diagonal[state] = before + variance
    share = variance / diagonal[state]
    for i in range(state):
        work.row[i] = -upper[i, state]
        upper[i, state] += share * work.row[i]
    variance = share * before
    for j in range(state - 1, -1, -1):
        along, before = work.row[j], diagonal[j]
        diagonal[j] = before + variance * along * along
        variance /= diagonal[j]
        share = variance * along
        variance *= before
        for i in range(j):
            work.row[i] -= along * upper[i, j]
            upper[i, j] += share * work.row[i]


@kernel
def renew(kalman: Struct, work: Struct, state: int, age: float, variance: float) -> None:
    """x ← x / (1 + age) + noise: one step of a Gauss-Markov state that settles at `variance`."""
    lost = age / (1.0 + age)
    fresh = lost * (2.0 - lost)
    for estimate in (FUSED, EKF):
        kalman.mean[estimate, state] -= lost * kalman.mean[estimate, state]
    for j in range(state + 1, STATES):
        kalman.upper[state, j] -= lost * kalman.upper[state, j]
    for i in range(state):
        kalman.upper[i, state] += age * kalman.upper[i, state]
    kalman.diagonal[state] -= fresh * kalman.diagonal[state]
    add_noise(kalman, work, state, fresh * variance)


@kernel
def variance_of(kalman: Struct, state: int) -> float:
    variance = kalman.diagonal[state]
    for j in range(state + 1, STATES):
        variance += kalman.upper[state, j] * kalman.upper[state, j] * kalman.diagonal[j]
    return variance


@kernel
def clear_row(work: Struct) -> None:
    for j in range(STATES):
        work.row[j] = 0.0


@kernel
def observe(kalman: Struct, work: Struct, value: float, correction: float, variance: float) -> float:
    """Take the measurement `value` = `work.row` · x + noise of `variance`: Bierman's update.

    The fusion takes `value` + `correction`. Returns the part of the squared innovation that P does not account for.
    """
    upper, diagonal, row, gain = kalman.upper, kalman.diagonal, work.row, work.gain
    fused, innovation, spread = value + correction, value, 0.0
    for j in range(STATES - 1, -1, -1):
        along = row[j]
        fused -= along * kalman.mean[FUSED, j]
        innovation -= along * kalman.mean[EKF, j]
        for i in range(j):
            along += row[i] * upper[i, j]
        row[j] = along
        spread += along * along * diagonal[j]
    unexplained = innovation * innovation * (variance / (variance + spread))
    total = max(variance, innovation * innovation / OUTLIER_SIGMAS**2 - spread)
    for j in range(STATES):
        weighted = diagonal[j] * row[j]
        before, total = total, total + row[j] * weighted
        diagonal[j] *= before / total
        pull = row[j] / before
        for i in range(j):
            old = upper[i, j]
            upper[i, j] = old - pull * gain[i]
            gain[i] += old * weighted
        gain[j] = weighted
    fused, innovation = fused / total, innovation / total
    for j in range(STATES):
        kalman.mean[FUSED, j] += gain[j] * fused
        kalman.mean[EKF, j] += gain[j] * innovation
    return unexplained


@kernel
def spread_of(kalman: Struct, work: Struct) -> float:
    """The variance of row·x."""
    variance = 0.0
    for j in range(STATES):
        along = work.row[j]
        for i in range(j):
            along += work.row[i] * kalman.upper[i, j]
        variance += along * along * kalman.diagonal[j]
    return variance
