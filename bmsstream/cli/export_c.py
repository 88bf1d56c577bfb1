"""`bmsstream export-c`: the estimator and a model as C."""

from __future__ import annotations

import argparse
import shlex
from typing import TYPE_CHECKING

from bmsstream.cli.battery_options import add_battery_options, battery_options
from bmsstream.cli.messages import say

if TYPE_CHECKING:
    from bmsstream.model import Model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model from `bmsstream train`")
    parser.add_argument(
        "-o", "--output", required=True, metavar="DIR", help="the folder to write; it is made if need be"
    )
    parser.add_argument(
        "--name",
        default="bms_soc_model",
        help="the model's name in C, ending in _model; each model of an image needs its own (default: %(default)s)",
    )
    add_battery_options(parser)


def execute(args: argparse.Namespace) -> int:
    from bmsstream.cexport import export_c
    from bmsstream.model import Model

    model = Model.load(args.model)
    paths = export_c(model, args.output, args.name, **battery_options(args))
    say(f"Wrote to {args.output}: {', '.join(path.relative_to(args.output).as_posix() for path in paths)}")
    say(_cost(model))
    say(f"Run the test vectors with: make -C {shlex.quote(args.output)} check")
    return 0


def _cost(model: Model) -> str:
    from bmsstream.cexport import constants

    model_kb = constants.count_bytes(constants.model_fields(model)) / 1024
    text = f"The model takes {model_kb:.1f} KB of flash, and each cell {constants.state_bytes(model):,} bytes of RAM."
    text += "\nA string needs that RAM once, and 64 bytes for each of its cells."
    if model.method == "plain":
        delays = model.operator.left_eigenvector.size
        text += (
            f"\nA plain model keeps {delays:,} voltages for each cell, and sums them once in eight seconds: "
            f"some {constants.PLAIN_INSTRUCTIONS_PER_DELAY * delays:,} instructions each time on a Cortex-M4F. "
            "The default method needs 2 KB, and about half as many."
        )
    return text
