"""`bmsstream record`: log a live source, so that a model can be trained on it."""

from __future__ import annotations

import argparse
import contextlib
import shlex

from bmsstream.cli import stream_options, values
from bmsstream.cli.battery_options import add_battery_options, battery_options
from bmsstream.cli.log_options import add_log_options
from bmsstream.cli.messages import tell
from bmsstream.cli.outputs import refuse_shared_files
from bmsstream.cli.source_options import add_source_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help="a serial port, a URL, - for standard input, or a log to follow")
    add("-o", "--output", required=True, metavar="LOG", help="the CSV file to write, or - for standard output")
    add("--overwrite", action="store_true", help="replace the log if it exists")
    add("--count", type=values.count, metavar="N", help="stop after N samples")
    add("--follow", action="store_true", help="keep reading a text log as it grows")
    parser.set_defaults(speed=None)
    add_battery_options(parser, "The log is the battery's. These go into the `train` command that is suggested.")
    add_log_options(parser)
    add_source_options(parser)


def execute(args: argparse.Namespace) -> int:
    from bmsstream.live.output import Output
    from bmsstream.live.pipeline import stopping_on_signals
    from bmsstream.live.recording import Recording, recorded_columns
    from bmsstream.live.tally import counts

    path = None if args.output == "-" else args.output
    refuse_shared_files({"the source": "/dev/stdin" if args.source == "-" and path else args.source}, {"the log": path})
    with (
        contextlib.closing(Output(path, recorded_columns(1), args.overwrite)) as output,
        stream_options.open_stream(args) as source,
        stopping_on_signals() as stop,
    ):
        output.open()
        tell(f"recording {source.name} to {output.name}; Ctrl-C stops")
        recording = Recording(source, output, tell, args.count)
        recording.run(stop)
    if not recording.samples:
        raise stream_options.no_sample_error(source.name)
    span_s = recording.last_s - recording.first_s
    tell(f"{recording.samples:,} sample{'s' * (recording.samples != 1)} over {span_s:,.0f} s")
    tell(f"faults: {counts(source.faults)}")
    if path:
        battery = "".join(f" --{name} {count}" for name, count in battery_options(args).items())
        tell(f"Train on it with: bmsstream train {shlex.quote(path)}{battery} -o cell.json")
    return 128 + stop.signal if stop.signal and stream_options.is_log(args) and not args.follow else 0
