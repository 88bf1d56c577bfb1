"""Our own files: written atomically, and read with their format and version checked."""

from __future__ import annotations

import json
import os
import zlib
from pathlib import Path
from typing import Any

from bmsstream.errors import InputError
from bmsstream.windows import IS_WINDOWS, patiently

StrPath = str | os.PathLike[str]
MAX_DOCUMENT_BYTES = 32 << 20


class FileInUseError(InputError):
    """Windows will not let a file be replaced while another program has it open."""


def require_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the path is a {type(path).__name__}; give a file's name")


def write_atomically(path: StrPath, content: str | bytes) -> None:
    """Replace `path` with `content`; text is written as UTF-8. A link is followed, and a device is written to."""
    require_path(path)
    data = content.encode() if isinstance(content, str) else content
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(data)
        else:
            _replace(Path(path).resolve(), data)
    except OSError as error:
        raise unwritable(path, error, "choose a file in a folder that exists and has room") from None


def unwritable(path: StrPath, error: OSError, remedy: str) -> InputError:
    start = f"{path}: cannot be written ({error.strerror})"
    if IS_WINDOWS and isinstance(error, PermissionError) and Path(path).is_file():
        return FileInUseError(f"{start}; close the program that has it open, and check that it is not read-only")
    return InputError(f"{start}; {remedy}")


def _replace(target: Path, data: bytes) -> None:
    scratch = target.with_name(f".{target.name}.{os.urandom(4).hex()}.tmp")
    try:
        with scratch.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        patiently(lambda: scratch.replace(target))
    finally:
        patiently(lambda: scratch.unlink(missing_ok=True))


def read_document(path: StrPath, format_name: str, newest_version: int, what: str, remedy: str) -> dict[str, Any]:
    """The JSON object in `path`, which must name `format_name` and a version that this release knows."""
    require_path(path)
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); give the path of {what}: {remedy}") from None
    if len(data) > MAX_DOCUMENT_BYTES:
        raise InputError(f"{path}: is over {MAX_DOCUMENT_BYTES >> 20} MB, too large for {what}; {remedy}")
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        place = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"{path}: is not {what}, or is damaged (not JSON{place}); {remedy}") from None
    check_format(document, format_name, newest_version, f"{path}: is not {what}; {remedy}", str(path))
    return dict(document)


def checksum(content: Any) -> str:
    """The CRC-32 that a saved state carries of its JSON content."""
    return f"{zlib.crc32(json.dumps(content, sort_keys=True).encode()):08x}"


def check_format(document: Any, format_name: str, newest_version: int, complaint: str, origin: str) -> None:
    if not isinstance(document, dict) or document.get("format") != format_name:
        raise InputError(complaint)
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise InputError(complaint)
    if version > newest_version:
        raise InputError(
            f"{origin}: has format version {version}, and this release reads up to {newest_version}; upgrade bmsstream"
        )
