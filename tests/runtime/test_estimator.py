import itertools
import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmsstream import EstimateWarning, Estimator, Flag, InputError


def test_step_and_run_give_the_same_numbers(nmc_model, columns):
    estimator = Estimator(nmc_model)
    stepped = [estimator.step(*row) for row in zip(*columns, strict=True)]
    np.testing.assert_array_equal(np.transpose(stepped), Estimator(nmc_model).run(*columns))


@given(cuts=st.lists(st.integers(0, 1500), max_size=6))
def test_any_chunking_gives_the_same_numbers(nmc_model, drive, cuts):
    log = drive.log
    columns = [0.37 * log.time_s[:1500], log.current_a[:1500], log.voltage_v[:1500], log.temperature_c[:1500]]
    estimator = Estimator(nmc_model)
    parts = [estimator.run(*(c[a:b] for c in columns)) for a, b in itertools.pairwise([0, *sorted(cuts), 1500])]
    np.testing.assert_array_equal(np.concatenate(parts, axis=1), Estimator(nmc_model).run(*columns))


@pytest.mark.parametrize("stride", [1, 7, 60])
def test_the_predicted_voltage_does_not_see_its_own_sample(nmc_model, columns, stride):
    columns = [column[::stride] for column in columns]
    before = Estimator(nmc_model).run(*columns)
    for row in (0, 30, 31, 32):
        voltage = columns[2].copy()
        voltage[row] += 0.1
        after = Estimator(nmc_model).run(columns[0], columns[1], voltage, columns[3])
        np.testing.assert_array_equal(np.array(after)[:, :row], np.array(before)[:, :row])
        assert after.voltage_model_v[row] == before.voltage_model_v[row]
        assert after.voltage_model_v[row + 1] != before.voltage_model_v[row + 1]


def test_the_predicted_voltage_beats_repeating_the_last_one(nmc_model, columns):
    predicted = Estimator(nmc_model).run(*columns).voltage_model_v
    assert np.std((predicted - columns[2])[1:]) < 0.25 * np.std(np.diff(columns[2]))


def test_the_modal_estimate_counts_nothing_and_forgets_what_has_left_its_window(nmc_model, columns):
    whole = Estimator(nmc_model, 0.2).run(*columns).soc_modal
    np.testing.assert_array_equal(whole, Estimator(nmc_model).run(*columns).soc_modal)
    joined = Estimator(nmc_model).run(*(column[800:] for column in columns)).soc_modal
    np.testing.assert_allclose(joined[528:], whole[1328:], atol=1e-9)
    assert np.abs(joined[:100] - whole[800:900]).max() > 1e-4


@pytest.mark.parametrize("through", ["json", "pickle"])
def test_a_saved_state_goes_on_exactly(nmc_model, columns, through):
    columns[0] *= 0.77
    first = Estimator(nmc_model, 0.9, capacity_ah=2.8)
    first.run(*(column[:1003] for column in columns))
    if through == "json":
        second = Estimator(nmc_model)
        second.set_state(json.loads(json.dumps(first.get_state(), allow_nan=False)))
    else:
        second = pickle.loads(pickle.dumps(first))
    rest = [column[1003:] for column in columns]
    np.testing.assert_array_equal(second.run(*rest), first.run(*rest))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda state: state["fields"].update(soc_coulomb=0.1), "damaged"),
        (lambda state: state["fields"].pop("buffer"), "damaged"),
        (lambda state: state.update(model="12345678"), "belongs to model 12345678"),
        (lambda state: state.update(format_version=99), "upgrade"),
        (lambda state: state.clear(), "not a saved state"),
    ],
)
def test_a_bad_state_is_refused_and_changes_nothing(nmc_model, damage, message):
    estimator = Estimator(nmc_model)
    estimator.step(0, 0, 3.8, 25)
    state, before = estimator.get_state(), estimator.get_state()
    damage(state)
    with pytest.raises(InputError, match=message):
        estimator.set_state(state)
    assert estimator.get_state() == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: Estimator(model, 80), "80 % is 0.8"),
        (lambda model: Estimator(model, float("nan")), "initial_soc"),
        (lambda model: Estimator(model, capacity_ah=0), "above zero"),
        (lambda model: Estimator(model, temperature_c=298.15), "Celsius"),
        (lambda model: Estimator("cell.json"), "Model.load"),
        (lambda model: Estimator(model).step(0, "1 A", 3.7), "one number"),
        (lambda model: Estimator(model).step([0, 1], [0, 0], [3.7, 3.7]), "run"),
        (lambda model: Estimator(model).run([0, 1], [0], [3.7, 3.7]), "current_a has 1 values"),
        (lambda model: Estimator(model).run(np.zeros(1, "M8[s]"), [0], [3.7]), "give seconds"),
        (lambda model: model.simulate([0], [0], 0.5, 298.15), "Celsius"),
        (lambda model: model.load(None), "file's name"),
        (lambda model: Estimator(model).run([[0]], [0], [3.7]), "one-dimensional"),
    ],
)
def test_bad_arguments_are_refused_with_the_remedy(nmc_model, call, message):
    with pytest.raises(InputError, match=message):
        call(nmc_model)


