"""Weighing what may be wrong against the chance that it is right.

The filter assumes that the cell's age, the sensor's offset and the starting SOC are all unknown. Mostly each is just
what it should be, or nearly, and then counting is far better than any voltage reading. A linear filter's posterior
under such a narrow prior follows from its posterior under the wide one by one more measurement, and the odds between
the two are the ratio of posterior to prior density at the nominal value (Savage and Dickey). So one filter stands for
all eighteen combinations, which are averaged here by their odds:

    the cell    aged, or new
    the offset  a faulty sensor's, a usual sensor's, or none
    the start   unknown, roughly as stated, or exactly so

The estimate weighs them by the squares of their odds, so it stays with a count that is probably right, and leaves it
soon once it is probably wrong. Its variance is taken about that estimate by the odds themselves.
"""

from __future__ import annotations

import math

from bmsstream.jit import Struct, kernel
from bmsstream.runtime.layout import BEND, DOUBTED, FAST, HISTORY, SLOW, SOC, STATES, TEMPERATURE

FAULTY_OFFSET_RATE, USUAL_OFFSET_RATE, EXACT_OFFSET_RATE = 0.03, 0.005, 0.0002
START_SIGMA_SOC, ROUGH_START_SOC, EXACT_START_SOC = 0.4, 0.03, 0.002
NEW_FADE, NEW_BEND_SOC = 0.002, 0.003
CALIBRATED_START_SOC = 0.0001
CALIBRATED_SLACK_SOC = 0.025
CALIBRATED_ODDS = 1e3
"""With these, the start given for a calibrated cycler yields only to an error of over ten points."""

# The places in a CASE.
AT_SOC, AT_BEND, AT_FADE, AT_OFFSET, AT_START = range(5)
FIRST = BEND - AT_BEND
"""Added to a place after AT_SOC, this gives its state."""
# After those places, the sums over the cases hold their weight; then by the odds, 1, SOC and its square.
SUM_WEIGHT, SUM_ODDS, SUM_SOC, SUM_SQUARE = range(5, 9)


@kernel
def marginalise(kalman: Struct, case: Struct) -> None:
    """The covariance of SOC and the last four states. A case's mean is taken about the filter's."""
    for a in range(DOUBTED):
        case.mean[a] = 0.0
        i = FIRST + a if a else SOC
        for b in range(a, DOUBTED):
            j = FIRST + b if b else SOC
            total = kalman.diagonal[j] * (kalman.upper[i, j] if i < j else 1.0)
            for k in range(j + 1, STATES):
                total += kalman.upper[i, k] * kalman.upper[j, k] * kalman.diagonal[k]
            case.covariance[a, b] = case.covariance[b, a] = total
    case.odds = 1.0


@kernel
def density(miss: float, variance: float) -> float:
    """A normal density without its constant. No hypothesis is ever ruled out altogether."""
    precision = 1.0 / variance
    return math.sqrt(precision) * math.exp(-min(0.5 * miss * miss * precision, 18.0))


@kernel
def assume(case: Struct, at: int, value: float, sigma: float, wider: float, odds: float) -> None:
    """Narrow the prior of one state from `wider` to `value` ± `sigma`, which has prior `odds`."""
    miss, variance = value - case.mean[at], max(case.covariance[at, at], 0.0) + sigma * sigma
    case.odds *= odds * math.sqrt(wider * wider + sigma * sigma) * density(miss, variance)
    precision = 1.0 / variance
    for a in range(DOUBTED):
        if a != at:
            gain = case.covariance[a, at] * precision
            case.mean[a] += gain * miss
            for b in range(DOUBTED):
                if b != at:
                    case.covariance[a, b] -= gain * case.covariance[at, b]
    case.mean[at] += (1.0 - sigma * sigma * precision) * miss
    for a in range(DOUBTED):
        case.covariance[a, at] = case.covariance[at, a] = case.covariance[a, at] * (sigma * sigma * precision)


