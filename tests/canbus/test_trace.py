import gzip
import sys
from pathlib import Path

import numpy as np
import pytest

from bmsstream import Flag, InputError, read_log
from bmsstream.logs import LogFeed
from bmsstream.logs.notes import Notes
from bmsstream.logs.opening.containers import read_pieces
from bmsstream.logs.table.options import parse_options
from firmware_sim import Cell, hppc


def steady(bms, seconds=10):
    return [frame for t in range(seconds) for frame in (bms.current(t, -1.5), *bms.cells(t + 0.002))]


@pytest.mark.parametrize("name", ["t.asc", "t.blf", "t.log", "t.trc", "t.csv", "t.asc.gz"])
def test_a_trace_gives_the_output_of_the_same_samples_as_csv(bms, string, name):
    Path(bms.trace(bms.frames(string), name)).rename("any.name")
    expected = bms.output(bms.csv(string), "--charge-positive")
    assert "cell4_temperature_c" in expected
    found = bms.output("any.name", "--dbc", "bms.dbc", "--charge-positive")
    if name in ("t.blf", "t.trc"):  # which count from a date
        found, expected = (np.genfromtxt(text.splitlines(), delimiter=",")[1:] for text in (found, expected))
        found[:, 0] -= found[0, 0]
        np.testing.assert_array_equal(found, expected)
    else:
        assert found == expected


def test_every_command_takes_a_trace(bms):
    log = hppc(Cell("nmc"), rest_s=200, dt_s=2).log
    samples = zip(log.time_s, log.current_a, log.voltage_v, strict=True)
    frames = [frame for t, amps, volts in samples for frame in (bms.current(t, amps), *bms.cells(t, [volts, 0]))]
    trace = bms.trace(frames), "--dbc", "bms.dbc", "--columns", "current=PackCurrent,voltage=CellVoltage_1"
    assert bms.command("inspect", *trace) == 0
    assert "CAN trace" in bms.out and "CellVoltage_1, in mV" in bms.out
    assert bms.command("train", *trace, "-o", "can.json", "--capacity", 3, "--initial-soc", 1) == 0
    assert bms.command("evaluate", "can.json", *trace, "--initial-soc", 1) == 0
    assert bms.command("hil", "can.json", *trace, "--device", "virtual", "--count", 20, "--deadline", 30) == 0
    assert bms.command("record", *trace, "-o", "log.csv") == 0
    np.testing.assert_allclose(read_log("log.csv").voltage_v, log.voltage_v, atol=5.1e-4)


def test_current_that_comes_faster_than_the_voltages_loses_no_charge(bms):
    time_s, amps = np.arange(1001) / 100, np.round(np.random.default_rng(0).normal(-2, 3, 1001), 2)
    frames = [bms.current(*pair) for pair in zip(time_s, amps, strict=True)]
    frames += [frame for t in range(11) for frame in bms.cells(t + 0.002)]
    log = read_log(bms.trace(frames), dbc="bms.dbc", discharge_positive=False)
    assert log.time_s.tolist() == list(range(11))
    assert np.diff(log.time_s) @ log.current_a[1:] == pytest.approx(amps[1:].sum() / 100, rel=1e-9)


@pytest.mark.parametrize("lag_s", [0.02, -0.02, 0.3, -0.3])
@pytest.mark.parametrize("missed", range(3))
def test_voltages_go_with_the_nearest_current_wherever_listening_begins(bms, lag_s, missed):
    frames = [frame for t in range(1, 12) for frame in (bms.current(t, t), *bms.cells(t + lag_s, [3 + t / 100] * 4))]
    frames = sorted(frames, key=lambda frame: frame.timestamp)[missed:]
    log = read_log(bms.trace(frames), dbc="bms.dbc", discharge_positive=False)
    assert log.time_s[-8:].tolist() == log.current_a[-8:].tolist() == list(range(4, 12))
    np.testing.assert_allclose(log.cell_voltage_v[-8:].T, [3 + log.time_s[-8:] / 100] * 4)


