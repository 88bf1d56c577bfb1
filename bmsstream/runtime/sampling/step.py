"""One step: a sample goes in, and an estimate comes out."""

from __future__ import annotations

import math

from bmsstream.jit import compiled, inlined, quick
from bmsstream.jit.structs import Flags, Tick
from bmsstream.model.parts import GAP_S, PERIOD_S
from bmsstream.model.tables import clamp
from bmsstream.runtime.constants import Constants, is_plain
from bmsstream.runtime.conventions import UNBROKEN
from bmsstream.runtime.ekf.belief import age_of, new_ah, present_soc, sensor_offset_rate, soc_per_charge
from bmsstream.runtime.flags import BAD_PROBE, NO_TEMPERATURE, REJECTED, WARMING_UP
from bmsstream.runtime.results import Estimate
from bmsstream.runtime.sampling.alarms import is_alarmed, is_warm, sample_flags
from bmsstream.runtime.sampling.clock import follow_clock
from bmsstream.runtime.sampling.gaps import gap_variance, start
from bmsstream.runtime.sampling.plausibility import FROZEN_REPEATS, frozen_limit_v, is_possible, judge_probe
from bmsstream.runtime.state import SOC, Cell
from bmsstream.runtime.ticks import elapsed, in_seconds

SHORT_ROOM_S = 3
"""A call with much else to do, for a plain model or a string, passes on only so many seconds one by one."""
BAND_FLOOR_SOC = 0.001
"""The band is never narrower."""
GUARD_SLOPE_V = 0.7
"""While the buffer fills, a sample's miss widens the band as on a curve that is at least this steep."""
ALARMED_SOC = 0.3
"""The band holds this while the model, the current's sign or the clock is blamed."""


@inlined
def usual_room_s(model: Constants) -> int:
    return SHORT_ROOM_S if is_plain(model) else PERIOD_S


@quick
def band(model: Constants, cell: Cell) -> float:
    """The filter's own spread, what age may hide from it, and what the samples since its last reading put in doubt."""
    clock, belief, doubts = cell.clock, cell.belief, cell.doubts
    variance = belief.variance + BAND_FLOOR_SOC**2 + doubts.unchecked_soc2 + cell.charge.doubt_soc2
    variance += (model.tuning.band_per_fade * age_of(cell, belief)) ** 2 + (0.5 * cell.monitor.apart_soc) ** 2
    # An SOC beyond empty or full shows that this cell's end is not the model's.
    variance += (2 * (belief.soc - clamp(belief.soc, 0.0, 1.0))) ** 2
    if not is_warm(model, cell) and not cell.options.calibrated:
        variance += (0.5 * cell.miss_v / max(cell.reading.row[SOC], GUARD_SLOPE_V)) ** 2
    if doubts.repeats >= FROZEN_REPEATS:
        variance += (doubts.unsure_soc * clamp(2 * doubts.overdue_v / frozen_limit_v(cell) - 0.6, 0.0, 1.0)) ** 2
    if clock.strays > 0:
        variance += gap_variance(
            cell, max(in_seconds(elapsed(clock.last_tick, clock.stray_tick)), 0.0), clock.stray_rate
        )
    if is_alarmed(cell):
        variance += ALARMED_SOC**2
    return min(math.sqrt(variance), 0.5)


@quick
def report(model: Constants, cell: Cell, flags: Flags) -> Estimate:
    """The estimate at the last accepted sample. `soc_ekf` is the same as `soc`."""
    soc = clamp(present_soc(cell), 0.0, 1.0)
    return Estimate(
        soc,
        band(model, cell),
        clamp(cell.modal.soc, 0.0, 1.0),
        soc,
        cell.soc_coulomb,
        cell.voltage_model_v * model.series,
        new_ah(model, cell) / soc_per_charge(cell, cell.belief),
        sensor_offset_rate(cell, cell.belief) * new_ah(model, cell),
        flags | (sample_flags(model, cell) if cell.clock.started else WARMING_UP),
    )


@inlined
def seconds_until(cell: Cell, tick: Tick) -> float:
    """How long may have passed since the last sample."""
    return abs(in_seconds(elapsed(cell.clock.last_tick, tick))) if cell.clock.interruption == UNBROKEN else GAP_S


@compiled
def take_sample(
    model: Constants, cell: Cell, tick: Tick, current_a: float, voltage_v: float, temperature_c: float, room_s: int
) -> Flags:
    """Returns the flags that belong to this sample alone. It passes on at most `room_s` seconds one by one."""
    rate, cell_v, last_temperature_c = current_a / new_ah(model, cell), voltage_v / model.series, cell.temperature_c
    cell.clock.step_s = 0.0
    if not is_possible(model, rate, cell_v):
        return REJECTED
    flags: Flags = 0
    if model.uses_temperature:
        flags = judge_probe(model, cell, temperature_c, seconds_until(cell, tick))
        if flags == BAD_PROBE or (flags and not cell.options.stated_temperature):
            cell.doubts.flags |= NO_TEMPERATURE
        else:
            cell.doubts.flags &= ~NO_TEMPERATURE
    if cell.clock.started:
        flags |= follow_clock(model, cell, tick, rate, cell_v, room_s)
        if cell.clock.strays > 0:
            cell.temperature_c = last_temperature_c
    else:
        cell.clock.last_tick = tick
        flags |= start(model, cell, rate, cell_v)
    return flags
