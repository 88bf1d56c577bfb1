import contextlib
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bmsstream import InputError, read_log
from bmsstream.logs import LogFeed, iter_log

FIELDS = ("time_s", "current_a", "voltage_v", "temperature_c", "charge_ah")
WITH_FIXTURES = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def assert_same_rows(parts, log):
    for field in FIELDS:
        if getattr(log, field) is not None:
            joined = np.concatenate([getattr(part, field) for part in parts if len(part)])
            np.testing.assert_array_equal(joined, getattr(log, field))


@pytest.fixture
def export(table, cell):
    """Step time with a glitch, unsigned current, a counter that resets, decimal commas and a preamble."""
    step_s = cell.t - 200 * (cell.step - 1)
    counter_mah = abs(cell.i) * step_s / 3.6
    step_s[45] = 0
    states = np.select([cell.i < 0, cell.i > 0], ["D", "C"], "R")
    header = "Cell;7\n\nStep;Step Time;Current;Voltage;State;Capacity;Temp\n;[s];[A];[V];;[mAh];[°C]"
    text = table(header, cell.step, step_s, abs(cell.i), cell.v, states, counter_mah, cell.c, separator=";")
    return text.replace(".", ",").replace("\n", "\r\n")


@WITH_FIXTURES
@given(st.lists(st.integers(1, 400), min_size=1, max_size=5), st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_a_growing_file_gives_the_same_rows_however_it_is_cut(read, export, sizes, encoding):
    data, feed, parts = export.encode(encoding), LogFeed(), []
    while data:
        size = sizes[len(parts) % len(sizes)] + len(parts) // 20
        parts.append(feed.feed(data[:size]))
        data = data[size:]
    assert_same_rows([*parts, feed.close()], read(export))


@pytest.mark.parametrize("header", [b"", b"A title\ntime_s,current_a,voltage_v\n"])
def test_a_row_comes_as_soon_as_its_line_is_whole(header):
    feed = LogFeed()
    assert len(feed.feed(header + b"0,0,3.")) == 0
    assert feed.feed(b"75\n1,0,3.7").voltage_v.tolist() == [3.75]
    assert feed.feed(b"6\n2,0,3.77").voltage_v.tolist() == [3.76]
    assert feed.close().voltage_v.tolist() == [3.77]


def test_a_growing_file_learns_its_sign_at_the_first_step_or_says_that_it_is_too_late(table, cell):
    lines = table("t/s,I/A,U/V", cell.t, -cell.i, cell.v).encode().splitlines(keepends=True)
    feed = LogFeed()
    np.testing.assert_array_equal(np.concatenate([feed.feed(line).current_a for line in lines]), cell.i)
    feed = LogFeed("live.csv")
    with pytest.raises(InputError, match=r"live.csv: .*start again with --discharge-positive"):
        for line in [lines[0], *lines[25:]]:
            feed.feed(line)


def test_noise_at_rest_does_not_stop_a_growing_file():
    noise, feed = np.random.default_rng(1).normal(0, 0.002, (1000, 2)), LogFeed()
    feed.feed(b"t/s,I/A,U/V\n")
    assert sum(len(feed.feed(f"{n},{amps},{3.7 + volts}\n".encode())) for n, (amps, volts) in enumerate(noise)) == 1000


def test_chunks_hold_the_rows_and_notes_of_the_whole_even_if_the_sign_shows_late(save, table, monkeypatch):
    monkeypatch.setattr("bmsstream.logs.opening.text._LONG_TEXT_CHARS", 1 << 20)
    rows = np.arange(150_000)
    current_a = np.where(rows < 90_000, 1.5, rows // 500 % 2 * 1.5)
    path = save(
        table("Time (s),Current (A),Voltage (V)", rows % 70_000 / 10, current_a, (3.7 - current_a / 30).round(4))
    )
    chunks, log = list(iter_log(path)), read_log(path)
    assert len(chunks) > 2 and all(map(len, chunks))
    assert_same_rows(chunks, log)
    assert sum((chunk.notes for chunk in chunks), ()) == log.notes
    np.testing.assert_array_equal(log.current_a, -current_a)


def test_the_scanner_and_arrow_give_the_same_log(save, table, monkeypatch):
    rows = np.arange(300)
    states = np.array(["Rest", "CC Chg", "CC DChg"])[rows // 7 % 3]
    text = table(
        "Step;Step Time;I/mA;U/V;State", rows // 7, rows % 7, rows // 7 % 3 / 3, 3 + rows / 7e2, states, separator=";"
    )
    path = save(text.replace(".", ","))
    monkeypatch.setattr("bmsstream.logs.opening.text._LONG_TEXT_CHARS", 0)
    log = read_log(path)
    assert_same_rows(list(iter_log(path)), log)
    np.testing.assert_array_equal(log.current_a, np.array([0, 1 / 3, -2 / 3])[rows // 7 % 3] / 1000)


def test_a_csv_loads_no_heavy_library(save, export):
    script = "import sys, bmsstream; bmsstream.read_log(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script, save(export)], capture_output=True, text=True, check=True)
    assert not {"pandas", "scipy", "numba", "matplotlib"} & set(loaded.stdout.split())


@WITH_FIXTURES
@given(st.lists(st.tuples(st.integers(0, 400), st.integers(0, 40), st.binary(max_size=6)), max_size=6))
def test_damage_gives_a_log_or_an_input_error_and_nothing_else(read, export, edits):
    data = export.encode()
    for start, length, junk in edits:
        data = data[:start] + junk + data[start + length :]
    with contextlib.suppress(InputError):
        assert 0 < len(read(data)) <= 160 + len(edits)
