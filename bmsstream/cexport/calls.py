"""The C's public calls as records of numbers. extras/bms_soc_calls.h has the same table, and makes the calls."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.model import Model
from bmsstream.pack import StringEstimates
from bmsstream.runtime import Estimates
from bmsstream.runtime.gauge.results import Forecast, Health, Limits

MOST_GIVEN, MOST_RESULTS = 6, 9
RECORD = np.dtype([("call", "<u4"), ("given", "<f8", MOST_GIVEN)])
OK, BAD_OPTION, NO_ROOM, DAMAGED, OTHER_VERSION, OTHER_MODEL, BUSY = range(7)
SHARE = 0.002
"""A float of the gauge may differ by this share of itself, and by as much of what is usual for its unit."""
STEP_ALLOWANCE = (*[1e-4] * 5, *[1e-3] * 3, 1e-9)
"""For each result of `step`, as in bms_soc_check.c."""

Request = tuple[Any, ...]
"""A call's name, and then its arguments."""

_WHOLE = {"calibrated", "tick_ms", "after_gap", "flags", "status", "charging", "byte", "at", "word", "size", "count"}
_WHOLE |= {"cells", "cell", "groups", "balanced", "limiting_cell", "charge_limiting_cell", "first_cell", "second_cell"}
_STRING_SOC = 1e-4


class Call(NamedTuple):
    given: tuple[str, ...] = ()
    results: tuple[str, ...] = ()
    share: float = SHARE


_VOLTAGES, _STATUS = ("min_voltage_v", "max_voltage_v"), ("status",)
_OPTIONS = ("initial_soc", "capacity_ah", "temperature_c", "calibrated")
_OF_CELL = ("soc", "soc_sigma", "capacity_ah", "resistance", "leak_per_day", "flags")
FIGURES = tuple(name for name in StringEstimates._fields if name != "imbalance")
CALLS = {
    "init": Call(_OPTIONS, _STATUS),
    "step": Call(("tick_ms", "current_a", "voltage_v", "temperature_c", "after_gap"), Estimates._fields),
    "save": Call((), _STATUS),
    "restore": Call((), _STATUS),
    "erase": Call(("byte",)),
    "write": Call(("at", "word")),
    "read": Call(("at",), ("word",)),
    "follow": Call(),
    "limits": Call(
        (*_VOLTAGES, "horizon_s", "sigmas", "max_discharge_a", "max_charge_a"), Limits._fields[:4] + _STATUS
    ),
    "forecast": Call((*_VOLTAGES, "current_a", "power_w"), Forecast._fields[:8] + _STATUS),
    "display": Call(_VOLTAGES, ("soc", "status")),
    "health": Call((), Health._fields[:5]),
    "slept": Call(("duration_s", "charge_ah"), _STATUS),
    "set_soc": Call(("soc", "sigma"), _STATUS),
    "save_brief": Call(),
    "carry_over": Call((), _STATUS),
    "seal": Call(("size", "count")),
    "seal_count": Call(("size",), ("count",)),
    "string_init": Call((*_OPTIONS, "cells"), _STATUS),
    "sensed": Call(("cell", "voltage_v", "temperature_c", "balancing_a")),
    "string_step": Call(("tick_ms", "current_a", "groups", "balanced"), ("flags",)),
    "string_cell": Call(("cell",), _OF_CELL + _STATUS, 0.0),
    "string_figures": Call((), FIGURES, 0.0),
    "string_select": Call(("cell",), _STATUS),
    "string_save_cell": Call(("cell",), _STATUS),
    "string_restore_cell": Call(("cell",), _STATUS),
}
"""Those that save or load use one slot of bytes, which `erase`, `write` and `read` reach too.

`sensed` sets one cell's inputs for the next `string_step`. After `string_init`, the other calls are on the mean cell.
`binding` gives the cells that the last answer for a string named.
"""
CALLS |= {f"string_{name}": CALLS[name] for name in ("limits", "forecast", "display", "health")}
CALLS["binding"] = Call((), ("first_cell", "second_cell"))
MEAN_CELL = 2**32 - 1
NAMES = tuple(CALLS)
STEP = NAMES.index("step")


def kinds(names: Iterable[str]) -> str:
    """For each, f if it is a float and u if it is a whole number."""
    return "".join("u" if name in _WHOLE else "f" for name in names)


def records(requests: list[Request]) -> NDArray[Any]:
    """RECORDs, whose floats are rounded as the C gets them."""
    made = np.zeros(len(requests), RECORD)
    for record, (name, *values) in zip(made, requests, strict=True):
        pairs = zip(kinds(CALLS[name].given), values, strict=True)
        record["call"] = NAMES.index(name)
        record["given"][: len(values)] = [value if kind == "u" else np.float32(value) for kind, value in pairs]
    return made


def as_words(script: NDArray[Any]) -> bytes:
    """Each record as 32-bit words: the call's place in the table, and its arguments."""
    given, whole = script["given"], _are_whole("given", MOST_GIVEN)[script["call"]]
    words = np.where(whole, np.where(whole, given, 0).astype("<u4"), given.astype("<f4").view("<u4"))
    return np.column_stack([script["call"], words]).astype("<u4").tobytes()


def from_words(script: NDArray[Any], words: NDArray[Any]) -> Floats:
    """The results that these words hold, with a row for each record."""
    whole = _are_whole("results", MOST_RESULTS)[script["call"]]
    return np.where(whole, words, np.where(whole, 0, words).astype("<u4").view("<f4").astype(float))


def estimates(script: NDArray[Any], results: Floats) -> Estimates:
    *values, flags = results[script["call"] == STEP].T
    return Estimates._make([*values, flags.astype(np.int64)])


def allowance(model: Model, name: str) -> list[float]:
    """How far each result of a call other than `step` may be from Python's, besides its share of a float."""
    capacity_ah, energy_wh = model.battery_ah, model.battery_ah * model.battery.series * model.ranges.voltage_v[1]
    usual = {"a": capacity_ah, "ah": capacity_ah, "w": energy_wh, "wh": energy_wh, "s": 3600.0}
    amounts = {part: SHARE * usual.get(part.split("_")[-1], 1.0) for part in CALLS[name].results}
    amounts |= {part: _STRING_SOC for part in amounts if not CALLS[name].share and part.startswith("soc")}
    return [0.0 if part in _WHOLE else amount for part, amount in amounts.items()]


def misses(model: Model, script: NDArray[Any], got: Floats, wanted: Floats) -> dict[str, float]:
    """The worst difference in each result of the calls other than `step`, over what it is allowed."""
    worst = {}
    for index in set(script["call"].tolist()) - {STEP}:
        name, rows = NAMES[index], script["call"] == index
        for k, (part, amount) in enumerate(zip(CALLS[name].results, allowance(model, name), strict=True)):
            allowed = amount + CALLS[name].share * abs(wanted[rows, k]) if amount else 1e-9
            worst[f"{name}.{part}"] = np.nan_to_num(abs(got[rows, k] - wanted[rows, k]) / allowed, nan=np.inf).max()
    return worst


def _are_whole(side: str, width: int) -> NDArray[Any]:
    return np.array([list(kinds(getattr(call, side)).ljust(width, "u")) for call in CALLS.values()]) == "u"
