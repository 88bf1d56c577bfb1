"""Check that the kernel gives the same results with the short cuts through numba, with stock numba, and uncompiled.

    python tools/compare_compilers.py

Each way runs in a process of its own, through the calls of the C's test vectors and a pack. The exit
status is 1 if a result differs, or if this version of numba takes no short cuts, which leaves nothing to compare.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np

import bmsstream
from bmsstream.cexport import modal_vectors, strings, twin, uses, vectors
from bmsstream.jit.compiling import TAKES_SHORT_CUTS

RELEASED = Path(__file__).parents[1] / "tests" / "released"
WAYS = {"stock numba": ({"BMSSTREAM_STOCK_NUMBA": "1"}, 0.0), "uncompiled": ({"NUMBA_DISABLE_JIT": "1"}, 1e-7)}
"""The variable that chooses each, and the share by which it may differ. Python's `**` need not round as a product."""


def results(stride: int = 1) -> dict[str, list[float]]:
    model = bmsstream.Model.load(RELEASED / "v2" / "model.json")
    trials = vectors.planned_trials(model) + uses.planned_trials(model) + strings.planned_trials(model)
    found = {trial.name: twin.answers(model, trial.script()) for trial in trials[::stride]}
    for trial in modal_vectors.trials(model)[::stride]:
        found[f"small: {trial.name}"] = modal_vectors.answers(model, trial.script())
    time_s, current_a, voltage_v, temperature_c = np.loadtxt(RELEASED / "v1" / "drive.csv", delimiter=",", skiprows=1).T
    pack = bmsstream.PackEstimator(model, 2)
    found["a pack"] = pack.run(time_s, current_a, np.add.outer(voltage_v, [0, 0.01]), temperature_c).soc
    return {name: np.nan_to_num(values).ravel().tolist() for name, values in found.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--print", type=int, metavar="N", help="only print this process's results for every Nth run")
    if stride := parser.parse_args().print:
        json.dump(results(stride), sys.stdout)
        return 0
    if not TAKES_SHORT_CUTS:
        sys.exit(f"numba {numba.__version__} takes no short cuts. Add it to TESTED_VERSIONS to try them.")
    wanted, passed = results(), True
    for way, (variables, share) in WAYS.items():
        got = json.loads(subprocess.check_output([sys.executable, __file__, "--print=1"], env=os.environ | variables))
        wrong = [name for name in wanted if not np.allclose(got[name], wanted[name], share, share / 100)]
        print(f"numba {numba.__version__}, {way}: {f'DIFFERS in {wrong}' if wrong else 'the same'}")
        passed &= not wrong
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
