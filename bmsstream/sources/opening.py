"""Opening a source by its name."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bmsstream.errors import InputError
from bmsstream.files import StrPath
from bmsstream.logs import read_log
from bmsstream.logs.table.options import parse_options
from bmsstream.sources.links import PipeLink, is_bus, is_port, make_link
from bmsstream.sources.polling import Poller
from bmsstream.sources.receivers import Listener, Receiver
from bmsstream.sources.reconnecting import LiveSource
from bmsstream.sources.source import Source
from bmsstream.sources.whole_log import LogSource
from bmsstream.wire import scpi
from bmsstream.wire.binary import BinaryParser
from bmsstream.wire.events import Parser
from bmsstream.wire.text import TextParser
from bmsstream.wire.vedirect import VeDirectParser

_USUAL_BAUD = {"text": 115_200, "binary": 115_200, "vedirect": 19_200}


def open_source(
    name: StrPath,
    *,
    wire: str | None = None,
    baud: int | None = None,
    columns: Any = None,
    cell_columns: Any = None,
    cell_temperatures: Any = None,
    units: Any = None,
    discharge_positive: bool | None = None,
    instrument: str | None = None,
    queries: Sequence[str] = (),
    poll_s: float | None = None,
    reconnect_s: float = math.inf,
    silence_s: float | None = None,
    speed: float | None = None,
    interval_s: float | None = None,
    dtr: bool = True,
    publish: int | None = None,
    **log_options: Any,
) -> Source:
    """Open a log, `-` for standard input, a pipe, a serial port, a pyserial URL or a CAN bus; see docs/wire.md.

    `wire` is "text" (the default), "binary", "vedirect" or "scpi"; with it, a file is read as captured bytes.
    From `columns` to `discharge_positive`, the keywords are those of `read_log`, and so are `log_options`.
    An `instrument` preset or your own `queries` are polled every `poll_s` (1 s). A lost link is retried for
    `reconnect_s`, and then the source ends. `silence_s` is the longest normal wait for a sample, learnt unless given.
    `speed` paces a log. `interval_s` is the time between samples that carry none, which a capture needs.
    With `dtr=False`, opening a serial port does not pulse DTR, which reboots many boards.
    A CAN bus is named as `can://socketcan/can0`, and needs `dbc`. With an identifier in `publish`, the source's
    `publish(soc, soc_sigma, flags)` sends an estimate on it. docs/can.md has the rest.
    """
    name = os.fspath(name)
    wire = wire or ("scpi" if instrument or queries else None)
    cells = {"cell_columns": cell_columns, "cell_temperatures": cell_temperatures}
    table: Any = {"columns": columns, "units": units, "discharge_positive": discharge_positive} | cells
    if not is_bus(name):
        _refuse(name, "anything but a CAN bus", publish=publish)
    if wire is None and not _is_live(name):
        _refuse(name, "a log", baud=baud, poll=poll_s, silence=silence_s, interval=interval_s)
        return LogSource(read_log(name, **table, **log_options), speed)

    can = {key: log_options.pop(key, None) for key in ("dbc", "stale_s")}
    _refuse(name, "a live source", speed=speed, **log_options)
    for flag, value in (("baud", baud), ("poll", poll_s), ("silence", silence_s), ("interval", interval_s)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name}: --{flag} is {value}; give a number above zero")
    if not reconnect_s >= 0:
        raise InputError(f"{name}: --reconnect is {reconnect_s}; give seconds, or 0 to stop when the link is lost")
    if is_bus(name):
        from bmsstream.canbus.bus import BusSource

        _refuse(name, "a CAN bus", wire=wire, baud=baud, poll=poll_s, interval=interval_s, no_dtr=not dtr or None)
        if can["dbc"] is None:
            raise InputError(f"{name}: give the DBC file that describes the bus's frames with --dbc")
        return BusSource(name, parse_options(table | can, on_wire=True), publish, reconnect_s, silence_s)
    if any(value is not None for value in can.values()):
        raise InputError(f"{name}: --dbc and --stale are for a trace's file, or for a bus such as can://slcan/{name}")
    if wire not in (None, "text"):
        _refuse(name, f"--wire {wire}", **cells)
    if wire in ("binary", "scpi"):
        _refuse(name, f"--wire {wire}", interval=interval_s)
    receiver: Receiver
    if wire == "scpi":
        polled = _instrument(name, instrument, [queries] if isinstance(queries, str) else queries, columns, units)
        receiver = Poller(make_link(name, baud or polled.baud, polled.tcp_port), polled, poll_s or 1.0)
        if isinstance(receiver.link, PipeLink):
            raise InputError(f"{name}: cannot be polled; name a serial port or a socket:// URL")
        discharge_positive = polled.discharge_positive if discharge_positive is None else discharge_positive
    else:
        _refuse(name, f"--wire {wire}", instrument=instrument, query=queries or None, poll=poll_s)
        parser = _parser(name, wire or "text", table)
        receiver = Listener(make_link(name, baud or _USUAL_BAUD[wire or "text"]), parser, interval_s)
        discharge_positive = discharge_positive and wire not in (None, "text")  # Text is signed as a log is.
    receiver.link.dtr = dtr
    return LiveSource(
        receiver,
        discharge_positive=bool(discharge_positive),
        reconnect_s=reconnect_s,
        silence_s=silence_s,
    )


def _is_live(name: str) -> bool:
    return name == "-" or is_port(name) or (os.path.exists(name) and Path(name).is_fifo())  # noqa: PTH110 (never raises)


def _refuse(name: str, what: str, **options: Any) -> None:
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{name}: --{option.replace('_', '-')} does not apply to {what}; leave it out")


def _parser(name: str, wire: str, table: Any) -> Parser:
    if wire not in _USUAL_BAUD:
        raise InputError(f"{name}: there is no wire format {wire!r}; choose {', '.join(_USUAL_BAUD)} or scpi")
    if wire == "text":
        return TextParser(parse_options(table, on_wire=True))
    _refuse(name, f"--wire {wire}", columns=table["columns"], units=table["units"])
    return BinaryParser() if wire == "binary" else VeDirectParser()


def _instrument(name: str, preset: str | None, queries: Sequence[str], columns: Any, units: Any) -> scpi.Instrument:
    known = scpi.preset(preset) if preset else None
    if queries:
        polled = scpi.custom(queries, parse_options({"columns": columns, "units": units}, on_wire=True), known)
        if columns is None:
            raise InputError(f"{name}: name the numbers that the queries return, as in --columns voltage,current")
        return polled
    if known is None:
        raise InputError(f"{name}: choose --instrument from {', '.join(scpi.PRESETS)}, or give --query")
    _refuse(name, "an instrument preset", columns=columns, units=units)
    return known
