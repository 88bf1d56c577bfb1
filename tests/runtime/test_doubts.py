"""Faulty sensors and clocks, on the simulated cell. Each fault is flagged as what it is, and none misleads."""

import warnings

import numpy as np
import pytest

from bmsstream import EstimateWarning, Estimator, Flag
from firmware_sim import Cell, Recording, Sensors, charge, constant_current, drive_cycle, rest

DOUBTS = Flag.FROZEN | Flag.BAD_CURRENT | Flag.BAD_VOLTAGE | Flag.BAD_PROBE | Flag.BAD_CLOCK
TIME, CURRENT, VOLTAGE, TEMPERATURE = range(4)


def table(recording):
    log = recording.log
    return np.array([log.time_s, log.current_a, log.voltage_v, log.temperature_c])


def follow(model, samples, truth, given=None):
    """The result and its error in points. It never blames the model, and is rarely wrong beyond its band."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimateWarning)
        result = Estimator(model, given).run(*samples)
    error = np.abs(result.soc - truth)
    assert not (result.flags & (Flag.WRONG_MODEL | Flag.REVERSED_CURRENT)).any()
    assert np.mean(error > np.maximum(3 * result.soc_sigma, 0.02)) < 0.03
    return result, 100 * error


def raised(result):
    return Flag(int(np.bitwise_or.reduce(result.flags))) & DOUBTS


@pytest.mark.parametrize("dt_s", [0.1, 1, 10, 60])
@pytest.mark.parametrize("sensors", [Sensors(), Sensors.ideal(), Sensors(voltage_step_v=0.01, current_step_a=0.1)])
@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_sound_sensors_raise_no_doubt(models, chemistry, sensors, dt_s):
    cell = Cell(chemistry, soc=0.8, sensors=sensors, seed=1)
    parts = [drive_cycle(cell, 900, dt_s=dt_s), constant_current(cell, -cell.rated_capacity_ah, dt_s=dt_s)]
    day = Recording.join([*parts, rest(cell, 900, dt_s=dt_s), charge(cell, dt_s=dt_s), rest(cell, 900, dt_s=dt_s)])
    result, error = follow(models[chemistry], table(day), day.soc, 0.8)
    assert not raised(result)
    assert error.max() < 2


@pytest.mark.parametrize("first_v", [[3.45], [4.3], [2.6, 3.3], [3.0, 3.6, 3.9, 4.02], [3.7, 3.7, 3.7]])
@pytest.mark.parametrize("dt_s", [0.1, 1, 5])
def test_wild_first_voltages_are_forgotten(nmc_model, first_v, dt_s):
    cell = Cell("nmc", soc=0.9, seed=3)
    truth = rest(cell, 120, dt_s=dt_s) + drive_cycle(cell, 600, seed=2, dt_s=dt_s)
    samples = table(truth)
    samples[VOLTAGE, : len(first_v)] = first_v
    later = samples[TIME] > 60
    result = Estimator(nmc_model).run(*samples)
    assert raised(result) == Flag.BAD_VOLTAGE
    assert np.abs(result.soc - truth.soc)[later].max() < 0.02
    assert dt_s > 1 or np.abs(result.soc_coulomb - truth.soc)[later].max() < 0.03


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_wild_voltage_on_waking_leaves_the_count(models, chemistry):
    cell = Cell(chemistry, soc=0.55, seed=3)
    truth = rest(cell, 600) + rest(cell, 7200, dt_s=7200) + rest(cell, 600)
    samples = table(truth)
    samples[VOLTAGE, 600] -= 0.6
    assert follow(models[chemistry], samples, truth.soc, 0.55)[1].max() < 1


@pytest.mark.parametrize("by_v", [-0.8, 0.4])
def test_a_lone_voltage_is_passed_over(nmc_model, by_v):
    truth = constant_current(Cell("nmc", soc=0.7), -1.0, 1800, dt_s=5)
    samples = table(truth)
    samples[VOLTAGE, 100] += by_v
    result, error = follow(nmc_model, samples, truth.soc, 0.7)
    assert list(np.flatnonzero(result.flags & DOUBTS)) == [100]
    assert raised(result) == Flag.BAD_VOLTAGE
    assert error.max() < 0.5
    assert np.abs(result.soc_modal - truth.soc)[100:].max() < 0.02


@pytest.mark.parametrize("rows", [[0], [120], [120, 121, 122], list(range(100, 124)), [50, 150, 250]])
@pytest.mark.parametrize("current_a", [327.67, -327.68, -40.0])
@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_current_that_the_voltage_does_not_answer_is_not_counted(models, chemistry, rows, current_a):
    truth = constant_current(Cell(chemistry, soc=0.6, seed=3), -0.4, 1800, dt_s=5)
    samples = table(truth)
    samples[CURRENT, rows] = current_a
    result, error = follow(models[chemistry], samples, truth.soc, 0.6)
    assert set(rows) - {0} <= set(np.flatnonzero(result.flags & Flag.BAD_CURRENT)) <= set(rows)
    assert error.max() < 1


@pytest.mark.parametrize("meanwhile_a", [0.0, -0.6, 0.6])
@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_frozen_readings_are_named_and_forgotten(models, chemistry, meanwhile_a):
    cell = Cell(chemistry, soc=0.7, seed=3)
    scale = cell.rated_capacity_ah / 3
    steps = ((-0.6, 1800), (meanwhile_a, 5400), (-0.6, 1800))
    truth = Recording.join([constant_current(cell, scale * amps, seconds, dt_s=10) for amps, seconds in steps])
    samples = table(truth)
    samples[1:, 180:720] = samples[1:, 179:180]
    result, error = follow(models[chemistry], samples, truth.soc, 0.7)
    assert result.flags[719] & Flag.FROZEN
    assert not (result.flags[:180] & DOUBTS).any() and not (result.flags[722:] & DOUBTS).any()
    assert result.capacity_ah[-1] == pytest.approx(cell.rated_capacity_ah, rel=0.05)
    assert error[-1] < (2 if chemistry == "nmc" else 300 * result.soc_sigma[-1])


def test_the_count_goes_on_under_a_frozen_voltage(nmc_model, drive):
    samples = table(drive)
    samples[VOLTAGE, 1000:2500] = samples[VOLTAGE, 999]
    result, error = follow(nmc_model, samples, drive.soc, 0.9)
    assert np.mean(result.flags[1000:2500] & Flag.FROZEN > 0) > 0.9
    assert error.max() < 1


@pytest.mark.parametrize("reading_c", [-40.0, -55.0, 125.0, -20.0, 85.0])
@pytest.mark.parametrize("first", [0, 1500])
def test_a_broken_probe_is_named(nmc_model, drive, reading_c, first):
    samples = table(drive)
    samples[TEMPERATURE, first:] = reading_c
    result, error = follow(nmc_model, samples, drive.soc)
    assert np.mean(result.flags[first + 600 :] & Flag.BAD_PROBE > 0) > 0.9
    assert error[600:].max() < (6 if (reading_c, first) == (-20.0, 0) else 3)  # that one could be true, at first


def test_a_probe_that_comes_back_is_believed_again(nmc_model, drive):
    samples = table(drive)
    samples[TEMPERATURE, 1000:2000] = -40
    result, error = follow(nmc_model, samples, drive.soc, 0.9)
    assert list(np.flatnonzero(result.flags & DOUBTS)) == list(range(1000, 2000))
    assert error.max() < 1


@pytest.mark.parametrize("probe", ["absent", "stuck", "biased"])
def test_the_temperature_is_found_from_steps_in_the_current(nmc_model, probe):
    truth = drive_cycle(Cell("nmc", soc=0.8, ambient_c=3, seed=2), seed=4, until_soc=0.3)
    samples = table(truth)
    samples[TEMPERATURE] = {"absent": np.nan, "stuck": 25.0, "biased": samples[TEMPERATURE] + 8}[probe]
    result, error = follow(nmc_model, samples, truth.soc)
    assert np.sqrt(np.mean(error[600:] ** 2)) < (5 if probe == "stuck" else 3)  # stuck warm, it looks much like age
    assert np.std((result.voltage_model_v - samples[VOLTAGE])[600:]) < 0.015


@pytest.mark.parametrize(("contact_ohm", "limit"), [(0.01, 2.5), (0.06, 5)])
def test_a_poor_contact_is_not_taken_for_age(nmc_model, drive, contact_ohm, limit):
    samples = table(drive)
    samples[VOLTAGE] += contact_ohm * samples[CURRENT]
    result, error = follow(nmc_model, samples, drive.soc, 0.9)
    assert error.max() < limit
    assert result.capacity_ah[-1] == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize(("unit", "dt_s"), [(1000, 0.1), (1000, 1), (1 / 60, 1), (1 / 3600, 1)])
def test_a_clock_in_another_unit_is_named(nmc_model, unit, dt_s):
    truth = drive_cycle(Cell("nmc", soc=0.9), seed=1, until_soc=0.2, dt_s=dt_s)
    samples = table(truth)
    samples[TIME] *= unit
    result, _ = follow(nmc_model, samples, truth.soc, 0.9)
    assert np.mean(result.flags[len(truth) // 2 :] & Flag.BAD_CLOCK > 0) > (0.9 if unit > 1 else 0.05)


@pytest.mark.parametrize("factor", [1000, 100, 10, 0.1])
@pytest.mark.parametrize("steady", [False, True])
def test_a_current_in_another_unit_blames_the_model(nmc_model, factor, steady):
    cell = Cell("nmc", soc=0.9)
    truth = rest(cell, 60) + (
        constant_current(cell, -1.2, until_soc=0.2) if steady else drive_cycle(cell, until_soc=0.2)
    )
    samples = table(truth)
    samples[CURRENT] *= factor
    with pytest.warns(EstimateWarning):
        result = Estimator(nmc_model).run(*samples)
    assert np.mean(result.flags[-500:] & Flag.WRONG_MODEL > 0) > 0.9


@pytest.mark.parametrize("hours", [0.5, 8, 24])
@pytest.mark.parametrize("declared", [False, True])
def test_a_gap_with_rest_on_both_sides_keeps_the_count(lfp_model, hours, declared):
    cell = Cell("lfp", seed=3)
    before = constant_current(cell, -0.55, 3500) + rest(cell, 120)
    rest(cell, 3600 * hours, dt_s=600)
    after, estimator = rest(cell, 30) + drive_cycle(cell, 900, seed=2), Estimator(lfp_model, 1.0)
    estimator.run(*table(before))
    if declared:
        estimator.mark_gap()
    result = estimator.run(*table(after))
    assert result.flags[0] & Flag.GAP
    assert np.abs(result.soc - after.soc).max() < 0.02


@pytest.mark.parametrize(("asleep_a", "awake_a"), [(0.0, -3.6), (0.0, 2.0), (-2.0, 0.0)])
def test_the_voltage_tells_when_the_current_changed_between_sparse_samples(nmc_model, asleep_a, awake_a):
    cell = Cell("nmc", soc=0.6, seed=3)
    parts = [
        constant_current(cell, amps, seconds) for amps, seconds in ((asleep_a, 300), (asleep_a, 600), (awake_a, 600))
    ]
    truth = Recording.join(parts)
    awake = np.r_[:300, 900:1500]
    assert follow(nmc_model, table(truth)[:, awake], truth.soc[awake], 0.6)[1].max() < 1.5


@pytest.mark.parametrize("limit_v", [3.3, 3.45])
def test_a_cycler_that_holds_the_voltage_is_not_frozen(nmc_model, limit_v):
    truth = constant_current(Cell("nmc", soc=0.6, seed=3), -3.0, 60, dt_s=0.1)
    samples = table(truth)
    samples[CURRENT, 300:330], samples[VOLTAGE, 300:330] = -np.linspace(14, 9, 30), limit_v
    assert not raised(follow(nmc_model, samples, truth.soc, 0.6)[0]) & Flag.FROZEN


def test_a_rest_seen_through_a_sensor_offset_is_not_frozen(nmc_model):
    truth = rest(Cell("nmc", soc=0.6, sensors=Sensors.ideal()), 7200, dt_s=10)
    samples = table(truth)
    samples[CURRENT], samples[VOLTAGE] = 0.12, samples[VOLTAGE, 0]
    assert not raised(follow(nmc_model, samples, truth.soc, 0.6)[0])
