"""Going on from what was learned, without the rest of a state and perhaps under another model.

The capacity carries over in ampere-hours. The resistance and the bend stay shares of the model's own.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from bmsstream.jit import Struct, entry, kernel
from bmsstream.model.circuit import forget, set_temperature
from bmsstream.runtime import filters
from bmsstream.runtime.beliefs import answer, copy_belief, sensor_offset_rate
from bmsstream.runtime.layout import FADE, OFFSET
from bmsstream.runtime.migration import take_over
from bmsstream.runtime.samples import ASLEEP
from bmsstream.runtime.telling import restate

UNSEEN_SOC, OTHER_MODEL_SOC = 0.01, 0.02
"""The band gains the first for the time between, or the second where another model may put the SOC elsewhere."""
CARRIED_FADE_RANGE = (-0.4, 4.0)


class Learned(NamedTuple):
    nominal_ah: float
    """The capacity of the model that it was learned under; 0 where that was not saved."""
    count_scale: float
    soc: float
    variance: float
    fade: float
    offset_rate: float
    bend: float
    fast: float
    slow: float
    fade_variance: float
    offset_variance: float
    hysteresis_low: float
    hysteresis_high: float
    started: float


def learned_in(fields: dict[str, Any]) -> Learned:
    """From a saved state's fields, by their present names."""
    belief, diagonal, lags = {"bend": 0.0} | fields["belief"], fields["filter"]["diagonal"], fields["lags"]
    believed = [belief[name] for name in Learned._fields[2:9]]
    scale = fields["options"].get("nominal_ah", 0.0), fields["options"]["count_scale"]
    rest = diagonal[FADE], diagonal[OFFSET], lags["hysteresis_low"], lags["hysteresis_high"], fields["clock"]["started"]
    return Learned._make(map(float, (*scale, *believed, *rest)))


@kernel
def carry_over(model: Struct, cell: Struct, learned: Learned, same_model: bool) -> bool:
    """Returns False, and changes nothing, if the capacity cannot be that of the model's cell."""
    belief, ratio = cell.belief, model.capacity_ah / learned.nominal_ah if learned.nominal_ah > 0 else 1.0
    fade = learned.count_scale * (1.0 + learned.fade) * ratio / cell.options.count_scale - 1.0
    if not CARRIED_FADE_RANGE[0] <= fade <= CARRIED_FADE_RANGE[1]:
        return False
    if not learned.started:
        return True
    restate(cell, learned.soc)
    belief.variance = learned.variance + (UNSEEN_SOC if same_model else OTHER_MODEL_SOC) ** 2
    belief.bend, belief.fast, belief.slow = learned.bend, learned.fast, learned.slow
    if not cell.options.calibrated:
        belief.fade, belief.offset_rate = fade, learned.offset_rate
        cell.filter.diagonal[FADE], cell.filter.diagonal[OFFSET] = learned.fade_variance, learned.offset_variance
    copy_belief(belief, cell.ekf)
    forget(cell.lags)
    cell.lags.hysteresis_low, cell.lags.hysteresis_high = learned.hysteresis_low, learned.hysteresis_high
    cell.rate = sensor_offset_rate(cell, belief)
    set_temperature(model.circuit, cell.lags, cell.temperature_c)
    cell.voltage_v = cell.voltage_model_v = answer(model, cell, cell.lags, belief, learned.soc, cell.rate).voltage_v
    take_over(model, cell)
    # As after a sleep, the SOC is on trial until the next reading.
    cell.doubts.unchecked_soc2, cell.doubts.samples = filters.CERTAIN, 0
    cell.clock.started, cell.clock.link_lost = 1, ASLEEP
    return True


@entry
def carry_over_state(model: Struct, state: Struct, learned: Learned, same_model: bool) -> bool:
    return carry_over(model[0], state[0], learned, same_model)
