"""One clock that never runs backwards, from a device's clock that may wrap, restart, be garbled or be absent."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

from bmsstream.wire.events import Reading

_COUNTER_RANGES = (2**16, 2**32)
_STEPS_REMEMBERED = 8
_LONG_STEP = 5
"""A step is long when it is this many times the longest of the recent ones."""
_FIRST_LONG_STEP_S = 10.0
CLOCK_SLACK_S, _CLOCK_DRIFT = 5.0, 0.02
"""How far the host's account of an outage may exceed the device's before the device is taken to have restarted."""
_PACE_CHECK_S = 3.0
_LEAST_SILENCE_S, _FIRST_SILENCE_S = 10.0, 600.0


def least_step_s(waited_s: float) -> float:
    """A device's clock that moved by less than this during an outage of `waited_s` has restarted."""
    return max(waited_s * (1 - _CLOCK_DRIFT) - CLOCK_SLACK_S, 0.0)


class Timeline:
    """Gives each reading its time, and says whether a gap lies before it.

    The device's own times pass through untouched until its counter wraps or restarts. `deliver(time_s, reading,
    after_gap)` gets the samples and `report(message, fault)` the faults. Host times are in Unix seconds.
    """

    def __init__(
        self,
        deliver: Callable[[float, Reading, bool], None],
        report: Callable[[str, str | None], None],
        silence_s: float | None = None,
    ) -> None:
        self._deliver, self._report, self._silence_s = deliver, report, silence_s
        self._time_s: float | None = None
        self._device_s: float | None = None
        self._offset_s = 0.0
        self._host_s = math.nan
        self._steps_s: deque[float] = deque(maxlen=_STEPS_REMEMBERED)
        self._waits_s: deque[float] = deque(maxlen=_STEPS_REMEMBERED)
        self._held: tuple[Reading, float, float] | None = None
        self._link_lost = self._samples_lost = self._silent = False
        self._has_slept, self._slept_s = False, 0.0
        self._pace_from: tuple[float, float] | None = None
        self._pace_checked = False
        self.first_time_doubtful = False
        """Set when the first line may lack its first digits."""

    def lose_link(self) -> None:
        self.release()
        self._link_lost = True

    def lose_samples(self) -> None:
        """Something was skipped. That makes a gap only if the next step is long, as one sample is easily bridged."""
        self._samples_lost = True

    def sleep(self, duration_s: float) -> None:
        """Nobody listened. The next sample follows a gap, and so does the hole behind those that a buffer kept."""
        self.release()
        self._has_slept = self._silent = True
        self._slept_s += duration_s

    def excuse(self, host_s: float) -> None:
        """The wait until now was ours, so it is no silence of the device's."""
        self._host_s = host_s

    def idle(self, host_s: float) -> None:
        """Let time pass with no sample."""
        if math.isnan(self._host_s):
            self._host_s = host_s
        self._check_pace()
        if self._held and host_s - self._held[1] > 1 + min(3 * max(self._waits_s, default=1.0), 10):
            self.release()
        limit_s = self._silence_limit_s() if self._time_s is not None else self._silence_s or _LEAST_SILENCE_S
        if not (self._silent or self._held) and host_s - self._host_s > limit_s:
            self._silent = True
            self._report(f"no sample for {limit_s:.3g} s; if the device is just slow, raise --silence", "silence")

    def _check_pace(self) -> None:
        """Milliseconds read as seconds are the commonest mistake, and nothing else would show it."""
        if self._time_s is None or self._pace_checked:
            return
        self._pace_from = self._pace_from or (self._time_s, self._host_s)
        if (waited_s := self._host_s - self._pace_from[1]) >= _PACE_CHECK_S:
            self._pace_checked = True
            if 900 < (self._time_s - self._pace_from[0]) / waited_s < 1100:
                self._report("its clock runs 1000 times too fast; if it counts milliseconds, give --units ms", None)

    def release(self) -> None:
        """Stop waiting for the sample that would confirm an odd time, and believe it."""
        if self._held:
            (reading, host_s, tick_s), self._held = self._held, None
            self._place(reading, host_s, tick_s)

    def add(self, reading: Reading, host_s: float, tick_s: float, checksummed: bool) -> None:
        device_s = reading.time_s
        if device_s is not None and self._device_s is not None and self._is_routine(device_s - self._device_s, host_s):
            self._steps_s.append(device_s - self._device_s)
            self._time_s, self._device_s = device_s + self._offset_s, device_s
            self._deliver(self._time_s, reading, reading.after_gap)
            return
        if device_s is not None and self._device_s is not None and not checksummed:
            if self._held:
                self._judge_held(device_s)
            # Text has no checksum, and one garbled time would invent or lose hours of charge.
            step_s = device_s - self._device_s
            if step_s < 0 or step_s > self._long_step_s() + 2 * (host_s - self._host_s):
                if -self._long_step_s() < step_s < 0 and -step_s < device_s and not self._link_lost:
                    self._drop(device_s)
                else:
                    self._held = (reading, host_s, tick_s)
                return
        elif self._held:
            self.release()
        self._place(reading, host_s, tick_s)

    def _is_routine(self, step_s: float, host_s: float) -> bool:
        """Whether a sample came in one burst with the last, a usual step after it, and so needs no more thought."""
        is_troubled = self._held or self._link_lost or self._samples_lost or self._slept_s
        if host_s != self._host_s or is_troubled or not self._steps_s:
            return False
        return 0 < step_s <= _LONG_STEP * self._steps_s[-1]

    def _judge_held(self, next_s: float) -> None:
        """A jump of the clock is real if the next sample follows on from it."""
        assert self._held and self._held[0].time_s is not None and self._device_s is not None
        reading, held_s, last_s = self._held[0], self._held[0].time_s, self._device_s
        if held_s <= next_s and not held_s < last_s <= next_s:
            if self.first_time_doubtful and held_s - last_s > _LONG_STEP * (next_s - held_s):
                self._held = (reading._replace(after_gap=True), *self._held[1:])
            self.release()
        else:
            self._held = None
            self._drop(held_s)

    def _drop(self, device_s: float) -> None:
        self._report(f"skipped a sample whose time, {device_s:.10g} s, is out of order", "bad_time")

    def _long_step_s(self) -> float:
        return _LONG_STEP * max(self._steps_s) if self._steps_s else _FIRST_LONG_STEP_S

    def _silence_limit_s(self) -> float:
        if self._silence_s is not None:
            return self._silence_s
        return max(_LONG_STEP * max(self._waits_s), _LEAST_SILENCE_S) if self._waits_s else _FIRST_SILENCE_S

    def _place(self, reading: Reading, host_s: float, tick_s: float) -> None:
        if self._time_s is None:
            time_s, after_gap = host_s if reading.time_s is None else reading.time_s, False
        else:
            waited_s = max(host_s - self._host_s, 0.0)
            restarted = self._follow_clock(reading.time_s, self._time_s, host_s, waited_s, tick_s)
            time_s = max((host_s if reading.time_s is None else reading.time_s) + self._offset_s, self._time_s)
            step_s = time_s - self._time_s
            after_gap = restarted or reading.after_gap or self._link_lost or self._lost_too_much(step_s, waited_s)
            after_gap |= self._has_slept or (self._slept_s > 0 and step_s > self._long_step_s())
            self._slept_s = max(self._slept_s - step_s, 0.0)  # what the device's clock has still to make up
            if step_s > 0 and not after_gap:
                self._steps_s.append(step_s)
            if waited_s > 0 and not (self._link_lost or self._has_slept):
                self._waits_s.append(waited_s)
            self.first_time_doubtful = False
        self._time_s, self._device_s, self._host_s = time_s, reading.time_s, host_s
        self._link_lost = self._samples_lost = self._silent = self._has_slept = False
        self._deliver(time_s, reading, after_gap)

    def _lost_too_much(self, step_s: float, waited_s: float) -> bool:
        if self._samples_lost and self._steps_s and step_s > self._long_step_s():
            self._steps_s.append(step_s / _LONG_STEP)  # or a device that has slowed down would be all gaps
            return True
        # Samples that were merely delayed on the way leave no hole in the device's time.
        return waited_s > (self._silence_s or _LEAST_SILENCE_S) and min(step_s, waited_s) > self._silence_limit_s()

    def _follow_clock(
        self, device_s: float | None, last_s: float, host_s: float, waited_s: float, tick_s: float
    ) -> bool:
        """Move the offset past a wrap or a restart. Returns whether there was a restart."""
        if device_s is None or self._device_s is None:
            if device_s is None and self._device_s is None:
                return False
            self._offset_s = last_s + waited_s - (host_s if device_s is None else device_s)
            return True
        step_s = device_s - self._device_s
        if step_s >= 0 and not self._link_lost:
            return False
        least_s = least_step_s(waited_s) if self._link_lost else 0.0
        if step_s >= least_s:
            return False
        for ticks in _COUNTER_RANGES:
            if least_s <= step_s + ticks * tick_s <= self._long_step_s() + 2 * waited_s and step_s < 0:
                self._offset_s += ticks * tick_s
                return False
        # Only the host knows how long the device was away.
        self._offset_s = last_s + max(waited_s, min(self._steps_s, default=0.0)) - device_s
        self._report(f"the device's clock restarted at {device_s:.10g} s; time carries on from before", "restart")
        return True
