"""Test vectors: inputs simulated with the model's own circuit, and the Python estimator's results for them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsstream.cexport import calls, strings, twin, uses
from bmsstream.cexport.trials import Trial, drive, make_samples, steadied, taper
from bmsstream.model import Model

_FAULT_ROWS = 900


def vector_files(model: Model) -> dict[str, str]:
    """The first keeps to format 1, with only `init` and `step`, since ports of the estimator read it."""
    allowed = [
        row(f"allow,{name}", [calls.CALLS[name].share, *amounts])
        for name in calls.NAMES
        if name != "step" and any(amounts := calls.allowance(model, name))
    ]
    former = {"init": calls.Call(calls.CALLS["init"].given), "step": calls.CALLS["step"]}
    return {
        "bms_soc_vectors.csv": _text(model, 1, former, [], trials(model)),
        "bms_soc_calls.csv": _text(model, 2, calls.CALLS, allowed, uses.trials(model) + strings.trials(model)),
    }


def _text(model: Model, version: int, table: dict[str, calls.Call], opening: list[str], runs: list[Trial]) -> str:
    lines = [
        f"# Test vectors, format {version}, of model {model.identity:08x}. Written by `bmsstream export-c`.",
        "# The inputs are simulated, and the results are those of the Python estimator.",
        *(f"# {','.join([name, *call.given, *call.results])}" for name, call in table.items()),
        *opening,
    ]
    for trial in runs:
        script = trial.script()
        lines.append(f"# {trial.name}")
        rows = script["call"].tolist(), script["given"].tolist(), twin.answers(model, script).tolist()
        for index, given, results in zip(*rows, strict=True):
            call = table[calls.NAMES[index]]
            lines.append(row(calls.NAMES[index], given[: len(call.given)] + results[: len(call.results)]))
    return "\n".join([*lines, f"end,{sum(len(trial.samples) for trial in runs)}", ""])


def trials(model: Model) -> list[Trial]:
    return steadied(model, planned_trials(model))


def planned_trials(model: Model) -> list[Trial]:
    """From the simplest to the hardest, so that a port's first failure points at its cause."""
    low, high = model.ranges.soc
    soc, warm_c = float(low + 0.8 * (high - low)), model.ranges.default_temperature_c + 2
    seconds, series = np.arange(2400.0), model.battery.series
    uneven_s = np.cumsum(np.repeat([0.01, 0.1, 0.7, 1.3, 10, 60, 0.25], [250, 200, 200, 200, 40, 8, 100]))
    biased, backwards, foreign = (drive(model, seconds[:count], soc) for count in (1000, 300, 300))
    biased["current_a"] += 0.02 * model.battery_ah
    biased["temperature_c"][:100] = np.nan
    backwards["current_a"] *= -1
    foreign["voltage_v"] += series * (model.ranges.voltage_v[1] + 0.3) - foreign["voltage_v"].mean()
    drained = np.concatenate(
        [drive(model, seconds[:200], soc), drive(model, seconds[300:500], low + 0.2 * (high - low))]
    )
    drained["after_gap"][200] = 1
    doubted, hasty = drive(model, seconds[:600], soc), drive(model, seconds[:300], soc)
    doubted["voltage_v"][[0, 100]] -= 0.9 * series
    doubted["current_a"][150] = 100 * model.battery_ah
    doubted["temperature_c"][200:300] = -40
    for name in ("current_a", "voltage_v"):
        doubted[name][350:500] = doubted[name][np.argmin(doubted["current_a"][300:350]) + 300]
    hasty["tick_ms"] *= 100
    return [
        Trial("calibrated, from a known start", drive(model, seconds, soc), {"initial_soc": soc, "calibrated": True}),
        Trial("from an unknown start", drive(model, seconds[:1000], soc)),
        Trial(
            "a wrong start, another capacity, a sensor with an offset, and at first no temperature",
            biased,
            {"initial_soc": soc / 2, "capacity_ah": 0.95 * model.battery_ah, "temperature_c": warm_c},
        ),
        Trial("from 100 Hz to a sample a minute, across the tick's wrap", drive(model, uneven_s, soc, 2**32 - 9000)),
        Trial("steps of a millisecond, each too small to move a float32 SOC", _tiny_steps(model), {"initial_soc": 1.0}),
        Trial("a charge that tapers off at full", taper(model), {"initial_soc": 0.9}),
        Trial("bad values, bad ticks and gaps", with_faults(drive(model, seconds[:_FAULT_ROWS], soc))),
        Trial("a gap in which the cell was drained", drained, {"initial_soc": soc}),
        Trial("wild, frozen and unanswered readings, and an open probe", doubted),
        Trial("a clock that runs a hundred times too fast", hasty, {"initial_soc": soc}),
        Trial("a reversed current", backwards, {"initial_soc": soc}),
        Trial("the voltage of another kind of cell", foreign, {"initial_soc": soc}),
    ]


def with_faults(samples: NDArray[Any]) -> NDArray[Any]:
    """A copy of 900 samples or more, with each kind of fault spread over it."""
    bad, stride = samples.copy(), len(samples) // _FAULT_ROWS

    def shift(first: int, by_ms: int, rows: int | None = None) -> None:
        bad["tick_ms"][first * stride :][:rows] += np.uint32(by_ms % 2**32)

    for at, name, value in [
        (0, "voltage_v", np.nan),
        (30, "current_a", np.nan),
        (40, "current_a", -9.9e37),
        (50, "voltage_v", np.inf),
        (60, "voltage_v", 0.0),
        (70, "temperature_c", np.nan),
        (80, "temperature_c", 850.0),
        (90, "temperature_c", 120.0),
    ]:
        bad[name][at * stride] = value
    bad["tick_ms"][100 * stride] = bad["tick_ms"][100 * stride - 1]
    shift(120, 86_400_000, rows=1)
    shift(140, -50_000, rows=2)
    shift(200, 5_000)
    shift(280, 29_000)
    shift(360, 120_000)
    shift(450, 3_600_000)
    shift(550, -2_000_000)
    shift(650, -500_000)
    bad["after_gap"][[at * stride for at in (200, 280, 360, 650)]] = 1
    return bad


def _tiny_steps(model: Model) -> NDArray[Any]:
    """Each adds under half the last bit of an SOC of 1, and together they add more than the tolerance."""
    time_s, temperature_c = np.arange(2500) / 1000, model.ranges.default_temperature_c
    current_a = np.full(len(time_s), 0.2 * model.battery_ah)
    return make_samples(time_s, current_a, model.simulate(time_s, current_a, 1.0, temperature_c), temperature_c)


def row(kind: str, values: list[float]) -> str:
    return ",".join([kind, *map(word, values)])


def word(value: float) -> str:
    """Nine digits give back the same float32."""
    return f"{value:.0f}" if abs(value) < 2**32 and value % 1 == 0 else f"{value:.9g}"
