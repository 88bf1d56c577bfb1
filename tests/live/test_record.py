"""`bmsstream record`."""

import math
import signal
from pathlib import Path

import numpy as np
import pytest

import bmsstream
from bmsstream.cli import main
from bmsstream.sources import Batch, Source
from bmsstream.training.pieces import cut
from firmware_sim import Cell, VirtualCycler, drive_cycle


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Scripted(Source):
    """Gives these batches. Like a link, it keeps those that have come when it is closed."""

    def __init__(self, *batches, interrupts=False):
        super().__init__("scripted")
        self.batches, self.interrupts = list(batches), interrupts

    def read(self, timeout_s=0.1):
        if self.interrupts:
            self.interrupts = False
            signal.raise_signal(signal.SIGINT)
        return self.batches.pop(0) if self.batches else None


def batch(log, rows, **more):
    return Batch(log.time_s[rows], log.current_a[rows], log.voltage_v[rows], **more)


def record(monkeypatch, source, *options):
    monkeypatch.setattr("bmsstream.cli.stream_options.open_stream", lambda _: source)
    return main(["record", "-", "-o", "log.csv", *options])


def test_a_cycler_is_recorded_and_trained_on(capsys):
    truth = drive_cycle(Cell("nmc"), until_soc=0.5)
    with VirtualCycler(truth, speed=math.inf, tcp_port=0) as cycler:
        assert main(["record", cycler.port, "-o", "log.csv", "--reconnect", "0"]) == 0
    assert "bmsstream train log.csv -o" in capsys.readouterr().err
    log = bmsstream.read_log("log.csv")
    for field in ("time_s", "current_a", "voltage_v", "temperature_c"):
        np.testing.assert_allclose(getattr(log, field), getattr(truth.log, field), atol=0.01)
    assert bmsstream.train("log.csv", 3.0).training["validation"]["rmse_soc"] < 0.03


def test_a_battery_monitor_is_recorded_with_the_host_s_time():
    with VirtualCycler(Cell("lfp"), wire="vedirect", speed=50, tcp_port=0) as cycler:
        assert main(["record", cycler.port, "--wire", "vedirect", "--count", "12", "-o", "log.csv"]) == 0
    log = bmsstream.read_log("log.csv")
    assert len(log) == 12 and 0 < np.ptp(log.time_s) < 60 and (np.abs(log.voltage_v - 3.4) < 0.3).all()


def test_ctrl_c_loses_nothing_that_has_come(drive, monkeypatch):
    source = Scripted(*(batch(drive.log, slice(k, k + 100)) for k in range(0, 900, 100)), interrupts=True)
    assert record(monkeypatch, source) == 0
    log = bmsstream.read_log("log.csv")
    np.testing.assert_array_equal([log.time_s, log.voltage_v], [drive.log.time_s, drive.log.voltage_v])
    assert log.temperature_c is None


@pytest.mark.parametrize(("lost_s", "pieces"), [(5, 1), (200, 2)])
def test_training_counts_no_charge_across_a_link_that_was_lost_for_long(drive, monkeypatch, lost_s, pieces):
    parts = batch(drive.log, slice(300)), batch(drive.log, slice(300 + lost_s, None), after_gap=True)
    assert record(monkeypatch, Scripted(*parts)) == 0
    assert len(cut(bmsstream.read_log("log.csv"), 0, [])) == pieces


def test_a_recording_replays_its_lost_links(bench, drive, monkeypatch):
    with monkeypatch.context() as patch:
        record(patch, Scripted(batch(drive.log, slice(300)), batch(drive.log, slice(500, None), after_gap=True)))
    assert bench.run("log.csv", "-o", "soc.csv") == 0
    assert int(bench.table("soc.csv")["flags"][301]) & bmsstream.Flag.GAP


def test_each_cell_of_a_string_is_kept(drive, monkeypatch):
    cells_v = drive.log.voltage_v[:, None] + [-0.01, 0, 0.01]
    assert record(monkeypatch, Scripted(batch(drive.log, slice(None), cell_voltage_v=cells_v))) == 0
    np.testing.assert_array_equal(bmsstream.read_log("log.csv").cell_voltage_v, cells_v)


def test_a_log_is_never_overwritten_unasked_nor_left_empty(drive, monkeypatch, capsys):
    assert record(monkeypatch, Scripted()) == 2
    assert "no sample came" in capsys.readouterr().err and not Path("log.csv").exists()
    Path("log.csv").write_text("a week of testing")
    assert record(monkeypatch, Scripted(batch(drive.log, slice(9)))) == 2
    assert Path("log.csv").read_text() == "a week of testing"
