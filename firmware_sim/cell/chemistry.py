"""The constants of the simulated cells. They are plausible for an 18650 cell, and fitted to no real one."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from bmsstream.arrays import Floats

OCV_SOC = np.linspace(-0.1, 1.1, 1201)
"""The grid of `ocv_table`. It reaches past both ends because a particle's surface does."""


class Chemistry(NamedTuple):
    """Constants at 25 °C. Resistances are in ohm-amp-hours (volts at 1C), so that they scale with capacity."""

    capacity_ah: float
    min_voltage_v: float
    max_voltage_v: float
    ohmic_ohm_ah: float
    electrolyte_ohm_ah: float
    electrolyte_tau_s: float
    exchange_c_rate: float
    double_layer_tau_s: float
    diffusion_tau_s: float
    """A particle's radius squared over its diffusivity."""
    hysteresis_v: float
    hysteresis_soc: float
    """The change of SOC over which hysteresis moves by 1 - 1/e of its way to the other branch."""


PRESETS = {
    "nmc": Chemistry(3.0, 2.5, 4.2, 0.060, 0.030, 25.0, 0.9, 0.8, 2200.0, 0.006, 0.03),
    "lfp": Chemistry(1.1, 2.0, 3.6, 0.035, 0.022, 18.0, 1.1, 0.6, 1500.0, 0.018, 0.06),
}

# fmt: off
_OCV_KNOTS = {
    "nmc": {
        -0.1: 0.0, 0.0: 2.5, 0.01: 2.88, 0.03: 3.14, 0.06: 3.31, 0.1: 3.41, 0.2: 3.51, 0.3: 3.59, 0.4: 3.65,
        0.5: 3.72, 0.6: 3.82, 0.7: 3.91, 0.8: 4.0, 0.9: 4.08, 0.96: 4.13, 1.0: 4.19, 1.1: 4.7,
    },
    "lfp": {
        -0.1: 0.0, 0.0: 2.0, 0.01: 2.55, 0.03: 2.9, 0.06: 3.12, 0.1: 3.2, 0.2: 3.243, 0.3: 3.275, 0.4: 3.288,
        0.5: 3.291, 0.6: 3.295, 0.7: 3.317, 0.8: 3.33, 0.9: 3.334, 0.96: 3.342, 0.985: 3.39, 1.0: 3.57, 1.1: 5.0,
    },
}
# fmt: on


@cache
def ocv_table(name: str) -> Floats:
    """Open-circuit voltage on `OCV_SOC`, midway between the branches of hysteresis."""
    from scipy.interpolate import PchipInterpolator

    knots = _OCV_KNOTS[name]
    return np.asarray(PchipInterpolator(list(knots), list(knots.values()))(OCV_SOC))
