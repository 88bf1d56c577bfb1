"""The gauge's methods, which one cell and a string share. A cell is a string of one."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bmsstream.arrays import as_number, as_soc, as_within
from bmsstream.errors import InputError
from bmsstream.jit import entry
from bmsstream.jit.structs import Records
from bmsstream.model import Model
from bmsstream.runtime.classes import entries
from bmsstream.runtime.conventions import LONGEST_SLEEP_S
from bmsstream.runtime.gauge.answers import LONGEST_HORIZON_S, MOST_SIGMAS
from bmsstream.runtime.gauge.results import Forecast, Health, Limits


class Gauge:
    """For a string, voltages are each cell's, and currents and powers are the whole string's."""

    _constants: Records
    _wired: Model
    _bound: dict[Any, Callable[..., Any]]

    def _in_series(self) -> Records:
        """Each cell's state. It is always the same array, since entries are bound to it."""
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
        horizon_s = as_within(horizon_s, "horizon_s", 0.0, LONGEST_HORIZON_S)
        question = (
            *self._voltages(min_voltage_v, max_voltage_v),
            horizon_s,
            as_within(sigmas, "sigmas", 0, MOST_SIGMAS),
        )
        most_a = _most(max_discharge_a, "max_discharge_a"), _most(max_charge_a, "max_charge_a")
        found = Limits._make(self._ask(entries.ask_limits, *question, *most_a))
        if len(self._in_series()) == 1:
            return found
        out_w, in_w = self._powers(*question, -found.discharge_a, found.charge_a)
        return found._replace(discharge_w=out_w, charge_w=in_w)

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
        voltages_v = self._voltages(min_voltage_v, max_voltage_v)
        return Forecast._make(self._ask(entries.ask_forecast, *voltages_v, current_a, power_w)[:-1])

    def display_soc(self, min_voltage_v: float | None = None, max_voltage_v: float | None = None) -> float:
        """An SOC for a screen, which goes on smoothly from the one that this last gave.

        It never rises during a discharge, and reaches 0 at the cut-off and 1 when the charger stops.
        """
        return self._shown_with_forecast(min_voltage_v, max_voltage_v)[0]

    def health(self) -> Health:
        """The capacity and the resistance against the model's, and the cycles so far. It changes no state."""
        return Health._make(self._ask(entries.ask_health))

    def slept(self, duration_s: float, charge_ah: float = 0.0) -> None:
        """State that there were no samples for `duration_s`, and that `charge_ah` flowed in meanwhile.

        The count is kept. The next sample's time may be anything.
        """
        options = self._in_series()["cell"]["options"][0]
        most_ah = 2 * self._wired.battery_ah * float(options["size"] / options["count_scale"])
        duration_s = as_within(duration_s, "duration_s", 0.0, LONGEST_SLEEP_S)
        self._ask(entries.tell_slept, duration_s, as_within(charge_ah, "charge_ah", -most_ah, most_ah))

    def _powers(self, *question: float) -> tuple[float, float]:
        """A string's power is that of all its cells at the current of the one that binds."""
        return self._ask(entries.ask_limits, *question)[1:4:2]

    def _set_socs(self, socs: list[object], sigma: object) -> None:
        each = np.clip([as_soc(soc, "soc") for soc in socs], 0.0, 1.0)
        entries.tell_soc(self._constants, self._in_series(), each, as_within(sigma, "sigma", 0.0, 0.5))

    def _shown_with_forecast(self, min_voltage_v: float | None, max_voltage_v: float | None) -> tuple[float, Forecast]:
        min_v, max_v = self._voltages(min_voltage_v, max_voltage_v)
        *figures, room_soc = self._ask(entries.ask_forecast, min_v, max_v, 0.0, 0.0)
        left = Forecast._make(figures)
        return self._ask(entries.ask_show, min_v, left.usable_soc, left.charge_ah, room_soc), left

    def _voltages(self, min_voltage_v: float | None, max_voltage_v: float | None) -> tuple[float, float]:
        ranges, series = self._wired.ranges, self._wired.battery.series
        low_v, high_v = (
            series * float(ranges.voltage_v[0]),
            series * min(float(ranges.voltage_v[1]), ranges.full_voltage_v),
        )
        min_v = low_v if min_voltage_v is None else as_within(min_voltage_v, "min_voltage_v", low_v / 4, 1.5 * high_v)
        max_v = high_v if max_voltage_v is None else as_within(max_voltage_v, "max_voltage_v", low_v / 4, 1.5 * high_v)
        if min_v >= max_v:
            raise InputError(f"the voltage limits are {min_v:g} and {max_v:g} V; give a minimum below the maximum")
        return min_v, max_v

    def _ask(self, asked: entry, *question: float) -> Any:
        states = self._in_series()
        if asked not in self._bound:
            self._bound[asked] = asked.bind(self._constants, states, like=[0.0] * len(question))
        return self._bound[asked](*question)


def _most(value: object, name: str) -> float:
    """A limit on the size of a current, so its sign does not matter."""
    return math.inf if value is None else abs(as_number(value, name))
