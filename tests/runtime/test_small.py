"""The small estimator, on the simulated cells."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmsstream import EstimateWarning, Estimator, Flag, InputError, ModalEstimator
from bmsstream.files import checksum
from bmsstream.model.tuning import ModalTuning
from firmware_sim import Cell, Recording, Sensors, charge, constant_current, drive_cycle, rest

TIME, CURRENT, VOLTAGE, TEMPERATURE = range(4)


def table(made):
    return np.array([made.log.time_s, made.log.current_a, made.log.voltage_v, made.log.temperature_c])


def cycles(cell, count):
    steps = [(-1.2, 5400), (0.0, 1800), (1.2, 5400), (0.0, 1800)] * count
    return [constant_current(cell, amps, seconds, dt_s=10) for amps, seconds in steps]


def test_it_has_at_most_twenty_settings():
    assert len(vars(ModalTuning())) <= 20


@pytest.mark.parametrize(("initial_soc", "settled_s", "limit"), [(0.9, 0, 0.015), (None, 300, 0.03), (0.3, 900, 0.03)])
def test_it_follows_a_drive_from_a_right_an_unknown_or_a_wrong_start(nmc_model, drive, initial_soc, settled_s, limit):
    result = ModalEstimator(nmc_model, initial_soc).run(*table(drive))
    error = abs(result.soc - drive.soc)
    assert error[settled_s:].max() < limit and (error < 3 * result.soc_sigma).all()
    assert np.isnan([result.soc_ekf, result.soc_coulomb, result.voltage_model_v]).all()


@pytest.mark.parametrize("soc", [0.1, 0.5, 1.0])
def test_the_first_sample_at_rest_gives_the_soc(nmc_model, soc):
    first = ModalEstimator(nmc_model).step(*table(rest(Cell("nmc", soc=soc), 1))[:, 0])
    assert first.soc == pytest.approx(soc, abs=0.03) and first.flags == Flag.WARMING_UP


def test_step_and_run_agree_to_the_bit_across_saved_states(nmc_model, columns):
    rows, estimator, got = np.transpose(columns)[:200], ModalEstimator(nmc_model, capacity_ah=2.8), []
    for k, row in enumerate(rows):
        if k % 70 == 0:
            state, estimator = json.loads(json.dumps(estimator.get_state())), ModalEstimator(nmc_model)
            estimator.set_state(state)
            estimator = pickle.loads(pickle.dumps(estimator))
        got.append(estimator.step(*row))
    np.testing.assert_array_equal(np.transpose(got), ModalEstimator(nmc_model, capacity_ah=2.8).run(*rows.T))


@pytest.mark.parametrize("dt_s", [0.01, 1, 45, 900])
def test_any_sample_rate_gives_the_same_soc(nmc_model, dt_s):
    made = constant_current(Cell("nmc", soc=0.9, seed=3), -0.45, 2700 if dt_s < 1 else 14_400, dt_s=dt_s)
    result = ModalEstimator(nmc_model).run(*table(made))
    assert abs(result.soc - made.soc)[len(made) // 2 :].max() < 0.025
    assert np.count_nonzero(result.flags & Flag.GAP) == (dt_s > 630)


def test_the_current_is_counted_while_the_voltage_is_missing(nmc_model, drive, columns):
    columns[VOLTAGE][1000:2000] = np.nan
    result = ModalEstimator(nmc_model, 0.9).run(*columns)
    assert abs(result.soc - drive.soc).max() < 0.015 and (result.flags[1000:2000] & Flag.REJECTED).all()


@given(st.sampled_from([CURRENT, VOLTAGE, TEMPERATURE]), st.floats(-3, 3), st.floats(-1, 1), st.integers(30, 900))
def test_no_upset_outlasts_a_quarter_of_an_hour(nmc_model, drive, signal, gain, shift, seconds):
    samples = table(drive)
    spoiled = samples[signal, 600 : 600 + seconds]
    spoiled += gain * (spoiled - spoiled.mean()) + shift * [0, 6, 0.4, 30][signal]
    result, judged = ModalEstimator(nmc_model, 0.9).run(*samples), slice(600 + seconds + 900, None)
    error = abs(result.soc - drive.soc)[judged]
    assert error.max() < 0.07 and (error < 3 * result.soc_sigma[judged]).all()
    assert result.capacity_ah[-1] == pytest.approx(nmc_model.capacity_ah, rel=0.08)


def test_it_learns_the_capacity_and_the_offset_even_across_power_cycles(nmc_model):
    cell = Cell("nmc", soc=0.9, capacity_ah=2.5, sensors=Sensors(current_offset_a=0.015), seed=3)
    parts = cycles(cell, 20)
    running, switched = ModalEstimator(nmc_model).run(*table(Recording.join(parts))), ModalEstimator(nmc_model)
    for piece in (piece for part in parts for piece in np.array_split(table(part), 3, axis=1)):
        state, switched = switched.get_state(), ModalEstimator(nmc_model)
        switched.carry_over(state)
        last = switched.run(*piece)
    assert running.capacity_ah[-1] == pytest.approx(2.5, rel=0.04)
    assert running.current_offset_a[-1] == pytest.approx(0.015, rel=0.2)
    assert last.capacity_ah[-1] == pytest.approx(2.5, rel=0.08) and 0.005 < last.current_offset_a[-1] < 0.025


def test_a_year_on_a_shelf_moves_neither_the_soc_nor_the_capacity(nmc_model):
    sensors = Sensors(current_offset_a=0.003, current_noise_a=0.006, voltage_step_v=0.001)
    shelf = rest(Cell("nmc", soc=0.7, sensors=sensors, seed=5), 365 * 86400, dt_s=600)
    result = ModalEstimator(nmc_model).run(*table(shelf))
    assert abs(result.soc - shelf.soc)[200:].max() < 0.03
    np.testing.assert_allclose(result.capacity_ah, shelf.capacity_ah[0], rtol=0.02)


def test_the_end_of_a_full_charge_anchors_a_flat_curve(lfp_model):
    made = charge(Cell("lfp", soc=0.5, seed=3), dt_s=2)
    result = ModalEstimator(lfp_model, 0.42).run(*table(made))
    assert abs(result.soc - made.soc)[len(made) // 3] > 0.04 and abs(result.soc - made.soc)[-1] < 0.015


def test_one_instant_at_the_top_voltage_is_no_end_of_a_charge(nmc_model):
    made = rest(Cell("nmc", soc=0.93, seed=3), 1800, dt_s=40)
    samples = table(made)
    samples[[CURRENT, VOLTAGE], 20] = 0.05, 4.2
    assert abs(ModalEstimator(nmc_model, 0.93).run(*samples).soc - made.soc).max() < 0.01


def test_a_sleep_keeps_the_count_and_a_gap_doubts_it(lfp_model):
    cell = Cell("lfp", soc=0.8, seed=3)
    before = constant_current(cell, -0.55, 900)
    constant_current(cell, -0.55, 1200)
    after, results = constant_current(cell, -0.55, 10), []
    for tell in (lambda small: small.slept(1200, -0.55 / 3), ModalEstimator.mark_gap):
        estimator = ModalEstimator(lfp_model, 0.8)
        estimator.run(*table(before))
        tell(estimator)
        results.append(estimator.run(*table(after)))
    slept, lost = results
    assert slept.soc[-1] == pytest.approx(after.soc[-1], abs=0.015) and not slept.flags[0] & Flag.GAP
    assert lost.flags[0] & Flag.LINK_LOST and lost.soc_sigma[-1] > (lost.soc - after.soc)[-1] / 2 > 0.05


def test_a_battery_of_any_size_has_its_cells_soc(nmc_model, columns):
    wanted = ModalEstimator(nmc_model).run(*columns)
    columns[CURRENT] *= 32
    columns[VOLTAGE] *= 4
    for options in ({"parallel": 32}, {"capacity_ah": 32 * nmc_model.capacity_ah}):
        got = ModalEstimator(nmc_model, series=4, **options).run(*columns)
        np.testing.assert_array_equal([got.soc, got.capacity_ah], [wanted.soc, 32 * wanted.capacity_ah])


def test_no_probe_warns_and_widens_the_band(nmc_model):
    samples = table(drive_cycle(Cell("nmc", soc=0.7, ambient_c=5), 1500, seed=2))
    with pytest.warns(EstimateWarning, match="needs a temperature"):
        blind = ModalEstimator(nmc_model).run(*samples[:3])
    stated = ModalEstimator(nmc_model, temperature_c=5).run(*samples[:3])
    assert blind.soc_sigma[-1] > 1.5 * stated.soc_sigma[-1] and (blind.flags & Flag.NO_TEMPERATURE).all()


def test_a_batterys_voltage_is_named(nmc_model):
    with pytest.warns(EstimateWarning, match="--series"):
        ModalEstimator(nmc_model).run([0, 1], [0, 0], [15.2, 15.2], 25.0)


def test_a_state_that_is_damaged_or_of_another_model_is_refused_and_changes_nothing(nmc_model, lfp_model, columns):
    estimator = ModalEstimator(nmc_model)
    estimator.run(*columns)
    good = estimator.get_state()
    wild = good["fields"] | {"buffer": good["fields"]["buffer"] | {"head": 16}}
    for state, words in [
        (good | {"fields": good["fields"] | {"surprise": 0.5}}, "damaged"),
        (good | {"fields": {}}, "damaged"),
        (good | {"fields": wild, "checksum": checksum(wild)}, "damaged"),
        (good | {"format_version": 2}, "upgrade"),
        (ModalEstimator(lfp_model).get_state(), "belongs to model"),
        (Estimator(nmc_model).get_state(), "not a saved state of the small"),
    ]:
        with pytest.raises(InputError, match=words):
            estimator.set_state(state)
    with pytest.raises(InputError, match="another cell"):
        estimator.carry_over(ModalEstimator(nmc_model, capacity_ah=300).get_state())
    assert estimator.get_state() == good


def test_a_capacity_carries_over_to_another_model_in_ampere_hours(nmc_model):
    old, new = ModalEstimator(nmc_model, 0.6, capacity_ah=2.5), ModalEstimator(nmc_model, capacity_ah=4.0)
    new.carry_over(old.get_state())
    assert new.step(0, np.nan, np.nan).capacity_ah == pytest.approx(2.5)
