"""Going on from a state of format 1, whose two filters had other states.

The count, the clock, the circuit's memory and the delay buffer carry over as they are. The filter starts afresh from
what the former fusion believed of SOC, capacity, offset and resistance, and from how well it knew them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bmsstream.jit import Struct, entry, kernel
from bmsstream.model.circuit import copy_lags
from bmsstream.runtime import filters
from bmsstream.runtime.beliefs import copy_belief
from bmsstream.runtime.doubts import YOUNG_SAMPLES
from bmsstream.runtime.layout import BEND, EKF, FADE, FAST, FUSED, OFFSET, SLOW, SOC, START
from bmsstream.runtime.reading import prepare_reading
from bmsstream.runtime.seconds import MAX_PERIODS, follow_probe
from bmsstream.runtime.starts import resume

FORMER_FADE, FORMER_OFFSET = 7, 8
FORMER_BAND_FACTOR = 1.6


def translate(former: dict[str, Any]) -> dict[str, Any]:
    """The fields that carry over, by their present names. The two variances are left where `take_over` finds them."""
    fields = {name: former[name] for name in ("rate", "voltage_v", "temperature_c", "second_rate", "second_voltage_v")}
    fields |= {name: former[name] for name in ("soc_modal", "soc_coulomb", "voltage_model_v", "options")}
    fields |= {name: former[name] for name in ("ring", "lap_total", "head", "filled")}
    for section, names in {
        "clock": [name for name in former["clock"] if name != "turn"],
        "lags": ("rate", "unknown", "hysteresis_low", "hysteresis_high"),
        "sums": ("observables", "throughput_soc", "doubt_soc2"),
    }.items():
        fields[section] = {name: former[section][name] for name in names}
    for name, source in (("belief", "fused"), ("ekf", "ekf")):
        belief = dict(former[source]["belief"])
        belief["fast"] = belief["slow"] = belief.pop("resistance")
        fields[name] = belief
    diagonal = np.zeros(START + 1)
    diagonal[[FADE, OFFSET]] = np.take(former["fused"]["diagonal"], [FORMER_FADE, FORMER_OFFSET])
    return fields | {"filter": {"diagonal": diagonal}}


@kernel
def take_over(model: Struct, cell: Struct) -> None:
    """Start the filter from the belief, and from the variances of the capacity and the offset."""
    kalman, belief, clock, reading = cell.filter, cell.belief, cell.clock, cell.reading
    fade_variance, offset_variance = kalman.diagonal[FADE], kalman.diagonal[OFFSET]
    cell.sums.rate_s, cell.sums.seconds = cell.sums.observables[1], clock.phase
    kalman.start_soc = filters.soc_at_reading(cell)
    filters.start_filter(model, cell, kalman.start_soc)
    kalman.diagonal[START] = belief.variance + filters.CERTAIN
    kalman.diagonal[FADE], kalman.diagonal[OFFSET] = fade_variance + filters.CERTAIN, offset_variance + filters.CERTAIN
    for estimate in (FUSED, EKF):
        mean = kalman.mean[estimate]
        mean[FADE], mean[OFFSET], mean[FAST], mean[SLOW] = belief.fade, belief.offset_rate, belief.fast, belief.slow
        mean[BEND] = belief.bend
    kalman.mean[EKF, SOC] += cell.ekf.soc - belief.soc
    kalman.periods, kalman.direction = MAX_PERIODS, 0.5 * (cell.lags.hysteresis_low + cell.lags.hysteresis_high)
    cell.doubts.samples, cell.monitor.anchor_soc = YOUNG_SAMPLES, cell.soc_modal

    reading.lowest_soc = reading.highest_soc = belief.soc
    origin_s, last_us = clock.origin_s, clock.last_us
    follow_probe(model, cell)
    resume(model, cell, origin_s, cell.rate, cell.voltage_v)
    clock.last_us, cell.has_reading = last_us, 1
    copy_lags(cell.lags, reading.lags)
    copy_belief(belief, reading.reference)
    prepare_reading(model, cell)


@entry
def take_over_state(model: Struct, state: Struct) -> None:
    state[0].options.nominal_ah = model[0].capacity_ah
    if state[0].clock.started:
        state[0].belief.variance *= FORMER_BAND_FACTOR**2
        state[0].doubts.blind_periods = 0
        take_over(model[0], state[0])
