"""The string estimator on the measured packs, and beside full estimators on simulated strings.

    python tools/string_cases.py SHARED [--models FOLDER]

Each measured log goes from one end of its string to the other. So the charge that passes is the usable capacity, and
the cell that reaches its voltage limit is the one that limits. The estimator is told neither, nor the start. The exit
status is 1 if a target is missed.
"""

from __future__ import annotations

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from gauge_cases import arguments, trained

import bmsstream
from bmsstream import Model, PackEstimator, StringEstimator
from firmware_sim import Cell, String, charge, drive_cycle, hppc, rest

MOST_RMSE, MOST_CAPACITY_ERROR, LEAST_LIMITING, MOST_MISLEADING, MOST_APART = 3.0, 5.0, 95.0, 1.0, 0.5
PACKS = {
    "leaf": (2, ["leaf-pack/test/0_3C", "leaf-pack/test/2_0C"]),
    "lfp-hard": (36, ["lfp-pack/test/discharge", "lfp-pack/test/charge"]),
}
"""By the cell whose model is used: how many of it have the capacity of one of the pack's, and the pack's logs."""


def measured(model: Model, parallel: int, path: Path) -> bool:
    log = bmsstream.read_log(path)
    assert log.cell_voltage_v is not None
    weight_s = np.diff(log.time_s, prepend=log.time_s[0])
    net_ah = np.cumsum(log.current_a * weight_s) / 3600
    last = int(np.argmax(np.abs(net_ah)))
    rows, capacity_ah, is_charge = slice(last + 1), abs(net_ah[last]), net_ah[last] > 0
    weight_s, half, end_v = weight_s[rows], int(np.argmax(np.abs(net_ah) > capacity_ah / 2)), log.cell_voltage_v[last]
    temperature_c = None if log.temperature_c is None else log.temperature_c[rows]
    estimator = StringEstimator(model, len(end_v), parallel=parallel)
    got = estimator.run(log.time_s[rows], log.current_a[rows], log.cell_voltage_v[rows], temperature_c).string

    error = np.abs(got.soc - (not is_charge) - net_ah[rows] / capacity_ah)
    is_right = got.charge_limiting_cell == end_v.argmax() if is_charge else got.limiting_cell == end_v.argmin()
    rmse, capacity = (
        100 * np.average(error**2, weights=weight_s) ** 0.5,
        100 * (got.capacity_ah[half] / capacity_ah - 1),
    )
    sigma, misleading = (
        100 * np.average(x, weights=weight_s) for x in (got.soc_sigma, error > np.maximum(3 * got.soc_sigma, 0.02))
    )
    limiting = 100 * np.average(is_right[half:], weights=weight_s[half:])
    name = f"{path.parents[1].name} {path.name.split('.')[0]}"
    print(f"  {name:22}{rmse:6.1f}{sigma:7.1f}{misleading:12.0f}{capacity:+10.1f}{limiting:10.0f}", flush=True)
    is_near = rmse <= MOST_RMSE and abs(capacity) <= MOST_CAPACITY_ERROR
    return bool(is_near and limiting >= LEAST_LIMITING and misleading <= MOST_MISLEADING)


def simulated(chemistry: str, seeds: range) -> bool:
    """Eight cells, 8 % apart in SOC and capacity, with up to 5 mΩ of contact: a drive, a charge and a drive."""
    cell, figures = Cell(chemistry), []
    model = bmsstream.train([hppc(cell).log], cell.rated_capacity_ah, 1.0)
    for seed in seeds:
        string = String(8, chemistry, soc=0.95, soc_spread=0.08, capacity_spread=0.08, seed=seed)
        made = drive_cycle(string, seed=seed, until_soc=0.1) + rest(string, 1200) + charge(string) + rest(string, 600)
        made += drive_cycle(string, seed=seed + 9, until_soc=0.15)
        log = made.log
        voltage_v = log.cell_voltage_v + np.outer(log.current_a, np.random.default_rng(seed).uniform(0, 0.005, 8))
        samples = log.time_s, log.current_a, voltage_v, log.temperature_c
        ours, full = (kind(model, 8).run(*samples).soc for kind in (StringEstimator, PackEstimator))
        pairs = (ours, full), (ours, made.soc), (full, made.soc)
        figures.append([100 * np.sqrt(np.mean((a - b)[300:] ** 2, axis=0)) for a, b in pairs])
    cells = "".join(f"{x.mean():10.2f}{x.max():7.2f}" for x in np.swapaxes(figures, 0, 1))
    print(f"  {chemistry:12}{cells}", flush=True)
    return bool(np.max(figures, axis=(0, 2))[0] <= MOST_APART)


def main() -> int:
    args = arguments(__doc__)
    warnings.simplefilter("ignore", bmsstream.EstimateWarning)
    cases, met = json.loads((args.shared / "cells/cases.json").read_text()), []
    cases["leaf"] = json.loads((args.shared / "data/suites.json").read_text())["leaf"]
    cases["leaf"]["train"] = dict.fromkeys(sorted((args.shared.absolute() / "data/leaf/train").glob("*.gz")), 1.0)
    print(f"{'Measured, in points or %':24}  RMSE  sigma  misleading  capacity  limiting")
    for name, (parallel, logs) in PACKS.items():
        starts = {args.shared / path: soc for path, soc in cases[name]["train"].items()}
        model = trained(args.models, name, starts, cases[name]["capacity_ah"])
        met += [measured(model, parallel, args.shared / f"cells/{log}.bdf.csv.gz") for log in logs]
    print("Simulated: the cells' mean and worst RMSE, in points")
    print(f"{'':14}{'ours from full':>17}{'ours from truth':>17}{'full from truth':>17}")
    met += [simulated("nmc", range(1, 4)), simulated("lfp", range(1, 2))]
    print("every target is met" if all(met) else f"{met.count(False)} of {len(met)} rows miss a target")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
