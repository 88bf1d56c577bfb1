"""Straight lines between the entries of a table."""

from __future__ import annotations

from typing import NamedTuple

from bmsstream.jit import by_hand, quick
from bmsstream.jit.structs import Array


class Place(NamedTuple):
    """An interval of a table's axis, and the share of the way along it."""

    knot: int
    share: float


@quick
def clamp(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@by_hand
def multiply_add(a: float, b: float, c: float) -> float:
    return a * b + c


@by_hand
def between(first: float, last: float, share: float) -> float:
    return first + share * (last - first)


@quick
def locate(knots: Array[float], count: int, x: float) -> Place:
    """Beyond the ends, the share lies outside 0 to 1."""
    low, high = 0, count - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if x < knots[middle]:
            high = middle
        else:
            low = middle
    return Place(low, (x - knots[low]) / (knots[low + 1] - knots[low]))
