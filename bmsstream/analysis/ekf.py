"""The published baseline: an extended Kalman filter on SOC and two RC voltages, with the published noise settings."""

from __future__ import annotations

import math

import numpy as np

from bmsstream.analysis.two_rc import TwoRc
from bmsstream.arrays import Floats
from bmsstream.jit import compiled
from bmsstream.model.tables import clamp, locate

START_VARIANCE = (0.05**2, 0.01**2, 0.01**2)
PROCESS_VARIANCE = (1e-6, 1e-3, 1e-3)
"""Added at each step, which is one second here."""
VOLTAGE_VARIANCE = 1e-4


@compiled
def run_ekf(circuit: TwoRc, initial_soc: float, rate: Floats, voltage_v: Floats) -> tuple[Floats, Floats]:
    """For each second, the SOC after its voltage was seen, and the voltage predicted before."""
    state, covariance = np.zeros(3), np.zeros((3, 3))
    keep, per_state, resistance_v, cross = np.ones(3), np.ones(3), np.zeros(3), np.zeros(3)
    state[0] = initial_soc
    for i in range(3):
        covariance[i, i] = START_VARIANCE[i]
        keep[i] = math.exp(-1 / circuit.time_constant_s[i - 1]) if i else 1.0
    soc, predicted_v = np.empty(len(rate)), np.empty(len(rate))

    for k in range(len(rate)):
        # z ← z + i·Δt/Q,  Vj ← keep·Vj + Rj·(1 − keep)·i,  P ← F·P·Fᵀ + Qn
        state[0] += rate[k] / 3600
        knot, along = locate(circuit.table_soc, len(circuit.table_soc), state[0])
        for i in range(3):
            low, high = circuit.resistance_v[i, knot], circuit.resistance_v[i, knot + 1]
            resistance_v[i] = low + clamp(along, 0.0, 1.0) * (high - low)
            state[i] = keep[i] * state[i] + (1 - keep[i]) * resistance_v[i] * rate[k]
            for j in range(3):
                covariance[i, j] *= keep[i] * keep[j]
            covariance[i, i] += PROCESS_VARIANCE[i]

        # v = OCV(z) + R0·i + V1 + V2, with the OCV carried on in a straight line beyond its ends
        knot, along = locate(circuit.ocv_soc, len(circuit.ocv_soc), state[0])
        rise_v = circuit.ocv_v[knot + 1] - circuit.ocv_v[knot]
        per_state[0] = rise_v / (circuit.ocv_soc[knot + 1] - circuit.ocv_soc[knot])
        predicted_v[k] = circuit.ocv_v[knot] + along * rise_v + resistance_v[0] * rate[k] + state[1] + state[2]

        # x ← x + P·Hᵀ·(v − v̂)/S,  P ← P − P·Hᵀ·H·P/S
        variance = VOLTAGE_VARIANCE
        for i in range(3):
            cross[i] = covariance[i, 0] * per_state[0] + covariance[i, 1] + covariance[i, 2]
            variance += per_state[i] * cross[i]
        for i in range(3):
            state[i] += cross[i] * (voltage_v[k] - predicted_v[k]) / variance
            for j in range(i + 1):
                covariance[i, j] -= cross[i] * cross[j] / variance
                covariance[j, i] = covariance[i, j]
        soc[k] = state[0]
    return soc, predicted_v
