"""Dynamic mode decomposition with control (DMDc) on delayed voltages: x[k] = A·x[k−1] + B·u[k].

The state x[k] is v[k], v[k−1], …, v[k−d+1], and the input u[k] is the current during second k.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.signal import fftconvolve, lfilter

from bmsstream.arrays import Floats
from bmsstream.training import koopman
from bmsstream.training.grid import Segment
from bmsstream.training.hankel_gram import HankelRows, in_voltages

RANK_TOLERANCE = 1e-12
"""A singular value under this share of the largest is rounding error."""


@dataclass(frozen=True, eq=False)
class Mode:
    """A real mode. Its coordinate y = w·x follows y[k] = λ·y[k−1] + gain·u[k]."""

    eigenvalue: float
    left_eigenvector: Floats
    """Scaled to sum to 1, so that the coordinate of a steady voltage is that voltage."""
    gain: float

    def project(self, voltage_v: Floats) -> Floats:
        """The coordinate of each whole window of `voltage_v`."""
        return project(self.left_eigenvector, voltage_v)

    def propagate(self, window_v: Floats, current: Floats) -> Floats:
        """The coordinate after each second of `current`, from one window of voltages, oldest first."""
        start = self.eigenvalue * self.project(window_v)
        return np.asarray(lfilter([self.gain], [1.0, -self.eigenvalue], current, zi=start)[0])


def project(weights: Floats, voltage_v: Floats) -> Floats:
    """Σ weights[j]·v[k−j] for each second k that ends a whole window."""
    return np.asarray(fftconvolve(voltage_v, weights, "valid")) if len(voltage_v) >= len(weights) else np.empty(0)


@dataclass(frozen=True, eq=False)
class Dmdc:
    """The untruncated operator. All its rows shift the state but the first: v[k] = Σ a[j]·v[k−1−j] + b·u[k]."""

    a: Floats
    b: float
    rank: int
    """Of the state space that the operator acts on."""

    @cached_property
    def spectrum(self) -> np.ndarray:
        """Every eigenvalue. This costs far more than the fit."""
        return np.roots(np.concatenate([[1.0], -self.a])).astype(complex)

    def soc_mode(self) -> Mode | None:
        """The real mode nearest 1; None if none is near."""
        eigenvalue = koopman.soc_eigenvalue(self.a)
        if eigenvalue is None:
            return None
        weights = koopman.voltage_weights(self.a, eigenvalue)
        return Mode(eigenvalue, weights / weights.sum(), self.b / float(weights.sum()))

    def predict(self, voltage_v: Floats, current: Floats) -> Floats:
        """Each voltage after the first window, from the measured ones before it."""
        return project(self.a, voltage_v[:-1]) + self.b * current[len(self.a) :]

    def simulate(self, window_v: Floats, current: Floats) -> Floats:
        """The voltage in each second of `current`, from one window of voltages, oldest first, and no later one."""
        memory = np.convolve(self.a, window_v)[len(self.a) - 1 :]
        return np.asarray(lfilter([self.b], np.concatenate([[1.0], -self.a]), current, zi=memory)[0])


@dataclass(frozen=True, eq=False)
class TruncatedDmdc(Dmdc):
    """The operator on the leading singular vectors of the states: x = basis·x̃ and x̃[k] = Ã·x̃[k−1] + B̃·u[k]."""

    basis: Floats
    reduced_a: Floats
    reduced_b: Floats

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The eigenvalues, the right eigenvectors Φ and the left ones Φ⁻¹."""
        eigenvalues, right = np.linalg.eig(self.reduced_a)
        return eigenvalues.astype(complex), right, np.linalg.pinv(right)

    @cached_property
    def spectrum(self) -> np.ndarray:
        return self._modes[0]

    def soc_mode(self) -> Mode | None:
        eigenvalues, _, left = self._modes
        distance = np.where(eigenvalues.imag == 0, np.abs(eigenvalues - 1), np.inf)
        index = int(np.argmin(distance))
        if distance[index] > min(0.9, 50 / len(self.a)):  # as far as koopman.soc_eigenvalue looks
            return None
        reduced = left[index].real / (self.basis @ left[index].real).sum()
        return Mode(float(eigenvalues[index].real), self.basis @ reduced, float(reduced @ self.reduced_b))

    def simulate(self, window_v: Floats, current: Floats) -> Floats:
        eigenvalues, right, left = self._modes
        starts, gains = left @ (window_v[::-1] @ self.basis), left @ self.reduced_b
        voltage_v = np.zeros(len(current))
        for eigenvalue, start, gain, output in zip(eigenvalues, starts, gains, self.basis[0] @ right, strict=True):
            if eigenvalue.imag >= 0:  # its conjugate adds as much again
                course = lfilter([gain], [1.0, -eigenvalue], current, zi=[eigenvalue * start])[0]
                voltage_v += (2 if eigenvalue.imag else 1) * (output * course).real
        return voltage_v


def fit_dmdc(segments: Sequence[Segment], delays: int, rank: int | None = None, capacity_ah: float = 1.0) -> Dmdc:
    """Least squares over the seconds that `hankel_gram.targets` gives, of which there must be one at least.

    The input is the rate times `capacity_ah`; its unit matters only to truncation. `rank` keeps that many singular
    vectors of the next states, and one more of the states and input together.
    """
    rows = HankelRows(segments, delays, capacity_ah)
    factor = rows.triangle_by_cholesky()
    if rank is not None and rank < delays:
        return _truncate(in_voltages(rows.triangle_by_qr() if factor is None else factor), rank)
    if factor is None:
        data = in_voltages(rows.triangle_by_qr())
        shortest = scipy.linalg.lstsq(data[:, 1:], data[:, 0], cond=RANK_TOLERANCE)[0]
        return Dmdc(shortest[:-1], float(shortest[-1]), delays)
    *per_step, per_level, b = scipy.linalg.solve_triangular(factor[:-1, 1:], factor[:-1, 0], check_finite=False)
    a = np.diff(per_step, prepend=0.0, append=0.0)
    a[0] += 1 + per_level
    return Dmdc(a, float(b), delays)


def _truncate(data: Floats, rank: int) -> TruncatedDmdc:
    """Textbook DMDc. `data` has the inner products of the Hankel matrix, so it has the same SVD in the state space."""
    following = data[:, :-2]
    over_time, singular, over_inputs = _leading(data[:, 1:], rank + 1)
    basis = _leading(following, rank)[2].T
    reduced = ((following @ basis).T @ over_time / singular) @ over_inputs
    a, b = reduced[:, :-1] @ basis, reduced[:, -1]
    return TruncatedDmdc(basis @ (basis[0] @ a), float(basis[0] @ b), basis.shape[1], basis, a, b)


def _leading(matrix: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    left, singular, right = scipy.linalg.svd(matrix, full_matrices=False)
    count = min(count, int(np.sum(singular > RANK_TOLERANCE * singular[0])))
    return left[:, :count], singular[:count], right[:count]
