"""Our estimate as the frame that estimates.dbc describes."""

from __future__ import annotations

import math
import struct
from pathlib import Path

DBC = Path(__file__).with_name("estimates.dbc")
IDENTIFIER = 0x6F0
MESSAGE = "BmsstreamEstimate"
_STEPS, _LARGEST, _UNAVAILABLE = 10_000, 32_767, -32_768


def encode(soc: float, soc_sigma: float, flags: int, counter: int) -> bytes:
    """The band is rounded up, so that it is never sent narrower than it is."""
    steps = [
        max(-_LARGEST, min(rounded(value * _STEPS), _LARGEST)) if math.isfinite(value) else _UNAVAILABLE
        for value, rounded in ((soc, round), (soc_sigma, math.ceil))
    ]
    return struct.pack("<hhI", *steps, flags & 0xFFFFFF | counter % 256 << 24)
