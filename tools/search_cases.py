"""The runs that `search.py` judges settings by: the open cases of the shared scoring scripts, and their targets."""

from __future__ import annotations

import dataclasses
import functools
import importlib
import json
import sys
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import bmsstream
from bmsstream.arrays import Floats
from bmsstream.model.tuning import Tuning
from firmware_sim import Cell, drive_cycle, hppc

ALARMS = int(bmsstream.Flag.WRONG_MODEL | bmsstream.Flag.REVERSED_CURRENT)
FIGURES = ("rmse", "sigma", "outside", "misleading", "alarms", "worst")
SETTLE_S = 300.0


@dataclass(frozen=True, eq=False)
class Run:
    suite: str
    """"field", "laboratory" or "simulated"."""
    case: str
    scenario: str
    log: str
    model: bmsstream.Model
    given: float | None
    samples: tuple[Any, ...]
    soc: Floats
    weight: Floats
    seconds: float
    """Its cost."""

    def shortened(self, seconds: float) -> Run:
        """Its last `seconds`, if it is a life. The first tenth of them is not scored."""
        if self.scenario != "life":
            return self
        first = int(len(self.soc) * (1 - seconds / self.seconds))
        weight = self.weight[first:] * (np.arange(len(self.soc) - first) > 0.1 * (len(self.soc) - first))
        samples = tuple(column if column is None else column[first:] for column in self.samples)
        return dataclasses.replace(self, samples=samples, soc=self.soc[first:], weight=weight, seconds=seconds)

    def estimates(self, tuning: Tuning) -> bmsstream.Estimates:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bmsstream.EstimateWarning)
            return bmsstream.Estimator(dataclasses.replace(self.model, tuning=tuning), self.given).run(*self.samples)

    def figures(self, tuning: Tuning) -> list[float]:
        """As in FIGURES, with errors in points. The shares count softly, so that a search can follow their slope."""
        result, scored = self.estimates(tuning), np.flatnonzero(self.weight)
        scored = scored[:: len(scored) // 2000 + 1]
        error, sigma = np.abs(result.soc[scored] - self.soc[scored]), result.soc_sigma[scored]
        outside, misleading = (error / (2 * sigma)) ** 8, (error / np.maximum(3 * sigma, 0.02)) ** 8
        columns = (
            error**2,
            sigma,
            outside / (1 + outside),
            misleading / (1 + misleading),
            result.flags[scored] & ALARMS > 0,
        )
        square, sigma, *shares = np.average(columns, axis=1, weights=self.weight[scored])
        return [100 * np.sqrt(square), 100 * sigma, *shares, 100 * error.max()]


@functools.cache
def scripts(shared: Path) -> tuple[Any, ...]:
    sys.path.insert(0, str(shared))
    return tuple(importlib.import_module(name) for name in ("cases", "field", "score", "faults", "gauge"))


@functools.cache
def _pulse_tests(shared: Path) -> list[Any]:
    paths = json.loads((shared / "cells/cases.json").read_text())["panasonic"]["pulses"]
    return [scripts(shared)[0].load(shared / path) for path in paths]


def limit_error(shared: Path, model: bmsstream.Model, tuning: Tuning) -> float:
    """That of the gauge's current limit on the Panasonic cell, over its target. It rests on the learned resistance."""
    gauge, model = scripts(shared)[4], dataclasses.replace(model, tuning=tuning)
    ratios = np.array([guess for rows in _pulse_tests(shared) for guess, _ in gauge.pulse_ratios(model, rows)])
    return float(100 * np.abs(ratios - 1).mean() / gauge.MAX_LIMIT_ERROR)


def all_runs(shared: Path, models: Path) -> list[Run]:
    """`models` is a folder that keeps the trained models, which do not depend on the settings."""
    return [
        *field_runs(shared, models),
        *_laboratory(shared, models),
        *_simulated(shared, models),
        *_resistances(models),
    ]


def _run(names: tuple[str, ...], model: Any, given: Any, samples: Any, soc: Floats, scored_from_s: float) -> Run:
    """Samples faster than a second are averaged, as the estimator would do itself, which makes a run quicker."""
    time_s, *signals = samples
    if np.median(np.diff(time_s)) < 0.5 and np.ptp(time_s) < 3 * len(time_s):
        ends_s, steps_s = np.arange(time_s[0], time_s[-1]), np.diff(time_s, prepend=time_s[0])
        signals = [
            x if x is None else np.r_[x[0], np.diff(np.interp(ends_s, time_s, np.cumsum(x * steps_s)))] for x in signals
        ]
        time_s, soc = ends_s, np.interp(ends_s, time_s, soc)
    steps_s = np.diff(time_s, prepend=time_s[0])
    steps_s[steps_s > 630] = 0
    weight = steps_s * (time_s > scored_from_s) * np.isfinite(soc)
    suite, case, scenario, log = names
    return Run(suite, case, scenario, log, model, given, (time_s, *signals), soc.clip(0, 1), weight, steps_s.sum())


def field_runs(shared: Path, models: Path) -> Iterator[Run]:
    cases, field, *_ = scripts(shared)
    for name, case in json.loads((shared / "cells/cases.json").read_text()).items():
        model = cases.trained(shared, case, models / f"{name}.json")
        for path, (initial_soc, capacity_ah) in case["test"].items():
            rows = cases.load(shared / path)
            soc, active_s = (
                initial_soc + rows.net_ah / capacity_ah,
                rows.t[np.argmax(np.abs(rows.i) > capacity_ah / 50)],
            )
            for scenario, start, given, seen in field.trials(rows, soc, capacity_ah, zlib.crc32(path.encode())):
                names, part = ("field", name, scenario, Path(path).name), slice(start, None)
                yield _run(
                    names, model, given, seen.signals(part), soc[part], rows.t[start] + SETTLE_S if start else active_s
                )
        for path in case.get("life", ()):
            rows = cases.load(shared / path)
            yield _run(("field", name, "life", Path(path).name), model, None, rows.signals(slice(None)), rows.soc, -1)


def _laboratory(shared: Path, models: Path) -> Iterator[Run]:
    cases, _, score, *_ = scripts(shared)
    for name, facts in json.loads((shared / "data/suites.json").read_text()).items():
        folder, capacity_ah = shared / "data" / name, facts["capacity_ah"]
        training = dict.fromkeys(sorted(folder.glob("train/*.gz")), 1.0)
        model = cases.trained(shared, {"train": training, "capacity_ah": capacity_ah}, models / f"{name}.json")
        for path in sorted(folder.glob("test/*.gz")):
            rows = cases.load(path)
            soc, active = 1 + rows.net_ah / capacity_ah, int(np.argmax(np.abs(rows.i) > capacity_ah / 50))
            for trial in score.trials(rows.t, rows.i, rows.v, soc, active, capacity_ah):
                part = slice(trial.start, None)
                samples = rows._replace(i=trial.current, v=trial.voltage).signals(part)
                from_s = rows.t[trial.start] + SETTLE_S if trial.start else rows.t[active]
                yield _run(
                    ("laboratory", name, trial.scenario, path.name),
                    model,
                    trial.initial_soc,
                    samples,
                    soc[part],
                    from_s,
                )


def _simulated(shared: Path, models: Path) -> Iterator[Run]:
    """The simulated cells' ordinary use. Glitches are left out, so that no setting is shaped to them."""
    faults = scripts(shared)[3]
    for case in (faults.lfp_overnight, faults.lfp_gentle_load, faults.lfp_ripple, faults.lfp_idle_drain):
        run = case()
        path = models / f"sim-{run.model}.json"
        if not path.exists():
            faults.model(run.model).save(path)
        names, samples = ("simulated", run.model, case.__name__, str(run.limit)), (run.t, run.i, run.v, run.temperature)
        yield _run(names, bmsstream.Model.load(path), float(run.soc[0]), samples, run.soc, -1)


def _resistances(models: Path) -> Iterator[Run]:
    """A simulated cell whose resistance is not the model's for a cause other than age. The open cases hold none."""
    path = models / "sim-contact.json"
    if not path.exists():
        bmsstream.train([hppc(Cell("nmc", seed=c, ambient_c=c)).log for c in (5, 25)], 3.0, 1.0).save(path)
    for name, contact_ohm, ambient_c, probe_c, limit in (
        ("light", 0.01, 20, None, 2.8),
        ("heavy", 0.06, 20, None, 3.5),
        ("too cold", 0.0, 20, -20.0, 4.0),
        ("too warm", 0.0, 3, 25.0, 5.0),
    ):
        drive = drive_cycle(Cell("nmc", soc=0.9, seed=11, ambient_c=ambient_c), seed=11, until_soc=0.2)
        log, given = drive.log, 0.9 if probe_c is None else None
        probe = log.temperature_c if probe_c is None else np.full(len(log), probe_c)
        samples = log.time_s, log.current_a, log.voltage_v + contact_ohm * log.current_a, probe
        names = "simulated", "contact", name, str(limit)
        yield _run(names, bmsstream.Model.load(path), given, samples, drive.soc, 2 * SETTLE_S)
