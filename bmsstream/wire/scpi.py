"""SCPI instruments: what to ask, and how to read the answers. `scpi_safety.py` keeps every question harmless.

None of this has been tried on hardware.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from bmsstream.errors import InputError
from bmsstream.wire import scpi_safety as safety
from bmsstream.wire.events import Event, Notice, Reading, checked
from bmsstream.wire.scpi_safety import Condition

if TYPE_CHECKING:
    from bmsstream.logs.table.options import Options

IDENTIFY = "*IDN?"
_VALUE = re.compile(
    r"(?P<number>[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
    r"(?: ?(?P<prefix>[mu]?)(?P<unit>[VAW]|[AW][Hh]|OHM|[Oo]hm|C|SECS?|s)(?: ?DC)?)?"
)
_PARTS = {"m": 1e3, "u": 1e6}


@dataclass(frozen=True)
class Instrument:
    """`decode` takes one reply for each of `queries`, and raises ValueError if they are not what was asked for."""

    queries: tuple[str, ...]
    decode: Callable[[Sequence[str]], Event]
    discharge_positive: bool = False
    baud: int = 9600
    tcp_port: int | None = None
    serial_terminator: bytes = b"\n"
    conditions: tuple[Condition, ...] = ()

    def made_safe_for(self, identity: str) -> Instrument:
        """This way of polling, as far as it is harmless to the instrument that gave `identity` for `*IDN?`."""
        needed = safety.conditions_for(identity, self.queries, self.conditions)
        return replace(
            self, conditions=(*(check for check in needed if check not in self.conditions), *self.conditions)
        )

    def read(self, replies: Sequence[str]) -> Event:
        """As `decode`, but a number that comes with its unit must have been taken for what it is."""
        event = self.decode(replies)
        if isinstance(event, Reading):
            values = [match for field in _fields(replies) if (match := _VALUE.fullmatch(field))]
            for unit, taken in (("V", event.voltage_v), ("A", event.current_a)):
                stated = [abs(_in_base_unit(match)) for match in values if match["unit"] == unit]
                if stated and not any(math.isclose(abs(taken), value) for value in stated):
                    return Notice(
                        "not_ready",
                        f"the units in {';'.join(replies)[:60]!r} disagree with how it is read; "
                        "check the order of --columns, and state no unit there or in --units",
                    )
        return event


def is_identity(reply: str) -> bool:
    """Whether a reply may name an instrument, with commas or without: it is no measurement, setting or error."""
    if not (reply.isascii() and reply.isprintable()):  # garbled, so it might hide that this is a source meter
        return False
    first = _fields([reply])[0]
    return not _VALUE.fullmatch(first) and bool(re.search(r"[A-Za-z]{2}", first)) and any(map(str.isdigit, reply))


def _fields(replies: Sequence[str]) -> list[str]:
    return [field.strip() for reply in replies for field in re.split(r"[,;]", reply)]


def _in_base_unit(value: re.Match[str] | None) -> float:
    if value is None:
        raise ValueError("not a number")
    return float(value["number"]) / _PARTS.get(value["prefix"], 1.0)


def _numbers(replies: Sequence[str]) -> list[float]:
    return [_in_base_unit(_VALUE.fullmatch(field)) for field in _fields(replies)]


def _voltage_then_current(replies: Sequence[str]) -> Event:
    voltage_v, current_a = _numbers(replies)
    return checked(None, current_a, voltage_v, math.nan)


def _keithley_2400(replies: Sequence[str]) -> Event:
    elements = [element.strip().upper()[:4] for element in replies[0].split(",")]
    if not {"VOLT", "CURR", "RES", "TIME", "STAT"}.issuperset(elements):
        raise ValueError(replies)
    values = dict(zip(elements, _numbers(replies[1:]), strict=True))
    if not {"VOLT", "CURR"} <= values.keys():
        return Notice("not_ready", "its readings lack voltage or current; select both with :FORM:ELEM")
    return checked(None, values["CURR"], values["VOLT"], math.nan)


def _keithley_2450(replies: Sequence[str]) -> Event:
    sourced, sensed, sourced_after = (replies[place].strip(' "').upper()[:4] for place in (0, 1, 3))
    source_value, reading, _ = _numbers(replies[2:3])
    if {sourced, sensed} != {"VOLT", "CURR"} or sourced != sourced_after:
        return Notice("not_ready", "it must source one of voltage and current, and measure the other")
    values = {sourced: source_value, sensed: reading}
    return checked(None, values["CURR"], values["VOLT"], math.nan)


_LOAD = Instrument(("MEAS:VOLT:DC?", "MEAS:CURR:DC?"), _voltage_then_current, discharge_positive=True)
PRESETS = {
    "keithley-2400": Instrument(
        (safety.ELEMENTS, ":READ?"), _keithley_2400, serial_terminator=b"\r", conditions=safety.KEITHLEY_2400
    ),
    "keithley-2450": Instrument(
        (":SOUR:FUNC?", ":SENS:FUNC?", ':READ? "defbuffer1", SOUR, READ, REL', ":SOUR:FUNC?"),
        _keithley_2450,
        tcp_port=5025,
        conditions=safety.KEITHLEY_2450,
    ),
    "rigol-dl3000": replace(_LOAD, tcp_port=5555, serial_terminator=b"\r\n"),
    "siglent-sdl1000x": replace(_LOAD, tcp_port=5025),
    "bk-8600": _LOAD,
    "itech-it8500": _LOAD,
    "itech-m3400": replace(_LOAD, discharge_positive=False, tcp_port=30000),
}


def preset(name: str) -> Instrument:
    if name not in PRESETS:
        raise InputError(f"there is no instrument preset {name!r}; choose from {', '.join(PRESETS)}, or use --query")
    return PRESETS[name]


def custom(queries: Sequence[str], options: Options, like: Instrument | None = None) -> Instrument:
    """Poll with the user's queries. `options` name the numbers in their replies; `like` lends its link settings."""
    from bmsstream.logs.table.header import Table
    from bmsstream.wire.table import LineTable

    for query in queries:
        if not safety.is_measurement(query):
            raise InputError(
                f"the query {query[:200]!r} is refused, for it might change the instrument; each part must be "
                "a MEASure, FETCh, READ or SENSe:DATA query with no setting, such as MEAS:VOLT?"
            )

    def decode(replies: Sequence[str]) -> Event:
        values = _numbers(replies)
        try:
            return LineTable(Table([], 0), list(map(repr, values)), options).read_plain(values)
        except InputError as error:
            return Notice("not_ready", f"its replies hold {len(values)} numbers, and {error}")

    if like is None:
        return Instrument(tuple(queries), decode, tcp_port=5025)
    conditions = like.conditions if "READ" in safety.verbs(*queries) else ()
    return replace(like, queries=tuple(queries), decode=decode, conditions=conditions)
