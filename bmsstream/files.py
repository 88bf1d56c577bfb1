"""Atomic file writing: a reader sees the old file or the new one, never a part of either."""

from __future__ import annotations

import os
import secrets
from pathlib import Path

from bmsstream.errors import InputError

StrPath = str | os.PathLike[str]


def write_atomically(path: StrPath, content: str | bytes) -> None:
    """Replace `path` with `content`; text is written as UTF-8. A link is followed, and a device is written to."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(data)
        else:
            _replace(Path(path).resolve(), data)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose a file in a folder that exists and has room"
        ) from None


def _replace(target: Path, data: bytes) -> None:
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with scratch.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
