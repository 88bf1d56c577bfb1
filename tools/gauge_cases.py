"""The gauge on the measured cells: the time to full, the charge limit, and how often a forecast's band holds.

    python tools/gauge_cases.py SHARED [--models FOLDER]

The time to full is asked for at five points of each charge that ends with a constant-voltage tail. Its error is a
share of the whole charge's time. A `first` charge is the first that a new estimator sees, and a `life` has one
estimator throughout. Discharges are asked at the same points, and the limits are scored by
`bmsstream.evaluate`. The exit status is 1 if a time to full is off by over 5 % on average.
"""

from __future__ import annotations

import argparse
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import bmsstream
from bmsstream import Estimator, Forecast, Log, Model, read_log

SHARES = (0.1, 0.25, 0.5, 0.75, 0.9)
MOST_ERROR = 0.05
CHARGING_RATE, TAIL_RATE, SHORTEST_S, PAUSE_S, GAP_S = 0.005, 0.11, 1200.0, 300.0, 630.0


def trained(folder: Path | None, name: str, starts: dict[Path, float], capacity_ah: float) -> Model:
    if folder and (folder / f"{name}.json").exists():
        return Model.load(folder / f"{name}.json")
    model = bmsstream.train(list(starts), capacity_ah, list(starts.values()))
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        model.save(folder / f"{name}.json")
    return model


def runs(log: Log, is_on: np.ndarray, ended_by: np.ndarray) -> Iterator[np.ndarray]:
    """The rows that are on, in groups that a long pause or a row of `ended_by` parts."""
    rows = np.flatnonzero(is_on)
    is_parted = (np.diff(log.time_s[rows]) > PAUSE_S) & (np.diff(rows) > 1) | (np.diff(np.cumsum(ended_by)[rows]) > 0)
    return filter(len, np.split(rows, np.flatnonzero(is_parted) + 1))


def full_charges(log: Log, capacity_ah: float) -> Iterator[tuple[int, int]]:
    """The first and the last row of each. Some cyclers pause between the constant current and the tail."""
    rate = log.current_a / capacity_ah
    for rows in runs(log, rate > CHARGING_RATE, ended_by=rate < -TAIL_RATE):
        first, stop = int(rows[0]), int(rows[-1]) + 1
        time_s, voltage_v, own = log.time_s[first:stop], log.voltage_v[first:stop], rate[first:stop]
        if time_s[-1] - time_s[0] > SHORTEST_S and np.diff(time_s).max() < GAP_S:
            is_held = voltage_v[-1] > log.voltage_v.max() - 0.05
            if is_held and own[-1] < min(TAIL_RATE, own.max() / 3) and own.max() > 2 * TAIL_RATE:
                yield first, stop - 1


def discharges(log: Log, capacity_ah: float, cut_off_v: float) -> Iterator[tuple[int, int]]:
    """The first row of each, and the one that reaches the cut-off."""
    for rows in runs(log, log.current_a < -TAIL_RATE * capacity_ah, ended_by=np.zeros(len(log), bool)):
        ends = rows[log.voltage_v[rows] < cut_off_v]
        if len(ends) and log.time_s[ends[0]] - log.time_s[rows[0]] > SHORTEST_S / 2:
            yield int(rows[0]), int(ends[0])


def forecasts(
    model: Model, log: Log, stretches: list[tuple[int, int]], cut_off_v: float | None = None
) -> Iterator[tuple[Forecast, int, int, int]]:
    """One estimator's, at SHARES of each stretch. With each come the stretch's first row, its own and the last."""
    estimator, done, time_s = Estimator(model), 0, log.time_s
    for first, last in stretches:
        asked_s = time_s[first] + np.multiply(SHARES, time_s[last] - time_s[first])
        for now in first + np.searchsorted(time_s[first:last], asked_s):
            rows, done = slice(done, now + 1), now + 1
            temperature_c = None if log.temperature_c is None else log.temperature_c[rows]
            estimator.run(time_s[rows], log.current_a[rows], log.voltage_v[rows], temperature_c)
            yield estimator.forecast(cut_off_v), first, now, last


def misses(model: Model, log: Log, charges: list[tuple[int, int]]) -> Iterator[tuple[float, bool]]:
    """Each error as a share of its charge's time, and whether it is within two sigma."""
    for forecast, first, now, last in forecasts(model, log, charges):
        miss_s = forecast.time_s * forecast.charging - (log.time_s[last] - log.time_s[now])
        is_covered = forecast.charging and abs(miss_s) <= 2 * forecast.time_sigma_s
        yield miss_s / (log.time_s[last] - log.time_s[first]), is_covered


