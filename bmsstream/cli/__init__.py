"""The `bmsstream` command.

Each command is a module here with `add_arguments(parser)` and `execute(args) -> int`. Only the module of the
command that was asked for is imported, and it imports numpy and the like inside `execute`, so help is quick.
"""

from __future__ import annotations

import argparse
import importlib
import sys
from collections.abc import Sequence

from bmsstream import __version__
from bmsstream.cli.messages import say
from bmsstream.cli.shell import expand_wildcards, prepare_streams, without_reader
from bmsstream.errors import InputError

COMMANDS = {
    "demo": "train on a simulated cell and stream an unseen drive cycle",
    "record": "log a serial port or another live source, to train on",
    "train": "fit a model to cycler logs, or make one from an OCV table",
    "run": "estimate SOC from a log, a serial port or standard input",
    "evaluate": "score a model on logs, with unknown starts and bad sensors",
    "inspect": "show what a log or a model holds",
    "analyze": "apply the published plain method to one log",
    "cycler": "serve a simulated cell or a log, as a cycler would",
    "hil": "test a device's SOC against ours, sample by sample",
    "export-c": "write the estimator and a model as C, with test vectors",
    "board": "build the C for an emulated board, boot it, and run hil against it",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 0 when done, 1 when a check failed and 2 for bad input or usage."""
    prepare_streams()
    words = list(sys.argv[1:] if argv is None else argv)
    args = _parser(words[0] if words else "").parse_args(words)
    try:
        with without_reader():
            expand_wildcards(args)
            return int(args.execute(args))
    except InputError as error:
        say(f"bmsstream: {error}")
        return 2
    except KeyboardInterrupt:
        say("bmsstream: interrupted")
        return 130
    return 0


def _parser(chosen: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bmsstream",
        description="Streaming state-of-charge estimation for lithium-ion cells.",
        epilog="Units are s, A, V and °C. SOC is a fraction, and positive current charges.",
    )
    parser.add_argument("--version", action="version", version=f"bmsstream {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name == chosen:
            module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
    return parser
