"""Reading the SOC in a device's line of text. The functions raise ValueError for a line that holds none."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from bmsstream.logs.table.header import find_label
from bmsstream.logs.table.names import squash, stated_unit
from bmsstream.logs.table.numerals import parse_number
from bmsstream.logs.table.units import BASE
from bmsstream.logs.table.wrappers import NUMBER_FIRST, named_values, separator_in
from bmsstream.wire.events import excerpt

_SOC = re.compile("(batt?|battery|pack|bms)?(soc|stateofcharge)(pct|percent)?")
_SPACED = re.compile(r"\s*([^\W\d]+) +([-+]?[\d.,]+ ?%?)\s*")
_SHOWN = 3


class Answer(NamedTuple):
    soc: float
    flags: int | None


@dataclass
class Skipped:
    """Damaged frames, and lines that held no SOC."""

    count: int = 0
    first: list[str] = field(default_factory=list)

    def add(self, data: bytes | None) -> None:
        self.count += 1
        if len(self.first) < _SHOWN:
            shown = "a line with no end" if data is None else excerpt(data)
            self.first += [shown] * (shown not in self.first)

    def clear(self) -> None:
        self.count, self.first = 0, []

    def __str__(self) -> str:
        return f"skipped {self.count:,} of the device's lines or frames, first {', '.join(self.first)}"


def parse_answer(line: bytes) -> tuple[float | None, Answer]:
    """The time that a fed device echoes, if it does, and its answer."""
    text = line.decode(errors="replace")
    if (record := _named(text)) is None:
        *before, soc = filter(None, re.split(r"[,;\s]+", re.sub(r"\s+%", "%", text)))
        if len(before) > 1 or not (NUMBER_FIRST.match(soc) or soc.lower().lstrip("+-") in ("nan", "inf")):
            raise ValueError(text)
        return float(before[0]) if before else None, Answer(_fraction(soc), None)
    (label,) = ["soc"] if "soc" in record else [label for label in record if _SOC.fullmatch(squash(label))]
    flags = float(record["flags"]) if "flags" in record else None
    if flags is not None and not math.isfinite(flags):
        raise ValueError(text)
    answer = Answer(_fraction(record[label], label), None if flags is None else int(flags))
    return float(record["time_s"]) if "time_s" in record else None, answer


class ReportReader:
    """Reads the lines of a device that reports unasked. `column` is the SOC's name, or its number from 1."""

    def __init__(self, column: str) -> None:
        self._column = column
        self._header: list[str] = []

    def read(self, line: bytes, may_be_cut: bool = False) -> float:
        """NaN for a header, for an SOC that is marked as missing, and for bare numbers that may have lost digits."""
        text = line.decode("utf-8-sig", "replace")
        if (record := _named(text)) is not None:
            labels, cells = list(record), list(record.values())
            index = find_label(labels, self._column)
        else:
            separator = separator_in(text := re.sub(r" +%", "%", text))
            labels, cells = self._header, [cell.strip() for cell in text.split(separator.strip(" ") or None)]
            if (
                not any(map(NUMBER_FIRST.match, cells))
                and len(cells) > 1
                and find_label(cells, self._column) is not None
            ):
                self._header = cells
                return math.nan
            if may_be_cut and NUMBER_FIRST.match(text):
                return math.nan
            index = find_label(labels, self._column) if len(cells) == len(labels) else None
            if self._column.isdecimal() and NUMBER_FIRST.match(text):
                index = int(self._column) - 1
        if index is None or index >= len(cells):
            raise ValueError(text)
        return _fraction(cells[index], labels[index] if labels else "")


def _named(text: str) -> dict[str, str] | None:
    """The values of a JSON object, of `SOC=57.3% V=3.71`, or of `SOC 57.3%`."""
    return {found[1]: found[2]} if (found := _SPACED.fullmatch(text)) else named_values(text)


def _fraction(cell: str, label: str = "") -> float:
    unit = stated_unit(label, "", "soc") or BASE["soc"]
    return unit.to_base(parse_number(cell.replace(",", "."), ".", unit))
