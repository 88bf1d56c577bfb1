"""Count the charge, and correct the count with the modal coordinate, whose errors are slow states of the filter."""

from __future__ import annotations

import math
from typing import NamedTuple

from bmsstream.jit import inlined, kernel
from bmsstream.jit.memory import clear, floats, zeros
from bmsstream.jit.structs import Array, Flags, Tick
from bmsstream.model.lifting import lift, set_lift
from bmsstream.model.parts import BLOCKS, GAP_S, NODES, PERIOD_S, TERMS, WINDOW
from bmsstream.model.tables import between, clamp
from bmsstream.runtime.conventions import (
    ASLEEP,
    COUNTER_SHARE,
    FADE_RANGE,
    LEAK_RATE,
    LOST,
    MAX_RATE,
    NOISE_RATE,
    TAPER_BAND_V,
    UNBROKEN,
    WARM_S,
    above_noise,
    battery_size,
    beyond,
    is_possible_temperature,
    is_within,
)
from bmsstream.runtime.flags import DISAGREE, GAP, LINK_LOST, NO_TEMPERATURE, REJECTED, WARMING_UP
from bmsstream.runtime.modal.buffer import load_terms, push_periods
from bmsstream.runtime.modal.projection import BLUR_V, find_soc, project_terms
from bmsstream.runtime.results import Estimate
from bmsstream.runtime.small.structs import (
    FADE,
    LOAD_ERROR,
    OFFSET,
    REST_ERROR,
    SLOT_S,
    SOC,
    STATES,
    ModalCell,
    ModalModel,
)
from bmsstream.runtime.ticks import SECOND_H, TICKS_PER_S, elapsed, in_seconds

UNKNOWN_SOC, LOST_SOC = 5.0, 0.3
"""An SOC that is not given has the first error, and the first reading sets it. No doubt adds more than the second."""
LONGEST_STEP_S = 1800.0
"""No stream's rhythm is taken to be slower."""


class Reading(NamedTuple):
    """soc = z + rest·REST_ERROR + load·LOAD_ERROR + an error of the variance `passing`"""

    soc: float
    rest: float
    load: float
    passing: float


@kernel
def start(model: ModalModel, cell: ModalCell, initial_soc: float, capacity_ah: float, temperature_c: float) -> None:
    """NaN stands for an option that is not known. The first sample is taken as one after a sleep."""
    tuning = model.tuning
    clear(cell)
    cell.new_ah, cell.interruption = model.capacity_ah * battery_size(model.capacity_ah, capacity_ah), ASLEEP
    cell.stated_temperature = not math.isnan(temperature_c)
    cell.temperature_c = (
        temperature_c if model.uses_temperature and cell.stated_temperature else model.default_temperature_c
    )
    set_lift(model.columns, cell.lifting, cell.temperature_c)
    cell.mean[SOC] = cell.modal.soc = 0.5 if math.isnan(initial_soc) else initial_soc
    cell.mean[FADE] = 0.0 if math.isnan(capacity_ah) else cell.new_ah / capacity_ah - 1.0
    cell.p[SOC, SOC] = (UNKNOWN_SOC if math.isnan(initial_soc) else tuning.given_soc) ** 2
    cell.p[FADE, FADE], cell.p[OFFSET, OFFSET] = tuning.fade**2, tuning.offset_rate**2
    cell.p[REST_ERROR, REST_ERROR] = cell.p[LOAD_ERROR, LOAD_ERROR] = 1.0


@inlined
def present_soc(cell: ModalCell) -> float:
    """z + g·(1 + fade) − offset·Δt"""
    return cell.mean[SOC] + (cell.period.gained_soc * (1.0 + cell.mean[FADE]) - cell.mean[OFFSET] * cell.period.hours)


@kernel
def widen(cell: ModalCell, variance: float) -> None:
    cell.p[SOC, SOC] += min(variance, LOST_SOC**2)


