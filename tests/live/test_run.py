import gzip
import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmsstream import Estimate, Estimator, Flag
from bmsstream.live.rows import to_csv
from bmsstream.sources import replay
from bmsstream.sources.breaks import RESTARTED
from firmware_sim import Faults, VirtualCycler


def spoiled(log):
    time_s, current_a, voltage_v = log.time_s.copy(), log.current_a.copy(), log.voltage_v.copy()
    current_a[3], voltage_v[7], time_s[20] = math.nan, 99.0, math.nan
    return replace(log, time_s=time_s, current_a=current_a, voltage_v=voltage_v)


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ((), {}),
        (
            ("--initial-soc", 0.8, "--capacity", 2.8, "--calibrated"),
            {"initial_soc": 0.8, "capacity_ah": 2.8, "calibrated": True},
        ),
    ],
)
def test_each_row_of_a_log_gives_its_sample_and_the_estimators_exact_result(bench, drive, nmc_model, words, options):
    log = spoiled(drive.log)
    assert bench.run(bench.write("log.csv", log), "-o", "out.csv", *words) == 0
    out = bench.table("out.csv")
    assert out.dtype.names == ("time_s", "current_a", "voltage_v", "temperature_c", *Estimate._fields)
    samples = log.time_s, log.current_a, log.voltage_v, log.temperature_c
    for name, expected in zip(out.dtype.names, [*samples, *Estimator(nmc_model, **options).run(*samples)], strict=True):
        np.testing.assert_array_equal(out[name], expected)
    assert "REJECTED 3" in bench.err and "at 4 s: a sample was rejected" in bench.err and not bench.out


@given(st.lists(st.tuples(st.floats(), st.floats(), st.integers(0, 2**16)), min_size=1, max_size=5))
def test_any_number_reads_back_exactly_and_flags_are_integers(rows):
    lines = [line.split(",") for line in to_csv(np.array(rows, float)).decode().splitlines()]
    np.testing.assert_array_equal([(float(a), float(b), int(flags)) for a, b, flags in lines], rows)


def test_the_outputs_own_flag_is_not_one_of_the_estimators():
    assert not RESTARTED & sum(Flag)


def test_count_is_of_accepted_samples(bench, drive):
    assert bench.run(bench.write("log.csv", spoiled(drive.log)), "--count", 10, "-o", "out.csv") == 0
    assert len(bench.table("out.csv")) == 12


@pytest.mark.parametrize("port", [{}, {"tcp_port": 0}], ids=["pty", "socket"])
@pytest.mark.parametrize("wire", ["csv", "json"])
def test_live_equals_replay(bench, drive, port, wire):
    with VirtualCycler(drive, wire=wire, speed=math.inf, faults=Faults(split=0.02, banner=0.01), **port) as cycler:
        assert bench.run(cycler.port, "--reconnect", 0, "-o", "live.csv") == 0
    assert "noise" in bench.err.splitlines()[-1]
    assert Path("live.csv").read_bytes() == bench.replayed(bench.write("log.csv", drive.log))


@pytest.mark.parametrize("port", [{}, {"tcp_port": 0}], ids=["pty", "socket"])
def test_replaying_an_output_gives_it_again_across_lost_links(bench, drive, port, monkeypatch):
    faults = Faults(unplug=0.006, corrupt=0.01, outage_s=40)
    with VirtualCycler(drive, wire="binary", speed=math.inf, faults=faults, seed=1, **port) as cycler:
        assert bench.run(cycler.port, "--wire", "binary", "--count", 500, "-o", "live.csv") == 0
    assert (bench.table("live.csv")["flags"].astype(int) & Flag.LINK_LOST).any()
    assert "LINK_LOST" in bench.err and "disconnect" in bench.err.splitlines()[-1]
    live = Path("live.csv").read_bytes()
    monkeypatch.setattr(replay, "_MOST_ROWS", 37)
    Path("live.csv.gz").write_bytes(gzip.compress(live))
    assert bench.replayed("live.csv") == bench.replayed("live.csv.gz") == live
    assert bench.run("live.csv", "--follow", "--count", 500) == 0 and bench.out.encode() == live


def test_an_output_on_standard_input_is_said_to_lose_its_flags(bench, drive, monkeypatch):
    assert bench.run(bench.write("log.csv", drive.log, slice(20)), "-o", "out.csv") == 0
    for name, times in (("log.csv", 0), ("out.csv", 1)):
        with Path(name).open() as file:
            monkeypatch.setattr("sys.stdin", file)
            assert bench.run("-") == 0 and bench.err.count("flags are not read") == times


def test_a_warning_is_a_plain_message_and_a_stated_temperature_ends_it(bench):
    Path("log.csv").write_text("time_s,current_a,voltage_v\n0,0,3.8\n1,0,3.8\n")
    assert bench.run("log.csv") == 0
    assert bench.err.count("warning: the model needs a temperature") == 1 and ".py" not in bench.err
    assert bench.run("log.csv", "--temperature", 20) == 0 and "warning" not in bench.err


def test_an_existing_file_is_replaced_only_when_asked_and_an_input_never(bench, drive):
    bench.write("log.csv", drive.log)
    Path("out.csv").write_text("a week's work")
    assert bench.run("log.csv", "-o", "out.csv") == 2 and "--overwrite" in bench.err
    assert bench.run("missing.csv", "-o", "out.csv", "--overwrite") == 2
    assert Path("out.csv").read_text() == "a week's work"
    assert bench.run("log.csv", "-o", "./log.csv", "--overwrite") == 2
    assert bench.run("log.csv", "-o", "out.csv", "--overwrite") == 0
    assert len(bench.table("out.csv")) == len(bench.table("log.csv")) == len(drive)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("missing.csv", "-o", "out.csv", "--state", "s.json"), "missing.csv"),
        (("missing.csv", "--follow"), "cannot be followed"),
        (("empty.csv", "--wire", "text", "-o", "out.csv", "--state", "s.json"), "no sample came"),
        (("log.csv", "-o", "no/out.csv"), "folder that exists"),
        (("log.csv", "-o", "out.csv.gz"), "plain CSV"),
        (("log.csv", "-o", "same", "--state", "same"), "both the output and the state"),
        (("log.csv", "--state", "no/s.json"), "cannot be written"),
        (("log.csv", "--baud", 9600), "does not apply to a log"),
        (("log.csv", "--follow", "--speed", 2), "does not apply"),
        (("log.csv", "--units", "voltage=mV"), "every sample was rejected"),
    ],
)
def test_a_refused_run_says_why_and_leaves_no_file(bench, drive, words, message):
    bench.write("log.csv", drive.log)
    Path("empty.csv").touch()
    assert bench.run(*words) == 2 and message in bench.err
    assert {path.name for path in Path().iterdir()} == {"log.csv", "empty.csv"}


def test_a_paced_replay_is_never_early_and_gives_the_same_rows(bench, drive):
    whole = bench.replayed(bench.write("log.csv", drive.log, slice(301)))
    started_s = time.monotonic()
    assert bench.run("log.csv", "--speed", 1000) == 0
    assert time.monotonic() - started_s >= 0.3 and bench.out.encode() == whole
