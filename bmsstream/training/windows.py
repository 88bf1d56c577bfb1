"""Delay windows for the reduced model: the block means that the runtime's buffer would hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.jit.structs import Records
from bmsstream.model.linearised import BLOCK_EDGES
from bmsstream.model.packing import lift_all
from bmsstream.model.parts import CHANNELS, LOAD_RATE, PERIOD_S, SIGN_RATE, WINDOW
from bmsstream.training.grid import Segment


@dataclass(frozen=True, eq=False)
class Periods:
    """Segments end to end, one row for each period."""

    observables: Floats
    """The period's means, indexed [period, observable]."""
    temperature_c: Floats
    soc: Floats
    age: np.ndarray
    """The periods that a window ending here can hold without leaving its segment."""
    used: np.ndarray
    loaded: np.ndarray
    """Whether current flowed within the window."""
    mean_rate: Floats
    """Over the window."""

    def terms(self, rows: np.ndarray, age: np.ndarray) -> Floats:
        """What an eigenvector weighs at `rows`, for buffers that hold `age` periods, indexed [row, term]."""
        centre = self.observables.mean(axis=0)
        totals = np.concatenate([np.zeros((1, CHANNELS)), np.cumsum(self.observables - centre, axis=0)])
        held = np.minimum(BLOCK_EDGES, age[:, None])
        sums = totals[rows + 1, None] - totals[rows[:, None] + 1 - held]
        mean = sums[:, -1] / age[:, None]
        sums += (BLOCK_EDGES - held)[:, :, None] * mean[:, None]
        blocks = (np.diff(sums, axis=1) / np.diff(BLOCK_EDGES)[:, None] + centre).transpose(0, 2, 1)
        load, sign = ((mean[:, 1] + centre[1]) / np.hypot(mean[:, 1] + centre[1], c) for c in (LOAD_RATE, SIGN_RATE))
        return np.column_stack([blocks.reshape(len(rows), -1), load, np.abs(load), sign, np.ones(len(rows))])


def make_periods(segments: Sequence[Segment], packed_circuit: Records) -> Periods:
    parts = []
    for segment in segments:
        count = len(segment) // PERIOD_S
        ends = PERIOD_S * np.arange(1, count + 1) - 1
        lifted = lift_all(packed_circuit, segment.rate, segment.temperature_c)
        seconds = np.column_stack([segment.voltage_v, segment.rate, lifted])
        means = seconds[: count * PERIOD_S].reshape(count, PERIOD_S, CHANNELS).mean(axis=1)
        age = np.minimum(np.arange(1, count + 1), WINDOW)
        loaded = np.convolve(np.abs(means[:, 1]) > 0.02, np.ones(WINDOW))[:count] > 0
        mean_rate = np.convolve(means[:, 1], np.ones(WINDOW))[:count] / age
        rows = (column[ends] for column in (segment.temperature_c, segment.soc))
        parts.append((means, *rows, age, segment.used[ends], loaded, mean_rate))
    return Periods(*(np.concatenate(column) for column in zip(*parts, strict=True)))
