"""What was asked of a device and what it answered."""

from __future__ import annotations

from array import array
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.hil.answers import Skipped
from bmsstream.logs.blocks import fill_forwards
from bmsstream.runtime import Flag

MOST_SAMPLES = 10_000_000
"""560 MB of record, and a day at 100 Hz."""
AT_THE_LIMIT = f"stopped at the limit of {MOST_SAMPLES:,} samples; give --count"
LATEST_S = 1e12
"""A sample whose time is beyond this has none, and is left out."""
PROGRESS_S = 10.0


class Columns(NamedTuple):
    """One value for each sample, and for each report on a link of its own. What the device did not give is NaN."""

    time_s: Floats
    expected_soc: Floats
    device_soc: Floats
    reply_s: Floats
    """How long the answer took, which is 0 for a report that was not asked for."""
    expected_flags: Floats
    device_flags: Floats
    expected_sigma: Floats

    @property
    def is_answered(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.reply_s)

    @property
    def follows_gap(self) -> NDArray[np.bool_]:
        return self.expected_flags.astype(np.int64) & Flag.GAP.value != 0

    def steps_s(self) -> Floats:
        """The time from the row before, which is 0 where the clock steps back, and at a sample that we rejected."""
        is_sound = self.expected_flags.astype(np.int64) & Flag.REJECTED.value == 0
        time_s = fill_forwards(self.time_s, is_sound, np.nan)
        return np.fmax(np.diff(time_s, prepend=time_s[:1]), 0)

    def silence_s(self) -> Floats:
        """How long the device has given no SOC. A gap in the samples is not held against it."""
        watched_s = np.cumsum(np.where(self.follows_gap, 0, self.steps_s()))
        return watched_s - np.maximum.accumulate(np.where(self.is_answered, watched_s, 0))


@dataclass
class Record:
    cut_short: str | None = None
    """Why the test ended before its samples did."""
    seconds: float = 0.0
    samples: int = 0
    skipped: Skipped = field(default_factory=Skipped)
    _values: array[float] = field(default_factory=lambda: array("d"))

    def add(self, *values: float) -> None:
        """The fields of `Columns` for one sample."""
        self._values.extend(values)

    def extend(self, columns: Columns) -> None:
        self._values.frombytes(np.column_stack(columns).tobytes())

    def take(self) -> Columns:
        """The rows so far, which leave the record."""
        columns, self._values = self.columns(), array("d")
        return columns

    def settle_per_cent(self) -> bool:
        """Make fractions of an SOC that came in per cent without saying so. Returns whether it did."""
        soc = self.columns().device_soc
        # A fraction may pass 1 a little, and a few wild values must not change the unit of the rest.
        is_per_cent = bool(np.sum(soc > 1.5) > 0.1 * np.sum(~np.isnan(soc)))
        soc /= 100 if is_per_cent else 1
        return is_per_cent

    def __len__(self) -> int:
        return len(self._values) // len(Columns._fields)

    def columns(self) -> Columns:
        """No sample can be added after this."""
        return Columns(*np.frombuffer(self._values).reshape(-1, len(Columns._fields)).T)
