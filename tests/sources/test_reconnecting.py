"""Sources against the virtual cycler and bare ports, over real pseudo-terminals and loopback sockets."""

import math
import os
import socket
import threading
import time

import numpy as np
import pytest

from bmsstream import InputError
from bmsstream.sources import backlog, open_source, polling, reconnecting
from bmsstream.wire.scpi import PRESETS
from firmware_sim import Cell, Faults, Sensors, VirtualCycler, drive_cycle

PORTS = pytest.mark.parametrize("tcp_port", [None, 0], ids=["pty", "socket"])


@pytest.fixture(scope="module")
def log():
    return drive_cycle(Cell(soc=0.9, sensors=Sensors.ideal()), 1500).log


def table(log):
    return np.column_stack([log.time_s, log.current_a, log.voltage_v, log.temperature_c])


def collect(source, count=math.inf):
    """Rows of time, current, voltage and temperature, and the numbers of those that follow a gap."""
    rows, gaps, deadline_s = [], [], time.monotonic() + 20
    while len(rows) < count and (batch := source.read()) is not None:
        assert time.monotonic() < deadline_s, (len(rows), source.faults, source.messages())
        gaps += [len(rows)] * batch.after_gap
        temperature_c = np.full(len(batch), np.nan) if batch.temperature_c is None else batch.temperature_c
        rows += zip(batch.time_s, batch.current_a, batch.voltage_v, temperature_c, strict=True)
    return np.array(rows), gaps


def stream(log, wire, reconnect_s=0, **settings):
    with (
        VirtualCycler(log, wire=wire, speed=math.inf, **settings) as cycler,
        open_source(cycler.port, wire="text" if wire in ("csv", "json") else wire, reconnect_s=reconnect_s) as source,
    ):
        return *collect(source), source.faults, cycler.injected


@PORTS
@pytest.mark.parametrize(("wire", "header"), [("csv", True), ("csv", False), ("json", False), ("binary", False)])
def test_live_samples_equal_the_log(log, wire, header, tcp_port):
    rows, gaps, faults, _ = stream(log, wire, header=header, tcp_port=tcp_port)
    np.testing.assert_array_equal(rows, table(log).astype(np.float32) if wire == "binary" else table(log))
    assert (gaps, faults) == ([], {"disconnect": 1})


@PORTS
def test_vedirect_gets_the_hosts_clock(log, tcp_port):
    started_s = time.time()
    rows, *_ = stream(log, "vedirect", tcp_port=tcp_port, count=300)
    np.testing.assert_allclose(rows[:, 1:3], table(log)[:300, 1:3], atol=5.1e-4)
    assert started_s - 0.01 < rows[0, 0] < rows[-1, 0] < time.time() + 0.01
    assert np.all(np.diff(rows[:, 0]) > 0)


@PORTS
@pytest.mark.parametrize("wire", ["csv", "json", "binary"])
def test_faults_are_counted_and_only_true_samples_get_through(log, wire, tcp_port):
    faults = Faults(banner=0.01, noise=0.01, split=0.01, endless=0.002, corrupt=0.01, overflow=0.01, drop=0.01)
    rows, gaps, counted, injected = stream(log, wire, tcp_port=tcp_port, faults=faults, seed=5)
    truth = table(log).astype(np.float32) if wire == "binary" else table(log)
    np.testing.assert_array_equal(rows, truth[rows[:, 0].astype(int) - 1])
    spoilt = injected["corrupt"] + injected["overflow"] + injected["drop"]
    assert 0 <= spoilt - (len(log) - len(rows)) <= 2  # two faults may strike one sample
    assert gaps == []
    assert counted["overflow"] == pytest.approx(injected["overflow"], abs=1)
    if wire == "binary":
        assert counted["lost_frame"] == pytest.approx(injected["corrupt"] + injected["drop"], abs=1)
    else:
        assert counted["long_line"] == injected["endless"] > 0
        assert counted["noise"] >= injected["noise"] + injected["corrupt"] + 2 * injected["banner"] - 2


@PORTS
@pytest.mark.parametrize("wire", ["csv", "binary"])
def test_unplugging_leads_to_reconnection_and_a_flagged_gap(log, wire, tcp_port):
    faults = Faults(unplug=0.003, outage_s=30)
    rows, gaps, counted, injected = stream(log, wire, 0.5, tcp_port=tcp_port, faults=faults, seed=1)
    assert len(gaps) == injected["unplug"] == counted["disconnect"] - 1 > 1
    assert gaps == (np.flatnonzero(np.diff(rows[:, 0]) > 1) + 1).tolist()
    assert len(rows) == len(log) - 30 * len(gaps)


