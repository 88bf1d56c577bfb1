from datetime import datetime, timedelta

import numpy as np
import pytest

from bmsstream import InputError


@pytest.fixture
def with_time(read, table, cell):
    def log(times, label="Time", **options):
        return read(table(f"{label};Current (A);Voltage (V)", times, cell.i, cell.v, separator=";"), **options)

    return log


def dates(cell, pattern, start=datetime(2024, 2, 1, 23, 50)):
    return [format(start + timedelta(seconds=seconds), pattern) for seconds in cell.t]


@pytest.mark.parametrize(
    "pattern",
    ["{H}:{m:02}:{s:02}", "{H}:{m:02}:{s:02},500", "{H}:{m:02}:{s:02}:250", "  {d}d {h:02}:{m:02}:{s}",
     "{d}-{h:02}:{m:02}:{s:02}", "{d}.{h:02}:{m:02}:{s:02}", '="{H}:{m:02}:{s:02}.0"', "{d} days {h:02}:{m:02}:{s:02}",
     "{h:02}:{m:02}:{s:02}", "{M}:{s:02}.0"],
)  # fmt: skip
def test_durations_run_past_24_hours(with_time, cell, is_cell, pattern):
    seconds = (cell.t + 86000).astype(int)
    parts = [{"d": n // 86400, "H": n // 3600, "h": n // 3600 % 24, "M": n // 60, "m": n // 60 % 60} for n in seconds]
    is_cell(with_time([pattern.format(s=n % 60, **part) for n, part in zip(seconds, parts, strict=True)], "Time (h)"))


@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d/%m/%y %H:%M:%S",
     "%d-%b-%y %I:%M:%S %p", "%b %d, %Y %H:%M:%S", "%Y-%m-%d %H:%M:%S+01:00"],
)  # fmt: skip
def test_dates_become_seconds(with_time, cell, is_cell, pattern):
    is_cell(with_time(dates(cell, pattern), "Timestamp"))


@pytest.mark.parametrize("names", ["Date;Time", "Datum;Uhrzeit"])
def test_a_date_and_a_time_of_day_may_have_a_column_each(with_time, cell, is_cell, names):
    assert is_cell(with_time(dates(cell, "%Y-%m-%d;%H:%M:%S"), names)).notes == ()


def test_day_and_month_in_doubt_need_the_option(read):
    text = "Date,I/A,U/V\n01/02/2024 00:00:00,0,3.7\n01/05/2024 00:00:00,0,3.7\n"
    with pytest.raises(InputError, match=r"line 3.*--date-order"):
        read(text)
    assert [read(text, date_order=order).time_s[1] / 86400 for order in ("mdy", "dmy")] == [3, 90]
    assert read(text + "01/13/2024 00:00:00,0,3.7\n").time_s[1] == 3 * 86400


def test_minutes_and_hours_in_doubt_need_the_option(read):
    text = "Time,I/A,U/V\n00:00,0,3.7\n01:30,0,3.7\n"
    with pytest.raises(InputError, match="--units time=s"):
        read(text)
    assert [read(text, units=unit).time_s[1] for unit in ("s", "min")] == [90, 5400]


@pytest.mark.parametrize("label", ["Step Time (s)", "Time (s)"])
def test_time_that_restarts_is_rebuilt(with_time, cell, is_cell, label):
    log = is_cell(with_time(cell.t - 200 * (cell.step - 1), label))
    assert "time restarts at row 21" in log.notes[0] and "7 in all" in log.notes[1]


def test_a_step_shorter_than_the_next_ones_first_interval_is_not_lost(read):
    text = (
        "Step,Step Time (s),I/A,U/V\n1,1,0,3.7\n1,2,0,3.7\n2,60,0,3.7\n2,120,0,3.7\n3,0,0,3.7\n4,0,0,3.7\n4,5,0,3.7\n"
    )
    assert read(text).time_s.tolist() == [1, 2, 62, 122, 122, 122, 127]


def test_dates_supply_the_time_between_steps(with_time, cell, is_cell):
    step_s = cell.t - 200 * (cell.step - 1) - 10
    cells = [f"{seconds};{date}" for seconds, date in zip(step_s, dates(cell, "%Y-%m-%d %H:%M:%S"), strict=True)]
    is_cell(with_time(cells, "Relative Time (s);Absolute Time"))


@pytest.mark.parametrize("row", [0, 1, 2, 80, 158, 159])
@pytest.mark.parametrize("glitch", [0, -5, 990, 1e9])
def test_one_glitched_timestamp_moves_no_other_row(with_time, cell, row, glitch):
    times = cell.t + 1000
    times[row] = glitch
    np.testing.assert_array_equal(with_time(times, "Time (s)").time_s, times)


def test_a_glitch_in_step_time_is_no_new_step(with_time, cell):
    times = cell.t - 200 * (cell.step - 1)
    times[50], times[90] = 0, 9999
    log = with_time(times, "Step Time (s)")
    np.testing.assert_array_equal(np.delete(log.time_s, [50, 90]), np.delete(cell.t, [50, 90]))
    assert "glitched timestamps: 2 in all" in log.notes


def test_a_small_step_back_is_kept_and_its_charge_reported(with_time, cell):
    times = cell.t - 26 * (cell.t > 300)
    log = with_time(times, "Time (s)")
    np.testing.assert_array_equal(log.time_s, times)
    assert "steps back by 16 s at row 31" in log.notes[0] and f"{2.5 * 26 / 3600:.3g} Ah" in log.notes[0]


def test_a_clock_set_back_an_hour_is_rebuilt(with_time, cell, is_cell):
    assert "set back" in is_cell(with_time(1.7e9 + cell.t - 3600 * (cell.t > 300), "Unix Time / s")).notes[0]


def test_a_frozen_clock_is_kept_and_its_charge_reported(with_time, cell):
    times = np.where(cell.t < 250, cell.t, np.maximum(cell.t - 100, 250))
    log = with_time(times, "Time (s)")
    np.testing.assert_array_equal(log.time_s, times)
    assert "11 rows from row 25" in log.notes[0] and f"{2.5 * 100 / 3600:.3g} Ah" in log.notes[0]


def test_newest_first_is_refused(with_time, cell):
    with pytest.raises(InputError, match="sort the rows"):
        with_time(cell.t[::-1])


def test_a_clock_that_the_unix_time_contradicts_gets_a_note(read, table, cell):
    log = read(table("Test Time / s,Unix Time / s,Current / A,Voltage / V", cell.t, 1.7e9 + 7 * cell.t, cell.i, cell.v))
    assert "--columns time='Unix Time / s'" in log.notes[-1]
