"""A table gives the same samples whether it is read as a file, is followed as it grows, or comes over a wire."""

import numpy as np
import pytest

from bmsstream import InputError, read_log
from bmsstream.logs import LogFeed
from bmsstream.sources import open_source

ROWS = np.arange(80)
STEP = ROWS // 10 + 1
TIME_S = 2.0 * (ROWS + 1)
STEP_S = 2.0 * (ROWS % 10 + 1)
AMPS = np.array([0, -2.5, 0, 1.25])[ROWS // 10 % 4]
VOLTS = np.round(3.8 + 0.03 * AMPS + np.cumsum(AMPS) / 2000, 4)
STATE = np.select([AMPS < 0, AMPS > 0], ["D", "C"], "R")
COUNTERS = [np.cumsum(np.maximum(side * AMPS, 0)) / 1800 for side in (1, -1)]
CLOCK = [f"0:{seconds // 60:02.0f}:{seconds % 60:02.0f}" for seconds in TIME_S]
MIDNIGHT = [f"{(86_340 + s) // 3600 % 24:02.0f}:{(86_340 + s) // 60 % 60:02.0f}:{s % 60:06.3f}" for s in TIME_S]


def text(header, *columns, line=None):
    line = line or ",".join(["{}"] * len(columns))
    return "".join(f"{row}\n" for row in [*header.splitlines(), *map(line.format, *columns)])


PLAIN = "Test Time (s),Amps,Volts"
TABLES = {
    "no header": (text("", TIME_S, AMPS, VOLTS), {}),
    "units in the header": (text("millis,mV,mA", TIME_S * 1e3, VOLTS * 1e3, AMPS * 1e3), {}),
    "a row of units": (text("Time,Current,Voltage\n[min],[mA],[V]", TIME_S / 60, AMPS * 1e3, VOLTS), {}),
    "decimal commas": (text(PLAIN, TIME_S, AMPS, VOLTS).replace(",", ";").replace(".", ","), {}),
    "unsigned, with a state": (text(f"{PLAIN},State", TIME_S, abs(AMPS), VOLTS, STATE), {}),
    "reversed, with a state": (text(f"{PLAIN},State", TIME_S, -AMPS, VOLTS, STATE), {}),
    "a state and a flag": (text(f"{PLAIN},State", TIME_S, abs(AMPS), VOLTS, STATE), {"discharge_positive": True}),
    "a named state": (text(f"{PLAIN},x", TIME_S, abs(AMPS), VOLTS, np.sign(AMPS)), {"columns": "state=x"}),
    "a pair of counters": (text(f"{PLAIN},Chg Cap (Ah),DChg Cap (Ah)", TIME_S, abs(AMPS), VOLTS, *COUNTERS), {}),
    "a state by name": (text("", TIME_S, abs(AMPS), VOLTS, STATE, line="t:\t{}\tI:\t{}\tV:\t{}\tstate:\t{}"), {}),
    "a flag": (text(PLAIN, TIME_S, -AMPS, VOLTS), {"discharge_positive": True}),
    "a step clock": (text("Step Time (s),Amps,Volts", STEP_S, AMPS, VOLTS), {}),
    "a step clock and steps": (text("Step,Step Time (s),Amps,Volts,State", STEP, STEP_S, abs(AMPS), VOLTS, STATE), {}),
    "a header at each step": (
        "".join(text("Step Time (s),Amps,Volts", STEP_S[:10], AMPS[n == STEP], VOLTS[n == STEP]) for n in range(1, 9)),
        {},
    ),
    "h:mm:ss": (text("Total Time,Amps,Volts", CLOCK, AMPS, VOLTS), {}),
    "a day and a time": (text("Date,Time,Amps,Volts", ["25/12/2024"] * 80, CLOCK, AMPS, VOLTS), {}),
    "kelvin and cells": (text("t/s,I/A,V1,V2,V3,Temp", TIME_S, AMPS, VOLTS - 0.1, VOLTS, VOLTS + 0.1, ROWS + 290), {}),
}
SAMPLE = TIME_S, AMPS, VOLTS
LABVIEW = "LabVIEW Measurement\t\nY_Unit_Label\tVolts\tmA\t\nDelta_X\t2\t2\t\nX_Value\tVoltage\tCurrent\tComment"
GAMRY = "EXPLAIN\nCURVE\tTABLE\t80\n\tPt\tT\tIm\tVf\n\t#\ts\tA\tV vs. Ref."
FORMS = {
    "lines in quotes": text(f'"{PLAIN}"', *SAMPLE, line='"{},{},{}"'),
    "JSON lines": text("", *SAMPLE, line='{{"time_s": {}, "data": {{"current_a": {}, "voltage_v": {}}}}}'),
    "name:value": text("booting", *SAMPLE, line="time:{},current:{},voltage:{}"),
    "V=3.71 with units": text("", TIME_S * 1e3, AMPS * 1e3, VOLTS, line="t={:.0f}ms I={:.0f}mA V={}V"),
    "a monitor's prefix": text(f"23:59:00.000 -> {PLAIN}", MIDNIGHT, *SAMPLE, line="{} -> {},{},{}"),
    "only a monitor's time": text("", MIDNIGHT, AMPS, VOLTS, line="[{}] I={} V={}"),
    "names in colour, and a word": text("", *SAMPLE, line="\x1b[0;32mbms: t={}, I={}, V={}, OK\x1b[0m"),
    "names in quotes": text("", *SAMPLE, line='"time:{}","current:{}","voltage:{}"'),
    "a prefix in quotes": text("", MIDNIGHT, *SAMPLE, line='"{} -> {}","{}","{}"'),
    "quoted lines with remarks": text(f'"{PLAIN}",Remark', *SAMPLE, line='"{},{},{}",checked'),
    "Unix ms headed s": text("Unix Time / s,Amps,Volts", 1.7e12 + TIME_S * 1e3, AMPS, VOLTS),
    "a trailing comma": text("", *SAMPLE, line="{},{},{},"),
    "steps of 10 mA": text("Time (s),Current (10mA),Voltage (V)", TIME_S, AMPS * 100, VOLTS),
    "LabVIEW": text(LABVIEW, TIME_S, VOLTS, AMPS * 1e3, line="{}\t{}\t{}"),
    "Gamry": text(GAMRY, ROWS, *SAMPLE, line="\t{}\t{}\t{}\t{}"),
    "unmarked microseconds": text("timestamp,current_a,voltage_v", TIME_S * 1e6, AMPS, VOLTS, line="{:.0f},{},{}"),
    "minutes headed s": text("Test Time / s,Unix Time / s,Amps,Volts", TIME_S / 60, 1.7e9 + TIME_S, AMPS, VOLTS),
    "empty cell slots": text("t/s,I/A,cell1_v,cell2_v,cell3_v,cell4_v", *SAMPLE, line="{0},{1},{2},{2},0,65.535"),
}
TABLES |= {name: (content, {}) for name, content in FORMS.items()}


@pytest.mark.parametrize("name", FORMS)
def test_a_file_that_grows_line_by_line_gives_the_same_samples(name):
    feed = LogFeed()
    parts = [feed.feed(line.encode()) for line in FORMS[name].splitlines(keepends=True)]
    time_s, current_a, voltage_v = np.hstack([[part.time_s, part.current_a, part.voltage_v] for part in parts])
    np.testing.assert_allclose([time_s - time_s[0], current_a, voltage_v], [TIME_S - 2, AMPS, VOLTS])


@pytest.mark.parametrize("piece", [7, 65_536])
def test_unsigned_current_is_refused_in_a_file_and_is_a_fault_on_a_wire(tmp_path, monkeypatch, piece):
    monkeypatch.setattr("bmsstream.sources.links._READ_BYTES", piece)
    for amps, faults in (AMPS, {}), (abs(AMPS), {"unsigned": 1}):
        (tmp_path / "table").write_text(text(PLAIN, TIME_S, amps, VOLTS))
        with open_source(tmp_path / "table", wire="text") as source:
            assert (sum(map(len, source)), source.faults) == (80, faults)
    with pytest.raises(InputError, match="looks unsigned"):
        read_log(tmp_path / "table")


@pytest.mark.parametrize("piece", [7, 65_536])
@pytest.mark.parametrize("name", TABLES)
def test_a_file_and_a_wire_give_the_same_samples_and_no_gap(tmp_path, monkeypatch, name, piece):
    content, options = TABLES[name]
    (tmp_path / "table").write_text(content, encoding="utf-8")
    log = read_log(tmp_path / "table", **options)
    np.testing.assert_allclose([log.time_s - log.time_s[0], log.current_a, log.voltage_v], [TIME_S - 2, AMPS, VOLTS])

    monkeypatch.setattr("bmsstream.sources.links._READ_BYTES", piece)
    with open_source(tmp_path / "table", wire="text", **options) as source:
        batches = list(source)
    assert not any(batch.after_gap for batch in batches)
    for field in ("time_s", "current_a", "voltage_v", "temperature_c", "cell_voltage_v"):
        if (logged := getattr(log, field)) is None:
            assert all(getattr(batch, field) is None for batch in batches)
            continue
        sent = np.concatenate([getattr(batch, field) for batch in batches])
        # Dates count from the first row in a file, and from 1970 on a wire.
        np.testing.assert_array_equal(sent - sent[0] if field == "time_s" and logged[0] == 0 else sent, logged)