@pytest.mark.parametrize("wire", ["csv", "binary"])
def test_a_restarting_device_keeps_time_moving_forward(log, wire):
    rows, gaps, counted, injected = stream(log, wire, faults=Faults(restart=0.003), seed=1)
    assert len(rows) == len(log)
    assert len(gaps) == injected["restart"] == counted["restart"] > 1
    assert np.all(np.diff(rows[:, 0]) > 0)
    assert "lost_frame" not in counted


def test_a_lone_sample_comes_at_once_and_a_partial_line_waits(pty):
    master, name = pty
    with open_source(name, discharge_positive=True) as source:
        os.write(master, b"time_s,current_a,voltage_v\n1,2,3.")
        assert len(source.read(0.1)) == 0
        os.write(master, b"71\r\n")
        batch = source.read(0.9)
    assert (batch.time_s, batch.current_a, batch.voltage_v, batch.temperature_c) == ([1], [-2], [3.71], None)


def test_silence_is_reported_and_makes_a_gap(pty):
    master, name = pty
    with open_source(name, columns="voltage,current", silence_s=0.2) as source:
        os.write(master, b"3.7,1\n")
        collect(source, 1)
        assert len(source.read(0.45)) == 0
        os.write(master, b"3.7,1\n")
        assert collect(source, 1)[1] == [0]
    assert source.faults == {"silence": 1}


@pytest.mark.parametrize("silence_s", [None, 7200])
def test_a_sleeping_host_is_a_gap_though_a_buffer_kept_the_first_samples(monkeypatch, silence_s):
    steady_s, slept_s = reconnecting._steady_s, []
    monkeypatch.setattr(reconnecting, "_steady_s", lambda: steady_s() + sum(slept_s))
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        open_source(f"socket://127.0.0.1:{server.getsockname()[1]}", silence_s=silence_s) as source,
        server.accept()[0] as device,
    ):
        device.sendall(b"time_s,current_a,voltage_v\n" + b"".join(b"%d,-1,3.7\n" % n for n in range(5)))
        assert collect(source, 5)[1] == []
        slept_s.append(300)
        device.sendall(b"".join(b"%d,-1,3.7\n" % n for n in (5, 6, 7, 305, 306, 307, 400, 401)))
        rows, gaps = collect(source, 8)
        assert source.faults == {"sleep": 1} and any("slept" in message for message in source.messages())
    assert rows[gaps, 0].tolist() == [5, 305] and rows[-1, 0] == 401


def test_a_busy_port_is_refused_and_a_closed_one_is_free_again(pty):
    with open_source(pty[1]), pytest.raises(InputError, match=r"busy.*Ports present"):
        open_source(pty[1])
    open_source(pty[1]).close()


def test_a_refused_connection_is_an_input_error():
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot connect"):
            open_source(f"socket://127.0.0.1:{unlistening.getsockname()[1]}")


def test_a_server_that_hangs_up_at_once_is_backed_off_from_and_given_up():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(0.05)
        with open_source(f"socket://127.0.0.1:{server.getsockname()[1]}", reconnect_s=0.5) as source:
            while source.read(0.001) is not None:
                try:
                    server.accept()[0].close()
                except TimeoutError:
                    continue
    assert 2 <= source.faults["disconnect"] <= 5
    assert "did not return" in source.messages()[-1]


def test_standard_input_is_read_to_its_last_line(monkeypatch):
    reading, writing = os.pipe()
    os.write(writing, b"0,1,3\n1,1,3\n900,1,3")
    os.close(writing)
    with os.fdopen(reading) as pipe:
        monkeypatch.setattr("sys.stdin", pipe)
        with open_source("-") as source:
            rows, gaps = collect(source)
    assert (rows[:, 0].tolist(), gaps, source.faults) == ([0, 1, 900], [], {})


def test_a_quiet_pipe_does_not_hold_its_source_up(monkeypatch):
    reading, writing = os.pipe()
    with os.fdopen(reading) as pipe, os.fdopen(writing, "w"):
        monkeypatch.setattr("sys.stdin", pipe)
        with open_source("-", silence_s=0.05) as source:
            deadline_s = time.monotonic() + 10
            while not source.faults and time.monotonic() < deadline_s:
                source.read(0.02)
            assert source.faults == {"silence": 1}


