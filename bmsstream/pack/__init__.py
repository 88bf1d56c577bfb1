"""Many cells of one type at once: the cells of a string, or the channels of a cycler."""

from bmsstream.pack.estimator import PackEstimator
from bmsstream.pack.results import PackEstimates, StringEstimates

__all__ = ["PackEstimates", "PackEstimator", "StringEstimates"]
