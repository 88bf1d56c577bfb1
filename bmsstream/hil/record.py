"""What was asked of a device and what it answered."""

from __future__ import annotations

from array import array
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bmsstream.arrays import Floats

MOST_SAMPLES = 10_000_000
"""480 MB of record, and a day at 100 Hz."""


class Columns(NamedTuple):
    """One value for each sample sent. What the device did not give is NaN."""

    time_s: Floats
    expected_soc: Floats
    device_soc: Floats
    reply_s: Floats
    expected_flags: Floats
    device_flags: Floats


@dataclass
class Record:
    cut_short: str | None = None
    """Why the test ended before its samples did."""
    seconds: float = 0.0
    _values: array[float] = field(default_factory=lambda: array("d"))

    def add(self, *values: float) -> None:
        """The fields of `Columns` for one sample."""
        self._values.extend(values)

    def __len__(self) -> int:
        return len(self._values) // len(Columns._fields)

    def columns(self) -> Columns:
        """No sample can be added after this."""
        return Columns(*np.frombuffer(self._values).reshape(-1, len(Columns._fields)).T)
