"""Identifying the circuit: the OCV curve, every table and the time constants, in one regularised fit.

It is Levenberg-Marquardt on the error of the voltage simulated from current alone. Priors keep the tables smooth, and
fill in what the logs do not show with what is usual for lithium-ion cells.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from bmsstream.arrays import Floats
from bmsstream.model.linearised import crowded_knots
from bmsstream.model.parts import MAX_TEMPERATURES, Circuit
from bmsstream.training.circuit_terms import TABLES, Layout, Rows, Terms, low_pass, normal_equations
from bmsstream.training.grid import Segment, joined

OCV_KNOTS, TABLE_KNOTS = 48, 16
TEMPERATURE_STEP_C = 15.0
MAX_ROWS = 24_000
INDEPENDENT_S = 60.0
"""This much of a log counts as one observation against the priors."""
OUTLIER_SIGMAS = 3.0
REST_WEIGHT, STEP_WEIGHT = 0.07, 4.0
TELLING_RATE = 0.4
"""Under a load far below this, the overpotential is lost among hysteresis and the error of the count."""

USUAL_RESISTANCE_V = 0.07
"""The fast overpotential at 1C, for logs that hold no step in the current."""
LOG_RESISTANCE_PER_C, LOG_DIFFUSION_PER_C, LOG_DEPLETION_PER_C = (-0.025, -0.04, -0.05), (-0.02, -0.045), -0.09
"""Usual trends with temperature. The slower a process, the more the cold slows it."""
USUAL_SATURATION_V = (0.3, 0.1, 0.07)
SATURATION_SIGMAS = (1.0, 1.0, 0.05)
"""R2's is held close: a pulse test cannot tell it, and a branch left linear overshoots under a sustained load."""
USUAL_MEMORY = (3.0, 60.0, 40.0, 700.0, 60.0, 0.13)
"""The time constants of R1, R2, the two diffusion lags and depletion, and the span of the hysteresis."""
MEMORY_SIGMAS = (1.0, 1.0, 0.3, 0.3, 0.3, 0.3)
MEMORY_LIMITS = np.log([(0.7, 20.0), (25.0, 400.0), (10.0, 200.0), (300.0, 2000.0), (5.0, 200.0), (0.02, 0.6)]).T
USUAL_DIFFUSION_SOC = 0.007
USUAL_DEPLETION_SHARE = 0.01
USUAL_HYSTERESIS_V = 0.005
# Standard deviations of each table's level, and of its steps along SOC, along temperature and along both.
TABLE_SIGMAS = {
    "log_r0": (0.7, 0.1, 0.3, 0.03),
    "log_r1": (0.7, 0.1, 0.3, 0.03),
    "log_r2": (0.7, 0.01, 0.3, 0.005),
    "log_charge": (0.2, 0.08, 0.1, 0.04),
    "shift": (1e-4, 1e-4, 0.005, 0.008),
    "hysteresis": (0.02, 0.005, 0.002, 5e-4),
    "log_depletion": (1.0, 0.05, 0.3, 0.03),
}


