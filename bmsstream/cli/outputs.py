"""Checks of the files that a command is to write. They come before the work, so that a slip costs no wait."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from bmsstream.errors import InputError
from bmsstream.files import StrPath


def check_place(path: StrPath) -> None:
    target = Path(path)
    if target.is_dir() or not target.parent.is_dir():
        cause = "it is a folder" if target.is_dir() else "its folder does not exist"
        raise InputError(f"{path}: cannot be written, as {cause}; name a file in a folder that exists")


def refuse_shared_files(read: Mapping[str, StrPath | None], written: Mapping[str, StrPath | None]) -> None:
    """No file that is written may be one that is read, or be written twice. The keys say what each is."""
    others = {role: Path(path) for role, path in read.items() if path}
    for role, path in written.items():
        if not path:
            continue
        for other_role, other in others.items():
            if _same_file(Path(path), other):
                raise InputError(f"{path}: is both {other_role} and {role}; name another file for {role}")
        others[role] = Path(path)


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return one.absolute() == other.absolute()
