"""`bmsstream run`: estimate SOC from a log or a live source."""

from __future__ import annotations

import argparse
import contextlib
import gc
import os
import sys
import time
from typing import TYPE_CHECKING

from bmsstream.cli import stream_options, values, web_options
from bmsstream.cli.messages import tell
from bmsstream.cli.outputs import refuse_shared_files
from bmsstream.errors import InputError

if TYPE_CHECKING:
    from bmsstream.live.pipeline import Pipeline


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="OUT.csv", help="where the rows go (default: standard output)")
    parser.add_argument("--overwrite", action="store_true", help="replace the output file if it exists")
    parser.add_argument("--state", metavar="FILE", help="keep a checkpoint here, and go on from it if it exists")
    parser.add_argument("--carry-over", action="store_true", help="go on from a --state of another model of this cell")
    parser.add_argument("--bdf", action="store_true", help="write the rows in the Battery Data Format")
    parser.add_argument("--plain", action="store_true", help="no live view, even on a terminal")
    web_options.add_web_option(parser)
    stream_options.add_publish_option(parser)
    group = parser.add_argument_group("the fuel gauge")
    group.add_argument("--gauge", action="store_true", help="add what is left, for how long, the limits and the health")
    group.add_argument("--min-voltage", type=values.positive, metavar="V", help="the cut-off (default: as trained)")
    group.add_argument("--max-voltage", type=values.positive, metavar="V", help="the charger's (default: as trained)")
    stream_options.add_stream_options(parser)


def execute(args: argparse.Namespace) -> int:
    from bmsstream.live.pipeline import plain_warnings, stopping_on_signals

    path = None if args.output == "-" else args.output
    refuse_shared_files(
        {"the model": args.model, "the source": "/dev/stdin" if args.source == "-" and path else args.source},
        {"the output": path, "the state": args.state},
    )
    if args.bdf and args.state:
        raise InputError("--bdf: such a file cannot be resumed; run with --state alone, then run its output with --bdf")
    if args.carry_over and not args.state:
        raise InputError("--carry-over: there is no state to carry over; name it with --state FILE")
    if (args.min_voltage or args.max_voltage) and not args.gauge:
        raise InputError("--min-voltage and --max-voltage are the gauge's limits; add --gauge, or leave them out")
    shows_view, has_end = _shows_view(args, path), stream_options.is_log(args) and not args.follow
    with contextlib.ExitStack() as stack:
        stack.enter_context(plain_warnings(tell))
        web = web_options.open_server(args, stack)
        pipeline = _assemble(args, path, shows_view, stack)
        if args.publish is not None:
            _publish(pipeline)
        if web:
            web.show(pipeline, tell)
        stop = stack.enter_context(stopping_on_signals())
        if pipeline.output:
            pipeline.output.open()
        # numba leaves so many objects that each full collection would hold a sample up for tens of milliseconds.
        gc.freeze()
        stack.callback(gc.unfreeze)
        started_s = time.monotonic()
        with contextlib.ExitStack() as screen:
            if shows_view:
                _show_view(pipeline, path, screen)
            pipeline.run(stop)
        for line in pipeline.tally.summary(pipeline.source.faults, time.monotonic() - started_s):
            tell(line)
    if stop.signal:
        # A live source has no other end, but a log that was cut short is not done.
        return 128 + stop.signal if has_end else 0
    _check_something_was_done(pipeline)
    return 0


def _assemble(args: argparse.Namespace, path: str | None, shows_view: bool, stack: contextlib.ExitStack) -> Pipeline:
    """All that can be refused is refused before the port is opened, which resets some devices."""
    from bmsstream.live.bdf import BdfOutput
    from bmsstream.live.checkpoint import StateFile
    from bmsstream.live.gauging import Gauging
    from bmsstream.live.output import Output
    from bmsstream.live.pipeline import Pipeline
    from bmsstream.live.resuming import Resumption
    from bmsstream.live.tally import Tally
    from bmsstream.live.tracker import Tracker
    from bmsstream.model import Model
    from bmsstream.sources.links import is_port

    gauging = Gauging(args.min_voltage, args.max_voltage) if args.gauge else None
    options = stream_options.estimator_options(args)
    tracker = Tracker(Model.load(args.model), args.initial_soc, gauging=gauging, **options)
    resumption = output = None
    if args.state:
        state_file = StateFile(args.state)
        stack.callback(state_file.close)
        resumption = Resumption(state_file, tracker, tell, is_port(args.source), args.carry_over)
        tracker = resumption.tracker
        if resumption.was_saved and args.initial_soc is not None:
            tell(f"{args.state}: the SOC comes from this state, not from --initial-soc")
    if path or not shows_view:
        kind = BdfOutput if args.bdf else Output
        output = kind(path, tracker.columns, args.overwrite, resumption.written if resumption else None)
        stack.callback(output.close)
    if resumption:
        resumption.catch_up(output)
    if (is_live := not stream_options.is_log(args)) or gauging or args.speed:
        tracker.warm_up(for_strings=is_live)
    source = stack.enter_context(stream_options.open_stream(args, resumption.progress.bookmark if resumption else None))
    return Pipeline(source, tracker, output, Tally(tracker.columns), tell, resumption, args.count)


def _publish(pipeline: Pipeline) -> None:
    from bmsstream.canbus.bus import BusSource

    def watch(rows: object) -> None:
        assert isinstance(pipeline.source, BusSource)
        last = pipeline.tally.last
        pipeline.source.publish(last["soc"], last["soc_sigma"], int(last["flags"]))

    pipeline.watchers.append(watch)


def _shows_view(args: argparse.Namespace, path: str | None) -> bool:
    """Without -o the view takes the place of the rows, so it does only for a source that comes in real time."""
    from bmsstream.sources.links import is_port

    if args.plain or args.output == "-" or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        return False
    is_real_time = bool(args.speed or args.follow or is_port(args.source))
    if path is None:
        return is_real_time and sys.stdout.isatty()
    return is_real_time or (not stream_options.is_log(args) and not (args.source == "-" and sys.stdin.isatty()))


def _show_view(pipeline: Pipeline, path: str | None, screen: contextlib.ExitStack) -> None:
    from bmsstream.live.pipeline import plain_warnings
    from bmsstream.live.view import View

    view = screen.enter_context(View(pipeline.source, pipeline.tally, path))
    screen.enter_context(plain_warnings(view.tell))
    pipeline.tell = view.tell
    pipeline.watchers.append(view.watch)
    if pipeline.resumption:
        pipeline.resumption.tell = view.tell


def _check_something_was_done(pipeline: Pipeline) -> None:
    name, resumed = pipeline.source.name, pipeline.resumption and pipeline.resumption.was_saved
    if pipeline.tally.accepted:
        return
    if pipeline.tally.rows and not resumed:
        raise InputError(
            f"{name}: every sample was rejected; check --columns, --units and --series, "
            "and that the model is this cell's"
        )
    if not resumed or pipeline.source.faults:
        raise stream_options.no_sample_error(name)
    tell(f"{name}: it has no usable sample beyond those that the state has taken")
