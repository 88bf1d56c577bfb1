"""The figures of an evaluation."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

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
    """This and the one before are NaN for the small estimator."""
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
class LimitScore:
    """`limits` before each of `count` pulses, for the voltage that it ended at. Shares are of the pulse's current."""

    count: int
    error: float
    """The best guess's, as a mean size."""
    too_high: float
    """The share of pulses at which the default limit was above the true one."""
    used: float
    """The default limit's mean."""


@dataclass(frozen=True)
class ForecastScore:
    """Of `count` forecasts with no stated load. Errors are mean sizes, and coverage is the share within two sigma."""

    count: int
    charge_error: float
    """Over the capacity."""
    energy_error: float
    """Over the capacity at the discharge's mean voltage."""
    time_error: float
    """Over the whole discharge's time."""
    charge_coverage: float
    time_coverage: float
    cut_off_v: float


@dataclass(frozen=True)
class GaugeScores:
    """Each is None where there is nothing to score it on."""

    discharge_limit: LimitScore | None = None
    charge_limit: LimitScore | None = None
    forecast: ForecastScore | None = None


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
    gauge: GaugeScores = GaugeScores()


@dataclass(frozen=True)
class Results:
    """The figures of all the logs."""

    scores: dict[str, Score]
    """By scenario: the mean over the logs that have it."""
    voltage_rmse_v: float
    reference_capacity_ah: float
    logs: tuple[LogEvaluation, ...] = field(repr=False)
    """In the order given, those that failed included."""

    @property
    def is_modal(self) -> bool:
        """Whether it was the small estimator that was scored."""
        return any(math.isnan(score.rmse_soc_coulomb) for score in self.scores.values())

    @property
    def gauge(self) -> GaugeScores:
        """Over all the logs' pulses and forecasts."""
        each = [vars(log.gauge).values() for log in self.logs]
        return GaugeScores(*(_pooled([score for score in kind if score]) for kind in zip(*each, strict=True)))


def _pooled(scores: Sequence[Any]) -> Any:
    if not scores:
        return None
    table = np.array([dataclasses.astuple(score) for score in scores])
    return type(scores[0])(int(table[:, 0].sum()), *np.average(table[:, 1:], axis=0, weights=table[:, 0]).tolist())


def average(runs: Sequence[Mapping[str, Score]]) -> dict[str, Score]:
    """Each scenario's mean over the runs that have it."""
    found = {name: [run[name] for run in runs if name in run] for name in SCENARIOS}
    return {name: mean(scores) for name, scores in found.items() if scores}


def mean(scores: Iterable[Score]) -> Score:
    return Score(*np.mean([dataclasses.astuple(score) for score in scores], axis=0).tolist())
