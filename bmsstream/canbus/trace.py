"""A recorded trace as the blocks of a log. python-can reads its frames, and `logs` mends its clock and sign."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from bmsstream.canbus.decoder import Decoder
from bmsstream.canbus.extra import library
from bmsstream.canbus.signals import plan_signals
from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block
from bmsstream.logs.limits import MAX_LINE_CHARS, MAX_STRAY_LINES
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.table import makers
from bmsstream.logs.table.columns import Column
from bmsstream.logs.table.layout import Layout, cell_keys
from bmsstream.logs.table.options import Options
from bmsstream.wire.events import Event, Notice, Reading

_BLOCK_VALUES = 1 << 15
_FROM_ZERO = ("ASCReader", "BLFReader")
"""python-can counts their channels from 0, where the files count from 1."""
_RELATIVE = re.compile(rb"(?im)^base\s+\w+\s+timestamps\s+relative")


def read_trace(stream: Any, options: Options, notes: Notes) -> Iterator[tuple[Layout, list[Block]]]:
    """`stream` has `read(size)`, and its first bytes in `start`."""
    if (reader := makers.trace_reader(stream.start)) is None:
        raise InputError(
            "it is no CAN trace of a known kind; save it as .asc, .blf, .trc or a log of candump -l, or leave out --dbc"
        )
    if reader == "ASCReader" and _RELATIVE.search(stream.start):
        raise InputError("its timestamps are relative to the event before; save it with absolute timestamps")
    decoder = Decoder(plan_signals(options, notes), options.stale_s)
    frames = _frames(getattr(library("can"), reader), io.BufferedReader(_Raw(stream)), notes)
    layout, rows = None, []
    for event in _events(_on_one_channel(frames, decoder, options.channel, reader in _FROM_ZERO), decoder):
        if isinstance(event, Notice):
            if event.fault:
                notes.tally(f"{event.fault.replace('_', ' ')}s", event.message, event.times)
            else:
                notes.add(event.message)
            continue
        layout = layout or _layout(decoder, event)
        temperatures_c = event.cell_temperature_c or (event.temperature_c,) * ("temperature" in layout.columns)
        row = (event.time_s, event.current_a, *(event.cell_voltage_v or [event.voltage_v]), *temperatures_c)
        row += (event.device_soc,) * len(decoder.plan.device_soc)
        if event.after_gap:  # As `record` marks one.
            notes.tally("gaps", f"signals were stale before {event.time_s:.10g} s, so a row with no values marks a gap")
            rows.append((event.time_s, *[math.nan] * (len(row) - 1)))
        rows.append(row)
        if len(rows) * len(row) >= _BLOCK_VALUES:
            yield layout, [dict(zip(layout.columns, np.array(rows).T.copy(), strict=True))]
            rows = []
    if layout is None:
        flags = "--dbc, --columns and --channel" if options.channel else "--dbc and --columns"
        causes = "; ".join([decoder.why_no_sample(), *notes.take()[:3]])
        raise InputError(f"it gives no sample: {causes}; check {flags}")
    if rows:
        yield layout, [dict(zip(layout.columns, np.array(rows).T.copy(), strict=True))]


def _events(frames: Iterator[Any], decoder: Decoder) -> Iterator[Event]:
    for frame in frames:
        yield from decoder.feed(frame)
    yield from decoder.slots.stop_waiting()


def _layout(decoder: Decoder, first: Reading) -> Layout:
    """Its columns are in the order of a row's values."""
    plan, voltages, temperatures = decoder.plan, decoder.slots.voltages, decoder.slots.temperatures
    cells, sensors = cell_keys("voltage", len(voltages)), cell_keys("temperature", len(first.cell_temperature_c))
    channels = {"current": plan.current} | dict(zip(cells, voltages, strict=True))
    channels |= {key: temperatures[k * len(temperatures) // len(sensors)] for k, key in enumerate(sensors)}
    columns = {"time": Column("time", 0, "the frames' time")}
    for key, channel in (({"time": plan.clock} if plan.clock else {}) | channels).items():
        columns[key] = Column(channel.role, len(columns), channel.signal.label, channel.unit)
    if temperatures and not sensors:
        label = " to ".join(dict.fromkeys([temperatures[0].signal.label, temperatures[-1].signal.label]))
        columns["temperature"] = Column("temperature", len(columns), label, temperatures[0].unit)
    for channel in plan.device_soc:
        columns[channel.role] = Column(channel.role, len(columns), channel.signal.label, channel.unit)
    return Layout(makers.CAN, columns, False, cells if cells[1:] else (), sensors=sensors)


def _on_one_channel(frames: Iterator[Any], decoder: Decoder, wanted: str | None, from_zero: bool) -> Iterator[Any]:
    """Two buses may use one identifier for two batteries."""
    homes: dict[int, str] = {}
    for frame in frames:
        channel = str(frame.channel + 1 if from_zero and frame.channel is not None else frame.channel)
        if wanted is not None and channel != wanted:
            continue
        if decoder.reads(frame) and (home := homes.setdefault(frame.arbitration_id, channel)) != channel:
            raise InputError(
                f"frame 0x{frame.arbitration_id:X} comes on channels {quoted(home)} and {quoted(channel)}; "
                "choose one with --channel"
            )
        yield frame


def _frames(kind: Any, file: io.BufferedReader, notes: Notes) -> Iterator[Any]:
    """python-can's readers stop at any damage, with errors of many kinds. Text goes on from the next line."""
    lines = None if kind.__name__ == "BLFReader" else _Lines(file, notes)
    reader, frames, strays = None, 0, 0
    while True:
        try:
            reader = reader or kind(lines or file)
            for frame in reader:
                frames += 1
                yield frame
            return
        except (InputError, OSError):
            raise
        except Exception:
            if lines is None:
                notes.add(f"it is damaged or cut off after {frames:,} frames, and is read as far as that")
                return
            if (strays := strays + 1) > min(MAX_STRAY_LINES + frames, lines.count):
                raise InputError(f"by line {lines.count} too many of its lines are no frames; save it again") from None
            notes.tally("garbled lines left out", f"line {lines.count} is left out as garbled: {quoted(lines.last)}")
            lines.is_resuming = True


class _Raw(io.RawIOBase):
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class _Lines(io.TextIOBase):
    """Whole lines, counted. A last line with no end may have lost digits, so it is left out."""

    def __init__(self, file: io.BufferedReader, notes: Notes) -> None:
        self._file, self._notes = io.TextIOWrapper(file, "utf-8-sig", "replace"), notes
        self.count, self.last = 0, ""
        self.is_resuming = False
        """A reader that starts again takes its first line for a header, so it is given a blank one."""

    def __next__(self) -> str:  # type: ignore[override]
        if self.is_resuming:
            self.is_resuming = False
            return "\n"
        line = self._file.readline(MAX_LINE_CHARS)
        self.count, self.last = self.count + bool(line), line.strip()
        if line.endswith("\n"):
            return line
        if len(line) == MAX_LINE_CHARS:
            raise InputError(f"line {self.count} passes the limit of {MAX_LINE_CHARS:,} characters; save it again")
        if any(map(str.isdigit, line)):
            self._notes.add(f"the last line may be cut off, and is left out: {quoted(self.last)}")
        raise StopIteration
