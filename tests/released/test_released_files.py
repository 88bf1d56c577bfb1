"""Files as each format version wrote them, of the simulated cell. They must open for good, so never make them again.

The states were saved after the first 603 rows of v1/drive.csv.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from bmsstream import Estimator, InputError, ModalEstimator, Model, PackEstimator, StringEstimator
from bmsstream.cli import main
from bmsstream.files import checksum

FOLDER = Path(__file__).parent
V1 = FOLDER / "v1"
IDENTITIES = {"v1": 0x6249ED82, "v2": 0x13EA097A}
MODELS = {"v1": "v1", "v2": "v2", "v3": "v2"}
"""For the states of each folder."""
LAST = {"v1": (0.723207376, 0.721774667, 0.738566262), "v2": (0.726821777, 0.721618730, 0.729512397)}
LAST |= {"v3": (0.726578699, 0.721558821, 0.729512397)}
"""What each release gave at the last row: soc, soc_modal and soc_coulomb. A later one may improve on the first two."""


def read(path):
    return json.loads(path.read_text())


@pytest.fixture(scope="module", params=MODELS)
def version(request):
    return request.param


@pytest.fixture(scope="module")
def model(version):
    return Model.load(FOLDER / MODELS[version] / "model.json")


@pytest.fixture(scope="module")
def rest_of_drive():
    return np.loadtxt(V1 / "drive.csv", delimiter=",", skiprows=1)[603:].T


@pytest.mark.parametrize("version", IDENTITIES)
def test_a_model_opens_and_keeps_its_identity_and_its_cell(version, tmp_path):
    model = Model.load(FOLDER / version / "model.json")
    model.save(tmp_path / "again.json")
    again, released = read(tmp_path / "again.json"), read(FOLDER / version / "model.json")
    for section in ("method", "capacity_ah", "ranges", "circuit", "training"):
        assert again[section] == released[section]
    assert model.soc_eigenvalue == released["operator"]["soc_eigenvalue"]
    assert model.identity == Model.load(tmp_path / "again.json").identity == IDENTITIES[version]
    assert main(["inspect", str(FOLDER / version / "model.json")]) == 0


def test_a_state_goes_on(version, model, rest_of_drive):
    estimator = Estimator(model)
    estimator.set_state(read(FOLDER / version / "state.json"))
    result, (soc, soc_modal, soc_coulomb) = estimator.run(*rest_of_drive), LAST[version]
    assert not result.flags.any()
    assert result.soc[-1] == pytest.approx(soc, abs=0.002)
    assert result.soc_modal[-1] == pytest.approx(soc_modal, abs=0.01)
    assert result.soc_coulomb[-1] == pytest.approx(soc_coulomb)


@pytest.mark.parametrize("take", ["set_state", "carry_over"])
def test_a_state_of_the_small_estimator_goes_on(take, rest_of_drive):
    """Its own format is 1."""
    estimator = ModalEstimator(Model.load(FOLDER / "v2" / "model.json"), 0.1)
    getattr(estimator, take)(read(FOLDER / "v3" / "modal_state.json"))
    assert estimator.run(*rest_of_drive).soc[-1] == pytest.approx(LAST["v3"][0], abs=0.01)


def test_a_pack_state_goes_on(version, model, rest_of_drive):
    time, current, voltage, temperature = rest_of_drive
    pack = PackEstimator(model, 2)
    pack.set_state(read(FOLDER / version / "pack_state.json"))
    result = pack.run(time, current, np.column_stack([voltage, voltage + 0.01]), temperature)
    assert result.soc[-1, 0] == pytest.approx(LAST[version][0], abs=0.002)


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_a_string_state_goes_on(version, rest_of_drive):
    """Its own format is 1, around the mean cell's state."""
    time, current, voltage, temperature = rest_of_drive
    string = StringEstimator(Model.load(FOLDER / "v2" / "model.json"), 2)
    string.set_state(read(FOLDER / version / "string_state.json"))
    result = string.run(time, current, np.column_stack([voltage, voltage + 0.01]), temperature)
    assert result.soc[-1, 0] == pytest.approx(LAST["v2"][0], abs=0.005) and not result.flags.any()
    assert 0.005 < result.soc[0, 1] - result.soc[0, 0] < 0.02


