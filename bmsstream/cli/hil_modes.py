"""Setting `hil` up: for a device that is fed the samples, or for one that is only watched."""

from __future__ import annotations

import argparse
import contextlib
from typing import TYPE_CHECKING

from bmsstream.cli import stream_options
from bmsstream.cli.messages import say
from bmsstream.errors import InputError

if TYPE_CHECKING:
    from bmsstream.arrays import Floats
    from bmsstream.hil.bench import Bench
    from bmsstream.hil.devices import Device
    from bmsstream.hil.passive import Watch
    from bmsstream.hil.record import Record
    from bmsstream.model import Model
    from bmsstream.sources.links import Link


def settle(args: argparse.Namespace) -> None:
    """Refuse options that do not go together, and have the source's reader look for the device's SOC."""
    if args.sigmas and args.reference_soc is not None:
        raise InputError("--sigmas: the log's reference has no band; leave it out, and widen --tolerance instead")
    if args.device_soc is None:
        if args.device is None:
            raise InputError("name the device: --device PORT to feed it, or --device-soc COLUMN if it reports unasked")
        args.device_cells = args.device_cells or bool(args.string)
        return
    only_if_fed = {
        "--device virtual": args.device == "virtual",
        "--device-wire binary": args.device_wire == "binary",
        "--device-cells": args.device_cells,
        "--boot": args.boot,
        "--equal-flags": args.equal_flags,
    }
    if given := [option for option, is_given in only_if_fed.items() if is_given]:
        raise InputError(f"{given[0]} is for a device that is fed; leave out either that or --device-soc")
    if not args.device_soc.strip("-_ 0"):
        raise InputError(f"--device-soc: {args.device_soc!r} is no column; give its name, or its number from 1")
    if args.device is None:
        _add_column(args)
    elif args.device == args.source:
        raise InputError(f"{args.device}: is the source too; leave out --device to take the SOC from its samples")
    elif stream_options.is_log(args) and not (args.follow or args.speed):
        raise InputError(
            f"{args.source}: reports on --device are aligned by when they come, so the samples must come in real time; "
            "give --follow for a log that is being written"
        )


def _add_column(args: argparse.Namespace) -> None:
    column = args.device_soc
    if args.wire == "binary" or (args.instrument and not args.queries):
        raise InputError(f"{args.source}: its samples hold no SOC; name the device's own link with --device")
    if args.wire == "vedirect":
        if column.upper() != "SOC":
            raise InputError(f"--device-soc: VE.Direct has no SOC called {column!r}; give --device-soc SOC")
    elif not args.columns or "=" in args.columns:
        args.columns = ",".join(filter(None, [args.columns, f"device_soc={column}"]))
    else:
        in_order, place = args.columns.split(","), int(column) - 1 if column.isdecimal() else -1
        if not 0 <= place < 10_000 or "".join(in_order[place : place + 1]).strip() not in ("", "-", "device_soc"):
            raise InputError("--device-soc: with --columns in order, give the number of a column that those leave out")
        in_order += ["-"] * (place + 1 - len(in_order))
        args.columns = ",".join([*in_order[:place], "device_soc", *in_order[place + 1 :]])


def watching(
    args: argparse.Namespace, model: Model, reference: Floats | None, record: Record, stack: contextlib.ExitStack
) -> Watch:
    from bmsstream.hil.listener import Listener
    from bmsstream.hil.ours import Ours
    from bmsstream.hil.passive import Watch

    ours, listener = Ours(model, args.initial_soc, stream_options.estimator_options(args)), None
    if args.device or not stream_options.is_log(args):
        ours.warm_up(for_strings=True)  # or the first samples would seem to come late
    if args.device:
        listener = Listener(_open(args.device, args, stack), args.device_soc, record.skipped, say)
        stack.callback(listener.close)
    source = stack.enter_context(stream_options.open_stream(args))
    return Watch(source, listener, ours, say, reference, args.count)


def feeding(
    args: argparse.Namespace,
    model: Model,
    reference: Floats | None,
    deadline_s: float,
    record: Record,
    stack: contextlib.ExitStack,
) -> Bench:
    """If the device does not start, the record says so."""
    from bmsstream.hil.bench import Bench
    from bmsstream.hil.devices import BinaryDevice, TextDevice
    from bmsstream.hil.ours import Ours

    port, wire, options = args.device, args.device_wire or "binary", stream_options.estimator_options(args)
    Ours(model, args.initial_soc, options).warm_up(for_strings=not stream_options.is_log(args))  # before a port is open
    source = stack.enter_context(stream_options.open_stream(args))
    if port == "virtual":
        from firmware_sim.device import VirtualDevice

        stand_in = VirtualDevice(model, args.initial_soc, wire=wire, tcp_port=0, cells=args.device_cells, **options)
        port = stack.enter_context(stand_in).port
    device = (BinaryDevice if wire == "binary" else TextDevice)(_open(port, args, stack))
    ours = Ours(model, device.as_sent(args.initial_soc), options)
    record.skipped, record.cut_short = device.skipped, _start(args, device, model)
    return Bench(source, device, ours, deadline_s, say, reference, args.count, args.device_cells, args.most_cells)


def _open(port: str, args: argparse.Namespace, stack: contextlib.ExitStack) -> Link:
    from bmsstream.hil.devices import open_link

    link = open_link(port, args.device_baud, args.dtr)
    stack.callback(link.close)
    for warning in link.warnings():
        say(f"{port}: {warning}")
    return link


def _start(args: argparse.Namespace, device: Device, model: Model) -> str | None:
    """Returns what went wrong, if anything did."""
    boot_s = args.boot or device.default_boot_s
    try:
        if not device.start(args.initial_soc, boot_s):
            return f"no answer to a reset within {boot_s:g} s; check --device-baud, --device-wire and --boot"
    except (OSError, EOFError) as error:
        return f"the link to the device was lost ({error})"
    if device.model_id not in (None, 0, model.identity):
        say(f"warning: the device holds model {device.model_id:08x}, but {args.model} is {model.identity:08x}")
    return None
