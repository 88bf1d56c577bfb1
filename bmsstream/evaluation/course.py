"""A log made ready to score: its usable rows, their reference SOC, and the time that each stands for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.logs import Log
from bmsstream.model import Model
from bmsstream.model.model import suggest_series
from bmsstream.model.parts import GAP_S
from bmsstream.training.chemistry import of_model
from bmsstream.training.pieces import MAX_DURATION_S, Piece, cut
from bmsstream.training.reference import establish

ACTIVE_RATE = 1 / 50
MIN_SCORED_S = 60.0


@dataclass(frozen=True, eq=False)
class Course:
    capacity_ah: float
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats | None
    soc: Floats
    elapsed_s: Floats
    """`time_s` with the gaps taken out, so that a row after a gap has no weight."""
    weight_s: Floats
    breaks: np.ndarray
    """The rows that follow a gap."""
    active: int
    """The first row under load. The rest before it is not scored."""
    series: int = 1
    """The cells that `voltage_v` spans."""


def prepare(log: Log, model: Model, capacity_ah: float, initial_soc: float | None, notes: list[str]) -> Course:
    series = model.battery.series
    pieces = cut(log, 0, notes, series)
    if remedy := suggest_series(model, series * max((piece.voltage_v for piece in pieces), key=len)):
        raise InputError(f"{log.name}: {remedy}")
    _require_load(np.concatenate([piece.current_a for piece in pieces]), capacity_ah, log.name)
    pieces, socs = _reference(pieces, model, capacity_ah, initial_soc, notes)

    def joined(column: str) -> Floats:
        return np.concatenate([getattr(piece, column) for piece in pieces])

    time_s, current_a = joined("time_s"), joined("current_a")
    firsts = np.cumsum([0, *(len(piece.time_s) for piece in pieces[:-1])])
    breaks = np.concatenate([[first, *(first + piece.breaks)] for first, piece in zip(firsts, pieces, strict=True)])[1:]
    step_s = np.diff(time_s, prepend=time_s[0])
    gap = (step_s > GAP_S) | (step_s < 0)
    elapsed_s = time_s - np.cumsum(step_s * gap)
    if len(breaks):
        notes.append(f"has {len(breaks)} gap{'s' * (len(breaks) > 1)}, which the estimator must bridge by itself")

    active = _require_load(current_a, capacity_ah, log.name)
    _require_length(elapsed_s[-1] - elapsed_s[active], log.name)
    temperature_c = None if pieces[0].temperature_c is None else joined("temperature_c")
    columns = (time_s, current_a, series * joined("voltage_v"), temperature_c, np.concatenate(socs))
    return Course(capacity_ah, *columns, elapsed_s, step_s * ~gap, breaks.astype(int), active, series)


def _reference(
    pieces: Sequence[Piece], model: Model, capacity_ah: float, initial_soc: float | None, notes: list[str]
) -> tuple[list[Piece], list[Floats]]:
    """The pieces whose SOC is known, and that SOC."""
    inferences: list[str] = []
    try:
        reference = establish(pieces, capacity_ah, [initial_soc], inferences, of_model(model))
    except InputError as error:
        doubt = f"or the model, of a {model.battery_ah:.4g} Ah {model.battery}, is the wrong one"
        raise InputError(f"{error}; {doubt}{_parallel(pieces, model)}") from None
    caveat = "; a cold or hard discharge reaches its cut-off above 0 %, which would count as the estimator's error"
    notes += [note + caveat * ("from the cut-off" in note) for note in inferences]
    return reference.pieces, reference.soc


def _parallel(pieces: Sequence[Piece], model: Model) -> str:
    """A remedy, if the log moves more charge than the model's battery holds."""
    count = model.battery.parallel * max(np.ptp(piece.charge_ah) for piece in pieces) / model.battery_ah
    if count < 1.3 * model.battery.parallel:
        return ""
    return f". The log moves the charge of {np.ceil(count / 1.1):.0f} or more cells in parallel; give --parallel"


def _require_load(current_a: Floats, capacity_ah: float, name: str) -> int:
    loaded = np.abs(current_a) > ACTIVE_RATE * capacity_ah
    if not loaded.any():
        raise InputError(
            f"{name}: the cell only rests (the current never passes C/50, {ACTIVE_RATE * capacity_ah:.3g} A), and "
            "scoring starts with the load; check the current's unit, or give a log with a charge or a discharge"
        )
    return int(np.argmax(loaded))


def _require_length(scored_s: float, name: str) -> None:
    if scored_s < MIN_SCORED_S:
        raise InputError(
            f"{name}: too short, with {scored_s:.0f} s from its first load on, gaps aside; give a log of 20 minutes or "
            f"more, with a row at least every {GAP_S // 60:.0f} minutes"
        )
    if scored_s > MAX_DURATION_S:
        raise InputError(
            f"{name}: {scored_s / 86400:.0f} days is over the limit of {MAX_DURATION_S / 86400:.0f} for one log; "
            "check the unit of time, or split the log"
        )
