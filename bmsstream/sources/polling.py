"""Polling a SCPI instrument, with one query outstanding."""

from __future__ import annotations

import time
from collections.abc import Generator
from typing import TypeVar

from bmsstream.errors import InputError
from bmsstream.sources.links import Link, SocketLink
from bmsstream.sources.receivers import WAIT_S, Receiver
from bmsstream.wire.events import Event, Notice, excerpt
from bmsstream.wire.lines import LineSplitter
from bmsstream.wire.scpi import IDENTIFY, Instrument, is_identity

REPLY_S = 2.0
_Result = TypeVar("_Result")
Steps = Generator[list[Event], None, _Result]
"""Work that yields after every short wait, so that the source can be closed at any time."""


class _OutOfStepError(Exception):
    """Replies can no longer be matched to queries."""


class Poller(Receiver):
    """A late reply would be taken for the answer to the next query, and a voltage for a current. So after any
    trouble we ask `*IDN?` and skip all before its answer, which no measurement resembles."""

    def __init__(self, link: Link, instrument: Instrument, period_s: float) -> None:
        super().__init__(link)
        self._instrument, self._period_s = instrument, period_s
        self._terminator = b"\n" if isinstance(link, SocketLink) else instrument.serial_terminator

    def begin(self) -> None:
        self._splitter = LineSplitter()
        self._steps = self._poll_for_ever()

    def receive(self) -> list[Event]:
        return next(self._steps)

    def _poll_for_ever(self) -> Steps[None]:
        while True:
            try:
                instrument = yield from self._identify()
                due_s = time.monotonic()
                while True:
                    event = yield from self._measure(instrument)
                    yield [event]
                    due_s = max(due_s + self._period_s, time.monotonic())
                    yield from self._expect_nothing(due_s)
            except _OutOfStepError as error:
                yield [Notice(*error.args)]
                yield from self._discard(time.monotonic() + min(self._period_s, REPLY_S))

    def _discard(self, until_s: float) -> Steps[None]:
        while (left_s := until_s - time.monotonic()) > 0:
            self.link.read(min(left_s, WAIT_S))
            yield []

    def _identify(self) -> Steps[Instrument]:
        self._splitter = LineSplitter()
        deadline_s = self._send(IDENTIFY)
        identities: list[str] = []
        while not identities:
            identities = list(filter(is_identity, (yield from self._replies(IDENTIFY, deadline_s))))
        try:
            return self._instrument.made_safe_for(identities[-1])
        except InputError as error:
            raise InputError(f"{self.link.name}: {error}") from None

    def _measure(self, instrument: Instrument) -> Steps[Event]:
        for condition in instrument.conditions:
            if not (yield from self._ask(condition.query)).upper().startswith(condition.accepted):
                return Notice("not_ready", condition.complaint)
        replies = []
        for query in instrument.queries:
            replies.append((yield from self._ask(query)))
        try:
            return instrument.decode(replies)
        except ValueError:
            raise _OutOfStepError("noise", f"skipped a reply: {excerpt(';'.join(replies).encode())}") from None

    def _ask(self, query: str) -> Steps[str]:
        replies = yield from self._replies(query, self._send(query))
        if len(replies) > 1 or is_identity(replies[0]):
            # Answers to earlier requests for the identity may still be coming; let them all arrive.
            while self.link.read(WAIT_S):
                yield []
            raise _OutOfStepError("noise", f"skipped a reply that was not to {query}")
        return replies[0]

    def _send(self, query: str) -> float:
        """Returns the time by which the reply is due."""
        self.link.write(query.encode() + self._terminator)
        return time.monotonic() + REPLY_S

    def _replies(self, query: str, deadline_s: float) -> Steps[list[str]]:
        while time.monotonic() < deadline_s:
            lines = self._splitter.feed(self.link.read(WAIT_S))
            yield []
            if None in lines:
                raise _OutOfStepError("long_line", f"skipped an endless reply to {query}; check --baud")
            if lines:
                return [line.decode("latin-1").strip() for line in lines if line]
        raise _OutOfStepError("no_reply", f"no reply to {query} in {REPLY_S:g} s; check --instrument and --baud")

    def _expect_nothing(self, until_s: float) -> Steps[None]:
        while True:
            stray = self.link.read(min(max(until_s - time.monotonic(), 0.0), WAIT_S))
            if stray.strip():
                raise _OutOfStepError("noise", f"skipped bytes that were not asked for: {excerpt(stray)}")
            if time.monotonic() >= until_s:
                return
            yield []
