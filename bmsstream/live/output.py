"""The output file: flushed batch by batch, never overwritten unasked, and taken up again where a run left it."""

from __future__ import annotations

import contextlib
import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from bmsstream.errors import InputError
from bmsstream.files import unwritable
from bmsstream.live.columns import gauge_columns
from bmsstream.live.locks import discard, lock
from bmsstream.live.rows import Rows, header, to_csv

_CHECKED_BYTES = 1024
_READ_BYTES = 1 << 20
_NOT_CSV = (".gz", ".bz2", ".xz", ".zip", ".zst", ".parquet", ".xlsx", ".xls", ".mat", ".json", ".jsonl")


class Extent(NamedTuple):
    """How much of which file had been written."""

    path: str
    size: int
    tail_crc: int


class Output:
    """Rows for `path`, or for standard output if that is None. Nothing is written until `open`.

    The header waits for `begin` or the first rows, since a live source shows only then how many cells it has.

    If the file is the one that `written` describes, `leftover` gives the rows after that point and new ones follow.
    """

    def __init__(
        self, path: str | None, columns: Sequence[str], overwrite: bool = False, written: Extent | None = None
    ) -> None:
        self.name = path or "standard output"
        self._path = None if path is None else Path(path)
        self._set_columns(columns)
        self._file: BinaryIO | None = None
        self._size, self._tail = 0, b""
        self._is_regular = self._is_new = self._has_header = self.is_continued = False
        if self._path:
            with self._explaining():
                self._examine(self._path, overwrite, written)

    @property
    def extent(self) -> Extent | None:
        if not (self._path and self._is_regular):
            return None
        return Extent(os.path.realpath(self._path), self._size, zlib.crc32(self._tail))

    def leftover(self) -> Iterator[Rows]:
        """The whole rows that a killed run wrote after its last checkpoint."""
        while self.is_continued and self._file:
            with self._explaining():
                self._file.seek(self._size)
                data = self._file.read(_READ_BYTES)
            # After a power cut, what had not reached the disk reads as zeros.
            data = data.partition(b"\0")[0]
            if not (data := data[: data.rfind(b"\n") + 1]):
                return
            rows = self._parse(data)
            self._note(data)
            yield rows

    def open(self) -> None:
        with self._explaining():
            if self._path is None:
                self._file = sys.stdout.buffer
            elif self._file is None:
                self._file = self._path.open("xb" if self._is_new else "ab", buffering=0)
                if self._is_regular:
                    lock(self._file, self.name)
            else:
                self._file.truncate(self._size)
                self._file.seek(self._size)

    def begin(self, columns: Sequence[str] | None = None) -> None:
        """Write the header if that is still to do: of `columns`, if they are not the ones first given."""
        if self._has_header or self.is_continued:
            return
        if columns:
            self._set_columns(columns)
        with self._explaining():
            self._put(self._header)
        self._has_header = True

    def write(self, rows: Rows) -> None:
        self.begin()
        try:
            self._put(to_csv(rows, self._moved))
        except BrokenPipeError:
            raise
        except OSError as error:
            if self._file and self._is_regular:
                with contextlib.suppress(OSError):
                    self._file.truncate(self._size)
            raise self._unwritable(error) from None

    def sync(self) -> None:
        """Wait until the rows are on the disk. It may be called from another thread."""
        if self._file and self._is_regular:
            with self._explaining():
                os.fsync(self._file.fileno())

    def close(self) -> None:
        if self._file and self._path:
            if self._is_new and self._size <= len(self._header):
                discard(self._file, self._path)
            self._file.close()

    def _set_columns(self, columns: Sequence[str]) -> None:
        self._moved = gauge_columns(columns)
        self._header, self._width = header(columns, self._moved), len(columns)

    def _examine(self, path: Path, overwrite: bool, written: Extent | None) -> None:
        if path.suffix.lower() in _NOT_CSV:
            raise InputError(f"{path}: the output is plain CSV; name it .csv, or pipe standard output to a compressor")
        if path.is_dir() or not path.absolute().parent.is_dir():
            raise InputError(f"{path}: cannot be written; name a file in a folder that exists")
        self._is_new = not path.exists()
        self._is_regular = self._is_new or (
            path.is_file() and path.parent.parts[:3] not in (("/", "dev"), ("/", "dev", "fd"))
        )
        if self._is_new or not self._is_regular:
            return
        self._file = file = path.open("r+b", buffering=0)
        try:
            lock(file, self.name)
            is_blank = self._header.startswith(start := file.read(len(self._header) + 1))
            self.is_continued = written is not None and self._take_up(file, written)
            if self.is_continued and not start.startswith(self._header):
                raise InputError(f"{path}: has other columns; give --gauge only if it had that, or name another file")
            if not (self.is_continued or is_blank or overwrite):
                cause = "exists, and is not the file that the state left off in" if written else "already exists"
                raise InputError(f"{path}: {cause}; name another file, or give --overwrite to replace it")
        except BaseException:
            file.close()
            raise

    def _take_up(self, file: BinaryIO, written: Extent) -> bool:
        start = max(written.size - _CHECKED_BYTES, 0)
        file.seek(start)
        tail = file.read(written.size - start)
        # Every output begins with the same header, so until it has a row only its name tells.
        is_known = written.size > len(self._header) or written.path == os.path.realpath(self.name)
        if is_known and len(tail) == written.size - start and zlib.crc32(tail) == written.tail_crc:
            self._size, self._tail = written.size, tail
        return self._size > 0

    def _parse(self, data: bytes) -> Rows:
        try:
            rows = np.loadtxt(data.decode().splitlines(), delimiter=",", comments=None, ndmin=2)
            if rows.shape[1] == self._width and np.isfinite(flags := rows[:, self._moved.start]).all():
                return np.column_stack([np.delete(rows, self._moved.start, axis=1), flags])
        except ValueError:
            pass
        raise InputError(
            f"{self.name}: after byte {self._size} it has lines that are not rows of output; "
            "remove them, or name another file"
        )

    def _put(self, data: bytes) -> None:
        assert self._file
        done = self._file.write(data)
        while done < len(data):
            done += self._file.write(data[done:])
        self._file.flush()
        self._note(data)

    def _note(self, data: bytes) -> None:
        self._size += len(data)
        self._tail = (self._tail + data[-_CHECKED_BYTES:])[-_CHECKED_BYTES:]

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> InputError:
        return unwritable(self.name, error, "make room, or name another file")
