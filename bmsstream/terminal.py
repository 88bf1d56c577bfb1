"""Text that is safe to show, whatever the files that it came from hold."""

from __future__ import annotations

from collections.abc import Iterable


def printable(text: str) -> str:
    """A file's name may hold control characters, or bytes that are not text."""
    return "".join(char if char.isprintable() else "?" for char in text)


def titled_lines(rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"{title:<12} {printable(text)}" for title, text in rows)
