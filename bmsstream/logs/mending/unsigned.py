"""Current that has lost its sign: it keeps to one side of zero while the voltage shows both charge and discharge."""

from __future__ import annotations

from array import array

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.logs.mending.answer import sound_moves, sound_rows

UNSIGNED = "the current looks unsigned: it never changes sign, yet the voltage shows both charge and discharge"
_WINDOW_ROWS, _LARGE_BLOCK = 1 << 17, 1 << 12
_LOADED = 0.03
"""Less than this share of the largest current is a rest."""
_ANSWER = 0.002
_SWING = 0.14
"""Shares of the voltage: 8 mV and 0.5 V of a cell's. A cold cell that warms up under load regains less than that."""


class BothWays:
    """Watches a current, and sets `is_found` once it has both charged and discharged with the same sign."""

    def __init__(self) -> None:
        self.is_found = False
        self._amps, self._volts = array("d"), array("d")
        self._judged = 0

    @property
    def rows_due(self) -> int:
        """How many more rows bring the next verdict. Verdicts grow rarer as they take longer."""
        return self._judged * 5 // 4 + 32 - len(self._amps)

    def add(self, current_a: Floats, voltage_v: Floats) -> None:
        self._amps.frombytes(current_a.tobytes())
        self._volts.frombytes(voltage_v.tobytes())
        # Large blocks come from a file, where a verdict for each would take as long as the reading.
        may_wait = self._judged and len(current_a) > _LARGE_BLOCK and len(self._amps) <= _WINDOW_ROWS
        if self.rows_due <= 0 and not may_wait:
            self.judge()

    def judge(self) -> None:
        amps, volts = sound_rows(np.array(self._amps), np.array(self._volts))
        if len(self._amps) > _WINDOW_ROWS:
            del self._amps[: -_WINDOW_ROWS // 8], self._volts[: -_WINDOW_ROWS // 8]
        self._judged = len(self._amps)
        if len(amps) < 8 or self.is_found:
            return
        lowest, highest = -_peak(-amps), _peak(amps)
        if min(-lowest, highest) > 0.05 * max(-lowest, highest):
            return
        amps, peak_a = (amps, highest) if highest > -lowest else (-amps, -lowest)
        level_v = np.concatenate([[0.0], np.cumsum(sound_moves(volts))])
        is_loaded, usual_v = amps > _LOADED * peak_a, max(_usual(volts), 3.0)
        directions = _by_rests(is_loaded, level_v, usual_v) | _by_swings(amps, is_loaded, level_v, usual_v)
        directions |= _by_tapers(amps, is_loaded, level_v, usual_v) | _by_steps(amps, peak_a, level_v, usual_v)
        self.is_found = directions >= {1, -1}


def _peak(values: Floats) -> float:
    """The third largest, so that a glitch does not count."""
    values = values.copy()
    for _ in range(2):
        values[values.argmax()] = -np.inf
    return float(values.max())


def _usual(values: Floats) -> float:
    return float(np.median(values[:: 1 + len(values) // 4096 * 2]))


def _by_rests(is_loaded: np.ndarray, level_v: Floats, usual_v: float) -> set[int]:
    """The directions of loads between rests. The jump at the start must be borne out by the drift, or by the end."""
    starts, ends = np.flatnonzero(np.diff(is_loaded, prepend=False, append=False)).reshape(-1, 2).T
    starts, ends = starts[ends - starts >= 3], ends[ends - starts >= 3]
    least_v = max(_ANSWER * usual_v, 3 * _usual(np.abs(np.diff(level_v))))

    def change(first: np.ndarray, last: np.ndarray) -> Floats:
        return level_v.take(last, mode="clip") - level_v.take(first, mode="clip")

    # Each spans two rows, as a voltage may answer a row late. A cell that is still relaxing shows nothing.
    onset_v, relaxing_v = change(starts - 1, starts + 1), change(starts - 3, starts - 1)
    onset = np.sign(onset_v) * (np.abs(onset_v) > np.maximum(least_v, 3 * np.abs(relaxing_v)))
    onset *= (starts == 0) | ~is_loaded.take([starts - 2, starts - 3], mode="clip").any(axis=0)
    drift, end = (
        np.sign(v) * (np.abs(v) > least_v) for v in (change(starts + 1, ends - 1), change(ends + 1, ends - 1))
    )
    votes = np.where(starts == 0, 0, onset) + drift + end
    is_told = (np.abs(votes) >= 2) & ((onset != 0) | (starts == 0))
    return set(np.sign(votes[is_told]).astype(int).tolist())


def _by_swings(amps: Floats, is_loaded: np.ndarray, level_v: Floats, usual_v: float) -> set[int]:
    """The directions in which the voltage creeps a long way under a constant current. This needs no rests."""
    starts = np.flatnonzero(np.abs(np.diff(amps, prepend=np.inf)) > 0.1 * np.abs(amps))
    spans_v = np.maximum.reduceat(level_v, starts) - np.minimum.reduceat(level_v, starts)
    stretches = np.transpose([starts, [*starts[1:], len(amps)]])[(spans_v > _SWING * usual_v) & is_loaded[starts]]
    directions = set()
    for start, end in stretches.tolist():
        moves_v = np.diff(level_v[start:end])
        is_creep = (amps[start + 1 : end] > 0.9 * amps[start:end].max()) & (np.abs(moves_v) < 0.03 * usual_v)
        for side in (1, -1):
            crept_v = np.cumsum(side * moves_v * is_creep)
            directions |= {side} if (crept_v - np.minimum.accumulate(crept_v)).max() > _SWING * usual_v else set()
    return directions


def _by_tapers(amps: Floats, is_loaded: np.ndarray, level_v: Floats, usual_v: float) -> set[int]:
    """A charge shows as a current that dies away while the voltage stays at its highest."""
    is_held = is_loaded & (level_v > _peak(level_v) - 2 * _ANSWER * usual_v)
    stretches = np.flatnonzero(np.diff(is_held, prepend=False, append=False)).reshape(-1, 2)
    starts, ends = stretches[stretches[:, 1] - stretches[:, 0] >= 16].T
    marks_a = amps[np.linspace(starts, ends - 1, 8).astype(int)]
    starts = starts[(marks_a[1:] < 0.98 * marks_a[:-1]).all(axis=0) & (marks_a[-1] < 0.4 * marks_a[0])]
    has_risen = (level_v[start] - level_v[: start + 1].min() > 10 * _ANSWER * usual_v for start in starts)
    return {1} if any(has_risen) else set()


def _by_steps(amps: Floats, peak_a: float, level_v: Floats, usual_v: float) -> set[int]:
    """In a drive with braking, most steps show one resistance, and some show the same with the opposite sign."""
    steps_a, moves_v = np.diff(amps), np.diff(level_v)
    is_step = np.abs(steps_a) > 0.08 * peak_a
    if is_step.sum() < 50 or np.median(np.abs(moves_v[is_step])) < _ANSWER * usual_v / 2:
        return set()
    ohms = moves_v[is_step] / steps_a[is_step]
    alike, mirrored = (np.abs(ohms - side * np.median(ohms)) < 0.25 * abs(np.median(ohms)) for side in (1, -1))
    return {1, -1} if alike.mean() > 0.6 and mirrored.sum() > max(8, 0.03 * len(ohms)) else set()
