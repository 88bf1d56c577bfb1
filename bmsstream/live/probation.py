"""Testing a saved state against the samples that follow it.

One sample under load says little about SOC. So for some minutes two spare estimators take the samples: a copy of the
saved one, and one that starts from the voltage alone. The state does not fit if the two part by more than both
their bands, or if the first voltage leaps away from a stream that otherwise goes on unbroken.
"""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bmsstream.errors import EstimateWarning
from bmsstream.live.columns import by_cell, temperatures_of, voltages_of
from bmsstream.live.rows import CURRENT, TIME, VOLTAGE, Rows, accepted
from bmsstream.pack import PackEstimator, StringEstimator
from bmsstream.runtime import Estimates, Estimator, Flag
from bmsstream.runtime.sampling.gaps import SHORT_GAP_S
from bmsstream.sources import Batch
from bmsstream.sources.breaks import part

SPAN_S = 300.0
_PARTING_SOC, _PARTING_SIGMAS = 0.02, 1.5
_WIDE_PARTING_SOC = 0.06
"""Where the voltage went on much as it should, which speaks for the state."""
_GAP_SIGMAS = 3.0
_FIRST_SIGMAS = 1.0
"""For the first sample, where a leap already speaks against the state."""

# How far the voltage may be from its prediction in a stream that goes on.
_NOISE_V = 0.004
_RECENT_MISSES = 2.0
_SHARE_OF_SWING = 0.75
_DRIFT_V_PER_ROOT_S = 0.004

Spare = Estimator | PackEstimator | StringEstimator


class Probation:
    """The test of each cell's state, from its first usable sample. One cell that does not fit condemns them all.

    `recent` are the last rows accepted before `states` were saved, and `new` makes an estimator for one cell.
    One state for many cells is their mean cell's.
    """

    def __init__(
        self, states: list[dict[str, Any]], new: Callable[[], Spare], columns: Sequence[str], recent: Rows
    ) -> None:
        self._new, self._cells, self._trials = new, len(states), {}
        each = [by_cell(columns, recent, field).T for field in ("voltage_v", "voltage_model_v", "soc", "flags")]
        if len(states) < len(each[0]):
            is_whole = ~np.any(each[3].astype(np.int64) & Flag.REJECTED.value, axis=0)
            recent, each = recent[is_whole], [table[:, is_whole] for table in each]
            each = [*(table.mean(axis=0, keepdims=True) for table in each[:3]), each[3]]
        for cell, state in enumerate(states):
            own = accepted(np.column_stack([recent[:, TIME], recent[:, CURRENT], *(table[cell] for table in each)]))
            if len(own):
                saved = new()
                saved.set_state(state)
                self._trials[cell] = _Trial(saved, new(), own)
        self._waiting = set(self._trials)

    @property
    def is_over(self) -> bool:
        return not self._trials

    def misfit(self, batch: Batch) -> str | None:
        """Why the states cannot be of the cells that gave these next samples, or None if they may be."""
        if self._cells == 1:
            batch = dataclasses.replace(batch, cell_voltage_v=None, cell_temperature_c=None)
        voltages_v = voltages_of(batch).reshape(len(batch), self._cells)
        temperatures_c = np.broadcast_to(temperatures_of(batch).T, voltages_v.T.shape)
        for cell, trial in list(self._trials.items()):
            sample = batch.time_s, batch.current_a, voltages_v[:, cell], temperatures_c[cell]
            own = Batch(*sample, after_gap=batch.after_gap)
            if cell in self._waiting:
                if (start := first_possible(self._new(), own)) == len(own):
                    continue
                own = part(own, start, flags=Flag.LINK_LOST) if start else own
                self._waiting.remove(cell)
            if cause := trial.misfit(own):
                return cause if self._cells == 1 else f"in cell {cell + 1}, {cause}"
            if trial.is_over:
                del self._trials[cell]
        return None


