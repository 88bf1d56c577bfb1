"""Which field of a line holds what, and in which unit. Names, units and option syntax are the log reader's."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from bmsstream.errors import InputError
from bmsstream.logs.names import meaning, squash, stated_unit
from bmsstream.logs.options import Options, parse_options
from bmsstream.logs.units import BASE, Unit

_QUANTITIES = ("time", "current", "voltage", "temperature")
_CLOCKS = ("time", "date", "step_time")
"""The roles that can serve as time, best first."""


class Field(NamedTuple):
    place: int
    unit: Unit


@dataclass(frozen=True)
class Layout:
    time: Field | None
    current: Field
    voltage: Field
    temperature: Field | None

    @property
    def timed(self) -> bool:
        return self.time is not None

    @property
    def tick_s(self) -> float:
        return self.time.unit.to_base(1.0) if self.time else 1.0

    @property
    def description(self) -> str:
        fields = {quantity: field for quantity in _QUANTITIES if (field := getattr(self, quantity))}
        parts = [f"{name} in {field.unit.symbol} from field {field.place + 1}" for name, field in fields.items()]
        return ", ".join(parts) + ("" if self.time else ", and time from this computer's clock")

    @cached_property
    def _in_base_units(self) -> bool:
        return all(field.unit == BASE[name] for name in _QUANTITIES if (field := getattr(self, name)))

    def convert(
        self, fields: Sequence[Any], number: Callable[[Any], float], moment: Callable[[Any], float]
    ) -> tuple[float | None, float, float, float]:
        """Time, current, voltage and temperature in s, A, V and °C. `moment` reads the time, `number` the others."""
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
    """The user's `columns` and `units`, to be applied to whatever header or lines turn up."""

    def __init__(self, columns: Any = None, units: Any = None) -> None:
        options = _options(columns, units)
        self._in_order, self._units = options.in_order, options.units
        self._given = {name: options.columns[name] for name in _QUANTITIES[1:] if name in options.columns}
        if clocks := [options.columns[role] for role in _CLOCKS if role in options.columns]:
            self._given["time"] = clocks[0]
        self._whole_width = None if self._given else len(_QUANTITIES)
        if options.in_order:
            self._whole_width = len(columns.split(",") if isinstance(columns, str) else columns)

    def may_be_tail(self, width: int) -> bool:
        """Whether a line of this many fields could be the end of a longer one, and still be read."""
        return width != self._whole_width and self.for_width(width) is not None

    def for_width(self, width: int) -> Layout | None:
        """The layout of lines that have no header, if there is one for this many fields."""
        sources = self._given
        if not {"current", "voltage"} <= sources.keys():
            if width > len(_QUANTITIES):
                return None
            taken = sources.values()
            sources = {name: place for place, name in enumerate(_QUANTITIES[:width]) if place not in taken} | sources
        return self._layout(sources, [""] * width)

    def for_header(self, labels: Sequence[str]) -> Layout | None:
        """The layout of lines under this header, or of JSON objects with these keys, if they can be read."""
        if self._in_order:
            return self._layout(self._given, labels)
        given = {name: _find(source, labels) for name, source in self._given.items()}
        return self._layout(_recognised(labels, taken=set(given.values())) | given, labels)

    def _layout(self, sources: dict[str, Any], labels: Sequence[str]) -> Layout | None:
        fields = {}
        for quantity, place in sources.items():
            if isinstance(place, int) and place < len(labels):
                label = labels[place][:100]
                found = meaning(label)
                named = found.unit if found and found.unit and found.unit.quantity == quantity else None
                unit = self._units.get(quantity) or named or stated_unit(label, "", quantity)
                if unit is None and found and found.strange_unit:
                    return None
                fields[quantity] = Field(place, unit or BASE[quantity])
            elif place is not None:
                return None
        if not {"current", "voltage"} <= fields.keys():
            return None
        return Layout(fields.get("time"), fields["current"], fields["voltage"], fields.get("temperature"))


def _options(columns: Any, units: Any) -> Options:
    try:
        return parse_options({"columns": columns, "units": units})
    except InputError as refusal:
        # A log must have a time column and a line need not, so try the list again with a stand-in for one.
        listed = f"{columns},time" if isinstance(columns, str) else [*(columns or ()), "time"]
        try:
            options = parse_options({"columns": listed, "units": units})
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
