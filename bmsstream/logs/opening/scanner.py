"""A compiled scanner for plain decimal numbers, which repays the loading of numba only on a long text.

It declines any number that it cannot be sure to round correctly, so its results have the same bits as those of any
other parser.
"""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.jit import compiled

_POWERS = np.array([float(10**n) for n in range(23)])
"""Those that are exact as floats."""
_NEWLINE, _QUOTE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _LOWER_E, _LOWER_CASE = b'\n"+-.09e '
_SKIP, _NUMBER, _WORD = range(3)
_FULL = 4 * 10**17
"""One more digit still fits 63 bits."""


def scan(
    data: bytes, separator: str, count: int, numeric: set[int], worded: set[int], rows: int
) -> dict[int, Any] | None:
    """Columns of `rows` whole lines of `count` cells each, or None if any line is otherwise.

    A numeric column comes as an array. A worded one comes as its runs: their words, and their lengths.
    """
    wanted = sorted(numeric | worded)
    kinds, slots = np.full(count, _SKIP), np.zeros(count, dtype=np.int64)
    kinds[list(numeric)], kinds[list(worded)], slots[wanted] = _NUMBER, _WORD, range(len(wanted))
    values = np.empty((len(wanted), rows))
    text, above = np.frombuffer(data, np.uint8), np.zeros_like(slots)
    if not data.endswith(b"\n") or not _scan(text, ord(separator), kinds, slots, above, values):
        return None
    columns: dict[int, Any] = dict(zip(wanted, values, strict=True))
    cell = re.compile(b"[^%s\n]*" % re.escape(separator.encode()))
    for index in worded:
        changes = np.flatnonzero(columns[index] >= 0)
        found = [cell.match(data, start) for start in columns[index][changes].astype(int).tolist()]
        columns[index] = [word[0].decode() for word in found if word], np.diff(changes, append=rows)
    return columns


@compiled
def _scan(data: Any, separator: int, kinds: Any, slots: Any, above: Any, values: Floats) -> bool:
    """For a word, `values` takes the offset of the cell, or −1 if it repeats the one at `above`."""
    # Every inner loop stops at a newline, and the data ends in one. An unsigned index spares a test on each byte.
    at, one = np.uint64(0), np.uint64(1)
    for row in range(values.shape[1]):
        if at >= len(data):
            return False
        for column in range(len(kinds)):
            start = at
            if kinds[column] == _NUMBER:
                is_negative = data[at] == _MINUS
                at += np.uint64(is_negative)
                mantissa = digits = power = 0
                while _ZERO <= data[at] <= _NINE and mantissa < _FULL:
                    mantissa, digits, at = 10 * mantissa + (data[at] - _ZERO), digits + 1, at + one
                if data[at] == _POINT:
                    at += one
                    while _ZERO <= data[at] <= _NINE and mantissa < _FULL:
                        mantissa, power, at = 10 * mantissa + (data[at] - _ZERO), power - 1, at + one
                digits -= power
                if data[at] | _LOWER_CASE == _LOWER_E:
                    sign = -1 if data[at + one] == _MINUS else 1
                    at += one + np.uint64(data[at + one] == _MINUS or data[at + one] == _PLUS)
                    start, exponent = at, 0
                    while _ZERO <= data[at] <= _NINE and exponent < 1000:
                        exponent, at = 10 * exponent + (data[at] - _ZERO), at + one
                    power, digits = power + sign * exponent, digits if at > start else 0
                size = _scaled(mantissa, power)
                if not digits or math.isnan(size):
                    return False
                values[slots[column], row] = -size if is_negative else size
            else:
                while data[at] != separator and data[at] != _NEWLINE and data[at] != _QUOTE:
                    at += one
                if kinds[column] == _WORD:
                    here, there = start, np.uint64(above[column])
                    while here <= at and data[here] == data[there]:
                        here, there = here + one, there + one
                    values[slots[column], row] = -1.0 if row and here > at else float(start)
                    above[column] = start
            if data[at] != (_NEWLINE if column == len(kinds) - 1 else separator):
                return False
            at += one
    return bool(at == len(data))


@compiled
def _scaled(mantissa: int, power: int) -> float:
    """mantissa × 10^power, correctly rounded, or NaN."""
    if abs(power) >= len(_POWERS):
        return math.nan
    scale, high = _POWERS[abs(power)], float(mantissa)
    if mantissa <= 2**53:  # Both are exact, so there is one rounding.
        return high / scale if power < 0 else high * scale
    if power > 0:
        return math.nan
    # Correct the quotient by its remainder. Split into halves of 26 bits, two floats have an exact product (Dekker).
    quotient = high / scale
    q_high, s_high = _upper_half(quotient), _upper_half(scale)
    q_low, s_low, product = quotient - q_high, scale - s_high, quotient * scale
    product_error = ((q_high * s_high - product) + q_high * s_low + q_low * s_high) + q_low * s_low
    correction = ((high - product) + (mantissa - int(high)) - product_error) / scale
    rounded = quotient + correction * (1 + 1e-9)
    return rounded if rounded == quotient + correction * (1 - 1e-9) else math.nan


@compiled
def _upper_half(value: float) -> float:
    spread = value * (2.0**27 + 1)
    return spread - (spread - value)