class CircuitFit:
    """Holds the parameters, so that a fit to more data goes on from the fit to less.

    In `p` the OCV is its middle voltage and the logarithm of each slope, which keeps it rising.
    """

    def __init__(self, segments: Sequence[Segment], capacity_ah: float) -> None:
        self.capacity_ah = capacity_ah
        soc, rate, voltage, temperature = (joined(segments, f) for f in ("soc", "rate", "voltage_v", "temperature_c"))
        self.layout = make_layout(soc, temperature)

        resistance = _step_resistance_v(segments)
        self.usual = usual_parameters(self.layout, resistance, float(temperature.mean()))
        # Free resistances would take up every slow error of a gentle test, and be far off under a real load.
        typical_rate = rate @ rate / np.abs(rate).sum()
        # Likewise a cell warms as it empties, so only logs at different temperatures can show what temperature does.
        spread_c = np.ptp([np.median(segment.temperature_c) for segment in segments])
        freedom = np.clip([typical_rate / TELLING_RATE, spread_c / TEMPERATURE_STEP_C], 0.05, 1.0)
        self.precision = _precision(self.layout, *freedom)
        self.p = self.usual.copy()
        ocv = np.polynomial.Polynomial.fit(soc, voltage - 2 * resistance * rate, 3)(self.layout.ocv_soc)
        widths = np.diff(self.layout.ocv_soc)
        self.p[0], self.p[1:OCV_KNOTS] = ocv[OCV_KNOTS // 2], np.log(np.maximum(np.diff(ocv) / widths, 0.2))
        self._rises = (np.tri(OCV_KNOTS, OCV_KNOTS - 1, -1) - (np.arange(OCV_KNOTS - 1) < OCV_KNOTS // 2)) * widths
        self._fresh = True

    def fit(self, segments: Sequence[Segment], iterations: int) -> Circuit:
        rows, weight, inputs = _choose_rows(segments)
        terms = self._terms(self.p, rows, inputs)
        sigma, damping = np.full(len(weight), 0.02), 10.0
        for iteration in range(iterations):
            if iteration in ((3, 6, 10) if self._fresh else (0,)):
                sigma = _row_errors_v(terms)
            curvature, gradient = self._linearise(terms, rows, inputs["voltage_v"], weight, sigma)
            curvature, gradient = curvature + self.precision, gradient - self.precision @ (self.p - self.usual)
            cost = self._cost(self.p, terms.voltage_v - inputs["voltage_v"], weight, sigma)
            for _ in range(8):
                p = self._step(curvature, gradient, damping)
                tried = self._terms(p, rows, inputs)
                if self._cost(p, tried.voltage_v - inputs["voltage_v"], weight, sigma) < cost:
                    self.p, terms, damping = p, tried, damping / 3
                    break
                damping *= 6
        self._fresh = False
        return self.layout.circuit(self.parameters(), self.capacity_ah)

    def parameters(self) -> Floats:
        """As `Layout` has them, with the OCV in volts."""
        return self._in_volts(self.p)

    def posterior(self, segments: Sequence[Segment]) -> Floats:
        """The covariance of `parameters`, with each as free as it would be under a telling load."""
        rows, weight, inputs = _choose_rows(segments)
        terms = self._terms(self.p, rows, inputs)
        curvature = self._linearise(terms, rows, inputs["voltage_v"], weight, _row_errors_v(terms))[0]
        chain = scipy.linalg.block_diag(self._ocv_chain(), np.eye(self.layout.size - OCV_KNOTS))
        return np.asarray(
            chain @ scipy.linalg.solve(curvature + _precision(self.layout, 1.0, 1.0), chain.T, assume_a="pos")
        )

    def _ocv_chain(self) -> Floats:
        """The derivatives of the OCV's knots by its parameters."""
        return np.column_stack([np.ones(OCV_KNOTS), self._rises * np.exp(self.p[1:OCV_KNOTS])])

    def _in_volts(self, p: Floats) -> Floats:
        return np.concatenate([p[0] + self._rises @ np.exp(p[1:OCV_KNOTS]), p[OCV_KNOTS:]])

    def _terms(self, p: Floats, rows: Rows, inputs: dict[str, Floats]) -> Terms:
        return Terms(self.layout, self._in_volts(p), inputs, rows.memories(p[self.layout.at["log_memory"]]))

    def _cost(self, p: Floats, miss_v: Floats, weight: Floats, sigma: Floats) -> float:
        robust = OUTLIER_SIGMAS**2 * np.log1p((miss_v / sigma / OUTLIER_SIGMAS) ** 2)
        return float(weight @ robust + (p - self.usual) @ self.precision @ (p - self.usual))

    def _linearise(
        self, terms: Terms, rows: Rows, voltage_v: Floats, weight: Floats, sigma: Floats
    ) -> tuple[Floats, Floats]:
        nudge = 1e-3
        per_log_memory = (rows.memories(self.p[self.layout.at["log_memory"]] + nudge) - terms.memories) / nudge
        index, per = (np.ascontiguousarray(part.T) for part in terms.jacobian(per_log_memory))
        miss = voltage_v - terms.voltage_v
        row_weight = weight / sigma**2 / (1 + (miss / sigma / OUTLIER_SIGMAS) ** 2)
        lower, gradient = normal_equations(index, per, row_weight, miss, self.layout.size)
        curvature = lower + np.tril(lower, -1).T

        ocv, chain = slice(0, OCV_KNOTS), self._ocv_chain()
        curvature[ocv], gradient[ocv] = chain.T @ curvature[ocv], chain.T @ gradient[ocv]
        curvature[:, ocv] = curvature[:, ocv] @ chain
        return curvature, gradient

    def _step(self, curvature: Floats, gradient: Floats, damping: float) -> Floats:
        at, stiffness = self.layout.at, np.full(self.layout.size, damping)
        stiffness[at["shift"]] = stiffness[at["hysteresis"]] = 1000 * damping  # these are volts, the rest logarithms
        memory, (least, most) = at["log_memory"], MEMORY_LIMITS
        pinned = np.where(gradient[memory] > 0, self.p[memory] >= most, self.p[memory] <= least)
        stiffness[memory[pinned]] = 1e12
        step = scipy.linalg.cho_solve(scipy.linalg.cho_factor(curvature + np.diag(stiffness)), gradient)
        p = self.p + step / max(1.0, np.abs(step).max() / 2)
        p[memory] = np.clip(p[memory], least, most)
        return np.asarray(p)


def make_layout(soc: Floats, temperature_c: Floats) -> Layout:
    """Tables that cover these SOCs and temperatures."""
    low, high = soc.min() - 0.04, soc.max() + 0.005  # under load the surface is emptier than the mean
    columns = int(np.clip(np.ceil(np.ptp(temperature_c) / TEMPERATURE_STEP_C) + 1, 2, MAX_TEMPERATURES))
    half_span = max(np.ptp(temperature_c), TEMPERATURE_STEP_C) / 2
    temperatures = (temperature_c.min() + temperature_c.max()) / 2 + np.linspace(-half_span, half_span, columns)
    return Layout(crowded_knots(low, high, OCV_KNOTS, 0.7), crowded_knots(low, high, TABLE_KNOTS, 0.5), temperatures)


def _step_resistance_v(segments: Sequence[Segment]) -> float:
    """What steps in the current show, away from the two ends of the SOC range. The usual counts as one small step."""
    rate, voltage = (
        np.concatenate([np.diff(getattr(s, field))[(s.soc[1:] > 0.15) & (s.soc[1:] < 0.97)] for s in segments])
        for field in ("rate", "voltage_v")
    )
    return max(float((rate @ voltage + 0.1 * USUAL_RESISTANCE_V) / (rate @ rate + 0.1)), 0.01)


def _row_errors_v(terms: Terms) -> Floats:
    """Errors grow with the overpotential and the OCV's slope; rows where they are small say most of SOC."""
    return np.asarray(np.sqrt(0.005**2 + (0.025 * terms.branch_v.sum(axis=0)) ** 2 + (0.006 * terms.slope_v) ** 2))


def _choose_rows(segments: Sequence[Segment]) -> tuple[Rows, Floats, dict[str, Floats]]:
    """A seeded sample of the measured seconds, how many observations each stands for, and their columns."""
    random = np.random.default_rng(0)
    weights = [_information_s(segment) for segment in segments]
    stride_s = max(1.0, sum(weight.sum() for weight in weights) / MAX_ROWS)
    chosen = [np.flatnonzero(random.random(len(weight)) * stride_s < weight) for weight in weights]
    stands_for_s = np.concatenate([weight[rows] for weight, rows in zip(weights, chosen, strict=True)])
    sample = Rows(segments, chosen)
    inputs = {field: sample.column(field) for field in ("soc", "rate", "temperature_c", "voltage_v")}
    return sample, np.maximum(stands_for_s, stride_s) / INDEPENDENT_S, inputs


def _information_s(segment: Segment) -> Floats:
    """A pulse test is mostly rest, and the few seconds after its steps are all that it tells of driving."""
    loaded = np.minimum(low_pass(np.abs(segment.rate), 100.0) / TELLING_RATE, 1.0)
    stepped = np.minimum(np.abs(segment.rate - low_pass(segment.rate, 5.0)) / 0.5, 1.0)
    weight = segment.weight_s * (REST_WEIGHT + (1 - REST_WEIGHT) * loaded)
    return np.asarray((weight + STEP_WEIGHT * stepped * (segment.weight_s == 1)) * segment.used)


def _precision(layout: Layout, freedom: float, temperature_freedom: float) -> Floats:
    """The prior's precision matrix. The freedoms scale how unusual resistances and temperature trends may be."""
    at, precision = layout.at, np.zeros((layout.size, layout.size))

    def expect_small(indices: np.ndarray, combinations: Floats, sigma: float) -> None:
        precision[np.ix_(indices.ravel(), indices.ravel())] += combinations.T @ combinations / sigma**2

    rows, columns = at["log_r0"].shape
    mean_row, mean_column = np.ones((1, rows)) / rows, np.ones((1, columns)) / columns
    freer_at_ends = 1 + 3 * np.linspace(-1, 1, rows - 1) ** 4
    by_soc = np.diff(np.eye(rows), axis=0) / freer_at_ends[:, None]
    by_temperature = np.diff(np.eye(columns), axis=0) / np.sqrt(np.diff(layout.temperature_c)[0] / TEMPERATURE_STEP_C)
    by_temperature /= temperature_freedom
    bend = np.diff(by_temperature, axis=0)
    for name, (level, soc, temperature, both) in TABLE_SIGMAS.items():
        free = freedom if name.startswith("log") else 1.0
        expect_small(at[name], np.kron(mean_row, mean_column), free * level)
        expect_small(at[name], np.kron(by_soc, mean_column), free * soc)
        expect_small(at[name], np.kron(mean_row, by_temperature), temperature)
        expect_small(at[name], np.kron(mean_row, bend), temperature / 10)
        expect_small(at[name], np.kron(by_soc, by_temperature), free * both)
    for lag in at["log_diffusion"]:
        for combinations, sigma in ((mean_column, 1.0), (by_temperature, 0.2), (bend, 0.01)):
            expect_small(lag, combinations, sigma)
    slopes = at["ocv"][1:]
    expect_small(slopes, np.diff(np.eye(len(slopes)), axis=0), 0.3)
    expect_small(slopes, np.eye(len(slopes)), 5.0)
    expect_small(at["log_saturation"], np.diag(1 / np.array(SATURATION_SIGMAS)), 1.0)
    expect_small(at["log_memory"], np.diag(1 / np.array(MEMORY_SIGMAS)), 1.0)
    return precision


def usual_parameters(layout: Layout, resistance_v: float, mean_temperature_c: float) -> Floats:
    """Those of a usual cell, whose sudden drop at 1C is `resistance_v`. The OCV is as `CircuitFit.p` has it."""
    at, usual = layout.at, np.zeros(layout.size)
    warmer_c = layout.temperature_c - mean_temperature_c
    for name, share, trend in zip(TABLES[:3], (1.0, 0.35, 0.35), LOG_RESISTANCE_PER_C, strict=True):
        usual[at[name]] = np.log(share * resistance_v) + trend * warmer_c
    usual[at["ocv"][1:]] = np.log(0.7)
    usual[at["hysteresis"]] = USUAL_HYSTERESIS_V
    usual[at["log_diffusion"]] = np.log(USUAL_DIFFUSION_SOC) + np.outer(LOG_DIFFUSION_PER_C, warmer_c)
    usual[at["log_depletion"]] = np.log(USUAL_DEPLETION_SHARE * resistance_v) + LOG_DEPLETION_PER_C * warmer_c
    usual[at["log_saturation"]] = np.log(USUAL_SATURATION_V)
    usual[at["log_memory"]] = np.log(USUAL_MEMORY)
    return usual
