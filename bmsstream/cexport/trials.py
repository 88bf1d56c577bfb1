"""Samples as a device gets them, the calls between them, and what the Python estimator makes of just those."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmsstream.arrays import Floats
from bmsstream.cexport import calls, twin
from bmsstream.model import Model
from bmsstream.runtime import Estimates

SAMPLE = np.dtype(
    [("tick_ms", "<u4"), ("current_a", "<f4"), ("voltage_v", "<f4"), ("temperature_c", "<f4"), ("after_gap", "<u4")]
)
NUDGE_V, SHIFTS_V = 2e-6, np.arange(12) * 2e-4
"""For each cell: a few times what float32 does to a voltage, and the shifts that are tried."""


@dataclass(frozen=True, eq=False)
class Trial:
    """One run from a fresh state. `options` are keywords of `Estimator`.

    `between` holds other calls, by the number of samples before them. With any, a gauge follows each step.
    """

    name: str
    samples: NDArray[Any]
    options: dict[str, Any] = field(default_factory=dict)
    between: dict[int, list[calls.Request]] = field(default_factory=dict)
    shift_v: float = 0.0
    """Added to every voltage."""
    has_gauge: bool = True

    def option_values(self) -> list[float]:
        """The members of bms_soc_options_t, in order."""
        numbers = [self.options.get(name) for name in ("initial_soc", "capacity_ah", "temperature_c")]
        return [*np.array(numbers, np.float32).tolist(), float(self.options.get("calibrated", False))]

    def script(self) -> NDArray[Any]:
        """All its calls in order, as RECORDs."""
        each = 2 if self.between and self.has_gauge else 1
        steps = np.zeros(each * len(self.samples), calls.RECORD)
        steps["call"] = calls.NAMES.index("follow")
        steps["call"][::each] = calls.STEP
        for column, name in enumerate(calls.CALLS["step"].given):
            steps["given"][::each, column] = self.samples[name]
        rows = sorted(self.between)
        first, *pieces = np.split(steps, [each * row for row in rows])
        parts = [calls.records([("init", *self.option_values())]), first]
        for row, piece in zip(rows, pieces, strict=True):
            parts += [calls.records(self.between[row]), piece]
        return _shifted(np.concatenate(parts), self.shift_v, np.float32)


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
    """Python's results for the trial's steps."""
    script = trial.script()
    return calls.estimates(script, twin.answers(model, script))


def steadied(model: Model, trials: list[Trial]) -> list[Trial]:
    """Each is shifted a little if some decision in it is so close that float32 could take it the other way."""

    def jump(trial: Trial) -> float:
        """How far the results are from answering a nudge evenly, over what the C may differ by."""
        script, nudge_v = trial.script(), NUDGE_V * model.battery.series
        lower, middle, upper = (twin.answers(model, _shifted(script, k * nudge_v, float)) for k in (-1, 0, 1))
        steps = abs(lower + upper - 2 * middle)[script["call"] == calls.STEP] / calls.STEP_ALLOWANCE
        return max([np.nanmax(steps, initial=0), *calls.misses(model, script, lower + upper - middle, middle).values()])

    def steady(trial: Trial) -> Trial:
        jumps = {}
        for shift_v in SHIFTS_V:
            tried = replace(trial, shift_v=shift_v * model.battery.series)
            jumps[tried] = jump(tried)
            if jumps[tried] < 0.3:
                break
        return min(jumps, key=jumps.__getitem__)

    return list(map(steady, trials))


def _shifted(script: NDArray[Any], by_v: float, kind: type) -> NDArray[Any]:
    shifted = script.copy()
    for name in ("step", "sensed"):
        place = script["call"] == calls.NAMES.index(name), calls.CALLS[name].given.index("voltage_v")
        shifted["given"][place] = (script["given"][place] + by_v).astype(kind)
    return shifted


def drive(model: Model, time_s: Floats, soc: float, first_ms: int = 0) -> NDArray[Any]:
    """Steps of current within the trained range, which drain a quarter of the trained SOCs at most."""
    random = np.random.default_rng(len(time_s))
    peak_a = min(abs(model.ranges.current_a).max() * model.battery.parallel, 1.5 * model.battery_ah)
    levels = random.uniform(-1, 0.5, 1000) * (random.random(1000) < 0.8)
    current_a = peak_a * np.ptp(model.ranges.soc) * levels[(time_s // 7).astype(int)]
    temperature_c = model.ranges.default_temperature_c + 3 * np.sin(time_s / 500)
    voltage_v = model.simulate(time_s, current_a, soc, temperature_c) + random.normal(0, 0.001, len(time_s))
    return make_samples(time_s, current_a, voltage_v, temperature_c, first_ms)


def taper(model: Model) -> NDArray[Any]:
    time_s = np.arange(0.0, 900.0, 2.0)
    current_a = 0.2 * model.battery_ah * np.exp(-time_s / 400)
    voltage_v = model.ranges.full_voltage_v * model.battery.series
    return make_samples(time_s, current_a, voltage_v, model.ranges.default_temperature_c)
