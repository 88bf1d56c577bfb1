"""The unit of a column of times, by the dates beside it, by its size, or by its steps."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from bmsstream.errors import InputError
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.table.columns import Column
from bmsstream.logs.table.header import Row
from bmsstream.logs.table.times import resolution_s, seconds_between
from bmsstream.logs.table.units import CLOCK, UNITS, Unit

FEW_ROWS = 4
"""It takes this many for one damaged row not to decide."""
_LONG_STEP = 950
_UNIX_SIZES = (("ns", 1e17), ("µs", 1e14), ("ms", 1e11), ("s", 3e8))
_DAY_NUMBERS = ((30_000, 80_000), (720_000, 770_000))
"""As spreadsheets and MATLAB count them."""


def settle_time(columns: dict[str, Column], sample: Sequence[Row], notes: Notes, is_known: bool, on_wire: bool) -> bool:
    """Also takes out of `columns` a "date" that tells no day. Returns whether more rows might change the unit."""
    time, date = columns["time"], columns.get("date")
    for column in time, date:
        is_in_seconds = column and column.form == "number" and column.unit is UNITS["s"] and not column.is_unit_given
        if column and is_in_seconds and (unit := _by_size(column, sample)) and unit.over > 1:
            column.infer(unit, "its size as a date, and not by its header's s", notes)
    if date and date.form == "number":
        date.unit = date.unit or _by_size(date, sample)
        date = date if date.unit else None
    if date is None or date.form == "duration":
        columns.pop("date", None)
    if time.form != "number":
        time.unit = time.unit if time.is_unit_given and time.form == "duration" else None
        return False
    if time.unit is CLOCK:
        raise InputError(
            f"column {quoted(time.label)} is headed h:mm:ss but holds plain numbers; "
            "give --units time=d if a spreadsheet turned them into days, or --units time=s"
        )
    if time.is_unit_given or (date and _settle_by_dates(time, date, sample, notes)):
        return False
    is_open = date is not None and resolution_s(date.array(sample[:1])[0]) == 1
    if time.unit:
        return is_open
    values = time.values(sample[:200])
    if (unit := _by_size(time, sample)) and unit.symbol != "s":
        time.infer(replace(unit, zero=values[0]) if unit.symbol == "d" else unit, "its size as a date", notes)
    elif not is_known and all(value.is_integer() for value in values):
        if len(values) < FEW_ROWS:
            return is_open or len(values) < 2 or not 0 < values[-1] - values[0] < _LONG_STEP
        _settle_by_steps(time, statistics.median(b - a for a, b in pairwise(values)), bool(unit), notes, on_wire)
    return is_open


def _by_size(column: Column, sample: Sequence[Row]) -> Unit | None:
    values, usual = column.values(sample[:200]), column.usual(sample)
    if column.role == "date" and any(first < usual < last for first, last in _DAY_NUMBERS):
        creeps = any(value % 1 for value in values) and values[-1] - values[0] < 0.008 * (len(values) - 1)
        return UNITS["d"] if creeps else None
    return next((UNITS[symbol] for symbol, least in _UNIX_SIZES if usual > least), None)


def _settle_by_steps(time: Column, step: float, is_unix: bool, notes: Notes, on_wire: bool) -> None:
    """A microcontroller counts ticks, and nobody logs a cell every 1,000 s."""
    minutes = round(step / 60)
    if step < _LONG_STEP or minutes in (20, 30, 60) or (is_unix and minutes % 30 == 0 and minutes <= 1440):
        return None
    for unit in UNITS["ms"], UNITS["µs"], UNITS["ns"]:
        if 0.5 <= unit.to_base(step) < 9:
            return time.infer(unit, f"its steps of {step:,.0f}", notes)
    doubt = (
        f"column {quoted(time.label)} states no unit, and its steps of {step:,.0f} are too long for seconds; "
        "give --units time=ms, time=us or time=s"
    )
    if not on_wire:
        raise InputError(doubt)
    return notes.add(doubt)


def _settle_by_dates(time: Column, date: Column, sample: Sequence[Row], notes: Notes) -> bool:
    """Compare the two up to the clock's first restart. Returns whether that told anything."""
    values, stamps = time.array(sample), date.array(sample)
    stamps = stamps if date.form == "date" else date.scale.to_base(stamps)
    last = next((row for row, (a, b) in enumerate(pairwise(values)) if not b >= a), len(values) - 1)
    # To overrule a stated unit both halves must fit closely, so that a pause cannot look like another unit.
    rows, slack = ([0, last // 2, last], 0.05) if time.unit else ([0, last], 0.25)
    spans = [(values[b] - values[a], seconds_between(stamps[a], stamps[b])) for a, b in pairwise(rows)]
    tick_s = resolution_s(stamps[0])
    if not all(span_s >= 2 * tick_s for _, span_s in spans):
        return False
    others = () if time.cells(sample)[0][-1:].isalpha() else ("s", "ms", "µs", "ns", "min", "h", "d")  # as in `10 s`
    for unit in time.scale, *map(UNITS.__getitem__, others):
        if all(abs(unit.to_base(span) - span_s) <= tick_s + slack * span_s for span, span_s in spans):
            if unit != time.scale:
                against = f", and not by its header's {time.unit.symbol}" if time.unit else ""
                time.infer(unit, f"{quoted(date.label)} beside it{against}", notes)
            return True
    if not any(0.4 < time.scale.to_base(span) / span_s < 2.5 for span, span_s in spans) and time.unit:
        notes.add(
            f"column {quoted(time.label)} is read in {time.unit.symbol}, but {quoted(date.label)} beside it runs at "
            f"another pace; if that is the true time, give --columns time={quoted(date.label)}"
        )
    return bool(time.unit)
