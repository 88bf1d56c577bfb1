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

from bmsstream.jit import kernel, quick
from bmsstream.jit.memory import copy_of
from bmsstream.jit.structs import Array, Struct, array
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.ekf.ud import entry_of, variance_of
from bmsstream.runtime.state import BEND, FADE, FAST, HISTORY, OFFSET, SLOW, SOC, START, TEMPERATURE, Cell, Filter

FAULTY_OFFSET_RATE, USUAL_OFFSET_RATE, EXACT_OFFSET_RATE = 0.03, 0.005, 0.0002
"""The standard deviations of the offset under its three hypotheses."""
START_SIGMA_SOC, ROUGH_START_SOC, EXACT_START_SOC = 0.4, 0.03, 0.002
"""The standard deviations of the start under its three hypotheses."""
NEW_FADE, NEW_BEND_SOC = 0.002, 0.003
"""How far a new cell may be from the model's."""
CALIBRATED_START_SOC, CALIBRATED_SLACK_SOC, CALIBRATED_ODDS = 0.0001, 0.025, 1e3
"""With these, the start given for a calibrated cycler yields only to an error of over ten points."""

AT_SOC, AT_BEND, AT_FADE, AT_OFFSET, AT_START = range(5)
"""The places in a case: SOC and the last four states."""
DOUBTED = 5
FIRST = BEND - AT_BEND
"""Added to a place after AT_SOC, this gives its state."""


class Case(Struct):
    """One combination of hypotheses: its odds, and the posterior under it. Its mean is taken about the filter's."""

    odds: float
    mean: Array[float] = array(DOUBTED)
    covariance: Array[float] = array(DOUBTED, DOUBTED)


class Mixture(Struct):
    """Sums over the cases."""

    weight: float  # for the estimate, by the squares of the odds
    mean: Array[float] = array(DOUBTED)
    odds: float  # for its variance, by the odds themselves
    soc: float
    square: float


@quick
def marginalise(kalman: Filter, into: Case) -> None:
    """Fill an empty case with the widest hypotheses. The covariance is summed over the columns of U."""
    into.odds = 1.0
    into.covariance[AT_SOC, AT_SOC] = variance_of(kalman, SOC)
    for last in range(AT_BEND, DOUBTED):
        column = entry_of(0, FIRST + last)
        for b in range(AT_BEND, last + 1):
            weighted = kalman.diagonal[FIRST + last] * (kalman.upper[column + FIRST + b] if b < last else 1.0)
            for a in range(b + 1):
                along = kalman.upper[column + (SOC if a == AT_SOC else FIRST + a)] if a < last else 1.0
                into.covariance[a, b] += along * weighted
                into.covariance[b, a] = into.covariance[a, b]


@quick
def density(miss: float, variance: float) -> float:
    """A normal density without its constant. No hypothesis is ever ruled out altogether."""
    precision = 1.0 / variance
    return math.sqrt(precision) * math.exp(-min(0.5 * miss * miss * precision, 18.0))


@quick
def assume(given: Case, at: int, value: float, sigma: float, wider: float, odds: float) -> None:
    """Narrow the prior of one state from `wider` to `value` ± `sigma`, which has prior `odds`."""
    miss, variance = value - given.mean[at], max(given.covariance[at, at], 0.0) + sigma * sigma
    given.odds *= odds * math.sqrt(wider * wider + sigma * sigma) * density(miss, variance)
    precision = 1.0 / variance
    for a in range(DOUBTED):
        if a != at:
            gain = given.covariance[a, at] * precision
            given.mean[a] += gain * miss
            for b in range(a, DOUBTED):
                if b != at:
                    given.covariance[a, b] -= gain * given.covariance[at, b]
                    given.covariance[b, a] = given.covariance[a, b]
    # What is left of the state's own row would be a small difference, so it is written as a product.
    kept = sigma * sigma * precision
    given.mean[at] += (1.0 - kept) * miss
    for a in range(DOUBTED):
        given.covariance[a, at] *= kept
        given.covariance[at, a] = given.covariance[a, at]


