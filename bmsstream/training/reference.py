"""The reference SOC of training logs: from the capacity and initial SOC given, or from full and empty points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.training.chemistry import (
    COLD_SAG_V,
    Chemistry,
    identify,
    measure,
    resistance_ohm,
    suggest_series,
    why_unknown,
)
from bmsstream.training.pieces import Piece

SOC_LIMITS = (-0.3, 1.15)
"""A rated capacity may be well under the true one, but SOC beyond this means a wrong capacity or start."""
SETTLED_S = 300.0


@dataclass(frozen=True, eq=False)
class Reference:
    capacity_ah: float
    pieces: list[Piece]
    soc: list[Floats]
    """For each piece."""
    taper_voltage_v: float | None
    """The voltage at which charges tapered off, if any did, and the current that they ended at, in effect."""
    taper_current_a: float | None = None


@dataclass(frozen=True)
class _Ends:
    full_rows: list[int]
    taper_rows: list[int]
    empty_row: int | None


def establish(
    pieces: Sequence[Piece],
    capacity_ah: float | None,
    initial_soc: Sequence[float | None],
    notes: list[str],
    chemistry: Chemistry | None = None,
) -> Reference:
    """`initial_soc` has one entry for each log. What is inferred goes into `notes`.

    Without a `chemistry`, the logs' voltages must tell it, or else nothing is inferred.
    """
    seen = measure(pieces)
    chemistry = chemistry or identify(seen)
    ends = _find_ends(pieces, chemistry, seen.top_v)
    starts = [initial_soc[piece.log_index] if piece.opens_log else None for piece in pieces]
    if chemistry is None and (capacity_ah is None or None in initial_soc):
        raise InputError(f"{pieces[0].name}: {why_unknown(seen)}, or give both --capacity and --initial-soc")
    if chemistry is None and (series := suggest_series(seen)):
        notes.append(f"{series}, for a model of one cell; without it, the whole battery is taken for one")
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
            f"{pieces[0].name}: shows neither a full charge nor a cut-off, and a first voltage of "
            f"{pieces[0].voltage_v[0]:.3f} V a cell does not prove it full; give the SOC at its first row "
            "(--initial-soc), or record from a full charge"
        )
    tapers = [_taper_end(p, end.taper_rows[-1]) for p, end in zip(pieces, ends, strict=True) if end.taper_rows]
    return Reference(capacity_ah, kept, socs, *(np.median(tapers, axis=0).tolist() if tapers else [None]))


def _taper_end(piece: Piece, row: int) -> tuple[float, float]:
    """The voltage of the taper that ends at `row`, and the current at which the gauge should take it to stop.

    The gauge's tail has i^−¼ rising evenly with time, and a real one bends away from that. So the current is the one
    that gives this tail's duration for its charge, as near as the last two minutes' current allows.
    """
    time_s, current_a, voltage_v = (x[: row + 1] for x in (piece.time_s, piece.current_a, piece.voltage_v))
    rows = np.flatnonzero(current_a >= 0.5 * current_a[-1])
    rows = np.split(rows, np.flatnonzero(np.diff(time_s[rows]) > SETTLED_S) + 1)[-1]  # some chargers pause on the way
    first = rows[np.argmax(voltage_v[rows] > voltage_v[rows].max() - 0.01)]
    last_a, top_a = np.median(current_a[time_s >= time_s[-1] - 120.0]), current_a[first]
    if not 0 < 2 * last_a < top_a:
        return voltage_v[-1], float(last_a)
    stop_a = last_a * np.geomspace(0.2, 2.0, 20)
    mean_a = (top_a**0.75 - stop_a**0.75) / 3 / (stop_a**-0.25 - top_a**-0.25)
    seen_a = (piece.charge_ah[row] - piece.charge_ah[first]) * 3600 / (time_s[-1] - time_s[first])
    return voltage_v[-1], float(np.interp(seen_a, mean_a, stop_a))


def _find_ends(pieces: Sequence[Piece], chemistry: Chemistry | None, top_v: float) -> list[_Ends]:
    """With no known chemistry, a taper marks no SOC, but it still shows the charger's limit."""
    tapers = [_taper_ends(piece, top_v, chemistry.limit_v[0] if chemistry else 0.0) for piece in pieces]
    if chemistry is None:
        return [_Ends([], rows, None) for rows in tapers]
    if any(tapers) and top_v > chemistry.full_v[1]:  # a high-voltage cell
        chemistry = replace(chemistry, full_v=(top_v - 0.04, top_v))
    return [
        _Ends(rows or ([0] if _starts_full(piece, chemistry, top_v) else []), rows, _empty_row(piece, chemistry))
        for piece, rows in zip(pieces, tapers, strict=True)
    ]


