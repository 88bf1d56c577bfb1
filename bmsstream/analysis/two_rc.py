"""The published baseline's circuit: v = OCV + R0·i + V1 + V2, with every term a table over SOC."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import lsq_linear

from bmsstream.arrays import Floats
from bmsstream.training.circuit_fit import CircuitFit
from bmsstream.training.circuit_terms import low_pass
from bmsstream.training.grid import Segment, joined

RESISTANCE_KNOTS = 8
MAX_ROWS = 20_000
SMOOTHING = 0.03
"""A step between neighbouring knots costs as much as an error of this share of it on every row."""


class TwoRc(NamedTuple):
    ocv_soc: Floats
    ocv_v: Floats
    table_soc: Floats
    resistance_v: Floats
    """R0, R1 and R2 in volts per C-rate, indexed [branch, knot]."""
    time_constant_s: Floats


def identify(segments: Sequence[Segment], capacity_ah: float) -> TwoRc:
    """The OCV curve and the time constants come from the trainer's circuit.

    That one also has diffusion, saturation and hysteresis. Dropping them would be unfair to the baseline, so the
    resistances and a shift of the OCV are fitted again without them, for the best two of its four time constants.
    """
    rich = CircuitFit(segments, capacity_ah).fit(segments, 20)
    soc, voltage_v = joined(segments, "soc"), joined(segments, "voltage_v")
    table_soc = np.linspace(soc.min(), soc.max(), RESISTANCE_KNOTS)
    rows = np.random.default_rng(0).permutation(len(soc))[:MAX_ROWS]
    ocv_shares, shares = _shares(soc[rows], rich.ocv_soc), _shares(soc[rows], table_soc)
    overpotential_v = voltage_v[rows] - ocv_shares @ rich.ocv_v

    fits = []
    for pair in itertools.combinations(sorted([*rich.time_constant_s, *rich.diffusion_time_s]), 2):
        lagged = [np.concatenate([low_pass(segment.rate, tau_s) for segment in segments]) for tau_s in pair]
        branches = [shares * rate[rows, None] for rate in (joined(segments, "rate"), *lagged)]
        fits.append((*_fit_tables([ocv_shares, *branches], overpotential_v), pair))
    _, shift_v, resistance_v, pair = min(fits, key=lambda fit: fit[0])
    return TwoRc(rich.ocv_soc, np.maximum.accumulate(rich.ocv_v + shift_v), table_soc, resistance_v, np.array(pair))


def _shares(soc: Floats, knots: Floats) -> Floats:
    """What each knot's value adds to a table's at each SOC."""
    return np.column_stack([np.interp(soc, knots, unit) for unit in np.eye(len(knots))])


def _fit_tables(tables: list[Floats], overpotential_v: Floats) -> tuple[float, Floats, Floats]:
    """The misfit, a smooth shift of the OCV, and three smooth resistance tables that are never negative."""
    steps = scipy.linalg.block_diag(*(np.diff(np.eye(table.shape[1]), axis=0) for table in tables))
    data = np.column_stack([*tables, overpotential_v]) / np.sqrt(len(overpotential_v))
    triangle = np.asarray(np.linalg.qr(np.vstack([data, np.pad(SMOOTHING * steps, ((0, 0), (0, 1)))]), mode="r"))
    shifts = tables[0].shape[1]
    least = np.where(np.arange(steps.shape[1]) < shifts, -np.inf, 0.0)
    fit = lsq_linear(triangle[:, :-1], triangle[:, -1], (least, np.inf), method="bvls")
    return float(fit.cost), fit.x[:shifts], fit.x[shifts:].reshape(3, -1)
