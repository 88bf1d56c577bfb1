"""The streaming estimator: numba kernels on preallocated state, and the class that holds them."""

from bmsstream.runtime.estimator import Estimator
from bmsstream.runtime.results import Estimate, Estimates, Flag

__all__ = ["Estimate", "Estimates", "Estimator", "Flag"]
