"""Score the present defaults on splits that the search of the settings has not seen.

    python tools/crossvalidate.py ../shared/data [SPLIT ...]

Each split trains on some logs and runs the scenarios of `bmsstream evaluate` on others. Figures are RMSE in points.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import bmsstream
from bmsstream import Log
from bmsstream.evaluation.scenarios import SCENARIOS
from firmware_sim import Cell, charge, drive_cycle, hppc, rest

Split = tuple[list[Log], list[Log], float]
"""The logs to train on, the logs to score, and the capacity."""


def splits(data: Path) -> dict[str, Callable[[], Split]]:
    def read(pattern: str) -> list[Log]:
        return [bmsstream.read_log(path) for path in sorted(data.glob(pattern))]

    def leave_out(suite: str, word: str, capacity_ah: float) -> Split:
        logs = read(f"{suite}/train/*.gz")
        return [log for log in logs if word not in log.name], [log for log in logs if word in log.name], capacity_ah

    return {
        "cycle-1": lambda: leave_out("panasonic", "Cycle_1", 2.9),
        "cycle-4": lambda: leave_out("panasonic", "Cycle_4", 2.9),
        "minus-10": lambda: leave_out("panasonic", "n10degC", 2.9),
        "pulses-to-drive": lambda: (read("panasonic/extra/*HPPC*"), read("panasonic/train/25degC*"), 2.9),
        "lg-10": lambda: leave_out("lg-hppc", "10degC", 3.0),
        "leaf-2c": lambda: leave_out("leaf", "2C", 30.6),
        "simulated-nmc": simulated_nmc,
        "simulated-lfp": simulated_lfp,
    }


def drive(chemistry: str, seed: int, mean_c_rate: float, ambient_c: float = 25.0) -> Log:
    cell = Cell(chemistry, seed=seed, ambient_c=ambient_c)
    return (rest(cell, 20) + drive_cycle(cell, seed=seed, mean_c_rate=mean_c_rate, until_soc=0.1) + rest(cell, 300)).log


def simulated_nmc() -> Split:
    pulses = [hppc(Cell("nmc", seed=ambient_c, ambient_c=ambient_c)).log for ambient_c in (5, 25)]
    drives = [drive("nmc", 2, 0.7), drive("nmc", 3, 1.2, 8), drive("nmc", 5, 1.8, 12)]
    return pulses, drives, Cell("nmc").rated_capacity_ah


def simulated_lfp() -> Split:
    cell = Cell("lfp", seed=1)
    training = drive_cycle(cell, seed=9, mean_c_rate=0.5) + rest(cell, 300) + charge(cell, c_rate=1)
    return [training.log], [drive("lfp", 2, 0.5), drive("lfp", 3, 0.7)], cell.rated_capacity_ah


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds suites.json")
    parser.add_argument("splits", nargs="*", metavar="SPLIT", help=", ".join(splits(Path())))
    args = parser.parse_args()
    known = splits(args.data)
    warnings.simplefilter("ignore", bmsstream.EstimateWarning)
    for number, name in enumerate(args.splits or known):
        training, scored, capacity_ah = known[name]()
        result = bmsstream.evaluate(bmsstream.train(training, capacity_ah, 1.0), scored, initial_soc=1.0)
        if number == 0:
            print(" " * 16 + "".join(f"{title:>9}" for title in (*SCENARIOS, "modal", "in 2σ %", "mV")))
        figures = [
            *(100 * result.scores[name].rmse_soc if name in result.scores else np.nan for name in SCENARIOS),
            100 * result.scores["join"].rmse_soc_modal,
            100 * np.mean([score.coverage for score in result.scores.values()]),
            1e3 * result.voltage_rmse_v,
        ]
        print(f"{name:<16}" + "".join(f"{figure:9.2f}" for figure in figures), flush=True)


if __name__ == "__main__":
    main()
