"""`run --modal`."""

from pathlib import Path

import numpy as np
import pytest

from bmsstream import ModalEstimator


def test_the_rows_are_the_small_estimators_in_the_usual_columns(bench, nmc_model, drive):
    log = drive.log
    assert (
        bench.run(bench.write("log.csv", log), "--modal", "-o", "small.csv")
        == bench.run("log.csv", "-o", "full.csv")
        == 0
    )
    rows, wanted = (
        bench.table("small.csv"),
        ModalEstimator(nmc_model).run(log.time_s, log.current_a, log.voltage_v, log.temperature_c),
    )
    assert rows.dtype.names == bench.table("full.csv").dtype.names
    for name in wanted._fields:
        np.testing.assert_allclose(rows[name], getattr(wanted, name), atol=1e-5, err_msg=name)


def test_a_resumed_run_stays_small_and_gives_the_same_rows(bench, drive):
    assert bench.run(bench.write("whole.csv", drive.log), "--modal", "-o", "wanted.csv") == 0
    assert bench.run(bench.write("a.csv", drive.log, slice(400)), "--modal", "--state", "s.json", "-o", "got.csv") == 0
    assert bench.run(bench.write("b.csv", drive.log, slice(400, None)), "--state", "s.json", "-o", "got.csv") == 0
    assert Path("got.csv").read_bytes() == Path("wanted.csv").read_bytes()


def test_a_state_of_the_full_estimator_does_not_turn_small(bench, drive):
    assert bench.run(bench.write("a.csv", drive.log), "--state", "s.json") == 0
    assert bench.run("a.csv", "--state", "s.json", "--modal") == 2 and "--modal cannot apply" in bench.err


@pytest.mark.parametrize("option", ["--gauge", "--string", "--calibrated"])
def test_what_needs_the_full_estimator_is_refused(bench, drive, option):
    assert bench.run(bench.write("log.csv", drive.log), "--modal", option) == 2
    assert f"{option} needs the full estimator" in bench.err


def test_a_voltage_for_each_cell_is_refused(bench):
    Path("log.csv").write_text("time_s,current_a,cell1_voltage_v,cell2_voltage_v\n0,0,3.7,3.7\n1,0,3.7,3.7\n")
    assert bench.run("log.csv", "--modal") == 2 and "--modal takes one voltage" in bench.err
