"""A simulated BMS reports the simulated cell's true SOC, or that with a fault, and is never sent anything."""

import contextlib
import math
import threading
import time

import numpy as np
import pytest

from bmsstream.hil.answers import ReportReader
from bmsstream.hil.passive import aligned
from bmsstream.hil.record import Columns
from bmsstream.runtime import Flag
from bmsstream.wire.vedirect import VeDirectParser
from firmware_sim import Cell, VirtualCycler, drive_cycle
from firmware_sim.ports import PtyPort, SocketPort

SECONDS = 900
PORTS = pytest.mark.parametrize("kind", ["pty", "socket"])
FAULTS = {
    "right": (lambda time_s: 0.0, set()),
    "biased": (lambda time_s: 0.06, {"soc"}),
    "drifting": (lambda time_s: -0.3 * time_s / 3600, {"soc"}),
    "falls silent": (lambda time_s: 0.0 if time_s < 300 else math.nan, {"reports"}),
    "silent": (lambda time_s: math.nan, {"reports"}),
}


@pytest.fixture(scope="module")
def drive():
    return drive_cycle(Cell("nmc", soc=0.8, seed=3), SECONDS, seed=2)


def reported(drive, fault="right"):
    return drive.soc + [FAULTS[fault][0](time_s) for time_s in drive.log.time_s]


def lines(drive, form, cells, header=None):
    log = drive.log
    rows = zip(log.time_s, log.current_a, log.voltage_v, log.temperature_c, cells, strict=True)
    return "".join(f"{line}\n" for line in [*[header] * bool(header), *(form.format(*row) for row in rows)])


def as_csv(drive, soc, label="BMS SOC (%)"):
    cells = ["" if math.isnan(value) else f"{100 * value:.2f}" for value in soc]
    return lines(drive, "{},{},{},{},{}", cells, f"time_s,current_a,voltage_v,temperature_c,{label}")


@contextlib.contextmanager
def serving(kind, pieces):
    """A port that sends each of `pieces` to its first reader. Gives the port's name."""
    port, done = PtyPort("") if kind == "pty" else SocketPort(0), threading.Event()

    def work():
        while not (done.is_set() or port.accept()):
            pass
        with contextlib.suppress(OSError):
            for piece in pieces:
                unsent = memoryview(piece.encode())
                while unsent and not done.is_set():
                    unsent = unsent[port.send(unsent) :]
                if done.is_set():
                    return

    (thread := threading.Thread(target=work)).start()
    try:
        yield port.name
    finally:
        done.set()
        thread.join()
        port.close()


def check(fault, outcome):
    status, failures, said, figures = outcome
    assert (status, set(failures)) == (int(fault != "right"), FAULTS[fault][1]), said
    if fault in ("right", "biased"):
        assert float(figures["bias_soc"]) == pytest.approx(0.06 * (fault == "biased"), abs=0.01)
    if fault in ("right", "biased", "drifting"):
        assert float(figures["drift_soc_per_h"]) == pytest.approx(-0.3 * (fault == "drifting"), abs=0.05)


@PORTS
@pytest.mark.parametrize("fault", FAULTS)
def test_a_column_of_a_live_source_passes_only_a_right_bms(command, drive, kind, fault):
    with serving(kind, [as_csv(drive, reported(drive, fault))]) as port:
        check(fault, command(port, "--device-soc", "BMS SOC", "--count", len(drive.log)))


@PORTS
@pytest.mark.parametrize("fault", FAULTS)
def test_a_second_link_passes_only_a_right_bms(command, drive, kind, fault):
    soc = reported(drive, fault)

    def reports():
        yield "BMS v2.1 ready\r\n"
        while True:
            time.sleep(0.011)
            value = soc[max(cycler.sent - 1, 0)]
            yield "" if math.isnan(value) else f"SOC={100 * value:.1f}%\r\n"

    port = {"tcp_port": 0} if kind == "socket" else {}
    with VirtualCycler(drive.log, speed=900, **port) as cycler, serving(kind, reports()) as device:
        outcome = command(cycler.port, "--device", device, "--device-soc", "SOC", "--reconnect", 0, "--deadline", 450)
    check(fault, outcome)
    assert "'BMS v2.1 ready'" in outcome[2]


