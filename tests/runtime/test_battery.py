"""One cell's model on a battery of such cells. Powers of two scale a number exactly, so results must be equal."""

import pickle
import re

import numpy as np
import pytest

from bmsstream import EstimateWarning, Estimator, InputError, PackEstimator
from firmware_sim import Cell, drive_cycle

SCALES = {"voltage_model_v": 4, "capacity_ah": 2, "current_offset_a": 2}


@pytest.fixture(scope="module")
def log():
    return drive_cycle(Cell(soc=0.8, seed=2), 1800, seed=3).log


def samples(log, series=1, parallel=1):
    return log.time_s, parallel * log.current_a, series * log.voltage_v, log.temperature_c


def test_a_battery_has_its_mean_cell_s_soc_and_its_own_voltage_and_capacity(nmc_model, log):
    cell, battery = Estimator(nmc_model, capacity_ah=2.9), Estimator(nmc_model, capacity_ah=5.8, series=4, parallel=2)
    wanted, got = cell.run(*samples(log)), pickle.loads(pickle.dumps(battery)).run(*samples(log, 4, 2))
    for name in wanted._fields:
        np.testing.assert_array_equal(getattr(got, name), SCALES.get(name, 1) * getattr(wanted, name), name)
    battery.run(*samples(log, 4, 2))
    of_battery, of_cell = battery.get_state()["fields"], cell.get_state()["fields"]
    of_cell["options"]["nominal_ah"] *= 2
    assert of_battery == of_cell and battery.model is nmc_model


@pytest.mark.parametrize("size", [64, 0.25])
def test_a_capacity_that_no_age_explains_is_a_battery_of_another_size(nmc_model, log, size):
    cell, battery = Estimator(nmc_model), Estimator(nmc_model, capacity_ah=size * nmc_model.capacity_ah)
    wanted, got = cell.run(*samples(log)), battery.run(*samples(log, 1, size))
    np.testing.assert_array_equal(got.soc, wanted.soc)
    np.testing.assert_array_equal(got.capacity_ah, size * wanted.capacity_ah)
    assert battery.limits().discharge_a == size * cell.limits().discharge_a
    assert battery.forecast().charge_ah == size * cell.forecast().charge_ah
    assert (battery.display_soc(), battery.health()) == (cell.display_soc(), cell.health())
    for estimator, share in ((cell, 1), (battery, size)):
        estimator.slept(3600, -0.5 * share)
    carried = Estimator(nmc_model, capacity_ah=size * nmc_model.capacity_ah)
    carried.carry_over(battery.get_state())
    assert carried.step(0, 0, 3.6, 25).soc == pytest.approx(cell.step(0, 0, 3.6, 25).soc, abs=0.01)


def test_each_channel_of_a_pack_may_be_a_module(nmc_model, log):
    time_s, current_a, voltage_v, temperature_c = samples(log, 3, 5)
    wanted = Estimator(nmc_model, series=3, parallel=5).run(time_s, current_a, voltage_v, temperature_c)
    pack = pickle.loads(pickle.dumps(PackEstimator(nmc_model, 2, series=3, parallel=5)))
    got = pack.run(time_s, current_a, np.column_stack([voltage_v] * 2), temperature_c)
    np.testing.assert_array_equal(np.array(got)[..., 1], wanted)


@pytest.mark.parametrize(("true", "given", "words"), [(4, 1, "4 of"), (1, 16, "1 of"), (13, 1, "13 to 15 of")])
def test_the_voltage_suggests_the_number_in_series(nmc_model, log, true, given, words):
    with pytest.warns(EstimateWarning, match=f"{words} the model's cells in series, not of {given}; .* --series"):
        Estimator(nmc_model, series=given).step(0.0, 0.0, true * 4.0, 25.0)


def test_millivolts_are_not_taken_for_a_thousand_cells(nmc_model, recwarn):
    Estimator(nmc_model).step(0.0, 0.0, 3700.0, 25.0)
    assert not recwarn


@pytest.mark.parametrize("parallel", [2, 10])
def test_the_resistance_suggests_the_number_in_parallel(nmc_model, parallel):
    log = drive_cycle(Cell(seed=2), seed=3, until_soc=0.1).log
    with pytest.warns(EstimateWarning) as caught:
        Estimator(nmc_model, 1.0).run(*samples(log, 1, parallel))
    (count,) = re.findall(r"(\d+) or more cells in parallel", " ".join(str(warning.message) for warning in caught))
    assert parallel / 2 <= int(count) <= parallel


@pytest.mark.parametrize("count", [0, -1, 2.5, "4", None, True, 1001])
def test_a_count_must_be_a_whole_number_of_cells(nmc_model, count):
    with pytest.raises(InputError, match="number of cells in parallel"):
        Estimator(nmc_model, parallel=count)
