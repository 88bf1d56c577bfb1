"""The string estimator, on simulated cells. tools/string_cases.py scores it on measured packs."""

import json
import pickle

import numpy as np
import pytest

from bmsstream import EstimateWarning, Estimator, Flag, InputError, PackEstimator, StringEstimator
from firmware_sim import Cell, String, charge, drive_cycle, rest

CELLS = 6
CONTACT_OHM = np.array([0.0, 0.004, 0.001, 0.003, 0.002, 0.0])


@pytest.fixture(scope="module")
def cycles():
    string = String(CELLS, soc=0.95, soc_spread=0.08, capacity_spread=0.06, seed=1)
    first = drive_cycle(string, seed=1, until_soc=0.1) + rest(string, 1200) + charge(string) + rest(string, 600)
    return first + drive_cycle(string, seed=2, until_soc=0.15)


@pytest.fixture(scope="module")
def samples(cycles):
    log = cycles.log
    return log.time_s, log.current_a, log.cell_voltage_v + np.outer(log.current_a, CONTACT_OHM), log.temperature_c


def part(samples, rows):
    return [column[rows] for column in samples]


def points(errors):
    return 100 * np.sqrt(np.mean(errors[300:] ** 2, axis=0))


def each_cell(currents_a, dt_s, **options):
    """Cells that carry these currents, indexed [sample, cell]. Gives the times, the voltages and the true SOCs."""
    runs = [
        Cell(seed=k, **{name: values[k] for name, values in options.items()}).apply(current_a, dt_s)
        for k, current_a in enumerate(currents_a.T)
    ]
    return runs[0].log.time_s, np.transpose([r.log.voltage_v for r in runs]), np.transpose([r.soc for r in runs])


def test_each_cell_is_near_the_truth_and_a_full_estimator_and_inside_its_band(nmc_model, cycles, samples):
    string = StringEstimator(nmc_model, CELLS)
    got, full = string.run(*samples), PackEstimator(nmc_model, CELLS).run(*samples)
    assert points(got.soc - cycles.soc).max() < 0.5
    assert points(got.soc - full.soc).mean() < 0.5
    assert np.mean(np.abs(got.soc - cycles.soc) < 2 * got.soc_sigma) > 0.99
    np.testing.assert_allclose(got.capacity_ah[-1], cycles.capacity_ah[-1], rtol=0.015)
    found = string.differences()
    own_ohm = 0.03 * 3 / cycles.capacity_ah[-1]  # about; a smaller cell has more
    assert np.corrcoef(found.resistance, own_ohm + CONTACT_OHM)[0, 1] > 0.9
    assert not found.weak.any() and not found.leaking.any()


def test_steps_saved_states_and_pickles_give_the_results_of_one_run(nmc_model, samples):
    wanted = StringEstimator(nmc_model, CELLS).run(*part(samples, slice(200)))
    string, got = StringEstimator(nmc_model, CELLS), []
    for row in range(200):
        got.append(string.step(*part(samples, row)))
        if row == 77:
            saved, string = json.dumps(string.get_state()), StringEstimator(nmc_model, CELLS)
            string.set_state(json.loads(saved))
        elif row == 133:
            string = pickle.loads(pickle.dumps(string))
    np.testing.assert_array_equal(np.swapaxes(got, 0, 1), wanted)


