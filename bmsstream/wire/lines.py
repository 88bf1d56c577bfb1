"""Cutting a stream of bytes into lines."""

from __future__ import annotations

LONGEST_LINE = 65_536


class LineSplitter:
    """Lines end with CR, LF or both. A line beyond `LONGEST_LINE` is thrown away as it arrives, and given as None."""

    def __init__(self) -> None:
        self._unfinished = b""
        self._skipping = False

    def feed(self, data: bytes) -> list[bytes | None]:
        """The lines that `data` completes, without their ends and without the empty ones."""
        pieces = (self._unfinished + data).replace(b"\r", b"\n").split(b"\n")
        if self._skipping:
            self._skipping = len(pieces) == 1
            pieces[0] = b""
        self._unfinished = pieces.pop()
        lines = [piece if len(piece) <= LONGEST_LINE else None for piece in pieces if piece]
        if len(self._unfinished) > LONGEST_LINE:
            self._unfinished, self._skipping = b"", True
            lines.append(None)
        return lines
