"""Keeping two runs from writing the same file. A lock ends with its process, however that ends."""

from __future__ import annotations

import contextlib
from typing import BinaryIO

from bmsstream.errors import InputError


def lock(file: BinaryIO, name: str) -> None:
    # Windows and some network file systems have no such locks; there the run goes on without.
    with contextlib.suppress(ImportError, OSError):
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{name}: another run is using it; stop that one, or name another file") from None