def test_a_run_of_nothing_but_rejected_samples_warns(nmc_model):
    with pytest.warns(EstimateWarning, match="all 2 samples were rejected"):
        Estimator(nmc_model).run([0, 1], [0, 0], [3700, 3700], 25)


def test_lists_integers_and_read_only_arrays_are_taken(nmc_model):
    voltage = np.array([3.8, 3.75, 3.75])
    expected = Estimator(nmc_model).run(np.arange(3.0), np.array([0.0, -2.0, -2.0]), voltage, np.full(3, 25.0))
    voltage.flags.writeable = False
    np.testing.assert_array_equal(Estimator(nmc_model).run(range(3), [0, -2, -2], voltage, 25), expected)
    assert Estimator(nmc_model).step(0, np.float32(0), 3.8, np.int16(25)).soc == expected.soc[0]
    assert len(Estimator(nmc_model).run([], [], []).soc) == 0


def test_a_missing_temperature_is_said_once_and_the_stated_one_is_taken(nmc_model, columns):
    default_c = nmc_model.ranges.default_temperature_c
    estimator = Estimator(nmc_model)
    with pytest.warns(EstimateWarning, match=f"takes {default_c:.1f} °C") as caught:
        result = estimator.run(*columns[:3])
        estimator.step(columns[0][-1] + 1, 0, 3.5)
    assert len(caught) == 1
    assert (result.flags & Flag.NO_TEMPERATURE).all()
    assert result.soc[0] == Estimator(nmc_model).run(*columns[:3], default_c).soc[0]
    stated = Estimator(nmc_model, temperature_c=11).run(*columns[:3])
    np.testing.assert_array_equal(stated.soc, Estimator(nmc_model).run(*columns[:3], 11).soc)


def test_a_new_process_loads_the_kernel_from_disk_and_allocates_nothing_per_sample(nmc_model, tmp_path):
    nmc_model.save(tmp_path / "cell.json")
    Estimator(nmc_model).run([0], [0], [3.8], 25)
    script = """
import sys, numpy as np, bmsstream
from numba.core.runtime import rtsys
from bmsstream.runtime.classes import entries
estimator, counts = bmsstream.Estimator(bmsstream.Model.load(sys.argv[1])), []
for first, size in ((0, 10), (10, 10), (20, 5000)):
    estimator.run(np.arange(first, first + size), np.zeros(size), np.full(size, 3.8), 25)
    counts.append(rtsys.get_allocation_stats().alloc)
print(len(entries.run.function.stats.cache_misses), *np.diff(counts))
"""
    command, environment = (
        [sys.executable, "-c", script, tmp_path / "cell.json"],
        {**os.environ, "NUMBA_NRT_STATS": "1"},
    )
    misses, for_ten, for_thousands = map(int, subprocess.check_output(command, env=environment).split())
    assert misses == 0
    assert for_thousands == for_ten
