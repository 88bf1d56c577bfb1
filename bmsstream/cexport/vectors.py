"""Test vectors: inputs simulated with the model's own circuit, and the Python estimator's results for them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.cexport.trials import SAMPLE, Trial, expected, make_samples
from bmsstream.model import Model
from bmsstream.runtime import Estimates

VECTORS_VERSION = 1
_FAULT_ROWS = 900


def vectors_text(model: Model) -> str:
    lines = [
        f"# Test vectors, format {VECTORS_VERSION}, of model {model.identity:08x}. Written by `bmsstream export-c`.",
        "# The inputs are simulated, and the results are those of the Python estimator.",
        "# init,initial_soc,capacity_ah,temperature_c,calibrated",
        f"# step,{','.join([*SAMPLE.names, *Estimates._fields])}",  # type: ignore[misc]
    ]
    count = 0
    for trial in trials(model):
        lines += [f"# {trial.name}", _row("init", trial.option_values())]
        results = np.transpose(expected(model, trial)).tolist()
        lines += [_row("step", [*given, *got]) for given, got in zip(trial.samples.tolist(), results, strict=True)]
        count += len(results)
    return "\n".join([*lines, f"end,{count}", ""])


def trials(model: Model) -> list[Trial]:
    """From the simplest to the hardest, so that a port's first failure points at its cause."""
    low, high = model.ranges.soc
    soc, warm_c = float(low + 0.8 * (high - low)), model.ranges.default_temperature_c + 2
    seconds, series = np.arange(2400.0), model.battery.series
    uneven_s = np.cumsum(np.repeat([0.01, 0.1, 0.7, 1.3, 10, 60, 0.25], [250, 200, 200, 200, 40, 8, 100]))
    biased, backwards, foreign = (_drive(model, seconds[:count], soc) for count in (1000, 300, 300))
    biased["current_a"] += 0.02 * model.battery_ah
    biased["temperature_c"][:100] = np.nan
    backwards["current_a"] *= -1
    foreign["voltage_v"] += series * (model.ranges.voltage_v[1] + 0.3) - foreign["voltage_v"].mean()
    drained = np.concatenate(
        [_drive(model, seconds[:200], soc), _drive(model, seconds[300:500], low + 0.2 * (high - low))]
    )
    drained["after_gap"][200] = 1
    doubted, hasty = _drive(model, seconds[:600], soc), _drive(model, seconds[:300], soc)
    doubted["voltage_v"][[0, 100]] -= 0.9 * series
    doubted["current_a"][150] = 100 * model.battery_ah
    doubted["temperature_c"][200:300] = -40
    for name in ("current_a", "voltage_v"):
        doubted[name][350:500] = doubted[name][np.argmin(doubted["current_a"][300:350]) + 300]
    hasty["tick_ms"] *= 100
    return [
        Trial("calibrated, from a known start", _drive(model, seconds, soc), {"initial_soc": soc, "calibrated": True}),
        Trial("from an unknown start", _drive(model, seconds[:1000], soc)),
        Trial(
            "a wrong start, another capacity, a sensor with an offset, and at first no temperature",
            biased,
            {"initial_soc": soc / 2, "capacity_ah": 0.95 * model.battery_ah, "temperature_c": warm_c},
        ),
        Trial("from 100 Hz to a sample a minute, across the tick's wrap", _drive(model, uneven_s, soc, 2**32 - 9000)),
        Trial("a charge that tapers off at full", _taper(model), {"initial_soc": 0.9}),
        Trial("bad values, bad ticks and gaps", with_faults(_drive(model, seconds[:_FAULT_ROWS], soc))),
        Trial("a gap in which the cell was drained", drained, {"initial_soc": soc}),
        Trial("wild, frozen and unanswered readings, and an open probe", doubted),
        Trial("a clock that runs a hundred times too fast", hasty, {"initial_soc": soc}),
        Trial("a reversed current", backwards, {"initial_soc": soc}),
        Trial("the voltage of another kind of cell", foreign, {"initial_soc": soc}),
    ]


def with_faults(samples: NDArray[Any]) -> NDArray[Any]:
    """A copy of 900 samples or more, with each kind of fault spread over it."""
    bad, stride = samples.copy(), len(samples) // _FAULT_ROWS

    def shift(row: int, by_ms: int, rows: int | None = None) -> None:
        bad["tick_ms"][row * stride :][:rows] += np.uint32(by_ms % 2**32)

    for row, name, value in [
        (0, "voltage_v", np.nan),
        (30, "current_a", np.nan),
        (40, "current_a", -9.9e37),
        (50, "voltage_v", np.inf),
        (60, "voltage_v", 0.0),
        (70, "temperature_c", np.nan),
        (80, "temperature_c", 850.0),
        (90, "temperature_c", 120.0),
    ]:
        bad[name][row * stride] = value
    bad["tick_ms"][100 * stride] = bad["tick_ms"][100 * stride - 1]
    shift(120, 86_400_000, rows=1)
    shift(140, -50_000, rows=2)
    shift(200, 5_000)
    shift(280, 29_000)
    shift(360, 120_000)
    shift(450, 3_600_000)
    shift(550, -2_000_000)
    shift(650, -500_000)
    bad["after_gap"][[row * stride for row in (200, 280, 360, 650)]] = 1
    return bad


def _drive(model: Model, time_s: Floats, soc: float, first_ms: int = 0) -> NDArray[Any]:
    """Steps of current within the trained range, which drain a quarter of the trained SOCs at most."""
    random = np.random.default_rng(len(time_s))
    peak_a = min(abs(model.ranges.current_a).max() * model.battery.parallel, 1.5 * model.battery_ah)
    levels = random.uniform(-1, 0.5, 1000) * (random.random(1000) < 0.8)
    current_a = peak_a * np.ptp(model.ranges.soc) * levels[(time_s // 7).astype(int)]
    temperature_c = model.ranges.default_temperature_c + 3 * np.sin(time_s / 500)
    voltage_v = model.simulate(time_s, current_a, soc, temperature_c) + random.normal(0, 0.001, len(time_s))
    return make_samples(time_s, current_a, voltage_v, temperature_c, first_ms)


def _taper(model: Model) -> NDArray[Any]:
    time_s = np.arange(0.0, 900.0, 2.0)
    current_a = 0.2 * model.battery_ah * np.exp(-time_s / 400)
    voltage_v = model.ranges.full_voltage_v * model.battery.series
    return make_samples(time_s, current_a, voltage_v, model.ranges.default_temperature_c)


def _row(kind: str, values: list[float]) -> str:
    """Nine digits give back the same float32."""
    return ",".join([kind, *(f"{x:.0f}" if abs(x) < 2**32 and x % 1 == 0 else f"{x:.9g}" for x in values)])