@kernel
def renew(cell: ModalCell, state: int, age: float, sigma: float) -> None:
    """x ← x / (1 + age), with the noise that keeps its standard deviation at `sigma`."""
    lost = age / (1.0 + age)
    cell.mean[state] -= lost * cell.mean[state]
    for other in range(STATES):
        cell.p[state, other] -= lost * cell.p[state, other]
        cell.p[other, state] -= lost * cell.p[other, state]
    cell.p[state, state] += lost * (2.0 - lost) * sigma**2


@kernel
def predict(model: ModalModel, cell: ModalCell) -> None:
    """P ← F·P·Fᵀ + Q, where F's first row is (1, g, −Δt, 0, 0). A sensor's noise says nothing of the fade."""
    tuning, period = model.tuning, cell.period
    net_soc = period.gained_soc - cell.mean[OFFSET] * period.hours
    loaded = above_noise(net_soc / (period.hours + 1e-6), NOISE_RATE)
    per_fade, travel_soc = loaded * period.gained_soc, loaded * abs(net_soc)
    cell.mean[SOC] = clamp(present_soc(cell), -0.5, 1.5)
    for other in range(STATES):
        cell.p[SOC, other] += per_fade * cell.p[FADE, other] - period.hours * cell.p[OFFSET, other]
    for other in range(STATES):
        cell.p[other, SOC] += per_fade * cell.p[other, FADE] - period.hours * cell.p[other, OFFSET]
    widen(cell, tuning.sampling_share**2 * period.changes_soc2)
    cell.roughness = between(cell.roughness, period.changes_soc2 / (period.hours**2 + 1e-9), tuning.gain)

    # The errors belong to places on the SOC axis, so a rest does not renew them.
    renew(cell, FADE, travel_soc / tuning.fade_span_soc, tuning.fade)
    renew(cell, OFFSET, period.hours / tuning.offset_span_h, tuning.offset_rate)
    renew(cell, REST_ERROR, travel_soc / tuning.span_soc, 1.0)
    renew(cell, LOAD_ERROR, travel_soc / tuning.span_soc, 1.0)


@kernel
def recent_mean(terms: Array[float], first: int) -> float:
    """Of one observable over the newest 16 delays, which are its first five blocks."""
    return (terms[first] + terms[first + 1] + 2 * terms[first + 2] + 4 * terms[first + 3] + 8 * terms[first + 4]) / 16


@kernel
def read_buffer(model: ModalModel, cell: ModalCell) -> Reading:
    """Size the coordinate's errors in volts, and turn them into SOC by a chord of the curve."""
    tuning, modal, terms, node_v = model.tuning, cell.modal, floats(TERMS), zeros(NODES)
    load_terms(model.operators, cell.buffer, 0.0, terms)
    project_terms(model.operators, cell.lifting, terms, node_v)

    # rest = rest_v·√(1 + s²)    load = u·√(load_share² + steady_share² + s² + fade²) + untrained_v·(i beyond training)
    rate, lifted_v, fade = recent_mean(terms, BLOCKS), recent_mean(terms, 2 * BLOCKS), cell.mean[FADE]
    untrained_c = beyond(cell.temperature_c, model.temperature_range_c)
    thermal2 = (tuning.no_probe_share if cell.blind else tuning.share_per_c * untrained_c) ** 2
    share2 = tuning.load_share**2 + model.steady_share**2 + thermal2 + fade**2
    rest_v = tuning.rest_v * math.sqrt(1.0 + thermal2)
    load_v = lifted_v * math.sqrt(share2) + tuning.untrained_v * beyond(rate, model.slow_rate_range)

    # k = (highest − lowest) / 2e    soc = (lowest + 4·modal + highest) / 6
    bound_v = tuning.reach * math.sqrt(rest_v**2 + load_v**2)
    find_soc(model.operators, node_v, bound_v, BLUR_V, modal)
    soc_per_v = (modal.highest_soc - modal.lowest_soc) / (2 * bound_v)
    lopsided_soc = modal.lowest_soc + modal.highest_soc - 2 * modal.soc
    rest2 = (soc_per_v * rest_v) ** 2 + tuning.rest_soc**2

    # A current that dies away at the charger's voltage shows the charge to come, to within half:  soc = 1 − taper_h·i
    if rate > 0 and model.operators.top_v + recent_mean(terms, 0) > model.full_voltage_v - TAPER_BAND_V:
        room_soc = tuning.taper_h * rate
        return Reading(1.0 - room_soc, 0.0, 0.5 * room_soc, (0.5 * room_soc) ** 2)

    # More passes while the chord fits badly, the samples are sparse, or the buffer is still filling.
    passing = lopsided_soc**2 + soc_per_v**2 * (tuning.passing_v**2 + tuning.sampling_v**2 * cell.roughness)
    passing += (WINDOW / cell.buffer.filled - 1.0) ** 2 * (rest2 + (soc_per_v * lifted_v) ** 2)
    return Reading(modal.soc + lopsided_soc / 6, math.sqrt(rest2), soc_per_v * load_v, passing)


