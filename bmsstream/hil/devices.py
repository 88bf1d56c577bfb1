"""Speaking to a device under test, one sample and one answer at a time."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmsstream.errors import InputError
from bmsstream.hil import cell_frames
from bmsstream.hil.answers import Answer, Skipped, parse_answer
from bmsstream.sources.links import Link, make_link
from bmsstream.wire import frames
from bmsstream.wire.lines import LineSplitter
from bmsstream.wire.text import encode_csv

_RESET_EVERY_S = 0.5
_ECHO_S = 0.0006
"""An echoed time may be rounded to milliseconds."""


class Sample(NamedTuple):
    time_s: float
    current_a: float
    voltage_v: float
    temperature_c: float
    after_gap: bool
    cell_voltage_v: tuple[float, ...] = ()
    """Of a string whose cells the device is given."""


class Device(ABC):
    """Its methods raise OSError when the link is lost."""

    default_boot_s: float

    def __init__(self, link: Link) -> None:
        self.link = link
        self.model_id: int | None = None
        self.skipped = Skipped()

    @abstractmethod
    def start(self, initial_soc: float | None, boot_s: float) -> bool:
        """Returns whether the device is ready."""

    @abstractmethod
    def send(self, sample: Sample) -> Sample:
        """Returns the sample as the device got it, which is what our estimator must be given too."""

    @abstractmethod
    def receive(self, timeout_s: float) -> Answer | None:
        """The answer to the last sample sent."""

    def as_sent(self, soc: float | None) -> float | None:
        return soc

    def _read_until(self, timeout_s: float, feed: Callable[[bytes], bool]) -> bool:
        end_s, data = time.perf_counter() + timeout_s, b""
        while not feed(data):
            if (left_s := end_s - time.perf_counter()) <= 0:
                return False
            data = self.link.read(left_s)
        return True


class BinaryDevice(Device):
    default_boot_s = 5.0

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._decoder = frames.FrameDecoder()
        self._sequence = -1
        self._first_s: float | None = None
        self._tick_ms = 0
        self._answer: Answer | None = None

    def as_sent(self, soc: float | None) -> float | None:
        return None if soc is None else float(np.float32(soc))

    def start(self, initial_soc: float | None, boot_s: float) -> bool:
        """Opening a port reboots many boards, which then miss what comes first; so the reset is repeated."""
        end_s, sequence = time.monotonic() + boot_s, 0
        while (left_s := end_s - time.monotonic()) > 0:
            self.link.write(frames.encode(frames.Reset(sequence, math.nan if initial_soc is None else initial_soc)))
            if self._read_until(
                min(left_s, _RESET_EVERY_S), lambda data: self._feed(data) or self.model_id is not None
            ):
                self.skipped.clear()  # a boot banner is no fault
                return True
            sequence += 1
        return False

    def send(self, sample: Sample) -> Sample:
        self._first_s = sample.time_s if self._first_s is None else self._first_s
        self._tick_ms = frames.unwrapped_ms(self._tick_ms, round((sample.time_s - self._first_s) * 1000))
        with np.errstate(over="ignore"):
            current_a, voltage_v, temperature_c = np.array(sample[1:4], np.float32).tolist()
            cells_v = tuple(np.array(sample.cell_voltage_v, np.float32).tolist())
        self._sequence, self._answer = (self._sequence + 1) % 2**16, None
        values = (current_a, voltage_v, temperature_c, sample.after_gap)
        frame = frames.Sample(self._sequence, self._tick_ms, *values)
        self.link.write(cell_frames.encode(self._sequence, cells_v) + frames.encode(frame))
        return Sample(self._tick_ms / 1000, *values, cells_v)

    def receive(self, timeout_s: float) -> Answer | None:
        self._read_until(timeout_s, self._feed)
        return self._answer

    def _feed(self, data: bytes) -> bool:
        for frame in self._decoder.feed(data):
            if isinstance(frame, frames.Estimate) and frame.sequence == self._sequence:
                self._answer = Answer(frame.soc, frame.flags)
            elif isinstance(frame, frames.Hello):
                self.model_id = frame.model_id
            elif isinstance(frame, frames.Damage):
                self.skipped.add(data)
        return self._answer is not None


class TextDevice(Device):
    """It answers each line of the text wire with one that `parse_answer` can read."""

    default_boot_s = 0.2

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._splitter = LineSplitter()
        self._answers: deque[Answer] = deque(maxlen=1)
        self._time_s = math.nan

    def start(self, initial_soc: float | None, boot_s: float) -> bool:
        self._read_until(boot_s, lambda data: False)
        return True

    def send(self, sample: Sample) -> Sample:
        # Whatever has come before the question is not its answer.
        self._feed(self.link.read(0))
        self._answers.clear()
        self._time_s = sample.time_s
        is_short = math.isnan(sample.temperature_c) and not sample.cell_voltage_v
        values = (sample.time_s, sample.current_a, *(sample.cell_voltage_v or [sample.voltage_v]), sample.temperature_c)
        self.link.write(encode_csv(values[:3] if is_short else values))
        return sample._replace(after_gap=False)  # a line cannot say so

    def receive(self, timeout_s: float) -> Answer | None:
        return self._answers.pop() if self._read_until(timeout_s, self._feed) else None

    def _feed(self, data: bytes) -> bool:
        for line in self._splitter.feed(data):
            try:
                time_s, answer = parse_answer(line or b"")
            except ValueError:
                self.skipped.add(line)
                continue
            if time_s is None or math.isclose(time_s, self._time_s, rel_tol=2e-7, abs_tol=_ECHO_S):
                self._answers.append(answer)
            else:
                self.skipped.add(line)
        return bool(self._answers)


def open_link(port: str, baud: int, dtr: bool) -> Link:
    link = make_link(port, baud)
    if not link.may_join_midstream:
        raise InputError(f"{link.name}: is not a port; give --device a serial port or a socket:// URL")
    link.dtr = dtr
    link.open()
    return link
