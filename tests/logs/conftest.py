from types import SimpleNamespace

import numpy as np
import pytest

from bmsstream import read_log


@pytest.fixture
def cell():
    """A simulated test, 10 s a row, in steps of 20 rows: rest, discharge, rest, charge, and the same again."""
    rows = np.arange(160)
    current_a = np.array([0, -2.5, 0, 1.25])[rows // 20 % 4]
    charge_ah = np.cumsum(current_a) * 10 / 3600
    voltage_v = np.round(3.8 + 0.03 * current_a + 0.3 * charge_ah, 4)
    return SimpleNamespace(
        t=10.0 * (rows + 1), i=current_a, v=voltage_v, c=25 + rows / 100, q=charge_ah, step=rows // 20 + 1
    )


@pytest.fixture
def table():
    def text(header, *columns, separator=","):
        rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
        return "".join(f"{line}\n" for line in ([header] if header else []) + rows)

    return text


@pytest.fixture
def save(tmp_path):
    def write(content, name="log.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def read(save):
    return lambda content, **options: read_log(save(content), **options)


@pytest.fixture
def is_cell(cell):
    """Asserts that a log holds the simulated test."""

    def check(log):
        np.testing.assert_allclose(log.time_s - log.time_s[0], cell.t - cell.t[0], atol=1e-5)
        np.testing.assert_allclose(log.current_a, cell.i, atol=1e-9)
        np.testing.assert_allclose(log.voltage_v, cell.v, atol=1e-9)
        return log

    return check
