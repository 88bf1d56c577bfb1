"""Numbers as people, cyclers and spreadsheets write them."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from bmsstream.errors import InputError
from bmsstream.logs.notes import quoted
from bmsstream.logs.table.units import Unit, find_unit

_MISSING = re.compile(
    r"(?i)|[-–—?.*]+|#?n[/.]?a\.?|null|none|nil|nat|<na>|\\n|missing|ovf|#[\w/]+[!?]|-?1\.#(ind|qnan)\d*"
)
_NUMBER = re.compile(r"([-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(\D{0,12})")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_PLAINER = str.maketrans({"\u2212": "-", "\u2013": "-", "’": "'"})
_OTHER = {".": ",", ",": "."}


def bare(cell: str) -> str:
    """A cell without the wrapping that keeps a spreadsheet from converting it, and with ordinary digits and signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAINER)
    return cell.strip().lstrip("='").strip("\"'\u200b\ufeff ")


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(bare(cell)) is not None


def is_numeric(cell: str) -> bool:
    """Whether a cell holds a number in some notation."""
    cell = bare(cell)
    found = _NUMBER.fullmatch(cell) if len(cell) < 400 else None
    return bool(found and (not found[2] or find_unit(found[2]))) or cell.lower().lstrip("+-") in ("nan", "inf")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the telling cells show. `1,234` tells nothing: it may be a thousand and more."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        found = _NUMBER.fullmatch(bare(cell)[:400])
        digits = found[1].strip() if found else ""
        mark = max(".,", key=digits.rfind)
        if digits.count(mark) == 1 and not _GROUPED[mark].fullmatch(digits):
            votes[mark] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def parse_number(cell: str, mark: str | None, unit: Unit) -> float:
    """The value of a cell in `unit`; NaN if it is marked as missing, and ValueError if it is no number."""
    if "_" in cell:  # Python alone reads 1_0 as ten
        raise ValueError(cell)
    try:
        if mark == "." or not ("." in cell or "," in cell):
            return float(cell)
        if mark == "," and "." not in cell:
            return float(cell.replace(",", "."))
    except ValueError:
        pass
    if is_missing(cell):
        return math.nan
    found = _NUMBER.fullmatch(re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", bare(cell))[:400])
    own_unit = find_unit(found[2], unit.quantity) if found and found[2] else unit
    if not found or not own_unit:
        raise ValueError(cell)
    value = float(_ungrouped(found[1].strip(), mark))
    return value if own_unit is unit else unit.from_base(own_unit.to_base(value))


def _ungrouped(digits: str, mark: str | None) -> str:
    digits = re.sub(r"(?<=\d)[' ](?=\d{3}(\D|$))", "", digits)
    last = max(".,", key=digits.rfind)
    if _GROUPED[last].fullmatch(digits) and mark != last:
        if mark is None and digits.count(last) == 1:
            raise InputError(
                f"{quoted(digits)} may hold a decimal mark or a thousands separator; "
                "give --decimal point or --decimal comma"
            )
        return digits.replace(last, "")
    whole, _, fraction = digits.rpartition(last)
    if _GROUPED[_OTHER[last]].fullmatch(whole):
        return f"{whole.replace(_OTHER[last], '')}.{fraction}"
    return digits.replace(",", ".")


def cell_text(value: Any) -> str:
    """A typed cell as text that reads back exactly."""
    if isinstance(value, float):
        text = repr(float(value))
        # One more digit keeps 1.234 from looking like a thousand and more.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.datetime) and value.year < 1904:
        # A duration of more than a day, in a cell that is formatted as a time. Spreadsheets count a 29 February 1900.
        value = value - datetime.datetime(1899, 12, 31 if value < datetime.datetime(1900, 3, 1) else 30)
    if isinstance(value, datetime.timedelta):
        return f"{value.days * 24}:00:{value.seconds}.{value.microseconds:06}"
    return "" if value is None else str(value)
