"""What each part of the modal estimator adds: RMSE in points of `soc_modal` on each suite's test logs.

    python tools/ablation.py ../shared/data

Every variant is fitted on the suite's training logs, and run by `Estimator`. Windows count once they hold five minutes,
or are full for the plain method, and only where current has flowed in them.
"""

from __future__ import annotations

import argparse
import dataclasses
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import bmsstream
from bmsstream.arrays import Floats
from bmsstream.model.linearised import linearised_operator
from bmsstream.model.packing import pack_circuit
from bmsstream.model.parts import BLOCKS, PERIOD_S, Operator
from bmsstream.training import reduced
from bmsstream.training.grid import Segment
from bmsstream.training.plain import DELAYS, fit_plain_operator
from bmsstream.training.screening import require_mode
from bmsstream.training.synthetic import simulate_episodes
from bmsstream.training.trainer import prepare
from bmsstream.training.windows import Periods, make_periods

WARM_PERIODS = 38


class NewestVoltage(Periods):
    """Windows of which an operator can see only the newest voltage."""

    def terms(self, rows: np.ndarray, age: np.ndarray) -> Floats:
        terms = super().terms(rows, age)
        terms[:, 1:BLOCKS], terms[:, BLOCKS:-1] = terms[:, :1], 0.0
        return terms


def variants(model: bmsstream.Model, training: list[Segment]) -> Iterator[tuple[str, Operator]]:
    circuit, capacity_ah = model.circuit, model.capacity_ah
    start, packed = linearised_operator(circuit, capacity_ah, model.ranges.soc), pack_circuit(circuit, capacity_ah)
    measured = make_periods(training, packed)
    simulated = make_periods(simulate_episodes(circuit, capacity_ah, training), packed)
    yield "Plain: 2000 voltage delays, calibrated", require_mode(fit_plain_operator(training, "logs"), "logs")

    newest = np.zeros_like(start.left_eigenvector)
    newest[..., 0] = 1
    blind = [NewestVoltage(**vars(periods)) for periods in (measured, simulated)]
    without = reduced.fit_operator(dataclasses.replace(start, left_eigenvector=newest), circuit, *blind)
    yield "The eigenvector taken out: the newest voltage, calibrated at each node", without
    yield "Local operators that the circuit implies, not fitted", start
    yield "Local operators, fitted to measured windows alone", reduced.fit_operator(start, circuit, measured, None)
    with mock.patch.object(reduced, "ONE_STEP_WEIGHT", 0.0):
        yield "+ simulated windows", reduced.fit_operator(start, circuit, measured, simulated)
    yield "+ the one-step cost (the default)", model.operator


def misses(model: bmsstream.Model, segment: Segment) -> Floats:
    periods = make_periods([segment], pack_circuit(model.circuit, model.capacity_ah))
    columns = segment.rate * model.capacity_ah, segment.voltage_v, segment.temperature_c
    result = bmsstream.Estimator(model).run(np.arange(len(segment) + 1.0), *(np.r_[x[0], x] for x in columns))
    warm = np.arange(1, len(periods.soc) + 1) >= (DELAYS // PERIOD_S if model.method == "plain" else WARM_PERIODS)
    return np.asarray((result.soc_modal[PERIOD_S::PERIOD_S] - periods.soc)[warm & periods.loaded])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds suites.json")
    data = parser.parse_args().data
    suites = json.loads((data / "suites.json").read_text())
    warnings.simplefilter("ignore", bmsstream.EstimateWarning)
    table: dict[str, list[str]] = {}
    for suite, facts in suites.items():
        logs, tests = (
            [bmsstream.read_log(path) for path in sorted(data.glob(f"{suite}/{part}/*.gz"))]
            for part in ("train", "test")
        )
        training, testing = (prepare(part, facts["capacity_ah"], 1.0, [])[1] for part in (logs, tests))
        model = bmsstream.train(logs, facts["capacity_ah"], 1.0)
        for name, operator in variants(model, training):
            errors = np.concatenate([misses(dataclasses.replace(model, operator=operator), s) for s in testing])
            table.setdefault(name, []).append(f"{100 * np.sqrt(np.mean(errors**2)):.1f}")
    print("| Modal estimator |", " | ".join(suites), "|\n" + "|---" * (len(suites) + 1) + "|")
    for name, cells in table.items():
        print(f"| {name} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
