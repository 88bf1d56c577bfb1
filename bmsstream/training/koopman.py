"""The SOC mode of a delay-embedded operator.

All rows of the operator but one only shift the delay buffer. That one is the regression

    v[k+1] = Σ a[j]·v[k−j] + Σ b[j]·u[k+1−j]

so its eigenvalues are the roots of z^d − Σ a[j]·z^(d−1−j), and its left eigenvectors follow by recurrence.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq
from scipy.signal import lfilter

from bmsstream.arrays import Floats


def soc_eigenvalue(a: Floats) -> float | None:
    """The real eigenvalue nearest 1, or None if no real one is near it.

    Newton's method from 1 can run past the nearest root, and a complex pair can lie nearer the unit circle. So this
    looks for the first change of sign on either side of 1, at geometrically growing distances.
    """
    powers = -np.arange(1.0, len(a) + 1)

    def characteristic(z: float) -> float:
        return float(1 - a @ z**powers)

    at_one, near = characteristic(1.0), 0.0
    for far in np.geomspace(1e-10, min(0.9, 50 / len(a)), 400):
        sides = [side for side in (1, -1) if characteristic(1 + side * far) * at_one <= 0]
        if sides:
            roots = [brentq(characteristic, 1 + side * near, 1 + side * far, xtol=1e-15) for side in sides]
            return float(min(roots, key=lambda root: abs(root - 1)))
        near = far
    return None


def voltage_weights(a: Floats, eigenvalue: float) -> Floats:
    """The left eigenvector over the delayed voltages: w[0] = 1 and w[j] = λ·w[j−1] − a[j−1]."""
    return np.asarray(lfilter([1.0], [1.0, -eigenvalue], np.concatenate([[1.0], -a[:-1]])))


def operator_row(weights: Floats, eigenvalue: float) -> Floats:
    """The way back, from a left eigenvector of any scale: a[j] = (λ·w[j] − w[j+1]) / w[0]."""
    return np.asarray((eigenvalue * weights - np.append(weights[1:], 0.0)) / weights[0])


def calibration(coordinate_v: Floats, soc: Floats) -> tuple[Floats, Floats]:
    """A monotone curve from the modal coordinate to SOC, which matches their quantiles."""
    levels = np.linspace(0.001, 0.999, 33)
    # Long rests crowd the quantiles, so each level of SOC counts alike, however long the logs stayed there.
    bins = np.minimum(((soc - soc.min()) / np.ptp(soc) * 50).astype(int), 49)
    weight = 1 / np.maximum(np.bincount(bins), len(soc) / 500)[bins]

    def quantiles(values: Floats) -> Floats:
        order = np.argsort(values, kind="stable")
        return np.asarray(np.interp(levels, np.cumsum(weight[order]) / weight.sum(), values[order]))

    return quantiles(coordinate_v) + 1e-4 * np.arange(len(levels)), quantiles(soc)
