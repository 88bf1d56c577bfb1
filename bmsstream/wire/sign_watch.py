"""A wire cannot wait for evidence of its sign as a file does, so current that has lost it is reported once it shows."""

from __future__ import annotations

import numpy as np

from bmsstream.logs.mending.unsigned import UNSIGNED, BothWays
from bmsstream.wire.events import Event, Notice, Reading


class SignWatch:
    def __init__(self, remedy: str = "send the sign, or give --columns state=NAME") -> None:
        self._fault = Notice("unsigned", f"{UNSIGNED}, so the estimates are wrong; {remedy}")
        self._both_ways = BothWays()
        self._amps: list[float] = []
        self._volts: list[float] = []

    def over(self, events: list[Event], final: bool = False) -> list[Event]:
        """The events, with the fault after the reading that shows it."""
        if self._both_ways.is_found:
            return events
        amps, volts, due = self._amps, self._volts, self._both_ways.rows_due
        for place, event in enumerate(events, 1):
            if type(event) is Reading:
                amps.append(event.current_a)
                volts.append(event.voltage_v)
                if len(amps) >= due:
                    if self._is_unsigned():
                        return [*events[:place], self._fault, *events[place:]]
                    due = self._both_ways.rows_due
        return [*events, self._fault] if final and self._is_unsigned(final) else events

    def _is_unsigned(self, final: bool = False) -> bool:
        self._both_ways.add(np.array(self._amps), np.array(self._volts))
        del self._amps[:], self._volts[:]
        if final or self._both_ways.rows_due <= 0:
            self._both_ways.judge()
        return self._both_ways.is_found
