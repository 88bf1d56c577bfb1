"""The circuit as a function of one parameter vector, with its derivatives: what `circuit_fit` minimises over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter

from bmsstream.arrays import Floats
from bmsstream.jit import compiled
from bmsstream.model.parts import Circuit
from bmsstream.training.grid import Segment

TABLES = ("log_r0", "log_r1", "log_r2", "log_charge", "shift", "hysteresis", "log_depletion")
MEMORIES = 6
"""The five lags, then the hysteresis. Each has one parameter: the log of its time constant, or of its span."""


class Layout:
    """Where each part of the circuit lies in the parameter vector. `at[name]` holds its indices, in its shape."""

    def __init__(self, ocv_soc: Floats, table_soc: Floats, temperature_c: Floats) -> None:
        self.ocv_soc, self.table_soc, self.temperature_c = ocv_soc, table_soc, temperature_c
        shapes = {
            "ocv": (len(ocv_soc),),
            **dict.fromkeys(TABLES, (len(table_soc), len(temperature_c))),
            "log_diffusion": (2, len(temperature_c)),
            "log_saturation": (3,),
            "log_memory": (MEMORIES,),
        }
        self.at: dict[str, Any] = {}
        self.size = 0
        for name, shape in shapes.items():
            self.at[name] = self.size + np.arange(np.prod(shape)).reshape(shape)
            self.size += self.at[name].size

    def circuit(self, p: Floats, capacity_ah: float) -> Circuit:
        part = {name: p[indices] for name, indices in self.at.items()}
        memory = np.exp(part["log_memory"])
        return Circuit(
            ocv_soc=self.ocv_soc,
            ocv_v=part["ocv"],
            table_soc=self.table_soc,
            table_temperature_c=self.temperature_c,
            resistance_ohm=np.exp([part[name] for name in TABLES[:3]]) / capacity_ah,
            time_constant_s=memory[:2],
            saturation_v=np.exp(part["log_saturation"]),
            charge_factor=np.exp(part["log_charge"]),
            ocv_shift_v=part["shift"],
            hysteresis_v=part["hysteresis"],
            hysteresis_span_soc=float(memory[5]),
            diffusion_soc_per_rate=np.exp(part["log_diffusion"]),
            diffusion_time_s=memory[2:4],
            depletion_v=np.exp(part["log_depletion"]),
            depletion_time_s=float(memory[4]),
        )


@dataclass(frozen=True, eq=False)
class Rows:
    """The seconds that are fitted."""

    segments: Sequence[Segment]
    chosen: Sequence[np.ndarray]

    def column(self, field: str) -> Floats:
        return np.concatenate([getattr(s, field)[rows] for s, rows in zip(self.segments, self.chosen, strict=True)])

    def memories(self, log_memory: Floats) -> Floats:
        """The lagged rates and the hysteresis, indexed [memory, row]."""
        *time_constants, span = np.exp(log_memory)
        parts = []
        for segment, rows in zip(self.segments, self.chosen, strict=True):
            lags = [low_pass(segment.rate, time_constant)[rows] for time_constant in time_constants]
            played = _play(np.concatenate((segment.soc_before, segment.soc)), span)
            parts.append([*lags, played[len(segment.soc_before) :][rows]])
        return np.concatenate(parts, axis=1)


def low_pass(values: Floats, time_constant_s: float) -> Floats:
    keep = np.exp(-1 / time_constant_s)
    return np.asarray(lfilter([1 - keep], [1, -keep], values + 1e-30))  # the offset avoids slow denormal numbers


@compiled
def _play(course: Floats, span_soc: float) -> Floats:
    """The hysteresis, from −1 to 1, as `model.circuit.start_rested` and `advance` give it."""
    low, high = min(max(1 - (1 - course[0]) * 2 / span_soc, -1.0), 1.0), 1.0
    middle = np.zeros(len(course))
    for k in range(1, len(course)):
        travel = (course[k] - course[k - 1]) * 2 / span_soc
        low, high = min(max(low + travel, -1.0), 1.0), min(max(high + travel, -1.0), 1.0)
        middle[k] = (low + high) / 2
    return middle


def locate(knots: Floats, x: Floats) -> tuple[np.ndarray, Floats]:
    index = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, len(knots) - 2)
    return index, (x - knots[index]) / (knots[index + 1] - knots[index])


class Terms:
    """The circuit's voltage on some rows, for the parameters `p` with the OCV given in volts."""

    def __init__(self, layout: Layout, p: Floats, inputs: dict[str, Floats], memories: Floats) -> None:
        self.layout, self.p, self.memories = layout, p, memories
        self.column, self.across = locate(layout.temperature_c, inputs["temperature_c"])
        logs = p[layout.at["log_diffusion"]]
        self.diffusion = np.exp(logs[:, self.column] * (1 - self.across) + logs[:, self.column + 1] * self.across)
        surface = inputs["soc"] + (self.diffusion * memories[2:4]).sum(axis=0)
        self.knot, self.along = locate(layout.ocv_soc, surface)
        self.row, down = locate(layout.table_soc, surface)
        self.down = np.clip(down, 0, 1)
        self.per_surface = (down == self.down) / np.diff(layout.table_soc)[self.row]

        self.value, self.rise = {}, {}
        corner = self.row * len(layout.temperature_c) + self.column
        self.corners = corner + np.array([0, 1, len(layout.temperature_c), len(layout.temperature_c) + 1])[:, None]
        for name in TABLES:
            corners = p[layout.at[name]].ravel()[self.corners]
            upper, lower = corners[::2] + self.across * (corners[1::2] - corners[::2])
            self.value[name], self.rise[name] = upper + self.down * (lower - upper), lower - upper

        self.rates = np.stack([inputs["rate"], memories[0], memories[1]])
        self.charging = (self.rates > 0) & np.array([[True], [True], [False]])
        logs = np.stack([self.value[name] for name in TABLES[:3]]) + self.charging * self.value["log_charge"]
        saturation = np.exp(p[layout.at["log_saturation"]])[:, None]
        resistance = np.exp(logs)
        drive = resistance * self.rates / saturation
        self.branch_v, self.per_rate = saturation * np.arcsinh(drive), resistance / np.sqrt(1 + drive * drive)

        ocv = p[layout.at["ocv"]]
        self.slope_v = (np.diff(ocv) / np.diff(layout.ocv_soc))[self.knot]
        rest_v = ocv[self.knot] + self.along * np.diff(ocv)[self.knot] + self.value["shift"]
        drawn = np.maximum(-memories[4], 0)
        self.per_drawn = 3 * np.exp(self.value["log_depletion"]) * drawn**2
        self.depleted_v = -self.per_drawn * drawn / 3
        self.voltage_v = rest_v + self.value["hysteresis"] * memories[5] + self.branch_v.sum(axis=0) + self.depleted_v

    def jacobian(self, per_log_memory: Floats) -> tuple[np.ndarray, Floats]:
        """The parameters that each row depends on and its derivatives by them, both indexed [entry, row]."""
        at, rows = self.layout.at, len(self.voltage_v)
        per_log = self.per_rate * self.rates
        per_table = [*per_log, (per_log * self.charging).sum(axis=0), np.ones(rows), self.memories[5], self.depleted_v]
        shares = np.stack([d * a for d in (1 - self.down, self.down) for a in (1 - self.across, self.across)])
        per_surface = self.slope_v + self.per_surface * sum(
            per * self.rise[name] for name, per in zip(TABLES, per_table, strict=True)
        )
        entries = [(self.knot + np.arange(2)[:, None], np.stack([1 - self.along, self.along]))]
        entries += [(at[name][0, 0] + self.corners, per * shares) for name, per in zip(TABLES, per_table, strict=True)]
        for lag in range(2):
            per_lead = per_surface * self.diffusion[lag] * self.memories[2 + lag]
            columns = at["log_diffusion"][lag, 0] + self.column + np.arange(2)[:, None]
            entries.append((columns, per_lead * np.stack([1 - self.across, self.across])))
        per_memory = np.stack(
            [*self.per_rate[1:], *(per_surface * self.diffusion), self.per_drawn, self.value["hysteresis"]]
        )
        for name, per in (("log_saturation", self.branch_v - per_log), ("log_memory", per_memory * per_log_memory)):
            entries.append((np.repeat(at[name][:, None], rows, axis=1), per))
        return np.concatenate([index for index, _ in entries]), np.concatenate([per for _, per in entries])


@compiled
def normal_equations(index: np.ndarray, per: Floats, weight: Floats, miss: Floats, size: int) -> tuple[Floats, Floats]:
    """JᵀWJ (its lower triangle) and JᵀW·miss, for a sparse J whose indices, [row, entry], rise along each row."""
    curvature, gradient = np.zeros((size, size)), np.zeros(size)
    for row in range(len(weight)):
        for i in range(index.shape[1]):
            weighted = weight[row] * per[row, i]
            gradient[index[row, i]] += weighted * miss[row]
            for j in range(i + 1):
                curvature[index[row, i], index[row, j]] += weighted * per[row, j]
    return curvature, gradient
