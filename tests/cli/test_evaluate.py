import json

import numpy as np
import pytest

from bmsstream.cli import main
from firmware_sim import Cell, drive_cycle


@pytest.fixture
def run(nmc_model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nmc_model.save("cell.json")
    log = drive_cycle(Cell("nmc", seed=1), 2000).log
    for name in ("a.csv", "b.csv"):
        np.savetxt(name, np.column_stack([log.voltage_v, log.time_s, 1e3 * log.current_a]), "%.5f", ",")

    def command(*words):
        status = main(["evaluate", "cell.json", *words, "--columns", "voltage,time,current:mA", "--initial-soc", "1"])
        return status, *capsys.readouterr()

    return command


def test_the_table_goes_to_standard_output_and_messages_to_standard_error(run, tmp_path):
    status, out, err = run("a.csv", "--report", "a.html")
    assert status == 0 and (tmp_path / "a.html").read_text("utf-8").startswith("<!DOCTYPE html>")
    for label in (
        "soc_modal",
        "soc_ekf",
        "soc_coulomb",
        "two sigma",
        "misleading",
        "mean sigma",
        "Capacity",
        "offset",
        "mV",
    ):
        assert label in out
    assert "the reference is itself a count" in " ".join(out.split())
    assert "no temperature to withhold: a.csv" in out and out.split("\n\n")[-1].startswith("This model ")
    assert "1 of 1 done" in err and "done" not in out


def test_a_bad_verdict_does_not_set_the_status(run):
    status, out, _ = run("a.csv", "--capacity", "1.8")
    assert status == 0 and "This model cannot be trusted on this log." in out


def test_a_bad_log_sets_the_status_and_the_others_are_still_scored(run):
    status, out, err = run("a.csv", "absent.csv", "b.csv", "--json", "--jobs", "2")
    found = json.loads(out)
    assert status == 2 and "not scored: absent.csv: cannot be read" in err
    assert err.count("needs a temperature") == 1
    assert (found["format"], found["format_version"]) == ("bmsstream-evaluation", 1)
    assert set(found) == {
        "format",
        "format_version",
        "model",
        "reference_capacity_ah",
        "scores",
        "voltage_rmse_v",
        "logs",
        "gauge",
    }
    assert " ".join(found["logs"][0]) == (
        "name error scores voltage_rmse_v in_training outside_ranges warnings notes gauge"
    )
    assert " ".join(found["scores"]["known"]) == (
        "rmse_soc rmse_soc_modal rmse_soc_ekf rmse_soc_coulomb coverage mean_sigma capacity_ah current_offset_a "
        "misleading"
    )
    assert found["scores"] == found["logs"][0]["scores"] == found["logs"][2]["scores"]
    assert found["scores"]["known"]["rmse_soc_coulomb"] < 1e-3


@pytest.mark.parametrize(
    ("target", "cause"), [("b.csv", "end in .html"), ("no/r.html", "folder"), ("a.html", "inputs")]
)
def test_a_report_that_cannot_or_must_not_be_written_is_refused_before_the_work(run, tmp_path, target, cause):
    (tmp_path / "a.html").symlink_to("a.csv")
    status, out, err = run("a.csv", "--report", target)
    assert (status, out) == (2, "") and cause in err and "scoring" not in err


def test_the_small_estimator_is_scored_without_what_it_does_not_compute(run, tmp_path):
    status, out, _ = run("a.csv", "--modal", "--report", "a.html")
    assert status == 0 and "small estimator" in out and "soc_coulomb" not in out and "nan" not in out
    assert "has no gauge" in (tmp_path / "a.html").read_text("utf-8")
    small, full = (json.loads(run("a.csv", "--json", *more)[1])["scores"]["join"] for more in (["--modal"], []))
    assert small["rmse_soc_coulomb"] is None and small["rmse_soc"] != full["rmse_soc"] and not small["misleading"]
