"""The string estimator on the measured packs, and beside full estimators on simulated strings.

    python tools/string_cases.py SHARED [--models FOLDER]

Each measured log goes from one end of its string to the other. So the charge that passes is the usable capacity, and
the cell that reaches its voltage limit is the one that limits. The estimator is told neither, nor the start. The packs
are also run with the models of other cases, which the search leaves out. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import json
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gauge_cases import arguments, trained

import bmsstream
from bmsstream import Log, Model, PackEstimates, PackEstimator, StringEstimator
from bmsstream.arrays import Floats
from bmsstream.pack.string import Differences
from firmware_sim import Cell, String, charge, drive_cycle, hppc, rest

MOST_RMSE, MOST_CAPACITY_ERROR, LEAST_LIMITING, MOST_MISLEADING, MOST_APART = 3.0, 5.0, 95.0, 1.0, 0.5
PACKS = {
    "leaf-pack": (61.2, ("0_3C", "2_0C"), ("leaf", "only-pulses", "only-cycle")),
    "lfp-pack": (90.0, ("discharge", "charge"), ("lfp-hard", "lfp", "lfp-cold", "only-discharges")),
}
"""Each pack's rated capacity, its logs, and the cases whose models it is run with. The first of those has targets."""
STRINGS = {
    "nmc": ("nmc", 0.08, 5),
    "lfp": ("lfp", 0.08, 3),
    "far apart": ("nmc", 0.25, 1),
    "another curve": ("nmc", 0.08, 2, 0.012),
}
"""The arguments of `simulated`. The first two have a target."""
Maker = Callable[..., StringEstimator]


class Figures(NamedTuple):
    """In points or per cent."""

    rmse: float
    sigma: float
    misleading: float
    capacity: float
    limiting: float
    swing: float
    """The furthest that a cell's capacity was from where it ended, in its sigmas of the time."""
    named: int
    """The cells that were ever called weak or leaking. None is known to be."""

    def is_met(self) -> bool:
        is_near = self.rmse <= MOST_RMSE and abs(self.capacity) <= MOST_CAPACITY_ERROR
        return is_near and self.limiting >= LEAST_LIMITING and self.misleading <= MOST_MISLEADING


class Measured(NamedTuple):
    model: Model
    parallel: int
    log: Log

    def figures(self, make: Maker = StringEstimator) -> Figures:
        log = self.log
        assert log.cell_voltage_v is not None
        weight_s = np.diff(log.time_s, prepend=log.time_s[0])
        net_ah = np.cumsum(log.current_a * weight_s) / 3600
        last = int(np.argmax(np.abs(net_ah)))
        net_ah, weight_s, end_v = net_ah[: last + 1], weight_s[: last + 1], log.cell_voltage_v[last]
        capacity_ah, is_charge = abs(net_ah[-1]), net_ah[-1] > 0
        half = int(np.argmax(np.abs(net_ah) > capacity_ah / 2))

        signals = log.time_s, log.current_a, log.cell_voltage_v, log.temperature_c
        used = [None if signal is None else signal[: last + 1] for signal in signals]
        each, seen = in_parts(make(self.model, len(end_v), parallel=self.parallel), used)
        got = each.string
        error = np.abs(got.soc - (not is_charge) - net_ah / capacity_ah)
        is_right = got.charge_limiting_cell == end_v.argmax() if is_charge else got.limiting_cell == end_v.argmin()
        return Figures(
            100 * np.average(error**2, weights=weight_s) ** 0.5,
            100 * np.average(got.soc_sigma, weights=weight_s),
            100 * np.average(error > np.maximum(3 * got.soc_sigma, 0.02), weights=weight_s),
            100 * (got.capacity_ah[half] / capacity_ah - 1),
            100 * np.average(is_right[half:], weights=weight_s[half:]),
            swing(seen, seen[-1].capacity).max(),
            int(np.any([own.weak | own.leaking for own in seen], axis=0).sum()),
        )


class Simulated(NamedTuple):
    model: Model
    samples: tuple[Any, ...]
    true_soc: Floats
    true_capacity: Floats
    full_soc: Floats

    def figures(self, make: Maker = StringEstimator) -> Floats:
        """Each cell's RMSE in points: ours from the full estimator's and from the truth, then the full estimator's.

        Then comes ours from the truth, less the error that all cells share. Last is its capacity's worst, in sigmas.
        """
        ours, seen = in_parts(make(self.model, self.true_soc.shape[1]), self.samples)
        error = ours.soc - self.true_soc
        apart = ours.soc - self.full_soc, error, self.full_soc - self.true_soc, error - error.mean(1, keepdims=True)
        return np.vstack([100 * np.sqrt(np.mean(np.square(apart)[:, 300:], axis=1)), swing(seen, self.true_capacity)])


