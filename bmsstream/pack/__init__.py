"""Many cells of one type at once: the cells of a string, or the channels of a cycler."""

from bmsstream.pack.estimator import PackEstimator
from bmsstream.pack.results import PackEstimates, StringEstimates
from bmsstream.pack.string import StringEstimator

__all__ = ["PackEstimates", "PackEstimator", "StringEstimates", "StringEstimator"]
