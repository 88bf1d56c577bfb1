from pathlib import Path

import numpy as np
import pytest

from bmsstream import Log, read_log

REQUIRED = "Test Time / s,Voltage / V,Current / A"


@pytest.mark.parametrize(("shift_s", "unix"), [(0, ""), (1.7e9, ",Unix Time / s")])
def test_the_output_reads_back_as_the_format_with_the_same_estimates(bench, drive, shift_s, unix):
    log = drive.log
    assert bench.run(bench.write("in.csv", log, shift_s=shift_s), "-o", "own.csv") == 0
    assert bench.run("own.csv", "--bdf", "-o", "out.bdf.csv") == 0
    assert Path("out.bdf.csv").read_text().startswith(f"{REQUIRED}{unix},Surface Temperature / degC,soc,soc_sigma,")
    again = read_log("out.bdf.csv")
    assert (again.reading.maker, again.notes) == ("Battery Data Format", ())
    np.testing.assert_allclose(again.time_s, log.time_s - log.time_s[0] * bool(unix), atol=1e-6)
    for field in "current_a", "voltage_v", "temperature_c":
        np.testing.assert_array_equal(getattr(again, field), getattr(log, field))
    np.testing.assert_array_equal(bench.table("out.bdf.csv")["soc"], bench.table("own.csv")["soc"])


def test_rejected_samples_are_left_out_and_the_time_never_falls(bench, drive):
    time_s, voltage_v = drive.log.time_s.copy(), drive.log.voltage_v.copy()
    time_s[400:] -= 30
    voltage_v[100] = np.nan
    log = Log(time_s, drive.log.current_a, voltage_v, drive.log.temperature_c)
    assert bench.run(bench.write("in.csv", log), "--bdf", "-o", "out.bdf") == 0
    table = np.loadtxt("out.bdf", delimiter=",", skiprows=1)
    assert len(log) - 10 < len(table) < len(log)
    assert np.isfinite(table[:, :3]).all()
    assert np.diff(table[:, 0]).min() == 0


def test_a_string_and_a_state_are_refused(bench):
    Path("in.csv").write_text("time_s,current_a,cell1_v,cell2_v\n0,0,3.7,3.8\n1,0,3.7,3.8\n")
    assert bench.run("in.csv", "--bdf", "-o", "out.bdf") == 2
    assert "one cell a file" in bench.err
    assert bench.run("in.csv", "--bdf", "--state", "state") == 2
    assert "cannot be resumed" in bench.err
    assert [path.name for path in Path().iterdir()] == ["in.csv"]
