"""How large an input may be. Each limit lies well above what cyclers write."""

from __future__ import annotations

from bmsstream.errors import InputError

MAX_LINE_CHARS = 1 << 20
MAX_COLUMNS = 5000
MAX_CELLS = 640
"""In one string. A 1,500 V string has about 420, and the output for this many stays within MAX_COLUMNS."""
MAX_PREAMBLE_LINES = 20_000
MAX_STRAY_LINES = 20_000
"""Lines that are no records, besides four for each that is one."""
MAX_PREAMBLE_CHARS = 8 << 20
MAX_ROWS_IN_MEMORY = 100_000_000
MAX_SHEET_CELLS = 100_000_000
MAX_UNPACKED_BYTES = 4 << 30
"""For workbooks and MATLAB files, which are unpacked whole. Text is streamed, so it may be of any length."""
MAX_JSON_BYTES = 256 << 20
"""For one JSON document, which takes ten times that in memory."""
MAX_EXPANSION = 200
"""Real logs shrink by a factor of 3 to 40 when they are compressed."""
FREE_EXPANSION_BYTES = 4 << 20


def check_columns(count: int, place: str) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"{place} has {count} columns and the limit is {MAX_COLUMNS}; export fewer columns")


def check_expansion(packed_bytes: int, unpacked_bytes: int) -> None:
    if unpacked_bytes > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed_bytes):
        raise InputError(
            f"its decompressed size passes the limit of {MAX_EXPANSION} times the compressed size; "
            "if it really is a log, unpack it or save it as CSV first"
        )


def check_unpacked_whole(packed_bytes: int, unpacked_bytes: int) -> None:
    check_expansion(packed_bytes, unpacked_bytes)
    if unpacked_bytes > MAX_UNPACKED_BYTES:
        raise InputError(f"its decompressed size passes the limit of {MAX_UNPACKED_BYTES >> 30} GiB; export it as CSV")
