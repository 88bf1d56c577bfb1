"""`bmsstream hil`: test a device's SOC against ours, sample by sample."""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

from bmsstream.cli import hil_modes, stream_options, values
from bmsstream.cli.log_options import log_options
from bmsstream.cli.messages import say
from bmsstream.cli.outputs import check_place, refuse_shared_files
from bmsstream.cli.shell import without_reader
from bmsstream.errors import InputError

if TYPE_CHECKING:
    from bmsstream.arrays import Floats
    from bmsstream.hil.record import Record
    from bmsstream.hil.verdict import Limits
    from bmsstream.model import Model

_LONGEST_WAIT_S = 3600.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the device under test", "It is fed the samples, unless --device-soc is given.")
    group.add_argument("--device", metavar="PORT", help="a serial port, a URL, or `virtual` for a stand-in")
    group.add_argument(
        "--device-soc",
        metavar="COLUMN",
        help="the name or number of the SOC that the device reports unasked: in the source, or on --device if given",
    )
    group.add_argument("--device-wire", choices=("binary", "text"), help="of a device that is fed (default: binary)")
    group.add_argument("--device-cells", action="store_true", help="feed it each voltage of a string, not their mean")
    group.add_argument("--device-baud", type=values.count, default=115_200, metavar="N", help="default: 115200")
    group.add_argument(
        "--boot", type=_seconds, metavar="S", help="how long it may take to start (default: 5, or 0.2 for text)"
    )
    group = parser.add_argument_group("the verdict")
    group.add_argument(
        "--tolerance", type=_tolerance, default=0.01, metavar="X", help="of SOC: 0.01, the default, or 1%% is one point"
    )
    group.add_argument(
        "--sigmas",
        type=_sigmas,
        metavar="N",
        help="add N of our own standard deviations to the tolerance (default: 0, or 2 with --device-soc)",
    )
    group.add_argument(
        "--deadline",
        type=_seconds,
        metavar="S",
        help="for each answer (default: 0.5), or with --device-soc for the next report (default: 30)",
    )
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
    parser.set_defaults(most_cells=None)  # only `board` knows how many its device has room for


def execute(args: argparse.Namespace) -> int:
    from bmsstream.live.pipeline import plain_warnings
    from bmsstream.model import Model

    hil_modes.settle(args)
    _check_reports(args)
    limits, model = _limits(args), Model.load(args.model)
    with plain_warnings(say):
        record = _test(args, model, limits)
    if record.settle_per_cent():
        say("the device's SOC is taken to be in per cent, going by its values")
    if record.skipped.count:
        say(f"{args.device}: {record.skipped}; see docs/hil.md for the forms that are read")
    return _report(args, record, limits)


def _limits(args: argparse.Namespace) -> Limits:
    from bmsstream.hil.verdict import Limits

    is_passive, is_ours = args.device_soc is not None, args.reference_soc is None
    deadline_s = args.deadline or (30.0 if is_passive else 0.5)
    sigmas = 2.0 * (is_passive and is_ours) if args.sigmas is None else args.sigmas
    against = "our estimate" if is_ours else "the log's reference"
    return Limits(args.tolerance, deadline_s, args.settle, args.equal_flags, against, sigmas, is_passive)


def _test(args: argparse.Namespace, model: Model, limits: Limits) -> Record:
    from bmsstream.hil.record import Record
    from bmsstream.live.pipeline import stopping_on_signals
    from bmsstream.live.tally import counts

    record, has_end = Record(), stream_options.is_log(args) and not args.follow
    reference = _reference(args, model)
    with contextlib.ExitStack() as stack:
        bench = (
            hil_modes.watching(args, model, reference, record, stack)
            if limits.is_passive
            else hil_modes.feeding(args, model, reference, limits.deadline_s, record, stack)
        )
        if record.cut_short:
            return record
        stop = stack.enter_context(stopping_on_signals())
        bench.run(record, stop)
    source = bench.source
    if stop.signal and (not record.samples or has_end):
        record.cut_short = "interrupted before the samples' end"
    if not (record.samples or record.cut_short):
        raise InputError(f"{source.name}: no sample came, so nothing was tested; check --columns and --wire")
    if source.faults:
        say(f"{source.name}: faults: {counts(source.faults)}")
    return record


def _report(args: argparse.Namespace, record: Record, limits: Limits) -> int:
    from bmsstream.files import write_atomically
    from bmsstream.hil.figures import figures_of
    from bmsstream.hil.junit import to_junit
    from bmsstream.hil.verdict import has_passed, judge

    checks, figures = judge(record, limits), figures_of(record.columns(), limits)
    device = args.device or f"column {args.device_soc}"
    verdict = "PASS" if has_passed(checks) else "FAIL"
    if args.junit:
        given = {"model": args.model, "source": args.source, "device": device, "tolerance": args.tolerance}
        given |= {"deadline": limits.deadline_s, "samples": record.samples, "sigmas": limits.sigmas}
        write_atomically(args.junit, to_junit(checks, record.seconds, given | (figures._asdict() if figures else {})))
    if args.plot:
        from bmsstream.hil.plot import plot_record

        title = f"{verdict}: {device} on {Path(args.source).name}".encode(errors="replace").decode()
        plot_record(record.columns(), limits, f"{title}\n{figures}" if figures else title, Path(args.plot))
    # The reader of standard output may have gone, as `head` does; the exit status must still hold the verdict.
    with without_reader():
        for check in checks:
            print(f"{({True: 'pass', False: 'FAIL', None: 'skip'})[check.passed]}  {check.name:<10} {check.detail}")
        if figures:
            print(f"      {'figures':<10} {figures}")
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


def _sigmas(text: str) -> float:
    if not 0 <= (value := values.number(text)) <= 10:
        raise argparse.ArgumentTypeError(f"{text} is not between 0 and 10; 2 allows for the band that `run` shows")
    return value
