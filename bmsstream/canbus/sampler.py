"""Samples from signals that come in several frames, each at its own rate. It does no input or output.

A sweep of the voltages makes one sample, at the time of the nearest current. Its current is the mean since the sample
before, so no charge is lost however fast the current comes, and no voltage is used twice however slowly it does.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from bmsstream.wire.events import Notice

_STALE_INTERVALS = 5
_LEAST_STALE_S, _FIRST_STALE_S = 2.0, 10.0
"""The second holds until an interval has been seen, unless the DBC file gives a longer one."""
_INTERVALS_REMEMBERED = 5
_WATCH_EVERY_S = 1.0
_DISORDER_S = 1.0
"""Frames may be stamped a little out of order. A longer step back is a clock that has wrapped or restarted."""


class Sweep(NamedTuple):
    time_s: float
    current_a: float
    voltages_v: list[float]
    temperatures_c: list[float]
    """In these two, a stale signal is NaN."""
    after_gap: bool
    device_soc: float
    """NaN unless one has come since the sweep before."""


class Group:
    """The signals of one role that come in one frame."""

    def __init__(self, role: str, name: str, cycle_s: float, stale_s: float | None) -> None:
        self.role, self.name = role, name
        self.places: list[int] = []
        """Among the signals of its role."""
        self.heard_s = -math.inf
        self.is_reported = False
        self._cycle_s, self._stale_s = cycle_s, stale_s
        self._intervals_s: deque[float] = deque(maxlen=_INTERVALS_REMEMBERED)

    @property
    def interval_s(self) -> float:
        return statistics.median(self._intervals_s) if self._intervals_s else math.inf

    @property
    def limit_s(self) -> float:
        if self._intervals_s:
            return self._stale_s or max(_STALE_INTERVALS * self.interval_s, _LEAST_STALE_S)
        return self._stale_s or max(_STALE_INTERVALS * self._cycle_s, _FIRST_STALE_S)

    def is_too_long(self, wait_s: float) -> bool:
        return wait_s > (self._stale_s or _LEAST_STALE_S) and wait_s > self.limit_s

    def hear(self, now_s: float) -> None:
        if -math.inf < self.heard_s < now_s:
            self._intervals_s.append(now_s - self.heard_s)
        self.heard_s, self.is_reported = now_s, False


class Sampler:
    """For each frame: `tick`, then write its values and `hear` their groups, then `take` any sweep that is whole."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self._groups = groups
        self._current = next(group for group in groups if group.role == "current")
        self._voltages = [group for group in groups if group.role == "voltage"]
        self.values: dict[str, list[float]] = {"current": [], "voltage": [], "temperature": [], "device_soc": []}
        for group in groups:
            self.values[group.role] += [math.nan] * len(group.places)
        self.restart()

    def restart(self) -> None:
        """The link is new, so nothing that came before it still holds."""
        for group in self._groups:
            group.heard_s, group.is_reported = -math.inf, False
        self._stamp_s = self._offset_s = self._start_s = math.nan
        self._now_s = self._voltage_s = self._watched_s = -math.inf
        self._swept_from_s = math.inf
        """When the voltages began to come, or came back."""
        self._ender = self._voltages[-1]
        """The group that ends a sweep: the last of those that come."""
        self._middle_s: float | None = None
        """Of a sweep that has ended and waits for its current."""
        self._currents, self._charge_as, self._span_s = 0, 0.0, 0.0
        self._current_a = self._current_stamp_s = math.nan
        self._has_begun = self._is_gap = False

    def tick(self, stamp_s: float) -> None:
        if math.isnan(self._start_s):
            self._start_s, self._offset_s = stamp_s, 0.0
        elif stamp_s + self._offset_s < self._now_s - _DISORDER_S:
            self._offset_s = self._now_s - stamp_s
        self._stamp_s, self._now_s = stamp_s, max(stamp_s + self._offset_s, self._now_s)

    def hear(self, group: Group) -> None:
        if group.role == "current":
            self._add_current(self._now_s - group.heard_s)
        elif group.role == "voltage" and group.is_too_long(self._now_s - self._voltage_s):
            self._break()
            self._swept_from_s = self._now_s
        group.hear(self._now_s)
        if group.role == "voltage":
            self._add_voltages(group)

    def take(self) -> Sweep | None:
        middle_s, current = self._middle_s, self._current
        if middle_s is None or not self._currents or middle_s - current.heard_s > current.interval_s / 2:
            return None
        if current.is_too_long(self._now_s - current.heard_s):
            return None
        self._middle_s = None
        for group in self._groups:
            for place in group.places if group.is_too_long(self._now_s - group.heard_s) else ():
                self.values[group.role][place] = math.nan
        if all(map(math.isnan, self.values["voltage"])):
            return None
        voltages_v, temperatures_c = self.values["voltage"].copy(), self.values["temperature"].copy()
        (soc,), self.values["device_soc"] = self.values["device_soc"] or [math.nan], [math.nan]
        is_mean = self._currents > 1 and self._span_s > 0
        current_a = self._charge_as / self._span_s if is_mean else self._current_a
        sweep = Sweep(self._current_stamp_s, current_a, voltages_v, temperatures_c, self._is_gap, soc)
        self._currents, self._charge_as, self._span_s, self._is_gap, self._has_begun = 0, 0.0, 0.0, False, True
        return sweep

    def watch(self) -> list[Notice]:
        """A fault for the groups that have gone stale since the last call."""
        if self._now_s < self._watched_s + _WATCH_EVERY_S:
            return []
        self._watched_s = self._now_s
        late = [g for g in self._groups if g.is_too_long(self._now_s - max(g.heard_s, self._start_s))]
        if not (new := [group for group in late if not group.is_reported]):
            return []
        for group in new:
            group.is_reported = True
        names = new[0].name + (f" and {len(new) - 1} more" if new[1:] else "")
        cause = f"by {self._stamp_s:.10g} s there is no value of {names} for over {new[0].limit_s:.3g} s"
        return [Notice("stale_signal", f"{cause}; if that is usual, raise --stale", len(new))]

    def never_heard(self) -> list[str]:
        """What a sample needs, and has not come."""
        needed = ([self._current], self._voltages)
        return [groups[0].name for groups in needed if all(group.heard_s == -math.inf for group in groups)]

    def _add_current(self, step_s: float) -> None:
        if self._current.is_too_long(step_s):
            self._break()
            self._currents, step_s = 0, 0.0
        (self._current_a,), self._current_stamp_s = self.values["current"], self._stamp_s
        self._currents += 1
        self._charge_as += self._current_a * step_s
        self._span_s += step_s
        if self._middle_s is not None and self._now_s - self._middle_s > self._ender.interval_s / 2:
            self._middle_s = None  # The next sweep will be nearer.

    def _break(self) -> None:
        """Of the currents so far, only the latest may still serve, and only a sweep that has just ended."""
        self._currents, self._charge_as, self._span_s = min(self._currents, 1), 0.0, 0.0
        self._is_gap = self._has_begun
        if self._middle_s is not None and self._ender.is_too_long(self._now_s - self._middle_s):
            self._middle_s = None

    def _add_voltages(self, group: Group) -> None:
        self._voltage_s = self._now_s
        if group.places[-1] > self._ender.places[-1]:
            self._ender = group
        elif group is not self._ender and self._is_missed(self._ender, group):
            self._ender = next(g for g in reversed(self._voltages) if g is group or not self._is_missed(g, group))
        if group is not self._ender:
            return
        times_s = [g.heard_s for g in self._voltages if not self._is_missed(g, group)]
        if min(times_s) >= self._swept_from_s:  # The first sweep waits until it is whole.
            self._middle_s = min(sum(times_s) / len(times_s), self._now_s)

    def _is_missed(self, group: Group, peer: Group) -> bool:
        """A group that has not come yet, such as a spare slot, is expected as often as its peer."""
        if group.heard_s < self._swept_from_s:
            return peer.is_too_long(self._now_s - self._swept_from_s)
        return group.is_too_long(self._now_s - group.heard_s)
