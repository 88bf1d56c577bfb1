"""What a line may be wrapped in: quotes, brackets, colours, a serial monitor's time, or names for its values."""

from __future__ import annotations

import json
import re
from typing import Any

from bmsstream.logs.table.numerals import cell_text
from bmsstream.logs.table.units import find_unit

STAMP = "clock"
"""The header of the last column, which a serial monitor's time becomes."""
NUMBER_FIRST = re.compile(r'\s*"?[-+.]?\d')
_TIME = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d{1,9})?(?: ?[AP]M|Z|[-+]\d\d:\d\d)?"
_AFTER_TIME = r"(?i:[ap]\.?m)\b|(?:UTC|Z|[A-Z]{1,3}T)\b|[-+]\d\d(?::|\d\d\b)"
_PREFIX = re.compile(
    rf"\s*(?:\[({_TIME}| *\d+\.\d+)\] ?(?:-*>|:)?(?![,;\t])|({_TIME})(?: ?(?:-*>|→)|: "
    rf"|[ \t](?!{_AFTER_TIME})(?=\{{|[^\W\d]\w*[:=]|[^\s,;]*[,;][^\s,;]*[,;]\S*$))) *"
)
_WRAPPED = re.compile(r"""\s*(?:"((?:[^"]|"")*)"[,;\t]*|b?'([^']*?)(?:\\r)?(?:\\n)?'|[(\[<]([^][()<>]*)[)\]>],?)\s*""")
_UNIT = r"(?: ?(?:[mµuk]?(?:V|A|W|[AW]h|s|[oO]hms?)|[va]|°?[CFK]|%|min|h|sec)(?![\w(\[]| ?[:=]))?"
_PAIR = re.compile(
    rf"([^\W\d][^:=,;|\t]{{0,40}}?) *[:=][ \t]*"
    rf"({_TIME}|[-+]?(?:\d+(?:[.,]\d*(?<=[\d.]))?|\.\d+)(?:[eE][-+]?\d+)?{_UNIT}|[^\s:=,;|]+|(?=[,;|]|$))(?:[\s,;|]+|$)"
)
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_EACH_QUOTED = re.compile(r'"[^",;\t]*"(?:[,;\t]"[^",;\t]*")+')
_REMARKED = re.compile(r'"((?:[^",;]*[,;]){2,}[^",;]*)"[,;\t]([^",;\t]+)')
"""A whole line in one cell of a spreadsheet, and another cell beside it."""
_LAST_WORD = re.compile(r"(?<![:=\s])[,;|\t] *([^\W\d]+)$")
_TAG_END = re.compile(r"^\s*>?|[:\]>] +")
_HOLDERS = ("data", "values", "fields", "payload", "sample", "measurement", "measurements", "reading", "readings")


def separator_in(line: str) -> str:
    """Semicolons and tabs come first, for with them a comma is a decimal mark."""
    return next((mark for mark in ";\t,|" if mark in line), " ")


def _peeled(line: str) -> tuple[str, str]:
    """A line without its wrapping, and the time in front of it."""
    line = _unquoted(_COLOUR.sub("", line))
    bare = line.replace('"', "") if _EACH_QUOTED.fullmatch(line) else line
    if not (prefix := _PREFIX.match(bare)):
        return line, ""
    stamp = (prefix[1] or prefix[2]).strip().replace(",", ".")
    return _unquoted(bare[prefix.end() :]), stamp if ":" in stamp else f"0:00:{stamp}"


def _unquoted(line: str) -> str:
    if found := _REMARKED.fullmatch(line):
        return separator_in(found[1]).join(found.groups())
    if not (found := _WRAPPED.fullmatch(line)) or not re.search(
        r"[,;\t|]|\\t| \S+ ", inner := found[found.lastindex or 0]
    ):
        return line
    return inner.replace('""', '"') if found[1] else inner.replace("\\t", "\t")


def unwrapped(line: str) -> str:
    """A line of separated cells, with any time in front of it moved to the end, so that columns keep their numbers."""
    line, stamp = _peeled(line)
    if not stamp or not line.strip():
        return line
    separator = separator_in(line)
    return f"{line}{separator}{stamp if any(map(NUMBER_FIRST.match, line.split(separator))) else STAMP}"


def named_values(line: str) -> dict[str, str] | None:
    """The cells of a JSON object, or of a line such as `V=3.71 I=-1.5` or `time:1, voltage:3.71`, by their names."""
    if ":" not in line and "=" not in line:
        return None
    line, stamp = _peeled(line)
    try:
        record = flattened(json.loads(line)) if line.lstrip().startswith("{") else _pairs(line.rstrip())
    except (ValueError, RecursionError):
        return None
    return (record | {STAMP: stamp} if stamp and STAMP not in record else record) if record else None


def _pairs(line: str) -> dict[str, str] | None:
    """Every character must belong to a pair, but for a tag in front and a last word such as `OK`.

    A name that comes twice means that two lines have run together.
    """
    line = line.replace('"', "") if _EACH_QUOTED.fullmatch(line) else line
    if (word := _LAST_WORD.search(line)) and not find_unit(word[1]):
        line = line[: word.start()]
    for tag in _TAG_END.finditer(line[:60]):
        record, place = {}, tag.end()
        while (pair := _PAIR.match(line, place)) and pair[1] not in record:
            record[pair[1]], place = pair[2], pair.end()
        if record and place == len(line):
            return record
    return None


def flattened(record: dict[str, Any], within: str = "") -> dict[str, str]:
    """An object's keys as a header. `"cells_mv": [...]` is numbered in front, since a unit must stay last."""
    flat = {}
    for key, value in record.items():
        label = " ".join(f"{within} {key}".split())
        if isinstance(value, dict) and "value" in value:
            flat[f"{label} ({value['unit']})" if value.get("unit") else label] = cell_text(value["value"])
        elif isinstance(value, dict):
            flat |= flattened(value, within if key.lower() in _HOLDERS else label)
        elif isinstance(value, list):
            flat |= {f"{n} {label}": cell_text(item) for n, item in enumerate(value, 1)}
        else:
            flat[label] = cell_text(value)
    return flat
