"""Profiles simulated with the fitted circuit, which teach the local operators what the logs leave out.

A pulse test holds no sustained load, and a drive cycle no long charge or rest. Each episode runs on a slightly
different cell, so that the operators do not come to rely on the circuit being exact.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.jit import entry
from bmsstream.jit.structs import Array, new
from bmsstream.model import circuit as equations
from bmsstream.model.circuit import LAG_DEEP, Lags, advance, respond, set_temperature
from bmsstream.model.packing import pack_circuit
from bmsstream.model.parts import Circuit
from bmsstream.training.circuit_terms import low_pass
from bmsstream.training.grid import Segment, joined

EPISODES, EPISODE_S = 400, 2400
RESISTANCE_SPREAD = (0.02, 0.05, 0.1)
"""Of R0, R1 and R2, in their logarithms."""
DIFFUSION_SPREAD = 0.1
DEPLETION_SPREAD = 0.3
VOLTAGE_SPREAD_V = 0.001


def simulate_episodes(circuit: Circuit, capacity_ah: float, measured: Sequence[Segment]) -> list[Segment]:
    random = np.random.default_rng(0)
    rate, voltage, soc, temperature = (joined(measured, f) for f in ("rate", "voltage_v", "soc", "temperature_c"))
    rate_limits = min(rate.min(), -1.5), max(rate.max(), 1.0)
    sustained = float(np.clip(1.3 * max(np.abs(low_pass(s.rate, 300)).max() for s in measured), 1.5, -rate_limits[0]))
    limits = np.array([soc.min(), soc.max(), voltage.min(), max(voltage.max(), circuit.ocv_v[-1] + 0.02)])
    coldest, warmest = temperature.min(), temperature.max()

    episodes = []
    for _ in range(EPISODES):
        cell = dataclasses.replace(
            circuit,
            resistance_ohm=circuit.resistance_ohm * np.exp(random.normal(0, RESISTANCE_SPREAD))[:, None, None],
            diffusion_soc_per_rate=circuit.diffusion_soc_per_rate * np.exp(random.normal(0, DIFFUSION_SPREAD, (2, 1))),
            depletion_v=circuit.depletion_v * np.exp(random.normal(0, DEPLETION_SPREAD)),
            ocv_v=circuit.ocv_v + random.normal(0, VOLTAGE_SPREAD_V),
        )
        start_soc = float(np.clip(random.uniform(limits[0], limits[1] + 0.15), None, limits[1]))
        lags = new(Lags)
        lags["hysteresis_low"] = lags["hysteresis_high"] = 1 if random.random() < start_soc**4 else -1
        # Most episodes begin part of the way through a discharge, which the slowest lag still remembers.
        drawn_rate = (limits[1] - start_soc) * 3600 / circuit.diffusion_time_s[1]
        lags["rate"][0, LAG_DEEP] = -min(drawn_rate, 1.0) * max(random.uniform(-0.3, 0.8), 0.0)
        start_c = random.uniform(coldest - 2, warmest + 2)
        course_c = np.linspace(start_c, np.clip(start_c + random.normal(1, 3), coldest - 2, warmest + 2), EPISODE_S)
        if coldest == warmest:
            course_c[:] = coldest
        demand = np.clip(_demand(random, rate, sustained, start_soc), *rate_limits)
        rates, volts, socs = _drive(pack_circuit(cell, capacity_ah), lags, demand, course_c, start_soc, limits)
        ones = np.ones(EPISODE_S)
        episodes.append(Segment(-1, rates, volts, course_c, socs, socs[:1], ones, ones > 0))
    return episodes


def _demand(random: np.random.Generator, measured_rate: Floats, sustained: float, soc: float) -> Floats:
    """A random chain of rests, constant currents, driving and stretches of the measured current."""
    parts: list[Floats] = []
    while sum(map(len, parts)) < EPISODE_S:
        seconds = int(random.uniform(200, 2000))
        level = sustained * random.random() ** 1.3
        kind = random.choice(["rest", "discharge", "charge", "drive", "measured"], p=[0.15, 0.13, 0.17, 0.4, 0.15])
        if kind == "discharge" and soc < 0.1:
            kind = "charge"
        if kind == "rest":
            part = np.zeros(seconds)
        elif kind == "discharge":
            part = np.full(seconds, -level)
        elif kind == "charge":
            part = np.full(seconds, 0.7 * level)
        elif kind == "drive":
            part = driving(random, seconds, level)
        else:
            first = random.integers(max(len(measured_rate) - seconds, 1))
            part = measured_rate[first : first + seconds] * random.uniform(0.6, 1.5)
        parts.append(part)
        soc += part.sum() / 3600
    return np.concatenate(parts)[:EPISODE_S]


def driving(random: np.random.Generator, seconds: int, mean_rate: float) -> Floats:
    """Bursts on two time scales, with stops, and with regeneration or without."""
    burst = np.zeros(seconds)
    for mean_hold_s, size in ((random.uniform(1.5, 10), random.uniform(0.3, 1.3)), (60.0, random.uniform(0.1, 0.6))):
        stretch = np.cumsum(random.random(seconds) < 1 / mean_hold_s)
        burst += size * random.normal(size=stretch[-1] + 1)[stretch]
    stretch = np.cumsum(random.random(seconds) < 1 / 20)
    moving = (random.random(stretch[-1] + 1) > 0.15)[stretch]
    return np.asarray(np.minimum(-mean_rate * (1 + burst) * moving, random.choice([0.0, np.inf], p=[0.3, 0.7])))


@entry
def _drive(
    circuit: Array[equations.Circuit],
    memory: Array[Lags],
    demand: Floats,
    temperature_c: Floats,
    soc: float,
    limits: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Follow `demand` as a cycler would, giving way at the `limits`: lowest and highest SOC, then voltage."""
    c, lags = circuit[0], memory[0]
    rates, volts, socs = np.empty(len(demand)), np.empty(len(demand)), np.empty(len(demand))
    for k in range(len(demand)):
        set_temperature(c, lags, temperature_c[k])
        rate = min(max(demand[k], (limits[0] - soc) * 60), (limits[1] - soc) * 60)
        for _ in range(3):
            at = respond(c, lags, soc, rate, 0.0, 0.0, 1.0, 1.0)
            excess_v = max(at.voltage_v - limits[3], 0.0) if rate > 0 else min(at.voltage_v - limits[2], 0.0)
            if excess_v == 0:
                break
            eased = rate - excess_v / (at.per_step_v + 0.3 * (at.per_rate_v - at.per_step_v))
            rate = eased if eased * rate > 0 else 0.0
        advance(c, lags, rate, 0.0, 1.0)
        soc += rate / 3600
        rates[k], socs[k] = rate, soc
        volts[k] = respond(c, lags, soc, rate, 0.0, 0.0, 1.0, 1.0).voltage_v
    return rates, volts, socs
