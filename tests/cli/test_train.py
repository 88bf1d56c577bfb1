import csv

import numpy as np

import bmsstream
from bmsstream.cli import main


def test_train_then_run_on_the_measured_panasonic_cell(shared, tmp_path, capsys):
    folder, model = shared / "data/panasonic", str(tmp_path / "cell.json")
    logs = sorted(map(str, folder.glob("train/25degC_*")))
    assert main(["train", *logs, "--capacity", "2.9", "--initial-soc", "1", "-o", model]) == 0
    said = capsys.readouterr().err
    assert "RMSE in points" in said and "A CC-CV charge" in said[said.index("Record next") :]

    path = folder / "test/25degC_US06.bdf.csv.gz"
    assert main(["run", model, str(path), "-o", str(tmp_path / "soc.csv")]) == 0
    with (tmp_path / "soc.csv").open() as file:
        estimates = np.array([(row["soc"], row["soc_modal"]) for row in csv.DictReader(file)], float)
    reference = 1 + bmsstream.read_log(path).charge_ah / 2.9
    soc, soc_modal = np.sqrt(np.mean((estimates - reference[:, None]) ** 2, axis=0))
    assert soc <= soc_modal <= 0.015


def test_a_log_named_as_the_output_is_left_alone(tmp_path, capsys):
    log = tmp_path / "hppc.csv"
    log.write_text("time_s,current_a,voltage_v\n")
    assert main(["train", str(log), "-o", str(log)]) == 2
    assert "left alone" in capsys.readouterr().err
    assert log.read_text() == "time_s,current_a,voltage_v\n"


def test_inspect_shows_what_a_model_covers(nmc_model, tmp_path, capsys):
    nmc_model.save(tmp_path / "cell.json")
    assert main(["inspect", str(tmp_path / "cell.json")]) == 0
    shown = capsys.readouterr().out
    assert f"{nmc_model.identity:08x}, reduced, 3 Ah" in shown
    assert "Validation" in shown and "simulated NMC cell" in shown
    assert shown.index("Log") < shown.index("Supports") < shown.index("expect an error") < shown.index("Record next")
