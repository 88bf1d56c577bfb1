"""Which field of a line holds what, and in which unit. Names, units and option syntax are the log reader's."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from bmsstream.errors import InputError
from bmsstream.logs.table.cells import clear_cells, named_cells, unused_cells
from bmsstream.logs.table.makers import OWN, identify
from bmsstream.logs.table.names import meaning, squash, stated_unit
from bmsstream.logs.table.options import Keywords, Options, parse_options
from bmsstream.logs.table.units import BASE, Unit
from bmsstream.wire.events import Event, checked, checked_string

_QUANTITIES = ("time", "current", "voltage", "temperature")
_CLOCKS = ("time", "date", "step_time")
"""The roles that can serve as time, best first."""
_OUTPUT_REMARK = (
    "this is an output of `run`, whose flags are not read from a stream, so the estimates may differ from its own; "
    "name the file, without --wire, to replay it exactly"
)


class Field(NamedTuple):
    place: int
    unit: Unit


@dataclass(frozen=True)
class Layout:
    time: Field | None
    current: Field
    voltage: Field
    temperature: Field | None
    cells: tuple[Field, ...] = ()
    """For a string, the voltage of each cell. `voltage` is then the first."""
    remark: str = ""

    @property
    def timed(self) -> bool:
        return self.time is not None

    @property
    def tick_s(self) -> float:
        return self.time.unit.to_base(1.0) if self.time else 1.0

    @property
    def description(self) -> str:
        fields = {quantity: field for quantity in _QUANTITIES if (field := getattr(self, quantity))}
        parts = {name: f"{name} in {field.unit.symbol} from field {field.place + 1}" for name, field in fields.items()}
        if self.cells:
            parts["voltage"] = f"{len(self.cells)} cells in series, {parts['voltage']} to {self.cells[-1].place + 1}"
        text = ", ".join(parts.values()) + ("" if self.time else ", and time from this computer's clock")
        return f"{text}; {self.remark}" if self.remark else text

    @cached_property
    def _in_base_units(self) -> bool:
        return all(field.unit == BASE[name] for name in _QUANTITIES if (field := getattr(self, name)))

    def read(self, fields: Sequence[Any], number: Callable[[Any], float], moment: Callable[[Any], float]) -> Event:
        """The sample in a line's fields. `moment` reads the time, and `number` the others."""
        time_s, current_a, voltage_v, temperature_c = self._convert(fields, number, moment)
        if not self.cells:
            return checked(time_s, current_a, voltage_v, temperature_c)
        voltages_v = [unit.to_base(number(fields[place])) for place, unit in self.cells]
        return checked_string(time_s, current_a, voltages_v, temperature_c)

    def _convert(
        self, fields: Sequence[Any], number: Callable[[Any], float], moment: Callable[[Any], float]
    ) -> tuple[float | None, float, float, float]:
        """Time, current, voltage and temperature in s, A, V and °C."""
        time, current, voltage, temperature = self.time, self.current, self.voltage, self.temperature
        if time and self._in_base_units:
            celsius = number(fields[temperature.place]) if temperature else math.nan
            return moment(fields[time.place]), number(fields[current.place]), number(fields[voltage.place]), celsius
        return (
            time.unit.to_base(moment(fields[time.place])) if time else None,
            current.unit.to_base(number(fields[current.place])),
            voltage.unit.to_base(number(fields[voltage.place])),
            temperature.unit.to_base(number(fields[temperature.place])) if temperature else math.nan,
        )


