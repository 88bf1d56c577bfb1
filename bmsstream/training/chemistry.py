"""Telling a cell's chemistry from its logs, since that decides which voltages mean full and empty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bmsstream.model import Model
from bmsstream.model.battery import HIGHEST_BATTERY_V, MOST_CELLS, counted
from bmsstream.training.pieces import Piece

HIGHEST_CELL_V = 4.55
COLD_SAG_V = 0.12
"""The most that a load is believed to take from the voltage of a full cell in the cold."""
CHARGE_ABOVE_V = 0.08
"""How far a charge usually lies above a discharge."""
KNEE = 1.2
"""A cut-off lies at least this many spreads below the middle voltages. A straight line would end at 0.75."""


class Voltages(NamedTuple):
    low_v: float
    high_v: float
    """These two bound the middle 40 % of the charge that moved, less the drop that steps in the current show."""
    top_v: float
    """The highest voltage that was held, or that a log began with."""


@dataclass(frozen=True)
class Chemistry:
    name: str
    middle_v: tuple[float, float]
    most_spread_v: float
    """With `middle_v`, this bounds the middle voltages of its logs."""
    limit_v: tuple[float, float]
    """A charge that tapers off between these two has filled the cell."""
    full_v: tuple[float, float]
    """A cell that has rested between these two is full."""
    relaxing_v: float
    """How much higher it must be without a rest, for it may only just have been charged."""
    cut_off_v: float

    def fits(self, seen: Voltages) -> bool:
        # The cold pulls the middle down, but a log that began nearly full still shows the cell's range.
        lowest_v = self.middle_v[0] - 0.4 * (seen.top_v > self.full_v[0] - COLD_SAG_V)
        is_inside = lowest_v < (seen.low_v + seen.high_v) / 2 < self.middle_v[1]
        return is_inside and seen.high_v - seen.low_v < self.most_spread_v and seen.top_v < self.limit_v[1]


KNOWN = (
    Chemistry("LFP", (3.0, 3.35), 0.1, (3.45, 3.85), (3.39, 3.85), 0.06, 2.85),
    Chemistry("NMC, NCA, LCO or LMO", (3.45, 4.3), 0.5, (4.15, HIGHEST_CELL_V), (4.16, 4.25), 0.0, 3.1),
    Chemistry("LTO", (2.1, 2.6), 0.3, (2.65, 2.95), (2.65, 2.95), 0.0, 1.9),
)


def measure(pieces: Sequence[Piece]) -> Voltages:
    """The middle voltages are those of the median log, since logs at other loads and temperatures would blur them."""
    found = sorted(map(_middle, pieces))
    moved_ah = np.cumsum([moved_ah for *_, moved_ah in found])
    low_v, high_v, _ = found[int(np.searchsorted(moved_ah, moved_ah[-1] / 2))]
    return Voltages(low_v, high_v, max(map(_held_top_v, pieces)))


def identify(seen: Voltages) -> Chemistry | None:
    """A cut-off must also lie past a knee, which keeps a half-empty sodium-ion cell from passing for an empty one."""
    known = next((chemistry for chemistry in KNOWN if chemistry.fits(seen)), None)
    knee_v = seen.low_v - KNEE * (seen.high_v - seen.low_v)
    return known and replace(known, cut_off_v=min(known.cut_off_v, knee_v))


def of_model(model: Model) -> Chemistry | None:
    """A model that was trained up to full knows that voltage itself, whatever its chemistry."""
    ranges, circuit = model.ranges, model.circuit
    socs = [*np.interp([0.3, 0.7], [0, 1], ranges.soc), 1.0]
    own = Voltages(*np.interp(socs, circuit.ocv_soc, circuit.ocv_v).tolist())
    known = identify(own)
    if ranges.soc[1] < 0.98 or (known and known.full_v[0] <= own.top_v <= known.full_v[1]):
        return known
    top_v = 0.995 * own.top_v, 1.05 * own.top_v
    cut_off_v = known.cut_off_v if known else 1.02 * float(ranges.voltage_v[0]) * (ranges.soc[0] < 0.05)
    return Chemistry("the model's", (own.low_v, own.high_v), 0.0, top_v, top_v, 0.0, cut_off_v)


def why_unknown(seen: Voltages) -> str:
    """The cause and the remedy, for logs of no known chemistry."""
    if series := suggest_series(seen):
        return series
    return (
        f"a cell that lies mostly between {seen.low_v:.3g} and {seen.high_v:.3g} V is none of those whose full and "
        f"empty voltages are known ({'; '.join(chemistry.name for chemistry in KNOWN)}), and sodium-ion is not among "
        "them. Check the unit of voltage and --series"
    )


def suggest_series(seen: Voltages) -> str | None:
    """A sentence with the remedy, if these voltages are too high for one cell."""
    if not HIGHEST_CELL_V < seen.top_v < HIGHEST_BATTERY_V:
        return None
    fitting = []
    for chemistry in KNOWN:
        counts = [n for n in range(2, MOST_CELLS + 1) if chemistry.fits(Voltages(*(v / n for v in seen)))]
        if counts:
            fitting.append(f"{counted(range(counts[0], counts[-1] + 1))} of {chemistry.name}")
    likely = f" ({'; or '.join(fitting)})" if fitting else ""
    return f"{seen.top_v:.4g} V is the voltage of several cells in series{likely}. Give their number with --series"


def resistance_ohm(piece: Piece) -> float:
    """What most steps in the current show. 0 if there are few, for those at full and empty show many times more."""
    steps_a, steps_v = np.diff(piece.current_a), np.diff(piece.voltage_v)
    large = np.abs(steps_a) > 0.1 * np.abs(piece.current_a).max()
    return max(float(np.median(steps_v[large] / steps_a[large])), 0.0) if large.sum() >= 8 else 0.0


def _middle(piece: Piece) -> tuple[float, float, float]:
    """Of the piece's main direction, so that hysteresis does not widen them. The last value is their weight."""
    voltage_v = piece.voltage_v - piece.current_a * resistance_ohm(piece)
    gained_ah = np.diff(piece.charge_ah, prepend=0.0)
    moved_ah, charged_ah = (-gained_ah).clip(0), gained_ah.clip(0) / 2
    if charged_ah.sum() > moved_ah.sum():
        moved_ah, voltage_v = charged_ah, voltage_v - CHARGE_ABOVE_V
    order = np.argsort(voltage_v)
    low_v, high_v = np.interp(np.array([0.3, 0.7]) * moved_ah.sum(), np.cumsum(moved_ah[order]), voltage_v[order])
    return float(low_v), float(high_v), float(moved_ah.sum())


def _held_top_v(piece: Piece) -> float:
    """A spike does not count: regeneration overshoots a cycler's limit for a moment."""
    order = np.argsort(-piece.voltage_v)
    held_s = np.cumsum(np.diff(piece.time_s, prepend=piece.time_s[0]).clip(0)[order])
    held_v = piece.voltage_v[order[min(int(np.searchsorted(held_s, 10.0)), len(order) - 1)]]
    return float(max(held_v, min(piece.voltage_v[0], held_v + 0.3)))
