"""The C's saved bytes, as far as test vectors need them: brief, of a cell, and of format 1."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterable, Mapping, Sequence

from bmsstream.cexport.calls import Request
from bmsstream.cexport.former import HEADER_BYTES, former_words
from bmsstream.runtime.classes.formats import LEARNED, present_paths

BRIEF_MAGIC, FORMER_MAGIC = b"BSB\x01", b"BSOC\x01\0\0\0"
BRIEF_BYTES, SEAL_BYTES = 88, 8
CELL_MAGIC, CELL_BYTES, CELL_FIELDS = b"BSD\x01", 64, ("mean", "diagonal", "upper")
_BRIEF = struct.Struct("<4sI13fiI4f")
_FORMER_BYTES = 1940
_FORMER_PLACES = {
    now: HEADER_BYTES + 4 * at for at, path in enumerate(former_words(1)) for now in present_paths(1, path)
}
_FORMER_LEARNED = {name: _FORMER_PLACES[path] for name, path in LEARNED.items() if path in _FORMER_PLACES}
Learned = Mapping[str, float]


def with_crc(content: bytes) -> bytes:
    return content + struct.pack("<I", zlib.crc32(content))


def is_whole(content: bytes) -> bool:
    return with_crc(content[:-4]) == content


def brief(identity: int, learned: Learned, gauge: Sequence[float], magic: bytes = BRIEF_MAGIC) -> bytes:
    *numbers, started = (learned[name] for name in LEARNED)
    return with_crc(_BRIEF.pack(magic, identity, *numbers, int(started), int(gauge[0]), *gauge[1:]))


def cell(values: Iterable[float], magic: bytes = CELL_MAGIC) -> bytes:
    return with_crc(struct.pack("<4s14f", magic, *values))


def former(identity: int, learned: Learned) -> bytes:
    """A state of format 1, with zeros for all that does not carry over."""
    content = bytearray(FORMER_MAGIC + struct.pack("<2I", _FORMER_BYTES, identity)).ljust(_FORMER_BYTES - 4, b"\0")
    for name, at in _FORMER_LEARNED.items():
        struct.pack_into(_code(name), content, at, learned[name])
    return with_crc(bytes(content))


def unpack(slot: bytes) -> tuple[int, Learned, tuple[float, ...]] | None:
    """The model's identity, what was learned, and what the gauge had learned; None if the bytes are damaged."""
    if slot.startswith(BRIEF_MAGIC) and is_whole(slot[:BRIEF_BYTES]):
        values = _BRIEF.unpack_from(slot)
        return values[1], dict(zip(LEARNED, values[2:16], strict=True)), values[16:]
    if slot.startswith(FORMER_MAGIC) and is_whole(slot[:_FORMER_BYTES]):
        found = {name: struct.unpack_from(_code(name), slot, at)[0] for name, at in _FORMER_LEARNED.items()}
        return struct.unpack_from("<I", slot, 12)[0], dict.fromkeys(LEARNED, 0.0) | found, ()
    return None


def writing(content: bytes) -> list[Request]:
    """The calls that put `content` into the slot."""
    words = struct.unpack(f"<{len(content) // 4}I", content)
    return [("erase", 0), *(("write", 4 * k, word) for k, word in enumerate(words) if word)]


def _code(name: str) -> str:
    return "<i" if name == "started" else "<f"
