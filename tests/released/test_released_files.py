"""Files as each format version wrote them, of the simulated cell. They must open for good, so never make them again.

The states were saved after the first 603 rows of drive.csv.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from bmsstream import Estimator, Model, PackEstimator
from bmsstream.cli import main

V1 = Path(__file__).parent / "v1"
SOC, SOC_MODAL, SOC_COULOMB = 0.723207376, 0.721774667, 0.738566262
"""At the last row."""


@pytest.fixture(scope="module")
def model():
    return Model.load(V1 / "model.json")


@pytest.fixture(scope="module")
def rest_of_drive():
    return np.loadtxt(V1 / "drive.csv", delimiter=",", skiprows=1)[603:].T


def test_a_model_opens_whole_and_keeps_its_identity(model, tmp_path):
    model.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads((V1 / "model.json").read_text())
    assert model.identity == 0x6249ED82


def test_a_state_goes_on(model, rest_of_drive):
    estimator = Estimator(model)
    estimator.set_state(json.loads((V1 / "state.json").read_text()))
    result = estimator.run(*rest_of_drive)
    assert not result.flags.any()
    assert [result.soc[-1], result.soc_modal[-1], result.soc_coulomb[-1]] == pytest.approx(
        [SOC, SOC_MODAL, SOC_COULOMB]
    )


def test_a_pack_state_goes_on(model, rest_of_drive):
    time, current, voltage, temperature = rest_of_drive
    pack = PackEstimator(model, 2)
    pack.set_state(json.loads((V1 / "pack_state.json").read_text()))
    result = pack.run(time, current, np.column_stack([voltage, voltage + 0.01]), temperature)
    assert result.soc[-1, 0] == pytest.approx(SOC)


def test_a_checkpoint_resumes(tmp_path):
    state, output = shutil.copy(V1 / "checkpoint.json", tmp_path), tmp_path / "soc.csv"
    assert main(["run", str(V1 / "model.json"), str(V1 / "drive.csv"), "--state", state, "-o", str(output)]) == 0
    rows = np.genfromtxt(output, delimiter=",", names=True)
    assert len(rows) == 97
    assert rows["soc"][-1] == pytest.approx(SOC)
