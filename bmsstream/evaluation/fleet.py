"""`evaluate`: handing out the logs, and gathering their results."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bmsstream.arrays import as_capacity, as_logs, as_starts
from bmsstream.errors import EstimateWarning, InputError
from bmsstream.evaluation import summary
from bmsstream.evaluation.evaluation import Evaluation
from bmsstream.evaluation.results import LogEvaluation, average
from bmsstream.evaluation.scoring import Job, Outcome, score_job
from bmsstream.evaluation.sketch import Sketch
from bmsstream.logs import Log
from bmsstream.model import Model
from bmsstream.model.model import for_battery
from bmsstream.runtime import Estimator, ModalEstimator
from bmsstream.training.trainer import read_one_of

MAX_SKETCHES = 10
"""Only the logs with the largest errors keep their curves, so a fleet's result and report stay small."""
PROGRESS_PERIOD_S = 1.0
CUT_OFF_MARGIN_V = 0.05
"""The default cut-off is this far above a cell's lowest trained voltage, which other logs may only just miss."""

Tell = Callable[[str], object]


def evaluate(
    model: Model,
    logs: Any,
    *,
    capacity_ah: float | None = None,
    initial_soc: float | Sequence[float | None] | None = None,
    executor: Executor | None = None,
    progress: Callable[[str], object] | None = None,
    series: int = 1,
    parallel: int = 1,
    min_voltage_v: float | None = None,
    modal: bool = False,
) -> Evaluation:
    """Score `model` on each log in every scenario, against the SOC that the log's charge gives.

    `logs` is one log or several, each a Log or what `read_log` takes, such as a path or a frame.
    `capacity_ah` and `initial_soc` define that reference, and the estimator is told only the SOC that a scenario
    starts it with. The capacity defaults to the model's. `initial_soc` is one for all logs or one for each, and is
    inferred from a full charge or a cut-off where None. With `series` and `parallel`, the logs, `capacity_ah` and the
    figures are those of a battery of the model's cells. The gauge's forecasts are scored for a cut-off of
    `min_voltage_v`. With `modal` it is the small estimator that is scored, which has no gauge.

    Each log is one task for `executor`, and a path is read by the worker. `progress` is called with lines of text.
    A log that cannot be scored gives an EstimateWarning and has an `error`; if none can be, InputError is raised.
    """
    model = for_battery(model, series, parallel)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor is a {type(executor).__name__}; give a concurrent.futures.Executor, "
            "such as a Dask client's `get_executor()`"
        )
    jobs = make_jobs(model, logs, capacity_ah, initial_soc, {}, min_voltage_v, modal)
    evaluation = run_jobs(model, jobs, executor, progress)
    for message in summary.failures(evaluation.logs) + summary.warnings(evaluation.logs):
        warnings.warn(message, EstimateWarning, stacklevel=2)
    return evaluation


def make_jobs(
    model: Model,
    logs: Any,
    capacity_ah: float | None,
    initial_soc: Any,
    read_options: dict[str, Any],
    min_voltage_v: float | None = None,
    modal: bool = False,
) -> list[Job]:
    if modal:
        ModalEstimator(model)  # which refuses a plain model
    if modal and min_voltage_v is not None:
        raise InputError(
            "the small estimator has no gauge to score; leave out --min-voltage (min_voltage_v), or --modal"
        )
    if not (logs := as_logs(logs)):
        raise InputError("evaluate needs one or more logs, each a path, a frame or a Log")
    logs = [log if isinstance(log, Log | str | os.PathLike) else read_one_of(logs, k) for k, log in enumerate(logs)]
    starts = as_starts(initial_soc, len(logs))
    capacity = model.battery_ah if capacity_ah is None else as_capacity(capacity_ah, "capacity_ah")
    cut_off_v = model.battery.series * (float(model.ranges.voltage_v[0]) + CUT_OFF_MARGIN_V)
    if min_voltage_v is not None:
        cut_off_v = Estimator(model)._voltages(min_voltage_v, None)[0]
    # A worker may have another working folder.
    sources = [log if isinstance(log, Log) else str(Path(log).absolute()) for log in logs]
    return [
        Job(name, source, read_options, capacity, start, cut_off_v, modal)
        for name, source, start in zip(_names(sources), sources, starts, strict=True)
    ]


def run_jobs(model: Model, jobs: Sequence[Job], executor: Executor | None, progress: Tell | None) -> Evaluation:
    tell = progress or (lambda _: None)
    results: dict[int, LogEvaluation] = {}
    sketches: dict[int, Sketch] = {}
    tell(f"scoring {summary.count(len(jobs), 'log')}")
    told_s = time.monotonic()
    with closing(_tasks(model, jobs, executor, tell)) as tasks:
        for index, task in tasks:
            results[index], sketch = _outcome(task, jobs[index].name)
            if sketch is not None:
                sketches[index] = sketch
            if len(sketches) > MAX_SKETCHES:
                del sketches[min(sketches, key=lambda i: (summary.mean_error(results[i]), -i))]
            if len(results) == len(jobs) or time.monotonic() > told_s + PROGRESS_PERIOD_S:
                tell(f"{len(results)} of {len(jobs)} done")
                told_s = time.monotonic()

    logs = tuple(results[index] for index in range(len(jobs)))
    voltages_v = [log.voltage_rmse_v for log in logs if log.voltage_rmse_v is not None]
    if not voltages_v:
        raise InputError("\n".join(summary.shortened(summary.failures(logs))))
    scores = average([log.scores for log in logs])
    return Evaluation(scores, float(np.mean(voltages_v)), jobs[0].capacity_ah, logs, model, sketches)


def _tasks(
    model: Model, jobs: Sequence[Job], executor: Executor | None, tell: Tell
) -> Generator[tuple[int, Callable[[], Outcome]], None, None]:
    """Each job's index with a call that gives its outcome, in the order in which they are ready."""
    if executor is None:
        yield from ((index, partial(score_job, model, job, tell)) for index, job in enumerate(jobs))
        return
    waiting = {}
    try:
        for index, job in enumerate(jobs):
            waiting[executor.submit(score_job, model, job)] = index
        for future in as_completed(waiting):
            yield waiting.pop(future), future.result
    finally:
        for future in waiting:
            future.cancel()


def _outcome(task: Callable[[], Outcome], name: str) -> Outcome:
    try:
        return task()
    except Exception as error:  # a lost worker or a lack of memory must not cost the other logs' results
        return LogEvaluation(name, f"scoring failed with {error!r}; try this log alone"), None


def _names(sources: Sequence[Log | str]) -> list[str]:
    """A file goes by its name, with as many folders as it takes to keep cell1/log.csv apart from cell2/log.csv."""
    paths = {Path(source).parts for source in sources if isinstance(source, str)}
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(paths):
        depth += 1
    return [source.name if isinstance(source, Log) else str(Path(*Path(source).parts[-depth:])) for source in sources]
