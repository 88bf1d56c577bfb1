"""The gauge's columns of a run. It is asked at the first accepted sample of each whole second, and held between."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.live.columns import GAUGE_FIELDS
from bmsstream.runtime import Estimates, Flag
from bmsstream.runtime.classes.gauge import Gauge


@dataclass
class Gauging:
    min_voltage_v: float | None = None
    max_voltage_v: float | None = None
    second: float | None = None
    """The whole second of the samples' own time in which `figures` were asked for."""
    figures: list[float] = field(default_factory=list)
    """Empty until a sample is accepted. Such rows hold NaN."""

    def follow(self, gauge: Gauge, time_s: Floats, run: Callable[[slice], Estimates]) -> tuple[Estimates, Floats]:
        """Take a batch through `run` piece by piece. Gives its estimates, and a row of figures for each sample."""
        seconds, results, figures = np.floor(time_s).tolist(), [], []
        start, held = 0, self.figures or [math.nan] * (len(GAUGE_FIELDS) + 1)
        for row, second in enumerate(seconds):
            if second != self.second or row == len(seconds) - 1:
                results.append(result := run(slice(start, row + 1)))
                figures += [held] * (row - start)
                if second != self.second and not (result.flags[-1] & Flag.REJECTED.value).all():
                    self.second, self.figures = second, (held := self.ask(gauge))
                figures.append(held)
                start = row + 1
        return type(result)(*map(np.concatenate, zip(*results, strict=True))), np.array(figures)

    def ask(self, gauge: Gauge) -> list[float]:
        """In the order of GAUGE_FIELDS, and then the cell that binds."""
        voltages_v = self.min_voltage_v, self.max_voltage_v
        try:
            limits, health = gauge.limits(*voltages_v), gauge.health()
        except InputError as error:
            cause = str(error).replace("min_voltage_v", "--min-voltage").replace("max_voltage_v", "--max-voltage")
            raise InputError(cause) from None
        shown, left = gauge._shown_with_forecast(*voltages_v)
        return [
            *(shown, left.usable_soc, left.charge_ah, left.energy_wh),
            *(left.time_s, left.time_sigma_s, float(left.charging), *limits[:4]),
            *(health.capacity, health.resistance, health.cycles),
            1.0 + (limits.charge_cell if left.charging else limits.discharge_cell),
        ]

    def afresh(self) -> Gauging:
        return Gauging(self.min_voltage_v, self.max_voltage_v)

    def resumed(self, saved: dict[str, Any] | None) -> Gauging:
        """With the figures that a checkpoint holds, if they were for the same voltages."""
        held = Gauging(**saved) if saved else self
        return held if held.afresh() == self.afresh() else self
