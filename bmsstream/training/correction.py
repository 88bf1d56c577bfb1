"""The rows that the correction learns from: measured and simulated windows, full and short, with sensor noise."""

from __future__ import annotations

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.model.parts import PERIOD_S, Correction, Operator
from bmsstream.training.network import apply_network, fit_network
from bmsstream.training.reduced import calibrated_soc
from bmsstream.training.windows import BLOCK_EDGES, WINDOW, Periods

ROWS = 160_000
SIMULATED_SHARES = {3.0: 0.5, 9.0: 0.1}
"""The share of simulated rows, by how much varying load was measured, in capacities. Measurements teach better."""
REST_WEIGHT = 0.2
"""Hours of rest say the same thing over and over."""
NOISE = np.array([0.002, 0.004, 0.0])
"""The most that a sensor is taken to add to one second of each observable."""
GAIN_SPREAD = 0.02
TEMPERATURE_SPREAD_C = 0.7


def fit_correction(
    operator: Operator, measured: Periods, simulated: Periods, steps: int, simulated_share: float | None = None
) -> Correction:
    random = np.random.default_rng(0)
    inputs, targets = [], []
    if simulated_share is None:
        varying = np.abs(np.diff(measured.observables[measured.used, 1])).sum() * PERIOD_S / 3600
        simulated_share = float(np.interp(varying, list(SIMULATED_SHARES), list(SIMULATED_SHARES.values())))
    for periods, share in ((measured, 1 - simulated_share), (simulated, simulated_share)):
        count = max(int(share * ROWS), 1)
        weight = periods.used * np.where(periods.loaded, 1.0, REST_WEIGHT)
        rows = random.choice(len(weight), count, p=weight / weight.sum())
        # Half the windows are cut short, as after a start under load.
        wanted = np.where(random.random(count) < 0.5, WINDOW, WINDOW * random.random(count) ** 1.7).astype(int)
        age = np.minimum(periods.age[rows], wanted)
        blocks = periods.blocks(rows, age)
        blocks[:, 1:] *= 1 + random.normal(0, GAIN_SPREAD, (count, 1, 1))
        filled = BLOCK_EDGES[:-1] < age[:, None]
        noise = random.normal(size=blocks.shape) * NOISE[:, None] / np.sqrt(PERIOD_S * np.diff(BLOCK_EDGES))
        blocks += noise * filled[:, None]
        temperature = periods.temperature_c[rows]
        if np.ptp(measured.temperature_c) > 0:
            temperature = temperature + random.normal(0, TEMPERATURE_SPREAD_C, count)
        inputs.append(_inputs(operator, blocks, temperature, age))
        targets.append(periods.soc[rows] - inputs[-1][:, -1])
    return fit_network(np.concatenate(inputs), np.concatenate(targets), steps)


def modal_soc(operator: Operator, correction: Correction, periods: Periods, rows: np.ndarray) -> tuple[Floats, Floats]:
    """What the runtime would give at `rows`, and the standard deviation that the network gives it."""
    age = periods.age[rows]
    inputs = _inputs(operator, periods.blocks(rows, age), periods.temperature_c[rows], age)
    shift, sigma = apply_network(correction, inputs)
    return inputs[:, -1] + shift, sigma


def _inputs(operator: Operator, blocks: Floats, temperature_c: Floats, age: np.ndarray) -> Floats:
    held = np.maximum(age, 0.5)
    flat = blocks.reshape(len(blocks), -1)
    return np.column_stack([flat, temperature_c, np.log(held), 1 / held, calibrated_soc(operator, blocks)])
