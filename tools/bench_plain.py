"""Time and memory of the plain fit and its SOC mode beside PyDMD's DMDc, on the first 75 % of a log.

    python tools/bench_plain.py LOG [--delays 2000]

Each fit runs in a process of its own, and is timed after its imports and after the log is read. Memory is the peak
of that whole process. Needs pydmd, and Linux or macOS. At 2000 delays PyDMD takes minutes and over 3 GB.
The exit status is 1 if the eigenvalues differ, or if ours is under 100 times as fast or takes 400 MB.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from bench_reader import peak_mb

LEAST_SPEEDUP, MOST_MB = 100, 400
EIGENVALUE_TOLERANCE = 1e-10
OUR_REPEATS = 5


class Measurement(NamedTuple):
    eigenvalue: float
    seconds: float
    cpu_seconds: float
    peak_mb: float


def fit_ours(split, delays: int) -> float:
    from bmsstream.training.hankel import fit_dmdc

    return fit_dmdc(split.segments, delays, capacity_ah=split.capacity_ah).soc_mode().eigenvalue


def fit_pydmd(split, delays: int) -> float:
    import numpy as np
    from pydmd import DMDc

    (segment,) = split.training
    states = np.lib.stride_tricks.sliding_window_view(segment.voltage_v, delays)[:, ::-1].T
    current_a = segment.rate[None, delays:] * split.capacity_ah
    eigenvalues = DMDc(svd_rank=-1, svd_rank_omega=-1).fit(states, current_a).eigs
    return float(min(eigenvalues[eigenvalues.imag == 0].real, key=lambda value: abs(value - 1)))


def measure(who: str, log: Path, delays: int) -> Measurement:
    """Ours is the median of a few runs. The peer is too slow to repeat."""
    from bmsstream import read_log
    from bmsstream.analysis.split import split_log

    split = split_log(read_log(log), delays, None, None, [])
    if len(split.training) > 1:
        sys.exit(f"{log}: has gaps, which PyDMD cannot take; choose another log")
    fit, repeats = (fit_ours, OUR_REPEATS) if who == "bmsstream" else (fit_pydmd, 1)
    fit(split, 2)  # for the imports
    runs = []
    for _ in range(repeats):
        start, cpu_start = time.perf_counter(), time.process_time()
        eigenvalue = fit(split, delays)
        runs.append((time.perf_counter() - start, time.process_time() - cpu_start))
    return Measurement(eigenvalue, *sorted(runs)[repeats // 2], peak_mb())


def benchmark(log: Path, delays: int = 2000) -> dict[str, Measurement]:
    """The figures of "bmsstream" and "PyDMD". Raises ValueError if the two do not find the same eigenvalue.

    A child starts from its parent's peak of memory, so call this from a process that is still small.
    """
    results = {}
    for who in ("bmsstream", "PyDMD"):
        command = [sys.executable, __file__, str(log), "--delays", str(delays), "--measure", who]
        results[who] = Measurement(*json.loads(subprocess.check_output(command)))
    ours, theirs = (result.eigenvalue for result in results.values())
    if not abs(ours - theirs) <= EIGENVALUE_TOLERANCE:
        raise ValueError(f"the eigenvalues differ, {ours!r} against PyDMD's {theirs!r}, so times mean nothing")
    return results


def compare(log: Path, delays: int = 2000) -> bool:
    """Print the figures, and say whether they meet the targets."""
    results = benchmark(log, delays)
    print(f"{'':10} {'eigenvalue':>18} {'seconds':>8} {'CPU s':>8} {'peak MB':>8}")
    for who, result in results.items():
        print(
            f"{who:10} {result.eigenvalue:18.15f} {result.seconds:8.3f} {result.cpu_seconds:8.3f} {result.peak_mb:8.0f}"
        )
    ours, theirs = results.values()
    # The lesser ratio, so that other load on the machine cannot flatter ours.
    speedup = min(theirs.seconds / ours.seconds, theirs.cpu_seconds / ours.cpu_seconds)
    print(f"{speedup:.0f} times as fast (target {LEAST_SPEEDUP}), in {ours.peak_mb:.0f} MB (target under {MOST_MB})")
    return speedup >= LEAST_SPEEDUP and ours.peak_mb < MOST_MB


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("log", type=Path, help="the targets are for the Leaf cell's HPPC test")
    parser.add_argument("--delays", type=int, default=2000)
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        print(json.dumps(measure(args.measure, args.log, args.delays)))
        return 0
    return 0 if compare(args.log, args.delays) else 1


if __name__ == "__main__":
    sys.exit(main())
