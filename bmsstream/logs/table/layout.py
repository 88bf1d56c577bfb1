"""Choosing the columns of a table, and how to read each, from its header and its first records."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bmsstream.errors import InputError
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.table import makers
from bmsstream.logs.table.cells import check_sensors, clear_cells, clear_sensors, empty_slots, named_cells, unused_cells
from bmsstream.logs.table.columns import Column, describe_cells
from bmsstream.logs.table.header import TIME_ROLES, Row, Table, find_label, listed, no_cells_error
from bmsstream.logs.table.headerless import check_wire_format, wire_columns
from bmsstream.logs.table.names import LOOSE, QUANTITY, Meaning, direction, meaning, squash, stated_unit
from bmsstream.logs.table.numerals import is_numeric
from bmsstream.logs.table.options import Options
from bmsstream.logs.table.scales import settle_decimal_marks, settle_units
from bmsstream.logs.table.time_units import FEW_ROWS
from bmsstream.logs.table.times import has_clock
from bmsstream.logs.table.units import UNITS, find_unit, symbols

MOST_HELD_ROWS = 64
"""How many rows of a wire or a growing file may wait while the layout is provisional."""
_SENSOR_RANGE_C = (-100.0, 200.0)


@dataclass
class Layout:
    maker: str
    columns: dict[str, Column]
    """By role. The clock is always under "time", which only a wire may lack; a "date" beside it serves to check it."""
    is_step_time: bool
    cells: tuple[str, ...] = ()
    """For a string, the keys in `columns` of its cells' voltages. The first is "voltage"."""
    is_provisional: bool = False
    """It rests on the values of too few rows, and more may change it."""
    sensors: tuple[str, ...] = ()
    """As `cells`, for their temperatures, of which there may be fewer. The first is "temperature"."""

    @property
    def is_timed(self) -> bool:
        return "time" in self.columns


def plan_layout(table: Table, sample: Sequence[Row], options: Options, notes: Notes, preamble: str = "") -> Layout:
    maker = makers.identify(table.labels, preamble)
    is_placed = "current" in options.columns and ("voltage" in options.columns or options.cells)
    is_wire_format = not (table.labels or is_placed)
    if is_wire_format:
        options = replace(options, columns=wire_columns(sample, options), in_order=len(sample[0]))
    chooser = _Chooser(table, sample, options, notes)
    columns = chooser.essentials()
    is_step_time = "time" in columns and columns["time"].role == "step_time"
    settle_decimal_marks(columns, sample, options.decimal, table.usual_decimal)
    if is_wire_format and not options.on_wire:
        check_wire_format(columns, sample, notes, options)
    columns |= chooser.extras(maker, columns)
    settle_decimal_marks(columns, sample, options.decimal, table.usual_decimal)
    if maker == makers.PX4 and "time" in columns and not columns["time"].unit:
        columns["time"].unit = UNITS["µs"]
    is_known = is_wire_format or maker != makers.PLAIN
    is_provisional = settle_units(columns, sample, notes, is_known, options.on_wire)
    sensors = chooser.sensors(columns, quietly=maker == makers.OWN)
    cells = chooser.cells(columns, quietly=maker == makers.OWN)
    is_provisional |= bool(chooser.empty) and len(sample) < FEW_ROWS
    return Layout(maker, columns | cells | sensors, is_step_time, tuple(cells), is_provisional, tuple(sensors))


def cell_keys(role: str, count: int) -> tuple[str, ...]:
    return tuple(f"{role} {place + 1}" if place else role for place in range(count))


