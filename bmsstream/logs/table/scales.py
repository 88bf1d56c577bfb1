"""Decimal marks and units that a header leaves open, settled from the values or refused."""

from __future__ import annotations

from collections.abc import Sequence

from bmsstream.errors import InputError
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.table.columns import Column
from bmsstream.logs.table.header import Row
from bmsstream.logs.table.numerals import decimal_mark
from bmsstream.logs.table.time_units import FEW_ROWS, settle_time
from bmsstream.logs.table.units import UNITS

_MILLIVOLT_CELL = (1500, 5500)
_KELVIN = (200, 400)
_MEASURED = ("time", "current", "voltage", "temperature")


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


def settle_units(
    columns: dict[str, Column], sample: Sequence[Row], notes: Notes, is_known: bool, on_wire: bool
) -> bool:
    """Returns whether more rows might settle them otherwise. With `is_known`, unmarked columns are in s, A and V."""
    for column in columns.values():
        if column.unit and column.unit.symbol[0].isdigit() and not column.is_unit_given:
            notes.add(f"column {quoted(column.label)} is read in steps of {column.unit.symbol}; --units overrides this")
    unmarked = [columns[role] for role in _MEASURED if role in columns and not columns[role].unit]
    is_open = "time" in columns and settle_time(columns, sample, notes, is_known, on_wire)
    _settle_voltage(columns["voltage"], columns["current"], sample, notes)
    temperature = columns.get("temperature")
    if temperature and not temperature.unit and _KELVIN[0] < temperature.usual(sample) < _KELVIN[1]:
        temperature.infer(UNITS["K"], "its values", notes)
    is_open |= len(sample) < FEW_ROWS and any(column.unit for column in unmarked if column is not columns.get("time"))
    unmarked = [column for column in unmarked if column.form == "number" and not column.unit]
    if unmarked and not (is_known or on_wire):
        taken = ", ".join(f"{quoted(column.label)} in {column.scale.symbol}" for column in unmarked)
        notes.add(f"no unit is stated, so the reader takes {taken}; --units overrides this")
    return is_open


def _settle_voltage(voltage: Column, current: Column, sample: Sequence[Row], notes: Notes) -> None:
    usual = voltage.usual(sample)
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
        voltage.infer(UNITS["mV"], "its values", notes)
