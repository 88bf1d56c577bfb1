"""Search the filter's settings on the open cases. It prints the ones for `bmsstream/model/tuning.py`.

    python tools/search.py ../shared MODELS [--rounds N]

MODELS is a folder for the trained models. The cost is a sum of squares: each figure's shortfall from its target, with
the honest band weighted first, a little of every RMSE, a wall before each bound of `search_guards.py` and of the
gauge's limit, and a pull of each setting towards its present value. It is minimised by Gauss-Newton steps on the
settings' logarithms, and each round renews half of the slopes on a fresh sample of the runs. At the end the
settings move to round values, as long as one such move lowers the cost.
"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import itertools
import multiprocessing
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from search_cases import FIGURES, Run, all_runs, limit_error, scripts
from search_guards import guards

from bmsstream import EstimateWarning
from bmsstream.arrays import Floats
from bmsstream.model.tuning import Tuning

RMSE, SIGMA, OUTSIDE, MISLEADING, ALARMS, WORST = range(len(FIGURES))
STEPS = 3
"""For each renewal of the slopes."""
NUDGE, FINE_NUDGE, LONGEST_STEP, PULL = 0.25, 0.06, 0.5, 0.06
SHORT_SECONDS = 200_000
FLOOR = np.array([0.05, 0.05, 0.02, 0.01, 0.01, 0.1])
"""Added to each figure before its logarithm is taken."""
MARGIN, STEEPNESS = 0.95, 25.0
"""Targets and guards are aimed at by the first under. The second is the slope of a guard's wall."""
SAMPLE_SECONDS, LIFE_SECONDS = 200_000, 300_000
"""Of each scenario of each case, for the slopes."""
ROUND_VALUES = np.log(np.outer(10.0 ** np.arange(-4, 5), [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8])).ravel()
"""Their logarithms."""
RUNS: list[Run] = []
Group = tuple[str, str, str]


def tuning_at(logs: Floats) -> Tuning:
    return Tuning(*np.exp(logs).tolist())


def _figures(job: tuple[Floats, int, bool]) -> list[float]:
    logs, index, whole = job
    return (RUNS[index] if whole else RUNS[index].shortened(LIFE_SECONDS)).figures(tuning_at(logs))


@functools.cache
def groups() -> dict[Group, list[int]]:
    found = defaultdict(list)
    for index, run in enumerate(RUNS):
        found[run.suite, run.case, run.scenario].append(index)
    return found


def measure(pool: Any, logs: Floats, chosen: dict[Group, list[int]] | None = None) -> Floats:
    """The mean figures of each group, indexed [group, figure]: of all its runs, or of the `chosen` ones."""
    whole, chosen = chosen is None, chosen or groups()
    order = sorted((index for indices in chosen.values() for index in indices), key=lambda index: -RUNS[index].seconds)
    figures = dict(zip(order, pool.map(_figures, [(logs, index, whole) for index in order], chunksize=1), strict=True))
    return np.array([np.mean([figures[index] for index in indices], axis=0) for indices in chosen.values()])


def short_groups() -> list[bool]:
    """Whether each group is of a case, or a simulated fault, that takes next to no time to run."""
    seconds: dict[Group, float] = defaultdict(float)
    cases = [(suite, case, scenario if suite == "simulated" else "") for suite, case, scenario in groups()]
    for case, indices in zip(cases, groups().values(), strict=True):
        seconds[case] += sum(RUNS[index].seconds for index in indices)
    return [seconds[case] < SHORT_SECONDS for case in cases]


def _measure_short(logs: Floats) -> Floats:
    chosen = itertools.compress(groups().values(), short_groups())
    return np.array([np.mean([_figures((logs, index, True)) for index in indices], axis=0) for indices in chosen])


def _guards(shared: Path, logs: Floats) -> Floats:
    model = next(run.model for run in RUNS if run.case == "panasonic")
    return np.r_[guards(tuning_at(logs)), limit_error(shared, model, tuning_at(logs))]


