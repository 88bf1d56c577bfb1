import io
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

from bmsstream import Flag, PackEstimator, StringEstimator
from bmsstream.live.rows import CELL_REJECTED
from bmsstream.live.tally import Tally
from bmsstream.live.tracker import Tracker
from bmsstream.live.view import View
from bmsstream.sources import LogSource
from bmsstream.sources.breaks import RESTARTED
from firmware_sim import Faults, String, VirtualCycler, drive_cycle


@pytest.fixture(scope="module")
def log():
    return drive_cycle(String(3, soc=0.85, soc_spread=0.1, seed=3), 900, seed=2).log


def write(name, log, rows=slice(None), voltage_v=None):
    cells_v = log.cell_voltage_v if voltage_v is None else voltage_v
    table = np.column_stack([log.time_s, log.current_a, cells_v, log.temperature_c])[rows]
    header = ",".join(["time_s,current_a", *(f"V{n + 1}" for n in range(cells_v.shape[1])), "temperature_c"])
    np.savetxt(name, table, "%.10g", ",", header=header, comments="")
    return name


def test_a_log_gives_the_pack_estimators_numbers_and_its_output_replays_to_the_byte(bench, nmc_model, log):
    assert bench.run(write("pack.csv", log), "-o", "out.csv") == 0
    table = bench.table("out.csv")
    result = PackEstimator(nmc_model, 3).run(log.time_s, log.current_a, log.cell_voltage_v, log.temperature_c)
    assert np.array_equal(table["cell2_soc"], result.soc[:, 1]) and np.array_equal(table["soc"], result.string.soc)
    assert np.array_equal(table["limiting_cell"], result.string.limiting_cell + 1)
    assert "cells 1 to 3 in series" in bench.err and "empties first" in bench.err
    assert bench.replayed("out.csv") == Path("out.csv").read_bytes()


def test_a_dead_sense_wire_is_flagged_and_named_while_the_other_cells_go_on(bench, log):
    voltage_v = log.cell_voltage_v.copy()
    voltage_v[100:, 1] = 0.0
    bench.run(write("sound.csv", log), "-o", "sound_out.csv")
    assert bench.run(write("pack.csv", log, voltage_v=voltage_v), "-o", "out.csv") == 0
    table = bench.table("out.csv")
    assert np.array_equal(table["cell3_soc"], bench.table("sound_out.csv")["cell3_soc"])
    assert (table["flags"].astype(int) & (CELL_REJECTED | Flag.REJECTED.value)).tolist() == [0] * 100 + [1 << 14] * 800
    assert "in cell 2: a voltage was rejected" in bench.err


@pytest.mark.parametrize("wire", ["csv", "json"])
def test_a_faulty_link_gives_an_output_that_replays_to_the_byte(bench, log, wire):
    faults = Faults(overflow=0.3, noise=0.01, unplug=0.01, outage_s=5)
    with VirtualCycler(log, wire=wire, tcp_port=0, speed=np.inf, faults=faults) as cycler:
        assert bench.run(cycler.port, "-o", "out.csv", "--count", 700) == 0
    flags = bench.table("out.csv")["flags"].astype(int)
    assert len(flags) == 700 and (flags & Flag.LINK_LOST).any() and (flags & CELL_REJECTED).any()
    assert bench.replayed("out.csv") == Path("out.csv").read_bytes()


