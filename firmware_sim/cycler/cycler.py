"""The virtual cycler: it serves samples on a pseudo-terminal or a loopback socket, as an instrument would."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import random
import threading
import time
from collections import deque
from collections.abc import Iterator

from bmsstream.errors import InputError
from bmsstream.files import StrPath
from bmsstream.wire import scpi
from bmsstream.wire.lines import LineSplitter
from bmsstream.wire.text import CSV_HEADER
from firmware_sim.cell.cell import Cell
from firmware_sim.cycler import dialects
from firmware_sim.cycler.faults import BANNER, ENDLESS_LINE, KINDS, Faults, corrupted, noise
from firmware_sim.cycler.script import Cue, Samples, cues
from firmware_sim.ports import WAIT_S, Port, PtyPort, SocketPort

_WRITE_BYTES = 16_384
_SPLIT_PAUSE_S = 0.001


class _StoppedError(Exception):
    """`close` was called."""


class VirtualCycler:
    """Serves `samples` from a thread until they end or it is closed. Readers open `port`.

    `samples` is a `Log`, a `Recording`, an iterable of these, or a `Cell` (by default an NMC one) or `String` to be
    driven and charged without end.
    `wire` is "csv", "json", "binary", "vedirect", "scpi", which answers as `instrument`, or "can", which is a BMS
    behind an slcan adapter, with the frames that `dbc` describes.
    It serves on a pseudo-terminal, at `path` if given, or with `tcp_port` on 127.0.0.1 (0 takes any free port).
    `speed` is a multiple of real time; `math.inf` is as fast as the reader reads.

    Its clock waits while no reader is connected, so a test never misses the first samples.
    """

    def __init__(
        self,
        samples: Samples | None = None,
        *,
        wire: str = "csv",
        header: bool = True,
        instrument: str = "rigol-dl3000",
        path: StrPath | None = None,
        tcp_port: int | None = None,
        speed: float = 1.0,
        count: int | None = None,
        faults: Faults | None = None,
        seed: int = 0,
    ) -> None:
        if wire != "scpi" and wire not in dialects.ENCODERS:
            raise InputError(f"the cycler has no wire format {wire!r}; choose {', '.join(dialects.ENCODERS)} or scpi")
        if not speed > 0:
            raise InputError(f"the cycler cannot run at speed {speed}; give a multiple of real time above zero")
        if path is not None and tcp_port is not None:
            raise InputError("the cycler serves on one port; give a path or a TCP port, not both")
        scpi.preset(instrument)
        self._wire, self._header, self._instrument, self._speed = wire, header and wire == "csv", instrument, speed
        script = itertools.islice(
            cues(Cell(seed=seed) if samples is None else samples, faults or Faults(), seed), count
        )
        self._first = next(script, None)  # made now, so that compiling the cell does not delay the first sample
        if self._first is None:
            raise InputError("the cycler has no samples to serve; give a log with at least one row")
        if len(self._first.row) > len(CSV_HEADER) and wire not in ("csv", "json", "can"):
            raise InputError(f"{wire} carries one voltage, so it cannot serve a string; choose csv, json or can")
        self._cues: Iterator[Cue] = itertools.chain([self._first], script)
        self._chance = random.Random(seed + 1)
        self.sent = 0
        """Samples sent, damaged ones included."""
        self.injected = dict.fromkeys(KINDS, 0)
        """How often each fault has been put on the link."""
        self.commands: deque[str] = deque(maxlen=10_000)
        """The latest commands received: those of SCPI, or those that open a CAN adapter."""
        self._unsent = bytearray()
        self._plugged, self._reader = True, False
        self._zero_s = self._elapsed_s = 0.0
        self._stop, self._done = threading.Event(), threading.Event()
        self._failure: Exception | None = None
        self._link: Port = PtyPort(os.fspath(path or "")) if tcp_port is None else SocketPort(tcp_port)
        self.port = f"can://slcan/{self._link.name}?sleep_after_open=0" if wire == "can" else self._link.name
        """A device path or a socket:// URL, for `bmsstream run`, `open_source` or pyserial; or a can:// URL."""
        self.dbc = dialects.can_dbc(self._first) if wire == "can" else None
        """The text of the DBC file for its CAN frames."""
        threading.Thread(target=self._work, name="virtual cycler", daemon=True).start()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait until every sample has been sent and the port has gone. Returns False on timeout."""
        done = self._done.wait(timeout_s)  # not `join`, which after a Ctrl-C takes a live thread for ended
        failure, self._failure = self._failure, None
        if failure:
            raise failure
        return done

    def close(self) -> None:
        self._stop.set()
        self.wait()

    def __enter__(self) -> VirtualCycler:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _work(self) -> None:
        try:
            if self._wire == "scpi":
                self._answer_polls()
            else:
                self._stream()
            self._unplug()
        except _StoppedError:
            pass
        except Exception as error:  # raised again by `wait` and `close`
            self._failure = error
        finally:
            self._link.close()
            self._done.set()

    def _stream(self) -> None:
        encode = dialects.ENCODERS[self._wire]
        for cue in self._cues:
            if not cue.lost:
                self._await_reader()
            if (early_s := self._early_s(cue)) > 0:
                self._flush()
                self._pause(early_s)
            self._enter(cue)
            if not cue.lost:
                self._await_reader()
                self._send(encode(cue), cue.faults)
                self.sent += 1

    def _answer_polls(self) -> None:
        """At a finite speed a poll gets the sample that is due; at full speed each poll gets the next."""
        cue, coming = next(self._cues), self._first
        splitter = LineSplitter()
        while coming or self._reader:
            self._await_reader()
            try:
                lines = splitter.feed(self._link.receive(WAIT_S))
            except OSError:
                self._reader, splitter = False, LineSplitter()
                continue
            for command in (line.decode("latin-1") for line in lines if line):
                self.commands.append(command)
                if not dialects.takes_new_sample(command):
                    self._send(dialects.scpi_reply(self._instrument, command, cue.row), ())
                    continue
                if coming is None:
                    return
                fresh = False
                while coming and (not self._plugged or self._due(coming, fresh)):
                    cue, coming, fresh = coming, next(self._cues, None), True
                    self._pause(self._early_s(cue))
                    self._enter(cue)
                    if coming and not coming.lost and not self._plugged:
                        break
                if self._plugged and not cue.lost:
                    self._send(dialects.scpi_reply(self._instrument, command, cue.row), cue.faults if fresh else ())
                    self.sent += 1
            self._flush()

    def _due(self, cue: Cue, fresh: bool) -> bool:
        return not fresh if self._speed == math.inf else self._early_s(cue) <= 0

    def _early_s(self, cue: Cue) -> float:
        return self._zero_s + cue.elapsed_s / self._speed - time.monotonic()

    def _pause(self, seconds: float) -> None:
        if self._stop.is_set() or (seconds > 0 and self._stop.wait(seconds)):
            raise _StoppedError

    def _enter(self, cue: Cue) -> None:
        self._pause(0)
        self._elapsed_s = cue.elapsed_s
        for kind in cue.faults:
            self.injected[kind] += 1
        if "unplug" in cue.faults:
            self._unplug()

    def _await_reader(self) -> None:
        self._pause(0)
        if self._reader:
            return
        if not self._plugged:
            self._link.plug()
            self._plugged = True
        while not (self._link.accept() and (self._wire != "can" or self._await_opening())):
            self._pause(0)
        self._reader, self._zero_s = True, time.monotonic() - self._elapsed_s / self._speed
        self._unsent.clear()
        if self._header and self._first:
            self._unsent += dialects.csv_header(self._first)

    def _await_opening(self) -> bool:
        """An adapter is silent until it is told to open, or to listen. Returns False if the reader leaves first."""
        splitter = LineSplitter()
        commands: list[str] = []
        while not {"O", "L"}.intersection(commands):
            self._pause(0)
            try:
                commands = [line.decode("latin-1") for line in splitter.feed(self._link.receive(WAIT_S)) if line]
            except OSError:
                return False
            self.commands.extend(commands)
        return True

    def _unplug(self) -> None:
        self._flush()
        with contextlib.suppress(OSError):
            while self._reader and not self._link.drained():
                self._pause(0)
        self._link.unplug()
        self._plugged = self._reader = False

    def _send(self, record: bytes, faults: tuple[str, ...]) -> None:
        if faults and record:
            self._unsent += BANNER * ("banner" in faults) + ENDLESS_LINE * ("endless" in faults)
            if "noise" in faults:
                self._unsent += noise(self._chance)
            if self._wire == "can" and self._unsent.endswith(b"\n"):
                self._unsent += b"\r"  # which alone ends a line there
            if "corrupt" in faults:
                record = corrupted(record, self._chance)
            if "split" in faults:
                cut = self._chance.randrange(1, len(record))
                self._unsent += record[:cut]
                self._flush()
                self._pause(_SPLIT_PAUSE_S)
                record = record[cut:]
        self._unsent += record
        if len(self._unsent) >= _WRITE_BYTES:
            self._flush()

    def _flush(self) -> None:
        data, self._unsent = memoryview(self._unsent), bytearray()
        try:
            while data and self._reader:
                self._pause(0)
                data = data[self._link.send(data) :]
        except OSError:
            self._reader = False
