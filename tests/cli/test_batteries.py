"""`--series`, `--parallel` and `--initial-soc` on each command. Powers of two scale a number exactly."""

import json
import os

import numpy as np
import pytest

from bmsstream import Model
from bmsstream.cli import main
from firmware_sim import Cell, drive_cycle
from firmware_sim.boards.boards import missing_tools

BATTERY = ["--series", "4", "--parallel", "2"]


@pytest.fixture(scope="module")
def files(tmp_path_factory, nmc_model):
    folder = tmp_path_factory.mktemp("batteries")
    for name, soc, series, parallel in (("cell", 0.9, 1, 1), ("battery", 0.9, 4, 2), ("lower", 0.6, 1, 1)):
        log = drive_cycle(Cell(soc=soc, seed=2), until_soc=soc - 0.45, seed=3).log
        table = np.column_stack([log.time_s, parallel * log.current_a, series * log.voltage_v, log.temperature_c])
        header = "time_s,current_a,voltage_v,temperature_c"
        np.savetxt(folder / f"{name}.csv", table, "%.17g", ",", header=header, comments="")
        if name == "battery":
            table = np.column_stack([table[:, :2], table[:, 2] / 2, table[:, 2] / 2, table[:, 3]])
            header = header.replace("voltage_v", "cell1_voltage_v,cell2_voltage_v")
            np.savetxt(folder / "modules.csv", table, "%.17g", ",", header=header, comments="")
    nmc_model.save(folder / "cell.json")
    return folder


@pytest.fixture(autouse=True)
def workplace(files, monkeypatch):
    monkeypatch.chdir(files)


def printed(capsys, *words):
    assert main(words) == 0
    return capsys.readouterr().out


def test_training_on_a_battery_gives_its_cell_s_model(tmp_path):
    one, many = str(tmp_path / "one.json"), str(tmp_path / "many.json")
    assert main(["train", "cell.csv", "--capacity", "3", "--initial-soc", "0.9", "-o", one]) == 0
    assert main(["train", "battery.csv", "--capacity", "6", "--initial-soc", "0.9", *BATTERY, "-o", many]) == 0
    assert Model.load(many).identity == Model.load(one).identity


def test_an_evaluation_s_figures_are_the_battery_s(capsys):
    options = ["--initial-soc", "0.9", "--json"]
    one = json.loads(printed(capsys, "evaluate", "cell.json", "cell.csv", *options))
    for name in ("battery.csv", "modules.csv"):
        many = json.loads(printed(capsys, "evaluate", "cell.json", name, *options, *BATTERY))
        assert many["voltage_rmse_v"] == 4 * one["voltage_rmse_v"] and many["reference_capacity_ah"] == 6
        assert many["logs"][0]["outside_ranges"] == one["logs"][0]["outside_ranges"]
        for scenario, score in one["scores"].items():
            doubled = {field: 2 * score[field] for field in ("capacity_ah", "current_offset_a")}
            assert many["scores"][scenario] == score | doubled


@pytest.mark.parametrize(("given", "words"), [([], "4 of the model's cells"), (BATTERY[:2], "resistance is that of")])
def test_an_evaluation_suggests_what_was_left_out(capsys, given, words):
    main(["evaluate", "cell.json", "battery.csv", "--initial-soc", "0.9", *given])
    assert words in capsys.readouterr().err


def test_analysis_gives_the_battery_s_voltage_errors(capsys):
    options = ["--initial-soc", "0.9", "--delays", "30", "--no-plot", "--json"]
    one = json.loads(printed(capsys, "analyze", "cell.csv", "--capacity", "3", *options))
    many = json.loads(printed(capsys, "analyze", "battery.csv", "--capacity", "6", *options, *BATTERY))
    assert many["soc"]["ekf"] == one["soc"]["ekf"]
    assert many["voltage_v"]["ekf"]["held_out"]["rmse"] == 4 * one["voltage_v"]["ekf"]["held_out"]["rmse"]


def test_a_run_resumes_as_the_battery_that_it_began_as(tmp_path, capsys):
    def column(text, name):
        return np.genfromtxt(text.splitlines(), delimiter=",", names=True)[name]

    wanted = column(printed(capsys, "run", "cell.json", "cell.csv"), "soc")
    for name, soc in (("battery.csv", "soc"), ("modules.csv", "cell2_soc")):
        output = tmp_path / name
        run = ["run", "cell.json", name, "-o", str(output), "--state", f"{output}.state"]
        assert main([*run, *BATTERY, "--count", "500"]) == 0
        assert main([*run, "--series", "8"]) == 2 and "--series cannot apply" in capsys.readouterr().err
        assert main(run) == 0
        np.testing.assert_array_equal(column(output.read_text(), soc), wanted)
    assert main(["run", "cell.json", "modules.csv", "--series", "3"]) == 2
    assert "cannot share the 3 cells" in capsys.readouterr().err


@pytest.mark.parametrize(("command", "device"), [("hil", "virtual"), ("board", "host")])
def test_a_device_takes_the_battery_s_samples(command, device):
    if command == "board" and (complaint := missing_tools(device)) and os.environ.get("CI") != "true":
        pytest.skip(complaint)
    options = [
        "--device",
        device,
        "--count",
        "300",
        "--initial-soc",
        "0.9",
        "--reference-soc",
        "0.9",
        "--deadline",
        "9",
    ]
    assert main([command, "cell.json", "battery.csv", *options, *BATTERY]) == 0


def test_each_log_may_have_its_own_start(capsys):
    evaluate = ["evaluate", "cell.json", "cell.csv", "lower.csv", "--json", "--initial-soc=0.9", "--initial-soc=0.6"]
    assert all(log["scores"]["blind"]["rmse_soc"] < 0.03 for log in json.loads(printed(capsys, *evaluate))["logs"])
    assert main(["train", "cell.csv", "-o", "new.json", *evaluate[-2:]]) == 2
    assert "2 initial SOCs for 1 log;" in capsys.readouterr().err
    assert main(["run", "cell.json", "cell.csv", "--count", "1", *evaluate[-2:]]) == 0
    assert "0.6 is used" in capsys.readouterr().err
