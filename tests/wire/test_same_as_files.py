"""A table gives the same samples whether it is read as a file or comes over a wire."""

import numpy as np
import pytest

from bmsstream import read_log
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
