import csv

import numpy as np
import pytest

from bmsstream import InputError, Log, read_log
from bmsstream.logs import LogFeed
from bmsstream.sources import open_source


def expected(folder):
    with (folder / "expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["file"] for row in rows} == {path.name for path in folder.glob("*.*")} - {"expected.csv"}
    for row in rows:
        path, words = folder / row.pop("file"), row.pop("or_a_message_naming", "")
        yield path, words, pytest.approx([float(value) for value in row.values()], rel=1e-6, abs=1e-12)


def figures(log):
    ranges = [limit(values) for values in (log.current_a, log.voltage_v) for limit in (np.min, np.max)]
    return [len(log), log.time_s[-1] - log.time_s[0], *ranges]


@pytest.mark.parametrize("folder", ["formats", "formats/field"])
def test_every_export_gives_its_expected_reading(shared, folder):
    for path, words, right in expected(shared / folder):
        if words == "unsigned":
            with pytest.raises(InputError, match="the current looks unsigned"):
                read_log(path)
        else:
            assert figures(read_log(path)) == right, path.name


def test_every_text_from_the_field_reads_the_same_on_a_wire(shared):
    for path, words, right in expected(shared / "formats/field"):
        if path.suffix != ".mat":
            with open_source(path, wire="text") as source:
                log = Log(*np.hstack([[batch.time_s, batch.current_a, batch.voltage_v] for batch in source]))
            assert ("unsigned" in source.faults) == (words == "unsigned"), path.name
            assert words == "unsigned" or figures(log) == right, path.name


@pytest.mark.parametrize(
    "name", ["arbin_c30.csv", "bitrode_hppc.csv", "digatron.csv", "maccor_unsigned.062", "neware.csv", "biologic.txt"]
)
def test_a_real_counter_follows_the_current_and_a_growing_file_gives_the_same_rows(shared, name):
    log = read_log(shared / "formats" / name)
    integrated_ah = np.cumsum(log.current_a[1:] * np.diff(log.time_s)) / 3600
    assert np.abs(log.charge_ah[1:] - integrated_ah).max() < 0.03 * np.ptp(integrated_ah)
    data, feed = (shared / "formats" / name).read_bytes(), LogFeed()
    parts = [feed.feed(data[n : n + 9973]) for n in range(0, len(data), 9973)] + [feed.close()]
    for field in ("time_s", "current_a", "voltage_v", "charge_ah"):
        fed = np.concatenate([getattr(part, field) for part in parts if len(part)])
        np.testing.assert_array_equal(fed, getattr(log, field))


def test_battery_data_format_comes_back_to_the_last_bit(shared):
    path = shared / "data/panasonic/extra/25degC_5Pulse_HPPC.bdf.csv.gz"
    log = read_log(path)
    got = [log.time_s, log.voltage_v, log.current_a, log.temperature_c, log.charge_ah]
    np.testing.assert_array_equal(got, np.loadtxt(path, delimiter=",", skiprows=1).T)
    assert "may leave out part of the test" in log.notes[0]


def test_the_sign_of_measured_cells_is_found_either_way(shared, read, table):
    for path in sorted(shared.glob("data/*/*/*.gz"))[::6]:
        log = read_log(path)
        columns = log.time_s[:20000], log.current_a[:20000], log.voltage_v[:20000]
        for sign in (1, -1):
            again = read(table("t/s,I/A,U/V", columns[0], sign * columns[1], columns[2]))
            assert np.array_equal(again.current_a, columns[1]), path


@pytest.mark.parametrize("name", ["data/lfp/test/US06", "cells/nasa-ageing/test/B0005_soh80"])
def test_a_measured_log_without_its_sign_is_refused(shared, read, table, name):
    """One brakes between its loads and never rests. The other's charge is mostly at a constant voltage."""
    log = read_log(shared / f"{name}.bdf.csv.gz")
    with pytest.raises(InputError, match="looks unsigned"):
        read(table("t/s,I/A,U/V", log.time_s, abs(log.current_a), log.voltage_v))