class _Trial:
    """One cell's test. `recent` has its time, current, voltage, predicted voltage, SOC and flags."""

    def __init__(self, saved: Spare, fresh: Spare, recent: Rows) -> None:
        *_, predicted_v, soc, _ = recent.T
        self._saved, self._fresh, self._recent, self._soc = saved, fresh, recent, soc[-1]
        self._recent_miss_v = float(np.abs(recent[:, VOLTAGE] - predicted_v).max())
        self._first_s: float | None = None
        self._parting_soc = _PARTING_SOC
        self._over_count_soc = math.nan
        self.is_over = False

    def misfit(self, batch: Batch) -> str | None:
        is_first = self._first_s is None
        is_unbroken = not batch.after_gap or 0 <= batch.time_s[0] - self._recent[-1, TIME] <= SHORT_GAP_S
        self._first_s = batch.time_s[0] if self._first_s is None else self._first_s
        if len(late := np.flatnonzero(np.abs(batch.time_s - self._first_s) > SPAN_S)):
            batch, self.is_over = part(batch, 0, late[0]), True
        if is_first and is_unbroken:
            batch = part(batch, 0, flags=0)  # after a declared gap the first voltage would not be predicted
        saved, fresh = _try_on(self._saved, batch), _try_on(self._fresh, batch)
        misses, spreads = np.abs(saved.soc - fresh.soc), np.hypot(saved.soc_sigma, fresh.soc_sigma)
        if is_first and is_unbroken:
            expected_v, seen_v = saved.voltage_model_v[0], batch.voltage_v[0]
            leap_v = abs(seen_v - expected_v)
            if leap_v <= _NOISE_V + self._recent_miss_v and misses[0] <= _FIRST_SIGMAS * spreads[0]:
                self.is_over = True
                return None
            if leap_v <= self._allowed_leap_v(batch, expected_v):
                self._parting_soc = _WIDE_PARTING_SOC
            elif misses[0] > _FIRST_SIGMAS * spreads[0]:
                return f"at {saved.soc[0]:.1%} it expects {expected_v:.3f} V, but the cell has {seen_v:.3f} V"
        if is_first and not is_unbroken:
            self._over_count_soc = self._soc - saved.soc_coulomb[0]
        # After a long gap the saved estimator follows the voltage too, so it is its count that is tested.
        has_moved = np.abs(saved.soc_coulomb + self._over_count_soc - fresh.soc) > _GAP_SIGMAS * fresh.soc_sigma
        if has_moved.any():
            return f"it was saved at {self._soc:.1%}, and the voltage gives {fresh.soc[has_moved.argmax()]:.1%}"
        has_parted = misses > self._parting_soc + _PARTING_SIGMAS * spreads
        if not has_parted.any():
            return None
        row = has_parted.argmax()
        return f"it gives {saved.soc[row]:.1%} at {batch.time_s[row]:.10g} s, and the voltage {fresh.soc[row]:.1%}"

    def _allowed_leap_v(self, batch: Batch, expected_v: float) -> float:
        """A prediction errs about as the last few did, and more if the current or the time has moved far since."""
        recent = self._recent
        swing_v = abs(expected_v - recent[-1, VOLTAGE]) + np.ptp(recent[-3:, VOLTAGE])
        drift_v = _DRIFT_V_PER_ROOT_S * math.sqrt(max(batch.time_s[0] - recent[-1, TIME], 1.0))
        return float(_NOISE_V + _RECENT_MISSES * self._recent_miss_v + _SHARE_OF_SWING * swing_v + drift_v)


def first_possible(spare: Spare, batch: Batch) -> int:
    """The place of the first sample that is a measurement of any cell, or the batch's length if none is."""
    is_possible = _try_on(spare, batch).flags & Flag.REJECTED.value == 0
    return int(np.nonzero(is_possible)[0].min(initial=len(batch)))


def _try_on(spare: Spare, batch: Batch) -> Estimates:
    if batch.after_gap:
        spare.mark_gap()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimateWarning)
        return spare.run(batch.time_s, batch.current_a, voltages_of(batch), temperatures_of(batch))
