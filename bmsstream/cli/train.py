"""`bmsstream train`: from cycler logs, or from an OCV table, to a model file."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from bmsstream.cli import values
from bmsstream.cli.battery_options import add_battery_options, battery_options
from bmsstream.cli.log_options import add_log_options, log_options, read_logs
from bmsstream.cli.messages import say
from bmsstream.cli.outputs import check_place
from bmsstream.errors import InputError

if TYPE_CHECKING:
    from bmsstream.model import Model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="*", metavar="LOG", help="pulse tests or drive cycles of one cell type")
    parser.add_argument("-o", "--output", required=True, metavar="MODEL", help="the model file to write")
    parser.add_argument(
        "--capacity",
        type=values.positive,
        metavar="AH",
        help="the charge between 0 and 100 %% (default: from full charge to cut-off in the logs)",
    )
    parser.add_argument(
        "--initial-soc",
        type=values.soc,
        action=values.OneOrEach,
        metavar="X",
        help="the SOC at the first row, from 0 to 1: once for all logs, or once for each "
        "(default: from a full charge or a cut-off in the log)",
    )
    parser.add_argument(
        "--method",
        choices=("reduced", "plain"),
        default="reduced",
        help="plain is the published method: 2000 voltage delays, and far less accurate (default: reduced)",
    )
    group = parser.add_argument_group("with no log", "A first model from a datasheet. It needs --capacity.")
    group.add_argument("--ocv", metavar="TABLE", help="a text table of two columns, such as `SOC (%%),OCV (V)`")
    group.add_argument(
        "--resistance", type=values.positive, metavar="OHM", help="where learning it starts (default: a usual cell's)"
    )
    add_battery_options(parser)
    add_log_options(parser)


def execute(args: argparse.Namespace) -> int:
    from bmsstream.cli.inspect_model import describe, describe_verdict

    _check_output(Path(args.output))
    model = _from_logs(args) if args.ocv is None else _from_table(args)
    model.save(args.output)
    say(f"\n{describe(model)}\n\nThe model is in {args.output}\n\n{describe_verdict(model)}")
    return 0


def _from_logs(args: argparse.Namespace) -> Model:
    from bmsstream.training import train

    if not args.logs:
        raise InputError("train needs one or more logs, or else a datasheet's curve with --ocv TABLE --capacity AH")
    if args.resistance is not None:
        raise InputError("--resistance goes with --ocv, since logs show the resistance themselves; leave it out")
    logs = read_logs(args.logs, args)
    return train(logs, args.capacity, args.initial_soc, method=args.method, progress=say, **battery_options(args))


def _from_table(args: argparse.Namespace) -> Model:
    from bmsstream.model.battery import Battery
    from bmsstream.training.datasheet import from_ocv
    from bmsstream.training.ocv_table import read_ocv_table

    if args.logs or args.initial_soc is not None or args.method == "plain" or log_options(args):
        raise InputError(
            "--ocv makes a model with no log, so it takes no log, --initial-soc, --method or option for reading logs; "
            "leave those out, or train on the logs alone"
        )
    if args.capacity is None:
        raise InputError(f"{args.ocv}: an OCV table does not tell the capacity; give it with --capacity")
    model = from_ocv(read_ocv_table(args.ocv), args.capacity, args.resistance, Battery(args.series, args.parallel))
    for note in model.training["notes"]:
        say(note)
    return model


def _check_output(path: Path) -> None:
    """Refuse before the work. An older model may be replaced, but `-o logs/*` must not cost a log."""
    check_place(path)
    try:
        if not path.is_file():
            return
        with path.open("rb") as file:
            start = file.read(200)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); give -o another file") from None
    if start.strip() and not start.lstrip().startswith(b"{"):
        raise InputError(f"{path}: exists and is not a model, so it is left alone; give -o another file")
