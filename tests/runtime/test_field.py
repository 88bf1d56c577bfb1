"""What the estimate must survive, on the simulated cell. The model has seen nothing but two pulse tests."""

import numpy as np
import pytest

from bmsstream import EstimateWarning, Estimator, Flag, read_log, train
from firmware_sim import Cell, Recording, Sensors, charge, constant_current, drive_cycle, rest

DAY_S = 86400
ALARMS = Flag.DISAGREE | Flag.REVERSED_CURRENT | Flag.WRONG_MODEL


def estimate(model, recording, first=0, **options):
    log = recording.log
    columns = (log.time_s, log.current_a, log.voltage_v, log.temperature_c)
    result = Estimator(model, **options).run(*(column[first:] for column in columns))
    return result, result.soc - recording.soc[first:]


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("first", [900, 2500])
@pytest.mark.parametrize("wrong_by", [None, 0.3])
def test_a_start_under_load_settles_within_five_minutes(nmc_model, drive, first, wrong_by):
    truth = drive.soc[first]
    given = wrong_by and truth + (wrong_by if truth < 0.5 else -wrong_by)
    result, error = estimate(nmc_model, drive, first, initial_soc=given)
    assert rms(error[300:]) < 0.012
    assert rms((result.soc_modal - drive.soc[first:])[300:]) < 0.015
    assert rms((result.soc_ekf - drive.soc[first:])[300:]) < 0.025
    assert np.mean(np.abs(error) < 2 * result.soc_sigma) > 0.85
    assert result.flags[0] & Flag.WARMING_UP
    assert not result.flags[310:].any()


def test_a_calibrated_cycler_gets_the_accuracy_of_counting(nmc_model, drive):
    result, error = estimate(nmc_model, drive, initial_soc=0.9, calibrated=True)
    assert np.abs(error).max() < 0.001
    np.testing.assert_allclose(result.capacity_ah, nmc_model.capacity_ah, rtol=1e-5)


def test_a_stated_capacity_is_the_one_counted_with(nmc_model, drive):
    result, _ = estimate(nmc_model, drive, initial_soc=0.9, capacity_ah=0.97 * nmc_model.capacity_ah, calibrated=True)
    np.testing.assert_allclose(result.soc, 0.9 - (0.9 - drive.soc) / 0.97, atol=0.001)


@pytest.mark.parametrize("offset_a", [0.1, -0.1])
def test_a_sensor_offset_is_found(nmc_model, offset_a):
    cell = Cell("nmc", seed=2, sensors=Sensors(current_offset_a=offset_a))
    day = drive_cycle(cell, seed=2, until_soc=0.2) + rest(cell, 3600) + charge(cell, until_soc=0.8)
    result, error = estimate(nmc_model, day)
    assert abs(result.soc_coulomb[-1] - day.soc[-1]) > 0.1
    assert rms(error) < 0.012
    assert result.current_offset_a[-1] == pytest.approx(offset_a, rel=0.25)


@pytest.mark.parametrize(
    "fault", [{"sensors": Sensors(current_offset_a=0.006)}, {"drain_a": 0.003}], ids=["offset", "drain"]
)
def test_thirty_days_parked(nmc_model, fault):
    parked = rest(Cell("nmc", soc=0.9, seed=4, **fault), 30 * DAY_S, dt_s=10)
    result, error = estimate(nmc_model, parked)
    assert np.abs(result.soc_coulomb[-1] - parked.soc[-1]) > 0.5
    assert np.abs(error).max() < 0.03
    # The first readings bring in the prior chance that the cell has aged. After them, nothing may move the capacity.
    np.testing.assert_allclose(result.capacity_ah[30:], result.capacity_ah[30], rtol=0.02)
    assert result.capacity_ah[30] == pytest.approx(nmc_model.capacity_ah, rel=0.03)
    assert not (result.flags & ALARMS).any()


def test_five_hundred_partial_cycles_with_fading_capacity(nmc_model):
    cell, random, parts = Cell("nmc", soc=0.8, seed=5, fade_per_cycle=8e-4), np.random.default_rng(5), []
    for cycle in range(500):
        parts += [
            drive_cycle(cell, seed=cycle % 20, until_soc=random.uniform(0.2, 0.45), dt_s=2),
            rest(cell, 600, dt_s=10),
        ]
        parts += [charge(cell, until_soc=random.uniform(0.7, 0.9), dt_s=10), rest(cell, 600, dt_s=10)]
    life = Recording.join(parts)
    result, error = estimate(nmc_model, life)
    assert life.capacity_ah[-1] < 0.85 * nmc_model.capacity_ah
    assert np.abs(error[150:]).max() < 0.03
    assert np.mean(np.abs(error) < 2 * result.soc_sigma) > 0.85
    assert result.capacity_ah[-1] == pytest.approx(life.capacity_ah[-1], rel=0.02)
    assert not (result.flags & ALARMS).any()


