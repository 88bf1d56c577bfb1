"""`bmsstream evaluate`: a model's errors on the user's logs, with unknown starts and bad sensors."""

from __future__ import annotations

import argparse
import json
import os
from contextlib import nullcontext
from pathlib import Path

from bmsstream.cli import values
from bmsstream.cli.battery_options import add_battery_options, add_modal_option, battery_options
from bmsstream.cli.log_options import add_log_options, log_options
from bmsstream.cli.messages import say
from bmsstream.cli.outputs import check_place, refuse_shared_files
from bmsstream.cli.shell import without_reader
from bmsstream.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model file from `bmsstream train`")
    add(
        "logs", nargs="+", metavar="LOG", help="logs of the same cell type, best ones that the model was not trained on"
    )
    add("--capacity", type=values.positive, metavar="AH", help="the reference SOC's capacity (default: the model's)")
    add(
        "--initial-soc",
        type=values.soc,
        action=values.OneOrEach,
        metavar="X",
        help="the reference SOC at the first row, from 0 to 1: once for all logs, or once for each "
        "(default: from a full charge or a cut-off)",
    )
    add(
        "--min-voltage",
        type=values.positive,
        metavar="V",
        help="the cut-off that the gauge's forecasts are scored for (default: just above the lowest trained voltage)",
    )
    add("--report", metavar="FILE.html", help="write the tables and plots as one self-contained page")
    add("--json", action="store_true", help="print JSON, with each log's figures, in place of the table")
    add(
        "--jobs",
        type=values.count,
        default=1,
        metavar="N",
        help="processes to score logs in, at most one a core (default 1)",
    )
    add_modal_option(parser)
    add_battery_options(parser)
    add_log_options(parser)


def execute(args: argparse.Namespace) -> int:
    if args.report is not None:
        _check_report(Path(args.report), [args.model, *args.logs])
    from bmsstream.evaluation import summary
    from bmsstream.evaluation.fleet import make_jobs, run_jobs
    from bmsstream.evaluation.workers import Workers
    from bmsstream.model import Model
    from bmsstream.model.model import for_battery

    model = for_battery(Model.load(args.model), **battery_options(args))
    jobs = make_jobs(
        model, args.logs, args.capacity, args.initial_soc, log_options(args), args.min_voltage, bool(args.modal)
    )
    workers = min(args.jobs, len(jobs), os.cpu_count() or 1)
    with Workers(workers) if workers > 1 else nullcontext() as executor:
        evaluation = run_jobs(model, jobs, executor, say)

    failures = summary.failures(evaluation.logs)
    for kind, lines in (
        ("", summary.notes(evaluation.logs)),
        ("warning: ", summary.warnings(evaluation.logs)),
        ("not scored: ", failures),
    ):
        for line in summary.shortened(lines, "; --json lists them all"):
            say(kind + line)
    with without_reader():  # one that has seen enough of the table still wants the report, and the status
        print(json.dumps(evaluation.to_dict(), allow_nan=False) if args.json else evaluation, flush=True)
    if args.report is not None:
        say("drawing the report")
        evaluation.save_report(args.report)
        say(f"The report is in {args.report}")
    return 2 if failures else 0


def _check_report(target: Path, inputs: list[str]) -> None:
    """Refuse before the work. The ending keeps `--report logs/*` from costing a log."""
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{target}: a report's name must end in .html; give --report such a name")
    check_place(target)
    for path in inputs:
        refuse_shared_files({"one of the inputs": path}, {"the report": target})
