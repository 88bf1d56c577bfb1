"""The virtual cycler as a BMS behind a serial CAN adapter: its frames, and the DBC file that describes them."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator, Sequence

_PACK, _VOLTAGES, _TEMPERATURES = 0x100, 0x101, 0x102
_ON_A_PAGE = 3
_NO_CURRENT, _NO_SHORT, _NO_UNSIGNED = -(2**31), -(2**15), 2**16 - 1
"""The raw values that say "not available"."""


def encode(time_s: float, current_a: float, voltages_v: Sequence[float], temperatures_c: Sequence[float]) -> bytes:
    """One sample as lines of the slcan protocol: the time and current, then the temperatures, then the voltages."""
    frames = [(_PACK, struct.pack("<Ii", round(time_s * 1000) % 2**32, _raw(current_a, 10_000, _NO_CURRENT)))]
    frames += [(_TEMPERATURES, page) for page in _pages([_raw(value, 100, _NO_SHORT) for value in temperatures_c], "h")]
    if len(voltages_v) == 1:
        frames.append((_VOLTAGES, struct.pack("<i", _raw(voltages_v[0], 10_000, _NO_CURRENT))))
    else:
        frames += [(_VOLTAGES, page) for page in _pages([_raw(v, 10_000, _NO_UNSIGNED) for v in voltages_v], "H")]
    return "".join(f"t{identifier:03X}{len(data)}{data.hex().upper()}\r" for identifier, data in frames).encode()


def _raw(value: float, steps: int, unavailable: int) -> int:
    low, high = (0, unavailable - 1) if unavailable > 0 else (unavailable + 1, -unavailable - 1)
    return round(value * steps) if math.isfinite(value) and low <= value * steps <= high else unavailable


def _pages(values: list[int], code: str) -> Iterator[bytes]:
    for page, start in enumerate(range(0, len(values), _ON_A_PAGE)):
        some = values[start : start + _ON_A_PAGE]
        yield struct.pack(f"<B{len(some)}{code}", page, *some).ljust(1 + 2 * _ON_A_PAGE, b"\0")


def dbc(cells: int, sensors: int) -> str:
    lines, remarks = ['VERSION ""', "", "NS_ :", "", "BS_:", "", "BU_: Cycler"], []

    def message(identifier: int, name: str, length: int) -> None:
        lines.extend(["", f"BO_ {identifier} {name}: {length} Cycler"])

    def signal(name: str, layout: str, unit: str = "", page: str = "") -> None:
        lines.append(f' SG_ {name} {page}: {layout} [0|0] "{unit}" Vector__XXX')

    def measured(identifier: int, name: str, unavailable: int, layout: str, unit: str, page: str = "") -> None:
        signal(name, layout, unit, page)
        remarks.append(f'VAL_ {identifier} {name} {unavailable} "not available" ;')

    def paged(identifier: int, quantity: str, count: int, unavailable: int, scaling: str, unit: str) -> None:
        message(identifier, f"{quantity}s", 1 + 2 * _ON_A_PAGE)
        signal(f"Page{identifier:X}", "0|8@1+ (1,0)", page="M ")
        for place in range(count):
            name, (page, slot) = f"Cell{place + 1}{quantity}" if count > 1 else quantity, divmod(place, _ON_A_PAGE)
            measured(identifier, name, unavailable, f"{8 + 16 * slot}|16@1{scaling}", unit, f"m{page} ")

    message(_PACK, "Pack", 8)
    signal("Clock", "0|32@1+ (1,0)", "ms")
    measured(_PACK, "PackCurrent", _NO_CURRENT, "32|32@1- (0.0001,0)", "A")
    if cells == 1:
        message(_VOLTAGES, "Voltages", 4)
        measured(_VOLTAGES, "Voltage", _NO_CURRENT, "0|32@1- (0.0001,0)", "V")
    else:
        paged(_VOLTAGES, "Voltage", cells, _NO_UNSIGNED, "+ (0.0001,0)", "V")
    if sensors:
        paged(_TEMPERATURES, "Temperature", sensors, _NO_SHORT, "- (0.01,0)", "degC")
    return "\n".join([*lines, "", *remarks, ""])
