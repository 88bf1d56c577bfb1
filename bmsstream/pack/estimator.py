"""The estimator for many cells."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmsstream.arrays import Floats, as_numbers
from bmsstream.errors import InputError
from bmsstream.files import check_format
from bmsstream.jit.structs import view
from bmsstream.model import Model
from bmsstream.model.model import for_battery
from bmsstream.pack import kernel
from bmsstream.pack.cores import share
from bmsstream.pack.results import PackEstimates
from bmsstream.runtime.classes import snapshot
from bmsstream.runtime.classes.entries import new_states
from bmsstream.runtime.classes.estimator import due_warnings, start_state, warn
from bmsstream.runtime.classes.gauge import Gauge
from bmsstream.runtime.constants import pack_model
from bmsstream.runtime.conventions import LOST

FORMAT = "bmsstream-pack-state"
FORMAT_VERSION = 1
MOST_CELLS = 1_000_000


class PackEstimator(Gauge):
    """Estimates the SOC of `cells` cells of one type. Each cell's numbers equal those of an `Estimator` to the bit.

    `initial_soc`, `capacity_ah`, `calibrated` and `temperature_c` are those of `Estimator`: one for all cells, or a
    list with one for each. `threads` limits the cores that a call uses; by default it may use all.
    With `series` and `parallel`, each of the `cells` is itself such a battery, as the modules of a string are.
    The gauge's methods take the cells to be in series.
    """

    def __init__(
        self,
        model: Model,
        cells: int,
        initial_soc: ArrayLike | None = None,
        *,
        capacity_ah: ArrayLike | None = None,
        calibrated: ArrayLike = False,
        temperature_c: ArrayLike | None = None,
        threads: int | None = None,
        series: int = 1,
        parallel: int = 1,
    ) -> None:
        self._wired = for_battery(model, series, parallel)
        if not (isinstance(cells, int | np.integer) and 1 <= cells <= MOST_CELLS):
            raise InputError(f"cells is {cells!r:.50}; give the number of cells, from 1 to {MOST_CELLS:,}")
        if not (threads is None or (isinstance(threads, int | np.integer) and threads >= 1)):
            raise InputError(f"threads is {threads!r:.50}; give a whole number from 1, or None for every core")
        self.model, self._threads = model, threads
        self._constants = pack_model(self._wired)
        self._states = new_states(model, cells)
        self._run: Callable[..., None] | None = None
        self._lock = threading.Lock()  # the kernel runs without the GIL, and checks no index
        self._bound = {}
        self._unwarned = due_warnings(temperature_c)
        self._start(
            initial_soc=initial_soc, capacity_ah=capacity_ah, calibrated=calibrated, temperature_c=temperature_c
        )

    @property
    def cells(self) -> int:
        return len(self._states)

    def step(
        self, time_s: ArrayLike, current_a: ArrayLike, voltage_v: ArrayLike, temperature_c: ArrayLike | None = None
    ) -> PackEstimates:
        """Take one sample of every cell: a voltage for each, and of the others one for all or one for each.

        A bad value is flagged for its cell, not raised. So NaN serves for a channel that has no sample.
        """
        voltage = as_numbers(voltage_v, "voltage_v")
        if voltage.shape != (self.cells,):
            raise InputError(
                f"voltage_v has shape {voltage.shape}; give one value for each of the {self.cells} cells, "
                "or use `run` for many samples"
            )
        time, current = self._row(time_s, "time_s"), self._row(current_a, "current_a")
        values, flags = self._take(time, current, voltage[None], self._row(temperature_c, "temperature_c"))
        while news := self._news(flags, voltage[None]):
            self._unwarned = warn(self._unwarned, *news)
        return PackEstimates._make([*values[:, :, 0], flags[:, 0]])

    def run(
        self, time_s: ArrayLike, current_a: ArrayLike, voltage_v: ArrayLike, temperature_c: ArrayLike | None = None
    ) -> PackEstimates:
        """Take many samples, with the same results as `step` on each.

        `voltage_v` is indexed [sample, cell]. The others are too, or [sample] if the cells share them. One
        temperature may stand for all.
        """
        voltage = as_numbers(voltage_v, "voltage_v")
        if voltage.shape[1:] != (self.cells,):
            raise InputError(
                f"voltage_v has shape {voltage.shape}; give a row for each sample and a column for each of the "
                f"{self.cells} cells"
            )
        temperature = as_numbers(temperature_c, "temperature_c")
        values, flags = self._take(
            _table(time_s, "time_s", voltage),
            _table(current_a, "current_a", voltage),
            voltage,
            _table(temperature if temperature.ndim else np.full(len(voltage), temperature), "temperature_c", voltage),
        )
        while news := self._news(flags, voltage):
            self._unwarned = warn(self._unwarned, *news)
        return PackEstimates._make([*values.transpose(0, 2, 1), flags.T])

    def mark_gap(self, cells: ArrayLike | None = None) -> None:
        """As `Estimator.mark_gap`: for every cell, or for those that an index, a list of them or a mask picks."""
        try:
            with self._lock:
                self._states["cell"]["clock"]["interruption"][... if cells is None else cells] = LOST  # type: ignore[index]
        except (IndexError, ValueError):
            raise InputError(f"cells is {cells!r:.100}; give indices from 0 to {self.cells - 1}") from None

    def set_soc(self, soc: ArrayLike, sigma: float = 0.01) -> None:
        """As `Estimator.set_soc`, with one SOC for all cells or one for each."""
        with self._lock:
            self._set_socs(np.broadcast_to(self._row(soc, "soc")[0], self.cells).tolist(), sigma)

    def get_state(self) -> dict[str, Any]:
        """Plain data for JSON. Its list "cells" holds for each cell what `Estimator.get_state` gives."""
        with self._lock:
            cells = [snapshot.take(state, self.model.identity) for state in self._states[:, None]]
        return {"format": FORMAT, "format_version": FORMAT_VERSION, "cells": cells}

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on from what `get_state` gave. If any cell's state is refused, nothing changes."""
        self._load(state, snapshot.restore)

    def carry_over(self, state: dict[str, Any]) -> None:
        """As `Estimator.carry_over`, for every cell."""
        self._load(state, snapshot.carry)

    def _load(self, state: dict[str, Any], load: Callable[..., Any]) -> None:
        complaint = "this is not a pack's saved state; give what `PackEstimator.get_state` gave"
        check_format(state, FORMAT, FORMAT_VERSION, complaint, "the state")
        if not isinstance(saved := state.get("cells"), list):
            raise InputError(complaint)
        if len(saved) != self.cells:
            raise InputError(f"the state is of {len(saved)} cells, not {self.cells}; make the estimator for as many")
        states = self._states.copy()
        for cell, document in enumerate(saved):
            try:
                states[cell] = load(document, states[cell : cell + 1], self._constants, self.model.identity)[0]
            except InputError as error:
                raise InputError(f"the cell at index {cell}: {error}") from None
        with self._lock:
            self._states[:] = states

    def _in_series(self) -> Any:
        return self._states

    def _ask(self, asked: Any, *question: float) -> Any:
        with self._lock:
            return super()._ask(asked, *question)

    def _start(self, **options: Any) -> None:
        shared = {name: np.asarray(value, object) for name, value in options.items()}
        each = {name: shared.pop(name) for name in options if shared[name].ndim}
        for name, values in each.items():
            if values.shape != (self.cells,):
                raise InputError(f"{name} has shape {values.shape}; give one value, or one for each of the cells")
        given = {name: value.item() for name, value in shared.items()}
        for cell in range(self.cells if each else 1):
            try:
                own = {name: values[cell] for name, values in each.items()}
                start_state(self._constants, view(self._states[cell]).cell, **given, **own)
            except InputError as error:
                raise InputError(f"the cell at index {cell}: {error}" if each else str(error)) from None
        if not each:
            self._states[1:] = self._states[0]

    def _row(self, values: ArrayLike | None, name: str) -> Floats:
        row = as_numbers(values, name)
        if row.shape not in ((), (self.cells,)):
            raise InputError(f"{name} has shape {row.shape}; give one value, or one for each of the {self.cells} cells")
        return row.reshape(1, -1)

    def _take(self, *inputs: Floats) -> tuple[Floats, np.ndarray]:
        samples = len(inputs[0])
        values, flags = np.empty((8, self.cells, samples)), np.empty((self.cells, samples), np.int64)
        with self._lock:
            others = (*inputs, values, flags)
            if self._run is None:
                memory = self._states, kernel.busy_lines(self._states), self._states.itemsize
                self._run = kernel.run.bind(self._constants, *memory, like=(*others, 0, 0))
            share(functools.partial(self._run, *others), self.cells, samples, self._threads)
        return values, flags

    def _news(self, flags: np.ndarray, voltage_v: Floats) -> tuple[int, Model, Any, Floats, str] | None:
        """The arguments of `warn` for one of these flags that has not been warned of."""
        if not (new := int(np.bitwise_or.reduce(flags, axis=None)) & self._unwarned):
            return None
        flag = new & -new
        cells = np.flatnonzero((flags & flag).any(axis=1))
        subject = f"in {len(cells)} of the {self.cells} cells, "
        return flag, self._wired, view(self._states[cells[0]]).cell, voltage_v[:, cells[0]], subject

    def __getstate__(self) -> dict[str, Any]:
        saved = {"model": self.model, "state": self.get_state(), "threads": self._threads, "unwarned": self._unwarned}
        return saved | {"battery": vars(self._wired.battery)}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        cells, battery = len(saved["state"]["cells"]), saved.get("battery", {})
        PackEstimator.__init__(self, saved["model"], cells, threads=saved["threads"], **battery)
        self.set_state(saved["state"])
        self._unwarned = saved["unwarned"]


def _table(values: ArrayLike, name: str, voltage_v: Floats) -> Floats:
    table = as_numbers(values, name)
    if table.shape not in (voltage_v.shape, voltage_v.shape[:1], (len(voltage_v), 1)):
        raise InputError(
            f"{name} has shape {table.shape}; give {voltage_v.shape[:1]} for one value a sample, "
            f"or {voltage_v.shape} for one a sample and cell"
        )
    return table[:, None] if table.ndim == 1 else table
