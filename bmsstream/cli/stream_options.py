"""What `run` and `hil` share: a model with its estimator's options, and a source of any kind."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bmsstream.canbus.estimates import IDENTIFIER
from bmsstream.cli import values
from bmsstream.cli.battery_options import add_battery_options, add_modal_option, battery_options
from bmsstream.cli.log_options import add_log_options, log_options
from bmsstream.cli.source_options import add_source_options, source_from_args
from bmsstream.errors import InputError

if TYPE_CHECKING:
    from bmsstream.sources import Source
    from bmsstream.sources.bookmark import Bookmark


def add_stream_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model from `bmsstream train`")
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="a log, - for standard input, a serial port, a URL, or a CAN bus such as can://socketcan/can0",
    )
    parser.add_argument("--speed", type=values.positive, metavar="N", help="replay a log at N times real time")
    parser.add_argument("--count", type=values.count, metavar="N", help="stop after N accepted samples")
    parser.add_argument("--follow", action="store_true", help="keep reading a text log as it grows")
    group = parser.add_argument_group("the estimator")
    group.add_argument(
        "--initial-soc",
        type=values.soc,
        action=values.Once,
        metavar="X",
        help="from 0 to 1 (default: from the voltage)",
    )
    group.add_argument(
        "--capacity",
        dest="capacity_ah",
        type=values.positive,
        metavar="AH",
        help="this cell's or battery's, if not the model's",
    )
    group.add_argument(
        "--calibrated", action="store_const", const=True, help="trust the current sensor and the capacity"
    )
    group.add_argument(
        "--temperature", dest="temperature_c", type=values.number, metavar="C", help="for samples that have none"
    )
    group.add_argument(
        "--string",
        action="store_const",
        const=True,
        help="the cells are in series: estimate the mean cell, and each cell's differences from it",
    )
    add_modal_option(group)
    add_battery_options(parser)
    add_log_options(parser)
    add_source_options(parser)


def add_publish_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--publish",
        type=_identifier,
        nargs="?",
        const=IDENTIFIER,
        metavar="ID",
        help=f"send the estimates on the CAN bus that is read, as frame ID (default: {IDENTIFIER:#x})",
    )


def _identifier(text: str) -> int:
    try:
        return int(text, 0)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no CAN identifier; write it like {IDENTIFIER:#x}") from None


def estimator_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `Tracker` that the user gave."""
    names = ("capacity_ah", "calibrated", "temperature_c", "string", "modal")
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None} | battery_options(args)


def is_log(args: argparse.Namespace) -> bool:
    from bmsstream.sources.links import is_port

    if args.wire or args.instrument or args.queries or args.source == "-" or is_port(args.source):
        return False
    try:
        return not Path(args.source).is_fifo()
    except OSError:
        return True


def open_stream(args: argparse.Namespace, done: Bookmark | None = None) -> Source:
    """Open SOURCE. A log is read piece by piece, from after the rows that are `done`."""
    from bmsstream.sources.bookmark import Bookmark
    from bmsstream.sources.follow import FollowSource
    from bmsstream.sources.replay import ReplaySource

    if (publish := getattr(args, "publish", None)) is not None or not is_log(args):
        _refuse(args.source, "a live source", follow=args.follow)
        return source_from_args(args.source, args, speed=args.speed, publish=publish)
    _refuse(args.source, "a log", baud=args.baud, poll=args.poll_s, silence=args.silence_s, interval=args.interval_s)
    if not args.follow:
        return ReplaySource(args.source, log_options(args), args.speed, done or Bookmark())
    _refuse(args.source, "a log that is followed", speed=args.speed)
    return FollowSource(args.source, log_options(args), done or Bookmark())


def no_sample_error(name: str) -> InputError:
    from bmsstream.sources.links import is_bus

    lines = "each line should be time_s,current_a,voltage_v, or see --columns and --wire"
    return InputError(f"{name}: no sample came; {'check the bitrate, --dbc and --columns' if is_bus(name) else lines}")


def _refuse(name: str, what: str, **options: Any) -> None:
    for option, value in options.items():
        if value:
            raise InputError(f"{name}: --{option} does not apply to {what}; leave it out")