@kernel
def add_starts(model: Struct, cell: Struct, case: Struct, start_soc: float, sums: Struct, trust: float) -> None:
    """Add the three hypotheses of the start under `case` to `sums`.

    `start_soc` is the stated start less the filter's.
    """
    miss, spread = start_soc - case.mean[AT_START], max(case.covariance[AT_START, AT_START], 0.0)
    rough, exact = spread + ROUGH_START_SOC**2, spread + EXACT_START_SOC**2
    prior = cell.filter.start_odds * START_SIGMA_SOC
    if cell.options.calibrated and not math.isnan(cell.options.initial_soc):
        exact, rough_odds = spread + CALIBRATED_START_SOC**2, 0.0
        exact_odds = CALIBRATED_ODDS * START_SIGMA_SOC * density(miss, exact + CALIBRATED_SLACK_SOC**2)
    else:
        rough_odds = prior * density(miss, rough)
        exact_odds = prior * model.tuning.exact_start_odds * density(miss, exact)
    rough, exact = 1.0 / rough, 1.0 / exact
    wide_odds, rough_odds, exact_odds = case.odds, case.odds * rough_odds, case.odds * exact_odds
    # Under each, a mean moves by its covariance with the start times miss / variance.
    soc, along, odds = case.mean[AT_SOC], case.covariance[AT_SOC, AT_START], wide_odds + rough_odds + exact_odds
    pull = miss * (rough_odds * rough + exact_odds * exact)
    square = rough_odds * rough * (miss * miss * rough - 1.0) + exact_odds * exact * (miss * miss * exact - 1.0)
    sums[SUM_ODDS] += odds
    sums[SUM_SOC] += odds * soc + pull * along
    sums[SUM_SQUARE] += odds * (case.covariance[AT_SOC, AT_SOC] + soc * soc) + along * (2 * soc * pull + along * square)
    wide_odds, rough_odds, exact_odds = trust * wide_odds**2, trust * rough_odds**2, trust * exact_odds**2
    odds, pull = wide_odds + rough_odds + exact_odds, miss * (rough_odds * rough + exact_odds * exact)
    for a in range(DOUBTED):
        sums[a] += odds * case.mean[a] + pull * case.covariance[a, AT_START]
    sums[SUM_WEIGHT] += odds


@kernel
def weigh(model: Struct, cell: Struct, estimate: int, belief: Struct) -> None:
    """Set `belief` to the average of the hypotheses, at the time of the filter's last reading."""
    tuning, kalman, sums = model.tuning, cell.filter, cell.work.gain
    mean, by_age, case = kalman.mean[estimate], cell.work.cases[0], cell.work.cases[1]
    marginalise(kalman, by_age)
    for a in range(SUM_SQUARE + 1):
        sums[a] = 0.0
    for new in range(1 if cell.options.calibrated else 2):
        if new:
            stated_fade = abs(cell.options.count_scale - 1.0)
            assume(by_age, AT_FADE, -mean[FIRST + AT_FADE], NEW_FADE, tuning.fade, tuning.new_odds)
            assume(by_age, AT_BEND, -mean[BEND], NEW_BEND_SOC + stated_fade, tuning.bend_soc, 1.0)
        case.odds = by_age.odds
        for a in range(DOUBTED):
            case.mean[a] = by_age.mean[a]
            for b in range(DOUBTED):
                case.covariance[a, b] = by_age.covariance[a, b]
        for sensor in range(1 if cell.options.calibrated else 3):
            value = -mean[FIRST + AT_OFFSET]
            if sensor == 1:
                assume(case, AT_OFFSET, value, USUAL_OFFSET_RATE, FAULTY_OFFSET_RATE, tuning.usual_offset_odds)
            elif sensor == 2:
                assume(case, AT_OFFSET, value, EXACT_OFFSET_RATE, USUAL_OFFSET_RATE, tuning.exact_offset_odds)
            trust = (tuning.new_trust if new else 1.0) * (tuning.exact_offset_trust if sensor == 2 else 1.0)
            add_starts(model, cell, case, kalman.start_soc - mean[FIRST + AT_START], sums, trust)

    share = 1.0 / sums[SUM_WEIGHT]
    for a in range(DOUBTED):
        sums[a] *= share
    belief.soc = mean[SOC] + sums[AT_SOC]
    belief.variance = max(
        (sums[SUM_SQUARE] - 2 * sums[AT_SOC] * sums[SUM_SOC]) / sums[SUM_ODDS] + sums[AT_SOC] ** 2, 0.0
    )
    belief.bend = mean[BEND] + sums[AT_BEND]
    belief.fade = mean[FIRST + AT_FADE] + sums[AT_FADE]
    belief.offset_rate = mean[FIRST + AT_OFFSET] + sums[AT_OFFSET]
    # The other states follow by U, once the shifts are turned into its independent components.
    belief.fast, belief.slow, belief.warmer_c, belief.history = mean[FAST], mean[SLOW], mean[TEMPERATURE], mean[HISTORY]
    for a in range(DOUBTED - 1, 0, -1):
        for b in range(1, a):
            sums[b] -= kalman.upper[FIRST + b, FIRST + a] * sums[a]
        belief.fast += kalman.upper[FAST, FIRST + a] * sums[a]
        belief.slow += kalman.upper[SLOW, FIRST + a] * sums[a]
        belief.history += kalman.upper[HISTORY, FIRST + a] * sums[a]
        belief.warmer_c += kalman.upper[TEMPERATURE, FIRST + a] * sums[a]
