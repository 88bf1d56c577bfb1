"""The simulated cell's equations, compiled: a single particle with kinetics, hysteresis, heat and wear.

Every lag is integrated exactly for a constant current, so any time step is stable.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.jit import compiled, kernel
from firmware_sim.cell.chemistry import OCV_SOC, Chemistry


class Conditions(NamedTuple):
    capacity_ah: float
    ambient_c: float
    drain_a: float
    fade_per_cycle: float


# Places in the state vector. The diffusion modes fill the rest of it.
TIME_S, SOC, CHARGE_AH, THROUGHPUT_AH, TEMPERATURE_C, KINETIC_V, ELECTROLYTE_V, HYSTERESIS, DIFFUSION = range(9)
# Rows of the output of `drive`.
OUTPUTS = ("time_s", "current_a", "voltage_v", "temperature_c", "charge_ah", "soc", "capacity_ah")

# Diffusion in a sphere has modes at the roots of tan x = x, whose weights 2/x² sum to 1/5.
# The last mode here stands for all the faster ones.
_MODE_RATES = np.array([4.4934, 7.7253, 10.9041, 14.0662, 25.0]) ** 2
_MODE_WEIGHTS = np.append(2 / _MODE_RATES[:-1], 0.2 - np.sum(2 / _MODE_RATES[:-1]))
STATE_SIZE = DIFFUSION + len(_MODE_RATES)

_KELVIN = 273.15
_THERMAL_V_PER_K = 8.617e-5
_OHMIC_ACTIVATION_K, _KINETIC_ACTIVATION_K, _TRANSPORT_ACTIVATION_K = 1300.0, 4800.0, 2600.0
_COOLING_K_AH_PER_W, _COOLING_TAU_S = 30.0, 450.0
_LEAST_HEALTH = 0.3
_SUBSTEP_S, _MOST_SUBSTEPS = 10.0, 10_000
_BISECTIONS = 30


@compiled
def health(state: Floats, conditions: Conditions) -> float:
    """Present capacity over the capacity when new."""
    cycles = state[THROUGHPUT_AH] / (2 * conditions.capacity_ah)
    return max(1 - conditions.fade_per_cycle * cycles, _LEAST_HEALTH)


@kernel
def _relax(value: float, target: float, time_constants: float) -> float:
    return value - (target - value) * math.expm1(-time_constants)


@kernel
def _substep(state: Floats, cell: Chemistry, conditions: Conditions, ocv: Floats, amps: float, dt_s: float) -> float:
    """Hold a current for a time over which temperature changes little. Returns the voltage at its end."""
    capacity_ah = conditions.capacity_ah * health(state, conditions)
    c_rate = amps / capacity_ah  # so resistance rises as capacity fades
    kelvin = state[TEMPERATURE_C] + _KELVIN
    coldness = 1 / kelvin - 1 / (25 + _KELVIN)
    slowness = math.exp(_TRANSPORT_ACTIVATION_K * coldness)

    drained = min(conditions.drain_a * dt_s / 3600 / capacity_ah, max(state[SOC], 0.0))
    moved = c_rate * dt_s / 3600 - drained
    state[SOC] += moved
    state[CHARGE_AH] += amps * dt_s / 3600
    state[THROUGHPUT_AH] += abs(amps) * dt_s / 3600
    state[HYSTERESIS] = _relax(state[HYSTERESIS], math.copysign(1.0, moved), abs(moved) / cell.hysteresis_soc)

    tau_s = cell.diffusion_tau_s * slowness
    surface = state[SOC]
    for mode in range(len(_MODE_RATES)):
        settled = c_rate / 3600 * tau_s / 3 * _MODE_WEIGHTS[mode]
        state[DIFFUSION + mode] = _relax(state[DIFFUSION + mode], settled, dt_s * _MODE_RATES[mode] / tau_s)
        surface += state[DIFFUSION + mode]

    # Butler-Volmer with symmetric transfer; the exchange current falls as the surface fills or empties.
    filled = 0.04 + 0.86 * min(max(surface, 0.0), 1.0)
    exchange = cell.exchange_c_rate * 2 * math.sqrt(filled * (1 - filled)) * math.exp(-_KINETIC_ACTIVATION_K * coldness)
    kinetic_v = 2 * _THERMAL_V_PER_K * kelvin * math.asinh(c_rate / (2 * exchange))
    state[KINETIC_V] = _relax(state[KINETIC_V], kinetic_v, dt_s / cell.double_layer_tau_s)
    electrolyte_v = c_rate * cell.electrolyte_ohm_ah * slowness
    state[ELECTROLYTE_V] = _relax(state[ELECTROLYTE_V], electrolyte_v, dt_s / (cell.electrolyte_tau_s * slowness))
    ohmic_v = c_rate * cell.ohmic_ohm_ah * math.exp(_OHMIC_ACTIVATION_K * coldness)
    loss_v = ohmic_v + state[KINETIC_V] + state[ELECTROLYTE_V]

    warmed_c = conditions.ambient_c + max(amps * loss_v, 0.0) * _COOLING_K_AH_PER_W / conditions.capacity_ah
    state[TEMPERATURE_C] = _relax(state[TEMPERATURE_C], warmed_c, dt_s / _COOLING_TAU_S)

    place = min(max((surface - OCV_SOC[0]) / (OCV_SOC[1] - OCV_SOC[0]), 0.0), len(ocv) - 1.000001)
    below = int(place)
    open_circuit_v = ocv[below] + (place - below) * (ocv[below + 1] - ocv[below])
    return open_circuit_v + cell.hysteresis_v * state[HYSTERESIS] + loss_v


@kernel
def _try(
    trial: Floats, state: Floats, cell: Chemistry, conditions: Conditions, ocv: Floats, amps: float, dt_s: float
) -> float:
    """Put into `trial` the state that a current would lead to. Returns the voltage there."""
    for place in range(STATE_SIZE):
        trial[place] = state[place]
    substeps = int(min(max(np.ceil(dt_s / _SUBSTEP_S), 1), _MOST_SUBSTEPS))
    volts = 0.0
    for _ in range(substeps):
        volts = _substep(trial, cell, conditions, ocv, amps, dt_s / substeps)
    trial[TIME_S] += dt_s
    return volts


@kernel
def _within_limits(
    trial: Floats, state: Floats, cell: Chemistry, conditions: Conditions, ocv: Floats, amps: float, dt_s: float
) -> tuple[float, float]:
    """The current and time that just reach the voltage limit: a charge is weakened, and a discharge cut short."""
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        if amps > 0:
            inside = _try(trial, state, cell, conditions, ocv, amps * share, dt_s) <= cell.max_voltage_v
        else:
            inside = _try(trial, state, cell, conditions, ocv, amps, dt_s * share) >= cell.min_voltage_v
        low, high = (share, high) if inside else (low, share)
    return (amps * low, dt_s) if amps > 0 else (amps, dt_s * low)


@compiled
def drive(
    state: Floats,
    cell: Chemistry,
    conditions: Conditions,
    ocv: Floats,
    demand_a: Floats,
    steps_s: Floats,
    until_soc: float,
    taper_a: float,
    out: Floats,
) -> tuple[int, bool]:
    """Apply each demand in turn, filling the columns of `out`. Returns their number, and whether an end was met."""
    trial = np.empty(STATE_SIZE)
    for row in range(len(demand_a)):
        amps, dt_s = demand_a[row], steps_s[row]
        volts = _try(trial, state, cell, conditions, ocv, amps, dt_s)
        ended = False
        if (amps > 0 and volts > cell.max_voltage_v) or (amps < 0 and volts < cell.min_voltage_v):
            amps, dt_s = _within_limits(trial, state, cell, conditions, ocv, amps, dt_s)
            if amps < 0 and dt_s < 1e-3 * steps_s[row]:
                return row, True
            volts = _try(trial, state, cell, conditions, ocv, amps, dt_s)
            ended = amps < taper_a
        ended = ended or (state[SOC] - until_soc) * (trial[SOC] - until_soc) <= 0
        for place in range(STATE_SIZE):
            state[place] = trial[place]
        capacity_ah = conditions.capacity_ah * health(state, conditions)
        values = (state[TIME_S], amps, volts, state[TEMPERATURE_C], state[CHARGE_AH], state[SOC], capacity_ah)
        for place in range(len(values)):
            out[place, row] = values[place]
        if ended:
            return row + 1, True
    return len(demand_a), False
