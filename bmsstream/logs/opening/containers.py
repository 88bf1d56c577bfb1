"""Opening a file by its content: compression is undone, and each kind of table goes to its reader."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block
from bmsstream.logs.limits import check_expansion, check_unpacked_whole
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.opening.json_table import is_document, read_json
from bmsstream.logs.opening.lines import sniff_encoding
from bmsstream.logs.opening.text import PIECE_BYTES, TextReader, refuse_markup
from bmsstream.logs.table import makers
from bmsstream.logs.table.layout import Layout
from bmsstream.logs.table.options import Options

Pieces = Iterator[tuple[Layout, list[Block]]]
_START_BYTES = 1 << 17
"""Enough for two of the longest JSON lines that a wire takes."""
_MAX_LAYERS = 2
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ARROW = (b"PAR1", b"ARROW1")
_OPEN_JSON = re.compile(rb"\s*(\[\s*\{|\{\s*\n)")
_CONTROL = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])


class _Stream:
    """A file that can be looked into before it is read, even if it is a pipe. It counts the bytes that pass."""

    def __init__(self, file: Any, notes: Notes, packed: _Stream | None = None) -> None:
        self.file, self._notes = file, notes
        self.packed: _Stream | None = packed and (packed.packed or packed)
        """The file on disk, if this one is unpacked from it."""
        self.count = 0
        self._is_over = False
        self._ahead = b""
        self.start = self._ahead = self.read(_START_BYTES)

    def read(self, size: int = -1) -> bytes:
        parts, self._ahead = [self._ahead[:size]], self._ahead[size:]
        missing = size - len(parts[0])
        while missing and not self._is_over:
            parts.append(self._read_some(missing))
            missing -= len(parts[-1])
            self.count += len(parts[-1])
            self._is_over = not parts[-1]
        if self.packed:
            check_expansion(self.packed.count, self.count)
        return b"".join(filter(None, parts))  # a lone part is not copied

    def _read_some(self, size: int) -> bytes:
        try:
            return self.file.read1(size)
        except EOFError:
            self._notes.add("the compressed file is cut off; it is read as far as it goes")
            return b""
        except InputError:
            raise
        except Exception as error:  # Each decompressor has errors of its own.
            if not self.packed:
                raise
            raise InputError(f"its compressed data is damaged ({error}); copy or export the file again") from None

    def whole(self) -> IO[bytes]:
        """The file from its start, for readers that move about in it."""
        if not self.packed and self.file.seekable():
            self.file.seek(0)
            return self.file
        copy = io.BytesIO()
        while piece := self.read(PIECE_BYTES):
            copy.write(piece)
            check_unpacked_whole((self.packed or self).count, self.count)
        copy.seek(0)
        return copy


def read_pieces(path: Path, options: Options, notes: Notes) -> Pieces:
    with path.open("rb") as file:
        yield from _dispatch(_Stream(file, notes), path.suffix, options, notes, 0)


def _dispatch(stream: _Stream, suffix: str, options: Options, notes: Notes, layers: int) -> Pieces:
    start = stream.start
    module = next((name for magic, name in _COMPRESSED.items() if start.startswith(magic)), None)
    if (module or start.startswith(_ZIP)) and layers > _MAX_LAYERS:
        raise InputError("it is compressed many times over; unpack it first")
    if module:
        unpacked = _Stream(__import__(module).open(stream), notes, stream)
        yield from _dispatch(unpacked, suffix, options, notes, layers + 1)
    elif start.startswith(_ZIP):
        yield from _read_zip(stream, options, notes, layers)
    elif options.dbc is not None:
        from bmsstream.canbus.trace import read_trace

        yield from read_trace(stream, options, notes)
    elif start.startswith(_OLD_WORKBOOK):
        from bmsstream.logs.opening.workbook import read_workbook

        yield from read_workbook(stream.whole(), options, notes)
    elif start.startswith(_ARROW):
        from bmsstream.logs.opening.arrow import read_arrow

        yield from read_arrow(stream.whole(), options, notes)
    elif start.startswith(b"NEWARE") and makers.has_binary_mark(start[:4096]):
        from bmsstream.logs.opening.neware import read_neware

        yield from read_neware(stream.whole(), ".nda", options, notes)
    elif is_document(start):
        yield from read_json(stream.whole(), options, notes)
    elif start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI"):
        from bmsstream.logs.opening.matlab import read_matlab

        yield from read_matlab(stream.whole(), options, notes)
    else:
        refuse_if_not_plain_text(start[:4096], suffix, options)
        yield from _read_text(stream, options, notes)


def refuse_if_not_plain_text(start: bytes, suffix: str, options: Options) -> None:
    if start.startswith((*_COMPRESSED, _ZIP, _OLD_WORKBOOK, *_ARROW, b"MATLAB 5")) or _OPEN_JSON.match(start):
        raise InputError("only plain text can be read while it grows; read this file once it is complete")
    if makers.trace_reader(start):
        raise InputError("this is a CAN trace; give the DBC file that describes its frames with --dbc")
    if makers.has_binary_mark(start):
        raise InputError(makers.export_advice(start, suffix))
    if not (options.encoding or sniff_encoding(start)):
        controls = len(start) - len(start.translate(None, _CONTROL))
        if controls > 2 + 0.02 * (len(start) - start.count(0)):
            raise InputError(makers.export_advice(start, suffix))
    refuse_markup(start)


def _read_text(stream: _Stream, options: Options, notes: Notes) -> Pieces:
    if options.sheet is not None:
        notes.add("this is text, which has no sheets, so --sheet does not apply")
    reader = TextReader(options, notes, os.fstat((stream.packed or stream).file.fileno()).st_size)
    while True:
        data = stream.read(PIECE_BYTES)
        final = len(data) < PIECE_BYTES
        blocks = reader.feed(data, final)
        if reader.records:
            yield reader.records.layout, blocks
        if final:
            return


def _read_zip(stream: _Stream, options: Options, notes: Notes, layers: int) -> Pieces:
    import zipfile

    file = stream.whole()
    try:
        archive = zipfile.ZipFile(file)
        members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX/")]
        names = [member.filename for member in members]
        sizes = sum(member.compress_size for member in members), sum(member.file_size for member in members)
        if any(name.startswith("xl/") or name == "content.xml" for name in names):
            from bmsstream.logs.opening.workbook import check_sheet_sizes, read_workbook

            check_unpacked_whole(*sizes)
            check_sheet_sizes(archive)
            pieces = read_workbook(file, options, notes)
        elif any(name.endswith(".ndc") for name in names):
            from bmsstream.logs.opening.neware import read_neware

            check_unpacked_whole(*sizes)
            pieces = read_neware(file, ".ndax", options, notes)
        elif len(members) != 1:
            first = ", ".join(map(quoted, names[:3]))
            raise InputError(f"this archive holds {len(names)} files ({first}); unpack it and give the log itself")
        else:
            check_expansion(*sizes)
            stream.count = max(stream.count, sizes[0])
            inner = _Stream(archive.open(members[0]), notes, stream)
            pieces = _dispatch(inner, Path(names[0]).suffix, options, notes, layers + 1)
    except InputError:
        raise
    except Exception as error:  # Damage shows as any of half a dozen kinds.
        raise InputError(f"this workbook or archive cannot be opened ({error}); copy or save it again") from None
    yield from pieces
