"""Reading a file that another program writes, without getting in that program's way."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

from bmsstream import windows


class GrowingFile:
    """The file that has this name now, whatever it is called later. Its methods raise OSError."""

    poll_s = 0.05
    """How long to leave it alone when it has nothing new."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._file = Path(name).open("rb", buffering=0)  # noqa: SIM115 (closed by `close`)
        self._first = os.fstat(self._file.fileno())

    def status(self) -> os.stat_result | None:
        """None if the file is gone."""
        return os.fstat(self._file.fileno())

    def read(self, offset: int, count: int) -> bytes | None:
        """None if the file is gone."""
        self._file.seek(offset)
        return self._file.read(count)

    def is_replaced(self) -> bool:
        """Whether the name has passed to a file with something in it. Until then the old one may still grow."""
        try:
            named = Path(self._name).stat()
        except FileNotFoundError:
            return False
        return named.st_size > 0 and not os.path.samestat(named, self._first)

    def close(self) -> None:
        self._file.close()


class UnheldFile(GrowingFile):
    """On Windows nobody can replace a file that we hold, or have it to themselves.

    So it is open only for the instant of a read, and only once it has changed. If renamed, it is sought in its folder.
    """

    poll_s = 0.5  # even a look at its size holds it for an instant

    def __init__(self, name: str) -> None:
        self._name = name
        with windows.patiently(lambda: windows.open_shared(name)) as file:
            self._first = os.fstat(file.fileno())
        self._path, self._is_sought = Path(name), False
        self._last_read: tuple[object, bytes] = (None, b"")

    def status(self) -> os.stat_result | None:
        if status := self._status_of(self._path):
            self._is_sought = False
            return status
        named = Path(self._name)
        for path in [named] if self._is_sought else named.parent.iterdir():
            with contextlib.suppress(PermissionError):
                if status := self._status_of(path):
                    self._path = path
                    return status
        self._is_sought = True
        return None

    def read(self, offset: int, count: int) -> bytes | None:
        return windows.patiently(lambda: self._read(offset, count))

    def is_replaced(self) -> bool:
        is_in_place = self._path == Path(self._name) and not self._is_sought  # as the last look showed
        return not is_in_place and super().is_replaced()

    def close(self) -> None:
        pass

    def _read(self, offset: int, count: int) -> bytes | None:
        while status := self.status():
            request = (offset, count, status.st_size, status.st_mtime_ns)
            if request == self._last_read[0]:
                return self._last_read[1]
            with contextlib.suppress(FileNotFoundError), windows.open_shared(str(self._path)) as file:
                if not os.path.samestat(os.fstat(file.fileno()), self._first):
                    return None
                file.seek(offset)
                self._last_read = (request, file.read(count))
                return self._last_read[1]
        return None

    def _status_of(self, path: Path) -> os.stat_result | None:
        try:
            status = path.stat()
        except FileNotFoundError:
            return None
        return status if os.path.samestat(status, self._first) else None


def open_growing(name: str) -> GrowingFile:
    return UnheldFile(name) if windows.IS_WINDOWS else GrowingFile(name)
