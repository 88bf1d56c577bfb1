"""What the rows of bench.py share. It imports nothing large, since a child starts from its parent's peak of memory."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

COMMAND = [sys.executable, "-m", "bmsstream"]
CAPACITY_AH = 2.9


@dataclass(frozen=True)
class Setup:
    data: Path
    folder: Path
    """For scratch files. It lasts from row to row."""
    given_model: Path | None

    @property
    def logs(self) -> list[Path]:
        return sorted((self.data / "panasonic/train").iterdir())

    @property
    def drive(self) -> Path:
        return self.data / "panasonic/train/25degC_Cycle_1.bdf.csv.gz"

    @property
    def model(self) -> Path:
        path = self.given_model or self.folder / "panasonic.json"
        if not (self.given_model or path.exists()):
            timed_training(self.logs, path)
        return path


def timed_training(logs: list[Path], model: Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of the whole command, reading included."""
    command = [*COMMAND, "train", *logs, "-o", model, "--capacity", str(CAPACITY_AH)]
    started_s = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        messages = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"  training failed: {messages[-500:]}")
    return time.perf_counter() - started_s, usage.ru_maxrss / 1e3


def require_same(difference: float, tolerance: float, what: str) -> None:
    if not difference <= tolerance:
        sys.exit(f"  {what} differ by {difference:.3g}, over {tolerance:g}, so times would mean nothing")
    print(f"  {what} " + (f"agree within {difference:.1e}" if difference else "are equal"))


def verdict(figures: str, target: str, is_met: bool) -> bool:
    print(f"  {figures}\n  target {target}: {'met' if is_met else 'MISSED'}", flush=True)
    return bool(is_met)
