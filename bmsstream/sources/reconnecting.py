"""A source that reads a link in a thread of its own, and reconnects when the link is lost."""

from __future__ import annotations

import sys
import threading
import time
from array import array

from bmsstream.errors import InputError
from bmsstream.sources.backlog import Backlog, Run
from bmsstream.sources.receivers import Receiver
from bmsstream.sources.source import Batch, Source
from bmsstream.sources.timeline import Timeline
from bmsstream.wire.events import Event, Notice, Reading

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.05, 2.0
_CLOSE_S = 4.0
_WIDEST_BURST_S = 1.0
_SLEEP_S = 10.0
"""Reading waits for a few seconds at most. If it was away for longer, the computer slept or the run was suspended."""


def _steady_s() -> float:
    """A fine clock that cannot be set, and that runs on while the computer sleeps."""
    if sys.platform == "win32":
        return time.perf_counter()
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))  # on macOS the latter runs on


class LiveSource(Source):
    """The thread stamps, parses and queues samples as they come, however slowly `read` is called."""

    def __init__(
        self,
        receiver: Receiver,
        *,
        discharge_positive: bool,
        reconnect_s: float,
        silence_s: float | None,
    ) -> None:
        super().__init__(receiver.link.name)
        self._receiver, self._link = receiver, receiver.link
        self._discharge_positive = discharge_positive
        self._reconnect_s = reconnect_s if self._link.can_return else 0.0
        self._retry_s = _FIRST_RETRY_S
        self._lost_s: float | None = None
        self._epoch_s = time.time() - _steady_s()
        self._arrival_s = self._host_s()
        self._timeline = Timeline(self._collect, self.report, silence_s)
        self._runs: list[Run] = []
        self._backlog = Backlog()
        self._closing = threading.Event()
        self._failure: BaseException | None = None
        self._connect()
        self._thread = threading.Thread(target=self._work, name=f"read {self.name}", daemon=True)
        self._thread.start()

    def read(self, timeout_s: float = 0.1) -> Batch | None:
        batch = self._backlog.take(timeout_s)
        if batch is None and self._failure:
            raise self._failure
        return batch

    def close(self) -> None:
        self._closing.set()
        self._backlog.end()
        self._thread.join(_CLOSE_S)

    def _host_s(self) -> float:
        return self._epoch_s + _steady_s()

    def _connect(self) -> None:
        self._link.open()
        self._receiver.begin()
        self.connected, self._awake_s = True, self._host_s()

    def _work(self) -> None:
        try:
            while self._receive_until_lost() and self._reconnect():
                pass
        except BaseException as error:  # raised again by `read`, once the samples before it have been taken
            self._failure = error
        finally:
            self._link.close()
            self.connected = False
            self._backlog.end()

    def _receive_until_lost(self) -> bool:
        """Returns whether the link was lost, and not ended or closed."""
        try:
            while not self._closing.is_set():
                for warning in self._link.warnings():
                    self.report(warning, "shared_port")
                self._take(self._receiver.receive())
        except (EOFError, OSError) as error:
            self._take(self._receiver.end(clean=isinstance(error, EOFError)))
            self._timeline.lose_link()
            self._hand_over()
            if isinstance(error, OSError):
                self._link.close()
                self.connected = False
                self.report(f"the link was lost{'; trying to reconnect' if self._reconnect_s else ''}", "disconnect")
                return True
        return False

    def _reconnect(self) -> bool:
        # Only a sample ends an outage, so a server that accepts and hangs up is backed off from as well.
        if self._lost_s is None:
            self._lost_s, self._retry_s = _steady_s(), _FIRST_RETRY_S
        while (left_s := self._lost_s + self._reconnect_s - _steady_s()) > 0:
            if self._closing.wait(min(self._retry_s, left_s)):
                return False
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
            try:
                self._connect()
            except InputError as error:
                if self._retry_s == _LONGEST_RETRY_S:
                    self.report(str(error).removeprefix(f"{self.name}: "))
            else:
                self.report("reconnected")
                return True
        if self._reconnect_s:
            self.report(f"the link did not return within {self._reconnect_s:g} s")
        return False

    def _take(self, events: list[Event]) -> None:
        now_s, timeline, receiver = self._host_s(), self._timeline, self._receiver
        away_s, self._awake_s = now_s - self._awake_s, now_s
        if away_s > _SLEEP_S and self._link.may_join_midstream:  # a pipe's writer waits, so nothing is lost
            self.report(f"this computer slept, or the run was suspended, for {away_s:,.0f} s; that is a gap", "sleep")
            timeline.sleep(away_s)
        untimed = sum(type(event) is Reading and event.time_s is None for event in events)
        # Readings without a time that came in one burst were taken over the wait for it.
        spacing_s = min(now_s - self._arrival_s, _WIDEST_BURST_S) / max(untimed, 1)
        if receiver.joined_midstream:
            timeline.first_time_doubtful, receiver.joined_midstream = True, False
        for event in events:
            if isinstance(event, Notice):
                self.report(event.message, event.fault, event.times)
                if event.fault:
                    timeline.lose_samples()
                continue
            untimed -= event.time_s is None
            timeline.add(event, now_s - untimed * spacing_s, receiver.tick_s, receiver.checksummed)
            self._arrival_s, self._lost_s = now_s, None
        timeline.idle(now_s)
        self._hand_over()

    def _collect(self, time_s: float, reading: Reading, after_gap: bool) -> None:
        cells = len(reading.cell_voltage_v), len(reading.cell_temperature_c)
        if after_gap or not self._runs or self._runs[-1][2] != cells:
            self._runs.append((after_gap, array("d"), cells))
        current_a = 0.0 - reading.current_a if self._discharge_positive else reading.current_a
        sample = time_s, current_a, reading.voltage_v, reading.temperature_c, reading.device_soc
        self._runs[-1][1].extend((*sample, *reading.cell_voltage_v, *reading.cell_temperature_c))

    def _hand_over(self) -> None:
        if not self._runs:
            return
        must_wait = self._backlog.full
        if must_wait and self._link.may_join_midstream:
            self.report("reading waits for earlier samples to be used; a serial port may lose some", "backlog")
            self._timeline.lose_samples()
        runs, self._runs = self._runs, []
        self._backlog.put(runs)
        if must_wait:
            self._awake_s = self._host_s()
            self._timeline.excuse(self._awake_s)