def test_on_the_lfp_plateau_the_band_is_wide_and_a_good_count_is_kept(nmc_model, lfp_model):
    sigmas = [
        estimate(model, rest(Cell(chemistry, soc=0.55), 600))[0].soc_sigma[-1]
        for model, chemistry in ((nmc_model, "nmc"), (lfp_model, "lfp"))
    ]
    assert sigmas[1] > 3 * sigmas[0]
    _, error = estimate(lfp_model, drive_cycle(Cell("lfp", seed=6), seed=6, until_soc=0.2), initial_soc=1.0)
    assert rms(error) < 0.01


def test_a_full_charge_anchors_a_wrong_count(lfp_model):
    cell = Cell("lfp", soc=0.5, seed=8)
    charged = charge(cell) + rest(cell, 60) + constant_current(cell, -0.5 * cell.rated_capacity_ah, 1800)
    result, error = estimate(lfp_model, charged, initial_soc=0.42, calibrated=True)
    assert abs(error[600]) > 0.05
    assert np.abs(error[-1800:]).max() < 0.01
    assert result.soc_sigma[-1] < 0.01


def miss_some_charge(model, cell, before):
    """The error and the band after a long rest, when 5.6 points of a discharge went uncounted."""
    seen = Recording.join([*before, drive_cycle(cell, 1500, seed=9)])
    truth = seen + constant_current(cell, -3.0, 200) + rest(cell, 4 * 3600, dt_s=5)
    truth.log.current_a[len(seen.soc) :][:200] = 0
    result, error = estimate(model, truth, initial_soc=0.9)
    assert result.soc_coulomb[-1] - truth.soc[-1] > 0.05
    return abs(error[-1]), result.soc_sigma[-1]


@pytest.mark.parametrize(
    "limit", [0.02, pytest.param(0.01, marks=pytest.mark.xfail(reason="a count that was long right gives way slowly"))]
)
def test_a_long_rest_mends_a_count_that_missed_some_charge(nmc_model, limit):
    cell = Cell("nmc", soc=0.9, seed=9)
    cycle = [constant_current(cell, -1.5, dt_s=5), rest(cell, 1800, dt_s=5), charge(cell, dt_s=5), rest(cell, 1800)]
    assert miss_some_charge(nmc_model, cell, cycle)[0] < limit


def test_missed_charge_is_in_the_band_while_it_may_be_age(nmc_model):
    error, sigma = miss_some_charge(nmc_model, Cell("nmc", soc=0.9, seed=9), [])
    assert error < 3 * sigma < 0.1


def test_a_reversed_current_is_named(nmc_model, columns):
    columns[1] *= -1
    with pytest.warns(EstimateWarning, match="sign is probably reversed") as caught:
        flags = Estimator(nmc_model).run(*columns).flags
    assert len(caught) == 1
    assert (flags[300:] & Flag.REVERSED_CURRENT).all()


@pytest.mark.parametrize("glitch_v", [0.1, -0.1])
def test_one_glitch_among_the_first_steps_raises_no_alarm(nmc_model, columns, glitch_v):
    for row in (0, *range(25, 40)):
        time, current, voltage, temperature = (column[:200].copy() for column in columns)
        voltage[row] += glitch_v
        assert not (Estimator(nmc_model).run(time, current, voltage, temperature).flags & ALARMS).any()


@pytest.mark.parametrize("other", ["lfp cell", "nmc cell", "ten times the size"])
def test_a_model_of_another_cell_is_named(nmc_model, lfp_model, drive, other):
    log = drive_cycle(Cell("lfp", soc=0.9), seed=1, until_soc=0.2).log if other == "lfp cell" else drive.log
    model = lfp_model if other == "nmc cell" else nmc_model
    current = log.current_a * (10 if other == "ten times the size" else 1)
    with pytest.warns(EstimateWarning, match="another cell"):
        flags = Estimator(model).run(log.time_s, current, log.voltage_v, log.temperature_c).flags
    assert (flags[-1000:] & Flag.WRONG_MODEL).all()


@pytest.mark.parametrize("sample", [(-40.0, 3.6, 25), (0.0, 4.4, 25), (0.0, 3.8, -15), (0.0, 3.8, 60)])
def test_input_outside_the_trained_ranges_is_flagged(nmc_model, sample):
    estimator = Estimator(nmc_model)
    assert not estimator.step(0, 0, 3.8, 25).flags & Flag.OUT_OF_RANGE
    assert estimator.step(1, *sample).flags & Flag.OUT_OF_RANGE


def test_a_measured_cell_in_a_frost_with_no_probe_is_not_surely_taken_for_a_warm_and_empty_one(shared):
    model = train(sorted(shared.glob("data/panasonic/train/*.gz")), 2.9, 1.0)
    log = read_log(shared / "data/panasonic/test/n20degC_US06.bdf.csv.gz")
    rows = log.time_s > log.time_s[-1] - 1100
    with pytest.warns(EstimateWarning):
        result = Estimator(model).run(log.time_s[rows], log.current_a[rows], log.voltage_v[rows])
    error = np.abs(result.soc - 1 - log.charge_ah[rows] / 2.9)
    assert np.mean(error > 3 * result.soc_sigma) < 0.2
