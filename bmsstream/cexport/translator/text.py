"""Laying C out: comments in plain ASCII, and long statements broken where a reader would break them."""

from __future__ import annotations

import re
import textwrap
import unicodedata

WIDTH, INDENT = 120, "    "
_PLAIN = {"−": "-", "·": "*", "²": "^2", "³": "^3", "ᵀ": "'", "′": "'", "←": "<-", "±": "+/-", "¼": "1/4", "√": "sqrt"}
_PLAIN |= {"Δ": "d", "δ": "d", "∂": "d", "Σ": "sum of", "\u0304": "_mean", "°": "degrees ", "×": "x"}
_BREAKS = ("; ", ", ", " ? ", " : ", " || ", " && ", " | ", " < ", " > ", " + ", " - ", " * ", " / ", " = ")
"""From the best place for a line to end to the worst."""


def plain(text: str) -> str:
    """Some compilers for firmware read nothing else. A Greek letter becomes its name."""
    letters = (c if c.isascii() else _PLAIN.get(c) or unicodedata.name(c, "?").split()[-1].lower() for c in text)
    return "".join(letters).replace("*/", "* /").replace("/*", "/ *")


def comment(text: str, indent: str = "") -> list[str]:
    """Prose is filled anew. Indented lines, such as equations and tables, stay as they are."""
    lines: list[str] = []
    for paragraph in plain(text).split("\n\n") if text else ():
        filled = paragraph.split("\n") if paragraph[0] == " " else textwrap.wrap(paragraph, WIDTH - len(indent) - 6)
        lines += ["", *filled] if lines else filled
    marked = [f"{indent}{' *' if k else '/*'} {line}".rstrip() for k, line in enumerate(lines)]
    return [*marked, f"{indent} */"] if "" in lines else [*marked[:-1], *(f"{last} */" for last in marked[-1:])]


def remarked(code: str, remark: str, indent: str = "") -> list[str]:
    """With the remark behind it, or above it where that does not fit."""
    line = f"{indent}{code} /* {plain(remark)} */"
    return [line] if remark and len(line) <= WIDTH else [*comment(remark, indent), *broken(code, indent)]


def broken(code: str, indent: str = "") -> list[str]:
    """Break at the weakest operator inside the fewest brackets, and line up under the bracket that is open there."""
    lines, line = [], indent + code
    opened = [len(indent) + (found.end() if (found := re.match(r"return |[^(]*? [-+*|]?= ", code)) else len(INDENT))]
    while len(line) > WIDTH:
        places, margin = [], len(line) - len(line.lstrip())
        for at, letter in enumerate(line[:WIDTH]):
            opened = (
                [*opened, at + 1]
                if letter in "([{"
                else opened[: max(len(opened) - 1, 1)]
                if letter in ")]}"
                else opened
            )
            for rank, sign in enumerate(_BREAKS):
                end = at + len(sign)
                if line.startswith(sign, at) and max(margin, opened[-1]) + 12 < end <= WIDTH + 1:
                    places.append((len(opened), rank, -end, opened))
        if not places:
            break
        *_, before_end, opened = min(places)
        lines.append(line[:-before_end].rstrip())
        line = " " * opened[-1] + line[-before_end:]
    return [*lines, line]
