"""Durations such as 27:15:03.5, and dates."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

from bmsstream.errors import InputError
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.table.numerals import bare

DAY_S = 86400
_DAY_OF_1970 = date(1970, 1, 1).toordinal()
_DURATION = re.compile(
    r"(?i)(?:(?P<days>\d+)\s*(?:d|days?,?|[-. ])\s*)?(?P<fields>\d+(?::\s?\d+){1,3})(?P<fraction>[.,]\d*)?"
    r"\s*(?P<half>[ap])?(?:\.?m\.?)?"
)
_DATE = re.compile(
    r"(?i)(?:[a-z]{3,9},?\s+(?=\d+\W+[a-z]|[a-z]))?"
    r"(?P<day>\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)(?:\d{4}|\d\d?)|\d{4}年\d\d?月\d\d?日|\d{8}(?=[t_ ]\d\d:)"
    r"|\d\d?[-/. ]+[^\W\d]{3,9}[-/., ]+(?:\d{4}|\d\d)|[^\W\d]{3,9}\.? +\d\d?,? +\d{4})"
    r"(?:(?:[t_]|,?\s+)(?P<clock>\d\d?:[\d:.,]+(?:\s*[ap]\.?m\.?)?)"
    r"\s*(?:z|utc|gmt)?(?P<zone>[-+]\d\d(?::?\d\d)?)?)?"
)
_MONTHS = (
    *("jan", "feb|fév", "mar|mär|mrz", "apr|avr", "may|mai", "jun|juin"),
    *("jul|juil", "aug|aoû", "sep", "oct|okt", "nov", "dec|dez|déc"),
)


def is_duration(cell: str) -> bool:
    return _DURATION.fullmatch(bare(cell)) is not None


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(bare(cell)) is not None


def has_clock(cell: str) -> bool:
    return ":" in cell


def parse_duration(cell: str, last_field_s: float | None = None) -> float:
    """Seconds in `[days] h:mm:ss[.f]`. `last_field_s` says whether `12:30` ends in seconds or in minutes."""
    found = _DURATION.fullmatch(bare(cell))
    if not found:
        raise ValueError(cell)
    fields, days = found["fields"].split(":"), int(found["days"] or 0)
    fraction = (found["fraction"] or ".")[1:]
    if len(fields) == 4 and len(fields[3]) == 3 and not fraction:
        fraction = fields.pop()
    elif len(fields) == 4:
        days = int(fields.pop(0))
    elif len(fields) == 2:
        in_minutes = found["half"] or (not fraction and last_field_s == 60)
        if not (in_minutes or fraction or last_field_s == 1):
            raise InputError(f"{quoted(cell)} may be mm:ss or h:mm; give --units time=s or --units time=min")
        fields = [*fields, "0"] if in_minutes else ["0", *fields]
    hours, minutes, seconds = map(int, fields)
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    return float(f"{days * DAY_S + hours * 3600 + minutes * 60 + seconds}.{fraction}")


def _split(cell: str) -> tuple[str, float]:
    """The day as it is written, and the seconds into it in UTC."""
    found = _DATE.fullmatch(bare(cell))
    if not found:
        raise ValueError(cell)
    seconds = parse_duration(found["clock"], 60) if found["clock"] else 0.0
    if zone := found["zone"]:
        seconds -= int(f"{zone[0]}1") * (int(zone[1:3]) * 3600 + int(zone[3:].lstrip(":") or 0) * 60)
    return found["day"], seconds


@lru_cache(maxsize=256)
def _days(text: str) -> dict[str, int]:
    """The number of the day under each order of fields that gives a real date."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.findall(r"\d+|[^\W\d年月日]+", text)
    names = [part for part in parts if not part.isdecimal()]
    if names:
        months = [str(n) for n, pattern in enumerate(_MONTHS, 1) if re.match(pattern, names[0].lower())]
        parts.remove(names[0])
        parts.insert(1, months[0] if months else "0")
    days = {}
    for order in ("dmy", "mdy", "ymd"):
        fields = dict(zip(order, parts, strict=True))
        # A month by name, or a year in front, leaves no doubt.
        fields = dict(zip("dmy" if names else "ymd", parts, strict=True)) if names or len(parts[0]) == 4 else fields
        year = int(fields["y"]) + (2000 if len(fields["y"]) <= 2 else 0)
        try:
            days[order] = date(year, int(fields["m"]), int(fields["d"])).toordinal()
        except ValueError:
            continue
    return days


