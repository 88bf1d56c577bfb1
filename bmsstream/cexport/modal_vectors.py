"""Test vectors of the small estimator. They hold the model's numbers too, so a port needs no other file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.cexport import calls, modal, vectors
from bmsstream.cexport.translator.kinds import is_struct
from bmsstream.cexport.trials import Trial, drive
from bmsstream.jit.structs import fields_of
from bmsstream.model import Model
from bmsstream.runtime import ModalEstimator
from bmsstream.runtime.small.structs import ModalModel
from bmsstream.wire.frames import unwrapped_ms

POWER_CYCLE: list[calls.Request] = [("save",), ("restore",)]
"""The second starts afresh, with the same options, before it restores."""
_RESULTS = [0, 1, 2, 6, 7, 8]
"""Those of an estimate that the small estimator computes."""


def trials(model: Model) -> list[Trial]:
    """The full estimator's, and then what only these vectors take: sleeps, power cycles and a slow rhythm."""
    soc, size = float(np.interp(0.8, [0, 1], model.ranges.soc)), 40.0
    steps_s = np.repeat([1.0, 900.0, 2.0], [700, 6, 400])
    slow = drive(model, np.arange(float(len(steps_s))), soc)
    slow["tick_ms"], slow["current_a"][700:706] = 1000 * np.cumsum(steps_s), -0.02 * model.battery_ah
    slow["voltage_v"][400:470] = np.nan
    large = drive(model, np.arange(1500.0), soc)
    large["current_a"] *= size
    large["temperature_c"] += np.linspace(-50, 50, len(large))
    told: dict[int, list[calls.Request]] = {
        300: [("slept", 7200, -0.03 * size * model.battery_ah)],
        700: POWER_CYCLE,
        1100: POWER_CYCLE,
    }
    pauses: dict[int, list[calls.Request]] = {20: [("slept", 3e6, 0)], 24: [("slept", 1, 0.9 * model.battery_ah)]}
    return [
        *vectors.planned_trials(model),
        Trial(
            "times, currents and temperatures on either side of each limit",
            _edges(model, soc),
            {"capacity_ah": 0.6 * model.battery_ah},
            pauses,
            has_gauge=False,
        ),
        Trial("a minute with no voltage, and then a sample in a quarter of an hour", slow, {"initial_soc": soc}),
        Trial(
            "a larger battery, cold to hot, that sleeps and is switched off",
            large,
            {"capacity_ah": size * model.battery_ah},
            told,
            has_gauge=False,
        ),
    ]


def _edges(model: Model, soc: float) -> NDArray[Any]:
    steps_s = [0, 629, 0, 631, 0, 300, 1229, 0, 300, 1231, 5000, 4229, 5000, 4231, *[400] * 16]
    samples = drive(model, np.arange(float(len(steps_s))), soc)
    samples["tick_ms"], samples["current_a"] = 1000 * np.cumsum(steps_s), -0.01 * model.battery_ah
    samples["temperature_c"][14:18] = -81, -79, 151, 149
    samples["current_a"][[18, 26, 28]] = model.battery_ah * np.array([501, 499, -499])
    samples["after_gap"][[20, 22]] = 1
    return samples


def answers(model: Model, script: NDArray[Any]) -> Floats:
    """Python's results for a script, with a row for each record."""
    results = np.zeros((len(script), calls.MOST_RESULTS))
    for row, (_, estimate) in enumerate(_follow(model, script)):
        results[row, : len(estimate)] = estimate
    return results


def text(model: Model) -> str:
    lines = [
        f"# Test vectors, format 1, of model {model.identity:08x}. Written by `bmsstream export-c`.",
        "# The inputs are simulated, and the results are those of the Python estimator.",
        "# model,name,values; a table has a line for each row",
        "# init,initial_soc,capacity_ah,temperature_c",
        "# step,tick_ms,current_a,voltage_v,temperature_c,soc,soc_sigma,soc_modal,capacity_ah,current_offset_a,flags",
        "# inner,lowest_soc,highest_soc,surprise, the five states, their variances; after a step that ends a period",
        "# mark_gap",
        "# slept,duration_s,charge_ah",
        "# power_cycle",
        *_model_lines(ModalModel, modal.model_fields(model)),
    ]
    runs = trials(model)
    for trial in runs:
        lines.append(f"# {trial.name}")
        script, before = trial.script(), None
        for record, (estimator, estimate) in zip(script, _follow(model, script), strict=True):
            name, given, cell = calls.NAMES[record["call"]], record["given"].tolist(), estimator._cell
            inner = [cell.modal.lowest_soc, cell.modal.highest_soc, cell.surprise, *estimator._state["mean"][0]]
            if name == "step":
                lines += ["mark_gap"] * int(given[4])
                lines.append(vectors.row("step", [*given[:4], *(estimate[k] for k in _RESULTS)]))
                lines += [vectors.row("inner", [*inner, *np.diag(estimator._state["p"][0])])] * (inner != before)
            elif name in ("init", "slept"):
                lines.append(vectors.row(name, given[: 3 if name == "init" else 2]))
            elif name == "restore":
                lines.append("power_cycle")
            before = inner
    return "\n".join([*lines, f"end,{sum(len(trial.samples) for trial in runs)}", ""])


def _follow(model: Model, script: NDArray[Any]) -> Iterator[tuple[ModalEstimator, tuple[float, ...]]]:
    """After each record, the estimator and what it gave."""
    estimator = ModalEstimator(model)
    saved, time_ms = estimator.get_state(), 0
    options: dict[str, Any] = {}
    for index, given in zip(script["call"].tolist(), script["given"].tolist(), strict=True):
        name = calls.NAMES[index]
        if name == "init":
            options = dict(zip(("initial_soc", "capacity_ah", "temperature_c"), given, strict=False))
        if name in ("init", "restore"):
            estimator = ModalEstimator(model, **{key: value for key, value in options.items() if value == value})
            estimator._unwarned = 0
        if name == "restore":
            estimator.carry_over(saved)
        elif name == "save":
            saved = estimator.get_state()
        elif name == "slept":
            estimator.slept(*given[:2])
        elif name == "step":
            time_ms = unwrapped_ms(time_ms, int(given[0]))
            if given[4]:
                estimator.mark_gap()
        yield estimator, estimator.step(time_ms / 1000, *given[1:4]) if name == "step" else ()


def _model_lines(struct: type, fields: dict[str, Any]) -> Iterator[str]:
    for name, (kind, _) in fields_of(struct).items():
        if is_struct(kind):
            yield from _model_lines(kind, fields[name])
        else:
            yield from (
                vectors.row(f"model,{name}", row) for row in np.atleast_2d(np.asarray(fields[name], float)).tolist()
            )
