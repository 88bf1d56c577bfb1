"""The row of bench.py that measures the first use after installing. It has no target."""

from __future__ import annotations

import os
import resource
import subprocess
import sys
from pathlib import Path

from bench_setup import COMMAND, Setup

FIRST_USES = {
    "demo": ["demo", "-o", "."],
    "paced run": ["run", "cell.json", "drive.csv", "--speed", "1000", "--count", "50"],
    "hil": ["hil", "cell.json", "drive.csv", "--device", "virtual", "--count", "50"],
}


def compile(setup: Setup) -> bool:
    """Compiling costs what the commands take with an empty cache, less what they take when they are repeated."""
    folder = setup.folder / "first-use"
    folder.mkdir()
    empty, filled = ({name: _processor_s(words, folder) for name, words in FIRST_USES.items()} for _ in range(2))
    for name in FIRST_USES:
        print(f"  {name}: {empty[name]:.1f} s of processor time, then {filled[name]:.1f} s")
    spent_s, peer_s = sum(empty.values()) - sum(filled.values()), sum(filled.values())
    print(f"  {spent_s:.1f} s of compiling, which is {spent_s / peer_s:.1f} times the commands' own work")
    return True


def _processor_s(words: list[str], folder: Path) -> float:
    before_s, environment = _children_s(), os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    done = subprocess.run([*COMMAND, *words], cwd=folder, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"  {words[0]} failed: {done.stderr[-500:]}")
    return _children_s() - before_s


def _children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
