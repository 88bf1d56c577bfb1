"""One cell's estimator, as the pipeline sees it: batches in, rows out."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from bmsstream.live.probation import Probation, try_on
from bmsstream.live.rows import FLAGS, Rows, flags_of
from bmsstream.model import Model
from bmsstream.pack import PackEstimator
from bmsstream.runtime import Estimate, Estimator, Flag
from bmsstream.sources import Batch
from bmsstream.sources.breaks import RESTARTED, RestartBatch, split_at_breaks

_SAMPLE_COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c")
_FEW_SAMPLES = 4
"""Up to this many, `step` is quicker than `run`."""


class BaseTracker(ABC):
    """What is the same for one cell and for a string: the state, and what comes before a batch."""

    options: dict[str, Any]
    _estimator: Estimator | PackEstimator

    def get_state(self) -> dict[str, Any]:
        return self._estimator.get_state()

    def set_state(self, state: dict[str, Any], options: dict[str, Any]) -> None:
        self.options = options
        self._estimator = self._fresh()
        self._estimator.set_state(state)

    def _meet_break(self, batch: Batch) -> int:
        """Start afresh or declare a gap, if the batch follows one. Returns the flags of a restart, or 0."""
        if isinstance(batch, RestartBatch):
            self._estimator = self._fresh()
            return RESTARTED | Flag.GAP.value | Flag.DISAGREE.value
        if batch.after_gap:
            self._estimator.mark_gap()
        return 0

    @abstractmethod
    def _fresh(self) -> Estimator | PackEstimator:
        """An estimator with these options and no initial SOC."""


class CellTracker(BaseTracker):
    """`options` are the keywords of `Estimator`."""

    columns: tuple[str, ...] = (*_SAMPLE_COLUMNS, *Estimate._fields)
    cells = 1
    _estimator: Estimator

    def __init__(self, model: Model, initial_soc: float | None = None, **options: Any) -> None:
        self.model, self.initial_soc, self.options = model, initial_soc, options
        self._estimator = Estimator(model, initial_soc, **options)

    def warm_up(self) -> None:
        """Load the compiled code, so that the first sample does not wait for it."""
        spare = self._fresh()
        spare.step(math.nan, 0.0, 0.0)
        spare.run([math.nan], [0.0], [0.0])

    def estimate(self, batch: Batch) -> Rows:
        restart = self._meet_break(batch)
        temperature_c = np.full(len(batch), math.nan) if batch.temperature_c is None else batch.temperature_c
        columns = batch.time_s, batch.current_a, batch.voltage_v, temperature_c
        if len(batch) <= _FEW_SAMPLES:
            samples = zip(*[column.tolist() for column in columns], strict=True)
            rows = np.array([sample + self._estimator.step(*sample) for sample in samples])
        else:
            rows = np.stack([*columns, *self._estimator.run(*columns)], axis=1)
        if restart:
            rows[0, FLAGS] = int(rows[0, FLAGS]) | restart
        return rows

    def batches_of(self, rows: Rows) -> Iterator[Batch]:
        """The batches that gave these rows."""
        return split_at_breaks(Batch(*rows.T[: len(_SAMPLE_COLUMNS)]), flags_of(rows))

    def first_possible(self, batch: Batch) -> int:
        """The place of the first sample that is a measurement at all, or the batch's length if none is."""
        is_rejected = try_on(self._fresh(), batch).flags & Flag.REJECTED != 0
        return len(batch) if is_rejected.all() else int(is_rejected.argmin())

    def probation(self, recent: Rows) -> Probation:
        """A test of the present state, whose last accepted rows were `recent`."""
        copy, by_name = self._fresh(), dict(zip(self.columns, recent.T, strict=True))
        copy.set_state(self.get_state())
        return Probation(copy, self._fresh(), recent, by_name["voltage_model_v"], by_name["soc"][-1])

    def _fresh(self) -> Estimator:
        return Estimator(self.model, None, **self.options)