@kernel
def correct(model: ModalModel, cell: ModalCell, reading: Reading) -> None:
    """A Kalman update, whose row is H = (1, 0, 0, rest, load)."""
    tuning, mean, along = model.tuning, cell.mean, floats(STATES)

    # e = soc − H·x    along = P·Hᵀ    S = H·along + passing + given_soc²
    innovation = reading.soc - mean[SOC] - reading.rest * mean[REST_ERROR] - reading.load * mean[LOAD_ERROR]
    for state in range(STATES):
        slow = reading.rest * cell.p[state, REST_ERROR] + reading.load * cell.p[state, LOAD_ERROR]
        along[state] = cell.p[state, SOC] + slow
    spread = along[SOC] + reading.rest * along[REST_ERROR] + reading.load * along[LOAD_ERROR]
    spread += reading.passing + tuning.given_soc**2

    # Innovations that keep to one side free the count, before they can pass for age:  P[z, z] += s⁶·(rest² + load²)
    cell.surprise = between(cell.surprise, innovation / math.sqrt(spread), tuning.gain)
    freed = min((cell.surprise * cell.surprise**2) ** 2 * (reading.rest**2 + reading.load**2), LOST_SOC**2)
    cell.p[SOC, SOC] += freed
    along[SOC] += freed

    # x ← x + along·e / S    P ← P − along·alongᵀ / S
    precision = 1.0 / (spread + freed)
    for state in range(STATES):
        mean[state] += along[state] * precision * innovation
        for other in range(STATES):
            cell.p[state, other] -= along[state] * along[other] * precision
    mean[FADE] = clamp(mean[FADE], FADE_RANGE[0], FADE_RANGE[1])
    cell.lasting_soc2 = tuning.band_share**2 * (reading.rest**2 + (reading.soc - mean[SOC]) ** 2)


@kernel
def close_period(model: ModalModel, cell: ModalCell, slots: int) -> None:
    """Count the period's charge, move its means into so many `slots` of the buffer, and read that."""
    period, sums = cell.period, cell.period.observables
    predict(model, cell)
    set_lift(model.columns, cell.lifting, cell.temperature_c)
    if period.seen_h > 0:
        voltage_v, rate = model.operators.top_v + sums[0] / period.seen_h, sums[1] / period.seen_h
        push_periods(model.operators, cell.buffer, slots, voltage_v, rate, sums[2] / period.seen_h, 0.0)
        reading = read_buffer(model, cell)
        correct(model, cell, reading)
    else:
        cell.buffer.filled = 0
    clear(period)


@kernel
def mark_gap(cell: ModalCell) -> None:
    """A start or a sleep has accounted for the time already."""
    cell.interruption = LOST if cell.interruption == UNBROKEN else cell.interruption


