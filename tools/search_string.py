"""Search the string estimator's settings on the open cases. It prints the ones for `bmsstream/model/tuning.py`.

    python tools/search_string.py SHARED [--models FOLDER]

The cost is each figure's shortfall from its target, the errors of the simulated cells' differences, a charge for false
certainty about a cell, and a pull towards the present settings. An evolution strategy minimises it over the settings'
logarithms. It follows the mean of its best candidates, and so avoids a setting that is good only by luck.
"""

from __future__ import annotations

import dataclasses
import multiprocessing
import warnings
from typing import Any

import numpy as np
import string_cases
from gauge_cases import arguments
from string_cases import MOST_APART, MOST_CAPACITY_ERROR, MOST_RMSE, STRINGS, Measured, Simulated

from bmsstream import EstimateWarning, Model, StringEstimator
from bmsstream.arrays import Floats
from bmsstream.model.tuning import StringTuning

ROUNDS, CANDIDATES, KEPT, FIRST_SPREAD, LEARNING = 50, 24, 8, 0.35, 0.12
MARGIN, PULL, MOST_SWING = 0.94, 0.012, 3.0
PRESENT = np.log(dataclasses.astuple(StringTuning()))
MEASURED: list[Measured] = []
SIMULATED: list[list[Simulated]] = []


def cost(logs: Floats) -> float:
    def candidate(model: Model, *given: Any, **options: Any) -> StringEstimator:
        tuned = dataclasses.replace(model, string_tuning=StringTuning(*np.exp(logs).tolist()))
        return StringEstimator(tuned, *given, **options)

    def over(value: float, most: float) -> float:
        return max(value / (MARGIN * most) - 1, 0.0)

    total = PULL * np.sum((logs - PRESENT) ** 2)
    for got in (case.figures(candidate) for case in MEASURED):
        total += 3 * over(got.rmse, MOST_RMSE) + 2 * over(abs(got.capacity), MOST_CAPACITY_ERROR)
        total += 2 * (1 - got.limiting / 100) + 0.3 * over(got.swing, MOST_SWING) + 0.1 * got.named
    nmc, lfp, *others = (np.hstack([case.figures(candidate) for case in cases]) for cases in SIMULATED)
    total += 3 * over(nmc[0].max(), MOST_APART) + 0.5 * over(lfp[0].mean(), MOST_APART)
    for *_, differences, swings in (nmc, lfp, *others):
        total += differences.mean() + over(swings.max(), MOST_SWING)
    return float(total)


def main() -> None:
    args = arguments(__doc__)
    warnings.simplefilter("ignore", EstimateWarning)
    MEASURED.extend(string_cases.measured(args.shared, args.models).values())
    SIMULATED.extend(string_cases.simulated(*kind) for kind in STRINGS.values())
    mean, random = PRESENT.copy(), np.random.default_rng(0)
    covariance, weights = FIRST_SPREAD**2 * np.eye(len(mean)), np.log((KEPT + 0.5) / np.arange(1, KEPT + 1))
    weights /= weights.sum()
    print(f"cost {cost(mean):.2f}", flush=True)  # this compiles the kernel once, for every worker
    with multiprocessing.get_context("fork").Pool() as pool:
        for _ in range(ROUNDS):
            tried = random.multivariate_normal(mean, covariance, CANDIDATES)
            steps = tried[np.argsort(pool.map(cost, tried))[:KEPT]] - mean
            covariance += LEARNING * ((steps.T * weights) @ steps - covariance)
            mean += weights @ steps
    found = [float(f"{value:.2g}") for value in np.exp(mean)]
    print(f"cost {cost(np.log(found)):.2f} with {StringTuning(*found)}")


if __name__ == "__main__":
    main()
