"""What an estimator can be told besides samples: a sleep, its SOC, and what another had learned."""

import json
from pathlib import Path

import numpy as np
import pytest

import bmsstream
from bmsstream import Estimator, Flag, InputError, Model, PackEstimator
from firmware_sim import Cell, charge, constant_current, drive_cycle, hppc, rest

RELEASED = Path(__file__).parents[1] / "released"


def run(estimator, recording, shift_s=0.0):
    log = recording.log
    return estimator.run(log.time_s + shift_s, log.current_a, log.voltage_v, log.temperature_c)


@pytest.fixture(scope="module")
def other_model():
    return bmsstream.train(hppc(Cell("nmc", seed=9, capacity_ah=2.9), rest_s=600).log, 2.9, 1.0)


@pytest.mark.parametrize("shift_s", [0.0, -30_000.0])
@pytest.mark.parametrize("current_a", [0.0, -0.02, 0.02])
def test_a_sleep_keeps_the_count_where_the_voltage_tells_little(lfp_model, current_a, shift_s):
    cell, estimator = Cell("lfp", soc=0.7), Estimator(lfp_model, 0.7)
    run(estimator, rest(cell, 30) + constant_current(cell, -1, 600))
    constant_current(cell, current_a, 28_800, dt_s=60)
    estimator.slept(28_800, current_a * 8)
    result = run(estimator, woken := rest(cell, 60), shift_s)
    assert np.abs(result.soc - woken.soc).max() < 0.015 and result.soc_sigma.max() < 0.05
    assert not (result.flags & (Flag.REJECTED | Flag.BAD_VOLTAGE)).any()


def test_the_rested_voltage_corrects_a_drain_that_no_counter_saw(nmc_model):
    cell, estimator = Cell(soc=0.9), Estimator(nmc_model, 0.9)
    run(estimator, drive_cycle(cell, 600))
    constant_current(cell, -0.001, 30 * 86400, dt_s=3600)
    estimator.slept(30 * 86400)
    assert run(estimator, rest(cell, 60)).soc[-1] == pytest.approx(cell.soc, abs=0.02)


def test_a_sleep_before_the_first_sample_moves_the_initial_soc(lfp_model):
    estimator = Estimator(lfp_model, 0.7)
    estimator.slept(3600, -0.22)
    assert run(estimator, rest(Cell("lfp", soc=0.5), 5)).soc[-1] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("seconds", [0, 100, 101, 102, 103, 104, 105, 106, 107])
def test_a_set_soc_holds_where_the_voltage_bears_it_out(lfp_model, seconds):
    cell, estimator = Cell("lfp", soc=0.6), Estimator(lfp_model)
    if seconds:
        run(estimator, constant_current(cell, -1, seconds))
    estimator.set_soc(cell.soc)
    later = constant_current(cell, -1, 60)
    assert np.abs(run(estimator, later).soc - later.soc).max() < 0.005


def test_a_set_soc_gives_way_where_the_voltage_does_not(nmc_model):
    cell, estimator = Cell(soc=0.8), Estimator(nmc_model)
    run(estimator, rest(cell, 60))
    estimator.set_soc(0.3)
    assert estimator.forecast().usable_soc == pytest.approx(0.3, abs=0.03)
    assert run(estimator, rest(cell, 120)).soc[-1] == pytest.approx(0.8, abs=0.03)


def test_an_soc_that_is_set_before_the_first_sample_gives_way_too(nmc_model):
    estimator = Estimator(nmc_model)
    estimator.set_soc(0.3)
    result = run(estimator, rest(Cell(soc=0.8), 120))
    assert result.soc[-1] == pytest.approx(0.8, abs=0.03) and (abs(result.soc - 0.8) < 3 * result.soc_sigma).all()


def test_a_string_is_told_as_each_of_its_cells_would_be(nmc_model):
    pack, alone = PackEstimator(nmc_model, 2), Estimator(nmc_model)
    pack.step(0, 0, [3.7, 3.8], 25), alone.step(0, 0, 3.8, 25)
    pack.set_soc([0.5, 0.6]), alone.set_soc(0.6)
    pack.slept(600, -0.1), alone.slept(600, -0.1)
    assert pack.get_state()["cells"][1] == alone.get_state()


def test_what_was_learned_carries_over_to_another_model(nmc_model, other_model):
    cell, old, new = Cell(capacity_ah=2.55), Estimator(nmc_model), Estimator(other_model)
    life = drive_cycle(cell, until_soc=0.1) + charge(cell) + drive_cycle(cell, seed=1, until_soc=0.5)
    before = run(old, life)
    new.carry_over(json.loads(json.dumps(old.get_state())))
    assert new.health().cycles == pytest.approx(old.health().cycles, rel=0.04)
    after = run(new, later := drive_cycle(cell, 600, seed=2))
    assert after.capacity_ah[0] == pytest.approx(before.capacity_ah[-1], rel=1e-3)
    assert np.abs(after.soc - later.soc).max() < 0.02
    with pytest.raises(InputError, match="has taken samples"):
        new.carry_over(old.get_state())


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_released_state_carries_over(other_model, version):
    state, pack_state = (json.loads((RELEASED / version / f"{n}.json").read_text()) for n in ("state", "pack_state"))
    own, other = Estimator(Model.load(RELEASED / version / "model.json")), Estimator(other_model)
    own.set_state(state), other.carry_over(state)
    kept, carried = (estimator.step(np.nan, 0, 0) for estimator in (own, other))
    # Version 1 holds the capacity only as a share of its model's.
    capacity_ah = kept.capacity_ah * (other_model.capacity_ah / own.model.capacity_ah if version == "v1" else 1)
    assert (carried.soc, carried.capacity_ah) == pytest.approx((kept.soc, capacity_ah), rel=1e-3)
    pack = PackEstimator(other_model, len(pack_state["cells"]))
    pack.carry_over(pack_state)
    assert pack.forecast().charge_ah > 0


def test_the_state_of_another_cell_or_a_damaged_one_is_not_carried_over(nmc_model, lfp_model):
    old = Estimator(nmc_model)
    old.step(0, 0, 3.7, 25)
    with pytest.raises(InputError, match="another cell"):
        Estimator(lfp_model).carry_over(old.get_state())
    with pytest.raises(InputError, match="damaged"):
        Estimator(nmc_model).carry_over(old.get_state() | {"checksum": "0"})
