"""The gauge's methods, which one cell and a string share. A cell is a string of one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numba

from bmsstream.arrays import as_number, as_soc
from bmsstream.errors import InputError
from bmsstream.jit import Struct
from bmsstream.model import Model
from bmsstream.runtime import telling
from bmsstream.runtime.gauge import answers
from bmsstream.runtime.gauge.results import Forecast, Health, Limits

LONGEST_HORIZON_S, LONGEST_SLEEP_S, MOST_SIGMAS = 86_400.0, 3.2e8, 10.0
_CHARGE, _TIME, _CHARGING, _ROOM = 0, 2, 7, 8


class Gauge:
    """For a string, voltages are each cell's, and currents and powers are the whole string's."""

    _constants: Struct
    _wired: Model
    _bound: dict[Any, Callable[..., Any]]

    def _in_series(self) -> Sequence[Struct]:
        """Each cell's state, as an array of one."""
        raise NotImplementedError

    def limits(
        self,
        min_voltage_v: float | None = None,
        max_voltage_v: float | None = None,
        horizon_s: float = 10.0,
        sigmas: float = 2.0,
        *,
        max_discharge_a: float | None = None,
        max_charge_a: float | None = None,
    ) -> Limits:
        """The most current and power that can flow for `horizon_s` within these limits. It changes no state.

        The answer is `sigmas` standard deviations to the safe side, so 0 gives the best guess.
        """
        horizon_s = _within(horizon_s, "horizon_s", 0.0, LONGEST_HORIZON_S)
        question = (*self._voltages(min_voltage_v, max_voltage_v), horizon_s, _within(sigmas, "sigmas", 0, MOST_SIGMAS))
        most_a = _most(max_discharge_a, "max_discharge_a"), _most(max_charge_a, "max_charge_a")
        each = self._ask(answers.ask_limits, *question, *most_a)
        if len(each) == 1:
            return Limits(*each[0])
        out_cell, in_cell = _least([-found[0] for found in each]), _least([found[2] for found in each])
        out_a, in_a = each[out_cell][0], each[in_cell][2]
        out_w, in_w = self._powers(*question, -out_a, in_a)
        return Limits(out_a, out_w, in_a, in_w, out_cell, in_cell)

    def forecast(
        self,
        min_voltage_v: float | None = None,
        max_voltage_v: float | None = None,
        *,
        current_a: float | None = None,
        power_w: float | None = None,
    ) -> Forecast:
        """What is left until the voltage first falls to `min_voltage_v`, or the time to full. It changes no state.

        The load goes on as it has lately, unless a `current_a` or a `power_w` is stated, which is negative to
        discharge. At rest it is the last discharge's, or C/5 if there has been none.
        """
        if current_a is not None and power_w is not None:
            raise InputError("both current_a and power_w are given; state the load as one of them")
        current_a = 0.0 if current_a is None else as_number(current_a, "current_a")
        power_w = 0.0 if power_w is None else as_number(power_w, "power_w")
        if power_w and len(self._in_series()) > 1:
            # The cell that binds takes its voltage's share of the power.
            voltages_v = self._cell_voltages_v()
            power_w *= (min if power_w < 0 else max)(voltages_v) / sum(voltages_v)
        return self._forecast(*self._voltages(min_voltage_v, max_voltage_v), current_a, power_w)[0]

    def display_soc(self, min_voltage_v: float | None = None, max_voltage_v: float | None = None) -> float:
        """An SOC for a screen, which goes on smoothly from the one that this last gave.

        It never rises during a discharge, and reaches 0 at the cut-off and 1 when the charger stops.
        """
        return self._shown_with_forecast(min_voltage_v, max_voltage_v)[0]

    def health(self) -> Health:
        """The capacity and the resistance against the model's, and the cycles so far. It changes no state."""
        each = self._ask(answers.ask_health)
        small, stiff = _least([found[0] for found in each]), _least([-found[2] for found in each])
        return Health._make([*each[small][:2], *each[stiff][2:4], max(found[4] for found in each), small, stiff])

    def slept(self, duration_s: float, charge_ah: float = 0.0) -> None:
        """State that there were no samples for `duration_s`, and that `charge_ah` flowed in meanwhile.

        The count is kept. The next sample's time may be anything.
        """
        most_ah = 2 * self._wired.battery_ah / float(self._in_series()[0]["options"]["count_scale"][0])
        duration_s = _within(duration_s, "duration_s", 0.0, LONGEST_SLEEP_S)
        self._ask(telling.tell_slept, duration_s, _within(charge_ah, "charge_ah", -most_ah, most_ah))

    def _powers(self, *question: float) -> tuple[float, float]:
        """A string's power is that of all its cells at the current of the one that binds."""
        each = self._ask(answers.ask_limits, *question)
        return sum(found[1] for found in each), sum(found[3] for found in each)

    def _set_soc(self, state: Struct, soc: object, sigma: object) -> None:
        soc, sigma = min(max(as_soc(soc, "soc"), 0.0), 1.0), _within(sigma, "sigma", 0.0, 0.5)
        self._bind(telling.tell_soc, 2)(self._constants, state, soc, sigma)

    def _shown_with_forecast(self, min_voltage_v: float | None, max_voltage_v: float | None) -> tuple[float, Forecast]:
        min_v, max_v = self._voltages(min_voltage_v, max_voltage_v)
        forecast, room_soc = self._forecast(min_v, max_v, 0.0, 0.0)
        first, *others = self._in_series()
        # The first cell keeps the screen's state, and learns from the others whether one was empty or full.
        usage = first["usage"][0]
        for state in others:
            other = state["usage"][0]
            if usage["lowest_v"] > 0 and other["lowest_v"] > 0:
                usage["lowest_v"] = min(usage["lowest_v"], other["lowest_v"])
            if other["moved_soc"] > max(usage["moved_soc"], 0.5 * answers.FILLED_SOC):
                usage["moved_soc"] = other["moved_soc"]
            other["lowest_v"], other["moved_soc"] = state["voltage_v"][0], 0.0
        left_soc = forecast.charge_ah / self._wired.battery_ah
        show = self._bind(answers.ask_show, 4)
        return show(self._constants, first, min_v, forecast.usable_soc, left_soc, room_soc), forecast

    def _forecast(self, *question: float) -> tuple[Forecast, float]:
        """Also gives the charge until full, over the model's capacity."""
        each = self._ask(answers.ask_forecast, *question)
        if len(each) == 1:
            return Forecast(*each[0][:_ROOM]), each[0][_ROOM]
        cell, charging = _least([found[_CHARGE] for found in each]), any(found[_CHARGING] for found in each)
        time_cell = _least([found[_TIME] if found[_CHARGING] else math.inf for found in each]) if charging else cell
        charge_ah, energy_wh, _, usable_soc, sigma_ah, sigma_wh, *_ = each[cell]
        room_ah = min(self._room_ah(state) for state in self._in_series())
        # The other cells stay above the one that binds, by about as much as they are now.
        voltages_v = self._cell_voltages_v()
        energy_wh = len(each) * energy_wh + charge_ah * self._wired.battery.series * max(
            sum(voltages_v) - len(each) * voltages_v[cell], 0.0
        )
        usable_soc = charge_ah / max(charge_ah + room_ah, 1e-9)
        time_s, sigma_s = each[time_cell][_TIME], each[time_cell][_CHARGING - 1]
        figures = charge_ah, energy_wh, time_s, usable_soc, sigma_ah, len(each) * sigma_wh, sigma_s
        return Forecast(*figures, charging, cell, time_cell), min(found[_ROOM] for found in each)

    def _cell_voltages_v(self) -> list[float]:
        return [max(float(state["voltage_v"][0]), 1e-3) for state in self._in_series()]

    def _room_ah(self, state: Struct) -> float:
        belief, count_scale = state["belief"][0], state["options"]["count_scale"][0]
        return float(max(1.0 - belief["soc"], 0.0) * self._wired.battery_ah / (count_scale * (1.0 + belief["fade"])))

    def _voltages(self, min_voltage_v: float | None, max_voltage_v: float | None) -> tuple[float, float]:
        ranges, series = self._wired.ranges, self._wired.battery.series
        low_v, high_v = (
            series * float(ranges.voltage_v[0]),
            series * min(float(ranges.voltage_v[1]), ranges.full_voltage_v),
        )
        min_v = low_v if min_voltage_v is None else _within(min_voltage_v, "min_voltage_v", low_v / 4, 1.5 * high_v)
        max_v = high_v if max_voltage_v is None else _within(max_voltage_v, "max_voltage_v", low_v / 4, 1.5 * high_v)
        if min_v >= max_v:
            raise InputError(f"the voltage limits are {min_v:g} and {max_v:g} V; give a minimum below the maximum")
        return min_v, max_v

    def _ask(self, entry: Any, *question: float) -> list[Any]:
        compiled = self._bind(entry, len(question))
        return [compiled(self._constants, state, *question) for state in self._in_series()]

    def _bind(self, entry: Any, numbers: int) -> Callable[..., Any]:
        """The compiled function itself. That skips numba's dispatch, and converts any number to a float."""
        if entry not in self._bound:
            structs = numba.typeof(self._constants), numba.typeof(self._in_series()[0])
            self._bound[entry] = entry.compile((*structs, *[numba.float64] * numbers))
        return self._bound[entry]


def _within(value: object, name: str, low: float, high: float) -> float:
    number = as_number(value, name)
    if not low <= number <= high:
        raise InputError(f"{name} is {number:g}; give a value from {low:.3g} to {high:.3g}")
    return number


def _most(value: object, name: str) -> float:
    """A limit on the size of a current, so its sign does not matter."""
    return math.inf if value is None else abs(as_number(value, name))


def _least(values: list[float]) -> int:
    return values.index(min(values))