@pytest.mark.parametrize(
    ("faults", "first"),
    [
        ({2: np.nan}, 1000),
        ({2: -3.7}, 1000),
        ({2: -0.3}, 1000),
        ({2: 0.4, 3: -0.4}, 1000),
        ({0: np.nan}, 0),
        ({0: 0.4, 1: -0.4, 4: 0.2, 5: -0.2}, 1000),
    ],
)
def test_a_broken_sense_wire_moves_no_other_cell_and_is_forgotten(nmc_model, samples, faults, first):
    time_s, current_a, voltage_v, temperature_c = part(samples, slice(3500))
    broken_v, rows, others = voltage_v.copy(), slice(first, 2000), np.setdiff1d(range(CELLS), list(faults))
    broken_v[rows, list(faults)] += list(faults.values())
    sound, got = (
        StringEstimator(nmc_model, CELLS).run(time_s, current_a, v, temperature_c) for v in (voltage_v, broken_v)
    )
    assert (got.flags[rows, list(faults)] & Flag.REJECTED).all()
    assert not (got.flags[:, others] & Flag.REJECTED).any() and not got.flags[2100:].any()
    assert np.abs(got.soc - sound.soc)[100:, others].max() < 0.004
    assert np.abs(got.soc - sound.soc)[-1].max() < 0.005


def test_a_reported_balancing_current_is_counted(nmc_model):
    balancing_a = np.zeros((720, 4))
    balancing_a[:, 1] = -0.1
    time_s, voltage_v, soc = each_cell(balancing_a, 10.0, soc=[0.7, 0.76, 0.7, 0.7])
    string = StringEstimator(nmc_model, 4)
    got = string.run(time_s, np.zeros(720), voltage_v, 25.0, balancing_a)
    assert np.abs((got.soc - soc) - (got.soc - soc).mean(axis=1, keepdims=True))[10:].max() < 0.003
    assert not string.differences().leaking.any()


def test_a_cell_that_discharges_itself_is_named_and_no_other(nmc_model):
    time_s, voltage_v, _ = each_cell(np.zeros((4320, 4)), 60.0, soc=[0.7] * 4, drain_a=[0, 0, 0.002, 0])
    string = StringEstimator(nmc_model, 4)
    string.run(time_s[:60], np.zeros(60), voltage_v[:60], 25.0)
    assert not string.differences().leaking.any()
    with pytest.warns(EstimateWarning, match="cell 3, counted from 1, loses"):
        string.run(time_s[60:], np.zeros(4260), voltage_v[60:], 25.0)
    found = string.differences()
    assert found.leaking.tolist() == [False, False, True, False]
    assert found.leak_per_day[2] - found.leak_per_day[0] == pytest.approx(0.002 * 24 / 3, rel=0.25)


@pytest.mark.parametrize(("capacity_ah", "contact_ohm"), [(2.55, 0.0), (3.0, 0.03)])
def test_a_weak_cell_is_named_and_binds_the_gauge(nmc_model, capacity_ah, contact_ohm):
    current_a = drive_cycle(Cell(soc=0.95, capacity_ah=2.5), seed=4, until_soc=0.25).log.current_a[:-1]
    currents_a = np.column_stack([current_a] * 5)
    time_s, voltage_v, _ = each_cell(currents_a, 1.0, soc=[0.95] * 5, capacity_ah=[3, 3, 3, capacity_ah, 3])
    voltage_v[:, 3] += contact_ohm * current_a
    string = StringEstimator(nmc_model, 5)
    with pytest.warns(EstimateWarning, match="cell 4, counted from 1, is weak"):
        string.run(time_s, current_a, voltage_v, 25.0)
    assert np.flatnonzero(string.differences().weak).tolist() == [3]
    assert string.limits(3.0).discharge_cell == string.forecast(3.2).cell == 3
    assert string.display_soc(3.2) == pytest.approx(string.forecast(3.2).usable_soc)


def test_a_curve_of_another_shape_is_not_taken_for_other_capacities(nmc_model):
    """The cells are alike but for their SOC. Their curve has steps that the model's lacks."""
    current_a = np.full(1800, -1.0)
    time_s, voltage_v, soc = each_cell(np.column_stack([current_a] * 4), 4.0, soc=[0.95, 0.92, 0.89, 0.86])
    string, sigmas = StringEstimator(nmc_model, 4), []
    for rows in np.split(np.arange(1800), 30):
        string.run(time_s[rows], current_a[rows], voltage_v[rows] + 0.012 * np.sin(40 * soc[rows]), 25.0)
        found = string.differences()
        sigmas.append(np.abs(found.capacity - 1) / found.capacity_sigma)
    assert np.max(sigmas) < 3
    assert np.mean([found.resistance, 1 / found.capacity], axis=1) == pytest.approx(1, abs=5e-4)


