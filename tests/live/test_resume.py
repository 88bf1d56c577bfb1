import json
import math
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bmsstream import Flag, Log, windows
from bmsstream.live import checkpoint
from bmsstream.live.output import Output
from bmsstream.sources.breaks import RESTARTED
from firmware_sim import Cell, VirtualCycler, drive_cycle

KEEP = ("-o", "out.csv", "--state", "state.json")


def rows_of(log, rows, shift_s=0.0):
    return Log(log.time_s[rows] + shift_s, log.current_a[rows], log.voltage_v[rows], log.temperature_c[rows])


def output():
    return Path("out.csv").read_bytes()


def serve(bench, log):
    with VirtualCycler(log, speed=math.inf, tcp_port=0) as cycler:
        return bench.run(cycler.port, "--reconnect", 0, *KEEP)


def pipe(bench, log, monkeypatch):
    with Path(bench.write("piped.csv", log)).open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        return bench.run("-", *KEEP)


def test_a_log_goes_on_after_the_last_row_done_and_again_when_it_has_grown(bench, drive):
    bench.write("log.csv", drive.log, slice(600))
    assert bench.run("log.csv", *KEEP, "--count", 1) == bench.run("log.csv", *KEEP, "--count", 250) == 0
    assert bench.run("log.csv", *KEEP) == 0 and "after row 251" in bench.err
    assert bench.run("log.csv", *KEEP, "--overwrite") == 0 and "no usable sample beyond" in bench.err
    assert bench.run(bench.write("shorter.csv", drive.log, slice(100)), *KEEP) == 0
    assert bench.run(bench.write("renamed.csv", drive.log), *KEEP) == 0
    assert output() == bench.replayed("renamed.csv")


@pytest.mark.parametrize("way", ["log", "overlapping log", "pipe", "socket"])
def test_parts_that_continue_in_time_give_the_uninterrupted_numbers(bench, drive, way, monkeypatch):
    now_s = time.time()
    for hours, (start, stop) in enumerate([(0, 137), (137, 420), (420, 900)]):
        monkeypatch.setattr(time, "time", lambda hours=hours: now_s + 3600 * hours)
        log = rows_of(drive.log, slice(max(start - 5, 0) if way == "overlapping log" else start, stop))
        if way == "pipe":
            assert pipe(bench, log, monkeypatch) == 0
        else:
            assert (serve(bench, log) if way == "socket" else bench.run(bench.write("part.csv", log), *KEEP)) == 0
    assert output() == bench.replayed(bench.write("log.csv", drive.log))


@pytest.mark.parametrize("shift_s", [0, -420], ids=["clock ran on", "clock restarted"])
def test_a_live_source_goes_on_with_a_gap_across_which_no_charge_is_counted(bench, drive, shift_s):
    assert serve(bench, rows_of(drive.log, slice(400))) == 0
    assert serve(bench, rows_of(drive.log, slice(420, 600), shift_s)) == 0 and "after a gap" in bench.err
    assert ("has restarted since the last run, so its times are shifted by +" in bench.err) == bool(shift_s)
    assert serve(bench, rows_of(drive.log, slice(600, 700), shift_s)) == 0 and "no sample missing" in bench.err
    assert ("shifted by +" in bench.err) == bool(shift_s)
    out = bench.table("out.csv")
    assert np.flatnonzero(out["flags"].astype(int) & Flag.LINK_LOST).tolist() == [400]
    assert out["soc_coulomb"][400] == out["soc_coulomb"][399] and (np.diff(out["time_s"]) > 0).all()
    assert bench.replayed("out.csv") == output()


@pytest.mark.parametrize("shift_s", [400, 405, 420, 90_000, 0])
@pytest.mark.parametrize("true_soc", [0.3, 0.62, 0.95])
def test_a_state_that_does_not_fit_the_voltage_gives_no_confident_wrong_soc(bench, drive, shift_s, true_soc):
    other = drive_cycle(Cell("nmc", soc=true_soc, seed=5), 400, seed=7)
    other.log.voltage_v[0] = math.nan
    assert bench.run(bench.write("first.csv", drive.log, slice(400)), *KEEP) == 0
    assert bench.run(bench.write("second.csv", other.log, shift_s=shift_s), *KEEP) == 0
    assert "does not fit the cell's voltage" in bench.err
    out = bench.table("out.csv")[401:]
    assert int(out["flags"][0]) & RESTARTED
    assert (np.abs(out["soc"] - other.soc[1:]) < 0.02 + 3 * out["soc_sigma"]).all()
    assert bench.replayed("out.csv") == output()


def test_rows_after_the_last_checkpoint_are_kept_and_a_torn_one_is_done_again(bench, drive):
    whole = bench.replayed(bench.write("log.csv", drive.log))
    for tail in (b"", b"\0" * 5000):
        Path("state.json").unlink(missing_ok=True)
        assert bench.run("log.csv", *KEEP, "--count", 200, "--overwrite") == 0
        Path("out.csv").write_bytes(whole[: whole.index(b"\n501.0,") + 30] + tail)
        assert bench.run("log.csv", *KEEP) == 0 and "took up the 300 rows" in bench.err
        assert output() == whole


# On Windows, SIGTERM kills at once.
ENDINGS = [(signal.SIGINT, 130), (signal.SIGTERM, 143), (9, -9)] if os.name == "posix" else [(signal.SIGTERM, 1)]


