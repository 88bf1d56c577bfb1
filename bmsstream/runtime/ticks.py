"""The clock. A tick is a microsecond in Python, and a millisecond that wraps in the C."""

from __future__ import annotations

from bmsstream.jit import by_hand
from bmsstream.jit.structs import ByHand, Tick

TICKS_PER_S: ByHand[int] = 1_000_000
SECOND_H = 1 / 3600


@by_hand
def elapsed(first: Tick, last: Tick) -> int:
    """The ticks from one to the other, which are negative if the clock has gone back."""
    return last - first


@by_hand
def in_seconds(ticks: int) -> float:
    return ticks / TICKS_PER_S
