"""Scoring a model on a user's logs, with unknown starts and bad sensors."""

from bmsstream.evaluation.evaluation import Evaluation
from bmsstream.evaluation.fleet import evaluate
from bmsstream.evaluation.results import LogEvaluation, Score

__all__ = ["Evaluation", "LogEvaluation", "Score", "evaluate"]