@pytest.mark.parametrize("how", ["same log", "next log", "killed"])
def test_a_resumed_string_equals_an_unbroken_one(bench, log, how):
    whole, keep = bench.replayed(write("pack.csv", log)), ("-o", "out.csv", "--state", "state.json")
    assert bench.run("pack.csv", "--count", 400, *keep) == 0
    if how == "killed":
        Path("out.csv").write_bytes(whole[: len(whole) * 3 // 4])
    assert bench.run(write("next.csv", log, slice(400, None)) if how == "next log" else "pack.csv", *keep) == 0
    assert Path("out.csv").read_bytes() == whole


def test_a_cell_exchanged_between_runs_restarts_the_string(bench, log):
    voltage_v, keep = log.cell_voltage_v - [0, 0, 0.35], ("-o", "out.csv", "--state", "state.json")
    bench.run(write("first.csv", log, slice(400)), *keep)
    assert bench.run(write("next.csv", log, slice(400, None), voltage_v), *keep) == 0
    assert "in cell 3" in bench.err
    assert np.flatnonzero(bench.table("out.csv")["flags"].astype(int) & RESTARTED).tolist() == [400]
    assert bench.replayed("out.csv") == Path("out.csv").read_bytes()


@pytest.mark.parametrize("other", [("--cell-columns", "3-4"), ("--columns", "voltage=V1")])
def test_a_state_of_another_number_of_cells_is_refused_and_kept(bench, log, other):
    keep = "-o", "out.csv", "--state", "state.json"
    bench.run(write("pack.csv", log), "--count", 50, *keep)
    before = [Path(name).read_bytes() for name in keep[1::2]]
    assert bench.run("pack.csv", *other, *keep) == 2
    assert "is of 3 cells" in bench.err and [Path(name).read_bytes() for name in keep[1::2]] == before


def test_a_stream_whose_cells_change_ends_with_its_rows_saved(bench):
    Path("lines").write_text("t,I,V1,V2\n0,0,3.7,3.8\n1,0,3.7,3.8\nt,I,V1,V2,V3\n2,0,3.7,3.8,3.9\n")
    assert bench.run("lines", "--wire", "text", "-o", "out.csv") == 2
    assert "2 cells it has 3 cells" in bench.err and len(bench.table("out.csv")) == 2


@pytest.mark.parametrize(("cells", "encoding"), [(3, "utf-8"), (96, "ascii")])
def test_the_view_shows_the_string_and_its_limiting_cell(nmc_model, cells, encoding):
    screen = io.TextIOWrapper(io.BytesIO(), encoding)
    tracker, source = Tracker(nmc_model, cells=cells), LogSource(drive_cycle(String(cells, soc=0.8), 20).log)
    tally = Tally(tracker.columns)
    with View(source, tally, None, Console(file=screen, width=80, force_terminal=True, no_color=True)) as view:
        rows = tracker.estimate(source.read())
        tally.add(rows)
        view.watch(rows)
    screen.seek(0)
    shown, last = screen.read(), tally.last
    assert f"lowest {100 * last['soc_min']:.1f} %" in shown
    assert f"cell {last['limiting_cell']:.0f} " in next(line for line in shown.splitlines() if "empties first" in line)


def test_string_gives_the_string_estimators_numbers_and_resumes_to_the_byte(bench, nmc_model, log):
    assert bench.run(write("pack.csv", log), "--string", "--gauge", "-o", "whole.csv") == 0
    result = StringEstimator(nmc_model, 3).run(log.time_s, log.current_a, log.cell_voltage_v, log.temperature_c)
    table, keep = bench.table("whole.csv"), ("--gauge", "-o", "out.csv", "--state", "state.json")
    assert np.array_equal(table["cell2_soc"], result.soc[:, 1]) and np.array_equal(table["soc"], result.string.soc)
    assert bench.run("pack.csv", "--string", "--count", 400, *keep) == 0
    assert bench.run(write("next.csv", log, slice(400, None)), *keep) == 0
    assert Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_the_state_of_a_string_is_not_taken_for_another_strings(bench, log):
    keep = "--string", "-o", "out.csv", "--state", "state.json"
    bench.run(write("first.csv", log, slice(400)), *keep)
    assert bench.run(write("next.csv", log, slice(400, None), log.cell_voltage_v - 0.3), *keep) == 0
    assert np.flatnonzero(bench.table("out.csv")["flags"].astype(int) & RESTARTED).tolist() == [400]


def test_a_state_of_independent_cells_cannot_go_on_as_a_string(bench, log):
    bench.run(write("pack.csv", log), "--count", 50, "--state", "state.json")
    assert bench.run("pack.csv", "--string", "--state", "state.json") == 2
    assert "--string cannot apply" in bench.err