@pytest.mark.parametrize("is_live", [False, True], ids=["file", "wire"])
@pytest.mark.parametrize(
    ("form", "header", "words"),
    [
        ("{},{},{},{},{:.4f}", "time,current,voltage,temp,bms", ["bms"]),
        ("{},{},{},{},{:.2%}", "time,current,voltage,temp,bms", ["bms", "--columns", "current=2"]),
        ("{},{},{},{},{:.2%}", "time,current,voltage,temp,SOC [%]", ["soc"]),
        ("{},{},{},{},{:.4f}e2", None, [5, "--columns", "time,current,voltage,temperature"]),
        ("{},{},{},{},0,{:.4f}e3", None, [6, "--columns", "time,current,voltage", "--units", "device_soc=0.1%"]),
        ("time={} I={} V={} temp={} SOC={:.2%}", None, ["SOC"]),
        ('{{"time_s":{},"current_a":{},"voltage_v":{},"temperature_c":{},"soc_pct":{:.4f}e2}}', None, ["soc_pct"]),
    ],
)
def test_every_form_of_the_column_gives_the_same_figures(command, drive, tmp_path, form, header, words, is_live):
    text = lines(drive, form, drive.soc, header)
    (tmp_path / "log.txt").write_text(text)
    words = ["--device-soc", *words, *["--wire", "text"] * is_live, "--initial-soc", 0.8]
    status, _, said, figures = command(tmp_path / "log.txt", *words)
    assert status == 0 and f"reports    {len(drive.log)} in all" in said, said
    assert abs(float(figures["bias_soc"])) < 0.01


def test_a_wire_with_no_header_needs_only_the_columns_number(command, drive, tmp_path):
    (tmp_path / "log.txt").write_text(lines(drive, "{},{},{},{},{:.1%}", drive.soc))
    assert command(tmp_path / "log.txt", "--wire", "text", "--device-soc", 5)[:2] == (0, {})


def test_a_followed_export_is_judged_from_when_listening_began_and_a_lost_link_returns(command, drive, tmp_path):
    rows = as_csv(drive, drive.soc).splitlines(keepends=True)
    (export := tmp_path / "export.csv").write_text("".join(rows[:801]))
    port = SocketPort(0)

    def cycle():
        for start in (801, 851):
            for _ in range(3000):
                if port.accept():
                    break
            time.sleep(0.3)
            for row in range(start, start + 50, 10):
                port.send(memoryview(f"SOC={drive.soc[row - 1]:.1%}\n".encode()))
                with export.open("a") as file:
                    file.writelines(rows[row : row + 10])
                time.sleep(0.06)
            port.unplug()
            port.plug()

    (thread := threading.Thread(target=cycle, daemon=True)).start()
    words = "--follow", "--count", 900, "--device", port.name, "--device-soc", "SOC", "--deadline", 100
    status, _, said, _ = command(export, *words)
    thread.join()
    port.close()
    assert status == 0 and "reconnected" in said, said


def test_bias_drift_and_jump_are_measured_against_the_reference(command, drive, tmp_path):
    soc = drive.soc + 0.02 + 0.04 * drive.log.time_s / 3600
    (tmp_path / "log.csv").write_text(as_csv(drive, soc))
    words = tmp_path / "log.csv", "--device-soc", 5, "--reference-soc", 0.8
    figures = command(*words, "--plot", tmp_path / "plot.png")[3]
    assert float(figures["bias_soc"]) == pytest.approx(0.025, abs=0.001)
    assert float(figures["drift_soc_per_h"]) == pytest.approx(0.04, abs=0.004)
    assert (tmp_path / "plot.png").stat().st_size
    soc[500:] -= 0.05
    (tmp_path / "log.csv").write_text(as_csv(drive, soc))
    figures = command(*words)[3]
    assert float(figures["largest_jump_soc"]) == pytest.approx(-0.05, abs=0.001)
    assert float(figures["largest_jump_time_s"]) == drive.log.time_s[500]


