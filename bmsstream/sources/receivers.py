"""Getting events from an open link: the interface, and the way for devices that send without being asked."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod

from bmsstream.sources.captures import Metronome
from bmsstream.sources.links import Connection, Link
from bmsstream.wire.events import Event, Parser

WAIT_S = 0.05
"""The longest that one call waits, and so how soon a source notices that it was closed."""
_MIDSTREAM_S = 0.1
_CONFIRM_S = 1.0


class Receiver(ABC):
    tick_s = 1.0
    checksummed = False
    joined_midstream = False

    def __init__(self, link: Connection) -> None:
        self.link = link

    @abstractmethod
    def begin(self) -> None:
        """The link has just been opened."""

    @abstractmethod
    def receive(self) -> list[Event]:
        """What has come, after a short wait if nothing has. Raises what the link raises."""

    def end(self, clean: bool) -> list[Event]:
        """What was held back when the link ended."""
        return []


class Listener(Receiver):
    link: Link

    def __init__(self, link: Link, parser: Parser, interval_s: float | None = None) -> None:
        super().__init__(link)
        self._parser, self._metronome = parser, Metronome(link, parser, interval_s)
        self.checksummed = parser.checksummed

    def begin(self) -> None:
        self._heard_s = time.monotonic()
        self._heard = False

    def receive(self) -> list[Event]:
        data = self.link.read(WAIT_S)
        now_s = time.monotonic()
        if not data:
            is_quiet = self._heard and now_s - self._heard_s > _CONFIRM_S
            return self._metronome.stamp(self._parser.flush()) if is_quiet else []
        if not self._heard:
            # The rest of a line that was under way comes at once; bytes after a pause begin a line.
            self.joined_midstream = self.link.may_join_midstream and now_s - self._heard_s < _MIDSTREAM_S
            self._parser.restart(self.joined_midstream)
        self._heard, self._heard_s = True, now_s
        events = self._metronome.stamp(self._parser.feed(data))
        self.tick_s = self._parser.tick_s
        return events

    def end(self, clean: bool) -> list[Event]:
        return self._metronome.stamp(self._parser.flush(final=clean), has_ended=True)
