import json
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from bmsstream import EstimateWarning, Estimator, Flag, InputError, PackEstimates, PackEstimator


def columns(drive, rows=slice(None)):
    log = drive.log
    return [column[rows].copy() for column in (log.time_s, log.current_a, log.cell_voltage_v, log.temperature_c)]


def same(one, other):
    return all(np.array_equal(a, b) for a, b in zip(one, other, strict=True))


@pytest.mark.parametrize("threads", [1, 3])
def test_each_cell_of_a_string_equals_a_single_estimator_to_the_bit(nmc_model, drive, threads):
    time, current, voltage, temperature = columns(drive)
    voltage[100:130, 2], voltage[0, 4], time[2000:] = np.nan, 99.0, time[2000:] + 5000
    socs, capacities = [None, 0.8, 0.3, None, 0.9], drive.capacity_ah[0]
    pack = PackEstimator(nmc_model, 5, socs, capacity_ah=capacities, threads=threads)
    result = pack.run(time, current, np.asfortranarray(voltage), temperature)
    for cell in range(5):
        single = Estimator(nmc_model, socs[cell], capacity_ah=capacities[cell])
        assert same([field[:, cell] for field in result], single.run(time, current, voltage[:, cell], temperature))


def test_channels_have_their_own_clocks_currents_temperatures_and_gaps(nmc_model, drive):
    rows = np.arange(600)[:, None] + [0, 500, 1500]
    time, current, voltage, temperature = columns(drive, rows)
    tables = time, current, voltage[:, :, 0], temperature
    pack, singles = PackEstimator(nmc_model, 3), [Estimator(nmc_model) for _ in range(3)]
    pack.run(*(table[:300] for table in tables))
    pack.mark_gap([1])
    result = pack.run(*(table[300:] for table in tables))
    for cell, single in enumerate(singles):
        single.run(*(table[:300, cell] for table in tables))
        if cell == 1:
            single.mark_gap()
        assert same([field[:, cell] for field in result], single.run(*(table[300:, cell] for table in tables)))
    assert (result.flags[0] & Flag.LINK_LOST != 0).tolist() == [False, True, False]


def test_steps_equal_a_run_in_every_figure(nmc_model, drive):
    time, current, voltage, _ = columns(drive, slice(40))
    voltage = np.tile(voltage, 500) + np.linspace(0, 0.01, 2500)  # enough cells for one step to use threads
    whole = PackEstimator(nmc_model, 2500, threads=1).run(time, current, voltage, 25)
    pack = PackEstimator(nmc_model, 2500, threads=2)
    for k in range(40):
        one = pack.step(time[k], current[k], voltage[k], 25)
        assert same(one, [field[k] for field in whole])
        assert same(one.string, [figure[k] for figure in whole.string])


def test_a_state_or_a_pickle_goes_on_exactly_and_a_cell_can_leave_the_pack(nmc_model, drive):
    pack, other, single = PackEstimator(nmc_model, 5), PackEstimator(nmc_model, 5), Estimator(nmc_model)
    pack.run(*columns(drive, slice(700)))
    state = json.loads(json.dumps(pack.get_state(), allow_nan=False))
    other.set_state(state)
    single.set_state(state["cells"][3])
    copy, (time, current, voltage, temperature) = pickle.loads(pickle.dumps(pack)), columns(drive, slice(700, 900))
    expected = pack.run(time, current, voltage, temperature)
    assert all(same(twin.run(time, current, voltage, temperature), expected) for twin in (other, copy))
    assert np.array_equal(single.run(time, current, voltage[:, 3], temperature).soc, expected.soc[:, 3])
    assert same(pickle.loads(pickle.dumps(expected)).string, expected.string)


def test_a_state_that_is_refused_changes_nothing(nmc_model, drive):
    pack = PackEstimator(nmc_model, 5)
    damaged = pack.get_state()
    damaged["cells"][4]["fields"]["buffer"]["head"] = 10**6
    pack.run(*columns(drive, slice(50)))
    before = pack.get_state()
    others = PackEstimator(nmc_model, 4).get_state(), Estimator(nmc_model).get_state()
    for state, complaint in zip(
        (damaged, *others), ("index 4.*damaged", "4 cells, not 5", "not a pack's"), strict=True
    ):
        with pytest.raises(InputError, match=complaint):
            pack.set_state(state)
    assert pack.get_state() == before


def test_a_string_is_limited_by_charge_and_not_by_soc():
    soc, capacity_ah = np.array([0.5, 0.4, 0.7]), np.array([1.0, 2.0, 4.0])
    string = PackEstimates(soc, np.full(3, 0.01), *[soc] * 4, capacity_ah, soc, np.zeros(3, int)).string
    # The small cell holds 0.5 Ah and has room for 0.5 Ah; the others have more of both.
    assert string == pytest.approx((0.5, 0.01, 0.4, 0.7, 1.6 / 3, 0.3, 0, 0, 1.0))
    stuck = PackEstimates(np.array([0.0, 1.0]), *[np.ones(2)] * 7, np.zeros(2, int)).string
    assert (stuck.soc, stuck.capacity_ah, stuck.limiting_cell, stuck.charge_limiting_cell) == (0, 0, 0, 1)


