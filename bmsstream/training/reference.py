"""The reference SOC of training logs: from the capacity and initial SOC given, or from full and empty points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.training.pieces import Piece

SOC_LIMITS = (-0.3, 1.15)
"""A rated capacity may be well under the true one, but SOC beyond this means a wrong capacity or start."""
IRON_PHOSPHATE_TOP_V = 3.85
"""Cells that stay under this are read as LFP."""


@dataclass(frozen=True, eq=False)
class Reference:
    capacity_ah: float
    pieces: list[Piece]
    soc: list[Floats]
    """For each piece."""
    taper_voltage_v: float | None
    """The voltage at which charges tapered off, if any did."""


@dataclass(frozen=True)
class _Ends:
    full_rows: list[int]
    tapered: bool
    empty_row: int | None


def establish(
    pieces: Sequence[Piece],
    capacity_ah: float | None,
    initial_soc: Sequence[float | None],
    notes: list[str],
    top_v: float | None = None,
) -> Reference:
    """`initial_soc` has one entry for each log. What is inferred goes into `notes`.

    `top_v` is the cell's highest voltage, if that is known.
    """
    top_v = max(top_v or _least_top_v(pieces), *(_held_top_v(piece) for piece in pieces))
    ends = [_find_ends(piece, top_v) for piece in pieces]
    starts = [initial_soc[piece.log_index] if piece.opens_log else None for piece in pieces]
    if capacity_ah is None:
        capacity_ah = _infer_capacity(pieces, ends, starts, notes)

    kept, socs = [], []
    for piece, end, start in zip(pieces, ends, starts, strict=True):
        soc = _soc(piece, end, start, capacity_ah, notes)
        if soc is None:
            continue
        if soc.min() < SOC_LIMITS[0] or soc.max() > SOC_LIMITS[1]:
            raise InputError(
                f"{piece.name}: with {capacity_ah:.4g} Ah and a start at {soc[0]:.0%}, SOC would run from "
                f"{soc.min():.0%} to {soc.max():.0%}; check the capacity, the initial SOC and that positive "
                "current charges"
            )
        kept.append(piece)
        socs.append(soc)
    if not kept:
        raise InputError(
            f"{pieces[0].name}: shows neither a full charge nor a cut-off, so its SOC is unknown; give the SOC at its "
            "first row (--initial-soc), or record from a full charge"
        )
    tapers = [p.voltage_v[end.full_rows[-1]] for p, end in zip(pieces, ends, strict=True) if end.tapered]
    return Reference(capacity_ah, kept, socs, float(np.median(tapers)) if tapers else None)


def step_resistance_ohm(current_a: Floats, voltage_v: Floats) -> float:
    """The slope of the voltage's steps over the current's; 0 if the current never changes."""
    steps = np.diff(current_a)
    return float(steps @ np.diff(voltage_v) / (steps @ steps)) if steps.any() else 0.0


def _held_top_v(piece: Piece) -> float:
    """The highest voltage that is not a spike: regeneration overshoots a cycler's limit for a moment."""
    order = np.argsort(-piece.voltage_v)
    held_s = np.cumsum(np.diff(piece.time_s, prepend=piece.time_s[0]).clip(0)[order])
    return float(piece.voltage_v[order[min(int(np.searchsorted(held_s, 10.0)), len(order) - 1)]])


def _least_top_v(pieces: Sequence[Piece]) -> float:
    """Logs that stay at low voltages are of an LFP cell only if they show its plateau, and else of a part-full cell."""
    voltage = np.concatenate(
        [p.voltage_v - p.current_a * step_resistance_ohm(p.current_a, p.voltage_v) for p in pieces]
    )
    moved = np.concatenate([np.abs(np.diff(piece.charge_ah, prepend=0.0)) for piece in pieces])
    order = np.argsort(voltage)
    low, high = np.interp(np.array([0.3, 0.7]) * moved.sum(), np.cumsum(moved[order]), voltage[order])
    return 0.0 if low > 2.9 and high < 3.5 and (low + high) / 2 < 3.4 else IRON_PHOSPHATE_TOP_V


