"""The rows of bench.py that time whole processes."""

from __future__ import annotations

import gzip
import sys

import bench_plain
from bench_setup import COMMAND, Setup, timed_training, verdict

TIMES_THE_DATA = 10


def usage(setup: Setup) -> bool:
    from bench_live import first_line_s

    ours, peer = first_line_s([*COMMAND, "--help"]), first_line_s([sys.executable, "-uc", "print()"])
    return verdict(f"{ours:.3f} s against {peer:.3f} s", "0.3 s", ours <= 0.3)


def start(setup: Setup) -> bool:
    from bench_live import first_line_s, run_command

    log = setup.folder / "drive.csv"
    log.write_bytes(gzip.decompress(setup.drive.read_bytes()))
    ours = first_line_s(run_command(setup.model, log), lines=2)
    peer = first_line_s([sys.executable, "-uc", "import numba; print()"])
    return verdict(f"{ours:.2f} s against {peer:.2f} s", "1.5 s with a warm cache", ours <= 1.5)


def train(setup: Setup) -> bool:
    seconds, peak_mb = _warm_training(setup)
    return verdict(f"{seconds:.1f} s, peak {peak_mb:.0f} MB", "under 30 s and 1 GB", seconds < 30 and peak_mb < 1000)


def scaling(setup: Setup) -> bool:
    """Each log is given ten times, under other names."""
    copies = {setup.folder / f"{copy}_{log.name}": log for copy in range(TIMES_THE_DATA) for log in setup.logs}
    for copy, log in copies.items():
        copy.unlink(missing_ok=True)
        copy.symlink_to(log.resolve())
    once_s, _ = _warm_training(setup)
    seconds, peak_mb = timed_training(list(copies), setup.folder / "tenfold.json")
    figures = f"{seconds:.1f} s against {once_s:.1f} s: {seconds / once_s:.1f} times as long, peak {peak_mb:.0f} MB"
    return verdict(figures, "at most 12 times", seconds <= 12 * once_s)


def plain(setup: Setup) -> bool:
    return bench_plain.compare(setup.data / "leaf/train/25degC_HPPC.bdf.csv.gz")


def _warm_training(setup: Setup) -> tuple[float, float]:
    timed_training([setup.drive], setup.folder / "warm.json")  # so that no compiling is timed
    return timed_training(setup.logs, setup.folder / "panasonic.json")
