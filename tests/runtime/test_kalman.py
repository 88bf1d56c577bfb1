"""The factored filter and the weighing of hypotheses, against the textbook's dense matrices."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

from bmsstream.jit.structs import view
from bmsstream.runtime.constants import pack_model
from bmsstream.runtime.ekf import hypotheses, ud
from bmsstream.runtime.state import BEND, FADE, FAST, OFFSET, SOC, START, STATES, Cell


@pytest.fixture
def cell():
    random, cell = np.random.default_rng(0), Cell()
    cell.filter.mean = random.normal(0, 0.02, STATES)
    cell.filter.upper = random.normal(0, 0.5, len(cell.filter.upper))
    cell.filter.diagonal = random.uniform(0.01, 0.03, STATES) ** 2
    return cell


def dense(cell):
    upper = np.eye(STATES)
    upper.T[np.tril_indices(STATES, -1)] = cell.filter.upper
    return cell.filter.mean.copy(), upper @ np.diag(cell.filter.diagonal) @ upper.T


def updated(mean, covariance, row, value, variance):
    gain = covariance @ row / (row @ covariance @ row + variance)
    return mean + gain * (value - row @ mean), covariance - np.outer(gain, row @ covariance)


def test_a_measurement_is_the_kalman_update(cell):
    row = np.linspace(-1, 2, STATES)
    expected = updated(*dense(cell), row, 0.02, 1e-3)
    ud.observe(cell.filter, row, 0.02, 1e-3)
    for got, wanted in zip(dense(cell), expected, strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-14)


@pytest.mark.parametrize("index", [1, 5, 9])
def test_renewing_a_state_is_the_kalman_prediction(cell, index):
    mean, covariance = dense(cell)
    keep = np.where(np.arange(STATES) == index, 0.9, 1.0)
    ud.renew(cell.filter, index, 1 / 0.9 - 1, 1.0)
    np.testing.assert_allclose(dense(cell)[0], keep * mean)
    np.testing.assert_allclose(dense(cell)[1], np.outer(keep, keep) * covariance + np.diag(1 - keep**2), atol=1e-14)


def test_the_belief_is_the_mixture_of_all_eighteen_hypotheses(nmc_model, cell):
    t, h = nmc_model.tuning, hypotheses
    cell.filter.start_soc, cell.filter.start_odds, cell.options.count_scale = 0.03, 0.7, 1.0
    # Each step narrows one state: its index, value, sigma, prior odds, and one over the prior's density before it.
    new = [(FADE, 0.0, h.NEW_FADE, t.new_odds, np.hypot(t.fade, h.NEW_FADE))]
    new += [(BEND, 0.0, h.NEW_BEND_SOC, 1.0, np.hypot(t.bend_soc, h.NEW_BEND_SOC))]
    offsets = h.FAULTY_OFFSET_RATE, h.USUAL_OFFSET_RATE, h.EXACT_OFFSET_RATE
    usual = (OFFSET, 0.0, offsets[1], t.usual_offset_odds, np.hypot(*offsets[:2]))
    none = (OFFSET, 0.0, offsets[2], t.exact_offset_odds, np.hypot(*offsets[1:]))
    rough = (START, 0.03, h.ROUGH_START_SOC, 0.7, h.START_SIGMA_SOC)
    exact = (START, 0.03, h.EXACT_START_SOC, 0.7 * t.exact_start_odds, h.START_SIGMA_SOC)
    cases = []
    for steps in itertools.product([[], new], [[], [usual], [usual, none]], [[], [rough], [exact]]):
        odds, (mean, covariance) = 1.0, dense(cell)
        for index, value, sigma, prior_odds, wide_sigma in itertools.chain(*steps):
            density = norm.pdf(value, mean[index], np.sqrt(covariance[index, index] + sigma**2))
            odds *= prior_odds * density / norm.pdf(0, 0, wide_sigma)
            mean, covariance = updated(mean, covariance, np.eye(STATES)[index], value, sigma**2)
        trust = (t.new_trust if steps[0] else 1.0) * (t.exact_offset_trust if none in steps[1] else 1.0)
        cases.append((odds, trust, covariance[SOC, SOC], *mean[[SOC, FADE, OFFSET, FAST]]))
    odds, trusts, variances, *means = np.transpose(cases)
    wanted = np.average(means, axis=1, weights=trusts * odds**2)

    h.weigh(view(pack_model(nmc_model)[0]), cell)
    belief = cell.belief
    np.testing.assert_allclose([belief.soc, belief.fade, belief.offset_rate, belief.fast], wanted)
    assert belief.variance == pytest.approx(np.average(variances + (means[0] - wanted[0]) ** 2, weights=odds))
