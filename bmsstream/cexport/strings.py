"""Trials of the string's calls. The model itself simulates the cells."""

from __future__ import annotations

from collections.abc import Mapping
from math import nan

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.cexport import saved
from bmsstream.cexport.calls import MEAN_CELL, Request
from bmsstream.cexport.trials import SAMPLE, Trial, drive, steadied
from bmsstream.cexport.uses import ASK, FOLLOW, questions
from bmsstream.model import Model

CELLS = 4


def trials(model: Model) -> list[Trial]:
    return steadied(model, planned_trials(model))


def planned_trials(model: Model) -> list[Trial]:
    seconds = np.arange(240.0)
    ticks_ms, current_a, voltage_v, temperature_c = simulate(model, seconds, CELLS)
    broken_v = voltage_v.copy()
    broken_v[40:80, 1], broken_v[110:130, 2:], broken_v[150] = nan, broken_v[110:130, 2:] + [0.4, -0.4], 0
    warmed_c = np.add(temperature_c, [-2, 3])
    bleed_a = np.outer(seconds > 60, [0, 0, 0, -0.03 * model.battery_ah])
    paused_ms = ticks_ms + 400_000 * (seconds >= 100) + 3_000_000 * (seconds >= 170)
    told: dict[int, list[Request]] = {
        50: [("slept", 3600, 0), FOLLOW],
        120: [("set_soc", model.ranges.soc.mean(), 0.02), FOLLOW],
        150: surveys(ASK, CELLS),
        200: [("string_select", 1), *ASK[:2], ("string_select", 3), ASK[3], ("string_select", MEAN_CELL)],
    }
    unfinished: list[Request] = [("string_limits", *ASK[0][1:]), ("string_forecast", *ASK[1][1:])]
    refused: list[Request] = [("limits", 5, 1, 10, 2, nan, nan), ("forecast", nan, nan, -1, -1), ("display", -1, nan)]
    asked = {
        0: surveys(ASK, CELLS),
        70: unfinished + surveys(refused + ASK, CELLS),
        140: surveys(questions(model), CELLS),
    }
    return [
        string_trial("a string through a drive", ticks_ms, current_a, voltage_v, temperature_c, None, _saves() | asked),
        string_trial("a string with broken sense wires and pauses", paused_ms, current_a, broken_v, warmed_c[:, :0]),
        string_trial("a string that balances and sleeps", ticks_ms, current_a, voltage_v, warmed_c, bleed_a, told),
    ]


def simulate(model: Model, time_s: Floats, cells: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Ticks, a current, and tables of voltages and of one temperature, for cells that differ in SOC and resistance."""
    low, high = model.ranges.soc
    samples, spread = drive(model, time_s, low + 0.8 * (high - low)), np.linspace(0, 1, cells)
    current_a, temperature_c = samples["current_a"].astype(float), samples["temperature_c"].astype(float)
    socs = low + (0.8 - 0.06 * spread) * (high - low)
    voltage_v = np.transpose([model.simulate(time_s, current_a, soc, temperature_c) for soc in socs])
    voltage_v += np.outer(current_a / model.battery_ah, 0.01 * model.battery.series * np.roll(spread, 1))
    return samples["tick_ms"].astype(float), current_a, voltage_v, temperature_c[:, None]


def string_trial(
    name: str,
    ticks_ms: Floats,
    current_a: Floats,
    voltage_v: Floats,
    temperature_c: Floats,
    balancing_a: Floats | None = None,
    between: Mapping[int, list[Request]] | None = None,
) -> Trial:
    """Tables are indexed [sample, cell], and the temperatures [sample, group]. Every 23rd step asks for all results."""
    cells, groups = voltage_v.shape[1], temperature_c.shape[1]
    inputs = np.zeros((*voltage_v.shape, 3))
    inputs[..., 0], inputs[:, :groups, 1] = voltage_v, temperature_c
    inputs[..., 2] = 0 if balancing_a is None else balancing_a
    requests: list[Request] = [("string_init", nan, nan, nan, 0, cells)]
    for row, sensed in enumerate(inputs.tolist()):
        requests += (between or {}).get(row, [])
        requests += [("sensed", cell, *values) for cell, values in enumerate(sensed)]
        requests += [("string_step", ticks_ms[row], current_a[row], groups, balancing_a is not None), FOLLOW]
        if row % 23 == 0:
            requests += [("string_figures",), *(("string_cell", cell) for cell in range(cells))]
    return Trial(name, np.zeros(0, SAMPLE), {}, {0: requests})


def surveys(requests: list[Request], cells: int) -> list[Request]:
    """The gauge's calls for one cell as those for a string, each until its answer, and then the cells that it names."""
    counts = {"limits": cells + 1, "health": 1}
    each = ([(f"string_{name}", *given)] * counts.get(name, cells) + [("binding",)] for name, *given in requests)
    return [request for calls in each for request in calls]


def _saves() -> dict[int, list[Request]]:
    restore: Request = ("string_restore_cell", 2)
    refused: list[Request] = [(f"string_{call}", CELLS) for call in ("cell", "select", "save_cell", "restore_cell")]
    return {
        100: [("string_init", nan, nan, nan, 0, 0), *refused],
        155: [
            *(("string_save_cell", 2), ("read", 0), restore, ("string_init", nan, nan, nan, 0, CELLS), restore),
            *(("write", 8, 12345), restore, *saved.writing(saved.cell(np.zeros(14), b"BSD\x02")), restore),
        ],
    }
