"""A table with no header is taken to be in the wire format, if its values bear that out."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from itertools import pairwise

from bmsstream.errors import InputError
from bmsstream.logs.notes import Notes
from bmsstream.logs.table.columns import Column
from bmsstream.logs.table.header import Row, is_value, width
from bmsstream.logs.table.options import Options
from bmsstream.logs.table.units import UNITS

_WIRE_FORMAT = ("time", "current", "voltage", "temperature")


def _no_header(reason: str) -> InputError:
    return InputError(
        f"it has no header, and {reason}; list the columns in order, with - for one to skip, "
        "as in --columns time:s,voltage:mV,-,current:A"
    )


def wire_columns(sample: Sequence[Row], options: Options) -> dict[str, str | int | None]:
    """The user's columns, and the wire format's in the places that they leave."""
    if options.cells:
        return options.columns or {"time": 0, "current": 1}
    if sample and len(sample[0]) > 2 and ":" in (last := sample[0][-1]) and is_value(last):  # a serial monitor's time
        stamp, rows = len(sample[0]) - 1, [row[:-1] for row in sample]
        if max(map(width, rows)) == 2:
            return {"current": 0, "voltage": 1, "time": stamp}
        return {"date": stamp} | wire_columns(rows, options)
    count = max(map(width, sample), default=0)
    count -= options.columns.get("device_soc") == count - 1
    if count not in (3, 4):
        raise _no_header(f"{count} columns where time_s,current_a,voltage_v[,temperature_c] has 3 or 4")
    places = enumerate(_WIRE_FORMAT[: max(map(len, sample)) if options.on_wire else count])
    return {role: index for index, role in places if index not in options.columns.values()} | options.columns


def check_wire_format(columns: dict[str, Column], sample: Sequence[Row], notes: Notes, options: Options) -> None:
    if options.cells:
        notes.add(
            "there is no header, so time and current are taken from the first two columns; --columns overrides this"
        )
        return
    steps = [b - a for a, b in pairwise(columns["time"].values(sample))]
    volts = columns["voltage"].values(sample)
    degrees = Column("temperature", 3, "", decimal=columns["voltage"].decimal or ".").values(sample)
    unit = columns["voltage"].unit or UNITS["V"]
    if sum(step < 0 for step in steps) > 1 + 0.1 * len(steps) or (len(steps) > 20 and not any(steps)):
        raise _no_header("its first column does not rise as time does")
    if volts and sum(1.0 <= unit.to_base(value) <= 5.5 for value in volts) < max(
        0.5 * len(volts) + 0.5, 0.9 * len(volts) - 1
    ):
        raise _no_header("its third column is not a cell's voltage in V")
    if degrees and not -60 < statistics.median(degrees) < 400:
        raise _no_header("its fourth column is not a temperature")
    roles = ", ".join(role for role in options.columns if role != "date")
    notes.add(
        f"there is no header, so the columns are taken as {roles}, by default in s, A, V and °C; "
        "--columns and --units override this"
    )
