"""Weighing what may be wrong against the chance that it is right.

A filter assumes that the capacity, the sensor's offset and the starting SOC are all unknown. Mostly each is just
what it should be, and then counting is far better than any voltage reading. A linear filter's posterior under such
a narrow prior follows from its posterior under the wide one by one more measurement, and the odds between the two
are the ratio of posterior to prior density at the nominal value (Savage and Dickey). So one filter stands for all
eight combinations, which are averaged here by their odds.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bmsstream.jit import Struct, kernel
from bmsstream.runtime.layout import FADE, OFFSET, RESISTANCE, SOC, START

START_SIGMA_SOC = 0.4
"""The wide prior of the starting SOC."""
CALIBRATED_START_SOC = 0.0001
CALIBRATED_SLACK_SOC = 0.025
CALIBRATED_ODDS = 1e3
"""With these, the start given for a calibrated cycler yields only to an error of over ten points."""


class Case(NamedTuple):
    """One hypothesis: its odds, and the posterior of the filter's last three independent components under it."""

    odds: float
    mean_f: float
    mean_o: float
    mean_s: float
    ff: float
    fo: float
    fs: float
    oo: float
    os: float
    ss: float


@kernel
def assume(case: Case, f: float, o: float, s: float, value: float, sigma: float, odds: float, slack: float) -> Case:
    """`case`, with the components' sum under the weights `f`, `o` and `s` taken to be `value` ± `sigma`.

    `odds` is the prior odds of that, times the wide prior's standard deviation. A miss within `slack` hardly
    lowers them.
    """
    gain_f = case.ff * f + case.fo * o + case.fs * s
    gain_o = case.fo * f + case.oo * o + case.os * s
    gain_s = case.fs * f + case.os * o + case.ss * s
    variance = max(gain_f * f + gain_o * o + gain_s * s, 0.0) + sigma * sigma
    precision, judged = 1.0 / variance, 1.0 / (variance + slack * slack)
    miss = value - (case.mean_f * f + case.mean_o * o + case.mean_s * s)
    pull = miss * precision
    return Case(
        case.odds * odds * math.sqrt(judged) * math.exp(-min(0.5 * miss * miss * judged, 25.0)),
        case.mean_f + gain_f * pull,
        case.mean_o + gain_o * pull,
        case.mean_s + gain_s * pull,
        case.ff - gain_f * gain_f * precision,
        case.fo - gain_f * gain_o * precision,
        case.fs - gain_f * gain_s * precision,
        case.oo - gain_o * gain_o * precision,
        case.os - gain_o * gain_s * precision,
        case.ss - gain_s * gain_s * precision,
    )


@kernel
def weigh(m: Struct, s: Struct, f: Struct) -> None:
    """Set `f.belief` to the average of the hypotheses, at the time of the filter's last reading."""
    t, u, slack = m.tuning, f.upper, 0.0
    if math.isnan(s.options.initial_soc):
        start_soc, start_sigma, start_odds = 1.0, t.start_nominal_soc, t.full_start_odds
    elif s.options.calibrated:
        start_soc, start_sigma, start_odds = s.options.initial_soc, CALIBRATED_START_SOC, CALIBRATED_ODDS
        slack = CALIBRATED_SLACK_SOC
    else:
        start_soc, start_sigma, start_odds = s.options.initial_soc, t.start_nominal_soc, t.given_start_odds
    to_f, to_o, to_s = u[SOC, FADE], u[SOC, OFFSET], u[SOC, START]

    odds = mean_f = mean_o = mean_s = square = 0.0
    by_start = Case(1.0, 0.0, 0.0, 0.0, f.diagonal[FADE], 0.0, 0.0, f.diagonal[OFFSET], 0.0, f.diagonal[START])
    for start_is_right in range(2):
        if start_is_right:
            value = start_soc - f.mean[START]
            by_start = assume(by_start, 0.0, 0.0, 1.0, value, start_sigma, start_odds * START_SIGMA_SOC, slack)
        by_offset = by_start
        for offset_is_zero in range(2):
            if offset_is_zero:
                prior = t.offset_nominal_odds * t.offset_rate
                by_offset = assume(
                    by_offset, 0.0, 1.0, u[OFFSET, START], -f.mean[OFFSET], t.offset_nominal_rate, prior, 0.0
                )
            c = by_offset
            for capacity_is_nominal in range(2):
                if capacity_is_nominal:
                    prior = t.fade_nominal_odds * t.fade
                    c = assume(c, 1.0, u[FADE, OFFSET], u[FADE, START], -f.mean[FADE], t.fade_nominal, prior, 0.0)
                shift = to_f * c.mean_f + to_o * c.mean_o + to_s * c.mean_s
                spread = to_f * (to_f * c.ff + 2 * (to_o * c.fo + to_s * c.fs))
                spread += to_o * (to_o * c.oo + 2 * to_s * c.os) + to_s * to_s * c.ss
                odds += c.odds
                mean_f += c.odds * c.mean_f
                mean_o += c.odds * c.mean_o
                mean_s += c.odds * c.mean_s
                square += c.odds * (max(spread, 0.0) + shift * shift)
    mean_f, mean_o, mean_s = mean_f / odds, mean_o / odds, mean_s / odds

    shift = to_f * mean_f + to_o * mean_o + to_s * mean_s
    variance = max(square / odds - shift * shift, 0.0) + f.diagonal[SOC]
    for j in range(1, FADE):
        variance += u[SOC, j] * u[SOC, j] * f.diagonal[j]
    f.belief.soc = f.mean[SOC] + shift
    f.belief.variance = variance
    f.belief.resistance = (
        f.mean[RESISTANCE]
        + u[RESISTANCE, FADE] * mean_f
        + u[RESISTANCE, OFFSET] * mean_o
        + u[RESISTANCE, START] * mean_s
    )
    f.belief.fade = f.mean[FADE] + mean_f + u[FADE, OFFSET] * mean_o + u[FADE, START] * mean_s
    f.belief.offset_rate = f.mean[OFFSET] + mean_o + u[OFFSET, START] * mean_s
