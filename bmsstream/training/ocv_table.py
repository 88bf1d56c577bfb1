"""Reading a table of open-circuit voltage against SOC, as it is copied from a datasheet."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.files import StrPath

MAX_BYTES = 4 << 20
MIN_POINTS = 5
MIN_SOC_RANGE = 0.5
DIP_SHARE = 0.003
"""A curve that was measured, or read off a plot, may dip by this share of its voltage."""
EXAMPLE = "give a text table of two columns, such as `SOC (%),OCV (V)`"
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,2})?) *(%|m?v)?")
_NO_ROW = re.compile(r"[-\s,;|:]*$|```|#(?!n/a|[\w/]+[!?])")
"""An empty row, a rule or a comment, but not a spreadsheet's error."""
_SOC, _DEPTH = re.compile(r"soc|state.of.charge"), re.compile(r"dod|depth")
_VOLTAGE = re.compile(r"ocv|volt|open.circuit|(?<![a-z])m?v(?![a-z])")


@dataclass(frozen=True, eq=False)
class OcvTable:
    """Both columns rise."""

    name: str
    soc: Floats
    ocv_v: Floats
    notes: tuple[str, ...] = ()


def read_ocv_table(path: StrPath) -> OcvTable:
    """The rows and the two columns may be in either order, and the SOC in per cent or fractions."""
    try:
        header, values, lines = _cells(_text(Path(path)))
        notes: list[str] = []
        soc, ocv_v = _columns(header, values, notes)
        order = np.argsort(soc, kind="stable")
        _check(soc[order], ocv_v[order], lines[order])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    soc, first = np.unique(soc, return_index=True)
    return OcvTable(Path(path).name, soc, np.maximum.accumulate(ocv_v[first]), tuple(notes))


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); {EXAMPLE}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"is over the limit of {MAX_BYTES >> 20} MB; {EXAMPLE}, or train on it as a log")
    text = data.decode("utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig", "replace")
    if "\0" in text:
        raise InputError(f"is not text; save it as CSV, and {EXAMPLE}")
    return text.lower().replace("\xa0", " ").replace("\N{MINUS SIGN}", "-")


def _cells(text: str) -> tuple[list[str], Floats, np.ndarray]:
    """The headers of the columns that hold numbers, those numbers, and the line that each row of them is on."""
    lines = {n: line.strip() for n, line in enumerate(text.splitlines(), 1) if not _NO_ROW.match(line)}
    if long := [n for n, line in lines.items() if len(line) > 10_000]:
        raise InputError(f"line {long[0]} is too long for a row; {EXAMPLE}")
    middle = [*lines.values(), ""][len(lines) // 2]
    separator = next((mark for mark in "\t;|," if mark in middle), None)

    def split(line: str) -> list[str]:
        if separator:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        return re.sub(r"(?<=\d) +(?=%|m?v)|\s+(?=[(\[])", "", line).split()

    rows = {number: split(line) for number, line in lines.items()}
    numeric = Counter(k for cells in rows.values() for k, cell in enumerate(cells) if _NUMBER.fullmatch(cell))
    used = sorted(k for k, count in numeric.items() if 2 * count > len(rows))
    width = Counter(map(len, rows.values())).most_common(1)[0][0] if rows else 0
    header: list[str] = []
    values: dict[int, list[float]] = {}
    for number, cells in rows.items():
        own = [cells[k] if k < len(cells) else "" for k in used]
        found = [float(match[1].replace(",", ".")) for match in map(_NUMBER.fullmatch, own) if match]
        if used and len(found) == len(used) and len(cells) <= width:
            values[number] = found
        elif values or (found and not any(map(_SOC.search, own))):
            raise InputError(f"line {number} is not a row of numbers like the others; mend it or remove it")
        else:
            header = own
    if len(values) < MIN_POINTS or len(used) < 2:
        raise InputError(
            f"has {len(values) * (len(used) > 1)} rows of SOC and voltage, and a curve needs {MIN_POINTS}; {EXAMPLE}"
        )
    return header, np.array(list(values.values())), np.array(list(values))


def _columns(names: list[str], values: Floats, notes: list[str]) -> tuple[Floats, Floats]:
    """SOC as a fraction, and volts."""
    socs = [k for k, name in enumerate(names) if _SOC.search(name) or _DEPTH.search(name)]
    voltages = [k for k, name in enumerate(names) if _VOLTAGE.search(name) and k not in socs]
    if values.shape[1] == 2:
        # No voltage falls to a third of its highest, as an SOC does.
        soc_at = (
            socs[0] if len(socs) == 1 else int(np.argmin(values.min(axis=0) / np.abs(values).max(axis=0).clip(1e-9)))
        )
        socs, voltages = [soc_at], [1 - soc_at]
    if len(socs) != 1 or len(voltages) != 1:
        raise InputError(f"has {values.shape[1]} columns, and it is not clear which curve to take; {EXAMPLE}")
    soc, voltage, name = values[:, socs[0]], values[:, voltages[0]], names[socs[0]] if names else ""
    if re.search(r"(?<![a-z])m?[aw]h|capacity(?!.*%)", name):
        raise InputError(f"its column {name!r:.50} is not an SOC; divide it by the capacity, and {EXAMPLE}")
    if soc.max() > 1.5:
        soc = soc / 100
    if _DEPTH.search(name):
        soc = 1 - soc
    if voltage.min() > 1000:
        voltage = voltage / 1000
        notes.append("the voltages are taken to be in mV")
    return soc, voltage


def _check(soc: Floats, ocv_v: Floats, lines: np.ndarray) -> None:
    """`soc` rises."""
    if soc[0] < -0.1 or soc[-1] > 1.1 or np.ptp(soc) < MIN_SOC_RANGE or len(np.unique(soc)) < MIN_POINTS:
        raise InputError(
            f"its SOC takes {len(np.unique(soc))} values from {soc[0]:.1%} to {soc[-1]:.1%}; give {MIN_POINTS} or more "
            f"that cover at least {100 * MIN_SOC_RANGE:.0f} points between 0 and 100 %, in per cent or fractions"
        )
    if ocv_v.min() <= 0 or ocv_v.max() > 4 * ocv_v.min():
        raise InputError(f"its voltage runs from {ocv_v.min():g} to {ocv_v.max():g} V, as no cell's does; {EXAMPLE}")
    if ocv_v[-1] < 1.01 * ocv_v[0]:
        raise InputError("its voltage does not rise with the SOC; if that column is depth of discharge, head it `DOD`")
    slack_v = DIP_SHARE * ocv_v[1:]
    for wrong, cause in (
        ((np.diff(soc) == 0) & (np.abs(np.diff(ocv_v)) > slack_v), "gives a second voltage for one SOC"),
        (np.maximum.accumulate(ocv_v)[:-1] - ocv_v[1:] > slack_v, "has less voltage than a lower SOC has"),
    ):
        if wrong.any():
            raise InputError(f"line {lines[1:][wrong][0]} {cause}; give one rising curve, at one temperature")
