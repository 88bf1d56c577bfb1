"""The error of a trial model on the data that was left out of its fit, and the error to expect beyond the logs."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from bmsstream import Estimates, Estimator
from bmsstream.arrays import Floats
from bmsstream.errors import EstimateWarning
from bmsstream.model import Model
from bmsstream.model.verdict import COLDER_BY_C
from bmsstream.training.grid import Segment
from bmsstream.training.synthetic import driving

SETTLE_S = 300
ESTIMATES = ("soc", "soc_modal", "soc_ekf")
DRIVE_RATE, DRIVE_S = 0.7, 1500


def validate(model: Model, segments: Sequence[Segment]) -> dict[str, float]:
    """RMSE over the unused seconds: of SOC, joining a third and two thirds of the way in, and of simulated voltage.

    Joining leaves the estimator no known start to count from, which would flatter it.
    """
    misses: dict[str, list[np.ndarray]] = {name: [] for name in (*ESTIMATES, "voltage_v")}
    for s in segments:
        if s.used.all():
            continue
        time, current = np.arange(1.0, len(s) + 1), s.rate * model.capacity_ah
        simulated = model.simulate(time, current, float(np.clip(s.soc[0], -0.1, 1.1)), s.temperature_c)
        misses["voltage_v"].append((simulated - s.voltage_v)[~s.used & (s.weight_s > 0)])
        for first in (len(s) // 3, 2 * len(s) // 3):
            result = _join(model, time[first:], current[first:], s.voltage_v[first:], s.temperature_c[first:])
            scored = ~s.used[first:] & (time[first:] > first + SETTLE_S)
            for name in ESTIMATES:
                misses[name].append((getattr(result, name) - np.clip(s.soc[first:], 0, 1))[scored])
    pooled = {name: np.concatenate([[], *parts]) for name, parts in misses.items()}
    return {f"rmse_{name}": round(float(np.sqrt(np.mean(miss**2))), 5) for name, miss in pooled.items() if len(miss)}


def expected_sigmas(model: Model) -> dict[str, float]:
    """The mean band on joining a simulated drive at three SOCs: at the usual temperature, and well below any log.

    The band is sized by what the logs could identify, so unlike the validation it speaks of unfamiliar use.
    """
    ranges, time = model.ranges, np.arange(1.0, DRIVE_S + 1)
    current = model.capacity_ah * driving(np.random.default_rng(1), DRIVE_S, DRIVE_RATE)
    coldest_c = ranges.default_temperature_c if ranges.temperature_c is None else ranges.temperature_c[0]
    found = {}
    for name, temperature_c in (
        ("drive_sigma", ranges.default_temperature_c),
        ("colder_sigma", coldest_c - COLDER_BY_C),
    ):
        temperature, bands = np.full(DRIVE_S, max(temperature_c, -39.0)), []
        for soc in np.interp([0.5, 0.7, 0.9], [0, 1], ranges.soc.clip(0, 1)):
            voltage = model.simulate(time, current, soc, temperature)
            bands.append(_join(model, time, current, voltage, temperature).soc_sigma[SETTLE_S:].mean())
        found[name] = round(float(np.mean(bands)), 4)
    return found


def _join(model: Model, *samples: Floats) -> Estimates:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimateWarning)
        return Estimator(model).run(*samples)
