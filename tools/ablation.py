"""What each part of the modal estimator adds: RMSE in points of `soc_modal` on each suite's test logs.

    python tools/ablation.py ../shared/data

Every variant is fitted on the suite's training logs. Windows count once they hold five minutes, or are full for the
plain method, and only where current has flowed in them.
"""

from __future__ import annotations

import argparse
import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import bmsstream
from bmsstream.arrays import Floats
from bmsstream.model.packing import pack_circuit
from bmsstream.training.correction import fit_correction, modal_soc
from bmsstream.training.grid import Segment
from bmsstream.training.plain import fit_plain_operator, plain_misses
from bmsstream.training.reduced import calibrated_soc, fit_operator
from bmsstream.training.screening import require_mode
from bmsstream.training.synthetic import simulate_episodes
from bmsstream.training.trainer import FINAL, prepare
from bmsstream.training.windows import Periods, make_periods


def without_lift(periods: Periods) -> Periods:
    return dataclasses.replace(periods, observables=periods.observables * [1, 1, 0])


def variants(folder: Path, capacity_ah: float) -> Iterator[tuple[str, Floats]]:
    """Each variant's name and its errors."""

    def read(part: str) -> tuple[list[bmsstream.Log], list[Segment]]:
        logs = [bmsstream.read_log(path) for path in sorted(folder.glob(f"{part}/*.gz"))]
        return logs, prepare(logs, capacity_ah, 1.0, [])[1]

    (logs, training), (_, testing) = read("train"), read("test")
    plain = require_mode(fit_plain_operator(training, folder.name), folder.name)
    yield "Plain: 2000 voltage delays, calibrated", plain_misses(plain, [s.using(~s.used) for s in testing])

    model = bmsstream.train(logs, capacity_ah, 1.0)
    packed = pack_circuit(model.circuit, capacity_ah)
    measured, test = make_periods(training, packed), make_periods(testing, packed)
    rows = np.flatnonzero((test.age >= 38) & test.loaded)
    blocks, soc = test.blocks(rows, test.age[rows]), test.soc[rows]
    for name, periods in (("Reduced, with current delays", without_lift(measured)), ("+ lifted current", measured)):
        operator = require_mode(fit_operator([periods]), folder.name)
        yield name, calibrated_soc(operator, blocks) - soc

    operator = model.operator
    yield "+ simulated profiles in the operator's fit", calibrated_soc(operator, blocks) - soc
    simulated = make_periods(simulate_episodes(model.circuit, capacity_ah, training), packed)
    correction = fit_correction(operator, measured, simulated, FINAL.network_steps, simulated_share=0.0)
    yield "+ correction, from measured rows", modal_soc(operator, correction, test, rows)[0] - soc
    assert model.correction is not None
    yield "+ simulated rows too (the default)", modal_soc(operator, model.correction, test, rows)[0] - soc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds suites.json")
    data = parser.parse_args().data
    suites = json.loads((data / "suites.json").read_text())
    table: dict[str, list[str]] = {}
    for suite, facts in suites.items():
        for name, errors in variants(data / suite, facts["capacity_ah"]):
            table.setdefault(name, []).append(f"{100 * np.sqrt(np.mean(errors**2)):.1f}")
    print("| Modal estimator |", " | ".join(suites), "|\n" + "|---" * (len(suites) + 1) + "|")
    for name, cells in table.items():
        print(f"| {name} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
