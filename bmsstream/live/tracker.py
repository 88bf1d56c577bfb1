"""One cell's estimator, as the pipeline sees it: batches in, rows out."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from bmsstream.errors import EstimateWarning
from bmsstream.live.rows import CURRENT, FLAGS, RESTARTED, TIME, VOLTAGE, RestartBatch, Rows, flags_of, split_at_breaks
from bmsstream.model import Model
from bmsstream.runtime import Estimate, Estimator, Flag
from bmsstream.sources import Batch

_SAMPLE_COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c")
_FEW_SAMPLES = 4
"""Up to this many, `step` is quicker than `run`."""

# What a sample may differ from a saved state's prediction by, in a stream that goes on without a gap.
_NOISE_V = 0.008
_RECENT_MISSES = 2.0
_SHARE_OF_SWING = 0.75
_DRIFT_V_PER_ROOT_S = 0.002
_POLARISED_DRIFT = 0.5


class CellTracker:
    """`options` are the keywords of `Estimator`."""

    columns = (*_SAMPLE_COLUMNS, *Estimate._fields)

    def __init__(self, model: Model, initial_soc: float | None = None, **options: Any) -> None:
        self.model, self.options = model, options
        self._estimator = Estimator(model, initial_soc, **options)

    def warm_up(self) -> None:
        """Load the compiled code, so that the first sample does not wait for it."""
        spare = self._fresh()
        spare.step(math.nan, 0.0, 0.0)
        spare.run([math.nan], [0.0], [0.0])

    def estimate(self, batch: Batch) -> Rows:
        restart = isinstance(batch, RestartBatch)
        if restart:
            self._estimator = self._fresh()
        elif batch.after_gap:
            self._estimator.mark_gap()
        columns = batch.time_s, batch.current_a, batch.voltage_v, _temperatures(batch)
        if len(batch) <= _FEW_SAMPLES:
            samples = zip(*[column.tolist() for column in columns], strict=True)
            rows = np.array([sample + self._estimator.step(*sample) for sample in samples])
        else:
            rows = np.stack([*columns, *self._estimator.run(*columns)], axis=1)
        if restart:
            rows[0, FLAGS] = int(rows[0, FLAGS]) | RESTARTED | Flag.GAP.value | Flag.DISAGREE.value
        return rows

    def batches_of(self, rows: Rows) -> Iterator[Batch]:
        """The batches that gave these rows."""
        return split_at_breaks(Batch(*rows.T[: len(_SAMPLE_COLUMNS)]), flags_of(rows))

    def get_state(self) -> dict[str, Any]:
        return self._estimator.get_state()

    def set_state(self, state: dict[str, Any], options: dict[str, Any]) -> None:
        self.options = options
        self._estimator = self._fresh()
        self._estimator.set_state(state)

    def is_possible(self, batch: Batch) -> bool:
        """Whether the first sample is a measurement at all, whatever its place in time."""
        return not _try(self._fresh(), batch).flags & Flag.REJECTED

    def misfit(self, batch: Batch, recent: Rows) -> str | None:
        """Why the first sample cannot be of the cell that the state describes, or None if it may be.

        `recent` are the last accepted rows. Nothing changes, since the sample is tried on copies.
        """
        read, carried = _try(self._fresh(), batch), _try(self._copy(), batch, after_gap=batch.after_gap)
        miss_soc, voltage_v = abs(read.soc - carried.soc), float(batch.voltage_v[0])
        if batch.after_gap:
            # The band before the gap counts: a long gap widens it, but leaves the SOC where it was.
            sigma = recent[-1, self.columns.index("soc_sigma")] if len(recent) else carried.soc_sigma
            is_beyond = miss_soc > 2 * math.hypot(read.soc_sigma, sigma)
            fits = not is_beyond or (miss_soc < 2 * carried.soc_sigma and not carried.flags & Flag.DISAGREE)
        else:
            jump_v = abs(voltage_v - carried.voltage_model_v)
            fits = jump_v <= self._allowed_jump_v(batch, recent, carried)
            fits = fits and (jump_v <= _NOISE_V or miss_soc <= 4 * math.hypot(read.soc_sigma, carried.soc_sigma))
        if fits:
            return None
        if batch.after_gap:
            return f"it has {carried.soc:.1%}, but {voltage_v:.3f} V means about {read.soc:.1%}"
        return f"at {carried.soc:.1%} it expects {carried.voltage_model_v:.3f} V, but the cell has {voltage_v:.3f} V"

    def _allowed_jump_v(self, batch: Batch, recent: Rows, carried: Estimate) -> float:
        """A prediction errs about as the last few did, and more if the current or the time has moved far since."""
        misses_v = np.abs(recent[:, VOLTAGE] - recent[:, self.columns.index("voltage_model_v")])
        swing_v = abs(carried.voltage_model_v - recent[-1, VOLTAGE]) + np.ptp(recent[-3:, VOLTAGE])
        step_s = batch.time_s[0] - recent[-1, TIME]
        circuit = self.model.circuit
        polarised_v = abs(recent[-1, VOLTAGE] - np.interp(carried.soc, circuit.ocv_soc, circuit.ocv_v))
        is_loaded = max(abs(recent[-1, CURRENT]), abs(batch.current_a[0])) > 0.02 * self.model.capacity_ah
        drift_v = _DRIFT_V_PER_ROOT_S * math.sqrt(step_s) + _POLARISED_DRIFT * polarised_v * is_loaded * min(
            step_s / 60, 1
        )
        return float(_NOISE_V + _RECENT_MISSES * misses_v.max() + _SHARE_OF_SWING * swing_v + drift_v)

    def _fresh(self) -> Estimator:
        return Estimator(self.model, None, **self.options)

    def _copy(self) -> Estimator:
        copy = self._fresh()
        copy.set_state(self.get_state())
        return copy


def _temperatures(batch: Batch) -> np.ndarray:
    return np.full(len(batch), math.nan) if batch.temperature_c is None else batch.temperature_c


def _try(estimator: Estimator, batch: Batch, after_gap: bool = False) -> Estimate:
    if after_gap:
        estimator.mark_gap()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimateWarning)
        return estimator.step(batch.time_s[0], batch.current_a[0], batch.voltage_v[0], _temperatures(batch)[0])
