"""Data frames, and the files that their libraries write."""

import subprocess
import sys

import numpy as np
import pytest

from bmsstream import InputError, Log, read_log

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")


@pytest.fixture
def columns(cell):
    return {"Test Time / s": cell.t, "Voltage / V": cell.v, "Current / A": cell.i}


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_a_frame_is_read_as_a_file_is_and_is_left_as_it_was(make, cell, is_cell):
    frame = make({"t (min)": cell.t / 60, "mA": abs(cell.i) * 1e3, "U": cell.v, "x": np.where(cell.i < 0, "D", "C")})
    before = frame.to_numpy().copy()
    log = is_cell(read_log(frame, columns="state=x"))
    log.voltage_v[:] = 0
    np.testing.assert_array_equal(frame.to_numpy(), before)


@pytest.mark.parametrize("kind", ["M8[ns]", "m8[ns]"])
def test_dates_and_durations_serve_as_a_column_or_as_the_index(cell, is_cell, kind):
    times, others = (cell.t * 1e9).astype(np.int64).astype(kind), {"current_a": cell.i, "voltage_v": cell.v}
    is_cell(read_log(pd.DataFrame(others, index=times)))
    is_cell(read_log(pd.DataFrame({"time": times} | others)))
    is_cell(read_log(pl.DataFrame({"time": times} | others)))


def test_missing_values_are_nan(columns):
    degrees = {"Temperature (C)": [None] + [25] * 159}
    for frame in pd.DataFrame(columns | degrees).convert_dtypes(), pl.DataFrame(columns | degrees):
        np.testing.assert_array_equal(read_log(frame).temperature_c[:2], [np.nan, 25])


def test_a_frame_that_is_no_log_is_refused(columns):
    for frame, cause in [
        (pd.DataFrame(columns)[:0], "no rows"),
        (pd.DataFrame(columns).iloc[:, :2], "no column for current"),
        (pl.LazyFrame(columns), "collect"),
    ]:
        with pytest.raises(InputError, match=f"data frame: .*{cause}"):
            read_log(frame)


def test_a_log_takes_series(columns, is_cell):
    for frame in pd.DataFrame(columns), pl.DataFrame(columns):
        is_cell(Log(frame["Test Time / s"], frame["Current / A"], frame["Voltage / V"]))


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table"])
def test_json_of_every_shape_that_pandas_writes(columns, read, is_cell, orient):
    is_cell(read(pd.DataFrame(columns).to_json(orient=orient, indent=2 * (orient == "records"))))


@pytest.mark.parametrize("compression", ["uncompressed", "lz4", "zstd"])
def test_feather(columns, tmp_path, read, is_cell, compression):
    pl.DataFrame(columns).write_ipc(tmp_path / "log", compression=compression)
    assert is_cell(read_log(tmp_path / "log")).reading.maker == "Battery Data Format"
    with pytest.raises(InputError, match="Feather file cannot be read"):
        read((tmp_path / "log").read_bytes()[:-20])


def test_reading_a_file_imports_neither_library(save):
    path = save("t/s,I/A,U/V\n0,0,3.7\n1,0,3.7\n")
    code = "import sys, bmsstream; bmsstream.read_log(sys.argv[1]); assert not {'pandas', 'polars'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code, path], check=True)