@quick
def add_starts(model: Constants, cell: Cell, given: Case, trust: float, sums: Mixture) -> None:
    """Add the three hypotheses of the start, under the `given` others, to `sums`."""
    miss = cell.filter.start_soc - cell.filter.mean[START] - given.mean[AT_START]
    spread = max(given.covariance[AT_START, AT_START], 0.0)
    rough, exact = spread + ROUGH_START_SOC**2, spread + EXACT_START_SOC**2
    wide_odds, rough_odds = given.odds, 0.0
    if cell.options.calibrated and not math.isnan(cell.options.initial_soc):
        exact = spread + CALIBRATED_START_SOC**2
        exact_odds = wide_odds * CALIBRATED_ODDS * START_SIGMA_SOC * density(miss, exact + CALIBRATED_SLACK_SOC**2)
    else:
        prior = wide_odds * cell.filter.start_odds * START_SIGMA_SOC
        rough_odds = prior * density(miss, rough)
        exact_odds = prior * model.tuning.exact_start_odds * density(miss, exact)

    # Under each, a mean moves by its covariance with the start times miss / variance.
    soc, along = given.mean[AT_SOC], given.covariance[AT_SOC, AT_START]
    odds, pull = wide_odds + rough_odds + exact_odds, miss * (rough_odds / rough + exact_odds / exact)
    square = rough_odds / rough * (miss * miss / rough - 1.0) + exact_odds / exact * (miss * miss / exact - 1.0)
    sums.odds += odds
    sums.soc += odds * soc + pull * along
    sums.square += odds * (given.covariance[AT_SOC, AT_SOC] + soc * soc) + along * (2 * soc * pull + along * square)

    rough_weight, exact_weight = trust * rough_odds**2, trust * exact_odds**2
    weight = trust * wide_odds**2 + rough_weight + exact_weight
    weighted_pull = miss * (rough_weight / rough + exact_weight / exact)
    sums.weight += weight
    for a in range(DOUBTED):
        sums.mean[a] += weight * given.mean[a] + weighted_pull * given.covariance[a, AT_START]


@kernel
def add_sensors(model: Constants, cell: Cell, by_age: Case, trust: float, sums: Mixture) -> None:
    """Add the hypotheses of the sensor, each with those of the start. Each narrows the one before."""
    tuning, none, sensor = model.tuning, -cell.filter.mean[OFFSET], copy_of(by_age)
    add_starts(model, cell, sensor, trust, sums)
    if not cell.options.calibrated:
        assume(sensor, AT_OFFSET, none, USUAL_OFFSET_RATE, FAULTY_OFFSET_RATE, tuning.usual_offset_odds)
        add_starts(model, cell, sensor, trust, sums)
        assume(sensor, AT_OFFSET, none, EXACT_OFFSET_RATE, USUAL_OFFSET_RATE, tuning.exact_offset_odds)
        add_starts(model, cell, sensor, trust * tuning.exact_offset_trust, sums)


@kernel
def weigh(model: Constants, cell: Cell) -> None:
    """Set the belief to the average of the hypotheses."""
    tuning, kalman, belief, mean = model.tuning, cell.filter, cell.belief, cell.filter.mean
    by_age, sums = Case(), Mixture()
    marginalise(kalman, by_age)
    add_sensors(model, cell, by_age, 1.0, sums)
    if not cell.options.calibrated:
        assume(by_age, AT_FADE, -mean[FADE], NEW_FADE, tuning.fade, tuning.new_odds)
        assume(by_age, AT_BEND, -mean[BEND], NEW_BEND_SOC + abs(cell.options.count_scale - 1.0), tuning.bend_soc, 1.0)
        add_sensors(model, cell, by_age, tuning.new_trust, sums)

    shift = sums.mean
    for a in range(DOUBTED):
        shift[a] /= sums.weight
    belief.soc = mean[SOC] + shift[AT_SOC]
    belief.variance = max((sums.square - 2 * shift[AT_SOC] * sums.soc) / sums.odds + shift[AT_SOC] ** 2, 0.0)
    belief.bend = mean[BEND] + shift[AT_BEND]
    belief.fade = mean[FADE] + shift[AT_FADE]
    belief.offset_rate = mean[OFFSET] + shift[AT_OFFSET]
    # The other states follow by U, once the shifts are turned into its independent components.
    belief.fast, belief.slow, belief.warmer_c, belief.history = mean[FAST], mean[SLOW], mean[TEMPERATURE], mean[HISTORY]
    for a in range(AT_START, AT_SOC, -1):
        column = entry_of(0, FIRST + a)
        for b in range(AT_BEND, a):
            shift[b] -= kalman.upper[column + FIRST + b] * shift[a]
        belief.fast += kalman.upper[column + FAST] * shift[a]
        belief.slow += kalman.upper[column + SLOW] * shift[a]
        belief.history += kalman.upper[column + HISTORY] * shift[a]
        belief.warmer_c += kalman.upper[column + TEMPERATURE] * shift[a]
