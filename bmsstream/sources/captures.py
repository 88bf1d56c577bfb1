"""Time for samples that carry none. Their arrival tells it only while a device is sending them, not in a capture."""

from __future__ import annotations

import time

from bmsstream.errors import InputError
from bmsstream.sources.links import Link, PipeLink
from bmsstream.wire.events import Event, Notice, Parser, Reading

_PAUSE_S, _LOOK_S, _LOOK_BYTES = 0.1, 0.5, 1 << 20
"""A stream is a capture if it ends, or brings that many bytes, within one look and with no pause."""
_LOST_SAMPLES = ("bad_checksum", "overflow")


class Metronome:
    """Counts samples `interval_s` apart. Without that, it leaves them to the host's clock unless they are a capture."""

    def __init__(self, link: Link, parser: Parser, interval_s: float | None) -> None:
        self._link, self._parser, self._interval_s = link, parser, interval_s
        self._is_settled = interval_s is not None or not isinstance(link, PipeLink)
        self._count = 0

    def stamp(self, events: list[Event], has_ended: bool = False) -> list[Event]:
        if not self._is_settled and any(type(event) is Reading and event.time_s is None for event in events):
            self._is_settled = True
            data, is_capture = (b"", True) if has_ended else self._look_ahead()
            events = events + self._parser.feed(data)
            untimed = [event.time_s is None for event in events if isinstance(event, Reading)]
            if is_capture and sum(untimed) > max(len(untimed) / 2, 1):
                events.insert(0, self._take_usual_interval())
        if self._interval_s is None:
            return events
        for place, event in enumerate(events):
            if isinstance(event, Notice):
                self._count += bool(self._count) and event.fault in _LOST_SAMPLES
            elif event.time_s is None:
                events[place] = event._replace(time_s=round(self._count * self._interval_s, 9))
                self._count += 1
        return events

    def _look_ahead(self) -> tuple[bytes, bool]:
        data, end_s = bytearray(), time.monotonic() + _LOOK_S
        try:
            while len(data) < _LOOK_BYTES:
                data += (more := self._link.read(_PAUSE_S))
                if not more or time.monotonic() > end_s:
                    return bytes(data), False
        except EOFError:  # The link says so again at its next read.
            pass
        return bytes(data), time.monotonic() <= end_s

    def _take_usual_interval(self) -> Notice:
        self._interval_s = self._parser.usual_interval_s
        cause = "its samples have no time, and came all at once as a capture does"
        if self._interval_s is None:
            remedy = "give the seconds between them with --interval, or name a field with --columns time=NAME"
            raise InputError(f"{self._link.name}: {cause}; {remedy}")
        return Notice(None, f"{cause}, so they are taken to be {self._interval_s:g} s apart; --interval overrides this")
