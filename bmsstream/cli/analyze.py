"""`bmsstream analyze`: the published plain method beside its baselines, on one log."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from bmsstream.cli import values
from bmsstream.cli.battery_options import add_battery_options
from bmsstream.cli.log_options import add_log_options, read_logs
from bmsstream.cli.messages import say
from bmsstream.cli.outputs import check_place, refuse_shared_files
from bmsstream.cli.shell import without_reader
from bmsstream.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", metavar="LOG", help="a cycler's export; its first three quarters are fitted and the rest is held out")
    add("--delays", type=values.count, default=2000, metavar="N", help="seconds of voltage in the state (default 2000)")
    add("--rank", type=values.count, metavar="R", help="truncate the operator to this rank (default: no truncation)")
    add("--capacity", type=values.positive, metavar="AH", help="the cell's or battery's capacity (default: inferred)")
    add(
        "--initial-soc",
        type=values.soc,
        action=values.Once,
        metavar="X",
        help="SOC at the first row, from 0 to 1 (default: inferred)",
    )
    add("--json", action="store_true", help="print JSON, with the whole spectrum, in place of the tables")
    plot = parser.add_mutually_exclusive_group()
    plot.add_argument(
        "--plot",
        metavar="FILE",
        help="a .png, .svg or .pdf file for the figures (default: the log's name and .analysis.png, in this folder)",
    )
    plot.add_argument("--no-plot", action="store_true", help="draw nothing")
    add_battery_options(parser)
    add_log_options(parser)


def execute(args: argparse.Namespace) -> int:
    if args.plot is not None:
        _check_picture(Path(args.plot), Path(args.log))
    from bmsstream.analysis.report import summarise, tabulate
    from bmsstream.analysis.study import study_log

    (log,) = read_logs([args.log], args)
    study = study_log(log, args.delays, args.rank, args.capacity, args.initial_soc, args.series)
    for note in study.notes:
        say(note)
    if study.dmdc.rank > 1000:
        say(f"Finding all {study.dmdc.rank} eigenvalues")
    summary = summarise(study)
    # The reader of standard output may have gone, as `head` does; the figures are still wanted.
    with without_reader():
        print(json.dumps(summary, allow_nan=False) if args.json else tabulate(summary), flush=True)
    if not args.no_plot:
        from bmsstream.analysis.figures import save

        target = Path(args.plot or f"{Path(args.log).name}.analysis.png")
        try:
            save(study, target)
        except InputError as error:
            if args.plot:
                raise
            say(f"No figures were saved: {error}, with --plot")  # the numbers stand, and nobody asked for this file
        else:
            say(f"The figures are in {target}")
    return 0


def _check_picture(target: Path, log: Path) -> None:
    from bmsstream.pictures import picture_format

    picture_format(target)
    check_place(target)
    refuse_shared_files({"the log": log}, {"the plot": target})