def shortfalls(figures: Floats, shared: Path) -> dict[str, float]:
    """Each is 0 while its target is met with some room, and 1 when it is clearly missed."""
    _, field, score, *_ = scripts(shared)
    found, by_case = {}, defaultdict(list)

    def over(name: str, value: float, most: float, scale: float) -> None:
        found[name] = np.log1p(max(value - MARGIN * most, 0.0) / scale)

    for ((suite, case, scenario), indices), row in zip(groups().items(), figures, strict=True):
        name = f"{suite} {case} {scenario}"
        by_case[suite, case].append(row)
        if suite == "simulated":
            over(name, row[WORST], float(RUNS[indices[0]].log.replace("None", "100")), 0.1)
            found[name] *= RELEASED_WEIGHT
        elif suite == "field":
            targets = dict(zip(field.SCENARIOS, field.TARGETS[case], strict=True))
            target = targets[scenario]
            over(name, row[RMSE], target, 0.08 * target)
            widest = field.MAX_SIGMA * max(target, targets["join"], targets["sensors"])
            over(f"{name} sigma", row[SIGMA], widest, 0.08 * widest)
        else:
            target = score.TARGETS[case][0][score.SCENARIOS.index(scenario)]
            over(name, row[RMSE], target, 0.05 * target)
            found[name] *= RELEASED_WEIGHT
        if suite != "simulated":
            found[f"{name} rmse"] = 0.25 * row[RMSE] / target
        if suite != "laboratory":
            over(f"{name} misleading", row[MISLEADING], 0.8 * field.MAX_MISLEADING, 0.01)
            found[f"{name} misleading"] *= RELEASED_WEIGHT if suite == "simulated" else HONEST_WEIGHT
    for (suite, case), rows in by_case.items():
        mean = np.mean(rows, axis=0)
        if suite == "field":
            over(f"{suite} {case} outside", mean[OUTSIDE], 1 - field.MIN_COVERAGE, 0.03)
            over(f"{suite} {case} alarms", mean[ALARMS], field.MAX_ALARMS, 0.005)
        elif suite == "laboratory":
            over(f"{suite} {case} outside", mean[OUTSIDE], 1 - score.MIN_COVERAGE, 0.03)
            over(f"{suite} {case} sigma", mean[SIGMA] / mean[RMSE], 1.04 * score.MAX_SIGMA_RATIO, 0.15)
            found[f"{suite} {case} sigma"] *= RELEASED_WEIGHT
    return found


HONEST_WEIGHT, RELEASED_WEIGHT = 1.5, 4.0
"""The honest band comes before the RMSE. The laboratory's and the faults' targets were met, and must stay so."""


def sample(random: np.random.Generator) -> dict[Group, list[int]]:
    chosen = {}
    for group, indices in groups().items():
        shuffled = random.permutation(indices)
        count = np.searchsorted(np.cumsum([RUNS[index].seconds for index in shuffled]), SAMPLE_SECONDS)
        chosen[group] = shuffled[: max(count, 2 if RUNS[indices[0]].seconds < 1e6 else 1)].tolist()
    return chosen


def find_slopes(pool: Any, logs: Floats, which: np.ndarray, random: np.random.Generator) -> Floats:
    """Of the figures' logarithms by those of some settings, indexed [setting, group, figure]."""
    chosen, nudges = sample(random), NUDGE * random.choice([-1, 1], len(logs))
    centre = np.log(measure(pool, logs, chosen) + FLOOR)
    return np.array(
        [(np.log(measure(pool, logs + np.diag(nudges)[k], chosen) + FLOOR) - centre) / nudges[k] for k in which]
    )


def residuals(shared: Path, logs: Floats, figures: Floats, guarded: Floats) -> Floats:
    walls, usual = STEEPNESS * np.maximum(guarded - MARGIN, 0), np.log(dataclasses.astuple(Tuning()))
    return np.r_[list(shortfalls(figures, shared).values()), walls, PULL * (logs - usual)]


def foresee(figures: Floats, slopes: Floats, step: Floats) -> Floats:
    return (figures + FLOOR) * np.exp(np.tensordot(step, slopes, 1)) - FLOOR


