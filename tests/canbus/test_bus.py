"""On python-can's bus within this process, and on slcan to our own virtual cycler."""

import math
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bmsstream import InputError, Log
from bmsstream.canbus import estimates
from bmsstream.sources import open_source
from firmware_sim import Faults, VirtualCycler

CLOCKED = "--dbc", "cycler.dbc", "--columns", "time=Clock", "--reconnect", 0


@pytest.fixture
def bus(can, request):
    """The BMS's end of a virtual bus, whose name is in `url`."""
    channel = f"test{id(request)}"
    with can.Bus(channel, "virtual", preserve_timestamps=True) as bus:
        bus.url = f"can://virtual/{channel}"
        yield bus


def run_beside(bms, bus, frames, *words):
    """The output of a run that gets these frames once it has joined the bus."""

    def send():
        bms.wait_for(lambda: len(bus.channel) > 1)
        for frame in frames:
            bus.send(frame)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        return bms.output(bus.url, "--dbc", "bms.dbc", *words)
    finally:
        sender.join()


def cycler_of(log, **options):
    cycler = VirtualCycler(log, **{"wire": "can", "speed": math.inf, "tcp_port": 0} | options)
    Path("cycler.dbc").write_text(cycler.dbc or "")
    return cycler


def test_a_bus_gives_the_output_of_the_same_samples_as_csv_and_is_sent_nothing(bms, bus, string):
    assert run_beside(bms, bus, bms.frames(string), "--count", 200) == bms.output(bms.csv(string))
    assert bus.recv(0) is None


@pytest.mark.parametrize("port", [0, pytest.param(None, marks=pytest.mark.posix)], ids=["socket", "pty"])
@pytest.mark.parametrize("kind", ["sensed string", "string", "cell", "no probe"])
def test_slcan_gives_the_output_of_the_same_samples_as_csv(bms, string, port, kind):
    log = replace(string, temperature_c=string.cell_temperature_c[:, 0])
    if kind in ("cell", "no probe"):
        log = Log(log.time_s, log.current_a, log.cell_voltage_v[:, 0], log.temperature_c if kind == "cell" else None)
    log = log if kind == "sensed string" else replace(log, cell_temperature_c=None)
    with cycler_of(log, wire="csv") as cycler:
        expected = bms.output(cycler.port, "--reconnect", 0)
    with cycler_of(log, tcp_port=port) as cycler:
        assert bms.output(cycler.port, *CLOCKED) == expected
    assert len(expected.splitlines()) == 201 and ("cell1_temperature_c" in expected) == (kind == "sensed string")
    assert list(cycler.commands) == ["L"], "the adapter is opened to listen only"


def test_noise_from_the_adapter_loses_no_sample_and_a_silence_is_a_gap(bms, string):
    with (
        cycler_of(string, faults=Faults(noise=0.1, banner=0.1, split=0.1, silence=0.01), seed=2) as cycler,
        open_source(cycler.port, dbc="cycler.dbc", columns="time=Clock", reconnect_s=0) as source,
    ):
        batches = list(source)
    assert sum(batch.after_gap for batch in batches) == cycler.injected["silence"] > 0
    assert source.faults["noise"] >= cycler.injected["noise"] > 0
    time_s, cells_v = (np.concatenate([getattr(b, name) for b in batches]) for name in ("time_s", "cell_voltage_v"))
    assert len(time_s) == cycler.sent
    np.testing.assert_array_equal(cells_v, string.cell_voltage_v[np.isin(string.time_s, time_s)])


def test_an_unplugged_adapter_is_found_again_after_a_gap(bms, string):
    with (
        cycler_of(string, faults=Faults(unplug=0.01, outage_s=2), seed=2) as cycler,
        open_source(cycler.port, dbc="cycler.dbc", columns="time=Clock", reconnect_s=20) as source,
    ):
        assert any(batch.after_gap for batch in source)
        assert source.faults["disconnect"]


