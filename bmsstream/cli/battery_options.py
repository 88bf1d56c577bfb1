"""The flags that say what the samples are of."""

from __future__ import annotations

import argparse

from bmsstream.cli import values

_MEANING = "A model is of one cell. With these, samples, --capacity and results are the battery's."


def add_battery_options(parser: argparse.ArgumentParser, meaning: str = _MEANING) -> None:
    group = parser.add_argument_group("a whole battery", meaning)
    group.add_argument("--series", type=values.count, default=1, metavar="N", help="cells in series (default: 1)")
    group.add_argument("--parallel", type=values.count, default=1, metavar="N", help="cells in parallel (default: 1)")


def battery_options(args: argparse.Namespace) -> dict[str, int]:
    """The keywords `series` and `parallel`, where they are not 1."""
    return {name: getattr(args, name) for name in ("series", "parallel") if getattr(args, name) != 1}


def add_modal_option(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--modal", action="store_const", const=True, help="use the small estimator, which fits any microcontroller"
    )
