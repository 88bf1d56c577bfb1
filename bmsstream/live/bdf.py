"""The output in the Battery Data Format: one cell, the format's labels, and a time that never falls."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bmsstream.errors import InputError
from bmsstream.live.output import Extent, Output
from bmsstream.live.rows import CURRENT, TIME, VOLTAGE, Rows, accepted

_TEMPERATURE = 3
_REQUIRED = ("Test Time / s", "Voltage / V", "Current / A")
_UNIX_TIMES_S = (3e8, 1e10)


class BdfOutput(Output):
    """The estimates follow the format's columns, under their usual names. Rejected samples are left out."""

    def __init__(
        self, path: str | None, columns: Sequence[str], overwrite: bool = False, written: Extent | None = None
    ) -> None:
        super().__init__(path, _REQUIRED, overwrite, written)
        self._columns = columns
        self._unix: list[int] = []
        self._last_s: float | None = None
        self._shift_s = 0.0

    def begin(self, columns: Sequence[str] | None = None) -> None:
        """The header waits for the first row, which shows whether there is a Unix time."""
        if columns and any(name.startswith("cell") for name in columns):
            raise InputError(
                f"{self.name}: the Battery Data Format holds one cell a file, and this is a string; "
                "choose a cell with --columns voltage=NAME, or leave out --bdf"
            )
        self._columns = columns or self._columns

    def write(self, rows: Rows) -> None:
        if not len(rows := accepted(rows)):
            return
        if self._last_s is None:
            self._last_s = float(rows[0, TIME])
            self._unix = [TIME] if _UNIX_TIMES_S[0] < self._last_s < _UNIX_TIMES_S[1] else []
            self._shift_s = -self._last_s if self._unix or self._last_s < 0 else 0.0
            unix = ["Unix Time / s"] if self._unix else []
            super().begin([*_REQUIRED, *unix, "Surface Temperature / degC", *self._columns[_TEMPERATURE + 1 :]])
        table = rows.take([TIME, VOLTAGE, CURRENT, *self._unix, *range(_TEMPERATURE, rows.shape[1])], axis=1)
        # Where the clock restarts, the test's time stands still. Shifted times are rounded to a microsecond.
        shifts_s = self._shift_s - np.minimum(np.diff(rows[:, TIME], prepend=self._last_s), 0).cumsum()
        self._last_s, self._shift_s = float(rows[-1, TIME]), float(shifts_s[-1])
        table[:, TIME] = np.where(shifts_s, np.round(rows[:, TIME] + shifts_s, 6), rows[:, TIME])
        super().write(table)
