"""Samples from a stream of binary frames."""

from __future__ import annotations

from bmsstream.wire.events import Event, Notice, Parser, Reading, checked
from bmsstream.wire.frames import Damage, FrameDecoder, Sample, Unknown

_DAMAGE = {
    "noise": "skipped bytes that are no frame; if no samples come, check --baud and --wire",
    "bad_checksum": "skipped a frame whose CRC is wrong",
}


class BinaryParser(Parser):
    """Takes the sample frames, and counts the missing ones by their sequence numbers."""

    tick_s = 1e-3
    checksummed = True

    def __init__(self) -> None:
        self._decoder = FrameDecoder()
        self._last: Sample | None = None
        self._gap_owed = False

    def restart(self, midstream: bool = False) -> None:
        self._decoder = FrameDecoder()

    def feed(self, data: bytes) -> list[Event]:
        events: list[Event] = []
        for frame in self._decoder.feed(data):
            if isinstance(frame, Sample):
                if lost := self._lost_before(frame):
                    events.append(Notice("lost_frame", f"{lost} missing before frame {frame.sequence}", lost))
                events.append(self._reading(frame))
            elif isinstance(frame, Damage):
                events.append(Notice(frame.kind, _DAMAGE[frame.kind]))
            elif isinstance(frame, Unknown):
                events.append(Notice(None, f"skipping frames of type {frame.type}, which this release cannot read"))
        return events

    def _lost_before(self, frame: Sample) -> int:
        last, self._last = self._last, frame
        if last is None or frame.sequence == last.sequence:
            return 0
        restarted = (frame.tick_ms - last.tick_ms) % 2**32 >= 2**31 or (frame.sequence == 0 and frame.tick_ms == 0)
        return 0 if restarted else (frame.sequence - last.sequence - 1) % 2**16

    def _reading(self, frame: Sample) -> Event:
        after_gap = frame.after_gap or self._gap_owed
        event = checked(frame.tick_ms / 1000, frame.current_a, frame.voltage_v, frame.temperature_c, after_gap)
        self._gap_owed = after_gap and not isinstance(event, Reading)
        return event
