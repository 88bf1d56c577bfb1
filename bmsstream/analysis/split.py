"""One log on the grid of seconds, with its reference SOC, split into a training part and a held-out part."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmsstream.arrays import Floats, as_capacity, as_soc
from bmsstream.errors import InputError
from bmsstream.logs import Log
from bmsstream.training import screening
from bmsstream.training.grid import MIN_SEGMENT_S, Segment, joined, make_segments
from bmsstream.training.hankel_gram import targets
from bmsstream.training.pieces import Piece, cut
from bmsstream.training.reference import SOC_LIMITS, Reference, establish

TRAINING_SHARE = 0.75
MAX_SECONDS = 5_000_000
"""About 58 days."""


@dataclass(frozen=True, eq=False)
class Split:
    segments: list[Segment]
    """`used` marks the training part."""
    time_s: Floats
    """The end of each of the joined seconds, from the first row that is used."""
    capacity_ah: float
    soc_relative_to: str | None
    """What SOC means, in words, where the log does not show the cell's capacity or its start."""

    @property
    def training(self) -> list[Segment]:
        """The training part alone, for fits that must not see even the range of the rest."""
        return [_first(segment, int(segment.used.sum())) for segment in self.segments if segment.used.any()]


def split_log(
    log: Log, delays: int, capacity_ah: float | None, initial_soc: float | None, notes: list[str], series: int = 1
) -> Split:
    """Raises InputError if the log cannot bear a fit with this many delays. Voltages are one cell's of `series`."""
    capacity_ah = None if capacity_ah is None else as_capacity(capacity_ah, "capacity_ah")
    initial_soc = None if initial_soc is None else as_soc(initial_soc, "initial_soc")
    pieces = cut(log, 0, notes, series)
    screening.screen_pieces(pieces, log.name)
    if sum(np.ptp(time_s) for time_s in _stretches(pieces)) > MAX_SECONDS:
        raise InputError(f"{log.name}: is over the limit of {MAX_SECONDS // 86400} days; analyze one test cut from it")
    reference, relative_to = _reference(pieces, capacity_ah, initial_soc, notes)
    # The published circuit knows no temperature.
    segments = make_segments(reference, fixed_temperature_c=25.0)
    if not segments:
        raise InputError(f"{log.name}: too short; no stretch of known SOC lasts {MIN_SEGMENT_S} s; {screening.REMEDY}")
    ends = np.cumsum([len(segment) for segment in segments])
    training_s = int(TRAINING_SHARE * ends[-1])
    segments = [s.using(np.arange(end - len(s), end) < training_s) for s, end in zip(segments, ends, strict=True)]
    split = Split(segments, _clock(reference.pieces), reference.capacity_ah, relative_to)
    _require_length(segments, delays, log.name)
    if np.ptp(joined(split.training, "soc")) < 1e-3:
        raise InputError(
            f"{log.name}: the charge hardly moves in the first {TRAINING_SHARE:.0%} of the log, which is the part "
            f"that is fitted; check the capacity, cut the opening rest short, or {screening.REMEDY}"
        )
    return split


def _reference(
    pieces: Sequence[Piece], capacity_ah: float | None, initial_soc: float | None, notes: list[str]
) -> tuple[Reference, str | None]:
    """As for training, if that can be had. Otherwise the longest piece is measured against its own charge."""
    piece = max(pieces, key=lambda piece: max(map(np.ptp, _stretches([piece]))))
    span_ah = float(np.ptp(piece.charge_ah))
    inferred: list[str] = []
    try:
        reference = establish(pieces, capacity_ah, [initial_soc], inferred)
    except InputError:
        contradicted = capacity_ah is not None and (
            initial_soc is not None or 1 - span_ah / capacity_ah < SOC_LIMITS[0]
        )
        if contradicted or span_ah == 0:
            raise
    else:
        notes += inferred
        return reference, None
    if len(pieces) > 1:
        notes.append(f"{piece.name}: gaps hide unknown charge, so only the longest stretch between them is used")
    if capacity_ah is None:
        meaning = f"the {span_ah:.4g} Ah that the log spans, as the capacity is unknown (give --capacity)"
        if initial_soc is not None:
            notes.append(f"{piece.name}: the initial SOC is not used, because the capacity is unknown")
    else:
        meaning = "the log's highest charge, taken as full, as its start is unknown (give --initial-soc)"
    capacity_ah = capacity_ah or span_ah
    return Reference(capacity_ah, [piece], [1 + (piece.charge_ah - piece.charge_ah.max()) / capacity_ah], None), meaning


def _stretches(pieces: Sequence[Piece]) -> list[Floats]:
    return [time_s for piece in pieces for time_s in np.split(piece.time_s, piece.breaks)]


def _clock(pieces: Sequence[Piece]) -> Floats:
    """Gaps keep their length, and a clock that starts again is put after the one before."""
    stretches = [time_s for time_s in _stretches(pieces) if np.ptp(time_s) >= MIN_SEGMENT_S]
    parts, now_s, last_s = [], 0.0, stretches[0][0]
    for time_s in stretches:
        now_s += max(time_s[0] - last_s, 0.0)
        parts.append(now_s + np.arange(1, int(np.ptp(time_s)) + 1))
        now_s, last_s = now_s + np.ptp(time_s), time_s[-1]
    return np.concatenate(parts)


def _require_length(segments: Sequence[Segment], delays: int, name: str) -> None:
    count = int(targets(segments, delays).sum())
    if count <= delays + 1:
        fitting = delays
        while fitting > 1 and targets(segments, fitting).sum() < 4 * fitting:
            fitting = int(float(f"{0.9 * fitting - 0.5:.2g}"))
        raise InputError(
            f"{name}: too short for {delays} delays; its first {TRAINING_SHARE:.0%} has {count} s that follow a whole "
            f"window without a gap, and the fit needs over {delays + 1}; use fewer (--delays {fitting}), "
            "or record a longer test"
        )


def _first(segment: Segment, count: int) -> Segment:
    columns = ("rate", "voltage_v", "temperature_c", "soc", "weight_s", "used")
    return dataclasses.replace(segment, **{name: getattr(segment, name)[:count] for name in columns})
