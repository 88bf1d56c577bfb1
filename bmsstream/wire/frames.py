"""The binary frame, which a host and a microcontroller exchange. docs/wire.md has the byte layout."""

from __future__ import annotations

import math
import struct
import zlib
from typing import NamedTuple

from bmsstream.errors import InputError

__all__ = ["Damage", "Estimate", "Frame", "FrameDecoder", "Hello", "Reset", "Sample", "Unknown", "encode"]

_SYNC = b"\xa5\xc3"  # not complements, or a frame cut after its type would take them for a length
_HEADER = struct.Struct("<2sBBBH")  # sync, type, length, the length's complement, sequence number
_CRC_BYTES = 4
_AFTER_GAP = 0x01


class Sample(NamedTuple):
    """A measurement. `encode` wraps the tick to 32 bits and the sequence number to 16."""

    sequence: int
    tick_ms: int
    current_a: float
    voltage_v: float
    temperature_c: float = math.nan
    after_gap: bool = False


class Estimate(NamedTuple):
    """A device's answer to the `Sample` with the same sequence number."""

    sequence: int
    soc: float
    soc_sigma: float
    soc_modal: float
    soc_ekf: float
    soc_coulomb: float
    voltage_model_v: float
    capacity_ah: float
    current_offset_a: float
    flags: int


class Reset(NamedTuple):
    """Asks a device to start its estimator afresh, from `initial_soc` or, with NaN, from an unknown one."""

    sequence: int
    initial_soc: float = math.nan


class Hello(NamedTuple):
    """A device's answer to the `Reset` with the same sequence number."""

    sequence: int
    model_id: int


class Unknown(NamedTuple):
    """An intact frame of a type that this release does not know, or too short for its type."""

    sequence: int
    type: int
    payload: bytes


class Damage(NamedTuple):
    """Bytes were skipped here: "noise" between frames, or a frame with a "bad_checksum"."""

    kind: str


Frame = Sample | Estimate | Reset | Hello | Unknown

_PAYLOADS: dict[type, tuple[int, struct.Struct]] = {
    Sample: (0x01, struct.Struct("<I3fB")),
    Estimate: (0x02, struct.Struct("<8fI")),
    Reset: (0x03, struct.Struct("<f")),
    Hello: (0x04, struct.Struct("<I")),
}
_TYPES = {code: (kind, layout) for kind, (code, layout) in _PAYLOADS.items()}


def encode(frame: Frame) -> bytes:
    """The bytes of one frame. Floats are rounded to float32."""
    try:
        code, payload = _payload(frame)
        header = _HEADER.pack(_SYNC, code, len(payload), len(payload) ^ 0xFF, frame.sequence & 0xFFFF)
    except (struct.error, OverflowError) as error:
        raise InputError(f"{frame} does not fit a frame ({error}); see the field sizes in docs/wire.md") from None
    return header + payload + zlib.crc32(header[len(_SYNC) :] + payload).to_bytes(_CRC_BYTES, "little")


def _payload(frame: Frame) -> tuple[int, bytes]:
    if isinstance(frame, Unknown):
        return frame.type, frame.payload
    code, layout = _PAYLOADS[type(frame)]
    if isinstance(frame, Sample):
        return code, layout.pack(frame.tick_ms & 0xFFFFFFFF, *frame[2:5], _AFTER_GAP if frame.after_gap else 0)
    return code, layout.pack(*frame[1:])


def _decode(code: int, sequence: int, payload: bytes) -> Frame:
    if code not in _TYPES or len(payload) < _TYPES[code][1].size:
        return Unknown(sequence, code, payload)
    kind, layout = _TYPES[code]
    fields = layout.unpack_from(payload)  # a later release may append fields
    if kind is Sample:
        fields = (*fields[:-1], bool(fields[-1] & _AFTER_GAP))
    return kind(sequence, *fields)


class FrameDecoder:
    """Finds frames in a stream of bytes that is fed in pieces of any size. It holds at most one unfinished frame."""

    def __init__(self) -> None:
        self._unfinished = b""
        self._hunting = False

    def feed(self, data: bytes) -> list[Frame | Damage]:
        """The frames that `data` completes, with one `Damage` for each failed CRC or run of stray bytes."""
        data, start = self._unfinished + data, 0
        found: list[Frame | Damage] = []
        while len(data) - start >= _HEADER.size:
            sync, code, length, complement, sequence = _HEADER.unpack_from(data, start)
            end = start + _HEADER.size + length
            if sync != _SYNC or length ^ complement != 0xFF:
                if not self._hunting:
                    found.append(Damage("noise"))
            elif len(data) < end + _CRC_BYTES:
                break
            elif zlib.crc32(data[start + len(_SYNC) : end]) == int.from_bytes(data[end : end + _CRC_BYTES], "little"):
                found.append(_decode(code, sequence, data[end - length : end]))
                start, self._hunting = end + _CRC_BYTES, False
                continue
            else:
                found.append(Damage("bad_checksum"))
            # A frame that was cut short has the next one inside it, so the search goes on from the very next byte.
            following = data.find(_SYNC[0], start + 1)
            start, self._hunting = len(data) if following < 0 else following, True
        self._unfinished = data[start:]
        return found


def unwrapped_ms(last_ms: int, tick_ms: int) -> int:
    """The time of a tick that follows `last_ms`. A device knows only the signed difference of two 32-bit ticks."""
    return last_ms + (tick_ms - last_ms + 2**31) % 2**32 - 2**31
