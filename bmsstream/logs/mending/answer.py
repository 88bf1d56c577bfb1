"""What the voltage shows of the current's sign."""

from __future__ import annotations

import math

import numpy as np

from bmsstream.arrays import Floats

_STEP_SHARE = 0.2
"""A change of current is a step if it is this share of the largest current."""
_ANSWER_V = 0.002
_CLEAR_STEP_VOTES = 8
"""A step from a steady current, answered by a jump far above the voltage's own drift, outweighs ordinary ones."""
_CLEAR_ANSWER_V = 0.008
_CONTEXT_ROWS = 64
_DRIFT_V = 0.03


def sound_rows(current_a: Floats, voltage_v: Floats) -> tuple[Floats, Floats]:
    """A logger that has no reading writes NaN or 0 V."""
    is_sound = np.isfinite(current_a) & np.isfinite(voltage_v) & (voltage_v != 0)
    return current_a[is_sound], voltage_v[is_sound]


def sound_moves(volts: Floats) -> Floats:
    """The voltage's changes, with zero for leaps that no cell makes, as to a loose lead or a sentinel and back."""
    moves_v = np.diff(volts)
    k = np.flatnonzero(np.abs(moves_v) > 0.5)
    moves_v[k[np.abs(moves_v[k]) > 0.3 * np.maximum(volts[k], volts[k + 1])]] = 0.0
    return moves_v


class VoltageAnswer:
    """Evidence on the sign. A cell's voltage rises when its charging current does, and while it is being charged."""

    def __init__(self) -> None:
        self.peak_a = 0.0
        self._tail = np.empty((2, 0))
        self._forget()

    def _forget(self) -> None:
        self._for = self._against = 0.0
        self._clear_for = self._clear_against = 0
        self._drift_v = 0.0

    def add(self, current_a: Floats, voltage_v: Floats) -> None:
        old = self._tail.shape[1]
        both = np.concatenate([self._tail, sound_rows(current_a, voltage_v)], axis=1)
        self._tail = both[:, -_CONTEXT_ROWS:].copy()
        if both.shape[1] < 2:
            return
        amps, volts = both
        # The third largest, so that a glitch does not dwarf every real step.
        sizes = np.abs(amps)
        peak_a = float(np.partition(sizes, -3)[-3] if len(sizes) > 100 else sizes.max()) or float(sizes.max())
        if peak_a > 5 * self.peak_a:
            self._forget()  # what came before was the sensor's noise at rest
        self.peak_a = max(self.peak_a, peak_a)
        self._weigh(amps, np.diff(amps), sound_moves(volts), max(old - 1, 0))

    def _weigh(self, amps: Floats, d_amps: Floats, d_volts: Floats, first: int) -> None:
        is_step = np.abs(d_amps) > _STEP_SHARE * self.peak_a
        k = first + np.flatnonzero(is_step[first:])
        before, after = np.maximum(k - 1, 0), np.minimum(k + 1, len(d_amps) - 1)
        # Some loggers read the voltage first, so that its answer comes a row late.
        is_late = ~is_step[after] & (np.abs(d_volts[after]) > 3 * np.abs(d_volts[k]))
        answer_v = np.where(is_late, d_volts[after], d_volts[k])
        is_clear = (k == 0) | (~is_step[before] & (np.abs(answer_v) > 3 * np.abs(d_volts[before])))
        noise_v = float(np.median(np.abs(d_volts))) if len(k) and len(d_volts) >= 8 else _CLEAR_ANSWER_V / 6
        is_clear &= np.abs(answer_v) > 6 * noise_v
        votes = (
            np.sign(d_amps[k] * answer_v) * (np.abs(answer_v) >= _ANSWER_V) * np.where(is_clear, _CLEAR_STEP_VOTES, 1)
        )
        self._for += float(votes[votes > 0].sum())
        self._against -= float(votes[votes < 0].sum())
        self._clear_for += int((votes > 1).sum())
        self._clear_against += int((votes < -1).sum())
        is_steady = (~is_step & (np.abs(amps[1:]) > _STEP_SHARE * self.peak_a))[first:]
        moves_v = (np.sign(amps[1:]) * d_volts)[first:][is_steady]
        self._drift_v += float(moves_v.sum())

    def by_steps(self, sigmas: float) -> int:
        """+1 if the steps agree with the sign, −1 if they contradict it, 0 if they do not tell that surely."""
        lead, total = self._for - self._against, self._for + self._against
        is_told = total > 0 and abs(lead) >= max(sigmas * math.sqrt(total), 0.6 * total)
        return int(math.copysign(1, lead)) if is_told else 0

    def by_drift(self) -> int:
        is_told = abs(self._drift_v) >= _DRIFT_V and self._for + self._against < _CLEAR_STEP_VOTES
        return int(math.copysign(1, self._drift_v)) if is_told else 0

    def is_split(self) -> bool:
        """Whether clear steps go both ways, as they do when the current has lost its sign."""
        fewer = min(self._clear_for, self._clear_against)
        return fewer >= max(2, 0.25 * (self._clear_for + self._clear_against))