def test_our_own_band_is_allowed_for_unless_the_user_says_not(command, drive, tmp_path):
    (tmp_path / "log.csv").write_text(as_csv(drive, drive.soc))
    words = tmp_path / "log.csv", "--device-soc", 5, "--tolerance", "0.05%"
    assert command(*words)[0] == 0
    assert "--sigmas 2" in command(*words, "--sigmas", 0)[1]["soc"]


def test_reports_are_placed_on_the_samples_clock_and_left_out_where_we_have_no_estimate():
    time_s, unknown = np.array([0.0, 1000, 1010, 1020, 2000, 2010]), np.full(6, np.nan)
    flags = np.array([0, 0, 0, 0, Flag.GAP, 0], float)
    samples = Columns(time_s, 1 - time_s / 1e4, unknown, unknown, flags, unknown, np.zeros(6))
    # The first two samples were waiting, the third came with the fourth, and their clock runs twice as fast as ours.
    arrivals = np.array([[50.0, 1], [60, 3], [550, 4], [555, 5]])
    merged = aligned(samples, arrivals, np.array([[49, 0.1], [52, 0.2], [300, 0.3], [551, 0.4], [556, 0.5]]))
    assert merged.time_s.tolist() == [1000, 1004, 1010, 1020, 2000, 2002, 2010]
    assert merged.device_soc[merged.is_answered].tolist() == [0.2, 0.4]
    assert merged.expected_soc == pytest.approx(1 - merged.time_s / 1e4)
    assert merged.silence_s().tolist() == [0, 0, 6, 16, 16, 0, 8]


@pytest.mark.parametrize(
    ("column", "text"),
    [
        ("SOC", "SOC=57.3%"),
        ("soc", "[bms] V=3.71 SoC: 57,3 % I=-1.5"),
        ("SOC", "SOC 57.3%"),
        ("SOC", '{"SOC (%)": 57.3}'),
        ("SOC", "tick;SOC (%);V\n12;57,3;3,7"),
        ("1", "57.3 %"),
        ("2", "1200 0.573 3.7"),
    ],
)
def test_the_forms_of_a_report(column, text):
    reader = ReportReader(column)
    assert [reader.read(line) for line in text.encode().split(b"\n")][-1] == pytest.approx(0.573)
    for noise in (b"", b"boot ok", b"watchdog 1", b"SOH=98%", b"\xff\xfe"):
        with pytest.raises(ValueError):
            reader.read(noise)


def test_a_first_line_that_may_have_lost_its_start_is_no_report():
    assert math.isnan(ReportReader("1").read(b"7.3%", may_be_cut=True))


def test_a_victron_monitor_reports_per_mille():
    block = b"\r\nV\t12800\r\nI\t-1500\r\nSOC\t573\r\nChecksum\t"
    assert VeDirectParser().feed(block + bytes([-sum(block) % 256]))[0].device_soc == 0.573


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ([], "--device-soc COLUMN"),
        (["--device-soc", "nothing"], "no column 'nothing'"),
        (["--device-soc", "0"], "number from 1"),
        (["--device-soc", 5, "--equal-flags"], "is fed"),
        (["--device-soc", 5, "--device", "no-port"], "--follow"),
        (["--device-soc", 2, "--columns", "time,current,voltage"], "leave out"),
        (["--device-soc", 5, "--reference-soc", 0.8, "--sigmas", 2], "no band"),
        (["--device-soc", 5, "--units", "voltage=mV"], "every sample was rejected"),
    ],
)
def test_bad_usage_gets_a_remedy_and_no_verdict(command, drive, tmp_path, words, remedy):
    (tmp_path / "log.csv").write_text(as_csv(drive, drive.soc))
    status, _, said, properties = command(tmp_path / "log.csv", *words)
    assert status == 2 and remedy in said and not properties
