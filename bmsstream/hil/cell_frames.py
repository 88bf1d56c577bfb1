"""The frames that carry a string's voltages to a device, ahead of their sample. docs/hil.md has the layout."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence

from bmsstream.wire import frames

_TYPE = 0x05
_HEAD = struct.Struct("<HH")  # the index of the frame's first cell, and the number of cells in the string
_CELLS_A_FRAME = 32


def encode(sequence: int, cells_v: Sequence[float]) -> bytes:
    data = b""
    for first in range(0, len(cells_v), _CELLS_A_FRAME):
        some_v = cells_v[first : first + _CELLS_A_FRAME]
        payload = _HEAD.pack(first, len(cells_v)) + struct.pack(f"<{len(some_v)}f", *some_v)
        data += frames.encode(frames.Unknown(sequence, _TYPE, payload))
    return data


def decode(sequence: int, received: Iterable[frames.Unknown]) -> tuple[float, ...]:
    """The voltages of the sample with this sequence number. Those of a frame that was lost are NaN."""
    cells_v: list[float] = []
    for frame in received:
        if (frame.type, frame.sequence) == (_TYPE, sequence) and len(frame.payload) >= _HEAD.size:
            (first, cells), count = _HEAD.unpack_from(frame.payload), (len(frame.payload) - _HEAD.size) // 4
            cells_v = cells_v or [float("nan")] * cells
            cells_v[first : first + count] = struct.unpack_from(f"<{count}f", frame.payload, _HEAD.size)
    return tuple(cells_v)
