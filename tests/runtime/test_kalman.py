"""The factored filter and the weighing of hypotheses, against the textbook's dense matrices."""

import itertools

import numba
import numpy as np
import pytest
from scipy.stats import norm

from bmsstream.runtime import hypotheses, kalman
from bmsstream.runtime.layout import FADE, OFFSET, SOC, START, STATES, pack_model, state_layout


@numba.njit
def observe(state, value, variance):
    kalman.observe(state[0].fused, state[0].work, value, variance)


@numba.njit
def renew(state, index, keep):
    kalman.renew(state[0].fused, state[0].work, index, keep)


@numba.njit
def weigh(model, state):
    hypotheses.weigh(model[0], state[0], state[0].fused)


@pytest.fixture
def state(nmc_model):
    random, state = np.random.default_rng(0), np.zeros(1, state_layout(nmc_model))
    state["fused"]["mean"] = random.normal(0, 0.02, STATES)
    state["fused"]["upper"] = np.triu(random.normal(0, 0.5, (STATES, STATES)), 1)
    state["fused"]["diagonal"] = random.uniform(0.01, 0.03, STATES) ** 2
    return state


def dense(state):
    upper = state["fused"]["upper"][0] + np.eye(STATES)
    return state["fused"]["mean"][0].copy(), upper @ np.diag(state["fused"]["diagonal"][0]) @ upper.T


def updated(mean, covariance, row, value, variance):
    gain = covariance @ row / (row @ covariance @ row + variance)
    return mean + gain * (value - row @ mean), covariance - np.outer(gain, row @ covariance)


def test_a_measurement_is_the_kalman_update(state):
    row = np.linspace(-1, 2, STATES)
    expected = updated(*dense(state), row, 0.05, 1e-3)
    state["work"]["row"] = row
    observe(state, 0.05, 1e-3)
    for got, wanted in zip(dense(state), expected, strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-14)


@pytest.mark.parametrize("index", [1, 5, 9])
def test_renewing_a_state_is_the_kalman_prediction(state, index):
    mean, covariance = dense(state)
    keep = np.where(np.arange(STATES) == index, 0.9, 1.0)
    renew(state, index, 0.9)
    np.testing.assert_allclose(dense(state)[0], keep * mean)
    np.testing.assert_allclose(dense(state)[1], np.outer(keep, keep) * covariance + np.diag(1 - keep**2), atol=1e-14)


def test_the_belief_is_the_mixture_of_all_eight_hypotheses(nmc_model, state):
    t = nmc_model.tuning
    state["options"]["initial_soc"] = 0.03
    nominal = [
        (START, 0.03, t.start_nominal_soc, t.given_start_odds, hypotheses.START_SIGMA_SOC),
        (OFFSET, 0.0, t.offset_nominal_rate, t.offset_nominal_odds, t.offset_rate),
        (FADE, 0.0, t.fade_nominal, t.fade_nominal_odds, t.fade),
    ]
    cases = []
    for chosen in itertools.product([False, True], repeat=3):
        odds, (mean, covariance) = 1.0, dense(state)
        for index, value, sigma, prior_odds, wide_sigma in itertools.compress(nominal, chosen):
            density = norm.pdf(value, mean[index], np.sqrt(covariance[index, index] + sigma**2))
            odds *= prior_odds * density / norm.pdf(0, 0, wide_sigma)
            mean, covariance = updated(mean, covariance, np.eye(STATES)[index], value, sigma**2)
        cases.append((odds, mean[SOC], mean[FADE], mean[OFFSET], covariance[SOC, SOC] + mean[SOC] ** 2))
    soc, fade, offset, square = np.average(np.array(cases)[:, 1:], axis=0, weights=np.array(cases)[:, 0])

    weigh(pack_model(nmc_model), state)
    belief = state["fused"]["belief"][0]
    np.testing.assert_allclose(
        [belief["soc"], belief["fade"], belief["offset_rate"], belief["variance"]], [soc, fade, offset, square - soc**2]
    )
