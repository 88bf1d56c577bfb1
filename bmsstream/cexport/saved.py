"""The C's saved bytes, as far as test vectors need them: brief, of a cell, and of format 1."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterable, Sequence

from bmsstream.cexport.calls import Request
from bmsstream.runtime.carrying import Learned

BRIEF_MAGIC, FORMER_MAGIC = b"BSB\x01", b"BSOC\x01\0\0\0"
BRIEF_BYTES, SEAL_BYTES = 88, 8
CELL_MAGIC, CELL_BYTES, CELL_FIELDS = b"BSD\x01", 64, ("mean", "diagonal", "upper")
GAUGE_FIELDS = ("steps", "stop_rate", "tail_h", "shown_soc", "lowest_v")
_BRIEF = struct.Struct("<4sI13fiI4f")
_FORMER_BYTES = 1940
_FORMER_WORDS = {"count_scale": 1, "soc": 202, "variance": 204, "fade": 206, "offset_rate": 207, "fast": 205}
_FORMER_WORDS |= {"slow": 205, "fade_variance": 154, "offset_variance": 155, "hysteresis_low": 39}
_FORMER_WORDS |= {"hysteresis_high": 41, "started": 8}


def with_crc(content: bytes) -> bytes:
    return content + struct.pack("<I", zlib.crc32(content))


def is_whole(content: bytes) -> bool:
    return with_crc(content[:-4]) == content


def brief(identity: int, learned: Learned, gauge: Sequence[float], magic: bytes = BRIEF_MAGIC) -> bytes:
    return with_crc(_BRIEF.pack(magic, identity, *learned[:-1], int(learned.started), int(gauge[0]), *gauge[1:]))


def cell(values: Iterable[float], magic: bytes = CELL_MAGIC) -> bytes:
    return with_crc(struct.pack("<4s14f", magic, *values))


def former(identity: int, learned: Learned) -> bytes:
    """A state of format 1, with zeros for all that does not carry over."""
    content = bytearray(FORMER_MAGIC + struct.pack("<2I", _FORMER_BYTES, identity)).ljust(_FORMER_BYTES - 4, b"\0")
    for name, word in _FORMER_WORDS.items():
        struct.pack_into(_code(name), content, 16 + 4 * word, getattr(learned, name))
    return with_crc(bytes(content))


def unpack(slot: bytes) -> tuple[int, Learned, tuple[float, ...]] | None:
    """The model's identity, what was learned, and what the gauge had learned; None if the bytes are damaged."""
    if slot.startswith(BRIEF_MAGIC) and is_whole(slot[:BRIEF_BYTES]):
        values = _BRIEF.unpack_from(slot)
        return values[1], Learned._make(map(float, values[2:16])), values[16:]
    if slot.startswith(FORMER_MAGIC) and is_whole(slot[:_FORMER_BYTES]):
        found = {name: struct.unpack_from(_code(name), slot, 16 + 4 * at)[0] for name, at in _FORMER_WORDS.items()}
        return struct.unpack_from("<I", slot, 12)[0], Learned._make(float(found.get(n, 0)) for n in Learned._fields), ()
    return None


def writing(content: bytes) -> list[Request]:
    """The calls that put `content` into the slot."""
    words = struct.unpack(f"<{len(content) // 4}I", content)
    return [("erase", 0), *(("write", 4 * k, word) for k, word in enumerate(words) if word)]


def _code(name: str) -> str:
    return "<i" if name == "started" else "<f"
