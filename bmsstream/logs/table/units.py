"""Units, in the spellings that headers use."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import TypeVar

from bmsstream.arrays import Floats

Value = TypeVar("Value", float, Floats)


@dataclass(frozen=True)
class Unit:
    symbol: str
    quantity: str
    times: float = 1.0
    over: float = 1.0
    """Dividing by 1000 rounds correctly, where multiplying by 0.001 does not."""
    zero: float = 0.0

    def to_base(self, values: Value) -> Value:
        """In s, A, V, °C or Ah."""
        if (self.times, self.over, self.zero) == (1, 1, 0):
            return values
        return (values - self.zero) * self.times / self.over

    def from_base(self, value: float) -> float:
        return value * self.over / self.times + self.zero


CLOCK = Unit("h:mm:ss", "time")
_SPELLINGS = (
    (Unit("s", "time"), "s|secs?|seconds?|sek|sekunden?|secondes?|秒"),
    (Unit("ms", "time", over=1e3), "ms|msecs?|millis|milliseconds?"),
    (Unit("µs", "time", over=1e6), "us|usecs?|micros|microseconds?"),
    (Unit("ns", "time", over=1e9), "ns|nanoseconds?"),
    (Unit("min", "time", times=60), "mins?|minutes?|minuten|mn|分钟?"),
    (Unit("h", "time", times=3600), "h|hrs?|hours?|std|stunden?|heures?|小时"),
    (Unit("d", "time", times=86400), "d|days?"),
    (CLOCK, r".*[hm]:(mm?|min|ss?).*|hms|hhmmss"),
    (Unit("A", "current"), "a|amps?|amperes?"),
    (Unit("mA", "current", over=1e3), "ma|mamps?|milliamps?|milliamperes?"),
    (Unit("µA", "current", over=1e6), "ua|microamps?|microamperes?"),
    (Unit("nA", "current", over=1e9), "na"),
    (Unit("kA", "current", times=1e3), "ka"),
    (Unit("V", "voltage"), "v|volts?|vdc|vvs.+"),
    (Unit("mV", "voltage", over=1e3), "mv|mvolts?|millivolts?"),
    (Unit("µV", "voltage", over=1e6), "uv|microvolts?"),
    # Code pages turn the degree sign into one or two other characters, or a question mark.
    (Unit("°C", "temperature"), r"(deg(rees?)?|grad|o|[^ -~]{1,3}|\?{1,2})?(c|celsius)|deg(rees?)?|[°с]+|[¡ˇ][æć]|癈"),
    (Unit("°F", "temperature", times=5, over=9, zero=32), r"(deg(rees?)?|o|[^ -~]{1,3}|\?{1,2})?(f|fahrenheit)"),
    (Unit("K", "temperature", zero=273.15), "(deg|°)?(k|kelvins?)"),
    (Unit("Ah", "charge"), "ah|ahrs?|amp(ere)?(h|hrs?|hours?)"),
    (Unit("mAh", "charge", over=1e3), "mah|mahrs?|m(illi)?amp(ere)?(h|hrs?|hours?)"),
    (Unit("µAh", "charge", over=1e6), "uah"),
    (Unit("As", "charge", over=3600), "as|c|coulombs?"),
    (Unit("mAs", "charge", over=3.6e6), "mas"),
    (Unit("fraction", "soc"), "fraction"),
    (Unit("%", "soc", over=100), "%|pct|percent"),
)
UNITS = {unit.symbol: unit for unit, _ in _SPELLINGS}
BASE = {unit.quantity: unit for unit in map(UNITS.__getitem__, ("s", "A", "V", "°C", "Ah", "fraction"))}
_STEP = re.compile(r"[x×*]? ?(100?|0[.,]0{0,5}1) ?([^\d:]+)")
"""A unit that counts in steps, as a BMS's `10mA` or `0.1K` does."""
_PATTERNS = [(unit, re.compile(pattern)) for unit, pattern in _SPELLINGS]


def find_unit(text: str, quantity: str | None = None) -> Unit | None:
    """The unit that `text` spells in any letter case, if it is a unit of `quantity`."""
    if len(text) > 40:
        return None
    if (step := _STEP.fullmatch(text.strip("()[] "))) and (unit := find_unit(step[2], quantity)):
        times, over = (1, 10 ** (len(step[1]) - 2)) if step[1][0] == "0" else (int(step[1]), 1)
        unit = Unit(
            f"{times / over:g}{unit.symbol}",
            unit.quantity,
            unit.times * times,
            unit.over * over,
            unit.zero * over / times,
        )
        return unit if unit.times < unit.over else None  # `Current (10A)` names a meter's range.
    key = re.sub(r"[\s._·*()\[\]{}-]", "", unicodedata.normalize("NFKC", text).lower()).replace("μ", "u")
    for unit, pattern in _PATTERNS:
        # Many things are in per cent, so that unit is found only where an SOC is expected.
        if (quantity == unit.quantity or (quantity is None and unit.quantity != "soc")) and pattern.fullmatch(key):
            return unit
    return None


def symbols(quantity: str) -> str:
    return ", ".join(unit.symbol for unit in UNITS.values() if unit.quantity == quantity and unit is not CLOCK)
