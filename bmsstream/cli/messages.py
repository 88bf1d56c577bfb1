"""Messages for the person at the terminal. They go to standard error, which leaves standard output to data."""

from __future__ import annotations

import contextlib
import sys


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def tell(message: str) -> None:
    """As `say`, for a command that must go on when it has lost its terminal."""
    with contextlib.suppress(OSError):
        say(message)
