"""Polling a SCPI instrument, with one query outstanding."""

from __future__ import annotations

import re
from collections.abc import Generator
from time import perf_counter
from typing import TypeVar

from bmsstream.errors import InputError
from bmsstream.sources.links import Link, SocketLink
from bmsstream.sources.receivers import WAIT_S, Receiver
from bmsstream.wire.events import Event, Notice, Reading, excerpt
from bmsstream.wire.lines import LineSplitter
from bmsstream.wire.scpi import IDENTIFY, Instrument, is_identity
from bmsstream.wire.scpi_safety import ELEMENTS, is_source_meter, several_points, verbs

REPLY_S = 2.0
_STALE_FETCHES, _STALE_MEASUREMENTS = 10, 600
"""How often a reading may repeat. A coarse instrument's does for minutes, on a cell whose voltage is flat."""
_WATCHED_BYTES = 1024
_Result = TypeVar("_Result")
Steps = Generator[list[Event], None, _Result]
"""Work that yields after every short wait, so that the source can be closed at any time."""


class _OutOfStepError(Exception):
    """Replies can no longer be matched to queries."""


class Poller(Receiver):
    """A late reply would be taken for the answer to the next query, and a voltage for a current. So after any
    trouble we ask `*IDN?` and skip all before its answer, which no measurement resembles."""

    link: Link

    def __init__(self, link: Link, instrument: Instrument, period_s: float) -> None:
        super().__init__(link)
        self._instrument, self._period_s = instrument, period_s
        self._terminator = b"\n" if isinstance(link, SocketLink) else instrument.serial_terminator
        self._identity, self._watched = "", b""
        self._sweep: re.Pattern[bytes] | None = None
        self._last_replies: list[str] = []
        self._repeats = 0

    def begin(self) -> None:
        self._splitter = LineSplitter()
        self._steps = self._poll_for_ever()

    def receive(self) -> list[Event]:
        try:
            return next(self._steps)
        except InputError as error:
            raise InputError(f"{self.link.name}: {error}") from None

    def _poll_for_ever(self) -> Steps[None]:
        while True:
            try:
                yield from self._identify()
                instrument = self._instrument.made_safe_for(self._identity)
                due_s = perf_counter()
                while True:
                    event = yield from self._measure(instrument)
                    yield self._unless_stale(event) if isinstance(event, Reading) else [event]
                    due_s = max(due_s + self._period_s, perf_counter())
                    yield from self._expect_nothing(due_s)
            except _OutOfStepError as error:
                yield [Notice(*error.args)]
                yield from self._discard(perf_counter() + min(self._period_s, REPLY_S))

    def _discard(self, until_s: float) -> Steps[None]:
        while (left_s := until_s - perf_counter()) > 0:
            self._read(min(left_s, WAIT_S))
            yield []

    def _identify(self) -> Steps[None]:
        """A banner or a garbled name could hide a source meter, so any other identity must come twice to count."""
        self._splitter, heard = LineSplitter(), ""
        for _ in range(4):
            deadline_s = self._send(IDENTIFY)
            identities: list[str] = []
            while not identities:
                identities = list(filter(is_identity, (yield from self._replies(IDENTIFY, deadline_s))))
            if identities[-1] in (heard, self._identity) or is_source_meter(identities[-1]):
                self._identity = identities[-1]
                return
            heard = identities[-1]
        raise _OutOfStepError("noise", f"its answers to {IDENTIFY} differ; check --wire and --baud")

    def _measure(self, instrument: Instrument) -> Steps[Event]:
        answers = {}
        for condition in instrument.conditions:
            answer = answers[condition.query] = yield from self._ask(condition.query)
            if not condition.holds(answer):
                # It may as well have been a stray line, with the true answer still to come.
                said = f"{condition.query} gave {excerpt(answer.encode('latin-1'))}"
                raise _OutOfStepError("not_ready", f"{condition.complaint} ({said})")
        replies: list[str] = []
        for query in instrument.queries:
            if query == ELEMENTS and query in answers:
                replies.append(answers[query])
                continue
            if instrument.conditions and "READ" in verbs(query):
                self._sweep, self._watched = several_points(query, answers.get(ELEMENTS)), b"\n"
            replies.append((yield from self._ask(query)))
        self._repeats, self._last_replies = (self._repeats + 1) * (replies == self._last_replies), replies
        try:
            return instrument.read(replies)
        except ValueError:
            raise _OutOfStepError("noise", f"skipped a reply: {excerpt(';'.join(replies).encode())}") from None

    def _unless_stale(self, reading: Reading) -> list[Event]:
        """A source meter's last digits never stand still, so a repeat is old. Another's may be of a cell at rest."""
        fetches = "FETC" in verbs(*self._instrument.queries)
        is_old = fetches and self._repeats > 0 and is_source_meter(self._identity)
        limit = _STALE_FETCHES if fetches else _STALE_MEASUREMENTS
        events: list[Event] = [] if is_old else [reading]
        if self._repeats == limit or (is_old and self._repeats > limit):
            advice = (
                "FETCh repeats the last one until something triggers another"
                if fetches
                else "unless the cell is at rest, check that the instrument is measuring"
            )
            skipped = ", and is skipped" if is_old else ""
            events.append(Notice("stale", f"the reading has not changed in {self._repeats} polls{skipped}; {advice}"))
        return events

    def _read(self, timeout_s: float) -> bytes:
        """A sweep's reply may be late and endless, so it is looked for in all that comes after a READ."""
        data = self.link.read(timeout_s)
        if self._sweep and data:
            if self._sweep.search(self._watched + data):
                raise InputError(
                    "it answered READ with several points, so it may have run a sweep on the cell; nothing more is "
                    "sent. Check the output, and set the source to a fixed level and the trigger and arm counts to 1"
                )
            self._watched = (self._watched + data)[-_WATCHED_BYTES:]
        return data

    def _ask(self, query: str) -> Steps[str]:
        replies = yield from self._replies(query, self._send(query))
        if len(replies) > 1 or replies[0] == self._identity:
            # Answers to earlier requests for the identity may still be coming; let them all arrive.
            while self._read(WAIT_S):
                yield []
            raise _OutOfStepError("noise", f"skipped a reply that was not to {query}")
        return replies[0]

    def _send(self, query: str) -> float:
        """Returns the time by which the reply is due."""
        self.link.write(query.encode() + self._terminator)
        return perf_counter() + REPLY_S

    def _replies(self, query: str, deadline_s: float) -> Steps[list[str]]:
        while perf_counter() < deadline_s:
            lines = self._splitter.feed(self._read(WAIT_S))
            yield []
            if None in lines:
                raise _OutOfStepError("long_line", f"skipped an endless reply to {query}; check --baud")
            if lines:
                return [line.decode("latin-1").strip() for line in lines if line]
        raise _OutOfStepError("no_reply", f"no reply to {query} in {REPLY_S:g} s; check --instrument and --baud")

    def _expect_nothing(self, until_s: float) -> Steps[None]:
        while True:
            stray = self._read(min(max(until_s - perf_counter(), 0.0), WAIT_S))
            if stray.strip():
                raise _OutOfStepError("noise", f"skipped bytes that were not asked for: {excerpt(stray)}")
            if perf_counter() >= until_s:
                return
            yield []
