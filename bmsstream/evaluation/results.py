"""The figures of an evaluation."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bmsstream.evaluation.scenarios import SCENARIOS

MISLEADING_SIGMAS, MISLEADING_SOC = 3, 0.02


@dataclass(frozen=True)
class Score:
    """The figures of one scenario. Errors are weighted by time, and SOC is a fraction."""

    rmse_soc: float
    rmse_soc_modal: float
    rmse_soc_ekf: float
    rmse_soc_coulomb: float
    coverage: float
    """The share of time that the error of `soc` lies within two `soc_sigma`."""
    mean_sigma: float
    capacity_ah: float
    """As tracked at the last row."""
    current_offset_a: float
    """As tracked at the last row. In `offset` and `sensors` it counts in the direction of the added offset."""
    misleading: float = 0.0
    """The share of time that the error of `soc` exceeds both three `soc_sigma` and two points."""


@dataclass(frozen=True)
class LogEvaluation:
    """One log's figures, or in `error` the reason why it has none."""

    name: str
    error: str | None = None
    scores: dict[str, Score] = field(default_factory=dict)
    """By scenario, without those that the log is too short for, and without `no-probe` where it does not apply."""
    voltage_rmse_v: float | None = None
    """Of the voltage simulated from current alone."""
    in_training: bool = False
    outside_ranges: bool = False
    warnings: tuple[str, ...] = ()
    """The estimator's, on the log as it was recorded."""
    notes: tuple[str, ...] = ()
    """What was decided or noticed, for the user to check."""


@dataclass(frozen=True)
class Results:
    """The figures of all the logs."""

    scores: dict[str, Score]
    """By scenario: the mean over the logs that have it."""
    voltage_rmse_v: float
    reference_capacity_ah: float
    logs: tuple[LogEvaluation, ...] = field(repr=False)
    """In the order given, those that failed included."""


def average(runs: Sequence[Mapping[str, Score]]) -> dict[str, Score]:
    """Each scenario's mean over the runs that have it."""
    found = {name: [run[name] for run in runs if name in run] for name in SCENARIOS}
    return {name: mean(scores) for name, scores in found.items() if scores}


def mean(scores: Iterable[Score]) -> Score:
    return Score(*np.mean([dataclasses.astuple(score) for score in scores], axis=0).tolist())
