"""Trials of the calls besides `step`: the gauge, sleeping, saving and carrying over, and bad arguments."""

from __future__ import annotations

from math import inf, nan

import numpy as np

from bmsstream.cexport import saved
from bmsstream.cexport.calls import Request
from bmsstream.cexport.trials import Trial, drive, make_samples, steadied, taper
from bmsstream.model import Model
from bmsstream.runtime.classes.formats import LEARNED

ASK: list[Request] = [
    ("limits", nan, nan, 10, 2, nan, nan),
    ("forecast", nan, nan, 0, 0),
    ("display", nan, nan),
    ("health",),
]
REBOOT: Request = ("init", nan, nan, nan, 0)
FOLLOW: Request = ("follow",)
_SLOT_BYTES = saved.BRIEF_BYTES + saved.SEAL_BYTES


def trials(model: Model) -> list[Trial]:
    return steadied(model, planned_trials(model))


def planned_trials(model: Model) -> list[Trial]:
    low, high = model.ranges.soc
    soc, capacity_ah = float(low + 0.8 * (high - low)), model.battery_ah
    samples, start = drive(model, np.arange(400.0), soc), {"initial_soc": soc}
    often = {row: questions(model) for row in range(0, 401, 50)}
    charged, usual_c = taper(model), model.ranges.default_temperature_c
    charged["current_a"][-20:] = 0
    resting = make_samples(np.arange(120.0), 0, model.simulate([0.0], [0.0], soc, usual_c)[0], usual_c)
    sleeps = [(0, 0), (5, 0), (3600, 0), (3600, -0.01), (20, 0.01), (0, -0.02), (3e7, 0), (600, 0), (40, 0)]
    slept = {13 * k: [("slept", time_s, share * capacity_ah), FOLLOW, *ASK] for k, (time_s, share) in enumerate(sleeps)}
    told = {41 * k: [("set_soc", soc - 0.02 * k, 0.01 * (k % 3)), FOLLOW, *ASK] for k in range(9)}
    return [
        Trial("the gauge through a drive", samples, start, often),
        Trial("the gauge through a charge's end", charged, {"initial_soc": 0.9}, often | {440: ASK, 450: ASK}),
        Trial("sleeps of a resting cell", resting, start, slept),
        Trial("sleeps under load", samples[:120], start, slept),
        Trial("an SOC that is set", samples, {}, told),
        Trial("saving, restoring and carrying over", samples, start, _saves(model, soc)),
        Trial("the seal", samples[:20], start, {20: _seals()}),
        Trial("bad arguments", samples[:60], start, {0: _refused(model), 30: _refused(model), 60: ASK}),
    ]


def questions(model: Model) -> list[Request]:
    """Every kind of question to the gauge."""
    low_v, high_v = model.ranges.voltage_v * model.battery.series
    inner_v, capacity_ah = (low_v + 0.2 * (high_v - low_v), high_v - 0.05 * (high_v - low_v)), model.battery_ah
    loads = [(-capacity_ah, 0), (0, -0.5 * capacity_ah * high_v), (0.5 * capacity_ah, 0), (0, capacity_ah * high_v)]
    return [
        *ASK,
        ("limits", *inner_v, 2, 0, nan, nan),
        ("limits", *inner_v, 30, 3, -2 * capacity_ah, 0.2 * capacity_ah),
        *(("forecast", *inner_v, *load) for load in loads),
    ]


def _saves(model: Model, soc: float) -> dict[int, list[Request]]:
    numbers = (1.05 * model.battery_ah, 1, soc - 0.05, 1e-4, 0.1, 0.002, 0.01, 0.2, 0.2, 1e-4, 1e-6, -0.5, 0, 1)
    aged = dict(zip(LEARNED, numbers, strict=True))
    other, gauge = model.identity ^ 1, (40_000, 0.05, 0.4, 0.7, 0)
    foreign = saved.brief(other, aged | {"nominal_ah": 3 * model.battery_ah}, gauge)
    carry: list[Request] = [REBOOT, ("carry_over",), *ASK]
    return {
        0: [("save_brief",), *carry],
        50: [("save",), REBOOT, ("restore",), *ASK],
        101: [("save",), ("carry_over",), *carry],
        152: [("save_brief",), ("read", 0), ("read", 4), ("restore",), *carry],
        203: [*saved.writing(saved.brief(other, aged, gauge)), *carry],
        254: [*saved.writing(saved.former(model.identity, aged)), *carry],
        305: [
            *(("save",), ("write", 100, 12345), ("restore",), *carry),
            *(("save_brief",), ("write", 12, 12345), ("carry_over",), ("erase", 255), ("carry_over",)),
            *(*saved.writing(foreign), ("carry_over",)),
            *(*saved.writing(saved.brief(other, aged, gauge, b"BSB\x02")), ("carry_over",)),
        ],
        400: ASK,
    }


def _seals() -> list[Request]:
    count: Request = ("seal_count", _SLOT_BYTES)
    return [
        *(("erase", 0), count, ("erase", 255), count, ("seal_count", 8), ("seal", 7, 1), ("seal_count", 7)),
        *(("save_brief",), count, ("seal", _SLOT_BYTES, 70_000), count, ("read", _SLOT_BYTES - 8)),
        *(REBOOT, ("carry_over",), ("write", 8, 12345), count),
    ]


def _refused(model: Model) -> list[Request]:
    low_v, high_v = model.ranges.voltage_v * model.battery.series
    voltages = [(high_v, low_v), (-1, nan), (nan, 1000 * high_v), (nan, inf)]
    return [
        *(("init", 80, nan, nan, 0), ("init", nan, 0, nan, 0)),
        *(("limits", *pair, 10, 2, nan, nan) for pair in voltages),
        *(("limits", nan, nan, *pair, nan, nan) for pair in [(-1, 2), (nan, 2), (1e5, 2), (10, -1), (10, nan)]),
        *(("forecast", *pair, 0, 0) for pair in voltages),
        *(("forecast", nan, nan, *load) for load in [(nan, 0), (0, -inf), (-1, -1)]),
        *(("display", *pair) for pair in voltages),
        *(("slept", *pair) for pair in [(-1, 0), (nan, 0), (4e8, 0), (10, nan), (10, 3 * model.battery_ah)]),
        *(("set_soc", *pair) for pair in [(80, 0.01), (nan, 0.01), (-0.5, 0.01), (0.5, -1), (0.5, nan), (0.5, 1)]),
    ]
