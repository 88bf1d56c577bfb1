"""Which signals of a DBC file make a sample, and in what units. Names mean what they do in a table's header."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from bmsstream.canbus.dbc import Signal, read_dbc
from bmsstream.errors import InputError
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.table.cells import Wanted, check_sensors, clear_cells, clear_sensors, named_cells, unused_cells
from bmsstream.logs.table.header import listed
from bmsstream.logs.table.names import QUANTITY, meaning, stated_unit
from bmsstream.logs.table.options import Options
from bmsstream.logs.table.units import BASE, Unit, find_unit, symbols

_ROLES = ("time", "current", "voltage", "temperature", "device_soc")


class Channel(NamedTuple):
    role: str
    signal: Signal
    unit: Unit


@dataclass
class Plan:
    clock: Channel | None
    """Without one, the time is that of the frames."""
    current: Channel
    voltages: list[Channel]
    temperatures: list[Channel]
    device_soc: list[Channel]
    """The BMS's own, if the user named it."""
    are_cells_given: bool
    are_sensors_given: bool
    messages: dict[int, str]
    """The name of every message in the file, by its identifier."""


def plan_signals(options: Options, notes: Notes) -> Plan:
    assert options.dbc is not None
    if options.in_order or any(
        isinstance(item, int) for item in (*options.columns.values(), *options.cells, *options.sensors)
    ):
        raise InputError("CAN signals have names, not places; name them, as in --columns current=PackCurrent")
    if others := options.columns.keys() - _ROLES:
        raise InputError(f"--columns: {min(others)} is not read from CAN; name only {', '.join(_ROLES)}")
    return _Chooser(read_dbc(options.dbc), options, notes).plan()


class _Chooser:
    def __init__(self, signals: list[Signal], options: Options, notes: Notes) -> None:
        self._signals, self._options, self._notes = signals, options, notes
        self._unmarked: list[Channel] = []

    def plan(self) -> Plan:
        options = self._options
        clock = self._one("time") if options.columns.get("time") else []
        current, voltages = self._one("current"), self._voltages()
        temperatures = self._temperatures(len(voltages))
        soc = self._one("device_soc") if options.columns.get("device_soc") else []
        if clock and clock[0].page != current[0].page:
            raise InputError(
                f"{quoted(clock[0].label)} does not come in the frame of {quoted(current[0].label)}, so it cannot "
                "time it; leave time out of --columns, and the frames' own times are used"
            )
        chosen = [*clock, *current, *voltages, *temperatures, *soc]
        if len(set(chosen)) < len(chosen):
            twice = next(signal for signal in chosen if chosen.count(signal) > 1)
            raise InputError(f"signal {quoted(twice.label)} is given two roles; check --columns and --cell-columns")
        times, amps, volts, degrees, reported = (
            [self._channel(role, signal) for signal in signals]
            for role, signals in zip(_ROLES, (clock, current, voltages, temperatures, soc), strict=True)
        )
        if self._unmarked:
            taken = listed([f"{channel.signal.label} in {channel.unit.symbol}" for channel in self._unmarked])
            self._notes.add(f"the DBC file states no unit, so the reader takes {taken}; --units overrides this")
        messages = {signal.message.frame_id: signal.message.name for signal in self._signals}
        return Plan(
            times[0] if times else None,
            amps[0],
            volts,
            degrees,
            reported,
            bool(options.cells),
            bool(options.sensors),
            messages,
        )

    def _voltages(self) -> list[Signal]:
        if self._options.cells:
            return self._matching(self._options.cells, "--cell-columns", "voltage")
        if self._options.finds_cells:
            possible = self._possible("voltage")
            if places := clear_cells(labels := [signal.label for signal in possible]):
                return [possible[place] for place in places]
            if remark := unused_cells(labels):
                self._notes.add(remark)
        return self._one("voltage")

    def _temperatures(self, cells: int) -> list[Signal]:
        if self._options.sensors:
            sensors = self._matching(self._options.sensors, "--cell-temperatures", "temperature")
            check_sensors(cells, len(sensors))
            return sensors
        possible = self._possible("temperature")
        places = clear_sensors([signal.label for signal in possible]) if self._options.finds_sensors else []
        return [possible[place] for place in places] or self._one("temperature")

    def _one(self, role: str) -> list[Signal]:
        """A bus has many currents and voltages that are not the battery's, so a name counts only if it has no rival."""
        if name := self._options.columns.get(role):
            found = [s for s in self._signals if str(name).lower() in (s.name.lower(), s.full_name.lower())]
            cause = (
                f"{quoted(str(name))} is in several messages" if found else f"there is no signal {quoted(str(name))}"
            )
        elif role in self._options.columns:
            found, cause = [], f"a sample needs a {role}"
        else:
            found = [s for s in self._possible(role) if (known := meaning(s.name)) and known.role == role]
            cause = f"several signals could be the {role}" if found else f"no signal is clearly the {role}"
        if len(found) == 1:
            return found
        doubt = f"{cause}; give --columns {role}=NAME with one of {self._choices(role, found)}"
        if role != "temperature" or name:
            raise InputError(f"{self._options.dbc}: {doubt}{', or --cell-columns' * (role == 'voltage')}")
        if found:
            self._notes.add(f"no temperature is read, since {doubt}")
        return []

    def _matching(self, wanted: Wanted, flag: str, role: str) -> list[Signal]:
        has_messages = any("." in str(item) for item in wanted)
        names = [signal.full_name if has_messages else signal.name for signal in self._signals]
        if not (places := named_cells(names, wanted)):
            raise InputError(f"{self._options.dbc}: {flag} does not name two or more of {self._choices(role, [])}")
        return [self._signals[place] for place in places]

    def _possible(self, role: str) -> list[Signal]:
        return [s for s in self._signals if not s.unit_text or find_unit(s.unit_text, QUANTITY[role])]

    def _choices(self, role: str, found: list[Signal]) -> str:
        in_its_unit = [signal for signal in self._possible(role) if signal.unit_text]
        return listed([signal.label for signal in found or in_its_unit or self._signals])

    def _channel(self, role: str, signal: Signal) -> Channel:
        text, quantity = signal.unit_text, str(QUANTITY[role])
        if not (math.isfinite(signal.spec.scale) and math.isfinite(signal.spec.offset)):
            raise InputError(
                f"{self._options.dbc}: the factor or offset of {quoted(signal.label)} is infinite; mend it"
            )
        stated = find_unit(text, quantity) if text else stated_unit(signal.name, "", quantity)
        unit = self._options.units.get(quantity) or stated
        if text and not unit:
            raise InputError(
                f"{self._options.dbc}: {quoted(signal.label)} is in {quoted(text)}, which is no unit of {role}; "
                f"name another signal, or give --units {role}=UNIT with one of {symbols(quantity)}"
            )
        channel = Channel(role, signal, unit or BASE[quantity])
        self._unmarked += [] if unit else [channel]
        return channel