def time_to_full(shared: Path, name: str, case: dict[str, Any], model: Callable[[], Model]) -> list[str]:
    """Prints a case's rows, and returns those that miss the target."""
    missed = []
    kinds = {"train": "first, trained on", "test": "first, unseen", "life": "life, unseen"}
    for key, kind in kinds.items():
        found: list[tuple[float, bool]] = []
        for path in case.get(key, ()):
            log = read_log(shared / path)
            charges = list(full_charges(log, case["capacity_ah"]))
            found += misses(model(), log, charges if key == "life" else charges[:1]) if charges else ()
        if found:
            errors, covered = np.abs(found).T
            points = " ".join(f"{100 * error:5.1f}" for error in errors.reshape(-1, len(SHARES)).mean(axis=0))
            figures = f"{len(found) // len(SHARES):7} {100 * errors.mean():6.1f}  {points} {100 * covered.mean():8.0f}"
            print(f"  {name:16}{kind:18}{figures}", flush=True)
            missed += [f"{name} ({kind})"] * bool(errors.mean() > MOST_ERROR)
    return missed


def charge_limits(shared: Path, models: Path | None) -> None:
    """Each pulse test under a model of all its cell's training logs, and under one of the others alone."""
    suites = json.loads((shared / "data/suites.json").read_text())
    for suite in ("leaf", "lg-hppc"):
        capacity_ah, paths = suites[suite]["capacity_ah"], sorted((shared / "data" / suite / "train").glob("*.gz"))
        for path in (path for path in paths if "HPPC" in path.name):
            label, others = path.name.split(".")[0], [other for other in paths if other != path]
            for kind, name, logs in (("trained on", suite, paths), ("unseen", f"{suite}-without-{label}", others)):
                model = trained(models, name, dict.fromkeys(logs, 1.0), capacity_ah)
                score = bmsstream.evaluate(model, path, initial_soc=1.0).gauge.charge_limit
                assert score, f"{path} has no charge pulse"
                figures = (
                    f"{score.count:6} {100 * score.error:6.1f} {100 * score.too_high:9.1f} {100 * score.used:5.0f}"
                )
                print(f"  {suite:8}{label:14}{kind:12}{figures}", flush=True)


def coverage(shared: Path, name: str, case: dict[str, Any], model: Callable[[], Model]) -> None:
    cut_offs = case.get("cut_offs", {}) | dict.fromkeys(case.get("life", ()), case.get("life_cut_off_v"))
    for path, cut_off_v in cut_offs.items():
        log, covered = read_log(shared / path), []
        net_ah = np.cumsum(log.current_a * np.diff(log.time_s, prepend=log.time_s[0])) / 3600
        found = list(discharges(log, case["capacity_ah"], cut_off_v))
        for left, _, now, last in forecasts(model(), log, found, cut_off_v):
            miss_ah, miss_s = left.charge_ah + net_ah[last] - net_ah[now], left.time_s - np.ptp(log.time_s[[now, last]])
            covered.append([abs(miss_ah) <= 2 * left.charge_sigma_ah, abs(miss_s) <= 2 * left.time_sigma_s])
        figures = "{:9} {:7.0f} {:5.0f}".format(len(covered), *100 * np.mean(covered, axis=0))
        print(f"  {name:14}{Path(path).name.split('.')[0]:20}{figures}", flush=True)


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path, help="the folder that holds cells/ and data/")
    parser.add_argument("--models", type=Path, help="keep the trained models here, and use those found")
    args = parser.parse_args()
    if not (args.shared / "cells/cases.json").exists():
        parser.error(f"{args.shared} has no cells/cases.json; name the folder of measured cells")
    return args


def main() -> int:
    args = arguments(__doc__)
    warnings.simplefilter("ignore", bmsstream.EstimateWarning)
    cases, missed = {}, []
    for name, case in json.loads((args.shared / "cells/cases.json").read_text()).items():
        starts = {args.shared / path: soc for path, soc in case["train"].items()}
        if not any(path.startswith("simulated/") for path in case["train"]):
            cases[name] = case, cache(partial(trained, args.models, name, starts, case["capacity_ah"]))
    print(f"{'Time to full, %':36}charges  error  {' '.join(f'{share:5.0%}' for share in SHARES)} within 2σ")
    for name, (case, model) in cases.items():
        missed += time_to_full(args.shared, name, case, model)
    print(f"{'Charge limit, %':36}pulses  error  too high  used")
    charge_limits(args.shared, args.models)
    print(f"{'Forecasts within 2σ, %':36}forecasts  charge  time")
    for name, (case, model) in cases.items():
        coverage(args.shared, name, case, model)
    print(f"the time to full is off by over 5 % for {', '.join(missed)}" if missed else "the target is met")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
