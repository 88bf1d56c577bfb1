"""`bmsstream export-c`: the estimator and a model as C."""

from __future__ import annotations

import argparse
import shlex
from typing import TYPE_CHECKING

from bmsstream.cli.battery_options import add_battery_options, add_modal_option, battery_options
from bmsstream.cli.messages import say
from bmsstream.errors import InputError

if TYPE_CHECKING:
    from bmsstream.model import Model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model from `bmsstream train`")
    parser.add_argument("-o", "--output", metavar="DIR", help="the folder to write; it is made if need be")
    parser.add_argument("--fmu", metavar="FILE", help="write an FMU for co-simulation, as Simulink and HIL rigs take")
    parser.add_argument(
        "--name",
        help="the model's name in C, ending in _model; each model of an image needs its own "
        "(default: bms_soc_model, or bms_modal_model)",
    )
    add_modal_option(parser)
    add_battery_options(parser)


def execute(args: argparse.Namespace) -> int:
    if args.output is None and args.fmu is None:
        raise InputError("export-c needs a place to write; give a folder with -o DIR, or an FMU's name with --fmu FILE")
    if args.fmu is not None and not args.fmu.lower().endswith(".fmu"):
        raise InputError(f"{args.fmu}: an FMU's name must end in .fmu; give --fmu such a name")
    from bmsstream.cexport import modal
    from bmsstream.cexport.export import DEFAULT_NAME, export_c, export_modal
    from bmsstream.cexport.fmu import export_fmu
    from bmsstream.model import Model

    model = Model.load(args.model)
    if args.fmu is not None:
        lack = export_fmu(model, args.fmu, modal=bool(args.modal), **battery_options(args))
        say(f"Wrote {args.fmu}, with its sources " + (f"alone: {lack}" if lack else "and a binary for this computer"))
    if args.output is None:
        return 0
    export, name = (export_modal, modal.DEFAULT_NAME) if args.modal else (export_c, DEFAULT_NAME)
    paths = export(model, args.output, name if args.name is None else args.name, **battery_options(args))
    say(f"Wrote to {args.output}: {', '.join(path.relative_to(args.output).as_posix() for path in paths)}")
    say(_modal_cost(model) if args.modal else _cost(model))
    say(f"Run the test vectors with: make -C {shlex.quote(args.output)} check")
    return 0


def _modal_cost(model: Model) -> str:
    from bmsstream.cexport import constants, modal
    from bmsstream.runtime.small.structs import ModalModel

    model_kb = constants.count_bytes(modal.model_fields(model), ModalModel) / 1024
    return f"The model takes {model_kb:.1f} KB of flash, and each cell or battery {modal.STATE_BYTES} bytes of RAM."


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
