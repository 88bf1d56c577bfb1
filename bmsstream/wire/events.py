"""What a parser finds in a stream of bytes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

LARGEST_READING = 1e30
"""Instruments send 9.9E37 for overflow and 9.91E37 for not-a-number, and both parse as finite floats."""


class Reading(NamedTuple):
    """One sample as the device sent it, in seconds, amperes, volts and °C."""

    time_s: float | None
    """By the device's clock, which may wrap or restart. None if it sends no time."""
    current_a: float
    voltage_v: float
    temperature_c: float = math.nan
    after_gap: bool = False
    """The device says that it lost samples before this one."""
    cell_voltage_v: tuple[float, ...] = ()
    """For cells in series, each one's voltage, or NaN. `voltage_v` is then their mean."""
    cell_temperature_c: tuple[float, ...] = ()
    """Likewise, where they have their own temperatures."""
    device_soc: float = math.nan
    """The SOC that a device under test reports with this sample."""


class Notice(NamedTuple):
    """Something to tell the user, and to count if it is a fault."""

    fault: str | None
    message: str
    times: int = 1


Event = Reading | Notice


class Parser(ABC):
    """Turns the bytes of one link into events."""

    tick_s = 1.0
    """The unit of the device's clock, which tells where a counter may wrap."""
    checksummed = False
    usual_interval_s: float | None = None
    """How often a device of this format sends, where the format says."""

    @abstractmethod
    def feed(self, data: bytes) -> list[Event]:
        """The events that `data` completes."""

    @abstractmethod
    def restart(self, midstream: bool = False) -> None:
        """Forget any unfinished record, for the link is new. With `midstream`, it may begin inside a record."""

    def flush(self, final: bool = False) -> list[Event]:
        """Give up waiting for what would confirm a record. `final` says that the input came to a clean end."""
        return []


def checked(
    time_s: float | None, current_a: float, voltage_v: float, temperature_c: float, after_gap: bool = False
) -> Event:
    """The reading, or a fault if it holds a sentinel. A temperature that is one is merely unknown."""
    limit = LARGEST_READING
    if not (abs(current_a) < limit and abs(voltage_v) < limit and (time_s is None or abs(time_s) < limit)):
        return Notice(
            "overflow", f"skipped a sample that is out of range or not a number: {current_a} A, {voltage_v} V"
        )
    return Reading(time_s, current_a, voltage_v, temperature_c if abs(temperature_c) < limit else math.nan, after_gap)


def checked_string(
    time_s: float | None,
    current_a: float,
    cell_voltage_v: Sequence[float],
    temperature_c: float,
    cell_temperature_c: Sequence[float] = (),
) -> Event:
    """As `checked`. A sentinel in one cell's voltage does not cost the other cells their sample."""
    cells_v, cells_c = (
        tuple([value if abs(value) < LARGEST_READING else math.nan for value in values])
        for values in (cell_voltage_v, cell_temperature_c)
    )
    event = checked(time_s, current_a, known_mean(cells_v), known_mean(cells_c) if cells_c else temperature_c)
    return event._replace(cell_voltage_v=cells_v, cell_temperature_c=cells_c) if isinstance(event, Reading) else event


def known_mean(values: Sequence[float]) -> float:
    known = [value for value in values if not math.isnan(value)] or [math.nan]
    return sum(known) / len(known)


def excerpt(data: bytes) -> str:
    """The start of some received bytes, quoted so that they cannot act on a terminal."""
    return repr(bytes(data[:60]))[1:] + ("..." if len(data) > 60 else "")
