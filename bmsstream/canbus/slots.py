"""Which of a DBC file's slots hold cells, and whose temperature is whose. The first sweeps settle it."""

from __future__ import annotations

from bmsstream.canbus.sampler import Sweep
from bmsstream.canbus.signals import Channel, Plan
from bmsstream.logs.notes import quoted
from bmsstream.logs.table.cells import check_sensors, empty_slots, sensor_of_each
from bmsstream.logs.table.header import listed
from bmsstream.wire.events import Event, Notice, checked, checked_string, known_mean

_TELLING_SWEEPS = 16
"""How many sweeps wait while a slot looks empty, since a BMS that is starting may not have measured it yet."""
_COLDEST_C, _HOTTEST_C, _ODD_C = -40.0, 120.0, 10.0


class Slots:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._held: list[Sweep] | None = []
        self._cells, self._sensors = list(range(len(plan.voltages))), list(range(len(plan.temperatures)))
        self._empty: list[int] = []
        self._sensor_of: list[int] = []

    @property
    def voltages(self) -> list[Channel]:
        return [self._plan.voltages[place] for place in self._cells]

    @property
    def temperatures(self) -> list[Channel]:
        return [self._plan.temperatures[place] for place in self._sensors]

    def fill(self, sweep: Sweep) -> list[Event]:
        if self._held is None:
            return self._events(sweep)
        self._held.append(sweep)
        empty = self._find_empty(self._held)
        if len(empty) == len(self._cells):
            self._held.clear()
            return [Notice(None, "no cell has a voltage yet, so samples are skipped until one has")]
        return [] if empty and len(self._held) < _TELLING_SWEEPS else self.stop_waiting()

    def stop_waiting(self) -> list[Event]:
        if not self._held:
            return []
        plan, held, self._held = self._plan, self._held, None
        events: list[Event] = []
        self._empty = self._find_empty(held)
        self._cells = [place for place in self._cells if place not in self._empty]
        if self._empty:
            names = listed([plan.voltages[place].signal.label for place in self._empty])
            remark = "so these slots are taken to be empty and are left out; --cell-columns overrides this"
            events.append(Notice(None, f"no cell's voltage is in {names}, {remark}"))
        if len(plan.temperatures) == len(plan.voltages):
            self._sensors = self._cells
        if absent := self._find_absent(held[-1].temperatures_c):
            self._sensors = [place for place in self._sensors if place not in absent]
            names = listed([plan.temperatures[place].signal.label for place in absent])
            events.append(Notice(None, f"no sensor seems to be fitted for {names}; --cell-temperatures overrides this"))
        if plan.are_sensors_given:
            check_sensors(len(self._cells), len(self._sensors))
        if plan.are_sensors_given or len(self._sensors) == len(self._cells) > 1:
            self._sensor_of = [self._sensors[k] for k in sensor_of_each(len(self._cells), len(self._sensors))]
        return [*events, Notice(None, self._describe()), *(event for sweep in held for event in self._events(sweep))]

    def _find_empty(self, sweeps: list[Sweep]) -> list[int]:
        if self._plan.are_cells_given or len(self._cells) == 1:
            return []
        return empty_slots(self._cells, [list(map(repr, sweep.voltages_v)) for sweep in sweeps])

    def _find_absent(self, temperatures_c: list[float]) -> list[int]:
        """A spare input reads zero or an end of its scale, far from the sensors that do not."""
        odd = [
            k
            for k in self._sensors
            if temperatures_c[k] == 0 or temperatures_c[k] <= _COLDEST_C or temperatures_c[k] >= _HOTTEST_C
        ]
        usual_c = known_mean([temperatures_c[k] for k in self._sensors if k not in odd])
        return [k for k in odd if abs(temperatures_c[k] - usual_c) > _ODD_C and not self._plan.are_sensors_given]

    def _describe(self) -> str:
        plan, cells, sensors = self._plan, self.voltages, self.temperatures
        parts = {"time": [plan.clock] if plan.clock else [], "current": [plan.current]}
        parts[f"{len(cells)} cells in series" if cells[1:] else "voltage"] = cells
        parts["their temperatures" if self._sensor_of else "the mean temperature" if sensors[1:] else "temperature"] = (
            sensors
        )
        return "reading " + ", ".join(f"{what} from {_span(channels)}" for what, channels in parts.items() if channels)

    def _events(self, sweep: Sweep) -> list[Event]:
        time_s, current_a, voltages_v, temperatures_c, after_gap, soc = sweep
        cells_v = [voltages_v[place] for place in self._cells]
        temperature_c = known_mean([temperatures_c[place] for place in self._sensors])
        if len(cells_v) == 1:
            event = checked(time_s, current_a, cells_v[0], temperature_c)
        else:
            cells_c = [temperatures_c[place] for place in self._sensor_of]
            event = checked_string(time_s, current_a, cells_v, temperature_c, cells_c)
        events = [event._replace(after_gap=after_gap, device_soc=soc) if not isinstance(event, Notice) else event]
        late = [place for place in self._empty if 1 < voltages_v[place] < 60]
        if late:
            self._empty = [place for place in self._empty if place not in late]
            name = quoted(self._plan.voltages[late[0]].signal.label)
            remedy = "start again with --cell-columns if it is a cell"
            events.append(
                Notice("late_cell", f"{name} was left out as empty, and now has a voltage; {remedy}", len(late))
            )
        return events


def _span(channels: list[Channel]) -> str:
    ends = dict.fromkeys(quoted(channel.signal.label) for channel in (channels[0], channels[-1]))
    return f"{' to '.join(ends)} in {channels[-1].unit.symbol}"