def test_a_cold_group_is_not_taken_for_weak_cells(nmc_model):
    current_a = drive_cycle(Cell(soc=0.9), 1500, seed=4).log.current_a
    cells = [Cell(soc=0.9, ambient_c=c, seed=k).apply(current_a, 1.0).log for k, c in enumerate([25, 25, 8, 8])]
    voltage_v, groups_c = (np.transpose([getattr(c, n) for c in cells]) for n in ("voltage_v", "temperature_c"))
    spreads = []
    for temperature_c in (groups_c[:, ::2], groups_c.mean(axis=1)):
        string = StringEstimator(nmc_model, 4)
        string.run(cells[0].time_s, current_a, voltage_v, temperature_c)
        spreads.append(np.ptp(string.differences().resistance))
    assert spreads[0] < 0.12 < 0.3 < spreads[1]


def test_a_string_of_one_is_the_cell(nmc_model, samples):
    time_s, current_a, voltage_v, temperature_c = part(samples, slice(1500))
    got = StringEstimator(nmc_model, 1).run(time_s, current_a, voltage_v[:, :1], temperature_c)
    wanted = Estimator(nmc_model).run(time_s, current_a, voltage_v[:, 0], temperature_c)
    np.testing.assert_allclose(got.soc[:, 0], wanted.soc, atol=1e-6)


def test_frozen_readings_are_seen_through_the_mean(nmc_model, samples):
    time_s, current_a, voltage_v, temperature_c = part(samples, slice(1500))
    frozen_v = np.where(time_s[:, None] > time_s[1000], voltage_v[1000], voltage_v)
    with pytest.warns(EstimateWarning, match="frozen"):
        flags = StringEstimator(nmc_model, CELLS).run(time_s, current_a, frozen_v, temperature_c).flags
    assert (flags[1100:] & Flag.FROZEN).mean() > 0.9 * Flag.FROZEN


@pytest.mark.filterwarnings("ignore::bmsstream.EstimateWarning")
def test_wild_samples_give_finite_estimates(nmc_model):
    random = np.random.default_rng(0)
    for hold in (1, 20):

        def held(choices, *shape, hold=hold):
            return np.repeat(random.choice(choices, (2000 // hold, *shape)), hold, axis=0)

        string = StringEstimator(nmc_model, 3)
        got = string.run(
            np.cumsum(held([0, 0.001, 1, 1, 9, -3, 700])),
            held([0, 3, -3, 50, np.inf]),
            held([0.0, 2.5, 3.7, 3.71, 4.2, np.nan], 3),
            held([-80, 25, 150, np.nan], 3),
            held([0, -0.1, 1e9, np.nan], 3),
        )
        assert np.isfinite(got).all() and np.isfinite(got.string).all() and np.isfinite(string.forecast()).all()


def test_bad_input_is_refused(nmc_model):
    string = StringEstimator(nmc_model, 3)
    for arguments, message in [
        ([[3.7, 3.7]], "each of 3 cells"),
        ([[3.7] * 3, [25] * 4], "even groups"),
        ([[3.7] * 3, 25, [0.1]], "balancing_a"),
    ]:
        with pytest.raises(InputError, match=message):
            string.step(0, 0, *arguments)
    with pytest.raises(InputError, match="of 3 cells, not 4"):
        StringEstimator(nmc_model, 4).set_state(string.get_state())
    damaged = string.get_state()
    damaged["fields"]["string"]["turn"] = 7
    with pytest.raises(InputError, match="damaged"):
        string.set_state(damaged)
    with pytest.raises(InputError, match="cells is 0"):
        StringEstimator(nmc_model, 0)
