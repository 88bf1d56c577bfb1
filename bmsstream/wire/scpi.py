"""SCPI instruments: what to ask, how to read the answers, and the guard that keeps every question harmless.

None of this has been tried on hardware.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from bmsstream.errors import InputError
from bmsstream.wire.events import Event, Notice, checked

if TYPE_CHECKING:
    from bmsstream.logs.table.options import Options

IDENTIFY = "*IDN?"
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_MEASUREMENT = re.compile(
    r":?(?:MEAS(?:URE)?|FETC(?:H)?|READ|SENS(?:E)?\d?:DATA)\d*(?::[A-Z]+\d*)*\?"
    r'(?: +(?:\(@[\d,:]+\)|CH\d+|"\w+"(?: *, *[A-Z]+)*))?',  # channels, or a buffer and its elements; never a range
    re.IGNORECASE | re.ASCII,
)
_SOURCE_METER = re.compile(r"MODEL\s*(?:2[46]\d\d|6430)|,\s*(?:B29\d\d|GSM-)", re.IGNORECASE)


@dataclass(frozen=True)
class Condition:
    """A query whose answer must begin with one of `accepted` before the instrument is asked to measure."""

    query: str
    accepted: tuple[str, ...]
    complaint: str


# A source meter set to switch its output off between readings switches it on for each one.
_OUTPUT_ON = Condition(":OUTP?", ("1", "ON"), "the output is off, so nothing is measured until you switch it on")
_SPEAKS_SCPI = Condition("*LANG?", ("SCPI",), "the command set is not SCPI; change it on the front panel")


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
        if not _SOURCE_METER.search(identity):
            return self
        if any("MEAS" in query.upper() for query in self.queries):
            raise InputError(
                f"this is a source meter ({identity[:60]!r}), whose output a MEASure query would switch on; "
                "use a Keithley preset, or a FETCh or READ query"
            )
        if _OUTPUT_ON in self.conditions or not any("READ" in query.upper() for query in self.queries):
            return self
        return replace(self, conditions=(*self.conditions, _OUTPUT_ON))


def is_identity(reply: str) -> bool:
    """Whether a reply is maker, model, serial number and version, and not a measurement or a list of settings."""
    fields = re.split(r"[,;]", reply)
    if not (reply.isascii() and reply.isprintable()):  # garbled, so it might hide that this is a source meter
        return False
    return len(fields) >= 3 and not _NUMBER.fullmatch(fields[0].strip()) and any(map(str.isdigit, reply))


def _numbers(replies: Sequence[str]) -> list[float]:
    fields = [field.strip() for reply in replies for field in re.split(r"[,;]", reply)]
    if not all(map(_NUMBER.fullmatch, fields)):
        raise ValueError(replies)
    return [float(field) for field in fields]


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
        (":FORM:ELEM?", ":READ?"), _keithley_2400, serial_terminator=b"\r", conditions=(_OUTPUT_ON,)
    ),
    "keithley-2450": Instrument(
        (":SOUR:FUNC?", ":SENS:FUNC?", ':READ? "defbuffer1", SOUR, READ, REL', ":SOUR:FUNC?"),
        _keithley_2450,
        tcp_port=5025,
        conditions=(_SPEAKS_SCPI, _OUTPUT_ON),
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
        if len(query) > 200 or not all(_MEASUREMENT.fullmatch(part.strip(" ")) for part in query.split(";")):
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
    return replace(like, queries=tuple(queries), decode=decode)
