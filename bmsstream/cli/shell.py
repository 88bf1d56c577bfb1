"""What a Unix shell and a UTF-8 locale would do for a command, and Windows leaves to it."""

from __future__ import annotations

import argparse
import contextlib
import glob
import io
import os
import sys
from collections.abc import Iterator

from bmsstream.errors import InputError

_ONE_FILE = ("model", "source", "log", "path")
"""The arguments that name one file to read. Others may hold * or ? for themselves, as a query does."""


def expand_wildcards(args: argparse.Namespace) -> None:
    if hasattr(args, "logs"):
        args.logs = [name for pattern in args.logs for name in _matches(pattern)]
    for argument in _ONE_FILE:
        if isinstance(pattern := getattr(args, argument, None), str):
            first, *others = _matches(pattern)
            if others:
                raise InputError(f"{pattern}: matches {len(others) + 1} files, such as {first}; name one of them")
            setattr(args, argument, first)


def _matches(pattern: str) -> list[str]:
    """As in Windows' own commands, brackets stand for themselves. A pattern that matches nothing stays as it is."""
    if not {"*", "?"} & set(pattern) or "://" in pattern or os.path.exists(pattern):  # noqa: PTH110 (never raises)
        return [pattern]
    return sorted(glob.glob(pattern.replace("[", "[[]"))) or [pattern]  # noqa: PTH207 (it may be absolute)


def prepare_streams() -> None:
    """No character may end a command. Windows would write to pipes and files in a code page, which has too few."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None or stream is not getattr(sys, f"__{name}__"):
            continue
        if sys.platform == "win32" and not stream.isatty():
            from bmsstream.windows import Pipe

            stream.flush()
            encoding = stream.encoding if os.environ.get("PYTHONIOENCODING") else "utf-8"
            binary = io.BufferedWriter(Pipe(stream.fileno(), "w", closefd=False))
            is_prompt = stream.line_buffering or stream.write_through
            setattr(sys, name, io.TextIOWrapper(binary, encoding, "backslashreplace", line_buffering=is_prompt))
        else:
            stream.reconfigure(errors="backslashreplace")


@contextlib.contextmanager
def without_reader() -> Iterator[None]:
    """Go on after the block if the reader of standard output has seen enough. No later write or flush then fails."""
    try:
        yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
