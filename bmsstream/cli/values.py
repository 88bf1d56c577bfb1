"""Types for command-line values, each refusing a bad one with the remedy."""

from __future__ import annotations

import argparse
import math
from typing import Any

from bmsstream.cli.messages import say


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number; write it like 2.9")
    return value


def positive(text: str) -> float:
    value = number(text)
    if value <= 0:
        raise argparse.ArgumentTypeError(f"{text} must be above zero")
    return value


def count(text: str) -> int:
    value = positive(text)
    if value != int(value):
        raise argparse.ArgumentTypeError(f"{text} must be a whole number")
    return int(value)


def soc(text: str) -> float:
    value = number(text)
    if not 0 <= value <= 1:
        raise argparse.ArgumentTypeError(f"{text} is not between 0 and 1; SOC is a fraction, so 80 % is 0.8")
    return value


class OneOrEach(argparse.Action):
    """An option that is given once for all logs, which keeps its value, or once for each, which makes a list."""

    def __call__(self, parser: argparse.ArgumentParser, args: Any, value: Any, option: str | None = None) -> None:
        earlier = getattr(args, self.dest)
        if earlier is not None:
            value = [*earlier, value] if isinstance(earlier, list) else [earlier, value]
        setattr(args, self.dest, value)


class Once(argparse.Action):
    """An option that other commands take once for each log, in a command that has only one."""

    def __call__(self, parser: argparse.ArgumentParser, args: Any, value: Any, option: str | None = None) -> None:
        if getattr(args, self.dest) not in (None, value):
            say(f"warning: {option} is given more than once, but this command has one start; {value:g} is used")
        setattr(args, self.dest, value)