def _find_ends(piece: Piece, top_v: float) -> _Ends:
    current, voltage, charge = piece.current_a, piece.voltage_v, piece.charge_ah
    span_ah = np.ptp(charge)
    flat = top_v < IRON_PHOSPHATE_TOP_V
    tapers = _taper_ends(piece, top_v)

    # Without a taper, a log that starts at the rest voltage of a charged cell counts as starting full.
    # A cold one that starts under load has already sagged by more than its steps show.
    open_v = voltage[0] - 2 * current[0] * max(step_resistance_ohm(current, voltage), 0.0)
    cold = piece.temperature_c is not None and piece.temperature_c[0] < 5
    sagged = cold and current[0] < -0.01 * np.abs(current).max()
    full_v = 3.39 if flat else max(4.1, top_v - 0.11) - (0.04 if sagged else 0.0)
    starts_full = open_v >= full_v and charge.max() < 0.02 * span_ah

    lowest = charge <= charge.min() + 0.02 * span_ah
    cut_off = (lowest & (current < 0) & (voltage <= (2.85 if flat else 3.1))).any()
    return _Ends(tapers or ([0] if starts_full else []), bool(tapers), int(np.argmin(charge)) if cut_off else None)


def _taper_ends(piece: Piece, top_v: float) -> list[int]:
    """The last row of each charge that held the top voltage for minutes while its current fell away."""
    held = (piece.current_a > 0) & (piece.voltage_v > max(top_v - 0.08, 3.45 if top_v < IRON_PHOSPHATE_TOP_V else 4.05))
    edges = np.flatnonzero(np.diff(held, prepend=False, append=False)).reshape(-1, 2)
    rows = []
    for first, after in edges:
        current, voltage = piece.current_a[first:after], piece.voltage_v[first:after]
        at_limit = voltage > voltage.max() - 0.01
        at_limit &= current > 0.005 * current.max()  # a sensor's offset during the rest afterwards is no charge
        time = piece.time_s[first:after][at_limit]
        if len(time) and time[-1] - time[0] > 120 and current[at_limit][-1] < 0.35 * current.max():
            rows.append(int(first + np.flatnonzero(at_limit)[-1]))
    return rows


def _infer_capacity(
    pieces: Sequence[Piece], ends: Sequence[_Ends], starts: Sequence[float | None], notes: list[str]
) -> float:
    """The most charge that any log shows between full and cut-off; cold or hard discharges end early."""
    found = []
    for piece, end, start in zip(pieces, ends, starts, strict=True):
        charge, empty_row = piece.charge_ah, end.empty_row
        if empty_row is not None and start is not None and start > 0.5:
            found.append((-charge[empty_row] / start, piece.name, f"its start at {start:.0%} and cut-off"))
        elif empty_row is not None and end.full_rows:
            # The full point before the cut-off, if there is one: a discharge is what defines a capacity.
            full_row = max([row for row in end.full_rows if row < empty_row] or end.full_rows[:1])
            found.append((charge[full_row] - charge[empty_row], piece.name, "full charge and cut-off"))
        elif end.tapered and start is not None and start < 0.5:
            found.append((charge[end.full_rows[0]] / (1 - start), piece.name, f"its start at {start:.0%} and full"))
    if not found or max(found)[0] <= 0:
        raise InputError(
            f"{pieces[0].name}: no log runs between a full charge and the cut-off voltage, so the capacity is unknown; "
            "give it (--capacity), or record a discharge from full to cut-off"
        )
    capacity_ah, name, between = max(found)
    notes.append(f"inferred a capacity of {capacity_ah:.4g} Ah from {name}, between {between}")
    return float(capacity_ah)


def _soc(piece: Piece, end: _Ends, start: float | None, capacity_ah: float, notes: list[str]) -> Floats | None:
    charge = piece.charge_ah
    where = "initial SOC" if piece.opens_log else f"SOC after the gap at {piece.time_s[0]:.0f} s"
    if start is not None:
        return start + charge / capacity_ah
    if end.full_rows:
        # Every full charge is a fresh anchor, which takes out the drift of a long count.
        full_ah = np.interp(np.arange(len(charge)), end.full_rows, charge[end.full_rows])
        soc = 1 + (charge - full_ah) / capacity_ah
        reason = f"the full charge at {piece.time_s[end.full_rows[0]]:.0f} s" if end.tapered else "its first voltage"
    elif end.empty_row is not None:
        soc = (charge - charge[end.empty_row]) / capacity_ah
        reason = f"the cut-off at {piece.time_s[end.empty_row]:.0f} s"
    else:
        notes.append(f"{piece.name}: left out {len(charge)} rows, because the {where} is unknown")
        return None
    notes.append(f"{piece.name}: inferred {soc[0]:.1%} as the {where}, from {reason}")
    return np.asarray(soc)
