import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bmsstream import InputError, Log, PackEstimator, read_log
from bmsstream.cli import main
from firmware_sim import String, VirtualCycler, drive_cycle

NAMES = "time_s,current_a,cell1_v,cell2_v,cell3_v,cell4_v,"
SENSORS = "Cell1 Temp (C),Cell2 Temp (C),Cell3 Temp (C),Cell4 Temp (C)"


@pytest.fixture(scope="module")
def log():
    return drive_cycle(String(4, soc=0.9, ambient_c=15, ambient_spread_c=20), 300, seed=1).log


def write(log, sensors=SENSORS, rows=None, name="pack.csv"):
    table = np.column_stack([log.time_s, log.current_a, log.cell_voltage_v, log.cell_temperature_c])[:rows]
    np.savetxt(name, table, "%.17g", ",", header=NAMES + sensors, comments="")
    return name


def test_each_cell_is_estimated_at_its_own_temperature_and_the_output_replays(bench, log, nmc_model):
    assert bench.run(write(log), "-o", "out.csv") == 0
    table, sample = bench.table("out.csv"), (log.time_s, log.current_a, log.cell_voltage_v)
    own, shared = (PackEstimator(nmc_model, 4).run(*sample, c).soc for c in (log.cell_temperature_c, log.temperature_c))
    np.testing.assert_array_equal(np.transpose([table[f"cell{n}_soc"] for n in range(1, 5)]), own)
    assert np.abs(own - shared).max() > 1e-3
    np.testing.assert_array_equal(table["cell4_temperature_c"], log.cell_temperature_c[:, 3])
    np.testing.assert_array_equal(table["temperature_c"], log.temperature_c)
    assert bench.replayed("out.csv") == Path("out.csv").read_bytes()


def test_a_string_with_one_temperature_has_no_further_columns(bench, log):
    with_them = bench.replayed(write(log)).split()[0].split(b",")
    assert bench.run("pack.csv", "--columns", "temperature=Cell2 Temp (C)") == 0
    assert bench.out.encode().split()[0].split(b",") == [*with_them[:-5], b"flags"]


@pytest.mark.parametrize("wire", ["csv", "json"])
def test_a_wire_and_its_recording_carry_them(bench, log, wire):
    expected = bench.replayed(write(log))
    with VirtualCycler(log, wire=wire, tcp_port=0, speed=math.inf) as cycler:
        assert main(["record", cycler.port, "-o", "log.csv", "--reconnect", "0"]) == 0
    assert bench.replayed("log.csv") == expected


def test_a_killed_run_resumes_with_them(bench, log):
    words = "-o", "out.csv", "--state", "state.json"
    assert bench.run(write(log, rows=100), *words) == 0
    shutil.copy("state.json", "early.json")
    assert bench.run(write(log, rows=200), *words) == 0
    shutil.copy("early.json", "state.json")
    assert bench.run(write(log), *words) == 0
    assert "took up the 100 rows" in bench.err
    assert Path("out.csv").read_bytes() == bench.replayed("pack.csv")


def test_a_state_saved_without_them_keeps_its_columns(bench, log):
    words = "-o", "out.csv", "--state", "state.json"
    assert bench.run(write(log, rows=100), *words, "--columns", "temperature=8") == 0
    assert bench.run(write(log), *words) == 0
    assert len(bench.table("out.csv")) == 300 and "cell1_temperature_c" not in bench.table("out.csv").dtype.names
    assert bench.replayed("out.csv") == Path("out.csv").read_bytes()


def test_other_sensors_count_only_when_named_and_neighbours_share_them(bench, log):
    assert read_log(write(log, "T1,T2,T3,T4")).cell_temperature_c is None
    shared = read_log("pack.csv", cell_temperatures="T1,T4").cell_temperature_c
    np.testing.assert_array_equal(shared, log.cell_temperature_c[:, [0, 0, 3, 3]])
    assert bench.run("pack.csv", "--wire", "text", "--cell-temperatures", "7,10") == 0
    on_a_wire = bench.out
    assert bench.run("pack.csv", "--cell-temperatures", "T1,T4") == 0
    assert bench.out == on_a_wire


def test_an_absent_sensor_is_not_taken_for_a_cell_s_temperature(bench, log):
    found = read_log(write(replace(log, cell_temperature_c=log.cell_temperature_c * [1, 1, 0, 1] - [0, 0, 127, 0])))
    assert found.cell_temperature_c is None and "'Cell3 Temp (C)' reads -127" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cell_temperatures": "Probe*"}, "does not name two or more"),
        ({"cell_temperatures": "6-9"}, "'cell4_v' is the voltage"),
        ({"cell_temperatures": "7-10", "cell_columns": "3-4"}, "4 temperatures for 2 voltages"),
        ({"cell_temperatures": "7-10", "columns": "temperature=7"}, "leave it out"),
    ],
)
def test_refusals(bench, log, options, words):
    with pytest.raises(InputError, match=words):
        read_log(write(log), **options)


def test_a_log_needs_a_voltage_for_each_temperature():
    with pytest.raises(InputError, match="give cell_voltage_v too"):
        Log([0], [0], [3.7], cell_temperature_c=[[20, 21]])
