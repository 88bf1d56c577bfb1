import json
from dataclasses import replace

import numpy as np
import pytest

import bmsstream
from bmsstream.cli import main
from firmware_sim import Cell, constant_current, rest


@pytest.fixture(scope="module")
def log():
    """Two pulses out and one in, and then a discharge to the cut-off."""
    cell = Cell("nmc", soc=0.7, seed=5)
    parts = [part for amps in (-3, 2, -6) for part in (rest(cell, 60), constant_current(cell, amps, 10))]
    return sum([*parts[1:], rest(cell, 400), constant_current(cell, -2)], parts[0]).log


@pytest.mark.filterwarnings("ignore::bmsstream.EstimateWarning")
def test_pulses_and_a_cut_off_are_scored_and_a_cell_that_does_otherwise_shows(nmc_model, log):
    # The second discharge pulse's last row sags, and the end comes early, with no warning of either.
    voltage_v = log.voltage_v - 0.3 * (log.time_s == 210) - 0.6 * (log.time_s > log.time_s[-1] - 350)
    logs = [log, replace(log, voltage_v=voltage_v)]
    result = bmsstream.evaluate(nmc_model, logs, initial_soc=0.7, min_voltage_v=3.0)
    good, bad = (each.gauge for each in result.logs)
    assert (good.discharge_limit.count, good.charge_limit.count, good.forecast.count) == (2, 1, 4)
    for limit in (good.discharge_limit, good.charge_limit):
        assert limit.error < 0.08 and limit.too_high == 0 and 0.6 < limit.used < 1
    assert good.forecast.charge_error < 0.03 and good.forecast.charge_coverage == good.forecast.time_coverage == 1
    assert bad.discharge_limit.error > 0.3 and bad.discharge_limit.too_high == 0.5
    assert bad.forecast.time_error > good.forecast.time_error + 0.03
    assert (result.gauge.discharge_limit.count, result.gauge.discharge_limit.too_high) == (4, 0.25)


def test_a_log_with_neither_says_so(scored):
    assert scored.gauge.forecast is None and "No log holds a pulse" in str(scored)


def test_the_text_the_json_and_the_report_have_the_scores_of_a_battery(nmc_model, log, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nmc_model.save("cell.json")
    table = np.column_stack([log.time_s, 2 * log.current_a, 4 * log.voltage_v, log.temperature_c])
    np.savetxt("log.csv", table, "%.10g", ",", header="time_s,current_a,voltage_v,temperature_c", comments="")
    command = ["evaluate", "cell.json", "log.csv", "--initial-soc", "0.7", "--series", "4", "--parallel", "2"]
    assert main([*command, "--json", "--report", "report.html"]) == 0
    found, one = json.loads(capsys.readouterr().out), bmsstream.evaluate(nmc_model, log, initial_soc=0.7)
    assert found["gauge"]["charge_limit"] == pytest.approx(vars(one.gauge.charge_limit))
    expected = vars(one.gauge.forecast) | {"cut_off_v": 4 * one.gauge.forecast.cut_off_v}
    assert found["logs"][0]["gauge"]["forecast"] == pytest.approx(expected)
    assert "Over 2 pulses" in str(one) and "Over 4 forecasts" in (tmp_path / "report.html").read_text("utf-8")
    assert main([*command, "--min-voltage", "3000"]) == 2 and "is 3000" in capsys.readouterr().err
