"""The estimator as the pipeline sees it: batches in, rows out. One cell is a string of one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bmsstream.errors import InputError
from bmsstream.live.columns import (
    SAMPLE_FIELDS,
    by_cell,
    column_names,
    figures_of,
    gauge_columns,
    temperatures_of,
    voltages_of,
    with_sensors,
)
from bmsstream.live.gauging import Gauging
from bmsstream.live.probation import Probation, first_possible
from bmsstream.live.rows import FLAGS, Rows, flags_of
from bmsstream.model import Model
from bmsstream.model.battery import cells_per_voltage
from bmsstream.pack import PackEstimator, StringEstimator
from bmsstream.runtime import Estimator, Flag, ModalEstimator
from bmsstream.sources import Batch
from bmsstream.sources.breaks import RESTARTED, RestartBatch, split_at_breaks

_FEW_SAMPLES = 4
"""Up to this many of one cell, `step` is quicker than `run`."""


def cell_states(state: dict[str, Any]) -> list[dict[str, Any]]:
    """The states of an `Estimator` within this one: each cell's of a pack, and the mean cell's of a string."""
    return list(state.get("cells", [state.get("mean", state)]))


def _check_modal(options: dict[str, Any], cells: int, is_gauged: bool) -> None:
    wanted = {"--gauge": is_gauged, "--string": options.pop("string", None), "--calibrated": options.get("calibrated")}
    for option in filter(wanted.get, wanted):
        raise InputError(f"{option} needs the full estimator; leave out either it or --modal")
    if cells > 1:
        raise InputError(
            f"--modal takes one voltage, and the source has {cells}; choose the whole battery's with --columns and "
            "give --series, or leave --modal out"
        )


class Tracker:
    """`initial_soc` and `options`, the keywords of `Estimator`, apply to every cell. But all share `series`.

    The option `string` asks for a `StringEstimator`, whose options are the mean cell's, and `modal` for a
    `ModalEstimator`.
    """

    def __init__(
        self,
        model: Model,
        initial_soc: float | None = None,
        cells: int = 1,
        sensed: bool = False,
        gauging: Gauging | None = None,
        **options: Any,
    ) -> None:
        self.model, self.initial_soc, self.cells, self.options = model, initial_soc, cells, options
        self.sensed, self.gauging, self.columns = sensed, gauging, column_names(cells, sensed, bool(gauging))
        self._gauge_columns = gauge_columns(self.columns)
        self._estimator = self._new(cells, initial_soc)

    def for_cells(self, cells: int, sensed: bool) -> Tracker:
        """A tracker with the same model and options for this many cells, which is this one if it fits."""
        fits = (cells, sensed) == (self.cells, self.sensed)
        return self if fits else Tracker(self.model, self.initial_soc, cells, sensed, self.gauging, **self.options)

    def warm_up(self, for_strings: bool = False) -> None:
        """Load or compile the code, so that no sample waits for it. Only the first shows how many cells there are."""
        if for_strings and not self.options.get("modal"):
            Tracker(
                self.model, cells=2, gauging=self.gauging and Gauging(), string=self.options.get("string")
            ).warm_up()
        spare, voltage_v = self._new(self.cells), np.zeros(self.cells).squeeze().tolist()
        spare.step(math.nan, 0.0, voltage_v)
        spare.run([math.nan], [0.0], [voltage_v])
        if self.gauging:
            # With `series`, only the first sample will show whether the voltage limits are a cell's or the battery's.
            (Gauging() if self.options.get("series", 1) > 1 else self.gauging).ask(spare)

    def estimate(self, batch: Batch) -> Rows:
        """Every row of output is made here, in the order of `columns`."""
        batch = with_sensors(batch, self.sensed)
        if is_restart := isinstance(batch, RestartBatch):
            self._estimator, self.gauging = self._new(self.cells), self.gauging and self.gauging.afresh()
        elif batch.after_gap:
            self._estimator.mark_gap()
        temperature_c = np.full(len(batch), math.nan) if batch.temperature_c is None else batch.temperature_c
        sample = batch.time_s, batch.current_a, batch.voltage_v, temperature_c
        if self.gauging:
            signals = batch.time_s, batch.current_a, voltages_of(batch), temperatures_of(batch)
            result, gauge = self.gauging.follow(
                self._estimator, batch.time_s, lambda rows: self._estimator.run(*[column[rows] for column in signals])
            )
            *figures, flags = figures_of(result, batch)
            gauge = gauge[:, : len(self.columns[self._gauge_columns])]
            rows = np.ascontiguousarray(np.column_stack([*sample, *figures, gauge, flags]))
        elif self.cells == 1 and len(batch) <= _FEW_SAMPLES:
            samples = zip(*[column.tolist() for column in sample], strict=True)
            rows = np.array([one + self._estimator.step(*one) for one in samples])
        else:
            result = self._estimator.run(batch.time_s, batch.current_a, voltages_of(batch), temperatures_of(batch))
            rows = np.ascontiguousarray(np.column_stack([*sample, *figures_of(result, batch)]))
        if is_restart:
            rows[0, FLAGS] = int(rows[0, FLAGS]) | RESTARTED | Flag.GAP.value | Flag.DISAGREE.value
        return rows

    def batches_of(self, rows: Rows) -> Iterator[Batch]:
        """The batches that gave these rows."""
        cells_v = by_cell(self.columns, rows, "voltage_v") if self.cells > 1 else None
        cells_c = by_cell(self.columns, rows, "temperature_c") if self.sensed else None
        batch = Batch(*rows.T[: len(SAMPLE_FIELDS)], cell_voltage_v=cells_v, cell_temperature_c=cells_c)
        return split_at_breaks(batch, flags_of(rows))

    def without_gauge(self, rows: Rows) -> Rows:
        """As a checkpoint holds them, so that it serves runs with and without the gauge."""
        return np.delete(rows, self._gauge_columns, axis=1) if self.gauging else rows

    def get_state(self) -> dict[str, Any]:
        return self._estimator.get_state()

    def set_state(self, state: dict[str, Any], options: dict[str, Any], carry: bool = False) -> None:
        self.options = options
        self._estimator = self._new(self.cells)
        (self._estimator.carry_over if carry else self._estimator.set_state)(state)

    def first_possible(self, batch: Batch) -> int:
        return first_possible(self._new(self.cells), batch)

    def probation(self, recent: Rows) -> Probation:
        """A test of the present state, whose last accepted rows were `recent`."""
        columns = column_names(self.cells, self.sensed)
        return Probation(cell_states(self.get_state()), lambda: self._new(1), columns, recent)

    def _new(self, cells: int, initial_soc: float | None = None) -> Any:
        """A pack of one would give the same numbers, but step slower, and save and warn as a pack."""
        options = self.options.copy()
        options["series"] = cells_per_voltage(options.get("series", 1), self.cells, "the source")
        if options.pop("modal", False):
            _check_modal(options, cells, self.gauging is not None)
            return ModalEstimator(self.model, initial_soc, **options)
        for_many = StringEstimator if options.pop("string", False) else PackEstimator
        if cells == 1:
            return Estimator(self.model, initial_soc, **options)
        return for_many(self.model, cells, initial_soc, **options)
