"""Counting a run's samples and flags, and putting them into words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from bmsstream.live.columns import by_cell
from bmsstream.live.rows import CELL_REJECTED, CURRENT, FLAG_NAMES, FLAGS, TIME, VOLTAGE, Rows, flags_of
from bmsstream.runtime import Flag

# The estimator warns of the other flags itself.
_FIRST_TIME: dict[int, str] = {
    CELL_REJECTED: "a voltage was rejected; while that lasts, the string's figures rest on the cell's last estimate",
    Flag.REJECTED: "a sample was rejected ({current_a:g} A, {voltage_v:g} V): it has a NaN or an impossible value, or "
    "its time runs backwards",
    Flag.GAP: "there is a gap before this sample; no charge is counted across it, and the band widens",
    Flag.OUT_OF_RANGE: "current, voltage, temperature or SOC is outside what the model was trained on",
    Flag.DISAGREE: "the estimators disagree by more than their errors explain",
    Flag.BAD_CURRENT: "a current was not counted ({current_a:g} A), because the voltage did not answer it",
    Flag.BAD_VOLTAGE: "the voltage leapt to {voltage_v:g} V with no cause in the current; one reading was passed over",
}
_FEW_ROWS = 64


class Tally:
    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = columns
        self.rows = 0
        self.flags: Counter[int] = Counter()
        """How many rows had each flag."""
        self._last: Rows | None = None

    @property
    def accepted(self) -> int:
        return self.rows - self.flags[Flag.REJECTED]

    @property
    def last(self) -> dict[str, float]:
        """The latest row, by column."""
        return {} if self._last is None else dict(zip(self.columns, self._last[-1].tolist(), strict=True))

    def add(self, rows: Rows) -> list[str]:
        """Returns a message for each kind of trouble that is new."""
        self.rows, self._last = self.rows + len(rows), rows
        if len(rows) == 1 and not rows[0, FLAGS]:
            return []
        if len(rows) <= _FEW_ROWS:
            present = Counter(rows[:, FLAGS].tolist()).items()
        else:
            present = dict(zip(*np.unique(rows[:, FLAGS], return_counts=True), strict=True)).items()
        new = []
        for flags, count in present:
            for flag in FLAG_NAMES if flags else ():
                if int(flags) & flag:
                    new += [flag] if flag in _FIRST_TIME and not self.flags[flag] else []
                    self.flags[flag] += int(count)
        return [_first_time(flag, self.columns, rows) for flag in new]

    def summary(self, faults: Mapping[str, int], seconds: float) -> list[str]:
        line = f"{self.rows:,} sample{'s' * (self.rows != 1)} in {seconds:.1f} s"
        if self.accepted:
            last = self.last
            line += f"; SOC {100 * last['soc']:.1f} % ± {200 * last['soc_sigma']:.1f} (2σ)"
            if "soc_min" in last:
                line += f" usable; cells from {100 * last['soc_min']:.1f} to {100 * last['soc_max']:.1f} %"
                line += f", and cell {last['limiting_cell']:.0f} empties first"
        flags = {name: self.flags[flag] for flag, name in FLAG_NAMES.items()}
        return [line, f"flags: {counts(flags)}", f"faults: {counts(faults)}"]


def counts(by_name: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in by_name.items() if count) or "none"


def cell_count(cells: int) -> str:
    return "one cell" if cells == 1 else f"{cells} cells"


def _first_time(flag: int, columns: Sequence[str], rows: Rows) -> str:
    row = rows[np.argmax(flags_of(rows) & flag)]
    place = f"at {row[TIME]:.10g} s"
    raised = by_cell(columns, row, "flags").astype(np.int64) & (Flag.REJECTED.value if flag == CELL_REJECTED else flag)
    if raised.any() and not raised.all():
        place += f", first in cell {raised.argmax() + 1}"
    return f"{place}: " + _FIRST_TIME[flag].format(current_a=row[CURRENT], voltage_v=row[VOLTAGE])
