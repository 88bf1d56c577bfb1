"""A live CAN bus as a source. It sends nothing, unless it is asked to publish estimates."""

from __future__ import annotations

import math
import time

from bmsstream.canbus import estimates
from bmsstream.canbus.decoder import Decoder
from bmsstream.canbus.link import BusLink, GarbledError
from bmsstream.canbus.signals import plan_signals
from bmsstream.errors import InputError
from bmsstream.logs.notes import Notes
from bmsstream.logs.table.options import Options
from bmsstream.sources.receivers import WAIT_S, Receiver
from bmsstream.sources.reconnecting import LiveSource
from bmsstream.wire.events import Event, Notice, Reading
from bmsstream.wire.sign_watch import SignWatch

_PUBLISH_EVERY_S = 0.1
_EXPLAIN_AFTER_S = 10.0
_LARGEST_IDENTIFIER = 0x1FFFFFFF


class BusReceiver(Receiver):
    """It publishes too, so that one thread alone uses the adapter, and a full bus cannot hold the estimator up."""

    link: BusLink
    checksummed = True

    def __init__(self, link: BusLink, decoder: Decoder, identifier: int | None) -> None:
        super().__init__(link)
        self._decoder, self._identifier = decoder, identifier
        if clock := decoder.plan.clock:
            self.tick_s = clock.unit.to_base(float(clock.signal.spec.scale))
        self._watch = SignWatch("name a signal that has the sign")
        self.estimate: tuple[float, float, int] | None = None
        self._sent: tuple[float, float, int] | None = None
        self._counter, self._send_at_s = 0, -math.inf
        self._explain_at_s = time.monotonic() + _EXPLAIN_AFTER_S

    def begin(self) -> None:
        self._decoder.restart()

    def receive(self) -> list[Event]:
        events: list[Event] = []
        end_s = time.monotonic() + WAIT_S
        while not events and (left_s := end_s - time.monotonic()) > 0:
            try:
                frame = self.link.receive(left_s)
            except GarbledError:
                events.append(Notice("noise", "skipped a line from the adapter that is no frame"))
                break
            if frame is None:
                break
            events += self._decoder.feed(frame)
            if frame.arbitration_id == self._identifier and frame.is_rx and not frame.is_error_frame:
                self._identifier = None
                cause = f"another node sends 0x{frame.arbitration_id:X}, so publishing has stopped"
                events.append(Notice("not_published", f"{cause}; give --publish a free identifier"))
        return self._watch.over(events + self._explain(events) + self._publish())

    def end(self, clean: bool) -> list[Event]:
        return self._decoder.slots.stop_waiting()

    def _explain(self, events: list[Event]) -> list[Event]:
        if any(isinstance(event, Reading) for event in events):
            self._explain_at_s = math.inf
        if time.monotonic() < self._explain_at_s:
            return []
        self._explain_at_s = math.inf
        remedy = "check --dbc and --columns"
        if not self._decoder.frames:
            remedy = "check the bitrate; and a BMS that is alone on the bus needs ?listen_only=false to acknowledge it"
        return [Notice(None, f"there is no sample yet: {self._decoder.why_no_sample()}; {remedy}")]

    def _publish(self) -> list[Event]:
        estimate, now_s = self.estimate, time.monotonic()
        if self._identifier is None or estimate is None or estimate is self._sent or now_s < self._send_at_s:
            return []
        self._sent, self._send_at_s, self._counter = estimate, now_s + _PUBLISH_EVERY_S, self._counter + 1
        if self.link.send(self._identifier, estimates.encode(*estimate, self._counter)):
            return []
        return [Notice("not_published", "the adapter did not take an estimate; check that a node acknowledges it")]


class BusSource(LiveSource):
    def __init__(
        self, name: str, options: Options, publish: int | None, reconnect_s: float, silence_s: float | None
    ) -> None:
        notes = Notes()
        link, plan = BusLink(name, transmits=publish is not None), plan_signals(options, notes)
        if publish is not None:
            if not 0 <= publish <= _LARGEST_IDENTIFIER:
                raise InputError(f"--publish is {publish:#x}; give an identifier from 0 to {_LARGEST_IDENTIFIER:#x}")
            if (owner := plan.messages.get(publish, estimates.MESSAGE)) != estimates.MESSAGE:
                raise InputError(f"{options.dbc}: 0x{publish:X} is taken by {owner}; give --publish a free identifier")
            notes.add(f"publishing estimates as frame 0x{publish:X}, whose signals are in {estimates.DBC}")
        self._bus, self._may_publish = BusReceiver(link, Decoder(plan, options.stale_s), publish), publish is not None
        sign = bool(options.discharge_positive)
        super().__init__(self._bus, discharge_positive=sign, reconnect_s=reconnect_s, silence_s=silence_s)
        for note in filter(None, (*notes.take(), link.remark)):
            self.report(note)

    def publish(self, soc: float, soc_sigma: float, flags: int = 0) -> None:
        """Have this estimate sent soon, unless a newer one comes first. It never waits."""
        if not self._may_publish:
            raise InputError(f"{self.name}: was opened only to listen; open it with publish=IDENTIFIER")
        self._bus.estimate = (float(soc), float(soc_sigma), int(flags))
