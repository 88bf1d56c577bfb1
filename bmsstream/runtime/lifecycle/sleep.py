"""What firmware can tell the estimator besides samples: that it slept, and what the SOC is."""

from __future__ import annotations

import math

from bmsstream.jit import kernel
from bmsstream.model.tables import clamp
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.conventions import ASLEEP, COUNTER_SHARE, LEAK_RATE, NOISE_RATE, RESTED
from bmsstream.runtime.ekf.belief import allowed_soc, answer, new_ah, sensor_offset_rate
from bmsstream.runtime.ekf.hypotheses import START_SIGMA_SOC
from bmsstream.runtime.ekf.prediction import CERTAIN, age_errors, count_charge, widen
from bmsstream.runtime.ekf.ud import entry_of
from bmsstream.runtime.sampling.gaps import SHORT_GAP_S, drop_period
from bmsstream.runtime.sampling.periods import take_reference
from bmsstream.runtime.sampling.seconds import flow
from bmsstream.runtime.state import SOC, STATES, Cell
from bmsstream.runtime.ticks import SECOND_H

FASTEST_RATE = 20.0
"""A sleep is taken to last at least as long as its charge would at this rate."""


@kernel
def restate(cell: Cell, soc: float) -> None:
    if not cell.clock.started:
        cell.options.initial_soc = cell.modal.soc = soc
    cell.soc_coulomb = cell.belief.soc = soc


@kernel
def slept(model: Constants, cell: Cell, duration_s: float, charge_ah: float) -> None:
    """Take the charge as a steady current that no sensor of ours saw."""
    clock, charge, gained_soc = cell.clock, cell.charge, charge_ah / new_ah(model, cell)
    if not clock.started:
        if not math.isnan(cell.options.initial_soc):
            restate(cell, clamp(cell.options.initial_soc + gained_soc * cell.options.count_scale, 0.0, 1.0))
        return
    gained_rate_s = gained_soc / SECOND_H
    seconds = max(duration_s, abs(gained_rate_s) / FASTEST_RATE) + 1e-6
    rate, is_long = gained_rate_s / seconds, seconds > SHORT_GAP_S
    clock.interruption, clock.step_s = RESTED if is_long and abs(rate) < NOISE_RATE else ASLEEP, seconds

    # The time ages the model's errors, but leaves the sensor's offset nothing to add to the count.
    rate_s, sensed_s, before_soc = charge.rate_s, charge.seconds, cell.belief.soc
    cell.rate = rate + sensor_offset_rate(cell, cell.belief)
    flow(model, cell, cell.rate, seconds)
    age_errors(model, cell)
    charge.rate_s, charge.seconds = rate_s + gained_rate_s, sensed_s
    cell.soc_coulomb += gained_soc * cell.options.count_scale
    cell.modal.lowest_soc += cell.belief.soc - before_soc
    cell.modal.highest_soc += cell.belief.soc - before_soc
    widen(cell, min(LEAK_RATE * seconds * SECOND_H, START_SIGMA_SOC) ** 2 + (COUNTER_SHARE * gained_soc) ** 2)
    if is_long:
        cell.buffer.filled = cell.doubts.samples = 0
        cell.doubts.unchecked_soc2 += CERTAIN
    at = answer(model, cell, cell.lags, cell.belief, cell.belief.soc, cell.rate)
    cell.voltage_v = cell.voltage_model_v = clamp(at.voltage_v, model.voltage_range_v[0], model.voltage_range_v[1])


@kernel
def set_soc(model: Constants, cell: Cell, soc: float, sigma: float) -> None:
    """Cut the SOC loose from all that the filter knew of it. The capacity, the offset and the resistance stay."""
    kalman = cell.filter
    cell.clock.step_s = -1.0
    restate(cell, soc)
    cell.belief.variance = sigma**2 + CERTAIN
    if not cell.clock.started:
        return
    count_charge(model, cell)
    kalman.mean[SOC] = soc
    for state in range(SOC + 1, STATES):
        kalman.upper[entry_of(SOC, state)] = 0.0
    kalman.diagonal[SOC] = cell.belief.variance
    kalman.surprise = cell.monitor.apart_soc = 0.0
    # As after a gap, it is on trial until the next reading.
    cell.doubts.unchecked_soc2 = (soc - allowed_soc(model, cell)) ** 2 + CERTAIN
    drop_period(model, cell, cell.rate, cell.voltage_v)
    take_reference(model, cell)
    cell.last.measured = False
