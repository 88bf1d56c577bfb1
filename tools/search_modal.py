"""Search the small estimator's settings. It prints the ones for `ModalTuning` in `bmsstream/model/tuning.py`.

    python tools/search_modal.py ../shared MODELS [--moves N]

MODELS is a folder for the trained models. Settings move between round values, singly and in seeded pairs, as long as
that lowers a cost: how far each figure is from its target, and a little of every RMSE. The runs are the open field
cases, the ways of sampling, four of the ten kinds of upset, and parts of the simulated lives. Upsets and lives have
other seeds than their scripts' own. Two more lives have a sensor's offset of C/200, and a fifth less capacity.
"""

from __future__ import annotations

import argparse
import dataclasses
import importlib
import itertools
import multiprocessing
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from search_cases import field_runs, scripts

from bmsstream import EstimateWarning, ModalEstimator, Model
from bmsstream.arrays import Floats
from bmsstream.model.tuning import ModalTuning
from firmware_sim import Recording

ROUND_VALUES = np.outer(10.0 ** np.arange(-5, 6), [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8]).ravel()
UPSETS = ("no current", "current's offset", "voltage's offset", "another battery")
SAMPLINGS = (("counted", 6), ("late", 6), ("outage", 1), *[("counted", 30)] * 4)
QUARTERS = {"commuter": 1, "taxi-lfp": 2, "solar-lfp": 6, "shelf": 8}
RMSE, SIGMA, MISLEADING, CAPACITY = range(4)


