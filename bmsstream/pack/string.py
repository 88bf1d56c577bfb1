"""The estimator for cells in series, which is small enough for a microcontroller."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmsstream.arrays import Floats, as_column, as_numbers
from bmsstream.errors import EstimateWarning, InputError
from bmsstream.files import check_format, checksum
from bmsstream.jit.structs import Records, new
from bmsstream.model import Model
from bmsstream.pack import string_entries
from bmsstream.pack.results import PackEstimates
from bmsstream.runtime import Estimator
from bmsstream.runtime.classes import entries, snapshot
from bmsstream.runtime.classes.gauge import Gauge
from bmsstream.runtime.gauge.results import Forecast
from bmsstream.runtime.string.cells import CELL_LEAKING, CELL_WEAK
from bmsstream.runtime.string.state import Delta, String

FORMAT = "bmsstream-string-state"
FORMAT_VERSION = 1
MOST_CELLS = 10_000
_SUSPICIONS = {
    CELL_WEAK: "is weak: it has {capacity:.0%} of the mean cell's capacity and {resistance:.0%} of its resistance. "
    "Check it and its connections",
    CELL_LEAKING: "loses {points:.2g} points of SOC a day more than the others. Unless a balancer that is not "
    "reported draws that, the cell discharges itself; have it checked",
}


class Differences(NamedTuple):
    """Each cell against the mean cell. Every field has one value for each cell."""

    capacity: Floats
    """Over the mean cell's; so is the resistance."""
    capacity_sigma: Floats
    resistance: Floats
    resistance_sigma: Floats
    leak_per_day: Floats
    """The SOC that it loses in a day, beyond what the mean cell does."""
    leak_sigma_per_day: Floats
    weak: np.ndarray
    """Whether its capacity is surely over 5 % short, or its resistance surely over 30 % high."""
    leaking: np.ndarray