@kernel
def slept(cell: ModalCell, duration_s: float, charge_ah: float) -> None:
    """Count a charge that our sensor did not see, and that so has none of its offset."""
    gained_soc = charge_ah / cell.new_ah
    cell.period.gained_soc += gained_soc
    widen(cell, (LEAK_RATE * duration_s * SECOND_H) ** 2 + (COUNTER_SHARE * gained_soc) ** 2)
    cell.interruption = ASLEEP


@kernel
def take_sample(
    model: ModalModel, cell: ModalCell, tick: Tick, current_a: float, voltage_v: float, temperature_c: float
) -> Flags:
    """Returns the flags that belong to this sample alone. A current is counted even if its voltage is rejected."""
    period, rate, cell_v = cell.period, current_a / cell.new_ah, voltage_v / model.series
    if not abs(rate) <= MAX_RATE:
        return REJECTED
    flags: Flags = 0
    if model.uses_temperature:
        is_read = is_possible_temperature(temperature_c)
        cell.blind = not (is_read or cell.stated_temperature)
        cell.temperature_c, flags = temperature_c if is_read else cell.temperature_c, 0 if is_read else NO_TEMPERATURE

    ticks = elapsed(cell.last_tick, tick)
    step_s = in_seconds(ticks)
    hours = step_s * SECOND_H
    if cell.interruption == UNBROKEN and 0 <= step_s <= GAP_S + 2 * cell.last_step_s:
        period.hours += hours
        period.gained_soc += rate * hours
        period.changes_soc2 += ((rate - cell.last_rate) * hours) ** 2
        cell.slot_ticks += ticks
    else:
        # Nothing is counted across a break in the stream's rhythm. The buffer begins again, with this sample alone.
        if cell.interruption != ASLEEP:
            flags |= GAP | LINK_LOST if cell.interruption == LOST else GAP
            widen(cell, (0.5 * (abs(rate) + abs(cell.last_rate)) * hours) ** 2)
        period.seen_h = period.observables[0] = period.observables[1] = period.observables[2] = 0.0
        cell.buffer.filled, cell.slot_ticks, hours = 0, SLOT_S * TICKS_PER_S, SECOND_H
        set_lift(model.columns, cell.lifting, cell.temperature_c)
    cell.last_step_s = clamp(step_s, 0.0, LONGEST_STEP_S) if cell.interruption == UNBROKEN else 0.0
    cell.last_tick, cell.last_rate, cell.interruption = tick, rate, UNBROKEN

    if is_within(cell_v, model.possible_v):
        period.seen_h += hours
        period.observables[0] += (cell_v - model.operators.top_v) * hours
        period.observables[1] += rate * hours
        period.observables[2] += lift(model.columns, cell.lifting, rate) * hours
    else:
        flags |= REJECTED
    if cell.slot_ticks >= SLOT_S * TICKS_PER_S:
        close_period(model, cell, min(cell.slot_ticks // (SLOT_S * TICKS_PER_S), model.operators.slots))
        cell.slot_ticks %= SLOT_S * TICKS_PER_S
    return flags


@kernel
def report(cell: ModalCell, flags: Flags) -> Estimate:
    """sigma² = P[z, z] + band_share²·(rest² + (soc − z)²)"""
    capacity_ah = cell.new_ah / (1.0 + cell.mean[FADE])
    flags |= WARMING_UP if cell.buffer.filled * PERIOD_S < WARM_S else 0
    return Estimate(
        clamp(present_soc(cell), 0.0, 1.0),
        min(math.sqrt(cell.p[SOC, SOC] + cell.lasting_soc2), 0.5),
        clamp(cell.modal.soc, 0.0, 1.0),
        math.nan,
        math.nan,
        math.nan,
        capacity_ah,
        cell.mean[OFFSET] * capacity_ah,
        flags | (DISAGREE if abs(cell.surprise) > 1.0 else 0),
    )