def test_reading_goes_on_while_nobody_takes_the_samples(log):
    with VirtualCycler(log, speed=math.inf) as cycler, open_source(cycler.port, reconnect_s=0) as source:
        assert cycler.wait(10)  # far more than a pseudo-terminal holds
        assert len(collect(source)[0]) == len(log)


def test_a_full_backlog_holds_the_sender_back_and_loses_nothing(log, monkeypatch):
    monkeypatch.setattr(backlog, "MOST_SAMPLES", 50)
    with VirtualCycler(log, speed=math.inf) as cycler, open_source(cycler.port, reconnect_s=0) as source:
        assert not cycler.wait(0.3)
        rows, gaps = collect(source)
    np.testing.assert_array_equal(rows, table(log))
    assert gaps == [] and source.faults["backlog"] > 0


@PORTS
@pytest.mark.parametrize("instrument", PRESETS)
def test_each_preset_reads_its_instrument_with_queries_alone(log, instrument, tcp_port):
    with (
        VirtualCycler(log, wire="scpi", instrument=instrument, tcp_port=tcp_port, speed=math.inf, count=20) as cycler,
        open_source(cycler.port, instrument=instrument, poll_s=0.001, reconnect_s=0) as source,
    ):
        rows, _ = collect(source)
    np.testing.assert_array_equal(rows[:, 1:3], table(log)[:20, 1:3])
    assert all(command.split()[0].endswith("?") for command in cycler.commands)


def test_custom_queries_are_named_by_columns(log):
    options = {"queries": ["MEAS:VOLT?;:MEAS:CURR?"], "columns": "voltage,current", "discharge_positive": True}
    with (
        VirtualCycler(log, wire="scpi", speed=math.inf, count=10) as cycler,
        open_source(cycler.port, poll_s=0.001, reconnect_s=0, **options) as source,
    ):
        np.testing.assert_array_equal(collect(source)[0][:, 1:3], table(log)[:10, 1:3])


def test_the_wrong_preset_never_switches_on_a_source_meter(log):
    with (
        VirtualCycler(log, wire="scpi", instrument="keithley-2400") as cycler,
        open_source(cycler.port, instrument="bk-8600") as source,
        pytest.raises(InputError, match="source meter"),
    ):
        collect(source)
    assert list(cycler.commands) == ["*IDN?"]


@PORTS
def test_polling_outlasts_faults_without_a_wrong_sample(log, tcp_port, monkeypatch):
    monkeypatch.setattr(polling, "REPLY_S", 0.1)
    faults = Faults(banner=0.02, noise=0.02, split=0.1, corrupt=0.02, drop=0.02, unplug=0.01, outage_s=3)
    with (
        VirtualCycler(log, wire="scpi", tcp_port=tcp_port, speed=math.inf, faults=faults, seed=2) as cycler,
        open_source(cycler.port, instrument="rigol-dl3000", poll_s=0.001) as source,
    ):
        rows, gaps = collect(source, 150)
    assert set(map(tuple, rows[:, 1:3])) <= set(map(tuple, table(log)[:, 1:3]))
    assert gaps and {"noise", "no_reply", "disconnect"} <= source.faults.keys()


def test_a_late_reply_is_never_taken_for_the_next(monkeypatch):
    monkeypatch.setattr(polling, "REPLY_S", 0.1)
    answers = {b"*IDN?": b"ACME,Load,1,1.0\n", b"MEAS:VOLT:DC?": b"3.7\n", b"MEAS:CURR:DC?": b"1.5\n"}

    def serve(server):
        with server.accept()[0] as peer, peer.makefile("rb") as lines:
            for number, line in zip(range(60), lines, strict=False):
                time.sleep({3: 0.15, 12: 0.35}.get(number, 0))
                peer.sendall(answers[line.strip()])

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, args=[server], daemon=True).start()
        name = f"socket://127.0.0.1:{server.getsockname()[1]}"
        with open_source(name, instrument="bk-8600", poll_s=0.001, reconnect_s=0) as source:
            rows, _ = collect(source)
    assert len(rows) > 10 and source.faults["no_reply"] >= 2
    assert set(map(tuple, rows[:, 1:3])) == {(-1.5, 3.7)}