class StringEstimator(Gauge):
    """Estimates the SOC of `cells` cells in series, with one full estimator and a few numbers for each cell.

    The options are those of `Estimator`, and are of the mean cell. With `series` and `parallel`, each of the `cells` is
    itself such a battery.
    """

    def __init__(self, model: Model, cells: int, initial_soc: float | None = None, **options: Any) -> None:
        self._mean = Estimator(model, initial_soc, **options)
        if not (isinstance(cells, int | np.integer) and 1 <= cells <= MOST_CELLS):
            raise InputError(f"cells is {cells!r:.50}; give the number of cells, from 1 to {MOST_CELLS:,}")
        self.model, self._wired, self._constants, self._bound = model, self._mean._wired, self._mean._constants, {}
        self._string, self._deltas = new(String), new(Delta, cells)
        self._views, self._is_viewed = entries.new_states(model, cells), False
        self._named = np.zeros(cells, np.int64)
        string_entries.start(self._constants, self._string, self._deltas)

    @property
    def cells(self) -> int:
        return len(self._deltas)

    def step(
        self,
        time_s: float,
        current_a: float,
        voltage_v: ArrayLike,
        temperature_c: ArrayLike | None = None,
        balancing_a: ArrayLike | None = None,
    ) -> PackEstimates:
        """Take one sample: a voltage for each cell, and one temperature, or one for each cell or even group of cells.

        `balancing_a` is what flows into each cell besides the string's current, so a bleed is negative. A voltage that
        is missing or leaps away from the others is flagged for its cell, which then follows the rest.
        """
        each = (None if x is None else as_numbers(x, "a sample")[None] for x in (voltage_v, temperature_c, balancing_a))
        return PackEstimates._make(field[0] for field in self._take([time_s], [current_a], *each))

    def run(
        self,
        time_s: ArrayLike,
        current_a: ArrayLike,
        voltage_v: ArrayLike,
        temperature_c: ArrayLike | None = None,
        balancing_a: ArrayLike | None = None,
    ) -> PackEstimates:
        """Take many samples, with the same results as `step` on each. Tables are indexed [sample, cell]."""
        return self._take(time_s, current_a, voltage_v, temperature_c, balancing_a)

    def differences(self) -> Differences:
        """How each cell differs from the mean cell, and which are weak or discharge themselves."""
        (_, resistance, fade, leak), (_, *sigmas, found) = (
            self._deltas["mean"].T,
            string_entries.describe(self._deltas).T,
        )
        capacity, named = 1 / (1 + fade), found.astype(np.int64)
        figures = capacity, sigmas[1] * capacity**2, 1 + resistance, sigmas[0], 24 * leak, 24 * sigmas[2]
        return Differences(*figures, named & CELL_WEAK != 0, named & CELL_LEAKING != 0)

    def mark_gap(self) -> None:
        """As `Estimator.mark_gap`."""
        self._mean.mark_gap()

    def slept(self, duration_s: float, charge_ah: float = 0.0) -> None:
        """As `Estimator.slept`."""
        self._mean.slept(duration_s, charge_ah)
        self._is_viewed = False

    def set_soc(self, soc: float, sigma: float = 0.01) -> None:
        """As `Estimator.set_soc`, for the mean cell."""
        self._mean.set_soc(soc, sigma)
        self._is_viewed = False

    def get_state(self) -> dict[str, Any]:
        """Plain data for JSON. Its "mean" is what `Estimator.get_state` gives."""
        fields = {"string": snapshot.to_plain(self._string[0]), "deltas": list(map(snapshot.to_plain, self._deltas))}
        del fields["string"]["cells"]  # the list of deltas says that
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "checksum": checksum(fields)}
        return head | {"mean": self._mean.get_state(), "fields": fields}

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on from what `get_state` gave. If it is refused, nothing changes."""
        string, deltas = self._read(state)
        self._mean.set_state(state.get("mean", {}))
        self._string, self._deltas, self._is_viewed = string, deltas, False

    def carry_over(self, state: dict[str, Any]) -> None:
        """As `Estimator.carry_over`. The cells keep their differences."""
        string, deltas = self._read(state)
        self._mean.carry_over(state.get("mean", {}))
        self._string, self._deltas, self._is_viewed = string, deltas, False

    def _read(self, state: dict[str, Any]) -> tuple[Records, Records]:
        complaint = "this is not a string's saved state; give what `StringEstimator.get_state` gave"
        check_format(state, FORMAT, FORMAT_VERSION, complaint, "the state")
        string, deltas = np.zeros_like(self._string), np.zeros_like(self._deltas)
        try:
            own, saved = state["fields"]["string"] | {"cells": self.cells}, state["fields"]["deltas"]
            intact = state["checksum"] == checksum(state["fields"])
            for target, fields in zip([string[0], *deltas], [own, *saved], strict=False):
                snapshot.fill(target, fields)
        except (KeyError, TypeError, ValueError, IndexError, OverflowError):
            intact = False
        if intact and len(saved) != self.cells:
            raise InputError(f"the state is of {len(saved)} cells, not {self.cells}; make the estimator for as many")
        if not (intact and 0 <= string["turn"][0] < self.cells):
            raise InputError("the state is damaged: it does not match its checksum; start without it")
        return string, deltas

    def _take(self, time_s: Any, current_a: Any, voltage_v: Any, temperature_c: Any, balancing_a: Any) -> PackEstimates:
        time = as_column(time_s, "time_s")
        count, mean = len(time), self._mean
        voltage, temperature = self._table(voltage_v, "voltage_v", count), as_numbers(temperature_c, "temperature_c")
        if temperature.ndim < 2:
            temperature = as_column(temperature, "temperature_c", count, repeat=True).reshape(-1, 1)
        if temperature.ndim > 2 or len(temperature) != count or not 1 <= temperature.shape[1] <= self.cells:
            raise InputError(
                f"temperature_c has shape {temperature.shape}; give one value for each sample, or one for each of up "
                f"to {self.cells} even groups of cells"
            )
        balancing = np.empty((count, 0)) if balancing_a is None else self._table(balancing_a, "balancing_a", count)
        samples = time, as_column(current_a, "current_a", count), voltage, temperature, balancing
        values, flags = np.empty((8, count, self.cells)), np.empty((count, self.cells), np.int64)
        string_entries.run(self._constants, mean._state, self._string, self._deltas, *samples, values, flags)
        self._is_viewed = False
        if count:
            raised = int(np.bitwise_or.reduce(np.bitwise_and.reduce(flags, axis=1)))
            mean._warn(raised, voltage)
            if count > 1 or self._string["turn"][0] == 0:
                self._name_suspects()
        return PackEstimates._make([*values, flags])

    def _table(self, values: Any, name: str, count: int) -> Floats:
        table = as_numbers(values, name)
        if table.shape != (count, self.cells):
            raise InputError(f"{name} has shape {table.shape}; give each sample a value for each of {self.cells} cells")
        return table

    def _name_suspects(self) -> None:
        found = string_entries.describe(self._deltas)[:, -1].astype(np.int64)
        new, self._named = found & ~self._named, found | self._named
        for cell in np.flatnonzero(new).tolist():
            own = self.differences()
            facts = {"capacity": own.capacity[cell], "resistance": own.resistance[cell]}
            for text in (text for kind, text in _SUSPICIONS.items() if new[cell] & kind):
                said = text.format(**facts, points=100 * own.leak_per_day[cell])
                warnings.warn(f"cell {cell + 1}, counted from 1, {said}", EstimateWarning, stacklevel=4)

    def _in_series(self) -> Records:
        """The mean cell's state, made over for each cell."""
        if not self._is_viewed:
            self._views[:], self._is_viewed = self._mean._state, True
            string_entries.select_each(self._string, self._deltas, self._views)
        return self._views

    def _powers(self, *question: float) -> tuple[float, float]:
        """The mean cell stands for them all."""
        _, out_w, _, in_w = self._mean._ask(entries.ask_limits, *question)[:4]
        return self.cells * out_w, self.cells * in_w

    def _shown_with_forecast(self, min_voltage_v: float | None, max_voltage_v: float | None) -> tuple[float, Forecast]:
        """The mean cell keeps the screen's state, and the lowest cell's voltage ends it."""
        views, mean = self._in_series(), self._mean._state
        views["usage"]["lowest_v"][1:] = views["cell"]["voltage_v"][1:]
        views["usage"]["lowest_v"][0] = min(mean["usage"]["lowest_v"][0], views["cell"]["voltage_v"][0])
        answer = super()._shown_with_forecast(min_voltage_v, max_voltage_v)
        mean["usage"], self._is_viewed = views["usage"][0], False
        mean["usage"]["lowest_v"] = mean["cell"]["voltage_v"]
        return answer

    def __getstate__(self) -> dict[str, Any]:
        return {"mean": self._mean, "state": self.get_state(), "named": self._named}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        mean = saved["mean"]
        StringEstimator.__init__(self, mean.model, len(saved["named"]), **vars(mean._wired.battery))
        self.set_state(saved["state"])
        self._mean._unwarned, self._named = mean._unwarned, saved["named"]
