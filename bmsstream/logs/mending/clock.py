"""One clock for the whole log: restarts are rebuilt, and glitches, small steps back and freezes are reported."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block, join, rows_in, take
from bmsstream.logs.mending.freezes import Freezes
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.table.layout import Layout
from bmsstream.logs.table.makers import OWN
from bmsstream.logs.table.times import DAY_S, resolution_s, seconds_between

_LOOK_AHEAD = 3
"""Rows that wait after a step backwards, to see whether the clock comes back."""
_HISTORY = 8
_SMALL_STEP_S = 60.0


class Clock:
    def __init__(self, layout: Layout, notes: Notes) -> None:
        self._notes = notes
        self._is_as_logged = layout.maker == OWN
        self._is_step_time = layout.is_step_time
        self._may_wrap = layout.columns["time"].form == "duration" and not layout.is_step_time
        self._waiting: Block | None = None
        self._rows = 0
        self._offset_s = 0.0
        self._start_s = math.nan
        """The logged time at which the present stretch of the clock began."""
        self._recent: list[float] = []
        """The last few sound times of that stretch, as logged."""
        self._step = math.nan
        self._anchor: tuple[str | float, float] | None = None
        self._latest: tuple[str | float, float] | None = None
        """The first and the last of the dates beside the clock, each with the time at which it first stood there."""
        self._date_label = quoted(layout.columns["date"].label) if "date" in layout.columns else ""
        self._freezes = Freezes(notes)

    def push(self, block: Block | None, final: bool) -> Block | None:
        """The rows whose time is settled."""
        block = join([self._waiting, block])
        self._waiting = None
        if block is not None and not self._is_as_logged:
            time_s = self._rebuild(block, final)
            self._waiting = take(block, slice(len(time_s), None))
            block = take(block | {"time": time_s}, slice(len(time_s)))
        if block is not None:
            self._freezes.watch(block["time"], block["current"], self._rows)
            self._rows += rows_in(block)
            if self._anchor and (self._latest or self._anchor)[0] != block["date"][-1]:
                rows = np.flatnonzero(block["date"] == block["date"][-1])
                self._latest = (block["date"][-1], float(block["time"][rows[0]])) if len(rows) else self._latest
        if final:
            self._freezes.close()
            self._compare_with_dates()
        return block

    def _compare_with_dates(self) -> None:
        if self._anchor and self._latest:
            dated_s, logged_s = seconds_between(self._anchor[0], self._latest[0]), self._latest[1] - self._anchor[1]
            if abs(dated_s - logged_s) > 0.02 * dated_s + 5 * resolution_s(self._latest[0]):
                self._notes.add(
                    f"the time runs for {logged_s:.6g} s and is kept, but {self._date_label} beside it runs for "
                    f"{dated_s:.6g} s; if that is the true time, give --columns time={self._date_label}"
                )

    def drop_waiting(self) -> None:
        self._waiting = None

    def _rebuild(self, block: Block, final: bool) -> Floats:
        logged = block["time"]
        is_finite = np.isfinite(logged)
        rows = np.arange(len(logged)) if is_finite.all() else np.flatnonzero(is_finite)
        times = logged if len(rows) == len(logged) else logged[rows]
        if not len(rows):
            return logged
        if math.isnan(self._start_s):
            if len(times) >= 5 and not self._is_step_time and (np.diff(times) < 0).mean() > 0.9:
                raise InputError("its time runs backwards, as if the newest row came first; sort the rows by time")
            self._start_s = float(times[0])
            self._anchor = (block["date"][rows[0]], self._start_s) if "date" in block else None
        new_step = self._step_changes(block, rows)
        suspects = np.diff(times, prepend=self._recent[-1:] or times[0]) < 0
        time_s, done, settled = np.empty_like(logged), 0, 0
        for k in np.flatnonzero(suspects | new_step if self._is_step_time else suspects).tolist():
            if k < done:
                continue
            self._remember(times[done:k])
            time_s[settled : rows[k]] = self._shifted(logged[settled : rows[k]])
            done, settled = k, int(rows[k])
            ahead = times[k + 1 : k + 1 + _LOOK_AHEAD].tolist()
            is_plain = self._is_step_time and new_step[k]
            if len(ahead) < _LOOK_AHEAD and not final and not is_plain:
                self._step = block["step"][rows[k - 1]] if "step" in block and k else self._step
                return time_s[:settled]
            done += self._settle(block, settled, ahead, bool(new_step[k]))
        self._remember(times[done:])
        time_s[settled:] = self._shifted(logged[settled:])
        self._step = block["step"][rows[-1]] if "step" in block else math.nan
        return time_s

    def _shifted(self, logged: Floats) -> Floats:
        return logged + self._offset_s if self._offset_s else logged

    def _remember(self, times: Floats) -> None:
        self._recent = (self._recent + times[-_HISTORY:].tolist())[-_HISTORY:]

    def _step_changes(self, block: Block, rows: np.ndarray) -> np.ndarray:
        if "step" not in block:
            return np.zeros(len(rows), dtype=bool)
        return np.abs(np.diff(block["step"][rows], prepend=self._step)) > 0

    def _settle(self, block: Block, row: int, ahead: list[float], is_new_step: bool) -> int:
        """Decide what a step backwards is. Returns how many rows from this one on are glitches."""
        now, before = float(block["time"][row]), self._recent[-1]
        number = self._rows + row + 1
        interval_s = (
            _usual_interval(self._recent[:-1]) or _usual_interval([now, *ahead]) or _usual_interval(self._recent)
        )
        if now == before or (now > before and not is_new_step):
            return 0
        if not (self._is_step_time and is_new_step):
            if glitches := self._dip(now, ahead, interval_s, is_new_step):
                self._report_glitch(number, now, glitches)
                return glitches
            if self._is_spike(now, interval_s, is_new_step):
                self._report_glitch(number - 1, self._recent.pop(), 1)
                self._start_s = self._start_s if self._recent else now
                return 0
        fall_s = before - now
        is_near_start = now <= self._start_s + 2 * interval_s or 0 <= now < fall_s
        is_restart = now <= self._start_s or (is_near_start and (fall_s > 3 * interval_s or is_new_step))
        if self._is_step_time and (is_new_step or "step" not in block):
            is_restart = is_restart or is_new_step or fall_s > interval_s
        elif not ahead and not is_new_step and not self._offset_s and (is_restart or fall_s > _SMALL_STEP_S):
            self._report_glitch(number, now, 1)
            return 1
        if is_restart or fall_s > max(_SMALL_STEP_S, 10 * interval_s):
            self._restart(block, row, max(interval_s, _usual_interval([now, *ahead])), is_new_step)
        else:
            charge_ah = abs(float(np.nan_to_num(block["current"][row]))) * (fall_s + interval_s) / 3600
            text = (
                f"time steps back by {fall_s:.6g} s at row {number} and is kept as logged; "
                f"about {charge_ah:.3g} Ah may go uncounted there"
            )
            self._notes.tally("small steps back in time", text, charge_ah=charge_ah)
            self._recent = []
        return 0

    def _dip(self, now: float, ahead: list[float], interval_s: float, is_new_step: bool) -> int:
        """How many rows are off, if the clock then leaps back to where it was."""
        before = self._recent[-1]
        for count, (low, later) in enumerate(pairwise([now, *ahead]), 1):
            if later >= before:
                is_leap = later - low > max(0.5 * (before - now), 1.5 * interval_s)
                # Where the clock is known to restart, a short step followed by a sparse one looks much the same.
                is_near = later - before <= 3 * count * interval_s or not self._may_restart(is_new_step)
                return count if is_leap and is_near else 0
        return 0

    def _may_restart(self, is_new_step: bool) -> bool:
        return self._is_step_time or is_new_step or self._offset_s != 0

    def _is_spike(self, now: float, interval_s: float, is_new_step: bool) -> bool:
        """Whether the row before was the one that was off."""
        if len(self._recent) < 3 and self._may_restart(is_new_step):
            return False
        if len(self._recent) == 1:
            return self._recent[0] == self._start_s
        earlier, before = self._recent[-2:]
        return now >= earlier and now > self._start_s and before - now > interval_s

    def _report_glitch(self, number: int, logged_s: float, count: int) -> None:
        text = f"the time at row {number}, {logged_s:.10g} s, is out of line with its neighbours and is kept as logged"
        self._notes.tally("glitched timestamps", text, count)

    def _restart(self, block: Block, row: int, interval_s: float, is_new_step: bool) -> None:
        now, before = float(block["time"][row]), self._recent[-1]
        past_midnight_s = now + DAY_S - before
        if self._may_wrap and 0 < past_midnight_s <= max(_SMALL_STEP_S, 10 * interval_s) and before < DAY_S:
            gap_s, kind = past_midnight_s, "passes midnight"
        elif self._is_step_time or (now >= 0 and (now <= 10 * interval_s or (is_new_step and now < before))):
            gap_s, kind = max(now, 0.0), "restarts"
        else:
            gap_s, kind = interval_s, "is set back"
        end_s = before + self._offset_s
        gap_s = self._by_dates(block, row, end_s + gap_s) - end_s if "date" in block else gap_s
        self._offset_s = end_s + gap_s - now
        while now + self._offset_s < end_s:  # rounding must not make a step backwards
            self._offset_s = math.nextafter(self._offset_s + math.ulp(end_s), math.inf)
        self._start_s, self._recent = now, []
        text = f"time {kind} at row {self._rows + row + 1} and is rebuilt to run on, {gap_s:.6g} s after the row before"
        self._notes.tally("restarts of the clock", text)

    def _by_dates(self, block: Block, row: int, time_s: float) -> float:
        """The dates know of time between steps that the step's own clock does not."""
        if self._anchor is None:
            return time_s
        date = block["date"][row]
        dated_s = self._anchor[1] + seconds_between(self._anchor[0], date)
        return dated_s if dated_s - time_s >= resolution_s(date) - 1e-6 else time_s


def _usual_interval(times: list[float]) -> float:
    steps = sorted(b - a for a, b in pairwise(times) if b > a)
    return steps[(len(steps) - 1) // 2] if steps else 0.0
