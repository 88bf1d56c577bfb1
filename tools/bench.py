"""Measure every speed target beside its peer, in one run.

    python tools/bench.py [ROW ...] [--shared FOLDER] [--model cell.json]

Each row runs in a process of its own. Where both sides compute the same thing, their answers are compared before any
time is reported. Needs the `bench` extra, a C compiler, the measured data, and Linux; use an idle machine.
`plain` and `scaling` take minutes. The exit status is 1 if a row misses its target or cannot be measured.
"""

from __future__ import annotations

import argparse
import importlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from bench_setup import Setup

ROWS = {
    "run": ("bench_kernel", "Estimator.run at 1 Hz, beside filterpy's 3-state EKF"),
    "step": ("bench_kernel", "Estimator.step from Python, beside the same"),
    "c": ("bench_kernel", "Estimator.run beside the exported C at -O2"),
    "pack": ("bench_kernel", "PackEstimator.step for 10,000 cells on one core, beside an Estimator for each"),
    "cores": ("bench_kernel", "the same on two cores, beside one"),
    "gauge": ("bench_kernel", "Estimator.limits and Estimator.forecast, beside Estimator.step"),
    "usage": ("bench_commands", "bmsstream --help, beside a bare interpreter"),
    "start": ("bench_commands", "the first estimate of bmsstream run, beside an import of numba"),
    "compile": ("bench_compile", "compiling with an empty cache: the demo, then a paced run, then a hil test"),
    "train": ("bench_commands", "bmsstream train on the 20 Panasonic logs"),
    "scaling": ("bench_commands", "the same on ten times the data"),
    "plain": ("bench_commands", "the plain fit and SOC mode at 2000 delays, beside PyDMD's DMDc"),
}


def measure(row: str, setup: Setup) -> bool:
    try:
        return getattr(importlib.import_module(ROWS[row][0]), row)(setup)
    except ModuleNotFoundError as error:
        sys.exit(f"  needs {error.name}; install the bench extra")


def main() -> int:
    listing = "rows:\n" + "\n".join(f"  {row:8} {title}" for row, (_, title) in ROWS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help="default: all")
    shared = os.environ.get("BMSSTREAM_SHARED", Path(__file__).resolve().parents[2] / "shared")
    parser.add_argument("--shared", type=Path, default=shared, help="the folder that holds data/, as for the tests")
    parser.add_argument("--model", type=Path, help="the default Panasonic model (default: train it)")
    parser.add_argument("--measure-in", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)!r}; choose from {', '.join(ROWS)}")
    if not (args.shared / "data").is_dir():
        parser.error(f"{args.shared} has no data/; name the folder of measured cells with --shared")
    if args.measure_in:
        return 0 if measure(args.rows[0], Setup(args.shared / "data", args.measure_in, args.model)) else 1

    failed = []
    with tempfile.TemporaryDirectory() as folder:
        options = ["--shared", args.shared, "--measure-in", folder, *(["--model", args.model] if args.model else [])]
        for row in args.rows or ROWS:
            print(f"{row}: {ROWS[row][1]} (load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores)", flush=True)
            if subprocess.run([sys.executable, __file__, row, *options], check=False).returncode:
                failed.append(row)
    print(f"missed or not measured: {', '.join(failed)}" if failed else "every target measured is met")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
