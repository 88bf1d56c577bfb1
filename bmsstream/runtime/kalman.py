"""Kalman steps on a covariance kept as U·D·Uᵀ, with U unit upper triangular.

D stays positive by construction, so the covariance is positive definite even in float32. `f` is a FILTER struct.
"""

from __future__ import annotations

from bmsstream.jit import Struct, kernel
from bmsstream.runtime.layout import STATES

OUTLIER_SIGMAS = 3.0
"""An innovation beyond this counts as if it were only this large."""


@kernel
def add_noise(f: Struct, work: Struct, state: int, variance: float) -> None:
    """Add `variance` to one state: the rank-one update of Agee and Turner."""
    before = f.diagonal[state]
    f.diagonal[state] = before + variance
    share = variance / f.diagonal[state]
    for i in range(state):
        work.row[i] = -f.upper[i, state]
        f.upper[i, state] += share * work.row[i]
    variance = share * before
    for j in range(state - 1, -1, -1):
        along, before = work.row[j], f.diagonal[j]
        f.diagonal[j] = before + variance * along * along
        variance /= f.diagonal[j]
        share = variance * along
        variance *= before
        for i in range(j):
            work.row[i] -= along * f.upper[i, j]
            f.upper[i, j] += share * work.row[i]


@kernel
def renew(f: Struct, work: Struct, state: int, keep: float) -> None:
    """Step a Gauss-Markov state of unit variance, of which the share `keep` (above 0) carries over."""
    f.mean[state] *= keep
    for j in range(state + 1, STATES):
        f.upper[state, j] *= keep
    for i in range(state):
        f.upper[i, state] /= keep
    f.diagonal[state] *= keep * keep
    add_noise(f, work, state, (1.0 - keep) * (1.0 + keep))


@kernel
def clear_row(work: Struct) -> None:
    for j in range(STATES):
        work.row[j] = 0.0


@kernel
def observe(f: Struct, work: Struct, value: float, variance: float) -> float:
    """Take the measurement `value` = `work.row` · states + noise of `variance`: Bierman's update.

    Returns the part of the squared innovation that the states' own spread does not account for.
    """
    innovation, spread = value, 0.0
    for j in range(STATES - 1, -1, -1):
        innovation -= work.row[j] * f.mean[j]
        total = work.row[j]
        for i in range(j):
            total += work.row[i] * f.upper[i, j]
        work.row[j] = total
        spread += total * total * f.diagonal[j]
    unexplained = innovation * innovation * variance / (variance + spread)
    total = max(variance, innovation * innovation / OUTLIER_SIGMAS**2 - spread)
    for j in range(STATES):
        along = work.row[j]
        weighted = f.diagonal[j] * along
        before, total = total, total + along * weighted
        f.diagonal[j] *= before / total
        pull = along / before
        for i in range(j):
            old = f.upper[i, j]
            f.upper[i, j] = old - pull * work.gain[i]
            work.gain[i] += old * weighted
        work.gain[j] = weighted
    for j in range(STATES):
        f.mean[j] += work.gain[j] * (innovation / total)
    return unexplained
