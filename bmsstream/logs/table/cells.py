"""Which columns hold the voltages and temperatures of a string's cells. Logs and wire lines share these rules."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import chain

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.logs.limits import MAX_CELLS
from bmsstream.logs.notes import quoted
from bmsstream.logs.table.names import LOOSE, meaning, squash
from bmsstream.logs.table.numerals import is_missing

Wanted = tuple[str | int, ...]
"""What the user named as cells: headers, patterns with `*` or `?`, and positions from 0."""

_CELL, _VOLTAGE = "(?:cells?|zellen?|单体)", "(?:voltages?|volts?|vol|spannung|v|u|电压)"
_TEMPERATURE = "(?:temperatures?|temperatur|temps?|t|温度)"
_OWNER, _UNIT = "(?:bms|batt?|battery|pack|aux)?", "(?:[mu\u03bc]?v|volts?)?"
# Patterns for a header in lower case without its number or punctuation, the clearest first.
_KINDS = {
    "cell voltage": re.compile(f"{_OWNER}(?:{_CELL}{_VOLTAGE}|{_VOLTAGE}{_CELL}|{_CELL}(?=mv)){_UNIT}"),
    "cell": re.compile(f"{_OWNER}{_CELL}"),
    "voltage": re.compile(f"{_OWNER}{_VOLTAGE}{_UNIT}"),
    "current": re.compile(f"{_CELL}?(?:current|curr|i){_CELL}?(?:m?a|amps?)?"),
    "temperature": re.compile(f"{_OWNER}(?:{_CELL}{_TEMPERATURE}|{_TEMPERATURE}{_CELL})(?:(?:deg)?[cfk]|celsius)?"),
}
_NO_CELL = re.compile(r"(?i)\s*(-?0+([.,](0\d*)?)?(e[-+]0+)?|-1([.,]0*)?|65[.,]?53[45]\d*([.,]0*)?|nan)\s*m?v?\s*")
_STEP_OF_UNIT = re.compile(r"(?i)(\d\D+?)x?(?:0[.,]0*1|100?) ?(?=m?v\W*$)")


def parse_wanted(given: str | Sequence[str | int], role: str) -> Wanted:
    """The columns of the cells' "voltage" or "temperature"."""
    flag = "--cell-columns" if role == "voltage" else "--cell-temperatures"
    wanted: list[str | int] = []
    for item in (str(item).strip() for item in (given.split(",") if isinstance(given, str) else given)):
        if span := re.fullmatch(r"(\d{1,9})(?:\s*-\s*(\d{1,9}))?", item):
            first, last = int(span[1]), int(span[2] or span[1])
            if not 1 <= first <= last:
                raise InputError(f"{flag}: {item} is no range of columns; they are numbered from 1, as in 3-14")
            _check_count(last - first + 1)
            wanted += range(first - 1, last)
        else:
            wanted.append(item)
        _check_count(len(wanted))
    if len(set(wanted)) < 2 and not any(isinstance(item, str) and re.search("[*?]", item) for item in wanted):
        raise InputError(
            f"{flag}: a string has at least two cells, so give their columns, as in 3-14 or 'Aux*'; "
            f"for one {role} give --columns {role}=NAME"
        )
    return tuple(wanted)


def named_cells(labels: Sequence[str], wanted: Wanted) -> list[int]:
    """The places of the columns that the user named, in that order, or none if one is missing."""
    places: list[int] = []
    names = [" ".join(label.lower().split()) for label in labels]
    for item in wanted:
        if isinstance(item, int):
            found = [item] if item < len(labels) else []
        else:
            pattern = " ".join(item.lower().split()).replace("[", "[[]")  # brackets hold units
            found = [place for place, name in enumerate(names) if name and fnmatchcase(name, pattern)]
        if not found:
            return []
        places += found
    places = list(dict.fromkeys(places))
    _check_count(len(places))
    return places if len(places) > 1 else []