class Run(NamedTuple):
    group: tuple[str, ...]
    model: Model
    given: float | None
    samples: tuple[Any, ...]
    soc: Floats
    weight: Floats
    capacity_ah: Any = np.nan
    limits: tuple[float, ...] = ()

    def figures(self, tuning: ModalTuning) -> Floats:
        """In points and per cent. The misleading share counts softly, so that a search can follow its slope."""
        tuned = dataclasses.replace(self.model, modal_tuning=tuning, former_identity=0)  # which is slow to work out
        result = ModalEstimator(tuned, self.given).run(*self.samples)
        scored = np.flatnonzero(self.weight)
        scored = scored[:: len(scored) // 3000 + 1]
        error, sigma = abs(result.soc[scored] - self.soc[scored]), result.soc_sigma[scored]
        misleading = (error / np.maximum(3 * sigma, 0.02)) ** 8
        square, *means = np.average([error**2, sigma, misleading / (1 + misleading)], 1, self.weight[scored])
        return 100 * np.array([np.sqrt(square), *means, abs(result.capacity_ah[-1] / self.capacity_ah - 1)])


RUNS: list[Run] = []


def measured_runs(shared: Path, models: Path) -> Iterator[Run]:
    for run in field_runs(shared, models):
        yield Run(("field", run.scenario, run.case), run.model, run.given, run.samples, run.soc, run.weight)
    upsets, timing = map(importlib.import_module, ("upsets", "timing"))
    random, kinds = np.random.default_rng(101), {kind: upsets.KINDS[kind] for kind in UPSETS}
    for suite, (capacity_ah, patterns) in upsets.SUITES.items():
        model, folder = Model.load(models / f"{suite}.json"), shared / "data" / suite
        for path in sorted(path for pattern in patterns for path in folder.glob(f"test/{pattern}")):
            log = upsets.seconds(path, capacity_ah)
            for _, x, end in itertools.chain(*(upsets.trials(log, capacity_ah, kinds, random) for _ in range(4))):
                judged = 1.0 * (np.arange(x.shape[1]) >= end + upsets.RECOVERY_S)
                yield Run(("upset",), model, min(x[4, 0], 1), tuple(x[:4]), x[4], judged, capacity_ah)
                yield Run(("new",), model, None, tuple(x[:4, end:]), x[4, end:], judged[end:], capacity_ah)
            rows = timing.load(path)
            for way, period_s in SAMPLINGS if suite == "panasonic" else ():
                *samples, charge_ah = timing.sample(rows, way, period_s, random.random())
                soc = 1 + charge_ah / capacity_ah
                yield Run(("timing", way, str(period_s)), model, min(soc[0], 1), tuple(samples), soc, 0 * soc + 1)


def life_runs(models: Path) -> Iterator[Run]:
    service = importlib.import_module("service")
    for name, quarters in QUARTERS.items():
        life, random = service.LIVES[name], np.random.default_rng(7)
        model = service.model_of(life.cell, models)
        parts = itertools.islice(service.simulated_quarters(life, model.capacity_ah, random), quarters)
        made = Recording.join([part for quarter in parts for part in quarter])
        log, limits = made.log, (1.5 * life.rmse, 1.5 * life.capacity)
        changes = [(name, 1.0, 0.0), *[("offset", 1.0, 0.005), ("faded", 0.8, 0.0)] * (name == "commuter")]
        for label, gain, offset_rate in changes:
            rows = slice(len(log) // (1 if label == name else 3))
            time_s, current_a = log.time_s[rows], gain * log.current_a[rows] + offset_rate * model.capacity_ah
            weight = np.minimum(np.diff(time_s, prepend=0), 60) * (time_s > time_s[-1] / 4)
            samples = time_s, current_a, log.voltage_v[rows], log.temperature_c[rows]
            capacity_ah = gain * made.capacity_ah[rows][-1]
            yield Run(("life", label), model, None, samples, made.soc[rows].clip(0, 1), weight, capacity_ah, limits)


def over(share: Any, margin: float, steepness: float = 40.0) -> Any:
    """Near 0 while a figure is under `margin` of its target, and growing ever more slowly beyond."""
    return np.log1p(np.logaddexp(0, steepness * (share - margin)) / 4)


def measure(tuning: ModalTuning, targets: dict[str, float]) -> tuple[float, dict[str, Any]]:
    """The cost, and the figures behind it."""
    found, limits = defaultdict(list), {run.group: run.limits for run in RUNS}
    for run in RUNS:
        found[run.group].append(run.figures(tuning))
    cost, shown = 0.0, {}
    for scenario, target in targets.items():
        cases = [np.mean(runs, 0) for group, runs in found.items() if group[:2] == ("field", scenario)]
        mean = shown[scenario] = np.mean(cases, 0)[:CAPACITY]
        cost += mean[RMSE] / target + 3 * over(mean[RMSE] / target, 0.98, 150) + 0.1 * mean[SIGMA]
        cost += 3 * over(mean[SIGMA] / (1.5 * max(target, targets["join"])), 0.98, 150) + 0.4 * mean[MISLEADING]
    upset, new = np.array(found["upset",]), np.array(found["new",])
    failures = np.maximum(upset[:, RMSE] / np.maximum(new[:, RMSE] + 1.5, new[:, SIGMA]), upset[:, 3] / (new[:, 3] + 8))
    shown["upsets"] = np.array([100 * np.mean(failures > 1), np.max(upset[:, RMSE] - new[:, RMSE])])
    cost += 12 * np.mean(over(failures, 0.9))
    for group, runs in found.items():
        worst = np.max(runs, 0)
        if group[0] == "timing":
            shown[" ".join(group[1:])] = worst[:1]
            cost += 0.3 * over(worst[RMSE], 0.9) ** 2
        elif group[0] == "life":
            shown[group[1]], (rmse, capacity) = worst, limits[group]
            shares = np.array([worst[RMSE] / rmse, worst[SIGMA] / rmse / 2, worst[CAPACITY] / capacity])
            cost += 0.2 * shares[0] + 0.3 * np.sum(over(shares, 0.75) ** 2) + 0.3 * np.log1p(worst[MISLEADING])
    return cost, shown


def tuning_at(places: Any) -> ModalTuning:
    return ModalTuning(*(float(f"{value:.2g}") for value in ROUND_VALUES[places]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path, help="the folder that holds field.py, its kin and their data")
    parser.add_argument("models", type=Path, help="it must hold the models of `upsets.py --models` already")
    parser.add_argument("--moves", type=int, default=200, help="how many to try, each both ways")
    args = parser.parse_args()
    warnings.simplefilter("ignore", EstimateWarning)
    field, random = scripts(args.shared)[1], np.random.default_rng(0)
    targets = dict(zip(field.SCENARIOS, field.MEANS["ModalEstimator"], strict=False))
    RUNS.extend([*measured_runs(args.shared, args.models), *life_runs(args.models)])
    places = abs(np.log(np.array(dataclasses.astuple(ModalTuning()))[:, None] / ROUND_VALUES)).argmin(axis=1)
    best, singles = measure(tuning_at(places), targets), np.eye(len(places), dtype=int)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for count in range(args.moves):
            move = singles[count % len(places)]
            move = move + random.choice(singles) * random.choice([-1, 1]) * (count // len(places) % 2)
            tried = pool.starmap(measure, [(tuning_at(places + way * move), targets) for way in (1, -1)])
            if (better := min(tried, key=lambda each: each[0]))[0] < best[0] - 0.005:
                best, places = better, places + (move if better is tried[0] else -move)
            if (count + 1) % len(places) == 0 or count + 1 == args.moves:
                figures = "; ".join(f"{name} {values.round(2).tolist()}" for name, values in best[1].items())
                print(f"cost {best[0]:.2f}: {figures}\n{tuning_at(places)}", flush=True)


if __name__ == "__main__":
    main()
