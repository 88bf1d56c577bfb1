"""Simulated faults of the test suite, whose bounds `search.py` must keep to."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

import bmsstream
from bmsstream import Estimates, Estimator, Flag, Model
from bmsstream.arrays import Floats
from bmsstream.model.battery import Battery
from bmsstream.model.tuning import Tuning
from bmsstream.training.datasheet import from_ocv
from bmsstream.training.ocv_table import OcvTable
from bmsstream.training.validation import expected_sigmas
from firmware_sim import Cell, Recording, Sensors, charge, constant_current, drive_cycle, hppc, rest


@functools.cache
def models() -> tuple[Model, Model, Model]:
    """Of the simulated NMC and LFP cells, and of the first from a slow cycle alone."""
    lfp, cell = Cell("lfp", seed=1), Cell("nmc", seed=1)
    slow = constant_current(cell, -0.15, dt_s=60) + rest(cell, 3600, dt_s=60) + constant_current(cell, 0.15, dt_s=60)
    return (
        bmsstream.train([hppc(Cell("nmc", seed=c, ambient_c=c)).log for c in (5, 25)], 3.0, 1.0),
        bmsstream.train(hppc(lfp).log, lfp.rated_capacity_ah, 1.0),
        bmsstream.train([slow.log], 3.0, 1.0),
    )


@functools.cache
def datasheet(resistance_ohm: float | None) -> Model:
    curve = OcvTable("a datasheet", np.linspace(0, 1, 6), np.array([3.0, 3.5, 3.65, 3.8, 4.0, 4.2]), [])
    return from_ocv(curve, 3.0, resistance_ohm, Battery())


def guards(tuning: Tuning) -> Floats:
    """Each figure over its test's bound."""
    nmc, lfp, gentle = (dataclasses.replace(model, tuning=tuning) for model in models())

    def table(made: Recording) -> Floats:
        return np.array([made.log.time_s, made.log.current_a, made.log.voltage_v, made.log.temperature_c])

    def run(model: Model, samples: Floats, soc: float | None = None, capacity_ah: float | None = None) -> Estimates:
        return Estimator(model, soc, capacity_ah=capacity_ah).run(*samples)

    found = []
    for meanwhile_a in (0.0, -0.22):
        cell, steps = Cell("lfp", soc=0.7, seed=3), ((-0.22, 1800), (meanwhile_a, 5400), (-0.22, 1800))
        frozen = table(Recording.join([constant_current(cell, amps, seconds, dt_s=10) for amps, seconds in steps]))
        frozen[1:, 180:720] = frozen[1:, 179:180]
        found.append((1 - run(lfp, frozen, 0.7).capacity_ah[-1] / 1.1) / 0.05)

    made = drive_cycle(Cell("nmc", soc=0.8, ambient_c=3, seed=2), seed=4, until_soc=0.3)
    stuck = table(made)
    stuck[3] = 25
    found.append(np.mean((run(nmc, stuck).soc - made.soc)[600:] ** 2) ** 0.5 / 0.05)

    cell = Cell("nmc", soc=0.9, seed=7, ambient_c=20)
    contact = table(made := rest(cell, 20) + drive_cycle(cell, seed=7, until_soc=0.15))
    contact[2] += 0.01 * contact[1]
    found.append(np.abs(run(nmc, contact, 0.9).soc - made.soc).max() / 0.025)

    cell = Cell("nmc", seed=2, sensors=Sensors(current_offset_a=-0.1))
    made = drive_cycle(cell, seed=2, until_soc=0.2) + rest(cell, 3600) + charge(cell, until_soc=0.8)
    found.append(np.mean((run(nmc, table(made)).soc - made.soc) ** 2) ** 0.5 / 0.012)

    cell = Cell(soc=0.9, capacity_ah=2.7, ambient_c=12, sensors=Sensors(current_offset_a=0.03), seed=4)
    aged = table(drive_cycle(cell, seed=5, until_soc=0.15))[:, :1003]
    found.append((2.7 - run(nmc, aged, 0.875, 2.75).capacity_ah[-1]) / 0.1)

    cell = Cell("nmc", soc=0.9)
    tenth = table(rest(cell, 60) + drive_cycle(cell, until_soc=0.2)) * [[1], [0.1], [1], [1]]
    found.append(0.9 / max(np.mean(run(nmc, tenth).flags[-500:] & Flag.WRONG_MODEL > 0), 0.1))

    time_s = np.arange(1.0, 1801)
    current_a = -3.0 * (time_s // 10 % 2)
    pulses = np.array([time_s, current_a, datasheet(0.05).simulate(time_s, current_a, 0.8, 25.0), 0 * time_s + 25])
    miss_v = abs(run(dataclasses.replace(datasheet(None), tuning=tuning), pulses).voltage_model_v - pulses[2])
    at_steps_v = miss_v[np.flatnonzero(np.diff(current_a)) + 1]
    found.append(at_steps_v[-20:].mean() / (0.6 * at_steps_v[0]))

    rich, thin = (expected_sigmas(model)["drive_sigma"] for model in (nmc, gentle))
    return np.array([*found, 1 + 5 * (1.25 * rich / thin - 1)])
