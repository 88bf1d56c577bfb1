"""A stand-in for a device under test: our own estimator behind a port, right or wrong as asked."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Iterator
from typing import Any

from bmsstream.errors import InputError
from bmsstream.files import StrPath
from bmsstream.hil import cell_frames
from bmsstream.hil.devices import Sample
from bmsstream.hil.ours import Ours
from bmsstream.model import Model
from bmsstream.runtime import Estimate
from bmsstream.wire import frames
from bmsstream.wire.lines import LineSplitter
from firmware_sim.ports import WAIT_S, Port, PtyPort, SocketPort


class VirtualDevice:
    """Answers samples from a thread until it is closed, as docs/hil.md asks of a device. Hosts open `port`.

    `wire` is "binary" or "text". It serves on a pseudo-terminal, at `path` if given, or with `tcp_port` on 127.0.0.1
    (0 takes any free port). It adds `bias_soc` to each SOC, answers each sample `delay_s` late, and after
    `silent_after` answers gives no more. With `cells` it takes the voltages of a string's cells, and answers with the
    string's SOC. `initial_soc` holds until a reset; `options` go to `Estimator`.
    """

    def __init__(
        self,
        model: Model,
        initial_soc: float | None = None,
        *,
        wire: str = "binary",
        path: StrPath | None = None,
        tcp_port: int | None = None,
        bias_soc: float = 0.0,
        delay_s: float = 0.0,
        silent_after: int | None = None,
        cells: bool = False,
        **options: Any,
    ) -> None:
        if wire not in ("binary", "text"):
            raise InputError(f"the device has no wire format {wire!r}; choose binary or text")
        if path is not None and tcp_port is not None:
            raise InputError("the device serves on one port; give a path or a TCP port, not both")
        self._model, self._initial_soc, self._options = model, initial_soc, options
        self._wire, self._bias_soc, self._delay_s, self._silent_after = wire, bias_soc, delay_s, silent_after
        self._takes_cells = cells
        self._reset(initial_soc)
        self._ours.warm_up(cells)
        self.answered = 0
        """Samples answered."""
        self._stop = threading.Event()
        self._failure: Exception | None = None
        self._link: Port = PtyPort(os.fspath(path or "")) if tcp_port is None else SocketPort(tcp_port)
        self.port = self._link.name
        """A device path or a socket:// URL, for `bmsstream hil --device`."""
        self._thread = threading.Thread(target=self._work, name="virtual device", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def __enter__(self) -> VirtualDevice:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _work(self) -> None:
        try:
            while not self._stop.is_set():
                if self._link.accept():
                    self._serve()
        except Exception as error:  # raised again by `close`
            self._failure = error
        finally:
            self._link.close()

    def _serve(self) -> None:
        """Until the host goes. Like many boards, it reboots when its port is opened."""
        self._reset(self._initial_soc)
        self._decoder, self._splitter = frames.FrameDecoder(), LineSplitter()
        answers = self._answer_frames if self._wire == "binary" else self._answer_lines
        waiting = b""
        try:
            while not self._stop.is_set():
                data, waiting = waiting or self._link.receive(WAIT_S), b""
                for answer in answers(data):
                    unsent = memoryview(answer)
                    while unsent and not self._stop.is_set():
                        waiting += self._link.receive(0)  # sending throws away what has not been received
                        unsent = unsent[self._link.send(unsent) :]
        except OSError:
            return

    def _reset(self, initial_soc: float | None) -> None:
        self._ours = Ours(self._model, initial_soc, self._options)
        self._cell_frames: list[frames.Unknown] = []
        self._tick_ms: int | None = None

    def _answer_frames(self, data: bytes) -> Iterator[bytes]:
        for frame in self._decoder.feed(data):
            if isinstance(frame, frames.Reset):
                self._reset(frame.initial_soc if 0 <= frame.initial_soc <= 1 else None)
                yield frames.encode(frames.Hello(frame.sequence, self._model.identity))
            elif isinstance(frame, frames.Unknown) and self._takes_cells:
                self._cell_frames.append(frame)
            elif isinstance(frame, frames.Sample):
                last_ms = frame.tick_ms if self._tick_ms is None else self._tick_ms
                self._tick_ms = frames.unwrapped_ms(last_ms, frame.tick_ms)
                cells_v, self._cell_frames = cell_frames.decode(frame.sequence, self._cell_frames), []
                if estimate := self._estimate(Sample(self._tick_ms / 1000, *frame[2:], cells_v)):
                    yield frames.encode(frames.Estimate(frame.sequence, *estimate))

    def _answer_lines(self, data: bytes) -> Iterator[bytes]:
        for line in self._splitter.feed(data):
            try:
                time_s, current_a, *more = map(float, (line or b"").split(b","))
            except ValueError:
                continue
            *volts, temperature_c = more if len(more) > 1 else [*more, math.nan]
            if not volts or (len(volts) > 1 and not self._takes_cells):
                continue
            cells_v = tuple(volts) if len(volts) > 1 else ()
            if estimate := self._estimate(Sample(time_s, current_a, volts[0], temperature_c, False, cells_v)):
                yield f"{estimate.soc!r}\n".encode()

    def _estimate(self, sample: Sample) -> Estimate | None:
        estimate = self._ours.step(sample)
        if self.answered == self._silent_after or (self._delay_s and self._stop.wait(self._delay_s)):
            return None
        self.answered += 1
        return estimate._replace(soc=estimate.soc + self._bias_soc)
