"""What the C estimator may cost on a Cortex-M4F, how near Python it must stay, and the trials that cost the most."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.cexport import calls, strings, uses
from bmsstream.cexport.trials import Trial, drive, make_samples
from bmsstream.model import Model
from firmware_sim.boards.avr import AvrFirmware
from firmware_sim.boards.boards import Firmware

SOC_FIELDS = ("soc", "soc_sigma", "soc_modal", "soc_ekf", "soc_coulomb")
SOC_TOLERANCE = 1e-4


class Cost(NamedTuple):
    instructions: float
    """In a second, on average, at one sample a second."""
    flash_bytes: int
    state_bytes: int
    stack_bytes: int


BUDGET = Cost(10_000, 32 * 1024, 3 * 1024, 768)
MODAL_BUDGETS = {"cortex-m4f": Cost(1_000, 8 * 1024, 768, 768)}
MODAL_BUDGETS |= dict.fromkeys(("cortex-m0", "rv32imc"), Cost(20_000, 16 * 1024, 768, 768))
MODAL_AVR_RAM_BYTES = 4096
"""Half of an Arduino Mega's, for the model, the state and the stack."""
ANY_CALL_INSTRUCTIONS = 50_000
OPTIONAL_FLASH_BYTES = {"bms_soc_gauge": 8 * 1024}
GAUGE_BYTES = 128
CELL_BYTES, CELL_INSTRUCTIONS = 64, 250
"""For each further cell of a string; the second is for a second, at one sample a second."""
_NAPS_S = (2, 3, 7, 8, 9, 10, 15, 16, 17, 29, 31, 64, 300, 511, 513, 520, 629, 631, 4000)


def over_budget(worst: dict[str, tuple[float, int]]) -> dict[str, float]:
    """The calls of `Replay.worst` that took too many instructions."""
    return {name: most for name, (most, _) in worst.items() if most > ANY_CALL_INSTRUCTIONS}


def usual_steps(model: Model, firmware: Firmware | AvrFirmware, step_s: float) -> Floats:
    """The instructions of each step of a drive, once the delay buffer is full."""
    time_s = np.r_[np.arange(520.0), 520 + step_s * np.arange(800)]
    return firmware.replay(Trial("a drive", drive(model, time_s, 0.8 * model.ranges.soc[1]))).instructions[520:]


def costly_trials(model: Model) -> list[Trial]:
    """Naps, gaps and sleeps of many lengths that end at each second of a period, under load and in a taper."""
    time_s = _napping_times()
    capacity_ah, usual_c = model.battery_ah, model.ranges.default_temperature_c
    current_a = 0.3 * capacity_ah * np.random.default_rng(0).choice([-1.0, 1.0], len(time_s))
    current_a *= np.minimum(200 / np.diff(time_s, prepend=0), 1)
    loaded = make_samples(time_s, current_a, model.simulate(time_s, current_a, 0.6, usual_c), usual_c)
    taper_a = 0.1 * capacity_ah * np.exp(-(np.arange(len(time_s)) % 400) / 200)
    held = make_samples(time_s, taper_a, model.ranges.full_voltage_v * model.battery.series, usual_c)
    resting = make_samples(time_s, 0, model.simulate([0.0], [0.0], 0.6, usual_c)[0], usual_c)
    naps = (np.flatnonzero(np.diff(time_s) > 1) + 1).tolist()
    declared = loaded.copy()
    declared["after_gap"][naps] = 1
    asked = {row: uses.questions(model) for row in naps}
    slept = {row: [("slept", time_s[row] - time_s[row - 1], 0), uses.FOLLOW] for row in naps}
    now_and_then = {row: uses.questions(model) for row in range(1, 6000, 53)}
    return [
        Trial("naps under load", loaded, {"initial_soc": 0.6}, asked),
        Trial("naps in a taper", held, {"initial_soc": 0.97}, asked),
        Trial("declared gaps", declared, {"initial_soc": 0.6}),
        Trial("sleeps at rest", resting, {"initial_soc": 0.6}, slept),
        Trial("sleeps under load", loaded, {"initial_soc": 0.6}, slept),
        Trial("pauses in any order", make_samples(*_disorder(model, 6000), usual_c), {}, now_and_then),
    ]


def costly_string(model: Model, cells: int) -> Trial:
    """Pauses in any order and sleeps, with balancing, a temperature for each cell, and a wire that keeps breaking."""
    time_s, current_a, voltage_v = _disorder(model, 1500)
    random, series = np.random.default_rng(0), model.battery.series
    voltages_v = voltage_v[:, None] + random.normal(0, 0.01 * series, cells)
    for row in range(1, len(time_s), 3):
        voltages_v[row, random.integers(0, cells, 2)] += [0.3 * series, -0.7 * series]
    temperatures_c = random.normal(model.ranges.default_temperature_c, 3, voltages_v.shape)
    balancing_a = random.choice([0, -0.02 * model.battery_ah], voltages_v.shape)
    told: dict[int, list[calls.Request]] = {row: [("slept", 3600, 0)] for row in range(9, len(time_s), 37)}
    told |= {row: strings.surveys(uses.questions(model), cells) for row in (300, 1000)}
    samples = 1000 * time_s, current_a, voltages_v, temperatures_c, balancing_a
    return strings.string_trial("a string's pauses and faults", *samples, told)


def string_second(model: Model, firmware: Firmware, cells: int) -> float:
    """The mean instructions of a string's step in a drive at 1 Hz, with balancing and a temperature for each cell."""
    ticks_ms, current_a, voltage_v, temperature_c = strings.simulate(model, np.arange(240.0), cells)
    each = voltage_v, temperature_c + np.linspace(0, 3, cells), np.full_like(voltage_v, -0.003 * model.battery_ah)
    replay = firmware.replay(strings.string_trial("a drive", ticks_ms, current_a, *each))
    return float(replay.call_instructions[replay.script["call"] == calls.NAMES.index("string_step")][44:].mean())


def _napping_times() -> Floats:
    pauses_s, elapsed_s = [], 0
    for length_s in _NAPS_S:
        for phase in range(8):
            # A pause passes on at most eight of its seconds, and so moves the phase by those.
            pauses_s += [1] * (8 + (phase - elapsed_s) % 8) + [length_s]
            elapsed_s = phase + min(length_s, 8)
    return np.cumsum([1.0] * 601 + pauses_s)


def _disorder(model: Model, count: int) -> tuple[Floats, Floats, Floats]:
    """Times, currents and voltages in which naps and gaps follow one another, between bursts of leaps and tapers."""
    random, capacity_ah = np.random.default_rng(0), model.battery_ah
    pauses_s = random.choice([1, 1.9, 2, 3, 3.5, 4.4, 5, 9, 100, 520, 629, 629, 629, 700, 4000], count)
    steps_s = np.where(np.repeat(random.random(count) < 0.5, random.integers(1, 9, count))[:count], 1.0, pauses_s)
    current_a = 0.6 * capacity_ah * random.choice([-1.0, 1.0], count) * np.minimum(50 / steps_s, 1)
    voltage_v = model.simulate(np.cumsum(np.minimum(steps_s, 600)), current_a, 0.6, model.ranges.default_temperature_c)
    tapers = np.arange(count) % 500 >= 350
    current_a[tapers] = 0.1 * capacity_ah * np.exp(-(np.flatnonzero(tapers) % 30) / 10)
    voltage_v[tapers] = model.battery.series * random.normal(model.ranges.full_voltage_v, 1e-3, tapers.sum())
    return np.cumsum(steps_s), current_a, voltage_v
