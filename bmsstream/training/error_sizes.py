"""Sizing the circuit's errors: by what it missed of the data left out, and by what the logs could not identify."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

from bmsstream.arrays import Floats
from bmsstream.model.packing import pack_circuit, responses
from bmsstream.model.parts import Circuit, Errors
from bmsstream.training.circuit_terms import low_pass
from bmsstream.training.grid import Segment, joined
from bmsstream.training.identification import Unidentified

SMOOTHING_S = 30.0
STRIDE_S = 8
# Data left out of a fit still comes from the same cell, rig and kind of test. The field is never kinder than this.
LEAST_ERRORS = np.array([0.0015, 0.002, 0.01, 0.05])
MOST_OPTIMISM = 1.5
"""Beyond this, what was left out was a test of its own kind, which the final fit has."""
LOOP_SLOPE_V, MOST_LOOP_SHARE = 0.13, 3.0


def size_errors(
    circuit: Circuit, capacity_ah: float, segments: Sequence[Segment], optimism: float, open_: Unidentified
) -> Errors:
    """The fit's own misses, times `optimism`, together with what the logs left open."""
    square, *basis, soc, temperature, _ = _misses(circuit, capacity_ah, segments)
    sizes = _fit_sizes(np.stack(basis), square)
    factor = optimism * _table_factor(circuit, soc, temperature, square / (sizes**2 @ np.stack(basis)))
    rest_v, ocv_soc, fast_share, slow_share = sizes.tolist()
    known_v = np.hypot(np.hypot(open_.known_v, rest_v * factor), _minor_loop_v(circuit, segments))
    return Errors(
        open_.known_rate, known_v, open_.steady_share, open_.step_share, fast_share, slow_share, factor, ocv_soc
    )


def _minor_loop_v(circuit: Circuit, segments: Sequence[Segment]) -> Floats:
    """Logs that keep from the ends show minor loops of the hysteresis, and other turning points give other loops.

    Those shift the OCV's steps along the SOC axis, so the error grows with the slope, and with the SOC never visited.
    """
    unvisited = max(1.0 - float(np.ptp(joined(segments, "soc"))), 0.0)
    slope_v = np.gradient(np.interp(circuit.table_soc, circuit.ocv_soc, circuit.ocv_v), circuit.table_soc)
    return np.asarray(unvisited * np.minimum(slope_v / LOOP_SLOPE_V, MOST_LOOP_SHARE)[:, None] * circuit.hysteresis_v)


def measure_optimism(trial: Circuit, capacity_ah: float, split: Sequence[Segment]) -> float:
    """How much more a fit misses of the seconds that it left out than of those that it used."""
    square, *_, left_out = _misses(trial, capacity_ah, split)
    if left_out.all() or not left_out.any():
        return MOST_OPTIMISM
    ratio = np.quantile(square[left_out > 0], 0.7) / np.quantile(square[left_out == 0], 0.7)
    return float(np.clip(np.sqrt(ratio), 1.0, MOST_OPTIMISM))


def _misses(circuit: Circuit, capacity_ah: float, segments: Sequence[Segment]) -> Floats:
    """The squared slow miss, the four squares that it may grow with, SOC, temperature, and whether it was left out."""
    packed, parts = pack_circuit(circuit, capacity_ah), []
    for s in segments:
        at = responses(packed, np.ones(len(s)), s.rate, s.soc, s.temperature_c)
        miss, seen = s.voltage_v - at.voltage_v, np.maximum(low_pass(s.weight_s, SMOOTHING_S), 1e-9)
        columns = (
            (low_pass(miss * s.weight_s, SMOOTHING_S) / seen) ** 2,
            np.ones(len(s)),
            at.ocv_slope_v**2,
            low_pass(at.fast_v**2, STRIDE_S),
            (at.slow_v + at.ocv_slope_v * at.lead_soc) ** 2,
            s.soc,
            s.temperature_c,
            ~s.used,
        )
        parts.append(np.stack(columns)[:, seen > 0.3][:, ::STRIDE_S])
    return np.concatenate(parts, axis=1)


def _fit_sizes(basis: Floats, square: Floats) -> Floats:
    """The sizes for which Σ size²·basis is the error's variance, by a heavy-tailed likelihood."""
    if not len(square):
        return 3 * LEAST_ERRORS

    def cost(log_sizes: Floats) -> float:
        variance = np.exp(2 * log_sizes) @ basis
        return float(np.mean(np.log(variance) + 9 * np.log1p(square / variance / 8)))

    least = np.log(LEAST_ERRORS)
    return np.asarray(np.exp(minimize(cost, least + 0.7, bounds=[(low, low + 5) for low in least]).x))


def _table_factor(circuit: Circuit, soc: Floats, temperature_c: Floats, ratio: Floats) -> Floats:
    """How the error departs from its usual size, by SOC and temperature; near 1 where there are few rows."""
    shape = circuit.ocv_shift_v.shape
    row = np.rint(np.interp(soc, circuit.table_soc, np.arange(shape[0]))).astype(int)
    column = np.rint(np.interp(temperature_c, circuit.table_temperature_c, np.arange(shape[1]))).astype(int)
    totals, counts = np.zeros(shape), np.zeros(shape)
    np.add.at(totals, (row, column), np.sqrt(np.minimum(ratio, 400)))
    np.add.at(counts, (row, column), 1)
    totals, counts = (gaussian_filter(table, 0.6, mode="nearest") for table in (totals, counts))
    return np.asarray(np.clip(1.25 * (totals + 16) / (counts + 20), 0.5, 15.0))
