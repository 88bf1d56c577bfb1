import math
import threading
import time
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from bmsstream.cli import main
from bmsstream.hil import bench
from bmsstream.hil.junit import to_junit
from bmsstream.hil.verdict import Check
from firmware_sim import Cell, Faults, VirtualCycler, drive_cycle
from firmware_sim.device import VirtualDevice


@pytest.fixture
def hil(nmc_model, tmp_path, capsys, monkeypatch):
    """Runs the command. Gives its status, the JUnit report's failures by name, and all that it printed."""
    monkeypatch.setattr(bench, "_LEAST_GRACE_S", 0.15)
    nmc_model.save(tmp_path / "cell.json")
    log = drive_cycle(Cell("nmc", soc=0.8, seed=3), 400, seed=2).log
    # Times between milliseconds, values between float32s, and rows that cannot be used.
    table = np.stack([log.time_s * 1.00013 + 1.7e9, log.current_a * 1.0000001, log.voltage_v, log.temperature_c], 1)
    table[5, 1], table[9, 0], table[12, 2], table[30, 0] = math.nan, math.nan, 1e300, 1.7e9
    np.savetxt(
        tmp_path / "log.csv", table, "%.17g", ",", header="time_s,current_a,voltage_v,temperature_c", comments=""
    )

    def run(port, *words, source=tmp_path / "log.csv"):
        report = tmp_path / "report.xml"
        status = main(
            list(map(str, ["hil", tmp_path / "cell.json", source, "--device", port, "--junit", report, *words]))
        )
        cases = ElementTree.parse(report).iter("testcase") if report.exists() else ()
        failures = {case.get("name"): fail.get("message") for case in cases for fail in case.iter("failure")}
        return status, failures, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("port", [{}, {"tcp_port": 0}], ids=["pty", "socket"])
@pytest.mark.parametrize("wire", ["binary", "text"])
def test_a_right_device_agrees_to_the_rounding_of_its_answer(hil, nmc_model, port, wire):
    words = ["--device-wire", wire, "--tolerance", 6e-8, "--deadline", 5, "--initial-soc", 0.8]
    with VirtualDevice(nmc_model, 0.8 if wire == "text" else None, wire=wire, **port) as device:
        assert hil(device.port, *words, *["--equal-flags"] * (wire == "binary"))[:2] == (0, {})
    assert device.answered == 399


def test_a_live_sources_gaps_reach_the_device(hil):
    faults = Faults(unplug=0.02, outage_s=40)
    with VirtualCycler(Cell(soc=0.8), speed=math.inf, faults=faults, count=2000) as cycler:
        status, _, said = hil(
            "virtual", "--count", 150, "--equal-flags", "--tolerance", 6e-8, "--deadline", 5, source=cycler.port
        )
    assert status == 0 and "disconnect" in said


@pytest.mark.parametrize("wire", ["binary", "text"])
@pytest.mark.parametrize(
    ("fault", "failed"),
    [
        ({"bias_soc": -0.012}, {"soc": "-1.2 points"}),
        ({"bias_soc": math.nan}, {"soc": "not a number"}),
        ({"delay_s": 0.03}, {"deadline": "late for 5", "completed": "in a row"}),
        ({"silent_after": 20}, {"answers": "no answer to 5 of 25", "completed": "in a row"}),
        ({"silent_after": 0}, {"answers": "no answer to 5 of 5", "completed": "in a row"}),
    ],
    ids=["biased", "nan", "late", "falls silent", "silent"],
)
def test_a_wrong_device_fails_for_its_own_fault(hil, nmc_model, wire, fault, failed):
    deadline_s = 5 if "bias_soc" in fault else 0.01
    with VirtualDevice(nmc_model, wire=wire, tcp_port=0, **fault) as device:
        status, failures, said = hil(
            device.port, "--device-wire", wire, "--deadline", deadline_s, "--boot", 0.1 if wire == "text" else 5
        )
    assert status == 1 and "\nFAIL\n" in said
    assert all(text in failures[name] for name, text in failed.items())
    assert set(failures) - set(failed) <= ({"deadline"} if deadline_s < 1 else set())  # a busy machine may be late too


def test_answers_are_timed_finely_where_the_systems_steady_clock_is_coarse(hil, monkeypatch):
    times_s, add = [], bench.Record.add
    monkeypatch.setattr(time, "monotonic", lambda: time.perf_counter() // 0.015625 * 0.015625)
    monkeypatch.setattr(bench.Record, "add", lambda self, *row: times_s.append(row[3]) or add(self, *row))
    assert hil("virtual", "--count", 30, "--deadline", 5)[0] == 0
    assert min(times_s) > 0 and len(set(times_s)) > 10


def test_the_tolerance_decides_and_the_plot_is_drawn(hil, nmc_model, tmp_path):
    with VirtualDevice(nmc_model, bias_soc=0.012, tcp_port=0) as device:
        assert hil(device.port, "--tolerance", "1.3%", "--deadline", 5, "--plot", tmp_path / "plot.png")[0] == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_logs_reference_can_be_the_measure(hil):
    words = ("--tolerance", 0.04, "--settle", 120, "--deadline", 5, "--units", "voltage=V")
    assert hil("virtual", "--reference-soc", 0.8, *words)[0] == 0
    assert list(hil("virtual", "--reference-soc", 0.7, *words)[1]) == ["soc"]
    assert "--settle" in hil("virtual", "--settle", 1000)[1]["soc"]


def test_another_model_is_named_and_its_flags_differ(hil, nmc_model):
    other = replace(nmc_model, ranges=replace(nmc_model.ranges, voltage_v=np.array([3.0, 3.6])))
    with VirtualDevice(other, tcp_port=0) as device:
        status, failures, said = hil(device.port, "--equal-flags", "--count", 20)
    assert status == 1 and "OUT_OF_RANGE" in failures["flags"] and "the device holds model" in said


def test_a_device_that_never_starts_or_is_unplugged_fails(hil, nmc_model, tmp_path):
    with VirtualDevice(nmc_model, wire="text", tcp_port=0) as device:
        status, failures, _ = hil(device.port, "--boot", 0.2, "--plot", tmp_path / "plot.svg")
    assert status == 1 and "no answer to a reset" in failures["completed"]
    with VirtualDevice(nmc_model, silent_after=10) as device:
        threading.Timer(0.5, device.close).start()
        status, failures, _ = hil(device.port, "--deadline", 30)
    assert status == 1 and "link to the device was lost" in failures["completed"]


def test_a_missing_port_is_bad_input_and_no_verdict(hil, tmp_path):
    status, _, said = hil(tmp_path / "no-port")
    assert status == 2 and "Ports present" in said and not (tmp_path / "report.xml").exists()


def test_names_stay_text_in_the_report():
    report = ElementTree.fromstring(to_junit([Check("soc", False, "<a>\x1b")], 1.0, {"source": '"/><b\udc80'}))
    assert next(report.iter("property")).get("value") == '"/><b\ufffd'
    assert next(report.iter("failure")).get("message") == "<a>\ufffd"
