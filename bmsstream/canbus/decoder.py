"""CAN frames to the events of a wire, for traces and buses alike. It does no input or output."""

from __future__ import annotations

import math
from typing import Any

from bmsstream.canbus.dbc import describe
from bmsstream.canbus.sampler import Group, Sampler
from bmsstream.canbus.signals import Channel, Plan
from bmsstream.canbus.slots import Slots
from bmsstream.logs.notes import quoted
from bmsstream.wire.events import Event, Notice

_Key = tuple[int, bool]
"""A frame's identifier, and whether that is an extended one."""
_MOST_STRANGERS = 8


class Decoder:
    def __init__(self, plan: Plan, stale_s: float | None) -> None:
        self.plan, self.slots = plan, Slots(plan)
        self.frames = 0
        self._strangers: set[int] = set()
        """Some identifiers of the frames that are not read, to show if no sample comes."""
        self._told: set[object] = set()
        """Signals that are out of range, and messages with unknown pages. A spare slot would be reported for ever."""
        self._messages: dict[_Key, tuple[Any, dict[str, tuple[Channel, Group, int]]]] = {}
        groups: dict[tuple[Any, ...], Group] = {}
        for channels in ([plan.current], plan.voltages, plan.temperatures, plan.device_soc):
            for place, channel in enumerate(channels):
                signal, message = channel.signal, channel.signal.message
                if (page := (channel.role, *signal.page)) not in groups:
                    name = f"{quoted(signal.name)} in {describe(message)}"
                    groups[page] = Group(channel.role, name, signal.cycle_s, stale_s)
                groups[page].places.append(place)
                _, targets = self._messages.setdefault((message.frame_id, message.is_extended_frame), (message, {}))
                targets[signal.name] = channel, groups[page], place
        self._sampler = Sampler(list(groups.values()))
        self.restart()

    def restart(self) -> None:
        self._sampler.restart()
        self._is_timed = self.plan.clock is None

    def reads(self, frame: Any) -> bool:
        return (frame.arbitration_id, frame.is_extended_id) in self._messages and not frame.is_error_frame

    def feed(self, frame: Any) -> list[Event]:
        """`frame` is a message of python-can."""
        self.frames += 1
        if frame.is_error_frame:
            return [Notice("error_frame", "the bus had an error frame; if many come, check its bitrate and wiring")]
        events: list[Event] = []
        if self.plan.clock is None:
            self._sampler.tick(frame.timestamp)
        if not (known := self._messages.get((frame.arbitration_id, frame.is_extended_id))):
            if len(self._strangers) < _MOST_STRANGERS:
                self._strangers.add(frame.arbitration_id)
        elif not frame.is_remote_frame:
            self._read(*known, bytes(frame.data), events)
            if sweep := self._sampler.take():
                events += self.slots.fill(sweep)
        return [*events, *self._sampler.watch()] if self._is_timed else events

    def why_no_sample(self) -> str:
        if not self.frames:
            return "no frame has come"
        others = ", ".join(f"0x{identifier:X}" for identifier in sorted(self._strangers))
        missing = self._sampler.never_heard()[: None if self._is_timed else 1]
        cause = f"no value of {' or '.join(missing)}" if missing else "no current and voltage at the same time"
        return f"its {self.frames:,} frames have {cause}" + f"; other identifiers are {others}" * bool(others)

    def _read(
        self, message: Any, targets: dict[str, tuple[Channel, Group, int]], data: bytes, events: list[Event]
    ) -> None:
        try:
            raw = message.decode(data, decode_choices=False, scaling=False, allow_truncated=True)
        except Exception:  # Mostly cantools' DecodeError, for a page that the file does not describe.
            if message.name not in self._told:
                self._told.add(message.name)
                events.append(
                    Notice(None, f"skipping frames of {describe(message)} that the DBC file does not describe")
                )
            return
        if len(data) < message.length and not raw.keys() & targets.keys():
            events.append(Notice("bad_frame", f"skipped a frame of {describe(message)} that is too short"))
        clock = self.plan.clock
        if clock and message is clock.signal.message and clock.signal.name in raw:
            if math.isnan(time_s := self._value(clock, raw[clock.signal.name], events)):
                return
            self._sampler.tick(time_s)
            self._is_timed = True
        heard: dict[Group, None] = {}
        for name, number in raw.items() if self._is_timed else ():
            if name in targets:
                channel, group, place = targets[name]
                value = self._sampler.values[channel.role][place] = self._value(channel, number, events)
                if not math.isnan(value):
                    heard[group] = None
        for group in heard:
            self._sampler.hear(group)

    def _value(self, channel: Channel, raw: Any, events: list[Event]) -> float:
        """In s, A, V or °C. It is NaN if the sender marks it as unavailable, or if it is out of its range."""
        signal = channel.signal
        if raw in signal.unavailable:
            return math.nan
        (times, plus, over), (low, high) = signal.scaling, signal.bounds
        if low <= (value := (raw * times + plus) / over) <= high:
            self._told.discard(signal)
            return channel.unit.to_base(float(value))
        if signal not in self._told:
            self._told.add(signal)
            cause = f"skipped {value:g} in {quoted(signal.label)}, outside its range in the DBC file"
            events.append(Notice("overflow", cause))
        return math.nan
