"""The flags that say how to read a log, shared by every command that takes one."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from bmsstream.cli import values
from bmsstream.cli.messages import say

if TYPE_CHECKING:
    from bmsstream.files import StrPath
    from bmsstream.logs import Log

_KEYWORDS = ("columns", "cell_columns", "cell_temperatures", "units", "discharge_positive", "dbc", "stale_s")
_KEYWORDS_OF_FILES = ("decimal", "date_order", "encoding", "sheet", "channel")


def add_log_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading logs", "All of these are found from the file where it tells.")
    group.add_argument(
        "--columns",
        metavar="LIST",
        help="the columns in order, with - for one to skip (time:ms,-,voltage,current:mA,temperature), "
        "or by header or number (time=Clock,current=I2:mA,voltage=4)",
    )
    group.add_argument(
        "--cell-columns",
        metavar="LIST",
        help="the voltages of cells in series, by number (3-14), header or pattern ('Aux*')",
    )
    group.add_argument(
        "--cell-temperatures",
        metavar="LIST",
        help="their temperatures, likewise; neighbours share one evenly if there are fewer than cells",
    )
    group.add_argument("--units", metavar="LIST", help="units, such as ms,mA,mV,K or time=min,current=mA")
    sign = group.add_mutually_exclusive_group()
    sign.add_argument(
        "--discharge-positive", action="store_const", const=True, help="positive current in the log discharges"
    )
    sign.add_argument(
        "--charge-positive",
        dest="discharge_positive",
        action="store_const",
        const=False,
        help="positive current in the log charges",
    )
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    group.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read a date such as 01/02/2024")
    group.add_argument("--encoding", metavar="NAME", help="the text encoding, such as cp1251")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook, or the struct of a MATLAB file")
    group = parser.add_argument_group(
        "CAN", "The signals of a trace or a bus are its columns. It needs the extra `can`."
    )
    group.add_argument("--dbc", metavar="FILE", help="the DBC file that describes the frames")
    group.add_argument("--channel", metavar="NAME", help="the channel of a trace that holds several buses")
    group.add_argument(
        "--stale",
        dest="stale_s",
        type=values.positive,
        metavar="S",
        help="how long a signal's value holds (default: five of its intervals, and at least 2 s)",
    )


def log_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read_log` that the user gave."""
    names = (*_KEYWORDS, *_KEYWORDS_OF_FILES)
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def read_logs(paths: Iterable[StrPath], args: argparse.Namespace) -> list[Log]:
    """Read each log, and tell the user what the reader decided or noticed."""
    from bmsstream.logs import read_log

    logs = []
    for path in paths:
        logs.append(read_log(path, **log_options(args)))
        for note in logs[-1].notes:
            say(f"{logs[-1].name}: {note}")
    return logs
