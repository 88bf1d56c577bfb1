"""The streaming estimator: a kernel on preallocated state, which is also the source of the C, and its classes."""

from bmsstream.runtime.classes.estimator import Estimator
from bmsstream.runtime.classes.modal_estimator import ModalEstimator
from bmsstream.runtime.results import Estimate, Estimates, Flag

__all__ = ["Estimate", "Estimates", "Estimator", "Flag", "ModalEstimator"]
