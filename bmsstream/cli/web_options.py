"""The flag that serves a run to a browser."""

from __future__ import annotations

import argparse
import contextlib
from typing import TYPE_CHECKING

from bmsstream.cli import stream_options
from bmsstream.cli.messages import tell

if TYPE_CHECKING:
    from bmsstream.web.server import Server

_LOOPBACK, _USUAL_PORT = "127.0.0.1", 8765


def add_web_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--web",
        nargs="?",
        type=_address,
        const=(_LOOPBACK, _USUAL_PORT),
        metavar="PORT",
        help=f"serve live plots to a browser on this computer (default: {_USUAL_PORT}), or to others at ADDRESS:PORT",
    )


def open_server(args: argparse.Namespace, stack: contextlib.ExitStack) -> Server | None:
    if not args.web:
        return None
    from bmsstream.web.server import Server

    server = stack.enter_context(contextlib.closing(Server(*args.web)))
    if stream_options.is_log(args) and not (args.speed or args.follow):
        tell("--web: a log at full speed is soon done, and the view ends with it; give --speed or --follow")
    return server


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and len(port) <= 5 and int(port) < 2**16):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535; with none, put --web last")
    return host.strip("[]") or _LOOPBACK, int(port)
