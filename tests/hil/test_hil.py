import math
import threading
import time
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from bmsstream.hil import bench, plot
from bmsstream.hil.answers import parse_answer
from bmsstream.hil.junit import to_junit
from bmsstream.hil.record import Columns
from bmsstream.hil.verdict import Check, Limits
from firmware_sim import Cell, Faults, VirtualCycler, drive_cycle
from firmware_sim.device import VirtualDevice


@pytest.fixture
def hil(command, tmp_path, monkeypatch):
    """Runs the command. Gives its status, the JUnit report's failures by name, and all that it printed."""
    monkeypatch.setattr(bench, "_LEAST_GRACE_S", 0.15)
    log = drive_cycle(Cell("nmc", soc=0.8, seed=3), 400, seed=2).log
    # Times between milliseconds, values between float32s, and rows that cannot be used.
    table = np.stack([log.time_s * 1.00013 + 1.7e9, log.current_a * 1.0000001, log.voltage_v, log.temperature_c], 1)
    table[5, 1], table[9, 0], table[12, 2], table[30, 0] = math.nan, math.nan, 1e300, 1.7e9
    np.savetxt(
        tmp_path / "log.csv", table, "%.17g", ",", header="time_s,current_a,voltage_v,temperature_c", comments=""
    )

    return lambda port, *words, source=tmp_path / "log.csv": command(source, "--device", port, *words)[:3]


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
def test_a_wrong_device_fails_for_its_own_fault(hil, nmc_model, wire, fault, failed, monkeypatch):
    deadline_s = 5 if "bias_soc" in fault else 0.01 if "delay_s" in fault else 0.15
    if "delay_s" in fault:
        monkeypatch.setattr(bench, "_LEAST_GRACE_S", 5)  # or a busy machine makes a late answer a missing one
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


@pytest.mark.parametrize(
    "line",
    ["0.573", "57.3%", "57.3 %", "12.5, 57.3%", "SOC=57.3%", "V=3.7 SoC: 57,3 %", "SOC 0.573", '{"soc": "57.3%"}'],
)
def test_the_forms_of_an_answer(line):
    assert parse_answer(line.encode())[1].soc == pytest.approx(0.573)


@pytest.mark.parametrize(
    "line", ["", "ok", "-", "1,2,3", "SOH=98%", "boot 2", '{"soc": [1]}', '{"soc": 1, "flags": 1e999}']
)
def test_other_lines_are_no_answer(line):
    with pytest.raises(ValueError):
        parse_answer(line.encode())


def test_bare_per_cent_is_accepted_and_skipped_lines_are_shown(hil, nmc_model, monkeypatch):
    form, answer = "dbg tick\n{:.2f}\n", VirtualDevice._answer_lines
    monkeypatch.setattr(
        VirtualDevice, "_answer_lines", lambda *args: (form.format(100 * float(soc)).encode() for soc in answer(*args))
    )
    with VirtualDevice(nmc_model, wire="text", tcp_port=0) as device:
        status, _, said = hil(device.port, "--device-wire", "text", "--deadline", 5, "--tolerance", "0.01%")
    assert status == 0 and "per cent" in said and "'dbg tick'" in said
    form = "charge is {:.0f}\n"
    with VirtualDevice(nmc_model, wire="text", tcp_port=0) as device:
        assert "'charge is " in hil(device.port, "--device-wire", "text", "--deadline", 0.01)[1]["answers"]


@pytest.mark.parametrize("wire", ["binary", "text"])
def test_a_strings_voltages_reach_the_device(hil, nmc_model, tmp_path, wire):
    log = drive_cycle(Cell("nmc", soc=0.8, seed=3), 40, seed=2).log
    cells_v = log.voltage_v[:, None] + np.linspace(0, -0.15, 70)
    header = ",".join(["time_s", "current_a", *(f"cell{n}_v" for n in range(1, 71))])
    source = tmp_path / "string.csv"
    np.savetxt(source, np.column_stack([log.time_s, log.current_a, cells_v]), "%.9g", ",", header=header, comments="")
    words = "--device-wire", wire, "--deadline", 5, "--tolerance", 6e-8
    assert hil("virtual", *words, "--device-cells", source=source)[:2] == (0, {})
    status, _, said = hil("virtual", *words, source=source)
    assert status == 0 and "mean of the 70 cells" in said
    if wire == "binary":  # a device that knows only the mean passes over the cells' frames, and misses the imbalance
        with VirtualDevice(nmc_model, tcp_port=0) as device:
            assert list(hil(device.port, "--device-cells", "--deadline", 5, source=source)[1]) == ["soc"]


def test_an_soc_that_hardly_moves_is_drawn_without_an_offset(monkeypatch, tmp_path):
    figures, time_s = [], np.arange(10.0)
    monkeypatch.setattr(plot, "save_figure", lambda figure, path: figures.append(figure))
    soc, zeros = 0.99999 - 1e-6 * time_s, np.zeros(10)
    plot.plot_record(Columns(time_s, soc, soc, zeros + 0.01, zeros, zeros, zeros), Limits(0.01, 0.5), "", tmp_path)
    figures[0].draw_without_rendering()
    axis = figures[0].axes[0].yaxis
    assert not axis.get_offset_text().get_text() and axis.get_ticklabels()[1].get_text().startswith("99.99")