def test_the_string_figures_follow_a_simulated_string(nmc_model, drive):
    string = PackEstimator(nmc_model, 5, capacity_ah=drive.capacity_ah[0]).run(*columns(drive)).string
    held_ah, room_ah = drive.soc * drive.capacity_ah, (1 - drive.soc) * drive.capacity_ah
    usable = held_ah.min(axis=1) / (held_ah.min(axis=1) + room_ah.min(axis=1))
    assert np.abs(string.soc - usable)[600:].max() < 0.02
    assert np.abs(string.imbalance - np.ptp(drive.soc, axis=1))[600:].max() < 0.015
    assert string.limiting_cell[-1] == held_ah[-1].argmin()


def test_each_warning_comes_once_and_counts_its_cells(nmc_model, drive):
    time, current, voltage, temperature = columns(drive, slice(900))
    pack = PackEstimator(nmc_model, 5)
    inputs = time, np.outer(current, [1, 1, -1, 1, 1]), voltage, np.outer(temperature, [np.nan, np.nan, 1, 1, 1])
    with pytest.warns(EstimateWarning) as caught:
        pack.run(*inputs)
        pack.run(*inputs)
    texts = [str(warning.message) for warning in caught]
    assert sum("in 2 of the 5 cells, the model needs a temperature" in text for text in texts) == 1
    assert sum("in 1 of the 5 cells, the voltage falls" in text for text in texts) == 1
    assert {Path(warning.filename).name for warning in caught} == {Path(__file__).name}


@pytest.mark.parametrize(
    "call",
    [
        lambda pack: pack.step(0, 0, [3.7] * 2),
        lambda pack: pack.step(0, [0, 0], [3.7] * 3),
        lambda pack: pack.step(None, 0, [3.7] * 3),
        lambda pack: pack.step(0, "much", [3.7] * 3),
        lambda pack: pack.run([0, 1, 2], [0, 0, 0], [3.7] * 3),
        lambda pack: pack.run([0, 1], [0, 0, 0], [[3.7] * 3] * 2),
        lambda pack: pack.run(0, [0, 0], [[3.7] * 3] * 2),
        lambda pack: pack.mark_gap(3),
        lambda pack: PackEstimator(pack.model, 0),
        lambda pack: PackEstimator(pack.model, 10**9),
        lambda pack: PackEstimator(pack.model, 3, [0.5, 0.5]),
        lambda pack: PackEstimator(pack.model, 3, [0.5, 80, 0.5]),
        lambda pack: PackEstimator(pack.model, 3, threads=0),
    ],
)
def test_bad_input_is_refused(nmc_model, call):
    with pytest.raises(InputError):
        call(PackEstimator(nmc_model, 3))


def test_no_samples_give_no_rows(nmc_model):
    result = PackEstimator(nmc_model, 3).run([], [], np.empty((0, 3)))
    assert result.soc.shape == (0, 3) and result.string.soc.shape == (0,)


def test_a_call_leaves_no_thread_behind(nmc_model, drive):
    PackEstimator(nmc_model, 5, threads=4).run(*columns(drive))
    assert "pack" not in {thread.name for thread in threading.enumerate()}


FORKING = """
import os, sys, numpy, bmsstream
pack = bmsstream.PackEstimator(bmsstream.Model.load(sys.argv[1]), 4000, threads=2)
pack.step(0, -1, numpy.full(4000, 3.8), 25)
child = os.fork()
os.write(1, b"%r\\n" % pack.step(1, -1, numpy.full(4000, 3.8), 25).string.soc)  # one write, so the two cannot mix
sys.exit(os.waitpid(child, 0)[1] != 0 if child else 0)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_a_forked_child_goes_on_like_its_parent(nmc_model, tmp_path):
    nmc_model.save(tmp_path / "cell.json")
    one, other = subprocess.check_output([sys.executable, "-c", FORKING, tmp_path / "cell.json"], timeout=240).split()
    assert one == other


def test_calls_from_several_threads_take_turns(nmc_model):
    """Each call is the same hour at rest, so their order cannot matter, though their mixing would."""
    time = np.arange(3600.0)
    inputs = time, np.zeros(3600), np.full((3600, 4), 3.8), 25
    shared, alone = PackEstimator(nmc_model, 4), PackEstimator(nmc_model, 4)
    threads = [threading.Thread(target=shared.run, args=inputs) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        alone.run(*inputs)
        thread.join()
    assert shared.get_state() == alone.get_state()
