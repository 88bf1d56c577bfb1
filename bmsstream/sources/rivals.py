"""Other programs that have a serial port open. Each byte goes to only one reader, so they would take samples."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path


def rivals(descriptor: int) -> set[str]:
    """The other processes that hold this device, as far as Linux shows them to this user. Elsewhere, none."""
    found = set()
    with contextlib.suppress(OSError):
        device = str(Path(f"/proc/self/fd/{descriptor}").readlink())
        for process in Path("/proc").iterdir():
            if process.name.isdigit() and int(process.name) != os.getpid():
                with contextlib.suppress(OSError):
                    if _reads(process, device):
                        name = (process / "comm").read_text("utf-8", "replace").strip()
                        found.add(f"{name!r} (process {process.name})")
    return found


def _reads(process: Path, device: str) -> bool:
    """The program that makes a pseudo-terminal often holds both of its ends, and reads only its own."""
    held = set()
    with os.scandir(process / "fd") as entries:
        for entry in entries:
            with contextlib.suppress(FileNotFoundError):
                held.add(os.readlink(entry.path))  # noqa: PTH115 (there may be thousands)
    return device in held and not (device.startswith("/dev/pts/") and held & {"/dev/ptmx", "/dev/pts/ptmx"})
