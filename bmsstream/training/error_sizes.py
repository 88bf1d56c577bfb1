"""Sizing the model's own errors from data that was left out of its fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize
from scipy.signal import lfilter

from bmsstream.arrays import Floats
from bmsstream.model.packing import pack_circuit, responses
from bmsstream.model.parts import STEP_MEMORY, Circuit, Errors
from bmsstream.training.circuit_terms import low_pass
from bmsstream.training.grid import Segment

SMOOTHING_S = 30.0
STRIDE_S = 8
# Data left out of a fit still comes from the same cell, rig and kind of test. The field is never kinder than this.
LEAST_CIRCUIT_ERRORS = np.array([0.0015, 0.002, 0.01, 0.05])
LEAST_RESISTANCE_SHARE = 0.025
LEAST_MODAL_SOC = 0.002


def size_errors(
    circuit: Circuit, capacity_ah: float, segments: Sequence[Segment], modal_miss: Floats, modal_sigma: Floats | None
) -> Errors:
    """`segments` are as they were fitted, so their unused seconds judge. The modal errors are from those seconds too.

    `modal_sigma` is what the correction said of them; a plain model has none.
    """
    packed = pack_circuit(circuit, capacity_ah)
    parts, step_misses = [], []
    for s in segments:
        at = responses(packed, np.ones(len(s)), s.rate, s.soc, s.temperature_c)
        miss, seen = s.voltage_v - at.voltage_v, np.maximum(low_pass(s.weight_s, SMOOTHING_S), 1e-9)
        columns = (
            (low_pass(miss * s.weight_s, SMOOTHING_S) / seen) ** 2,
            np.ones(len(s)),
            at.ocv_slope_v**2,
            low_pass(at.fast_v**2, STRIDE_S),
            at.slow_v**2,
            s.soc,
            s.temperature_c,
            ~s.used,
        )
        parts.append(np.stack(columns)[:, seen > 0.3][:, ::STRIDE_S])
        step_misses.append(_step_sums(s, miss, at.per_log_scale_v))
    square, *basis, soc, temperature, left_out = np.concatenate(parts, axis=1)
    sizes = _fit_sizes(np.stack(basis)[:, left_out > 0], square[left_out > 0])
    rest_v, ocv_soc, fast_share, slow_share = map(float, sizes)
    factor = _table_factor(circuit, soc, temperature, square / (sizes**2 @ np.stack(basis)))

    resistance_share = _resistance_share(*np.concatenate(step_misses, axis=1))
    if modal_sigma is None:
        modal_factor, modal_soc = 1.0, max(float(np.sqrt(np.mean(modal_miss**2))), LEAST_MODAL_SOC)
    else:
        modal_factor, modal_soc = min(max(_spread(modal_miss / modal_sigma), 1.0), 3.0), LEAST_MODAL_SOC
    return Errors(rest_v, ocv_soc, fast_share, slow_share, factor, resistance_share, modal_factor, modal_soc)


def _spread(values: Floats) -> float:
    """A standard deviation about zero that a few wild values do not decide."""
    return float(np.quantile(np.abs(values), 0.85) / 1.44)


def _step_sums(segment: Segment, miss_v: Floats, per_log_scale_v: Floats) -> Floats:
    """For each ten minutes, the sums that regress the error's steps on the overpotential's.

    All the data counts here, because what is left out of a pulse test may hold no pulse.
    """
    measured = (segment.weight_s[1:] == 1) & (segment.weight_s[:-1] > 0)
    steps = np.diff([per_log_scale_v, miss_v, segment.rate]) * measured + 1e-30
    expected, missed, rate = lfilter([1.0], [1.0, -STEP_MEMORY], steps)
    expected *= np.abs(rate) > 0.2
    stretch = np.arange(len(expected)) // 600
    return np.array([np.bincount(stretch, expected * missed), np.bincount(stretch, expected**2)], float)


def _resistance_share(product: Floats, square: Floats) -> float:
    stepped = square > 0.03**2
    if not stepped.any():
        return 0.05
    # The median by weight, since most stretches of a pulse test hold one small step or none.
    shares = np.abs(product[stepped] / square[stepped])
    order = np.argsort(shares)
    weight = np.cumsum(square[stepped][order])
    return max(1.5 * float(shares[order][np.searchsorted(weight, weight[-1] / 2)]), LEAST_RESISTANCE_SHARE)


def _fit_sizes(basis: Floats, square: Floats) -> Floats:
    """The sizes for which Σ size²·basis is the error's variance, by a heavy-tailed likelihood."""
    if not len(square):
        return 3 * LEAST_CIRCUIT_ERRORS

    def cost(log_sizes: Floats) -> float:
        variance = np.exp(2 * log_sizes) @ basis
        return float(np.mean(np.log(variance) + 9 * np.log1p(square / variance / 8)))

    least = np.log(LEAST_CIRCUIT_ERRORS)
    return np.asarray(np.exp(minimize(cost, least + 0.7, bounds=[(low, low + 5) for low in least]).x))


def _table_factor(circuit: Circuit, soc: Floats, temperature_c: Floats, ratio: Floats) -> Floats:
    """How the error departs from its usual size, by SOC and temperature; near 1 where there are few rows."""
    shape = circuit.ocv_shift_v.shape
    row = np.rint(np.interp(soc, circuit.table_soc, np.arange(shape[0]))).astype(int)
    column = np.rint(np.interp(temperature_c, circuit.table_temperature_c, np.arange(shape[1]))).astype(int)
    totals, counts = np.zeros(shape), np.zeros(shape)
    np.add.at(totals, (row, column), np.minimum(ratio, 100))
    np.add.at(counts, (row, column), 1)
    totals, counts = (gaussian_filter(table, 0.7, mode="nearest") for table in (totals, counts))
    return np.asarray(np.clip(np.sqrt((totals + 20) / (counts + 20)), 0.8, 6.0))
