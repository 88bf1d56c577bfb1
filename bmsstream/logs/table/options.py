"""What the user says about a log, checked and brought into one form."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypedDict

from bmsstream.errors import InputError
from bmsstream.files import StrPath, require_path
from bmsstream.logs.table.cells import Wanted, parse_wanted
from bmsstream.logs.table.names import QUANTITY, meaning
from bmsstream.logs.table.units import Unit, find_unit, symbols

_SKIP = ("", "-", "_", "skip", "ignore", "none")


class Keywords(TypedDict, total=False):
    """The options of `read_log`, `iter_log` and `LogFeed`."""

    columns: str | Sequence[str] | Mapping[str, str | int | None] | None
    cell_columns: str | Sequence[str | int] | None
    cell_temperatures: str | Sequence[str | int] | None
    units: str | Sequence[str] | Mapping[str, str] | None
    discharge_positive: bool | None
    decimal: str | None
    date_order: str | None
    encoding: str | None
    sheet: str | None
    dbc: StrPath | None
    channel: str | int | None
    stale_s: float | None


@dataclass
class Options:
    columns: dict[str, str | int | None] = field(default_factory=dict)
    """For each role a header, a position from 0, or None to leave the role out."""
    in_order: int = 0
    """How many columns the user listed in order, if any. No others are then looked for."""
    cells: Wanted = ()
    """The columns of a string's cell voltages, if the user named them."""
    sensors: Wanted = ()
    """Likewise, of its cells' temperatures."""
    units: dict[str, Unit] = field(default_factory=dict)
    """By quantity."""
    discharge_positive: bool | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    dbc: StrPath | None = None
    """With it, the input is CAN frames. The next two apply only to those."""
    channel: str | None = None
    stale_s: float | None = None
    in_bulk: bool = False
    """The whole log is wanted at once, so speed is worth the memory that loading a compiler takes."""
    on_wire: bool = False
    """Rows cannot wait for evidence, and need no time."""

    @property
    def finds_cells(self) -> bool:
        """Whether it is left to the headers to show if there are several cells."""
        return not (self.cells or self.in_order or "voltage" in self.columns)

    @property
    def finds_sensors(self) -> bool:
        """Whether it is left to the headers to show if the cells have their own temperatures."""
        return not (self.sensors or self.in_order or "temperature" in self.columns)


def parse_options(keywords: Keywords, on_wire: bool = False) -> Options:
    if unknown := set(keywords) - set(Keywords.__annotations__):
        raise TypeError(f"unknown option {min(unknown)!r}; the options are {', '.join(Keywords.__annotations__)}")
    options = Options(
        discharge_positive=keywords.get("discharge_positive"),
        decimal=_choice(
            "--decimal",
            keywords.get("decimal"),
            {"point": ".", "comma": ",", ".": ".", ",": ","},
        ),
        date_order=_choice("--date-order", keywords.get("date_order"), {key: key for key in ("dmy", "mdy", "ymd")}),
        encoding=_encoding(keywords.get("encoding")),
        sheet=keywords.get("sheet"),
        on_wire=on_wire,
    )
    options.decimal = "." if on_wire else options.decimal
    if (cells := keywords.get("cell_columns")) is not None:
        options.cells = parse_wanted(cells, "voltage")
    if (sensors := keywords.get("cell_temperatures")) is not None:
        options.sensors = parse_wanted(sensors, "temperature")
    _add_can(options, keywords)
    _add_columns(options, _items(keywords.get("columns")))
    for item in _items(keywords.get("units")):
        name, _, unit = item.rpartition("=")
        if item not in _SKIP:
            _add_unit(options, _role(name, "--units")[0] if name else None, unit)
    return options


def _add_can(options: Options, keywords: Keywords) -> None:
    options.dbc, channel, options.stale_s = keywords.get("dbc"), keywords.get("channel"), keywords.get("stale_s")
    options.channel = None if channel is None else str(channel)
    if options.dbc is not None:
        require_path(options.dbc)
    elif channel is not None or options.stale_s is not None:
        raise InputError(f"{'--stale' if channel is None else '--channel'} is for CAN; give --dbc, or leave it out")
    if options.stale_s is not None and not 0 < options.stale_s < math.inf:
        raise InputError(f"--stale is {options.stale_s}; give seconds above zero")