def resolution_s(stamp: str | float) -> float:
    return 60.0 if isinstance(stamp, str) and stamp.count(":") < 2 else 1.0


def seconds_between(earlier: str | float, later: str | float) -> float:
    """The shortest time that two dates or Unix times can be apart going forwards, or NaN if there is none."""
    if not (isinstance(earlier, str) and isinstance(later, str)):
        return float(later) - float(earlier) if float(later) >= float(earlier) else math.nan
    try:
        (day_a, seconds_a), (day_b, seconds_b) = _split(earlier), _split(later)
    except ValueError:
        return math.nan
    first, second = _days(day_a), _days(day_b)
    spans = [(second[order] - first[order]) * DAY_S + seconds_b - seconds_a for order in first if order in second]
    return min((span for span in spans if span >= 0), default=math.nan)


def unix_s(cell: str) -> float:
    """A date's Unix time, taking it as UTC; NaN if it is no date, or if its day and month could be swapped."""
    try:
        day, seconds = _split(cell)
    except ValueError:
        return math.nan
    days = set(_days(day).values())
    return (days.pop() - _DAY_OF_1970) * DAY_S + seconds if len(days) == 1 else math.nan


class Calendar:
    """Turns a column of dates into seconds since the first. Day and month need telling apart only once a day ends."""

    def __init__(self, order: str | None, notes: Notes, since_1970: bool = False) -> None:
        self._since_1970 = since_1970
        self._orders = [order] if order else ["dmy", "mdy", "ymd"]
        self._notes = notes
        self._first: tuple[str, float] | None = None
        self._day = ""
        self._days_passed = 0
        self._ahead: Sequence[str] = ()

    def preview(self, cells: Sequence[str]) -> None:
        """Show the cells that are about to be read, since a later date may settle an earlier one."""
        self._ahead = cells

    def seconds(self, cell: str) -> float:
        day, seconds = _split(cell)
        if day != self._day:
            self._turn_to(day)
        if self._first is None:
            days = _days(day)[self._orders[0]] - _DAY_OF_1970
            self._first = day, -days * DAY_S if self._since_1970 else seconds
        return round(self._days_passed * DAY_S + seconds - self._first[1], 9)

    def _turn_to(self, day: str) -> None:
        if not _days(day):
            raise ValueError(day)
        if not any(order in _days(day) for order in self._orders):
            raise InputError(f"{quoted(day)} is no date in the order {self._orders[0]}; check --date-order")
        self._orders = [order for order in self._orders if order in _days(day)]
        if len(self._spans(day)) > 1:
            self._look_ahead()
        if len(self._spans(day)) > 1:
            self._take_next_day(day)
        self._day, self._days_passed = day, self._spans(day).pop()

    def _spans(self, day: str) -> set[int]:
        first = _days(self._first[0] if self._first else day)
        return {_days(day)[order] - first[order] for order in self._orders}

    def _look_ahead(self) -> None:
        for day in {found["day"] for cell in self._ahead if (found := _DATE.fullmatch(bare(cell)))}:
            self._orders = [order for order in self._orders if order in _days(day)] or self._orders

    def _take_next_day(self, day: str) -> None:
        orders = [order for order in self._orders if _days(day)[order] - _days(self._day)[order] == 1]
        if not orders:
            raise InputError(
                f"the time from {quoted(self._day)} to {quoted(day)} depends on whether the day or the month comes "
                "first; give --date-order dmy or --date-order mdy"
            )
        self._orders = orders
        self._notes.add(
            f"dates are read as {orders[0]}, which makes {quoted(day)} the day after {quoted(self._day)}; "
            "--date-order overrides this"
        )