class _Chooser:
    def __init__(self, table: Table, sample: Sequence[Row], options: Options, notes: Notes) -> None:
        self._table, self._sample, self._options, self._notes = table, sample, options, notes
        self._given = {role: self._locate(role, source) for role, source in options.columns.items()}
        self.empty: list[int] = []
        """The places of a string's slots that hold no cell."""
        self._cells = self._find_cells()
        self._meanings = {} if options.in_order else self._read_labels()
        self._sensors = self._find_sensors()

    def essentials(self) -> dict[str, Column]:
        columns = self._clocks() | {"current": self._only("current")}
        if not self._cells:
            return columns | {"voltage": self._only("voltage")}
        # The cell that settles the unit and the decimal mark must be one that has values.
        cells = (self._column("voltage", index) for index in self._cells)
        voltage = next((c for c in cells if any(map(_has_value, c.cells(self._sample[:200])))), None)
        return columns | {"voltage": _with_known_unit(voltage or self._column("voltage", self._cells[0]))}

    def cells(self, columns: dict[str, Column], quietly: bool) -> dict[str, Column]:
        """A string's voltages, read like the one in `columns` wherever their own headers are silent."""
        if not self._cells:
            if self._options.finds_cells and not self.empty and (remark := unused_cells(self._table.labels)):
                self._notes.add(remark)
            return {}
        like = columns["voltage"]
        for role, column in columns.items():
            if column is not like and column.index in self._cells:
                raise InputError(f"column {quoted(column.label)} is both the {role} and a cell; check --cell-columns")
        cells = [_with_known_unit(self._column("voltage", index)) for index in self._cells]
        if not quietly:
            self._notes.add(
                f"{quoted(cells[0].label)} to {quoted(cells[-1].label)} are read as cells 1 to {len(cells)} in series, "
                "and the voltage is their mean; --columns voltage=NAME reads one alone"
            )
        return _read_like(like, cells)

    def sensors(self, columns: dict[str, Column], quietly: bool) -> dict[str, Column]:
        """As `cells`, for their temperatures."""
        if not self._sensors:
            return {}
        taken = {column.index: role for role, column in columns.items() if role != "temperature"}
        taken |= dict.fromkeys(self._cells, "voltage")
        sensors = [self._column("temperature", index) for index in self._sensors]
        if both := next((sensor for sensor in sensors if sensor.index in taken), None):
            raise InputError(f"column {quoted(both.label)} is the {taken[both.index]}; check --cell-temperatures")
        if not quietly:
            self._notes.add(
                f"{quoted(sensors[0].label)} to {quoted(sensors[-1].label)} are read as the cells' temperatures; "
                "--columns temperature=NAME reads one for all"
            )
        return _read_like(columns["temperature"], sensors)

    def _find_sensors(self) -> list[int]:
        labels = self._table.labels or [""] * max(map(len, self._sample))
        if self._options.sensors:
            if not (places := named_cells(labels, self._options.sensors)):
                among = listed(self._table.labels) or f"the {len(labels)} columns"
                raise InputError(f"--cell-temperatures does not name two or more of {among}; check it")
            check_sensors(len(self._cells) or 1, len(places))
            return places
        places = clear_sensors(labels) if self._cells and self._options.finds_sensors else []
        if len(places) != len(self._cells):
            return []
        for column in (self._column("temperature", place) for place in places if makers.identify(labels) != makers.OWN):
            if not _is_on_scale(column, usual := replace(column, decimal=column.decimal or ".").usual(self._sample)):
                self._notes.add(
                    f"column {quoted(column.label)} reads {usual:g}, as an absent sensor does, so the cells share one "
                    "temperature; --cell-temperatures overrides this"
                )
                return []
        return places

    def _find_cells(self) -> list[int]:
        labels = self._table.labels or [""] * max(map(len, self._sample))
        if self._options.cells and not (places := named_cells(labels, self._options.cells)):
            raise no_cells_error(labels)
        if self._options.cells:
            return places
        places = clear_cells(labels) if self._options.finds_cells else []
        self.empty = [] if makers.identify(labels) == makers.OWN else empty_slots(places, self._sample)
        filled = [place for place in places if place not in self.empty]
        others = [meaning(label) for place, label in enumerate(labels) if place not in places]
        if not self.empty or not (filled or any(found and found.role == "voltage" for found in others)):
            return places
        self._notes.add(
            f"no cell's voltage is in {listed([labels[place] for place in self.empty])}, so these slots are taken to "
            "be empty and are left out; --cell-columns overrides this"
        )
        self._given |= {"voltage": filled.pop()} if len(filled) == 1 else {}
        return filled

    def extras(self, maker: str, essentials: dict[str, Column]) -> dict[str, Column]:
        found = {"temperature": self._temperature(maker, essentials["voltage"].decimal)}
        if maker != makers.OWN or self._given:
            found |= self._counters()
        if maker not in (makers.OWN, makers.BDF) or "state" in self._given:
            found["state"] = self._state()
        found |= {role: next(iter(self._candidates(role)), None) for role in ("step", "device_soc")}
        return {role: column for role, column in found.items() if column}

    def _locate(self, role: str, source: str | int | None) -> int | None:
        index = find_label(self._table.labels, source) if isinstance(source, str) else source
        count = max(map(len, [self._table.labels, *self._sample]))
        if source is not None and (index is None or index >= count):
            wanted = quoted(source) if isinstance(source, str) else source + 1
            among = listed(self._table.labels) or f"the {count} columns"
            raise InputError(f"there is no column {wanted} for {role} among {among}; check --columns")
        return index

    def _read_labels(self) -> dict[int, Meaning]:
        meanings = {}
        for index, label in enumerate(self._table.labels):
            found = meaning(label, self._unit_cell(index)) or meaning(label)
            if re.fullmatch(r"aux\d+", squash(label)) and (unit := find_unit(self._unit_cell(index), "temperature")):
                found = Meaning("temperature", LOOSE - 1, unit)
            if found and index not in self._given.values() and index not in self._cells + self.empty:
                meanings[index] = found
        # A lone T is the time only where nothing else is.
        clocks = [index for index, found in meanings.items() if found.role in TIME_ROLES]
        clocks.sort(
            key=lambda index: self._table.labels[index].lower() == "t" and 1 + self._table.labels[index].isupper()
        )
        for index in clocks[1:]:
            if self._table.labels[index].lower() == "t" and not meanings[index].unit:
                meanings[index] = Meaning("temperature", LOOSE - 1)
        return meanings

    def _unit_cell(self, index: int) -> str:
        """A column's unit from the row of units, or from a `Units` column beside it, as Maccor writes."""
        beside = self._table.labels[index + 1 : index + 2]
        if beside and squash(beside[0]) in ("unit", "units") and self._sample and len(self._sample[0]) > index + 1:
            return self._sample[0][index + 1].strip()
        return self._table.unit_cell(index)

    def _candidates(self, role: str) -> list[Column]:
        """The columns that could fill a role, best first."""
        if role in self._given:
            index = self._given[role]
            return [] if index is None else [self._column(role, index)]
        indices = [index for index, found in self._meanings.items() if found.role == role]
        return [self._column(role, index) for index in sorted(indices, key=lambda index: self._meanings[index].rank)]

    def _column(self, role: str, index: int) -> Column:
        label = self._table.labels[index] if index < len(self._table.labels) else ""
        found = self._meanings.get(index) or Meaning(role, -1)
        column = Column(role, index, label or f"column {index + 1}", rank=found.rank, is_given=role in self._given)
        if quantity := QUANTITY[role]:
            given = self._options.units.get(quantity) if role != "date" or role in self._given else None
            column.unit = given or found.unit or stated_unit(label, self._unit_cell(index), quantity)
            column.is_unit_given = given is not None
        describe_cells(column, self._sample)
        strange = found.strange_unit or self._table.unit_cell(index).strip("[]()-?")
        if strange and not column.unit and column.form == "number" and role in ("time", "current", "voltage"):
            column.strange_unit = strange
        return column

    def _only(self, role: str) -> Column:
        """The one column for a role that the log cannot do without."""
        candidates = self._candidates(role)
        candidates = [column for column in candidates if column.is_filled] or candidates
        if not candidates:
            raise InputError(f"no column for {role} among {listed(self._table.labels)}; give --columns {role}=NAME")
        best = candidates[0]
        rivals = [column for column in candidates if column.rank == best.rank]
        # The same quantity in a second unit, or copied, is no rival; nor is BioLogic's mean <I> beside I.
        rivals = [c for c in rivals if c.unit == best.unit and not c.label.startswith("<")] or rivals[:1]
        if any(column.cells(self._sample) != rivals[0].cells(self._sample) for column in rivals):
            names = listed([f"{column.label} (column {column.index + 1})" for column in rivals])
            also = ", or name cells in series with --cell-columns" if role == "voltage" else ""
            doubt = f"{role} could be {names}; choose with --columns {role}={rivals[0].index + 1}{also}"
            if not self._options.on_wire:
                raise InputError(doubt)
            self._notes.add(doubt)
        best = _with_known_unit(rivals[0])
        if best.rank >= LOOSE:
            self._notes.add(f"column {quoted(best.label)} is taken as the {role}; --columns {role}=NAME overrides this")
        return best

    def _clocks(self) -> dict[str, Column]:
        """The clock, and a column of dates if there is one beside it."""
        given = [role for role in TIME_ROLES if self._given.get(role) is not None]
        found = {role: [column for column in self._candidates(role) if column.is_filled] for role in TIME_ROLES}
        dates = [column for column in found["date"] + found["time"] if column.form == "date"]
        stamps = [column for column in dates if any(map(has_clock, column.cells(self._sample)))]
        clock_of_day = [c for c in found["date"] + found["time"] if c.form == "duration" and c.rank != 0]
        if dates and not stamps and clock_of_day and not any(column.rank == 0 for column in found["time"]):
            return {"time": replace(dates[0], clock_index=clock_of_day[0].index)}
        exact = [role for role in TIME_ROLES if found[role] and found[role][0].rank < LOOSE]
        role = (given or exact or [role for role in TIME_ROLES if self._candidates(role)] or ["time"])[0]
        if self._options.on_wire and not self._candidates(role):
            return {}
        if role == "date" and found["date"] and not given:
            clock = (stamps or [column for column in found["date"] if column.form != "date"] or found["date"])[0]
            clock.unit = self._options.units.get("time", clock.unit)
        else:
            clock = self._only(role)
        if not (clock.is_filled or self._options.on_wire or len(self._sample) < FEW_ROWS):
            raise InputError(
                f"column {quoted(clock.label)} should hold the time but is empty; export the time of each row too, "
                "or name another column with --columns time=NAME"
            )
        beside = [c for c in stamps + found["date"] if c.index != clock.index and (c.form != "date" or c in stamps)]
        return {"time": clock} | ({"date": beside[0]} if beside and clock.form != "date" else {})

    def _temperature(self, maker: str, decimal: str | None) -> Column | None:
        if self._sensors:
            sensors = [self._column("temperature", index) for index in self._sensors]
            return next((column for column in sensors if column.is_filled), sensors[0])
        candidates = self._candidates("temperature")
        if "temperature" in self._given or maker == makers.OWN:
            return next(iter(candidates), None)
        live: list[tuple[Column, float]] = []
        dead: list[tuple[Column, float]] = []
        for column in candidates:
            if values := replace(column, decimal=column.decimal or decimal or ".").values(self._sample):
                usual = statistics.median(values)
                # Cyclers fill the column of an absent sensor with zeros, or with a value far off the scale.
                is_unused = not any(values) and maker not in (makers.PLAIN, makers.BDF)
                (live if _is_on_scale(column, usual) and not is_unused else dead).append((column, usual))
        if dead and not live and self._options.on_wire and maker == makers.PLAIN:
            return dead[0][0]  # A probe's first reading is often none.
        if dead and (not live or dead[0][0].rank <= live[0][0].rank):
            self._notes.add(
                f"column {quoted(dead[0][0].label)} reads {dead[0][1]:g}, as an absent sensor does, and is not used; "
                "--columns temperature=NAME and --units override this"
            )
        if not live:
            return None if dead else next(iter(candidates), None)
        if len(live) > 1 and (live[0][0].rank == live[1][0].rank or live[0][0].rank >= LOOSE):
            self._notes.add(
                f"of {len(live)} temperatures, {quoted(live[0][0].label)} is used; "
                "--columns temperature=NAME picks another"
            )
        return live[0][0]

    def _counters(self) -> dict[str, Column | None]:
        """A net counter wins over a pair for charge and discharge, and a pair over a plain `Capacity`."""
        net, into, out = (
            next((c for c in self._candidates(role) if c.is_filled or role in self._given), None)
            for role in ("charge", "charge_in", "charge_out")
        )
        if "charge" in self._given:
            return {"charge": net}
        if into and out and not (net and net.rank < into.rank):
            return {"charge_in": into, "charge_out": out}
        # Among estimates, a capacity is the cell's size, not a count.
        is_estimate = any(squash(label) == "socsigma" for label in self._table.labels)
        return {"charge": None if is_estimate else net}

    def _state(self) -> Column | None:
        named = self._candidates("state")
        if "state" in self._given or self._options.in_order:
            return next(iter(named), None)
        for column in named:
            if any(not math.isnan(direction(cell)) for cell in set(column.cells(self._sample))):
                return column
        for index, cell in enumerate(self._sample[0] if self._sample else ()):
            if len(cell.strip()) > 2 and not is_numeric(cell):
                column = self._column("state", index)
                if all(len(word) < 20 and not math.isnan(direction(word)) for word in set(column.cells(self._sample))):
                    return column
        return next((column for column in named if not any(map(is_numeric, column.cells(self._sample)[:20]))), None)


def _read_like(like: Column, cells: list[Column]) -> dict[str, Column]:
    alike = (replace(cell, unit=cell.unit or like.unit, decimal=like.decimal) for cell in cells)
    return dict(zip(cell_keys(like.role, len(cells)), alike, strict=True))


def _is_on_scale(temperature: Column, usual: float) -> bool:
    unit = temperature.unit or UNITS["K" if 200 < usual < 400 else "°C"]
    return _SENSOR_RANGE_C[0] < unit.to_base(usual) < _SENSOR_RANGE_C[1]


def _has_value(cell: str) -> bool:
    return any(digit in cell for digit in "123456789")


def _with_known_unit(column: Column) -> Column:
    if column.strange_unit:
        raise InputError(
            f"the unit {quoted(column.strange_unit)} of column {quoted(column.label)} is not known; "
            f"give --units {column.role}=UNIT with one of {symbols(QUANTITY[column.role] or '')}"
        )
    return column
