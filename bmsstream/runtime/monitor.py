"""Watching for input that the model does not fit, and for the end of a full charge."""

from __future__ import annotations

import math

from bmsstream.jit import Struct, inlined, kernel
from bmsstream.model.circuit import LAG_R2, clamp
from bmsstream.model.parts import PERIOD_S
from bmsstream.runtime.results import Flag

WARMING_UP, GAP, REJECTED = Flag.WARMING_UP.value, Flag.GAP.value, Flag.REJECTED.value
OUT_OF_RANGE, DISAGREE, NO_TEMPERATURE = Flag.OUT_OF_RANGE.value, Flag.DISAGREE.value, Flag.NO_TEMPERATURE.value
REVERSED_CURRENT, WRONG_MODEL, LINK_LOST = Flag.REVERSED_CURRENT.value, Flag.WRONG_MODEL.value, Flag.LINK_LOST.value

WARM_S = 300
MAX_RATE = 500.0
"""No cell carries 500C; such a value is an instrument's error code."""
TAPER_RATE = (0.01, 0.07)
TAPER_S = 24
TAPER_BAND_V = 0.015


@kernel
def is_possible(m: Struct, time_s: float, rate: float, voltage_v: float) -> bool:
    """False for NaN too."""
    low_v, high_v = 0.25 * m.voltage_range_v[0], 1.5 * m.voltage_range_v[1]
    return abs(time_s) < 1e12 and abs(rate) <= MAX_RATE and low_v <= voltage_v <= high_v


@inlined
def sample_flags(m: Struct, s: Struct) -> int:
    """The flags that the state and its last accepted sample give."""
    margin = 0.1 * (m.rate_range[1] - m.rate_range[0])
    inside = (
        m.rate_range[0] - margin <= s.rate <= m.rate_range[1] + margin
        and m.voltage_range_v[0] - 0.05 <= s.voltage_v <= m.voltage_range_v[1] + 0.05
        and m.temperature_range_c[0] - 5.0 <= s.temperature_c <= m.temperature_range_c[1] + 5.0
        and m.soc_range[0] - 0.03 <= s.fused.belief.soc <= m.soc_range[1] + 0.03
    )
    warm = s.filled == len(s.ring) - 1 if m.plain else s.filled * PERIOD_S >= WARM_S
    return s.monitor.flags | (0 if inside else OUT_OF_RANGE) | (0 if warm else WARMING_UP)


@kernel
def watch_step(s: Struct, weight: float, expected_v: float, seen_v: float) -> None:
    """Regress the voltage's steps on those that the unscaled circuit expects, over the last hundred or so."""
    w = s.monitor
    w.step_product_v2 += weight * (expected_v * seen_v - 0.01 * w.step_product_v2)
    w.step_square_v2 += weight * (expected_v * expected_v - 0.01 * w.step_square_v2)


@kernel
def watch_taper(m: Struct, s: Struct, offset_rate: float) -> bool:
    """True once in each charge, when the current has fallen away at the top voltage."""
    rate, voltage_v = s.sums.observables[1] / PERIOD_S - offset_rate, s.sums.observables[0] / PERIOD_S
    if voltage_v < m.full_voltage_v - 4 * TAPER_BAND_V:
        s.monitor.taper_s = 0
    falling = s.lags.rate[LAG_R2] - offset_rate > 1.02 * rate
    tapering = falling and TAPER_RATE[0] < rate < TAPER_RATE[1] and voltage_v > m.full_voltage_v - TAPER_BAND_V
    if not tapering or s.monitor.taper_s >= TAPER_S:
        return False
    s.monitor.taper_s += PERIOD_S
    return s.monitor.taper_s >= TAPER_S


@kernel
def judge(m: Struct, s: Struct) -> None:
    """Set the flags that take time to earn, once a period."""
    w, r, fused, ekf = s.monitor, s.reading, s.fused.belief, s.ekf.belief
    modal_gap = abs(r.modal_soc - fused.soc) / (0.03 + 3 * math.sqrt(fused.variance + r.modal_sigma**2))
    ekf_gap = abs(ekf.soc - fused.soc) / (0.03 + 3 * math.sqrt(fused.variance + ekf.variance))
    w.disagreement += 0.1 * (min(max(modal_gap, ekf_gap, abs(s.fused.surprise) / 4), 3.0) - w.disagreement)

    outside_v = abs(s.voltage_v - clamp(s.voltage_v, m.voltage_range_v[0], m.voltage_range_v[1]))
    beyond = outside_v > 0.2 or not m.soc_range[0] - 0.15 < fused.soc < max(m.soc_range[1], 1.0) + 0.1
    w.far_voltage += 0.05 * ((1.0 if beyond else 0.0) - w.far_voltage) + 1e-12

    # One step of 50 mV is taken to have been answered rightly, so that an early glitch raises no alarm.
    answer = (w.step_product_v2 + 0.05**2) / (w.step_square_v2 + 0.05**2)
    w.flags = DISAGREE if w.disagreement > 1.0 else 0
    if w.step_product_v2 < 0.0 and answer > -0.1:
        answer = 1.0  # on its way to reversed
    if answer < -0.1:
        w.flags |= REVERSED_CURRENT
    elif (
        not 0.33 < answer < 3.0 or w.far_voltage > 0.7 or not -0.33 < fused.fade < 1.0 or abs(fused.offset_rate) > 0.11
    ):
        w.flags |= WRONG_MODEL
