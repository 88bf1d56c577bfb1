"""The error of a trial model on the data that was left out of its fit."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from bmsstream import Estimator
from bmsstream.errors import EstimateWarning
from bmsstream.model import Model
from bmsstream.training.grid import Segment

SETTLE_S = 300
ESTIMATES = ("soc", "soc_modal", "soc_ekf")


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
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", EstimateWarning)
                result = Estimator(model).run(
                    time[first:], current[first:], s.voltage_v[first:], s.temperature_c[first:]
                )
            scored = ~s.used[first:] & (time[first:] > first + SETTLE_S)
            for name in ESTIMATES:
                misses[name].append((getattr(result, name) - np.clip(s.soc[first:], 0, 1))[scored])
    pooled = {name: np.concatenate([[], *parts]) for name, parts in misses.items()}
    return {f"rmse_{name}": round(float(np.sqrt(np.mean(miss**2))), 5) for name, miss in pooled.items() if len(miss)}