class LayoutRules:
    """The user's `columns`, `units` and `cell_columns`, to be applied to whatever header or lines turn up."""

    def __init__(self, columns: Any = None, units: Any = None, cell_columns: Any = None) -> None:
        options = _options(columns, {"units": units, "cell_columns": cell_columns})
        self._cells, self._finds_cells = options.cells, options.finds_cells
        self._in_order, self._units = options.in_order, options.units
        self._given = {name: options.columns[name] for name in _QUANTITIES[1:] if name in options.columns}
        if clocks := [options.columns[role] for role in _CLOCKS if role in options.columns]:
            self._given["time"] = clocks[0]
        self._whole_width = None if self._given or self._cells else len(_QUANTITIES)
        if options.in_order and not self._cells:
            self._whole_width = len(columns.split(",") if isinstance(columns, str) else columns)

    def may_be_tail(self, width: int) -> bool:
        """Whether a line of this many fields could be the end of a longer one, and still be read."""
        return width != self._whole_width and self.for_width(width) is not None

    def for_width(self, width: int) -> Layout | None:
        """The layout of lines that have no header, if there is one for this many fields."""
        sources = self._given
        if self._cells:
            cells = named_cells([""] * width, self._cells)
            return self._layout(sources or {"time": 0, "current": 1}, [""] * width, cells) if cells else None
        if not {"current", "voltage"} <= sources.keys():
            if width > len(_QUANTITIES):
                return None
            taken = sources.values()
            sources = {name: place for place, name in enumerate(_QUANTITIES[:width]) if place not in taken} | sources
        return self._layout(sources, [""] * width)

    def for_header(self, labels: Sequence[str]) -> Layout | None:
        """The layout of lines under this header, or of JSON objects with these keys, if they can be read."""
        cells = clear_cells(labels) if self._finds_cells else named_cells(labels, self._cells)
        if self._cells and not cells:
            return None
        if self._in_order:
            return self._layout(self._given, labels, cells)
        given = {name: _find(source, labels) for name, source in self._given.items()}
        return self._layout(_recognised(labels, taken={*given.values(), *cells}) | given, labels, cells)

    def _layout(self, sources: dict[str, Any], labels: Sequence[str], cells: Sequence[int] = ()) -> Layout | None:
        if cells:
            sources = sources | {"voltage": cells[0]}
            if any(place in cells for quantity, place in sources.items() if quantity != "voltage"):
                return None
        fields = {}
        for quantity, place in sources.items():
            if isinstance(place, int) and place < len(labels) and (field := self._field(quantity, place, labels)):
                fields[quantity] = field
            elif place is not None:
                return None
        if not {"current", "voltage"} <= fields.keys():
            return None
        voltages = tuple(field for place in cells if (field := self._field("voltage", place, labels)))
        if len(voltages) < len(cells):
            return None
        remark = unused_cells(labels) if self._finds_cells and not cells else ""
        if identify(labels) == OWN:
            remark = _OUTPUT_REMARK
        time, temperature = fields.get("time"), fields.get("temperature")
        return Layout(time, fields["current"], fields["voltage"], temperature, voltages, remark)

    def _field(self, quantity: str, place: int, labels: Sequence[str]) -> Field | None:
        """None if its header states a unit that is not known."""
        label = labels[place][:100]
        found = meaning(label)
        unit = self._units.get(quantity) or stated_unit(label, "", quantity)
        return None if unit is None and found and found.strange_unit else Field(place, unit or BASE[quantity])


def _options(columns: Any, others: Keywords) -> Options:
    try:
        return parse_options({**others, "columns": columns})
    except InputError as refusal:
        # A log must have a time column and a line need not, so try the list again with a stand-in for one.
        listed = f"{columns},time" if isinstance(columns, str) else [*(columns or ()), "time"]
        try:
            options = parse_options({**others, "columns": listed})
        except InputError:
            raise refusal from None
        if not columns or not isinstance(columns, str | list | tuple):
            raise
        del options.columns["time"]
        return options


def _find(source: str | int | None, labels: Sequence[str]) -> str | int | None:
    """The place of the column that the user named. A name that is not there comes back as it is."""
    if not isinstance(source, str):
        return source
    if source in labels:
        return labels.index(source)
    return next((place for place, label in enumerate(labels) if squash(label) == squash(source)), source)


def _recognised(labels: Sequence[str], taken: set[str | int | None]) -> dict[str, Any]:
    ranked = []
    for place, label in enumerate(labels):
        if place not in taken and (found := meaning(label[:101])):
            role = "temperature" if label == "T" and place else found.role
            ranked.append((_CLOCKS.index(role) if role in _CLOCKS else 0, found.rank, place, role))
    best = {"time" if role in _CLOCKS else role: place for *_, place, role in sorted(ranked, reverse=True)}
    return {quantity: best[quantity] for quantity in _QUANTITIES if quantity in best}
