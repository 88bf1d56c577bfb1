"""Messages for the person at the terminal. They go to standard error, which leaves standard output to data."""

from __future__ import annotations

import sys


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
