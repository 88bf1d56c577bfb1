"""`bmsstream inspect`: what was understood of a log, or what a model holds."""

from __future__ import annotations

import argparse
import re
from pathlib import Path

from bmsstream.cli.battery_options import add_battery_options
from bmsstream.cli.log_options import add_log_options, log_options
from bmsstream.cli.messages import say
from bmsstream.cli.outputs import refuse_shared_files
from bmsstream.errors import InputError
from bmsstream.terminal import titled_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="LOG|MODEL", help="a cycler's export, or a model file")
    parser.add_argument(
        "--plot",
        nargs="?",
        const="",
        metavar="FILE",
        help="draw the log to a .png, .svg or .pdf file (default: the log's name and .png, in this folder)",
    )
    add_battery_options(parser)
    add_log_options(parser)


def execute(args: argparse.Namespace) -> int:
    if _is_model(Path(args.path)):
        if args.plot is not None:
            raise InputError(f"{args.path}: this is a model, and --plot draws a log; leave out --plot")
        from bmsstream.cli.inspect_model import show

        show(args.path)
    else:
        _show_log(args)
    return 0


def _is_model(path: Path) -> bool:
    """Whether a file is one of our own JSON files. Other JSON may be a log."""
    try:
        if not path.is_file():  # A look into a pipe would take bytes out of it.
            return False
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError:
        return False
    return re.search(rb'"format"\s*:\s*("bmsstream|\d)|^(\xef\xbb\xbf)?\s*\{\s*\}?\s*$', start) is not None


def _show_log(args: argparse.Namespace) -> None:
    from bmsstream.logs import read_log
    from bmsstream.logs.summary import summarise
    from bmsstream.training import fitness

    log = read_log(args.path, **log_options(args))
    reason = fitness(log, args.series)
    lines = [*summarise(log), ("Training", "fit for training" if reason is None else f"not fit: {reason}")]
    print(titled_lines([*lines, *(("Note", note) for note in log.notes)]))
    if args.plot is not None:
        from bmsstream.logs.plot import plot_log

        target = Path(args.plot or f"{log.name}.png")
        refuse_shared_files({"the log": args.path}, {"the plot": target})
        plot_log(log, target)
        say(f"The plot is in {target}")
