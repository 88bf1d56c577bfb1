"""From cycler logs to a model."""

from bmsstream.training.trainer import fitness, train

__all__ = ["fitness", "train"]
