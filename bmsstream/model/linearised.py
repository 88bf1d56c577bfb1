"""The local operators that a circuit implies. Training starts from them, and a model of format 1 gets them."""

from __future__ import annotations

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.model.parts import BLOCKS, KNOTS_PER_NODE, NODES, PERIOD_S, TERMS, Circuit, Operator

BLOCK_EDGES = np.array([0, *(1 << block for block in range(BLOCKS))])
LINEARISED_AT_RATE = 0.7
EARLIER_SHARE = 0.7
"""The current before the window is taken to have been this share of its oldest block's."""


def crowded_knots(low: float, high: float, count: int, crowding: float) -> Floats:
    """Closer together towards the ends, where a cell changes fastest."""
    even = np.linspace(0, 1, count)
    return np.asarray(low + (high - low) * ((1 - crowding) * even + crowding * (1 - np.cos(np.pi * even)) / 2))


def ocv_slope_v(circuit: Circuit, soc: Floats, reach_soc: float = 0.03) -> Floats:
    ends = np.clip([soc - reach_soc, soc + reach_soc], circuit.ocv_soc[0], circuit.ocv_soc[-1])
    low_v, high_v = np.interp(ends, circuit.ocv_soc, circuit.ocv_v)
    return np.asarray((high_v - low_v) / np.maximum(ends[1] - ends[0], 1e-6))


def linearised_operator(circuit: Circuit, capacity_ah: float, soc_range: Floats) -> Operator:
    """At each node the eigenvector takes the newest voltage, less what the currents in the window have added to it."""
    node_soc = crowded_knots(soc_range[0] - 0.02, soc_range[1] + 0.005, NODES, 0.5)

    def at_nodes(table: Floats) -> Floats:
        return np.column_stack([np.interp(node_soc, circuit.table_soc, column) for column in table.T])[..., None]

    def saturated(resistance_v: Floats, branch: int) -> Floats:
        knee_v = circuit.saturation_v[branch]
        return np.asarray(knee_v * np.arcsinh(resistance_v * LINEARISED_AT_RATE / knee_v) / LINEARISED_AT_RATE)

    tables_v = circuit.resistance_ohm * capacity_ah
    r0, r1, r2 = (saturated(at_nodes(table), branch) for branch, table in enumerate(tables_v))
    middle = tables_v[:, len(circuit.table_soc) // 2, :, None]
    diffusion_v = ocv_slope_v(circuit, node_soc)[:, None, None] * circuit.diffusion_soc_per_rate[:, None, :, None]
    slow_v = r2 * _lag(circuit.time_constant_s[1])
    slow_v += at_nodes(circuit.depletion_v) * LINEARISED_AT_RATE**2 * _lag(circuit.depletion_time_s)
    slow_v += sum(v * _lag(time_s) for v, time_s in zip(diffusion_v, circuit.diffusion_time_s, strict=True))
    fast_share = (r0 * np.eye(BLOCKS)[0] + r1 * _lag(circuit.time_constant_s[0])) / (
        middle[0] + saturated(middle[1], 1)
    )

    left = np.zeros((NODES, len(circuit.table_temperature_c), TERMS))
    left[..., 0] = 1
    left[..., BLOCKS : 2 * BLOCKS] = -slow_v
    left[..., 2 * BLOCKS : 3 * BLOCKS] = -fast_share
    left[..., -2:-1] = -at_nodes(circuit.hysteresis_v)
    left[..., -1:] = -at_nodes(circuit.ocv_shift_v)
    knots = np.interp(np.arange((NODES - 1) * KNOTS_PER_NODE + 1) / KNOTS_PER_NODE, np.arange(NODES), node_soc)
    return Operator(PERIOD_S, 1.0, left, np.interp(knots, circuit.ocv_soc, circuit.ocv_v), knots)


def _lag(time_constant_s: float) -> Floats:
    """Each block's share in a low-pass filter's mean over the newest period."""
    left = np.exp(-np.maximum(BLOCK_EDGES - 0.5, 0) * PERIOD_S / time_constant_s)
    left[-1] *= 1 - EARLIER_SHARE
    return np.asarray(-np.diff(left))
