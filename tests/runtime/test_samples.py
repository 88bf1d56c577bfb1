import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmsstream import EstimateWarning, Estimator, Flag
from firmware_sim import Cell, constant_current, drive_cycle, rest


@given(seed=st.integers(0, 1000), longest_s=st.sampled_from([0.001, 0.1, 1.0, 7.0, 300.0]))
def test_no_charge_is_lost_at_any_sampling(nmc_model, seed, longest_s):
    random = np.random.default_rng(seed)
    dt = longest_s * random.random(300) * (random.random(300) > 0.1)
    time, current = 1.7e9 + np.cumsum(dt), random.uniform(-0.1, 0.1, 300)
    result = Estimator(nmc_model, 0.5, calibrated=True).run(time, current, np.full(300, 3.72), 25)
    counted = 0.5 + np.cumsum(current * np.diff(time, prepend=time[0])) / 3600 / nmc_model.capacity_ah
    np.testing.assert_allclose(result.soc_coulomb, counted, atol=1e-9)
    assert not (result.flags & (Flag.GAP | Flag.REJECTED)).any()


def test_splitting_each_second_into_fifty_samples_changes_nothing(nmc_model, columns):
    time, *others = (column[:900] for column in columns)
    fine = [time[0] + np.arange(899 * 50 + 1) / 50, *(np.repeat(column, 50)[49:] for column in others)]
    expected, result = Estimator(nmc_model).run(time, *others), Estimator(nmc_model).run(*fine)
    np.testing.assert_allclose(np.array(result[:5])[:, ::50], expected[:5], atol=1e-7)


@pytest.mark.parametrize("dt_s", [10, 60, 300])
def test_a_sparsely_logged_discharge_is_followed(nmc_model, dt_s):
    cell = Cell("nmc", soc=0.85, seed=3)
    truth = rest(cell, 600, dt_s=dt_s) + constant_current(cell, -1.5, 4200, dt_s=dt_s)
    log = truth.log
    result = Estimator(nmc_model).run(log.time_s, log.current_a, log.voltage_v, log.temperature_c)
    assert np.abs(result.soc - truth.soc)[log.time_s > 600].max() < 0.015


BAD_VALUES = [
    *((column, value) for column in range(3) for value in (np.nan, np.inf, -np.inf, 9.9e37)),
    (0, 3.0),
    (0, -1e6),
    (2, 0.0),
    (2, -3.7),
    (2, 3700.0),
]


@pytest.mark.parametrize(("column", "value"), BAD_VALUES)
def test_a_bad_sample_is_flagged_and_leaves_no_trace(nmc_model, columns, column, value):
    expected = Estimator(nmc_model).run(*columns)
    spoiled = [np.insert(c, 500, value if k == column else c[499]) for k, c in enumerate(columns)]
    result = Estimator(nmc_model).run(*spoiled)
    assert result.flags[500] & Flag.REJECTED
    assert result.soc[500] == result.soc[499]
    np.testing.assert_array_equal(np.delete(result, 500, axis=1), expected)


def test_one_timestamp_from_the_future_leaves_no_trace(nmc_model, columns):
    spoiled = [np.insert(c, 500, 1e9 if k == 0 else c[499]) for k, c in enumerate(columns)]
    result = Estimator(nmc_model).run(*spoiled)
    assert result.flags[500] & Flag.GAP
    np.testing.assert_array_equal(np.delete(result, 500, axis=1), Estimator(nmc_model).run(*columns))


def test_a_rejected_first_sample_claims_nothing(nmc_model):
    estimate = Estimator(nmc_model).step(0, 0, np.nan, 25)
    assert estimate.flags == Flag.REJECTED | Flag.WARMING_UP
    assert np.isfinite(estimate).all()
    assert estimate.soc_sigma > 0.28


def test_a_clock_that_restarts_is_followed_after_a_few_samples(nmc_model, drive, columns):
    columns[0][2000:] -= columns[0][2000]
    result = Estimator(nmc_model).run(*columns)
    assert list(np.flatnonzero(result.flags & Flag.REJECTED)) == [2000, 2001, 2002, 2003]
    assert list(np.flatnonzero(result.flags & Flag.GAP)) == [2004]
    assert np.abs(result.soc - drive.soc)[2400:].max() < 0.025


def test_across_a_gap_no_charge_is_invented_and_the_band_holds_the_truth(nmc_model, drive, columns):
    kept = np.r_[:1000, 2200 : len(drive.soc)]
    result = Estimator(nmc_model, 0.9).run(*(column[kept] for column in columns))
    error = np.abs(result.soc - drive.soc[kept])
    assert list(np.flatnonzero(result.flags & Flag.GAP)) == [1000]
    assert result.soc_coulomb[1000] == result.soc_coulomb[999]
    assert error[1000] > 0.1
    assert (error < 3 * result.soc_sigma)[1000:1100].all()
    assert error[1400:].max() < 0.025


def test_a_declared_gap_counts_nothing_and_widens_the_band(nmc_model, columns):
    estimator = Estimator(nmc_model, 0.9)
    before = estimator.run(*(column[:1000] for column in columns))
    estimator.mark_gap()
    after = estimator.step(columns[0][1020], -6.0, columns[2][1020], 20)
    assert after.flags & Flag.GAP and after.flags & Flag.LINK_LOST
    assert after.soc_coulomb == before.soc_coulomb[-1]
    assert after.soc_sigma > before.soc_sigma[-1] + 0.005


def test_a_cell_charged_while_the_estimator_was_off_is_noticed(nmc_model):
    estimator, low, high = Estimator(nmc_model), Cell("nmc", soc=0.3), Cell("nmc", soc=0.8)
    log = (drive_cycle(low, 600) + rest(low, 600)).log
    estimator.run(log.time_s, log.current_a, log.voltage_v, log.temperature_c)
    estimator.mark_gap()
    later = rest(high, 120).log
    result = estimator.run(later.time_s + 1300, later.current_a, later.voltage_v, later.temperature_c)
    assert result.flags[0] & Flag.DISAGREE
    assert (np.abs(result.soc - 0.8) < 3 * result.soc_sigma).all()
    assert abs(result.soc[-1] - 0.8) < 0.03


def test_a_parked_cell_that_wakes_each_hour_is_followed(nmc_model):
    truth = rest(Cell("nmc", soc=0.8, drain_a=0.01), 100 * 3600, dt_s=3600)
    log = truth.log
    result = Estimator(nmc_model).run(log.time_s, log.current_a, log.voltage_v, log.temperature_c)
    assert truth.soc[-1] < 0.5
    assert np.abs(result.soc - truth.soc).max() < 0.04


@given(seed=st.integers(0, 10_000))
def test_no_input_makes_a_result_that_is_not_finite(nmc_model, seed):
    random = np.random.default_rng(seed)
    time = np.cumsum(random.choice([0, 1e-3, 1, 1, 1, 9, 300, 700, -50], 400))
    held = np.cumsum(random.random(400) < 0.2)
    current = (random.normal(size=401) * 10.0 ** random.uniform(-3, 3.3, 401))[held]
    columns = np.array([time, current, random.uniform(0.5, 6.5, 401)[held], random.uniform(-90, 160, 400)])
    columns[random.random(columns.shape) < 0.01] = np.nan
    estimator = Estimator(nmc_model, calibrated=seed % 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimateWarning)
        result = estimator.run(*columns)
    assert np.isfinite(result).all()
    assert (result.soc >= 0).all() and (result.soc <= 1).all() and (result.soc_sigma > 0).all()
    assert min(estimator.get_state()["fields"]["filter"]["diagonal"]) > 0
