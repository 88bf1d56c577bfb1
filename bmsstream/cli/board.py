"""`bmsstream board`: build the C estimator for a board, boot it, and run `bmsstream hil` against it."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from bmsstream.cli import hil, stream_options
from bmsstream.cli.messages import say
from bmsstream.errors import InputError

_BOARDS = ("cortex-m4f", "cortex-m0", "rv32imc", "host")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Those of `hil`, but the device is one of our boards, which fixes its wire."""
    parser.conflict_handler = "resolve"
    hil.add_arguments(parser)
    group = parser.add_argument_group("the board")
    group.add_argument(
        "--device", required=True, choices=_BOARDS, help="QEMU's mps2-an386, microbit or virt, or this computer"
    )
    group.add_argument("--device-wire", choices=["binary"], default="binary", help=argparse.SUPPRESS)
    group.add_argument("--device-baud", type=int, default=115_200, help=argparse.SUPPRESS)
    group.add_argument("--device-soc", help=argparse.SUPPRESS)
    group.add_argument("--device-cells", action="store_true", help=argparse.SUPPRESS)


def execute(args: argparse.Namespace) -> int:
    from bmsstream.live.tracker import Tracker
    from bmsstream.model import Model
    from bmsstream.model.model import for_battery
    from firmware_sim.boards.boards import MOST_CELLS, Firmware

    if args.device_soc is not None or (args.device_cells and not args.string):
        raise InputError("a board is fed one voltage, or with --string all; leave out --device-soc and --device-cells")
    model, options = Model.load(args.model), stream_options.estimator_options(args)
    Tracker(model, args.initial_soc, **options)  # a bad option is refused here, before it is built in
    is_string, is_modal = options.pop("string", False), options.pop("modal", False)
    if is_string and options.get("series", 1) > 1:
        raise InputError("--series: a board takes a string whose voltages are each one cell's; leave it out")
    model = for_battery(model, options.pop("series", 1), options.pop("parallel", 1))
    with (
        tempfile.TemporaryDirectory(prefix="bmsstream-board-") as folder,
        Firmware(model, args.device, Path(folder), is_modal=is_modal).boot(**options, string=is_string) as port,
    ):
        say(f"Model {model.identity:08x} is built for {args.device}, and runs at {port}")
        return hil.execute(argparse.Namespace(**vars(args) | {"device": port, "most_cells": MOST_CELLS}))