def test_fast_voltages_and_slow_temperatures_give_a_sample_for_each_current(bms):
    frames = [frame for k in range(600) for frame in bms.cells(k / 10 - 0.05)]
    frames += [bms.current(t, -1) for t in range(60)] + [bms.heat(t - 0.5, [300 + t] * 4) for t in range(0, 60, 8)]
    log = read_log(bms.trace([bms.frame(f.timestamp + 1, f.arbitration_id, f.data) for f in frames]), dbc="bms.dbc")
    assert log.time_s.tolist() == list(range(1, 61))
    np.testing.assert_allclose(log.temperature_c, 26.85 + np.arange(60) // 8 * 8)


@pytest.mark.parametrize("lost", [{0x100}, {0x18FEF100}, {0x100, 0x102, 0x18FEF100}], ids=["current", "cells", "all"])
def test_stale_signals_are_a_gap_as_in_a_recorded_log(bms, string, lost):
    frames = [f for f in bms.frames(string) if not (f.arbitration_id in lost and 50 <= f.timestamp < 60)]
    trace = bms.trace(frames), "--dbc", "bms.dbc"
    output = bms.output(*trace)
    rows = np.genfromtxt(output.splitlines(), delimiter=",", names=True)
    assert rows["time_s"][rows["flags"].astype(int) & Flag.GAP > 0].tolist() == [60]
    kept = (np.arange(200) < 50) | (np.arange(200) >= 60)
    assert rows["current_a"][~np.isnan(rows["current_a"])].tolist() == string.current_a[kept].tolist()
    assert "stale" in bms.err
    assert bms.command("record", *trace, "-o", "log.csv") == 0
    assert bms.output("log.csv") == output
    assert not np.isnan(read_log(trace[0], dbc="bms.dbc", stale_s=12).current_a).any()


@pytest.mark.parametrize("page", [0, 1])
def test_a_silent_module_costs_only_its_own_cells_and_a_stale_temperature_is_unknown(bms, string, page):
    def is_lost(frame):
        is_page = frame.is_extended_id and frame.data[0] == page
        return 50 <= frame.timestamp < 80 and (is_page or frame.arbitration_id == 0x102)

    log = read_log(bms.trace(f for f in bms.frames(string) if not is_lost(f)), dbc="bms.dbc")
    silent = log.cell_voltage_v[(log.time_s > 55) & (log.time_s < 80)]
    assert np.isnan(silent).tolist() == [[page == 0] * 2 + [page == 1] * 2] * 24
    assert np.isnan(log.temperature_c[(log.time_s > 55) & (log.time_s < 80)]).all()
    assert not np.isnan(log.current_a).any()
    np.testing.assert_array_equal(log.cell_voltage_v[-115:], string.cell_voltage_v[-115:])


def test_values_that_are_unavailable_or_out_of_range_are_not_measurements(bms):
    frames = steady(bms)
    frames[9], frames[13] = bms.current(3, 355.35), bms.cells(4.002, [3.7, 65.535])[0]
    log = read_log(bms.trace(frames), dbc="bms.dbc", discharge_positive=False)
    assert set(log.current_a) == {-1.5} and np.nanmax(log.cell_voltage_v) == 3.73
    assert np.isnan(log.cell_voltage_v).sum() == 1
    assert "355.35 in 'PackCurrent'" in " ".join(log.notes)


@pytest.mark.parametrize("volts", [(3.7, 3.8, 0, 65.535), (3.7, 3.8)], ids=["sentinels", "never sent"])
def test_spare_slots_are_left_out(bms, volts):
    frames = [f for t in range(30) for f in (bms.current(t, -1), bms.heat(t, [300, 310, 0, 0]), *bms.cells(t, volts))]
    log = read_log(bms.trace(frames), dbc="bms.dbc")
    assert len(log) > 20 and set(map(tuple, log.cell_voltage_v)) == {(3.7, 3.8)}
    np.testing.assert_allclose(log.cell_temperature_c[-1], [26.85, 36.85])
    assert "'CellVoltage_3', 'CellVoltage_4'" in " ".join(log.notes)


def test_the_bms_s_own_soc_goes_with_the_next_sample_and_is_not_held(bms):
    bms.edit_dbc(" SG_ SOC :", "BO_ 257 Status: 8 BMS\n SG_ SOC :")
    reports = [bms.frame(t - 0.5, 0x101, bytes([0] * 6 + [160 - t, 0])) for t in (3, 6)]
    options = parse_options({"dbc": "bms.dbc", "columns": "device_soc=SOC"})
    ((_, (block,)),) = read_pieces(Path(bms.trace(steady(bms, 8) + reports)), options, Notes())
    np.testing.assert_array_equal(block["device_soc"], [*[np.nan] * 3, 0.785, np.nan, np.nan, 0.77, np.nan])


def test_spare_sensors_are_left_out_and_spare_slots_are_reported_once(bms):
    bms.edit_dbc("m1 : 24|16@1+ (1,0) [0|0]", "m1 : 24|16@1+ (1,0) [0|5000]")
    volts, kelvin = (3.7, 3.8, 3.9, 65.535), (300, 0, 302, 0)
    frames = [f for t in range(30) for f in (bms.current(t, -1), bms.heat(t, kelvin), *bms.cells(t, volts))]
    log = read_log(bms.trace(frames), dbc="bms.dbc")
    assert log.cell_temperature_c is None and log.cell_voltage_v.shape == (30, 3)
    np.testing.assert_allclose(log.temperature_c, 27.85)
    assert "fitted for 'CellTemp2'" in " ".join(log.notes) and "overflows" not in " ".join(log.notes)


def test_named_sensors_are_shared_among_the_cells(bms, string):
    log = read_log(bms.trace(bms.frames(string)), dbc="bms.dbc", cell_temperatures="Heat.CellTemp1,Heat.CellTemp4")
    np.testing.assert_allclose(log.cell_temperature_c, string.cell_temperature_c[:, [0, 0, 3, 3]] - 0.15)


@pytest.mark.parametrize("name", ["t.log", "t.asc", "t.trc"])
def test_a_garbled_line_and_a_cut_end_cost_only_themselves(bms, name):
    lines = Path(bms.trace(steady(bms), name)).read_text().splitlines()
    last = max(place for place, line in enumerate(lines) if "18FEF100" in line)
    lines[last - 12] = lines[last - 12].replace("0E", "ZZ")
    Path(name).write_text("\n".join(lines[: last + 1])[:-1])
    log = read_log(name, dbc="bms.dbc")
    assert (log.time_s - log.time_s[0]).tolist() == [0, 1, 2, 3, 4, 6, 7, 8]
    assert f"line {last - 11} is left out" in " ".join(log.notes) and "cut off" in " ".join(log.notes)


def test_two_buses_in_one_trace_are_not_mixed(bms):
    other = [bms.current(t, 9) for t in range(10)]
    for frame in other:
        frame.channel = 1
    trace = bms.trace(steady(bms) + other, "t.asc")
    with pytest.raises(InputError, match="0x100 comes on channels '1' and '2'; choose one with --channel"):
        read_log(trace, dbc="bms.dbc")
    assert set(read_log(trace, dbc="bms.dbc", channel=1).current_a) == {-1.5}


@pytest.mark.parametrize(
    ("edit", "options", "words"),
    [
        (("ChargeCurrentLimit", "MotorCurrent"), {}, "several signals could be the current.*'MotorCurrent', 'PackC"),
        (("PackVoltage", "PackCurrent"), {"columns": "current=Amps"}, "no signal 'Amps'.*'Pack.PackCurrent'"),
        (("", ""), {"columns": "current=SOC"}, "'SOC' is in '%', which is no unit of current"),
        (("", ""), {"columns": "time,current,voltage"}, "names, not places"),
        (("", ""), {"columns": "time=Page"}, "does not come in the frame of 'PackCurrent'"),
        (("", ""), {"cell_columns": "Zelle*"}, "--cell-columns does not name two or more of 'CellVoltage_1'"),
        (("BO_ 256 ", "BO_ 300 "), {}, r"no value of 'PackCurrent' in Pack \(0x12C\); other identifiers are 0x100"),
        (("SG_ SOC :", "SG_ SOC ;"), {}, "bms.dbc: is no sound DBC file .*line 9"),
        (("", ""), {"dbc": "absent.dbc"}, "absent.dbc: cannot be read"),
        (("", ""), {"dbc": None}, "this is a CAN trace; give the DBC file"),
        (("(0.01,-300)", "(1e400,0)"), {}, "factor or offset of 'PackCurrent' is infinite"),
        (("", ""), {"stale_s": 0}, "--stale is 0"),
    ],
)
def test_refusals_name_the_cause(bms, edit, options, words):
    bms.edit_dbc(*edit)
    with pytest.raises(InputError, match=words):
        read_log(bms.trace(steady(bms)), **{"dbc": "bms.dbc"} | options)


def test_what_is_no_trace_or_cannot_be_timed_is_refused(bms, string):
    with pytest.raises(InputError, match="no CAN trace of a known kind"):
        read_log(bms.csv(string), dbc="bms.dbc")
    relative = Path(bms.trace(steady(bms), "t.asc")).read_bytes().replace(b"absolute", b"relative")
    Path("t.gz").write_bytes(gzip.compress(relative))
    with pytest.raises(InputError, match="absolute timestamps"):
        read_log("t.gz", dbc="bms.dbc")
    with pytest.raises(InputError, match="while it grows"):
        LogFeed(dbc="bms.dbc")


def test_without_the_extra_the_message_names_it(bms, monkeypatch):
    trace = bms.trace(steady(bms))
    monkeypatch.setitem(sys.modules, "cantools", None)
    assert bms.command("inspect", trace, "--dbc", "bms.dbc") == 2
    assert "the extra `can`" in bms.err


@pytest.mark.parametrize(("bias", "status"), [(0.0, 0), (-0.2, 1)])
def test_hil_judges_the_soc_that_a_bms_sends(bms, string, bias, status):
    bms.edit_dbc(" SG_ SOC :", "BO_ 257 Status: 8 BMS\n SG_ SOC :")
    trace = bms.trace(bms.frames(string)), "--dbc", "bms.dbc", "--charge-positive"
    ours = np.genfromtxt(bms.output(*trace).splitlines(), delimiter=",", names=True)[5::5]
    reports = [bms.frame(r["time_s"] - 0.5, 0x101, bytes([0] * 6 + [round(200 * (r["soc"] + bias)), 0])) for r in ours]
    bms.trace(bms.frames(string) + reports)
    assert bms.command("hil", bms.model, *trace, "--device-soc", "SOC") == status, bms.out + bms.err
    assert ("FAIL  soc" in bms.out) == bool(status)
