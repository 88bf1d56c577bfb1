"""The flags that say how to reach a live source. They go with `add_log_options`, which has columns, units and sign."""

from __future__ import annotations

import argparse
import math
from typing import TYPE_CHECKING, Any

from bmsstream.cli import values
from bmsstream.cli.log_options import log_options
from bmsstream.wire.scpi import PRESETS

if TYPE_CHECKING:
    from bmsstream.sources import Source

_KEYWORDS = ("wire", "baud", "instrument", "queries", "poll_s", "reconnect_s", "silence_s", "interval_s", "dtr")


def add_source_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("live sources", "For -, a serial port, or a URL such as socket://HOST:PORT.")
    group.add_argument(
        "--wire",
        choices=("text", "binary", "vedirect", "scpi"),
        help="the wire format (default: text, which is CSV or JSON lines)",
    )
    group.add_argument(
        "--baud", type=values.count, metavar="N", help="default: 115200, or 19200 for vedirect and 9600 for scpi"
    )
    group.add_argument(
        "--no-dtr",
        dest="dtr",
        action="store_false",
        help="do not pulse DTR when a serial port is opened, which reboots an Arduino or an ESP32",
    )
    group.add_argument(
        "--instrument", choices=PRESETS, metavar="NAME", help=f"poll a SCPI instrument: {', '.join(PRESETS)}"
    )
    group.add_argument(
        "--query",
        dest="queries",
        action="append",
        metavar="SCPI",
        help="poll with this measurement query; may be repeated, and --columns names the numbers that come back",
    )
    group.add_argument("--poll", dest="poll_s", type=values.positive, metavar="S", help="seconds between polls (1)")
    group.add_argument(
        "--interval",
        dest="interval_s",
        type=values.positive,
        metavar="S",
        help="seconds between samples that carry no time, as in a capture (default: the time of their arrival)",
    )
    group.add_argument(
        "--reconnect",
        dest="reconnect_s",
        type=values.number,
        default=math.inf,
        metavar="S",
        help="stop when a lost link stays away this long; 0 stops at once (default: keep trying)",
    )
    group.add_argument(
        "--silence",
        dest="silence_s",
        type=values.positive,
        metavar="S",
        help="a longer wait for a sample is a gap (default: five times the recent waits, and at least 10 s)",
    )


def source_from_args(name: str, args: argparse.Namespace, **more: Any) -> Source:
    """Open `name` as the flags say. `more` are further keywords of `open_source`, such as `speed`."""
    from bmsstream.sources import open_source

    given = {keyword: getattr(args, keyword) for keyword in _KEYWORDS if getattr(args, keyword) is not None}
    return open_source(name, **log_options(args), **given, **more)
