"""Refusing logs that cannot support a model, with what to record instead."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.logs import Log
from bmsstream.model.parts import Operator
from bmsstream.training.circuit_terms import low_pass
from bmsstream.training.grid import Segment, joined
from bmsstream.training.pieces import MAX_DURATION_S, Piece

MIN_UNBROKEN_S = 900
MIN_SOC_RANGE = 0.3
MIN_OCV_RISE_V = 0.02
REMEDY = "record a pulse test (HPPC) or a drive cycle, from full charge to cut-off"


def name_all(logs: Sequence[Log]) -> str:
    return logs[0].name if len(logs) == 1 else f"{logs[0].name} and {len(logs) - 1} more"


def screen_pieces(pieces: Sequence[Piece], names: str) -> None:
    """What can be told before the SOC is known."""
    peak_a = max(np.abs(piece.current_a).max() for piece in pieces)
    if peak_a == 0 or max(np.ptp(piece.voltage_v) for piece in pieces) < 0.02:
        raise InputError(f"{names}: the cell only rests, or its voltage never moves; {REMEDY}")
    spans = [np.ptp(time) for piece in pieces for time in np.split(piece.time_s, piece.breaks)]
    if max(spans) < MIN_UNBROKEN_S:
        raise InputError(
            f"{names}: too short; the longest stretch without a gap is {max(spans):.0f} s, and training needs "
            f"{MIN_UNBROKEN_S} s; {REMEDY}, with a row at least every minute"
        )
    if sum(spans) > MAX_DURATION_S:
        raise InputError(
            f"{names}: {sum(spans) / 86400:.0f} days of testing is over the limit of {MAX_DURATION_S / 86400:.0f}; "
            "check the unit of time, or train on the cycles that matter"
        )
    for piece in pieces:
        stepped = np.abs(np.diff(piece.current_a)).max(initial=0.0) > 0.1 * peak_a
        if stepped and _step_resistance_ohm(piece.current_a, piece.voltage_v) * peak_a < -0.005:
            raise InputError(
                f"{piece.name}: the voltage falls when the current rises, so discharge seems to be positive; "
                "reverse the current's sign (--discharge-positive)"
            )


def _step_resistance_ohm(current_a: Floats, voltage_v: Floats) -> float:
    """The slope of the voltage's steps over the current's, which must change."""
    steps = np.diff(current_a)
    return float(steps @ np.diff(voltage_v) / (steps @ steps))


def screen_segments(segments: Sequence[Segment], names: str) -> None:
    if max(map(len, segments), default=0) < MIN_UNBROKEN_S - 1:
        raise InputError(f"{names}: too short; no stretch of known SOC lasts {MIN_UNBROKEN_S} s; {REMEDY}")
    soc, rate, voltage = (joined(segments, field) for field in ("soc", "rate", "voltage_v"))
    if np.ptp(soc) < MIN_SOC_RANGE:
        raise InputError(
            f"{names}: too little SOC range, {soc.min():.0%} to {soc.max():.0%}, where training needs "
            f"{100 * MIN_SOC_RANGE:.0f} points; check the capacity, or {REMEDY}"
        )
    # Rests and tapers at the two ends say nothing of the resistance in between.
    fifth = (5 * (soc - soc.min()) / np.ptp(soc)).astype(int)
    if sum((fifth == k).any() and np.ptp(rate[fifth == k]) > 0.05 for k in (1, 2, 3)) < 2:
        raise InputError(
            f"{names}: the current never changes along the way, so resistance cannot be told from OCV; {REMEDY}"
        )
    lagged = np.concatenate([low_pass(segment.rate, 60.0) for segment in segments])
    per_soc_v = np.linalg.lstsq(np.column_stack([soc, rate, lagged, np.ones(len(soc))]), voltage, rcond=None)[0][0]
    if per_soc_v * np.ptp(soc) < MIN_OCV_RISE_V:
        require_mode(None, names)


def require_mode(operator: Operator | None, names: str) -> Operator:
    if operator is None:
        raise InputError(
            f"{names}: no integrator mode, for the voltage does not follow the charge; check that the columns are "
            f"one cell's voltage and current, or {REMEDY}"
        )
    return operator


def takes_temperature(pieces: Sequence[Piece], notes: list[str]) -> bool:
    """Logs with and without a temperature mix only if the former all lie near one temperature."""
    known = [piece.temperature_c for piece in pieces if piece.temperature_c is not None]
    lacking = [piece.name for piece in pieces if piece.temperature_c is None]
    if known and lacking:
        if np.ptp([np.median(temperature) for temperature in known]) > 8:
            raise InputError(
                f"{lacking[0]}: has no temperature, while the other logs were run at several; "
                "leave it out, or add a temperature column"
            )
        notes.append(f"{lacking[0]}: has no temperature, so the model takes none")
    return not lacking
