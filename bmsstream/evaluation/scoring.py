"""Reading and scoring one log. This is the part that runs in a worker."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.evaluation import fitness
from bmsstream.evaluation.course import MIN_SCORED_S, Course, prepare
from bmsstream.evaluation.gauge import score_gauge
from bmsstream.evaluation.results import MISLEADING_SIGMAS, MISLEADING_SOC, GaugeScores, LogEvaluation, Score, average
from bmsstream.evaluation.scenarios import AS_RECORDED, SETTLE_S, Trial, as_start, trials
from bmsstream.evaluation.sketch import Sketch
from bmsstream.logs import Log, read_log
from bmsstream.model import Model
from bmsstream.runtime import Estimates, Estimator, Flag, ModalEstimator

LONG_LOG = 500_000
"""A log of more rows or seconds than this takes long enough to report each run."""

Outcome = tuple[LogEvaluation, Sketch | None]


@dataclass(frozen=True, eq=False)
class Job:
    name: str
    source: Log | str
    read_options: dict[str, Any]
    capacity_ah: float
    initial_soc: float | None
    cut_off_v: float
    modal: bool = False


def _quiet(estimator: Any) -> Any:
    """Its warnings are read from its flags, because `warnings.catch_warnings` is not safe among threads."""
    estimator._unwarned = 0
    return estimator


def score_job(model: Model, job: Job, tell: Callable[[str], object] | None = None) -> Outcome:
    """A log that cannot be scored gives the reason as its result."""
    log = job.source
    notes: list[str] = []
    try:
        log = log if isinstance(log, Log) else read_log(log, **job.read_options)
        notes += log.notes
        course = prepare(log, model, job.capacity_ah, job.initial_soc, notes)
    except InputError as error:
        prefix = f"{log.name if isinstance(log, Log) else log}: "
        said = tuple(note.removeprefix(prefix) for note in notes)
        return LogEvaluation(job.name, str(error).removeprefix(prefix), notes=said), None

    sketch, simulated_v = Sketch(), _simulate(model, course)
    sketch.add_log(course, simulated_v)
    is_long = max(len(log), course.weight_s.sum()) > LONG_LOG
    scores, warnings = _run_trials(
        model, job.modal, course, sketch, notes, lambda line: tell and is_long and tell(f"{job.name}: {line}")
    )
    excursions = fitness.excursions(model, course)
    if course.temperature_c is not None and not model.uses_temperature:
        notes.append("its temperature is not used, because the model was trained without one")
    result = LogEvaluation(
        job.name,
        scores=scores,
        voltage_rmse_v=_rms(simulated_v - course.voltage_v, _weights(course, course.elapsed_s[course.active])),
        in_training=fitness.was_trained_on(model, log),
        outside_ranges=bool(excursions),
        warnings=warnings,
        notes=(*excursions, *(note.removeprefix(f"{log.name}: ") for note in notes)),
        gauge=GaugeScores() if job.modal else score_gauge(_quiet(Estimator(model)), course, job.cut_off_v),
    )
    return result, sketch


def _run_trials(
    model: Model, modal: bool, course: Course, sketch: Sketch, notes: list[str], tell: Callable[[str], object]
) -> tuple[dict[str, Score], tuple[str, ...]]:
    """The scores, and every warning that the log raised as it was recorded."""
    runs, warned, warnings = [], 0, []
    for trial in trials(course, model.uses_temperature):
        if course.elapsed_s[-1] - trial.scored_after_s < MIN_SCORED_S:
            continue
        tell(f"running {trial.scenario}")
        rows = slice(trial.first, None)
        temperature_c = None if trial.temperature_c is None else trial.temperature_c[rows]
        estimator = _quiet((ModalEstimator if modal else Estimator)(model, trial.initial_soc))
        result = estimator.run(course.time_s[rows], trial.current_a[rows], trial.voltage_v[rows], temperature_c)
        runs.append({trial.scenario: _score(course, trial, result)})
        sketch.add_trial(course, trial, result)
        if trial.scenario in AS_RECORDED:
            flags = int(np.bitwise_or.reduce(result.flags))
            warnings += estimator._warnings(flags & ~warned, course.voltage_v)
            warned |= flags
        if trial.scenario == "blind" and (rejected := np.count_nonzero(result.flags & Flag.REJECTED.value)):
            notes.append(f"the estimator rejected {rejected} of {len(result.flags)} rows, and held its estimate there")
        del result  # or two of them, the largest things here, are held during the next run
    joins = sum("join" in run for run in runs)
    if joins < 2:
        notes.append(
            f"too short for {'the later start of ' * joins}join and wrong, which are scored from {SETTLE_S:.0f} s "
            "after their start; 20 minutes from the first load are enough"
        )
    return average(runs), tuple(warnings)


def _score(course: Course, trial: Trial, result: Estimates) -> Score:
    reference, weight_s = course.soc[trial.first :], _weights(course, trial.scored_after_s)[trial.first :]
    error = np.abs(result.soc - reference)
    misleads = (error > MISLEADING_SIGMAS * result.soc_sigma) & (error > MISLEADING_SOC)
    return Score(
        rmse_soc=_rms(error, weight_s),
        rmse_soc_modal=_rms(result.soc_modal - reference, weight_s),
        rmse_soc_ekf=_rms(result.soc_ekf - reference, weight_s),
        rmse_soc_coulomb=_rms(result.soc_coulomb - reference, weight_s),
        coverage=float(np.average(error <= 2 * result.soc_sigma, weights=weight_s)),
        mean_sigma=float(np.average(result.soc_sigma, weights=weight_s)),
        capacity_ah=float(result.capacity_ah[-1]),
        current_offset_a=trial.offset_sign * float(result.current_offset_a[-1]),
        misleading=float(np.average(misleads, weights=weight_s)),
    )


def _simulate(model: Model, course: Course) -> Floats:
    """The current tells nothing of a gap, so the simulation starts afresh from the reference after each."""
    temperature_c = course.temperature_c
    if temperature_c is None:
        temperature_c = np.full(len(course.soc), model.ranges.default_temperature_c)
    stretches = [slice(*ends) for ends in pairwise([0, *course.breaks, len(course.soc)])]
    return np.concatenate(
        [
            model.simulate(
                course.time_s[rows], course.current_a[rows], as_start(course.soc[rows][0]), temperature_c[rows]
            )
            for rows in stretches
        ]
    )


def _weights(course: Course, after_s: float) -> Floats:
    return course.weight_s * (course.elapsed_s > after_s)


def _rms(error: Floats, weight_s: Floats) -> float:
    return float(np.sqrt(np.average(error**2, weights=weight_s)))
