"""Watching for a model, a probe or a clock that does not fit the cell, and for the end of a full charge."""

from __future__ import annotations

import math

from bmsstream.jit import Struct, inlined, kernel
from bmsstream.model.circuit import clamp
from bmsstream.model.parts import PERIOD_S
from bmsstream.runtime.beliefs import SECOND_H, STOPPING_RATE, above_noise, beyond
from bmsstream.runtime.doubts import BAD_CURRENT, BAD_PROBE, FROZEN, IDLE_RATE, PROBE_AGREES_C
from bmsstream.runtime.results import Flag

WARMING_UP, GAP, REJECTED = Flag.WARMING_UP.value, Flag.GAP.value, Flag.REJECTED.value
OUT_OF_RANGE, DISAGREE, LINK_LOST = Flag.OUT_OF_RANGE.value, Flag.DISAGREE.value, Flag.LINK_LOST.value
REVERSED_CURRENT, WRONG_MODEL, BAD_CLOCK = Flag.REVERSED_CURRENT.value, Flag.WRONG_MODEL.value, Flag.BAD_CLOCK.value

WARM_S = 300
TAPER_RATE = 0.2
"""A taper is read below this rate. Above it, a cold cell may be at the top voltage and far from full."""
TAPER_FALL, TAPER_S, LONGEST_TAPER_H = 0.7, 30.0, 1.0
"""It is timed each time that it has fallen to this share, over these seconds at the least."""
TAPER_BAND_V = 0.015
STEP_RATE = 0.2
"""Changes of current well under this may be sensor noise, and say nothing of resistance."""
ANSWER_RANGE, RIGHT_ANSWER_RANGE = (0.3, 6.0), (0.6, 2.5)
"""The voltage's steps over the lifted current's. Age, a poor contact and the ends of the SOC range stay within the
first; within the second there is nothing to explain."""
SOUND_FADE_RANGE = (-0.25, 3.0)
SOUND_OFFSET_RATE, SOUND_APART_SOC, SOUND_OUTSIDE_V = 0.08, 0.25, 0.2
UNANSWERED_LIMIT = 20.0
MODAL_REACH_SOC = 0.02
"""The modal coordinate allows this much more than its own error does."""
CLAIM_LIMIT_SOC, ANCHOR_SOC = 1.2, 0.3
"""No cell gives the first of these while its voltage shows under the second."""
CROWDED_S, SPREAD_S = 0.0199, 5.0005
"""Samples lie closer than the first on a clock of minutes or hours, and further than the second on one of ms."""


@inlined
def is_warm(model: Struct, cell: Struct) -> bool:
    return cell.filled == len(cell.ring) - 1 if model.plain else cell.filled * PERIOD_S >= WARM_S


@inlined
def sample_flags(model: Struct, cell: Struct) -> int:
    """The flags that the state and its last accepted sample give."""
    margin = 0.1 * (model.rate_range[1] - model.rate_range[0])
    inside = (
        model.rate_range[0] - margin <= cell.doubts.rate <= model.rate_range[1] + margin
        and model.voltage_range_v[0] - 0.05 <= cell.doubts.voltage_v <= model.voltage_range_v[1] + 0.05
        and model.temperature_range_c[0] - 5.0 <= cell.temperature_c <= model.temperature_range_c[1] + 5.0
        and model.soc_range[0] - 0.03 <= cell.belief.soc <= model.soc_range[1] + 0.03
    )
    return (
        cell.monitor.flags
        | cell.monitor.alarm
        | (0 if inside else OUT_OF_RANGE)
        | (0 if is_warm(model, cell) else WARMING_UP)
    )


@inlined
def is_alarmed(cell: Struct) -> bool:
    """Whether the model, the current's sign or the clock is blamed."""
    return (cell.monitor.flags | cell.monitor.alarm) & (WRONG_MODEL | REVERSED_CURRENT | BAD_CLOCK) != 0


@kernel
def allowed_soc(model: Struct, cell: Struct) -> float:
    """The believed SOC, or the nearest to it that the modal coordinate allows."""
    if model.plain:
        return cell.belief.soc
    return clamp(cell.belief.soc, cell.reading.lowest_soc - MODAL_REACH_SOC, cell.reading.highest_soc + MODAL_REACH_SOC)


@kernel
def watch_step(cell: Struct, expected_v: float, seen_v: float) -> None:
    """Regress the voltage's steps on those of the lifted current, over the last hundred or so."""
    monitor, step_v = cell.monitor, STEP_RATE * cell.lifting.resistance[0]
    weight = above_noise(abs(expected_v) + min(0.2 * abs(seen_v), 3 * abs(expected_v)), step_v)
    monitor.step_product_v2 += weight * (expected_v * seen_v - 0.01 * monitor.step_product_v2)
    monitor.step_square_v2 += weight * (expected_v * expected_v - 0.01 * monitor.step_square_v2)


@kernel
def step_answer(cell: Struct) -> float:
    """One step of 70 mV is taken to have been answered rightly, so that an early glitch raises no alarm."""
    return (cell.monitor.step_product_v2 + 0.005) / (cell.monitor.step_square_v2 + 0.005)


@kernel
def answers_rightly(cell: Struct) -> bool:
    return RIGHT_ANSWER_RANGE[0] < step_answer(cell) < RIGHT_ANSWER_RANGE[1]


