"""A DBC file, as a list of signals with names that tell them apart."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

from bmsstream.canbus.extra import library
from bmsstream.errors import InputError
from bmsstream.files import StrPath
from bmsstream.logs.notes import quoted

MAX_DBC_BYTES = 16 << 20
_UNAVAILABLE = re.compile(
    r"(?i)\b(sna|n/?a|init\w*|invalid|error|fault\w*|fail\w*|unknown|undefined|unavailable|reserved|no (data|value)"
    r"|not ?(available|valid|used|connected|present|fitted)|ung\w+ltig|fehler)\b"
)


@dataclass(frozen=True, eq=False)
class Signal:
    label: str
    """Its name, after its message's if another signal has that name too."""
    message: Any
    spec: Any
    """These two are those of cantools."""

    @property
    def name(self) -> str:
        return str(self.spec.name)

    @property
    def full_name(self) -> str:
        return f"{self.message.name}.{self.name}"

    @property
    def unit_text(self) -> str:
        return str(self.spec.unit or "").strip(" -")

    @property
    def page(self) -> tuple[Any, ...]:
        """What the signals that come in one frame have in common."""
        return self.message.name, self.spec.multiplexer_signal, tuple(self.spec.multiplexer_ids or ())

    @cached_property
    def cycle_s(self) -> float:
        """How often the file says that it comes, if the pages of its message take turns; or 0."""
        pages = {page for spec in self.message.signals for page in spec.multiplexer_ids or ()}
        return float((self.message.cycle_time or 0) / 1000 * (len(pages) if self.spec.multiplexer_ids else 1))

    @cached_property
    def scaling(self) -> tuple[int, int, int]:
        """Whole numbers for `(raw * a + b) / c`, which rounds once, as reading the same decimal from text does."""
        scale, offset = Fraction(str(self.spec.scale)), Fraction(str(self.spec.offset))
        over = math.lcm(scale.denominator, offset.denominator)
        return int(scale * over), int(offset * over), over

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """With half a step to spare, since files round their limits. `[0|0]` means that there are none."""
        low, high, spare = self.spec.minimum or 0, self.spec.maximum or 0, abs(self.spec.scale) / 2
        return (low - spare, high + spare) if low < high else (-1e30, 1e30)

    @cached_property
    def unavailable(self) -> frozenset[int]:
        """The raw values that the file names as no measurement."""
        named = (self.spec.choices or {}).items()
        return frozenset(raw for raw, name in named if _UNAVAILABLE.search(str(name).replace("_", " ")))


def describe(message: Any) -> str:
    return f"{message.name} (0x{message.frame_id:X})"


def read_dbc(path: StrPath) -> list[Signal]:
    """In the order of their names, in which Cell2 comes before Cell10."""
    cantools = library("cantools")
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_DBC_BYTES + 1)
    except OSError as error:
        raise InputError(f"--dbc {path}: cannot be read ({error.strerror}); give the path of a DBC file") from None
    if len(data) > MAX_DBC_BYTES:
        raise InputError(f"--dbc {path}: passes the limit of {MAX_DBC_BYTES >> 20} MiB; keep the battery's messages")
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    try:
        messages = cantools.database.load_string(text, "dbc", strict=False).messages
    except Exception as error:  # Besides its own errors, cantools lets out those of a value that makes no sense.
        cause = quoted(str(error).removeprefix("DBC: ").strip('"'), 120)
        raise InputError(f"--dbc {path}: is no sound DBC file ({cause}); mend it, or export it again") from None
    pairs = [(message, spec) for message in messages for spec in message.signals]
    if not pairs:
        raise InputError(f"--dbc {path}: has no signals; give the DBC file of the battery's bus")
    uses = Counter(spec.name.lower() for _, spec in pairs)
    signals = [Signal(f"{m.name}.{s.name}" if uses[s.name.lower()] > 1 else s.name, m, s) for m, s in pairs]
    return sorted(signals, key=lambda signal: re.sub(r"\d+", lambda run: run[0].zfill(9), signal.label.lower()))
