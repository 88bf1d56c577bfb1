"""Watching for a model, a probe or a clock that does not fit the cell."""

from __future__ import annotations

import math

from bmsstream.jit import inlined, kernel, quick
from bmsstream.jit.structs import Flags
from bmsstream.model.parts import PERIOD_S
from bmsstream.model.tables import between
from bmsstream.runtime.constants import Constants, is_plain
from bmsstream.runtime.conventions import WARM_S, above_noise, beyond, is_within
from bmsstream.runtime.ekf.belief import allowed_soc
from bmsstream.runtime.flags import (
    BAD_CLOCK,
    BAD_CURRENT,
    BAD_PROBE,
    DISAGREE,
    FROZEN,
    OUT_OF_RANGE,
    REVERSED_CURRENT,
    WARMING_UP,
    WRONG_MODEL,
)
from bmsstream.runtime.sampling.plausibility import IDLE_RATE, PROBE_AGREES_C
from bmsstream.runtime.state import Cell
from bmsstream.runtime.ticks import SECOND_H

STEP_RATE = 0.2
"""Changes of current well under this may be sensor noise, and say nothing of resistance."""
ANSWER_RANGE, RIGHT_ANSWER_RANGE = (0.3, 6.0), (0.6, 2.5)
"""The voltage's steps over the lifted current's. Age, a poor contact and the ends of the SOC range stay within the
first; within the second there is nothing to explain."""
SOUND_FADE_RANGE, SOUND_OFFSET_RATE, SOUND_APART_SOC, SOUND_OUTSIDE_V = (-0.25, 3.0), 0.08, 0.25, 0.2
"""The model's own cell stays within these: in its fade and offset, and from the modal SOC and the trained voltages."""
UNANSWERED_LIMIT = 20.0
"""More unanswered currents than this are in another unit."""
CLAIM_LIMIT_SOC, ANCHOR_SOC = 1.2, 0.3
"""No cell gives the first of these while its voltage shows under the second."""
CROWDED_S, SPREAD_S = 0.0199, 5.0005
"""Samples lie closer than the first on a clock of minutes or hours, and further than the second on one of ms."""


@inlined
def is_warm(model: Constants, cell: Cell) -> bool:
    return (
        cell.buffer.filled == model.operators.slots - 1 if is_plain(model) else cell.buffer.filled * PERIOD_S >= WARM_S
    )


@quick
def sample_flags(model: Constants, cell: Cell) -> Flags:
    """The flags that the state and its last accepted sample give."""
    inside = (
        is_within(cell.doubts.rate, model.edges.rate)
        and is_within(cell.doubts.voltage_v, model.edges.voltage_v)
        and is_within(cell.temperature_c, model.edges.temperature_c)
        and model.soc_range[0] - 0.03 <= cell.belief.soc <= model.soc_range[1] + 0.03
    )
    earned = cell.monitor.flags | cell.monitor.alarm
    return earned | (0 if inside else OUT_OF_RANGE) | (0 if is_warm(model, cell) else WARMING_UP)


@inlined
def is_alarmed(cell: Cell) -> bool:
    """Whether the model, the current's sign or the clock is blamed."""
    return (cell.monitor.flags | cell.monitor.alarm) & (WRONG_MODEL | REVERSED_CURRENT | BAD_CLOCK) != 0


@quick
def watch_step(cell: Cell, expected_v: float, seen_v: float) -> None:
    """Regress the voltage's steps on those of the lifted current, over the last hundred or so."""
    monitor, step_v = cell.monitor, STEP_RATE * cell.lifting.resistance[0]
    weight = above_noise(abs(expected_v) + min(0.2 * abs(seen_v), 3 * abs(expected_v)), step_v)
    monitor.step_product_v2 += weight * (expected_v * seen_v - 0.01 * monitor.step_product_v2)
    monitor.step_square_v2 += weight * (expected_v * expected_v - 0.01 * monitor.step_square_v2)


@kernel
def step_answer(cell: Cell) -> float:
    """One step of 70 mV is taken to have been answered rightly, so that an early glitch raises no alarm."""
    return (cell.monitor.step_product_v2 + 0.005) / (cell.monitor.step_square_v2 + 0.005)


