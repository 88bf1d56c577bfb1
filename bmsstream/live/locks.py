"""Keeping two runs from writing the same file. A lock ends with its process, however that ends."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import BinaryIO

from bmsstream import windows
from bmsstream.errors import InputError


def lock(file: BinaryIO, name: str) -> None:
    with contextlib.suppress(OSError):  # some network file systems have no locks; there the run goes on without
        try:
            if windows.IS_WINDOWS:
                windows.lock(file)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{name}: another run is using it; stop that one, or name another file") from None


def discard(file: BinaryIO, path: Path) -> None:
    """Close and delete a locked file, in the order in which it cannot be taken from a run that has just begun."""
    with file:
        if windows.IS_WINDOWS:
            file.close()
        with contextlib.suppress(OSError):
            path.unlink()