def in_parts(estimator: StringEstimator, signals: Sequence[Any]) -> tuple[PackEstimates, list[Differences]]:
    """Its estimates, and the differences that it gave on the way."""
    parts, seen = [], []
    for rows in np.array_split(np.arange(len(signals[0])), 30):
        parts.append(estimator.run(*(None if signal is None else signal[rows] for signal in signals)))
        seen.append(estimator.differences())
    return PackEstimates._make(map(np.concatenate, zip(*parts, strict=True))), seen


def swing(seen: list[Differences], capacity: Floats) -> Floats:
    return np.max([np.abs(own.capacity - capacity) / own.capacity_sigma for own in seen], axis=0)


def measured(shared: Path, models: Path | None, others: bool = False) -> dict[str, Measured]:
    """With each pack's own model, or with the `others`."""
    cases, found = json.loads((shared / "cells/cases.json").read_text()), {}
    for name, suite in json.loads((shared / "data/suites.json").read_text()).items():
        logs = sorted((shared.absolute() / f"data/{name}/train").glob("*.gz"))
        cases.setdefault(name, suite | {"train": dict.fromkeys(logs, 1.0)})
    for pack, (capacity_ah, logs, names) in PACKS.items():
        for name in names[1:] if others else names[:1]:
            starts = {shared / path: soc for path, soc in cases[name]["train"].items()}
            model = trained(models, name, starts, cases[name]["capacity_ah"])
            for log in logs:
                read = bmsstream.read_log(shared / f"cells/{pack}/test/{log}.bdf.csv.gz")
                found[f"{pack} {log}, {name}"] = Measured(model, round(capacity_ah / model.capacity_ah), read)
    return found


def simulated(chemistry: str, spread: float, count: int, steps_v: float = 0.0) -> list[Simulated]:
    """Eight cells with up to 5 mΩ of contact: a drive, a charge and a drive. `steps_v` reshapes their curve."""
    cell, found = Cell(chemistry), []
    model = bmsstream.train([hppc(cell).log], cell.rated_capacity_ah, 1.0)
    for seed in range(1, count + 1):
        string = String(8, chemistry, soc=0.95, soc_spread=spread, capacity_spread=spread, seed=seed)
        made = drive_cycle(string, seed=seed, until_soc=0.1) + rest(string, 1200) + charge(string) + rest(string, 600)
        made += drive_cycle(string, seed=seed + 9, until_soc=0.15)
        log = made.log
        voltage_v = log.cell_voltage_v + np.outer(log.current_a, np.random.default_rng(seed).uniform(0, 0.005, 8))
        samples = log.time_s, log.current_a, voltage_v + steps_v * np.sin(40 * made.soc), log.temperature_c
        capacity = made.capacity_ah[0] * np.mean(1 / made.capacity_ah[0])
        found.append(Simulated(model, samples, made.soc, capacity, PackEstimator(model, 8).run(*samples).soc))
    return found


def main() -> int:
    args, met = arguments(__doc__), []
    warnings.simplefilter("ignore", bmsstream.EstimateWarning)
    for others, title in enumerate(("Measured, in points or %", "With other models")):
        print(f"{title:38}" + "".join(f"{name:>11}" for name in Figures._fields))
        for name, case in measured(args.shared, args.models, bool(others)).items():
            figures = case.figures()
            print(f"  {name:36}" + "".join(f"{value:11.1f}" for value in figures), flush=True)
            met += [] if others else [figures.is_met()]
    print("Simulated: the cells' mean and worst RMSE, in points")
    titles = "ours from full", "ours from truth", "full from truth", "our differences", "capacity, sigmas"
    print(f"{'':16}" + "".join(f"{title:>17}" for title in titles))
    for name, kind in STRINGS.items():
        errors = np.hstack([case.figures() for case in simulated(*kind)])
        print(f"  {name:14}" + "".join(f"{each.mean():10.2f}{each.max():7.2f}" for each in errors), flush=True)
        met += [errors[0].max() <= MOST_APART] if name == kind[0] else []
    print("every target is met" if all(met) else f"{met.count(False)} of {len(met)} rows miss a target")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
