"""Text whose lines are wrapped or name their values, written again line for line as a plain table."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

from bmsstream.errors import InputError
from bmsstream.logs.opening.lines import split_cells
from bmsstream.logs.table import header
from bmsstream.logs.table.options import Options
from bmsstream.logs.table.wrappers import NUMBER_FIRST, STAMP, named_values, separator_in, unwrapped

_TELLING_LINES = 40
_BREAKS = re.compile('[\t\n\r"]')


@dataclass
class Unwrapper:
    labels: list[str]
    """For lines that name their values; otherwise empty."""
    needed: set[str]
    """The names that every record has. A line without them is some other message."""

    @property
    def header(self) -> str:
        return "\t".join(_BREAKS.sub(" ", label) for label in self.labels) + "\n" if self.labels else ""

    def rewrite(self, text: str) -> str:
        return "\n".join(map(self._named if self.labels else unwrapped, text.split("\n")))

    def _named(self, line: str) -> str:
        record = named_values(line)
        if record is None or not record.keys() >= self.needed:
            return _BREAKS.sub(" ", line)
        return "\t".join([_BREAKS.sub(" ", record.get(label, "")) for label in self.labels])


def find_unwrapper(lines: list[str], options: Options, is_all: bool) -> Unwrapper | None:
    """What the first lines of a text need, going by the last of them, since a preamble may look like anything."""
    last = [line for line in lines[-10 * _TELLING_LINES :] if line.strip()][-_TELLING_LINES:]
    named = [record for line in last if (record := named_values(line))]
    if len(named) > sum(bool(NUMBER_FIRST.match(unwrapped(line))) and not named_values(line) for line in last):
        kinds = Counter(tuple(record) for line in lines[: header.SAMPLE_ROWS] + last if (record := named_values(line)))
        whole = [names for names in kinds if not header.lacking(names, options)]
        if whole and (is_all or len(named) > 1 or last[-1].lstrip().startswith("{")):
            labels = list(dict.fromkeys(name for names in whole for name in names))
            return Unwrapper(labels, set(labels).intersection(*whole))
        if is_all or len(named) == _TELLING_LINES:
            names = min(kinds, key=lambda names: (len(header.lacking(names, options)), -kinds[names]))
            if len(set(names) - {STAMP}) > 1:
                return Unwrapper(list(names), set(names))
            if kinds[names] > 2 and len(header.lacking([name for names in kinds for name in names], options)) < 2:
                raise InputError("it has one value a line; have each sample's time, current and voltage share a line")
    if 2 * sum(unwrapped(line) != line for line in last) > len(last):
        return Unwrapper([], set())
    # A spreadsheet wraps only the lines that hold quotes, which may be the header alone.
    bare = (plain for line in lines[:300] if line.startswith(('"', "\x1b")) and (plain := unwrapped(line)) != line)
    is_header = any(not header.lacking(split_cells(line, separator_in(line)), options) for line in bare)
    return Unwrapper([], set()) if is_header and not header.by_position(options) else None
