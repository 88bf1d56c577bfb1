"""The factored filter and the weighing of hypotheses, against the textbook's dense matrices."""

import itertools

import numba
import numpy as np
import pytest
from scipy.stats import norm

from bmsstream.runtime import hypotheses, kalman
from bmsstream.runtime.layout import BEND, EKF, FADE, FAST, FUSED, OFFSET, SOC, START, STATES, pack_model, state_layout


@numba.njit
def observe(state, value, variance):
    kalman.observe(state[0].filter, state[0].work, value, 0.0, variance)


@numba.njit
def renew(state, index, keep):
    kalman.renew(state[0].filter, state[0].work, index, 1 / keep - 1, 1.0)


@numba.njit
def weigh(model, state):
    hypotheses.weigh(model[0], state[0], FUSED, state[0].belief)


@pytest.fixture
def state(nmc_model):
    random, state = np.random.default_rng(0), np.zeros(1, state_layout(nmc_model))
    state["filter"]["mean"] = random.normal(0, 0.02, STATES)
    state["filter"]["upper"] = np.triu(random.normal(0, 0.5, (STATES, STATES)), 1)
    state["filter"]["diagonal"] = random.uniform(0.01, 0.03, STATES) ** 2
    return state


def dense(state):
    upper = state["filter"]["upper"][0] + np.eye(STATES)
    return state["filter"]["mean"][0, EKF].copy(), upper @ np.diag(state["filter"]["diagonal"][0]) @ upper.T


def updated(mean, covariance, row, value, variance):
    gain = covariance @ row / (row @ covariance @ row + variance)
    return mean + gain * (value - row @ mean), covariance - np.outer(gain, row @ covariance)


def test_a_measurement_is_the_kalman_update(state):
    row = np.linspace(-1, 2, STATES)
    expected = updated(*dense(state), row, 0.02, 1e-3)
    state["work"]["row"] = row
    observe(state, 0.02, 1e-3)
    for got, wanted in zip(dense(state), expected, strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-14)


@pytest.mark.parametrize("index", [1, 5, 9])
def test_renewing_a_state_is_the_kalman_prediction(state, index):
    mean, covariance = dense(state)
    keep = np.where(np.arange(STATES) == index, 0.9, 1.0)
    renew(state, index, 0.9)
    np.testing.assert_allclose(dense(state)[0], keep * mean)
    np.testing.assert_allclose(dense(state)[1], np.outer(keep, keep) * covariance + np.diag(1 - keep**2), atol=1e-14)


def test_the_belief_is_the_mixture_of_all_eighteen_hypotheses(nmc_model, state):
    t, h = nmc_model.tuning, hypotheses
    state["filter"]["start_soc"], state["filter"]["start_odds"], state["options"]["count_scale"] = 0.03, 0.7, 1.0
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
        odds, (mean, covariance) = 1.0, dense(state)
        for index, value, sigma, prior_odds, wide_sigma in itertools.chain(*steps):
            density = norm.pdf(value, mean[index], np.sqrt(covariance[index, index] + sigma**2))
            odds *= prior_odds * density / norm.pdf(0, 0, wide_sigma)
            mean, covariance = updated(mean, covariance, np.eye(STATES)[index], value, sigma**2)
        trust = (t.new_trust if steps[0] else 1.0) * (t.exact_offset_trust if none in steps[1] else 1.0)
        cases.append((odds, trust, covariance[SOC, SOC], *mean[[SOC, FADE, OFFSET, FAST]]))
    odds, trusts, variances, *means = np.transpose(cases)
    wanted = np.average(means, axis=1, weights=trusts * odds**2)

    weigh(pack_model(nmc_model), state)
    belief = state["belief"][0]
    np.testing.assert_allclose([belief[name] for name in ("soc", "fade", "offset_rate", "fast")], wanted)
    assert belief["variance"] == pytest.approx(np.average(variances + (means[0] - wanted[0]) ** 2, weights=odds))
