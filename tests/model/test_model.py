import dataclasses
import json
import pickle

import numpy as np
import pytest

from bmsstream import EstimateWarning, Estimator, InputError, Model
from firmware_sim import Cell, drive_cycle


@pytest.fixture(scope="module")
def log():
    return drive_cycle(Cell("nmc", seed=3, ambient_c=15), seed=3, until_soc=0.2).log


def estimates(model, log):
    return Estimator(model).run(log.time_s, log.current_a, log.voltage_v, log.temperature_c)


def test_a_saved_or_pickled_model_gives_the_same_numbers(nmc_model, log, tmp_path):
    nmc_model.save(tmp_path / "cell.json")
    for copy in (Model.load(tmp_path / "cell.json"), pickle.loads(pickle.dumps(nmc_model))):
        assert copy.identity == nmc_model.identity
        assert copy.training == nmc_model.training
        np.testing.assert_array_equal(estimates(copy, log), estimates(nmc_model, log))


def test_the_identity_follows_the_numbers_and_not_the_record(nmc_model):
    assert dataclasses.replace(nmc_model, training={}).identity == nmc_model.identity
    assert dataclasses.replace(nmc_model, capacity_ah=3.01).identity != nmc_model.identity


def test_a_log_name_that_looks_like_a_list_stays_text(nmc_model, tmp_path):
    record = {"logs": [{"name": "[\n 1,\n 2]"}]}
    dataclasses.replace(nmc_model, training=record).save(tmp_path / "cell.json")
    assert Model.load(tmp_path / "cell.json").training == record


def test_a_file_opens_after_a_new_layout_and_a_new_note(nmc_model, tmp_path):
    path = tmp_path / "cell.json"
    nmc_model.save(path)
    document = json.loads(path.read_text())
    document["training"]["notes"] = ["batch 7"]
    path.write_text(json.dumps(document, sort_keys=True).replace(".0,", ","))
    assert Model.load(path).identity == nmc_model.identity


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(format_version=99), "version 99.*upgrade"),
        (lambda d: d.pop("format"), "not a model"),
        (lambda d: d.update(capacity_ah=0), "capacity_ah should be above zero"),
        (lambda d: d.update(capacity_ah="3"), "capacity_ah holds something other"),
        (lambda d: d.update(circuit=[]), "circuit should be a section"),
        (lambda d: d["circuit"].pop("ocv_v"), r"circuit\.ocv_v is missing"),
        (lambda d: d["circuit"]["ocv_v"].pop(), r"circuit\.ocv_v has shape"),
        (lambda d: d["circuit"]["ocv_soc"].reverse(), "rising"),
        (lambda d: d["circuit"]["hysteresis_v"][2].pop(), "different lengths"),
        (lambda d: d["circuit"].update(time_constant_s=[1, float("nan")]), "ordinary numbers"),
        (lambda d: d["operator"].update(step_s=3), "step_s"),
        (lambda d: d["operator"].update(step_s=1), "left_eigenvector has shape"),
        (lambda d: d["operator"]["left_eigenvector"].pop(), "left_eigenvector has shape"),
        (lambda d: d["operator"]["calibration_v"].pop(), "calibration_v has shape"),
        (lambda d: d["errors"].update(step_share=0), "step_share should be above zero"),
        (lambda d: d.update(capacity_ah=2900), "capacity_ah is 2900 .* at 1C.*--capacity"),
        (lambda d: d.update(capacity_ah=0.0029), "capacity_ah is 0.0029 and ranges.current_a"),
        (lambda d: d["ranges"].update(voltage_v=[2500, 4200]), "ranges.voltage_v is 2500 to 4200"),
        (lambda d: d["ranges"]["current_a"].reverse(), "lowest value first"),
        (lambda d: d.update(capacity_ah=2.9), "checksum.*edited"),
        (lambda d: d["circuit"]["ocv_v"].__setitem__(3, 3.3), "checksum"),
    ],
)
def test_a_damaged_file_is_refused_by_name_and_place(nmc_model, tmp_path, damage, message):
    path = tmp_path / "cell.json"
    nmc_model.save(path)
    document = json.loads(path.read_text())
    damage(document)
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=rf"cell\.json: .*{message}"):
        Model.load(path)


@pytest.mark.parametrize(
    "content", [None, b"", b"time,current\n", b"[" * 100_000, pickle.dumps({}), b'{"format": "bms']
)
def test_a_file_of_another_kind_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "cell.json").write_bytes(content)
    with pytest.raises(InputError, match=r"cell\.json.*bmsstream train"):
        Model.load(tmp_path / "cell.json")


def test_voltage_is_simulated_for_an_unseen_drive_cycle(nmc_model, log):
    voltage = nmc_model.simulate(log.time_s, log.current_a, 1.0, log.temperature_c)
    assert np.sqrt(np.mean((voltage - log.voltage_v) ** 2)) < 0.012


def test_simulation_does_not_depend_on_the_sampling_of_a_constant_current(nmc_model):
    fine, coarse = (
        nmc_model.simulate(np.arange(0, 1801, dt), np.full(1800 // dt + 1, -3.0), 0.9, 25) for dt in (1, 60)
    )
    np.testing.assert_allclose(fine[::60], coarse, atol=1e-9)


def test_a_cold_cell_sags_more(nmc_model):
    cold, warm = (nmc_model.simulate([0, 10], [0, -3], 0.6, temperature) for temperature in (5, 25))
    assert np.diff(cold) < 1.3 * np.diff(warm) < 0


def test_simulation_says_what_it_assumes_and_refuses_what_it_cannot_use(nmc_model):
    with pytest.warns(EstimateWarning, match="takes .* °C"):
        nmc_model.simulate([0, 1], [0, -1], 0.5, None)
    with pytest.raises(InputError, match="sample 2"):
        nmc_model.simulate([0, 2, 1], [0, 0, 0], 0.5, 25)