def _starts_full(piece: Piece, chemistry: Chemistry, top_v: float) -> bool:
    """Whether it starts at the rest voltage of a charged cell, and never holds more charge than it does then."""
    current, voltage = piece.current_a, piece.voltage_v
    if top_v > chemistry.full_v[1] or piece.charge_ah.max() >= 0.02 * np.ptp(piece.charge_ah):
        return False
    first_load = int(np.argmax(np.abs(current) > 0.002 * np.abs(current).max()))
    row = int(0.8 * max(first_load - 1, 0))  # late in an opening rest
    full_v = chemistry.full_v[0] + chemistry.relaxing_v * (piece.time_s[row] - piece.time_s[0] < SETTLED_S)
    if current[row] > 0.01 * np.abs(current).max():
        return False  # a cell that is being charged may be anywhere below its voltage
    # A load has taken up to twice the drop that its steps show. Only a small drop leaves no doubt.
    most_v = COLD_SAG_V if piece.temperature_c is not None and piece.temperature_c[0] < 5 else 0.03
    return bool(voltage[row] + min(-2 * current[row] * resistance_ohm(piece), most_v) >= full_v)


def _empty_row(piece: Piece, chemistry: Chemistry) -> int | None:
    charge = piece.charge_ah
    lowest = charge <= charge.min() + 0.02 * np.ptp(charge)
    cut_off = lowest & (piece.current_a < 0) & (piece.voltage_v <= chemistry.cut_off_v)
    return int(np.argmin(charge)) if cut_off.any() else None


def _taper_ends(piece: Piece, top_v: float, least_v: float) -> list[int]:
    """The last row of each charge that held the top voltage for minutes while its current fell away."""
    held = (piece.current_a > 0) & (piece.voltage_v > top_v - 0.08)
    edges = np.flatnonzero(np.diff(held, prepend=False, append=False)).reshape(-1, 2)
    rows = []
    for first, after in edges:
        current, voltage = piece.current_a[first:after], piece.voltage_v[first:after]
        at_limit = voltage > voltage.max() - 0.01
        at_limit &= current > 0.005 * current.max()  # a sensor's offset during the rest afterwards is no charge
        time = piece.time_s[first:after][at_limit]
        is_held = len(time) and time[-1] - time[0] > 120 and voltage.max() > least_v
        if is_held and current[at_limit][-1] < 0.35 * current.max():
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
        elif end.taper_rows and start is not None and start < 0.5:
            found.append((charge[end.full_rows[0]] / (1 - start), piece.name, f"its start at {start:.0%} and full"))
    if not found or max(found)[0] <= 0:
        raise InputError(
            f"{pieces[0].name}: no log runs between a full charge and the cut-off voltage, so the capacity is unknown; "
            "give it (--capacity), or the SOC at the first row (--initial-soc) of a log that ends at one of them, or "
            "record a discharge from full to cut-off"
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
        reason = f"the full charge at {piece.time_s[end.full_rows[0]]:.0f} s" if end.taper_rows else "its first voltage"
    elif end.empty_row is not None:
        soc = (charge - charge[end.empty_row]) / capacity_ah
        reason = f"the cut-off at {piece.time_s[end.empty_row]:.0f} s"
    else:
        notes.append(f"{piece.name}: left out {len(charge)} rows, because the {where} is unknown")
        return None
    notes.append(f"{piece.name}: inferred {soc[0]:.1%} as the {where}, from {reason}")
    return np.asarray(soc)