def test_the_cycler_s_clock_may_wrap(bms, string):
    with cycler_of(replace(string, time_s=string.time_s + 2**32 // 1000 - 100)) as cycler:
        (*batches,) = open_source(cycler.port, dbc="cycler.dbc", columns="time=Clock", reconnect_s=0)
    assert not any(batch.after_gap for batch in batches)
    np.testing.assert_allclose(np.diff(np.concatenate([batch.time_s for batch in batches])), np.ones(199))


def test_published_estimates_are_what_the_shipped_dbc_file_says(bms, bus, string):
    import cantools

    heard = []

    def frames():
        yield from bms.frames(string)[:4]
        heard.append(bus.recv(30))
        yield from bms.frames(string)[4:8]

    first = np.genfromtxt(
        run_beside(bms, bus, frames(), "--count", 2, "--publish").splitlines(), delimiter=",", names=True
    )[0]
    sent = cantools.database.load_file(estimates.DBC).decode_message(heard[0].arbitration_id, heard[0].data)
    assert sent["EstimateSoc"] == pytest.approx(100 * first["soc"], abs=0.005)
    assert 0 <= sent["EstimateSocSigma"] - 100 * first["soc_sigma"] <= 0.01
    assert (sent["EstimateFlags"], sent["EstimateCounter"]) == (first["flags"], 1)


def test_publishing_never_takes_another_node_s_identifier(bms, bus):
    with pytest.raises(InputError, match="0x100 is taken by Pack"):
        open_source(bus.url, dbc="bms.dbc", publish=0x100)
    with open_source(bus.url, dbc="bms.dbc", publish=0x700) as source:
        bus.send(bms.frame(0, 0x700, b""))
        bms.wait_for(lambda: source.faults.get("not_published"))
        source.publish(0.5, 0.01)
        assert bus.recv(0.3) is None
    with open_source(bus.url, dbc="bms.dbc") as source, pytest.raises(InputError, match="only to listen"):
        source.publish(0.5, 0.01)


@pytest.mark.parametrize(
    ("name", "publish", "asked"),
    [
        ("pcan/PCAN_USBBUS1?bitrate=250000", None, {"state": "PASSIVE", "bitrate": "250000"}),
        ("kvaser/0", None, {"driver_mode": False}),
        ("vector/0", None, {"listen_only": True}),
        ("vector/0?listen_only=false", None, {}),
        ("vector/0", 0x700, {}),
        ("socketcan/can0", None, {}),
    ],
)
def test_each_interface_is_asked_to_listen_only_in_its_own_way(bms, can, monkeypatch, name, publish, asked):
    """No adapter is opened: the call that would do so is replaced."""
    calls, real = [], can.Bus
    monkeypatch.setattr(can, "Bus", lambda *_, **options: calls.append(options) or real("spare", "virtual"))
    with open_source(f"can://{name}", dbc="bms.dbc", publish=publish) as source:
        assert ("cannot be asked for listen-only" in " ".join(source.messages())) == name.startswith("socketcan")
    assert {key: getattr(value, "name", value) for key, value in calls[0].items()} == asked


def test_a_bus_with_no_sample_says_what_is_missing(bms, bus, monkeypatch):
    monkeypatch.setattr("bmsstream.canbus.bus._EXPLAIN_AFTER_S", 0.5)
    with open_source(bus.url, dbc="bms.dbc") as source:
        bus.send(bms.current(0, 1))
        assert "no value of 'CellVoltage_1' in Cells (0x18FEF100)" in bms.wait_for(source.messages)[0]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["can://virtual/x"], "give the DBC file"),
        (["can://virtual", "--dbc", "bms.dbc"], "needs an interface and a channel"),
        (["can://nothing/x", "--dbc", "bms.dbc"], "has no interface 'nothing'"),
        (["can://slcan/./absent", "--dbc", "bms.dbc"], "cannot be opened"),
        (["can://virtual/x?listen_only=true", "--dbc", "bms.dbc", "--publish"], "leave it out to publish"),
        (["can://virtual/x", "--dbc", "bms.dbc", "--wire", "binary"], "--wire does not apply to a CAN bus"),
        (["-", "--dbc", "bms.dbc"], "for a trace's file, or for a bus"),
        (["bms.dbc", "--publish"], "--publish does not apply"),
    ],
)
def test_refusals_name_the_cause(bms, words, cause):
    assert bms.command("run", bms.model, *words) == 2
    assert cause in bms.err


def test_the_cycler_does_not_replace_a_user_s_dbc_file(bms):
    before = Path("bms.dbc").read_text()
    assert bms.command("cycler", "--wire", "can", "--tcp", "--write-dbc", "bms.dbc") == 2
    assert "is not the cycler's" in bms.err and Path("bms.dbc").read_text() == before
