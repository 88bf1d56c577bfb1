"""`bmsstream hil`: test a device's SOC against ours, sample by sample."""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

from bmsstream.cli import stream_options, values
from bmsstream.cli.log_options import log_options
from bmsstream.cli.messages import say
from bmsstream.cli.outputs import check_place, refuse_shared_files
from bmsstream.errors import InputError

if TYPE_CHECKING:
    from bmsstream.arrays import Floats
    from bmsstream.hil.devices import Device
    from bmsstream.hil.record import Record
    from bmsstream.hil.verdict import Limits
    from bmsstream.model import Model

_LONGEST_WAIT_S = 3600.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the device under test")
    group.add_argument(
        "--device", required=True, metavar="PORT", help="a serial port, a URL, or `virtual` for a stand-in"
    )
    group.add_argument("--device-wire", choices=("binary", "text"), default="binary", help="default: binary")
    group.add_argument("--device-baud", type=values.count, default=115_200, metavar="N", help="default: 115200")
    group.add_argument(
        "--boot", type=_seconds, metavar="S", help="how long it may take to start (default: 5, or 0.2 for text)"
    )
    group = parser.add_argument_group("the verdict")
    group.add_argument(
        "--tolerance", type=_tolerance, default=0.01, metavar="X", help="of SOC: 0.01, the default, or 1%% is one point"
    )
    group.add_argument("--deadline", type=_seconds, default=0.5, metavar="S", help="for each answer (default: 0.5)")
    group.add_argument("--equal-flags", action="store_true", help="the device's flags must equal ours")
    group.add_argument(
        "--reference-soc",
        type=values.soc,
        metavar="X",
        help="the true SOC at the log's first row; compare with the log's count of charge from there",
    )
    group.add_argument("--settle", type=values.number, default=0.0, metavar="S", help="judge SOC only after S seconds")
    group.add_argument("--junit", metavar="FILE.xml", help="write the checks as JUnit XML")
    group.add_argument("--plot", metavar="FILE.png", help="draw SOC, its error and the answers' times")
    stream_options.add_stream_options(parser)


def execute(args: argparse.Namespace) -> int:
    from bmsstream.hil.verdict import Limits
    from bmsstream.live.pipeline import plain_warnings
    from bmsstream.model import Model

    _check_reports(args)
    model = Model.load(args.model)
    reference = _reference(args, model)
    against = "our estimate" if reference is None else "the log's reference"
    with plain_warnings(say):
        record = _test(args, model, reference)
    return _report(args, record, Limits(args.tolerance, args.deadline, args.settle, args.equal_flags, against))


def _test(args: argparse.Namespace, model: Model, reference: Floats | None) -> Record:
    from bmsstream.hil.bench import Bench
    from bmsstream.hil.record import Record
    from bmsstream.live.pipeline import stopping_on_signals
    from bmsstream.live.tally import counts
    from bmsstream.runtime import Estimator

    record, has_end = Record(), stream_options.is_log(args) and not args.follow
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(stream_options.open_stream(args))
        device = _connect(args, model, stack)
        estimator = Estimator(model, device.as_sent(args.initial_soc), **stream_options.estimator_options(args))
        record.cut_short = _start(args, device, model)
        if record.cut_short:
            return record
        stop = stack.enter_context(stopping_on_signals())
        Bench(source, device, estimator, args.deadline, say, reference, args.count).run(record, stop)
    if stop.signal and (not len(record) or has_end):
        record.cut_short = "interrupted before the samples' end"
    if not (len(record) or record.cut_short):
        raise InputError(f"{source.name}: no sample came, so nothing was tested; check --columns and --wire")
    if source.faults:
        say(f"{source.name}: faults: {counts(source.faults)}")
    if device.stray:
        say(f"{args.device}: skipped {device.stray:,} pieces that were no answer; see docs/hil.md for the form of one")
    return record


def _connect(args: argparse.Namespace, model: Model, stack: contextlib.ExitStack) -> Device:
    from bmsstream.hil.devices import make_device
    from bmsstream.sources.links import make_link

    port = args.device
    if port == "virtual":
        from firmware_sim.device import VirtualDevice

        options = stream_options.estimator_options(args)
        stand_in = VirtualDevice(model, args.initial_soc, wire=args.device_wire, tcp_port=0, **options)
        port = stack.enter_context(stand_in).port
    device = make_device(make_link(port, args.device_baud), args.device_wire)
    device.link.dtr = args.dtr
    device.link.open()
    stack.callback(device.link.close)
    for warning in device.link.warnings():
        say(f"{port}: {warning}")
    return device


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


def _report(args: argparse.Namespace, record: Record, limits: Limits) -> int:
    from bmsstream.files import write_atomically
    from bmsstream.hil.junit import to_junit
    from bmsstream.hil.verdict import has_passed, judge

    checks = judge(record, limits)
    verdict = "PASS" if has_passed(checks) else "FAIL"
    if args.junit:
        given = {name: getattr(args, name) for name in ("model", "source", "device", "tolerance", "deadline")}
        write_atomically(args.junit, to_junit(checks, record.seconds, given | {"samples": len(record)}))
    if args.plot:
        from bmsstream.hil.plot import plot_record

        title = f"{verdict}: {args.device} on {Path(args.source).name}".encode(errors="replace").decode()
        plot_record(record.columns(), limits, title, Path(args.plot))
    # The reader of standard output may have gone, as `head` does; the exit status must still hold the verdict.
    with contextlib.suppress(BrokenPipeError):
        for check in checks:
            print(f"{({True: 'pass', False: 'FAIL', None: 'skip'})[check.passed]}  {check.name:<10} {check.detail}")
        print(verdict, flush=True)
    return 0 if has_passed(checks) else 1


def _reference(args: argparse.Namespace, model: Model) -> Floats | None:
    from bmsstream.hil.reference import reference_soc
    from bmsstream.logs import read_log

    if args.reference_soc is None:
        return None
    if args.follow or not stream_options.is_log(args):
        raise InputError(
            f"{args.source}: --reference-soc needs a finished log; leave it out to compare with our estimate"
        )
    log = read_log(args.source, **log_options(args))
    return reference_soc(log, args.reference_soc, args.capacity_ah or model.capacity_ah * args.parallel)


def _check_reports(args: argparse.Namespace) -> None:
    """Before the test, which may take hours."""
    from bmsstream.pictures import picture_format

    written = {"the JUnit report": args.junit, "the plot": args.plot}
    refuse_shared_files({"the model": args.model, "the source": args.source}, written)
    for path in filter(None, written.values()):
        check_place(path)
    if args.plot:
        picture_format(Path(args.plot))


def _tolerance(text: str) -> float:
    value = values.positive(text[:-1]) / 100 if text.endswith("%") else values.positive(text)
    if value >= 1:
        raise argparse.ArgumentTypeError(f"{text} would pass anything; SOC is a fraction, so one point is 0.01 or 1%")
    return value


def _seconds(text: str) -> float:
    if (value := values.positive(text)) > _LONGEST_WAIT_S:
        raise argparse.ArgumentTypeError(f"{text} is over {_LONGEST_WAIT_S:g} s; give seconds")
    return value