@kernel
def answers_rightly(cell: Cell) -> bool:
    ratio = step_answer(cell)
    return RIGHT_ANSWER_RANGE[0] < ratio < RIGHT_ANSWER_RANGE[1]


@quick
def watch_clock(model: Constants, cell: Cell, dt_s: float, rate: float) -> Flags:
    """Follow the charge that the clock claims, and let a misfit count by the samples that bear it out.

    Returns BAD_CLOCK if the steps are right and the charge cannot be. In too small a unit, more is claimed than any
    cell holds. In too large a one, the voltage runs ahead of the count, by more than any resistance explains.
    """
    monitor = cell.monitor
    monitor.misfit = between(monitor.misfit, 1.0 if monitor.foreign else 0.0, min(dt_s, 2.0) / 150) + 1e-12
    if abs(cell.modal.soc - monitor.anchor_soc) > ANCHOR_SOC and not monitor.alarm:
        monitor.anchor_soc, monitor.claimed_soc = cell.modal.soc, 0.0
    if abs(rate) > IDLE_RATE:
        gained_soc = min(abs(rate) * dt_s * SECOND_H, 0.25)
        monitor.claimed_soc += (gained_soc if rate > 0 else -gained_soc) - 0.2 * gained_soc * monitor.claimed_soc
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
def is_foreign(model: Constants, cell: Cell) -> bool:
    """Whether no age, load or sensor of the model's own cell could give this voltage, capacity or offset.

    A load can take the voltage anywhere in its own direction, most of all near an end.
    """
    belief, outside_v = cell.belief, beyond(cell.voltage_v, model.voltage_range_v)
    strained = abs(belief.warmer_c) > 2 * PROBE_AGREES_C or belief.fast > 1.0
    return (
        (outside_v if cell.rate < IDLE_RATE else -outside_v) > SOUND_OUTSIDE_V
        or not -0.25 < belief.soc < 1.15
        or not SOUND_FADE_RANGE[0] < belief.fade < SOUND_FADE_RANGE[1]
        or abs(belief.offset_rate) > SOUND_OFFSET_RATE
        or (abs(cell.monitor.apart_soc) > SOUND_APART_SOC and strained)
    )


@kernel
def judge(model: Constants, cell: Cell) -> None:
    """Set the flags that take time to earn, once a period."""
    monitor, belief = cell.monitor, cell.belief
    if cell.doubts.flags & (FROZEN | BAD_CURRENT):
        monitor.foreign = False
    else:
        monitor.apart_soc = between(monitor.apart_soc, belief.soc - allowed_soc(model, cell), 0.03) + 1e-12
        monitor.foreign = is_foreign(model, cell)
    apart = max(abs(monitor.apart_soc) / (0.01 + 3 * math.sqrt(belief.variance)), abs(cell.filter.surprise) / 4)
    monitor.disagreement = between(monitor.disagreement, min(apart, 3.0), 0.1) + 1e-12

    # The probe is doubted while the steps call for another temperature, and blamed once that one explains them.
    monitor.warmer_c = between(monitor.warmer_c, belief.warmer_c, 0.1) + 1e-12
    agrees_c = PROBE_AGREES_C + 0.3 * abs(beyond(cell.temperature_c, model.temperature_range_c))
    ratio, flags = step_answer(cell), DISAGREE if monitor.disagreement > 1.0 else 0
    if monitor.step_product_v2 < 0.0:
        flags |= REVERSED_CURRENT if ratio < -0.1 else 0
    elif not ANSWER_RANGE[0] < ratio < ANSWER_RANGE[1] and abs(belief.warmer_c - monitor.warmer_c) < 1.0:
        flags |= WRONG_MODEL
    elif model.uses_temperature and cell.doubts.blind_periods == 0 and abs(monitor.warmer_c) > agrees_c:
        flags |= BAD_PROBE if answers_rightly(cell) else 0
    flags |= WRONG_MODEL if cell.doubts.unanswered > UNANSWERED_LIMIT else 0
    monitor.flags = flags & DISAGREE if monitor.alarm == BAD_CLOCK else flags
