"""Samples as a device gets them, and what the Python estimator makes of just those."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmsstream.errors import EstimateWarning
from bmsstream.model import Model
from bmsstream.runtime import Estimates, Estimator

SAMPLE = np.dtype(
    [("tick_ms", "<u4"), ("current_a", "<f4"), ("voltage_v", "<f4"), ("temperature_c", "<f4"), ("after_gap", "<u4")]
)


@dataclass(frozen=True, eq=False)
class Trial:
    """One run from a fresh state. `options` are keywords of `Estimator`."""

    name: str
    samples: NDArray[Any]
    options: dict[str, Any] = field(default_factory=dict)

    def option_values(self) -> list[float]:
        """The members of bms_soc_options_t, in order."""
        numbers = [self.options.get(name) for name in ("initial_soc", "capacity_ah", "temperature_c")]
        return [*np.array(numbers, np.float32).tolist(), float(self.options.get("calibrated", False))]


def make_samples(
    time_s: ArrayLike, current_a: ArrayLike, voltage_v: ArrayLike, temperature_c: ArrayLike | None, first_ms: int = 0
) -> NDArray[Any]:
    """SAMPLE records, whose ticks are `first_ms` at time zero."""
    tick_ms = np.rint(np.asarray(time_s) * 1000).astype(np.int64)
    samples = np.zeros(len(tick_ms), SAMPLE)
    samples["tick_ms"] = (tick_ms + first_ms) % 2**32
    samples["current_a"], samples["voltage_v"] = current_a, voltage_v
    samples["temperature_c"] = np.nan if temperature_c is None else temperature_c
    return samples


def expected(model: Model, trial: Trial) -> Estimates:
    """Python's results for the trial's float32 values and whole milliseconds."""
    samples = trial.samples
    soc, capacity_ah, temperature_c, calibrated = (None if np.isnan(x) else x for x in trial.option_values())
    estimator = Estimator(model, soc, capacity_ah=capacity_ah, temperature_c=temperature_c, calibrated=bool(calibrated))
    steps_ms = np.diff(samples["tick_ms"], prepend=samples["tick_ms"][:1]).astype(np.int32)
    columns = [np.cumsum(steps_ms, dtype=np.int64) / 1000]
    columns += [samples[name].astype(float) for name in ("current_a", "voltage_v", "temperature_c")]
    parts = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimateWarning)
        for start, end in itertools.pairwise(sorted({0, *np.flatnonzero(samples["after_gap"]), len(samples)})):
            if samples["after_gap"][start]:
                estimator.mark_gap()
            parts.append(estimator.run(*(column[start:end] for column in columns)))
    return Estimates._make(np.concatenate(pieces) for pieces in zip(*parts, strict=True))
