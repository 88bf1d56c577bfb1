"""The Hankel data matrix, reduced to a small triangle without ever being in memory.

The row for target second k holds, with Δv[k] = v[k] − v[k−1] and d delays,

    Δv[k], Δv[k−1], …, Δv[k−d+1], v[k−1], u[k]

These span the same space as v[k], …, v[k−d], u[k]. But delayed voltages are nearly parallel and their steps are not,
so this Gram matrix keeps the digits that the one of the voltages would lose.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.linalg import lapack

from bmsstream.arrays import Floats
from bmsstream.training.grid import Segment, joined

LEAST_RCOND = 1e-10
"""The normal equations keep six digits or more above this reciprocal condition number."""
BLOCK_ROWS = 2048


def targets(segments: Sequence[Segment], delays: int) -> np.ndarray:
    """Which of the joined seconds are fitted: the used ones that have a whole window before them in their segment."""
    return np.concatenate([segment.used & (np.arange(len(segment)) >= delays) for segment in segments])


class HankelRows:
    """The matrix M of the rows above. The input is the segments' rate times `capacity_ah`."""

    def __init__(self, segments: Sequence[Segment], delays: int, capacity_ah: float) -> None:
        self.delays, self.is_target = delays, targets(segments, delays)
        self.steps_v = np.concatenate([np.diff(s.voltage_v, prepend=s.voltage_v[0]) for s in segments])
        self.others = np.stack([np.roll(joined(segments, "voltage_v"), 1), joined(segments, "rate") * capacity_ah])

    def gram(self) -> Floats:
        """MᵀM: its first row and last two by FFT correlation, and the rest by a recurrence along the diagonals."""
        d = self.delays
        size = fft.next_fast_len(len(self.steps_v), real=True)  # no window reaches before the start, so none wraps
        masked = np.vstack([self.steps_v, self.others]) * self.is_target
        lagged = fft.irfft(fft.rfft(masked, size) * fft.rfft(self.steps_v, size).conj(), size)[:, :d]

        gram = np.zeros((d + 2, d + 2))
        # One more delay on both sides moves each run of targets back a second: it gains a row and loses its last.
        bounds = np.flatnonzero(np.diff(self.is_target, prepend=False, append=False))
        for first in range(0, len(bounds), BLOCK_ROWS):
            edges = self._windows(bounds[first : first + BLOCK_ROWS] - 1, d - 1)
            gram[1:d, 1:d] += (edges.T * np.resize([1.0, -1.0], len(edges))) @ edges
        gram[0, :d] = gram[:d, 0] = lagged[0]
        for row in range(1, d):
            gram[row, 1:d] += gram[row - 1, : d - 1]
        gram[d:, :d], gram[:d, d:], gram[d:, d:] = lagged[1:], lagged[1:].T, masked[1:] @ self.others.T
        return gram

    def triangle_by_cholesky(self) -> Floats | None:
        """F with FᵀF = MᵀM, upper triangular but for its first column; None if the log is too ill-conditioned."""
        gram = self.gram()
        norms = np.sqrt(np.maximum(gram.diagonal(), 0.0))
        if norms[1:].min() <= 1e-7 * norms[0] or not norms[1:].all():
            return None
        scaled = gram[1:, 1:] / norms[1:]
        scaled /= norms[1:, None]
        one_norm = lapack.dlange("1", scaled.T)
        upper, failed = lapack.dpotrf(scaled.T, overwrite_a=True)
        if failed or lapack.dpocon(upper, one_norm)[0] < LEAST_RCOND:
            return None
        upper *= norms[1:]
        explained = scipy.linalg.solve_triangular(upper, gram[0, 1:], trans="T", check_finite=False)
        unexplained = np.sqrt(max(gram[0, 0] - explained @ explained, 0.0))
        factor = gram  # its memory is free now
        factor[:-1, 0], factor[:-1, 1:], factor[-1, 0], factor[-1, 1:] = explained, upper, unexplained, 0.0
        return factor

    def triangle_by_qr(self) -> Floats:
        """F with FᵀF = MᵀM, by Householder reflections over blocks of rows. Slower, and stable for any log."""
        size, seconds = self.delays + 2, np.flatnonzero(self.is_target)
        upper = np.zeros((size, size), order="F")
        for first in range(0, len(seconds), BLOCK_ROWS):
            block = seconds[first : first + BLOCK_ROWS]
            rows = np.hstack([self._windows(block, self.delays), self.others[:, block].T])
            upper = lapack.dtpqrt(0, min(size, 64), upper, rows, overwrite_a=True, overwrite_b=True)[0]
        return upper

    def _windows(self, seconds: np.ndarray, length: int) -> Floats:
        """The `length` steps up to each of `seconds`, newest first."""
        return np.asarray(sliding_window_view(self.steps_v, length)[seconds - length + 1, ::-1])


def in_voltages(factor: Floats) -> Floats:
    """The same factor with the columns v[k], v[k−1], …, v[k−d], u[k]."""
    target, older, level, current = factor[:, :1], factor[:, 1:-2], factor[:, -2:-1], factor[:, -1:]
    return np.hstack([level + target, level, level - np.cumsum(older, axis=1), current])
