"""Bytes into whole lines of text, whatever the encoding and the line ends, and lines into cells."""

from __future__ import annotations

import codecs
import csv
import re

import numpy as np

from bmsstream.errors import InputError
from bmsstream.logs.limits import MAX_LINE_CHARS

SPACES = " "
"""As a separator, any run of spaces."""
SEPARATORS = ("\t", ";", ",", "|", SPACES)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_CODE_PAGE_WORDS = {"gb18030": "电压|电流|℃", "cp932": "電圧|電流|℃"}
# Between runs of spaces, a unit stays with its name, a time of day with its date and a quoted name whole.
_SPACED_CELL = re.compile(
    r'"[^"]*"|\S+(?: (?:\([^()]{1,20}\)|\[[^\]]{1,20}\]|/ ?\S+)|(?<=[\dd]) \d\d?:\d\d\S*(?: [AP]M)?(?<=[\dM]))?'
)


def sniff_encoding(start: bytes) -> str | None:
    """The encoding that a file marks, or that its zero bytes give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:64:2], start[1:64:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and others.count(0) < 0.2 * len(others):
            return encoding
    return None


class LineBuffer:
    """Takes bytes in pieces of any size, and gives back the lines that they complete, each ending in a newline."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._start = b""
        self._after_return = False
        self.rest = ""
        """The last line, so far without its end."""

    def feed(self, data: bytes, final: bool = False) -> str:
        text = self._decode(data, final)
        if "\0" in text or "\x1a" in text:
            text = text.replace("\0", "").replace("\x1a", "")
        if text:
            # A carriage return ends its line at once; the line feed after it may come with the next piece.
            skip = self._after_return and text[0] == "\n"
            self._after_return = text[-1] == "\r"
            text = text[1:] if skip else text
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        first_end, end = text.find("\n"), text.rfind("\n") + 1
        if len(self.rest) + (len(text) if first_end < 0 else first_end) > MAX_LINE_CHARS:
            raise InputError(
                f"a line is longer than the limit of {MAX_LINE_CHARS} characters; a log has a record a line"
            )
        whole, self.rest = (self.rest + text[:end], text[end:]) if end else ("", self.rest + text)
        self.rest = from_code_page(self.rest) if final else self.rest
        return from_code_page(whole)

    def _decode(self, data: bytes, final: bool) -> str:
        if self._decoder is None:
            data = self._start = self._start + data
            if len(data) < 4 and not final:
                return ""
            encoding = self._encoding or sniff_encoding(data) or "utf-8"
            errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
            self._decoder, self._start = codecs.getincrementaldecoder(encoding)(errors), b""
        try:
            return self._decoder.decode(data, final)
        except UnicodeError as error:
            raise InputError(f"it is not {self._encoding} text ({error}); check --encoding") from None


def from_code_page(text: str) -> str:
    """Text that is not UTF-8. Digits are the same in every code page, so only a header's symbols are at stake."""
    if text.isascii() or not _UNDECODED.search(text):
        return text
    data = text.encode("utf-8", "surrogateescape")
    for encoding, words in _CODE_PAGE_WORDS.items():
        if re.search(f"{words}|[充放]电", decoded := data.decode(encoding, "replace")):
            return decoded
    return data.decode("cp1252", "replace")


def split_cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t", strict=True))
        except csv.Error:
            return [cell.strip('"') for cell in line.split(separator)]
    return line.split(separator)


def count_lines(text: str) -> int:
    # Several times quicker than str.count.
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\n")))


def split_lines(text: str) -> list[str]:
    """The lines of `text`. A quoted cell may span a few; it is put on the first, and the others are left empty."""
    lines = text.split("\n")[:-1]
    if '"' not in text:
        return lines
    for index, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"([^"]|"")*$', line[-2000:]):
            end = next((n for n in range(index + 1, min(index + 6, len(lines))) if lines[n].count('"') % 2), None)
            if end and re.match(r'([^"]|"")*"([,;\t|]|$)', lines[end][:2000]):
                lines[index : end + 1] = [" ".join(lines[index : end + 1]), *[""] * (end - index)]
    return lines