def improve(pool: Any, logs: Floats, figures: Floats, slopes: Floats, shared: Path) -> tuple[Floats, Floats]:
    """One step. The figures' logarithms are taken as straight in the settings'. Short cases get fresh slopes."""
    is_short = short_groups()
    up, down = (pool.map(_measure_short, logs + way * FINE_NUDGE * np.eye(len(logs))) for way in (1, -1))
    slopes[:, is_short] = np.log((up + FLOOR) / (down + FLOOR)) / (2 * FINE_NUDGE)

    guarded_at = functools.partial(_guards, shared)
    up, down = (pool.map(guarded_at, logs + way * FINE_NUDGE * np.eye(len(logs))) for way in (1, -1))
    shares, guard_slopes = guarded_at(logs), np.subtract(up, down) / (2 * FINE_NUDGE)

    def cost(tried: tuple[Floats, Floats]) -> float:
        return float(np.sum(residuals(shared, *tried, guarded_at(tried[0])) ** 2))

    def foreseen(step: Floats, damping: float) -> Floats:
        seen = foresee(figures, slopes, step)
        return np.r_[residuals(shared, logs + step, seen, shares + step @ guard_slopes), damping * step]

    tried, bounds = [(logs, figures)], (-LONGEST_STEP, LONGEST_STEP)
    for damping in (2.5, 6.0, 15.0, 40.0):
        step = least_squares(foreseen, 0 * logs, bounds=bounds, args=(damping,), max_nfev=40).x
        tried.append((logs + step, measure(pool, logs + step)))
        if cost(tried[-1]) < cost(tried[0]):
            break
    print("costs:", *(f"{cost(each):.1f}" for each in tried), flush=True)
    return min(tried, key=cost)


def _foreseen_cost(shared: Path, start: Floats, figures: Floats, slopes: Floats, logs: Floats) -> float:
    seen = foresee(figures, slopes, logs - start)
    seen[short_groups()] = _measure_short(logs)
    return float(np.sum(residuals(shared, logs, seen, _guards(shared, logs)) ** 2))


def round_off(pool: Any, logs: Floats, figures: Floats, slopes: Floats, shared: Path) -> Floats:
    """Only the short cases are run, and the others are foreseen from their slopes."""
    cost = functools.partial(_foreseen_cost, shared, logs, figures, slopes)
    places = abs(logs[:, None] - ROUND_VALUES).argmin(axis=1)
    least, before = cost(ROUND_VALUES[places]), np.inf
    while least < before - 1:
        before = least
        for move in np.eye(len(logs), dtype=int):
            costs = pool.map(cost, ROUND_VALUES[[places - move, places + move]])
            if min(costs) < least - 0.1:
                least, places = min(costs), places + move * (2 * np.argmin(costs) - 1)
        print(f"cost when rounded: {least:.1f}", flush=True)
    return ROUND_VALUES[places]


def show(logs: Floats, figures: Floats, shared: Path) -> None:
    for (suite, case, scenario), row in zip(groups(), figures, strict=True):
        if scenario == "known" or suite == "simulated":
            print(f"\n{case:<16}", end="")
        print(f"{scenario[:5]} {row[RMSE]:.2f}±{row[SIGMA]:.1f} {row[MISLEADING]:.0%}", end=" | ")
    missed = {name: value for name, value in shortfalls(figures, shared).items() if value > 0.4 and "rmse" not in name}
    print("\nshort:", "; ".join(f"{name} {value:.1f}" for name, value in missed.items()))
    print("guards, over their bounds:", _guards(shared, logs).round(2))
    print({name: float(f"{value:.3g}") for name, value in dataclasses.asdict(tuning_at(logs)).items()}, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path, help="the folder that holds field.py, score.py and their data")
    parser.add_argument("models", type=Path)
    parser.add_argument("--rounds", type=int, default=8)
    args = parser.parse_args()
    warnings.simplefilter("ignore", EstimateWarning)
    RUNS.extend(all_runs(args.shared, args.models))
    logs, random = np.log(dataclasses.astuple(Tuning())), np.random.default_rng(0)
    _guards(args.shared, logs)  # compiles the kernel and trains the guards' models once, for every worker
    with multiprocessing.get_context("fork").Pool() as pool:
        figures = measure(pool, logs)
        show(logs, figures, args.shared)
        slopes = find_slopes(pool, logs, np.arange(len(logs)), random)
        for round_ in range(args.rounds):
            if round_:
                which = np.arange(round_ % 2, len(logs), 2)
                slopes[which] = 0.3 * slopes[which] + 0.7 * find_slopes(pool, logs, which, random)
            for _ in range(STEPS):
                logs, figures = improve(pool, logs, figures, slopes, args.shared)
            show(logs, figures, args.shared)
        logs = round_off(pool, logs, figures, slopes, args.shared)
        show(logs, measure(pool, logs), args.shared)


if __name__ == "__main__":
    main()