def test_a_checkpoint_resumes(version, tmp_path):
    state, output = shutil.copy(FOLDER / version / "checkpoint.json", tmp_path), tmp_path / "soc.csv"
    files = [str(FOLDER / MODELS[version] / "model.json"), str(V1 / "drive.csv")]
    assert main(["run", *files, "--state", state, "-o", str(output)]) == 0
    rows = np.genfromtxt(output, delimiter=",", names=True)
    assert len(rows) == 97
    assert rows["soc"][-1] == pytest.approx(LAST[version][0], abs=0.002)


def test_a_state_of_format_1_keeps_its_soc_capacity_offset_and_buffer(rest_of_drive):
    saved, estimator = read(V1 / "state.json"), Estimator(Model.load(V1 / "model.json"))
    former = saved["fields"]
    former["fused"]["belief"] |= {"fade": 0.25, "offset_rate": 0.02, "resistance": 0.0}
    former["fused"]["diagonal"][7:9] = [0.01**2, 0.001**2]
    estimator.set_state(saved | {"checksum": checksum(former)})
    fields = estimator.get_state()["fields"]
    head, totals = former["head"], np.array(former["ring"])
    assert (fields["buffer"]["head"], fields["buffer"]["filled"]) == (head, former["filled"]) and head > 1
    np.testing.assert_allclose(
        np.reshape(fields["buffer"]["ring"], (-1, 3))[: head + 1].cumsum(axis=0), totals[: head + 1]
    )
    assert fields["belief"]["soc"] == former["fused"]["belief"]["soc"]
    result = estimator.run(*rest_of_drive)
    np.testing.assert_allclose(result.capacity_ah, estimator.model.capacity_ah / 1.25, rtol=0.01)
    np.testing.assert_allclose(result.current_offset_a, 0.02 / 1.25 * estimator.model.capacity_ah, rtol=0.05)


def test_a_plain_model_of_format_1_keeps_its_operator(tmp_path):
    document, weights = read(V1 / "model.json"), [0.5, 0.3, 0.2]
    document["operator"] |= {"step_s": 1, "block_edges": [0, 1, 2, 3], "coefficients": [[0.4, 0.2, 0.4]]}
    document["operator"]["left_eigenvector"], document["correction"] = [weights], None
    (tmp_path / "plain.json").write_text(json.dumps(document))
    model, voltage_v = Model.load(tmp_path / "plain.json"), 3.7 + 0.01 * np.arange(9)
    calibration = document["operator"]["calibration_v"], document["operator"]["calibration_soc"]
    soc_modal = Estimator(model).run(np.arange(9), np.zeros(9), voltage_v, 25).soc_modal[-1]
    assert model.method == "plain"
    assert soc_modal == pytest.approx(np.interp(voltage_v[:-4:-1] @ weights, *calibration))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d["circuit"]["ocv_v"].pop(), r"circuit\.ocv_v has shape"),
        (lambda d: d["errors"].pop("rest_v"), r"errors\.rest_v is missing"),
        (lambda d: d["errors"]["table_factor"].pop(), "table_factor"),
        (lambda d: d.update(capacity_ah=2900), "capacity_ah is 2900"),
        (lambda d: d.update(correction=None), "left_eigenvector has shape"),
    ],
)
def test_a_damaged_model_of_format_1_is_refused_by_place(tmp_path, damage, message):
    document = read(V1 / "model.json")
    damage(document)
    (tmp_path / "cell.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        Model.load(tmp_path / "cell.json")


def test_a_state_of_format_2_loses_no_charge_when_it_was_saved_in_the_middle_of_a_periods_work():
    """That release counted a period's charge two seconds after its end, which lies between these two states."""
    model, rows = Model.load(FOLDER / "v2" / "model.json"), np.loadtxt(V1 / "drive.csv", delimiter=",", skiprows=1)
    ends = []
    for name, first in ("state_a_row_earlier.json", 602), ("state.json", 603):
        estimator = Estimator(model)
        estimator.set_state(read(FOLDER / "v2" / name))
        ends.append(estimator.run(*rows[first:].T).soc[-1])
    assert ends[0] == pytest.approx(ends[1], abs=2e-5)
