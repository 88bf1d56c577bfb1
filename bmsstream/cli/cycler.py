"""`bmsstream cycler`: serve a simulated cell or a log on a pseudo-terminal or a loopback socket."""

from __future__ import annotations

import argparse
import contextlib
import math
import signal
from pathlib import Path
from typing import TYPE_CHECKING

from bmsstream.cli import values
from bmsstream.cli.log_options import add_log_options, read_logs
from bmsstream.cli.messages import say
from bmsstream.errors import InputError
from bmsstream.files import write_atomically
from bmsstream.wire.scpi import PRESETS

if TYPE_CHECKING:
    from firmware_sim import Faults
    from firmware_sim.cycler.script import Samples

_CELL_FLAGS = (
    "cell",
    "profile",
    "initial_soc",
    "capacity",
    "ambient",
    "rate",
    "cells",
    "soc_spread",
    "capacity_spread",
    "ambient_spread",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It prints the port's name on standard output, and starts when a reader opens that port."
    parser.add_argument("log", nargs="?", metavar="LOG", help="replay this log in place of the simulated cell")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--pty", metavar="PATH", help="the name to give the pseudo-terminal (default: a temporary one)")
    where.add_argument(
        "--tcp", type=int, nargs="?", const=0, metavar="PORT", help="serve on 127.0.0.1, on any free port unless told"
    )
    parser.add_argument("--wire", choices=("csv", "json", "binary", "vedirect", "scpi", "can"), help="default: csv")
    parser.add_argument("--write-dbc", metavar="FILE", help="where --wire can writes the DBC file of its frames")
    parser.add_argument("--no-header", action="store_true", help="send no header line before CSV")
    parser.add_argument("--instrument", choices=PRESETS, metavar="NAME", help=f"answer SCPI as {', '.join(PRESETS)}")
    parser.add_argument("--speed", type=_speed, default=1.0, metavar="N", help="times real time, or max (default: 1)")
    parser.add_argument("--count", type=values.count, metavar="N", help="stop after N samples")
    parser.add_argument(
        "--faults",
        metavar="LIST",
        help="chances per sample, such as noise=0.01,unplug=0.001, of banner, noise, split, endless, corrupt, "
        "overflow, drop, silence, unplug and restart",
    )
    parser.add_argument(
        "--outage", type=values.positive, default=15.0, metavar="S", help="length of a silence or unplugging (15)"
    )
    parser.add_argument("--seed", type=int, default=0, help="for the route, the sensors' noise and the faults (0)")
    cell = parser.add_argument_group("the simulated cell")
    cell.add_argument("--cell", choices=("nmc", "lfp"), help="default: nmc")
    cell.add_argument(
        "--profile",
        choices=("cycle", "drive", "hppc"),
        help="drive and recharge without end (the default), one drive to cut-off, or a pulse test to train on",
    )
    cell.add_argument("--initial-soc", type=values.soc, metavar="X", help="default: 1")
    cell.add_argument("--capacity", type=values.positive, metavar="AH", help="default: 3 for nmc, 1.1 for lfp")
    cell.add_argument("--ambient", type=values.number, metavar="DEGC", help="default: 25")
    cell.add_argument("--rate", type=values.positive, metavar="HZ", help="samples per second, up to 100 (default: 1)")
    cell.add_argument("--cells", type=values.count, metavar="N", help="simulate a string of N cells in series")
    cell.add_argument("--soc-spread", type=values.soc, metavar="X", help="from the highest cell to the lowest (0.05)")
    cell.add_argument(
        "--capacity-spread", type=values.number, metavar="X", help="from the largest to the smallest, as a share (0.06)"
    )
    cell.add_argument(
        "--ambient-spread",
        type=values.number,
        metavar="DEGC",
        help="from the coolest cell's surroundings to the warmest's; each cell then has its own temperature",
    )
    add_log_options(parser)


def execute(args: argparse.Namespace) -> int:
    from firmware_sim import VirtualCycler

    wire = args.wire or ("scpi" if args.instrument else "csv")
    if args.instrument and wire != "scpi":
        raise InputError(f"--instrument does not apply to --wire {wire}; leave one of them out")
    if (wire == "can") != bool(args.write_dbc):
        raise InputError("--wire can and --write-dbc FILE go together, since a reader needs that file; give both")
    if args.seed < 0:
        raise InputError(f"--seed is {args.seed}; give a whole number from zero up")
    if wire in ("vedirect", "scpi") and args.speed != 1:
        say(f"{wire} carries no time, so at any speed but 1 a reader counts the wrong charge")
    cycler = VirtualCycler(
        _samples(args),
        wire=wire,
        header=not args.no_header,
        instrument=args.instrument or "rigol-dl3000",
        path=args.pty,
        tcp_port=args.tcp,
        speed=args.speed,
        count=args.count,
        faults=_faults(args.faults, args.outage),
        seed=args.seed,
    )
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the port's name is removed
    with cycler, contextlib.suppress(KeyboardInterrupt):
        if cycler.dbc:
            _write_dbc(Path(args.write_dbc), cycler.dbc)
        print(cycler.port, flush=True)
        option = {"csv": "", "json": "", "scpi": f" --instrument {args.instrument or 'rigol-dl3000'}"}
        option["can"] = f" --dbc {args.write_dbc} --columns time=Clock"
        if args.no_header and (args.cells or 1) > 1:
            option["csv"] = (
                f" --cell-columns 3-{args.cells + 2} --columns time=1,current=2,temperature={args.cells + 3}"
            )
        port = f'"{cycler.port}"' if wire == "can" else cycler.port
        say(f"Ctrl-C stops it. Read it with: bmsstream run MODEL {port}{option.get(wire, f' --wire {wire}')}")
        while not cycler.wait(0.2):
            pass
    signal.signal(signal.SIGTERM, before)
    injected = ", ".join(f"{kind} {times:,}" for kind, times in cycler.injected.items() if times)
    say(f"sent {cycler.sent:,} samples" + (f"; faults: {injected}" if injected else ""))
    return 0


def _write_dbc(path: Path, text: str) -> None:
    """It replaces only a file that a cycler wrote, since a user's own DBC file is easily named by mistake."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        if text.partition("BO_")[0].encode().split() != file.read(100).partition(b"BO_")[0].split():
            raise InputError(f"{path}: already exists, and is not the cycler's; name another file for --write-dbc")
    write_atomically(path, text)


def _speed(text: str) -> float:
    return math.inf if text == "max" else values.positive(text)


def _samples(args: argparse.Namespace) -> Samples:
    from firmware_sim import Cell, String, drive_cycle, hppc
    from firmware_sim.cycler.script import cycling

    if args.log:
        for flag in _CELL_FLAGS:
            if getattr(args, flag) is not None:
                raise InputError(f"--{flag.replace('_', '-')} is for the simulated cell, not a log; leave it out")
        return read_logs([args.log], args)[0]
    if not 1e-3 <= (args.rate or 1) <= 100:
        raise InputError(f"--rate is {args.rate:g}; give 0.001 to 100 Hz, and raise --speed for more samples a second")
    given = {"soc": args.initial_soc, "capacity_ah": args.capacity, "ambient_c": args.ambient}
    given |= {"soc_spread": args.soc_spread, "capacity_spread": args.capacity_spread}
    given |= {"ambient_spread_c": args.ambient_spread}
    options = {key: value for key, value in given.items() if value is not None} | {"seed": args.seed}
    if (args.cells or 1) == 1 and options.keys() & {"soc_spread", "capacity_spread", "ambient_spread_c"}:
        raise InputError(
            "--ambient-spread, --soc-spread and --capacity-spread are for a string; give --cells with 2 or more"
        )
    chemistry = args.cell or "nmc"
    cell = String(args.cells, chemistry, **options) if (args.cells or 1) > 1 else Cell(chemistry, **options)
    dt_s = 1 / (args.rate or 1)
    if args.profile == "hppc":
        return hppc(cell, dt_s=dt_s)
    return drive_cycle(cell, seed=args.seed, dt_s=dt_s) if args.profile == "drive" else cycling(cell, args.seed, dt_s)


def _faults(text: str | None, outage_s: float) -> Faults:
    from firmware_sim.cycler.faults import KINDS, Faults

    chances = {}
    for item in text.split(",") if text else ():
        kind, _, chance = item.strip().partition("=")
        try:
            chances[KINDS[KINDS.index(kind)]] = float(chance)
        except ValueError:
            raise InputError(
                f"--faults: cannot read {item!r}; write it like noise=0.01, for any of {', '.join(KINDS)}"
            ) from None
    return Faults(**chances, outage_s=outage_s)
