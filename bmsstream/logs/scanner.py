"""A compiled scanner for plain decimal numbers, which repays the loading of numba only on a long text.

It takes a number only if its digits and its power of ten are both exact as floats. One division or multiplication
then rounds correctly, so the result has the same bits as that of any other parser.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np

from bmsstream.arrays import Floats

_POWERS = np.array([float(10**n) for n in range(23)])
_NEWLINE, _QUOTE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _LOWER_E, _LOWER_CASE = b'\n"+-.09e '


def scan_numbers(data: bytes, separator: str, count: int, wanted: set[int], rows: int) -> dict[Any, Floats] | None:
    """The wanted columns of `rows` whole lines of `count` cells each, or None if any line is otherwise."""
    slots = np.full(count, -1)
    slots[sorted(wanted)] = range(len(wanted))
    values = np.empty((len(wanted), rows))
    if not data.endswith(b"\n") or not _scan(np.frombuffer(data, np.uint8), ord(separator), slots, _POWERS, values):
        return None
    return dict(zip(sorted(wanted), values, strict=True))


def _compiled(function: Any) -> Any:
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # no folder that a cache could be written to
        return numba.njit(error_model="numpy")(function)


@_compiled
def _scan(data: Any, separator: int, slots: Any, powers: Floats, values: Floats) -> bool:
    # Every inner loop stops at a newline, and the data ends in one. An unsigned index spares a test on each byte.
    at, one = np.uint64(0), np.uint64(1)
    for row in range(values.shape[1]):
        if at >= len(data):
            return False
        for column in range(len(slots)):
            if slots[column] < 0:
                while data[at] != separator and data[at] != _NEWLINE and data[at] != _QUOTE:
                    at += one
            else:
                is_negative = data[at] == _MINUS
                at += np.uint64(is_negative)
                mantissa = digits = power = 0
                while _ZERO <= data[at] <= _NINE:
                    mantissa, digits, at = 10 * mantissa + (data[at] - _ZERO), digits + 1, at + one
                if data[at] == _POINT:
                    at += one
                    while _ZERO <= data[at] <= _NINE:
                        mantissa, power, at = 10 * mantissa + (data[at] - _ZERO), power - 1, at + one
                digits -= power
                if data[at] | _LOWER_CASE == _LOWER_E:
                    sign = -1 if data[at + one] == _MINUS else 1
                    at += one + np.uint64(data[at + one] == _MINUS or data[at + one] == _PLUS)
                    start, exponent = at, 0
                    while _ZERO <= data[at] <= _NINE and exponent < 1000:
                        exponent, at = 10 * exponent + (data[at] - _ZERO), at + one
                    power = power + sign * exponent if at > start else len(powers)
                if not 0 < digits <= 18 or mantissa > 2**53 or abs(power) >= len(powers):
                    return False
                size = mantissa / powers[-power] if power < 0 else mantissa * powers[power]
                values[slots[column], row] = -size if is_negative else size
            if data[at] != (_NEWLINE if column == len(slots) - 1 else separator):
                return False
            at += one
    return bool(at == len(data))