@pytest.mark.parametrize(("number", "status"), ENDINGS)
def test_a_run_that_a_signal_ended_resumes_exactly(bench, drive, number, status):
    whole = bench.replayed(bench.write("log.csv", drive.log))
    command = [sys.executable, "-m", "bmsstream", "run", bench.model, "log.csv", *KEEP, "--speed", "40"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (Path("out.csv").exists() and output().count(b"\n") > 10):
            time.sleep(0.02)
        assert bench.run("log.csv", *KEEP) == 2 and "another run is using it" in bench.err
        assert bench.run("log.csv", "-o", "out.csv", "--overwrite") == 2 and "another run is using it" in bench.err
        assert bench.run("log.csv", "--state", "state.json") == 2 and "another run is using it" in bench.err
        process.send_signal(number)
        assert b"Traceback" not in process.communicate()[1] and process.returncode == status
    assert bench.run("log.csv", *KEEP) == 0 and ("took up" not in bench.err or status < 128)
    assert output() == whole


def test_no_checkpoint_is_lost_while_another_program_holds_the_state(bench, drive, monkeypatch):
    monkeypatch.setattr(windows, "PATIENCE_S", 0.02)
    words = (bench.write("log.csv", drive.log), "--state", "state.json", "--count", 100)
    assert bench.run(*words) == 0
    with Path("state.json").open():
        assert bench.run(*words) == 0 and "after row 100" in bench.err
        assert bench.run(*words) == 0 and "after row 200" in bench.err
    assert bench.run(*words) == 0 and "after row 300" in bench.err
    assert {path.name for path in Path().iterdir()} == {"log.csv", "state.json"}
    with Path("state.json").open():
        assert bench.run(*words) == 0
    Path("state.json").unlink()
    assert bench.run(*words) == 0 and "after row" not in bench.err


def test_a_full_disk_ends_the_run_where_it_can_be_resumed(bench, drive, monkeypatch):
    whole = bench.replayed(bench.write("log.csv", drive.log))
    assert bench.run("log.csv", *KEEP, "--count", 200) == 0

    def fill(self, data):
        self._file.write(data[:1000])
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Output, "_put", fill)
        assert bench.run("log.csv", *KEEP) == 2 and "out.csv: cannot be written (No space" in bench.err
    assert bench.run("log.csv", *KEEP) == 0 and output() == whole


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace('"rows": 200', '"rows": 201'), "damaged"),
        (lambda text: json.dumps(json.loads(text) | {"content": []}), "damaged"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 9', 1), "upgrade"),
        (lambda text: "{}", "is not a state"),
    ],
)
def test_a_damaged_state_is_refused_and_nothing_is_touched(bench, drive, damage, message):
    assert bench.run(bench.write("log.csv", drive.log), *KEEP, "--count", 200) == 0
    state, before = Path("state.json"), output()
    state.write_text(damaged := damage(state.read_text()))
    assert bench.run("log.csv", *KEEP) == 2 and "state.json" in bench.err and message in bench.err
    assert (state.read_text(), output()) == (damaged, before)


def test_a_state_is_refused_with_another_model_other_options_or_another_output(bench, drive, nmc_model):
    assert bench.run(bench.write("log.csv", drive.log), *KEEP, "--count", 200, "--capacity", 2.9) == 0
    assert bench.run("log.csv", *KEEP, "--capacity", 2.5) == 2 and "was started with 2.9" in bench.err
    Path("other.csv").write_bytes(output().replace(b"\n200.0,", b"\n200.5,"))
    assert bench.run("log.csv", "-o", "other.csv", "--state", "state.json") == 2 and "left off" in bench.err
    Path("out.csv").write_bytes(output() + b"my notes\n")
    assert bench.run("log.csv", *KEEP) == 2 and output().endswith(b"my notes\n")
    replace(nmc_model, capacity_ah=3.1).save("other.json")
    assert replace(bench, model="other.json").run("log.csv", *KEEP) == 2


def test_a_new_output_file_takes_the_rows_from_where_the_state_is(bench, drive):
    header, *rows = bench.replayed(bench.write("log.csv", drive.log)).splitlines()
    assert bench.run("log.csv", *KEEP, "--count", 200) == 0
    assert bench.run("log.csv", "-o", "next.csv", "--state", "state.json") == 0
    assert Path("next.csv").read_bytes().splitlines() == [header, *rows[200:]]


def test_format_1_of_the_checkpoint_is_still_read():
    """The sample's `estimator` is a placeholder: that part has a version of its own."""
    saved = checkpoint.load(Path(__file__).with_name("checkpoint_v1.json"))
    progress = saved.progress
    assert (saved.options, saved.output) == ({"capacity_ah": 2.9}, ("/data/soc.csv", 250, 7))
    assert (progress.longest_step_s, progress.unix_time_s, progress.clock_shift_s) == (1.0, 1.8e9, 60.0)
    np.testing.assert_array_equal(progress.bookmark.last, [[1, -1.5, 3.75], [2, math.nan, 3.75]])
    assert progress.bookmark.rows == 2 and progress.recent[:, 4].tolist() == [0.5]


def test_following_resumes_after_the_last_row_done(bench, drive):
    words = ("log.csv", "--follow", "-o", "out.csv", "--state", "state.json", "--count")
    bench.write("log.csv", drive.log, slice(300))
    assert bench.run(*words, 250) == 0
    bench.write("log.csv", drive.log)
    assert bench.run(*words, 650) == 0
    assert Path("out.csv").read_bytes() == bench.replayed("log.csv")