def clear_cells(labels: Sequence[str]) -> list[int]:
    """The places of the columns that the headers alone show to be cells in series, by their numbers.

    Beside a plain `Voltage`, V1 to Vn may be probes on one cell, as may a mere pair of `Voltage 1` and `Voltage 2`.
    Beside I1 and I2 they are channels.
    """
    families = _families(labels)
    is_one_cell = any((found := meaning(label)) and found.role == "voltage" and found.rank < LOOSE for label in labels)
    for kind in () if families["current"] else ("cell voltage", "cell", "voltage")[: 2 if is_one_cell else 3]:
        if families[kind]:
            numbers, places = zip(*sorted(families[kind][0]), strict=True)
            is_pair = kind == "voltage" and len(places) == 2 and "volt" in labels[places[0]].lower()
            if is_pair or not _is_whole(numbers) or len(families[kind]) > 1:
                return []
            _check_count(len(places))
            return list(places)
    return []


def clear_sensors(labels: Sequence[str]) -> list[int]:
    """The places of the columns that the headers alone show to be the temperatures of cells, by their numbers."""
    families = _families(labels)["temperature"]
    if len(families) != 1:
        return []
    numbers, places = zip(*sorted(families[0]), strict=True)
    return list(places) if _is_whole(numbers) else []


def check_sensors(cells: int, sensors: int) -> None:
    if sensors > cells:
        raise InputError(
            f"--cell-temperatures names {sensors} temperatures for {cells} voltage{'s' * (cells > 1)}; "
            "name no more than one for each cell of a string, or just one with --columns temperature=NAME"
        )


def sensor_of_each(cells: int, sensors: int) -> list[int]:
    """Each cell's sensor, if there are any. Neighbours share one evenly where there are fewer than cells."""
    return [cell * sensors // cells for cell in range(cells if sensors else 0)]


def empty_slots(places: Sequence[int], sample: Sequence[Sequence[str]]) -> list[int]:
    """The places where a BMS has room for a cell but none: they read zero or a sentinel, or are blank at the end."""
    empty: list[int] = []
    for place in reversed(places):
        cells = (row[place] for row in sample if place < len(row) and not is_missing(row[place]))
        first = next((cell for cell in cells if "nan" not in cell.lower()), None)
        is_last = len(empty) == len(places) - 1 - places.index(place)
        if is_last if first is None else all(map(_NO_CELL.fullmatch, chain([first], cells))):
            empty.insert(0, place)
    return empty


def unused_cells(labels: Sequence[str]) -> str:
    """A remark on numbered voltages, for when they are not read as cells. Empty if there are none."""
    families = _families(labels)
    for family in families["cell voltage"] + families["cell"] + families["voltage"]:
        first, last = (quoted(labels[place]) for _, place in (family[0], family[-1]))
        return f"{first} to {last} are not read as a string; if they are cells in series, give --cell-columns"
    return ""


def cell_mean(table: Floats) -> Floats:
    """Over the cells that have a value. Summed in order, so that a row's mean does not depend on its neighbours."""
    is_known = np.isfinite(table)
    with np.errstate(all="ignore"):
        return np.where(is_known, table, 0.0).cumsum(axis=1)[:, -1] / is_known.sum(axis=1)


def _is_whole(numbers: tuple[int, ...]) -> bool:
    return numbers[0] <= 1 and numbers == tuple(range(numbers[0], numbers[0] + len(numbers)))


def _families(labels: Sequence[str]) -> dict[str, list[list[tuple[int, int]]]]:
    """By kind, each set of headers that differ only in their number, as numbers and places."""
    alike = defaultdict(list)
    for place, label in enumerate(labels):
        if found := _numbered(label[:100]):
            alike[found[:2]].append((found[2], place))
    return {kind: [members for key, members in alike.items() if key[0] == kind and members[1:]] for kind in _KINDS}


@lru_cache(maxsize=8192)
def _numbered(label: str) -> tuple[str, str, int] | None:
    """A header's kind, its name without the number, and the number."""
    label = _STEP_OF_UNIT.sub(r"\1", label)
    if len(numbers := re.findall("[0-9]+", label)) != 1:
        return None
    name = squash(label.replace(numbers[0], ""))
    return next(((kind, name, int(numbers[0])) for kind, pattern in _KINDS.items() if pattern.fullmatch(name)), None)


def _check_count(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"there are {count:,} cells and the limit is {MAX_CELLS}; "
            "choose some with --cell-columns, or use bmsstream.PackEstimator"
        )