def _choice(flag: str, value: str | None, choices: dict[str, str]) -> str | None:
    if value is not None and value not in choices:
        raise InputError(f"{flag}: {value!r} is not one of {', '.join(key for key in choices if key.isalpha())}")
    return None if value is None else choices[value]


def _encoding(name: str | None) -> str | None:
    try:
        "".encode(name or "utf-8")
    except LookupError:
        raise InputError(f"--encoding: {name!r} is not a text encoding; try utf-8, utf-16, cp1252 or gbk") from None
    return name


def _items(spec: str | Sequence[str] | Mapping[str, object] | None) -> list[str]:
    if isinstance(spec, Mapping):
        return [f"{role}={'-' if value is None else value}" for role, value in spec.items()]
    if isinstance(spec, str):
        # A header may hold a comma, as `Current, A` does, so a list of named columns parts only before a name.
        named = re.match(r"\s*\w+\s*=", spec) and not all(
            find_unit(part) or "=" in part for part in spec.split(",")[1:2]
        )
        spec = re.split(r",(?=\s*\w+\s*=)" if named or re.search(r"=[^=]*, ", spec) else ",", spec)
    return [str(item or "").strip() for item in spec or ()]


def _add_columns(options: Options, items: list[str]) -> None:
    named = ["=" in item for item in items]
    if any(named) and not all(named):
        raise InputError("--columns: list all columns in order (time,current,voltage), or name all (time=T,current=I)")
    options.in_order = 0 if any(named) else len(items)
    for position, item in enumerate(items):
        if item.lower() in _SKIP:
            continue
        rest, colon, unit_text = item.rpartition(":")
        if not colon or (not options.in_order and (not find_unit(unit_text) or unit_text.endswith((")", "]")))):
            rest, unit_text = item, ""
        name, _, source = (part.strip() for part in rest.partition("="))
        role, unit = _role(name, "--columns")
        if role in options.columns:
            raise InputError(f"--columns: {role} is given twice; write - for a column to skip")
        options.columns[role] = position if options.in_order else _source(source)
        if unit_text or unit:
            _add_unit(options, role, unit_text or (unit.symbol if unit else ""))
    if options.cells and "voltage" in options.columns:
        raise InputError("--columns: with --cell-columns the cells give the voltage; leave it out, or write - for it")
    if options.sensors and "temperature" in options.columns:
        raise InputError("--columns: with --cell-temperatures the cells give the temperature; leave it out")
    given = set(options.columns) | ({"voltage"} if options.cells else set())
    is_timed = options.on_wire or given & {"time", "step_time", "date"}
    if options.in_order and not (given >= {"current", "voltage"} and is_timed):
        raise InputError("--columns: a list in order needs time, current and voltage, as in time,voltage,-,current")


def _source(text: str) -> str | int | None:
    if text.isdecimal() and int(text) == 0:
        raise InputError("--columns: columns are numbered from 1")
    return None if text.lower() in _SKIP else int(text) - 1 if text.isdecimal() else text


def _role(name: str, flag: str) -> tuple[str, Unit | None]:
    if name.strip().lower() in QUANTITY:
        return name.strip().lower(), None
    found = meaning(name)
    if found is None or found.strange_unit:
        raise InputError(f"{flag}: {name!r} is not one of {', '.join(QUANTITY)}; write - for a column to skip")
    return "temperature" if name == "T" else found.role, found.unit


def _add_unit(options: Options, role: str | None, text: str) -> None:
    quantity = QUANTITY[role] if role else None
    unit = find_unit(text, quantity)
    if unit is None or (role and not quantity):
        known = f" of {role}; use one of {symbols(quantity)}" if quantity else "; write units such as ms,mA,mV,K"
        raise InputError(f"--units: {text!r} is not a unit{known}")
    options.units[unit.quantity] = unit
