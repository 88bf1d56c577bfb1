"""The last stage of the search. It moves some settings so that the simulated faults of the tests stay in bounds too.

    python tools/search_guards.py ../shared MODELS

Its cost is that of search.py, with a steep wall before each guard's bound. It prints the settings after each step.
"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import multiprocessing
import warnings
from pathlib import Path

import numpy as np
import search
from scipy.optimize import least_squares
from search_cases import all_runs

import bmsstream
from bmsstream import Estimates, Estimator, Model
from bmsstream.arrays import Floats
from bmsstream.model.tuning import Tuning
from bmsstream.training.validation import expected_sigmas
from firmware_sim import Cell, Recording, Sensors, charge, constant_current, drive_cycle, hppc, rest

MOVED = (
    *("probe_c", "exact_start_odds", "history_rate", "new_odds", "usual_fade", "fade", "resistance_share"),
    *("resistance_per_fade", "bend_per_fade", "bend_soc", "known_factor", "open_factor", "passing_v", "band_per_fade"),
)
STEPS, WALL, STEEPNESS, PULL, NUDGE, LONGEST_STEP = 2, 0.93, 25.0, 0.3, 0.15, 0.35


@functools.cache
def models() -> tuple[Model, Model, Model]:
    """Of the simulated NMC and LFP cells, and of the first from a slow cycle alone."""
    lfp, cell = Cell("lfp", seed=1), Cell("nmc", seed=1)
    slow = constant_current(cell, -0.15, dt_s=60) + rest(cell, 3600, dt_s=60) + constant_current(cell, 0.15, dt_s=60)
    return (
        bmsstream.train([hppc(Cell("nmc", seed=c, ambient_c=c)).log for c in (5, 25)], 3.0, 1.0),
        bmsstream.train(hppc(lfp).log, lfp.rated_capacity_ah, 1.0),
        bmsstream.train([slow.log], 3.0, 1.0),
    )


def guards(logs: Floats) -> Floats:
    """Each figure over its test's bound."""
    nmc, lfp, gentle = (dataclasses.replace(model, tuning=search.tuning_at(logs)) for model in models())

    def table(made: Recording) -> Floats:
        return np.array([made.log.time_s, made.log.current_a, made.log.voltage_v, made.log.temperature_c])

    def run(model: Model, samples: Floats, soc: float | None = None, capacity_ah: float | None = None) -> Estimates:
        return Estimator(model, soc, capacity_ah=capacity_ah).run(*samples)

    found = []
    for meanwhile_a in (0.0, -0.22):
        cell, steps = Cell("lfp", soc=0.7, seed=3), ((-0.22, 1800), (meanwhile_a, 5400), (-0.22, 1800))
        frozen = table(Recording.join([constant_current(cell, amps, seconds, dt_s=10) for amps, seconds in steps]))
        frozen[1:, 180:720] = frozen[1:, 179:180]
        found.append((1 - run(lfp, frozen, 0.7).capacity_ah[-1] / 1.1) / 0.05)

    made = drive_cycle(Cell("nmc", soc=0.8, ambient_c=3, seed=2), seed=4, until_soc=0.3)
    stuck = table(made)
    stuck[3] = 25
    found.append(np.mean((run(nmc, stuck).soc - made.soc)[600:] ** 2) ** 0.5 / 0.05)

    cell = Cell("nmc", soc=0.9, seed=7, ambient_c=20)
    contact = table(made := rest(cell, 20) + drive_cycle(cell, seed=7, until_soc=0.15))
    contact[2] += 0.01 * contact[1]
    found.append(np.abs(run(nmc, contact, 0.9).soc - made.soc).max() / 0.025)

    cell = Cell("nmc", seed=2, sensors=Sensors(current_offset_a=-0.1))
    made = drive_cycle(cell, seed=2, until_soc=0.2) + rest(cell, 3600) + charge(cell, until_soc=0.8)
    found.append(np.mean((run(nmc, table(made)).soc - made.soc) ** 2) ** 0.5 / 0.012)

    cell = Cell(soc=0.9, capacity_ah=2.7, ambient_c=12, sensors=Sensors(current_offset_a=0.03), seed=4)
    aged = table(drive_cycle(cell, seed=5, until_soc=0.15))[:, :1003]
    found.append((2.7 - run(nmc, aged, 0.875, 2.75).capacity_ah[-1]) / 0.1)

    rich, thin = (expected_sigmas(model)["drive_sigma"] for model in (nmc, gentle))
    return np.array([*found, 1 + 5 * (1.25 * rich / thin - 1)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path, help="the folder that holds field.py, score.py and their data")
    parser.add_argument("models", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bmsstream.EstimateWarning)
    search.RUNS.extend(all_runs(args.shared, args.models))
    settings = dataclasses.asdict(Tuning())
    logs = usual = np.log(list(settings.values()))
    ways, shares = np.eye(len(logs))[[list(settings).index(name) for name in MOVED]], guards(logs)

    def foreseen(step: Floats, damping: float) -> Floats:
        seen = (figures + search.FLOOR) * np.exp(np.tensordot(step, slopes, 1)) - search.FLOOR
        walls = STEEPNESS * np.maximum(shares + step @ guard_slopes - WALL, 0)
        missed = list(search.shortfalls(seen, args.shared).values())
        return np.r_[missed, PULL * (logs + step @ ways - usual), walls, damping * step]

    with multiprocessing.get_context("fork").Pool() as pool:
        figures = search.measure(pool, logs)
        nudged = np.array([search.measure(pool, logs + NUDGE * way) for way in ways])
        slopes = np.log((nudged + search.FLOOR) / (figures + search.FLOOR)) / NUDGE
        for taken in range(STEPS):
            up, down = (np.array(pool.map(guards, logs + nudge * ways)) for nudge in (0.1, -0.1))
            guard_slopes, bounds = (up - down) / 0.2, (-LONGEST_STEP, LONGEST_STEP)
            step = least_squares(foreseen, np.zeros(len(ways)), bounds=bounds, args=(3 + 2 * taken,), max_nfev=20).x
            logs = logs + step @ ways
            figures, shares = search.measure(pool, logs), guards(logs)
            print("guards, over their bounds:", shares.round(2))
            search.show(logs, figures, args.shared)


if __name__ == "__main__":
    main()