@inlined
def watch_clock(model: Struct, cell: Struct, dt_s: float, rate: float) -> int:
    """Follow the charge that the clock claims, and let a misfit count by the samples that bear it out.

    Returns BAD_CLOCK if the steps are right and the charge cannot be. In too small a unit, more is claimed than any
    cell holds. In too large a one, the voltage runs ahead of the count, by more than any resistance explains.
    """
    monitor = cell.monitor
    monitor.misfit += min(dt_s, 2.0) / 150 * (monitor.foreign - monitor.misfit) + 1e-12
    if abs(cell.soc_modal - monitor.anchor_soc) > ANCHOR_SOC and not monitor.alarm:
        monitor.anchor_soc, monitor.claimed_soc = cell.soc_modal, 0.0
    if abs(rate) > IDLE_RATE:
        gained_soc = min(abs(rate) * dt_s * SECOND_H, 0.25)
        monitor.claimed_soc += math.copysign(gained_soc, rate) - 0.2 * gained_soc * monitor.claimed_soc
    if dt_s > 0:
        monitor.spread = dt_s > SPREAD_S
    still_wrong = abs(monitor.claimed_soc) > 0.3 * CLAIM_LIMIT_SOC or monitor.misfit > 0.1
    if monitor.spread and monitor.alarm == BAD_CLOCK and still_wrong:
        return BAD_CLOCK
    if abs(monitor.claimed_soc) > CLAIM_LIMIT_SOC:
        return BAD_CLOCK if monitor.spread and answers_rightly(cell) else WRONG_MODEL
    if dt_s < CROWDED_S and cell.miss_v * rate > 0 and not is_warm(model, cell):
        explained_v = 0.1 + 3 * abs(rate) * (cell.lifting.resistance[0] + cell.lifting.resistance[1])
        if abs(cell.miss_v) > explained_v:
            return BAD_CLOCK
    return WRONG_MODEL if monitor.misfit > 0.7 and not monitor.flags & REVERSED_CURRENT else 0


@kernel
def watch_taper(model: Struct, cell: Struct, offset_rate: float) -> float:
    """Time a current that falls away at the top voltage, as charge over fall. Returns that in hours, now and then."""
    monitor, rate = cell.monitor, cell.sums.observables[1] / PERIOD_S - offset_rate
    held = cell.sums.observables[0] / PERIOD_S > model.full_voltage_v - TAPER_BAND_V and rate > STOPPING_RATE
    monitor.taper_soc += (cell.sums.rate_s - offset_rate * cell.sums.seconds) * SECOND_H
    taper_h = 0.0
    if held and rate < monitor.taper_rate:
        if rate > TAPER_FALL * monitor.taper_rate or monitor.taper_soc < rate * TAPER_S * SECOND_H:
            return 0.0
        taper_h = min(monitor.taper_soc / (monitor.taper_rate - rate), LONGEST_TAPER_H)
    monitor.taper_rate, monitor.taper_soc = rate if held else 0.0, 0.0
    return taper_h if rate < TAPER_RATE else 0.0


@kernel
def is_foreign(model: Struct, cell: Struct) -> bool:
    """Whether no age, load or sensor of the model's own cell could give this voltage, capacity or offset.

    A load can take the voltage anywhere in its own direction, most of all near an end.
    """
    belief, outside_v = cell.belief, beyond(cell.voltage_v, model.voltage_range_v)
    return (
        (outside_v if cell.rate < IDLE_RATE else -outside_v) > SOUND_OUTSIDE_V
        or not -0.25 < belief.soc < 1.15
        or not SOUND_FADE_RANGE[0] < belief.fade < SOUND_FADE_RANGE[1]
        or abs(belief.offset_rate) > SOUND_OFFSET_RATE
        or (
            abs(cell.monitor.apart_soc) > SOUND_APART_SOC
            and (abs(belief.warmer_c) > 2 * PROBE_AGREES_C or belief.fast > 1.0)
        )
    )


@kernel
def judge(model: Struct, cell: Struct) -> None:
    """Set the flags that take time to earn, once a period."""
    monitor, belief = cell.monitor, cell.belief
    if cell.doubts.flags & (FROZEN | BAD_CURRENT):
        monitor.foreign = 0
    else:
        monitor.apart_soc += 0.03 * (belief.soc - allowed_soc(model, cell) - monitor.apart_soc) + 1e-12
        monitor.foreign = is_foreign(model, cell)
    gap = max(abs(monitor.apart_soc) / (0.01 + 3 * math.sqrt(belief.variance)), abs(cell.filter.surprise) / 4)
    monitor.disagreement += 0.1 * (min(gap, 3.0) - monitor.disagreement) + 1e-12

    # The probe is doubted while the steps call for another temperature, and blamed once that one explains them.
    monitor.warmer_c += 0.1 * (belief.warmer_c - monitor.warmer_c) + 1e-12
    answer, flags = step_answer(cell), DISAGREE if monitor.disagreement > 1.0 else 0
    if monitor.step_product_v2 < 0.0:
        flags |= REVERSED_CURRENT if answer < -0.1 else 0
    elif not ANSWER_RANGE[0] < answer < ANSWER_RANGE[1] and abs(belief.warmer_c - monitor.warmer_c) < 1.0:
        flags |= WRONG_MODEL
    elif (
        model.uses_temperature
        and not cell.doubts.blind_periods
        and abs(monitor.warmer_c) > PROBE_AGREES_C + 0.3 * abs(beyond(cell.temperature_c, model.temperature_range_c))
    ):
        flags |= BAD_PROBE if answers_rightly(cell) else 0
    flags |= WRONG_MODEL if cell.doubts.unanswered > UNANSWERED_LIMIT else 0
    monitor.flags = flags & DISAGREE if monitor.alarm == BAD_CLOCK else flags
