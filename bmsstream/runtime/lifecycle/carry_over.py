"""Going on from what was learned, without the rest of a state and perhaps under another model.

The capacity carries over in ampere-hours. The resistance and the bend stay shares of the model's own.
"""

from __future__ import annotations

from bmsstream.jit import kernel
from bmsstream.jit.memory import clear
from bmsstream.jit.structs import Struct
from bmsstream.model.circuit import forget, hysteresis_of, set_temperature
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.conventions import ASLEEP, FADE_RANGE, OTHER_MODEL_SOC, UNSEEN_SOC
from bmsstream.runtime.ekf.belief import answer, new_ah, sensor_offset_rate
from bmsstream.runtime.ekf.prediction import CERTAIN, start_filter
from bmsstream.runtime.lifecycle.sleep import restate
from bmsstream.runtime.sampling.gaps import resume
from bmsstream.runtime.sampling.periods import MAX_PERIODS, follow_probe
from bmsstream.runtime.state import BEND, FADE, FAST, OFFSET, SLOW, START, Cell


class Learned(Struct):
    """What carries over, in the order of a brief state."""

    nominal_ah: float  # the capacity of the model that it was learned under; 0 where that was not saved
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
    started: bool


@kernel
def take_over(model: Constants, cell: Cell, fade_variance: float, offset_variance: float) -> None:
    """Start the filter from the belief, and from how well the capacity and the offset are known."""
    kalman, belief, mean = cell.filter, cell.belief, cell.filter.mean
    clear(cell.charge)
    start_filter(model, cell, belief.soc)
    kalman.diagonal[START] = belief.variance + CERTAIN
    kalman.diagonal[FADE], kalman.diagonal[OFFSET] = fade_variance + CERTAIN, offset_variance + CERTAIN
    mean[FAST], mean[SLOW], mean[BEND] = belief.fast, belief.slow, belief.bend
    mean[FADE], mean[OFFSET] = belief.fade, belief.offset_rate
    kalman.start_soc = cell.modal.lowest_soc = cell.modal.highest_soc = belief.soc
    kalman.direction, kalman.periods = hysteresis_of(cell.lags), MAX_PERIODS
    cell.monitor.anchor_soc, cell.has_reading = cell.modal.soc, True
    follow_probe(model, cell)
    resume(model, cell, cell.rate, cell.voltage_v)


@kernel
def carry_over(model: Constants, cell: Cell, learned: Learned, same_model: bool) -> bool:
    """Returns False, and changes nothing, if the capacity cannot be that of the model's cell."""
    belief, ratio = cell.belief, new_ah(model, cell) / learned.nominal_ah if learned.nominal_ah > 0 else 1.0
    fade = learned.count_scale * (1.0 + learned.fade) * ratio / cell.options.count_scale - 1.0
    if not FADE_RANGE[0] <= fade <= FADE_RANGE[1]:
        return False
    if not learned.started:
        return True
    restate(cell, learned.soc)
    belief.variance = learned.variance + (UNSEEN_SOC if same_model else OTHER_MODEL_SOC) ** 2
    belief.bend, belief.fast, belief.slow = learned.bend, learned.fast, learned.slow
    fade_variance = offset_variance = 0.0
    if not cell.options.calibrated:
        belief.fade, belief.offset_rate = fade, learned.offset_rate
        fade_variance, offset_variance = learned.fade_variance, learned.offset_variance
    forget(cell.lags)
    cell.lags.hysteresis_low, cell.lags.hysteresis_high = learned.hysteresis_low, learned.hysteresis_high
    cell.rate = sensor_offset_rate(cell, belief)
    set_temperature(model.circuit, cell.lags, cell.temperature_c)
    cell.voltage_v = cell.voltage_model_v = answer(model, cell, cell.lags, belief, learned.soc, cell.rate).voltage_v
    take_over(model, cell, fade_variance, offset_variance)
    # As after a sleep, the SOC is on trial until the next reading.
    cell.doubts.unchecked_soc2, cell.clock.started, cell.clock.interruption = CERTAIN, True, ASLEEP
    return True
