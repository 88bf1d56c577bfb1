"""Decimal marks and units that a header leaves open, settled from the values or refused."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import replace

from bmsstream.errors import InputError
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.table.columns import Column
from bmsstream.logs.table.header import Row
from bmsstream.logs.table.numerals import decimal_mark
from bmsstream.logs.table.times import seconds_between
from bmsstream.logs.table.units import CLOCK, UNITS

_MILLIVOLT_CELL = (1500, 5500)
_KELVIN = (200, 400)
_SPREADSHEET_DAYS = (30_000, 80_000)


def settle_decimal_marks(
    columns: dict[str, Column], sample: Sequence[Row], given: str | None, usual: str | None
) -> None:
    """A column whose own cells do not show their decimal mark takes that of the others."""
    numbers = [column for column in columns.values() if column.form == "number"]
    columns["voltage"].decimal = columns["voltage"].decimal or _by_voltage(columns["voltage"], sample)
    mark = next((column.decimal for column in numbers if column.decimal), None)
    mark = mark or decimal_mark(cell for row in sample[:20] for cell in row) or usual
    for column in numbers:
        column.decimal = given or column.decimal or mark


def _by_voltage(voltage: Column, sample: Sequence[Row]) -> str | None:
    """No cell has 3,712 V or 3.712 mV, which tells a decimal mark from a thousands separator."""
    text = "".join(voltage.cells(sample))
    marks = [mark for mark in ".," if mark in text]
    if len(marks) != 1:
        return None
    return marks[0] if voltage.scale.symbol == "V" else ".,".replace(marks[0], "")


def settle_units(columns: dict[str, Column], sample: Sequence[Row], notes: Notes, quietly: bool) -> None:
    """`quietly` is for a maker whose unmarked columns are known to be in s, A and V."""
    if "time" in columns:
        _settle_time(columns["time"], columns.get("date"), sample, notes)
    _settle_voltage(columns["voltage"], columns["current"], sample, notes)
    temperature = columns.get("temperature")
    if temperature and not temperature.unit and _KELVIN[0] < _usual(temperature, sample) < _KELVIN[1]:
        _infer(temperature, "K", "its values", notes)
    unmarked = [
        column
        for role, column in columns.items()
        if role in ("time", "current", "voltage", "temperature") and column.form == "number" and not column.unit
    ]
    if unmarked and not quietly:
        taken = ", ".join(f"{quoted(column.label)} in {column.scale.symbol}" for column in unmarked)
        notes.add(f"no unit is stated, so the reader takes {taken}; --units overrides this")


def _usual(column: Column, sample: Sequence[Row]) -> float:
    return statistics.median(column.values(sample[:200]) or [0.0])


def _infer(column: Column, symbol: str, evidence: str, notes: Notes) -> None:
    column.unit = UNITS[symbol]
    notes.add(f"column {quoted(column.label)} is taken to be in {symbol}, going by {evidence}; --units overrides this")


def _settle_voltage(voltage: Column, current: Column, sample: Sequence[Row], notes: Notes) -> None:
    usual = _usual(voltage, sample)
    if not _MILLIVOLT_CELL[0] < usual < _MILLIVOLT_CELL[1] or voltage.is_unit_given:
        return
    if voltage.unit is UNITS["V"]:
        notes.add(f"column {quoted(voltage.label)} reads {usual:g} V; if that is mV, give --units mV")
    elif not voltage.unit and not current.unit:
        raise InputError(
            f"no units are stated, and a voltage of {usual:g} looks like mV, so the current may be in mA or A; "
            "give --units mV,mA or --units mV,A"
        )
    elif not voltage.unit:
        _infer(voltage, "mV", "its values", notes)


def _settle_time(time: Column, date: Column | None, sample: Sequence[Row], notes: Notes) -> None:
    if time.form != "number":
        time.unit = time.unit if time.is_unit_given and time.form == "duration" else None
        return
    if time.unit is CLOCK:
        raise InputError(
            f"column {quoted(time.label)} is headed h:mm:ss but holds plain numbers; "
            "give --units time=d if a spreadsheet turned them into days, or --units time=s"
        )
    by_dates = _unit_by_dates(time, date, sample) if date and not time.is_unit_given else None
    usual = _usual(time, sample)
    if time.unit:
        if date and by_dates and by_dates != time.unit.symbol:
            notes.add(
                f"column {quoted(time.label)} is read in {time.unit.symbol}, but runs as if in {by_dates} beside "
                f"{quoted(date.label)}; if so, give --units time={by_dates}"
            )
    elif by_dates and by_dates != "s":
        _infer(time, by_dates, "the dates beside it", notes)
    elif usual > 1e11:
        _infer(time, "ms" if usual < 1e14 else "µs" if usual < 1e17 else "ns", "its size as a Unix time", notes)
    elif time.role == "date" and _SPREADSHEET_DAYS[0] < usual < _SPREADSHEET_DAYS[1] and _creeps(time.values(sample)):
        _infer(time, "d", "its size as a spreadsheet's date", notes)
        time.unit = replace(UNITS["d"], zero=time.values(sample)[0])


def _creeps(values: list[float]) -> bool:
    return len(values) > 1 and (values[-1] - values[0]) / (len(values) - 1) < 0.008 and any(v % 1 for v in values)


def _unit_by_dates(time: Column, date: Column, sample: Sequence[Row]) -> str | None:
    values, dates = time.values(sample), date.cells(sample)
    if len(values) != len(dates) or values != sorted(values) or not values or values[0] == values[-1]:
        return None
    span_s = seconds_between(dates[0], dates[-1])
    if not span_s >= (5 if dates[0].count(":") > 1 else 300):
        return None
    fitting = [
        s for s in ("s", "ms", "min", "h", "d") if 0.75 < UNITS[s].to_base(values[-1] - values[0]) / span_s < 1.3
    ]
    return fitting[0] if fitting else None
