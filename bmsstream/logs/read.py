"""Reading a Battery Data Format CSV file."""

from __future__ import annotations

import gzip
from pathlib import Path

import numpy as np

from bmsstream.files import StrPath
from bmsstream.logs.log import Log


def read_log(path: StrPath) -> Log:
    """Read the rows of a cycler log."""
    with (gzip.open if str(path).endswith(".gz") else open)(path, "rt") as file:
        names = file.readline().strip().split(",")
        columns = dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T, strict=True))
    return Log(
        columns["Test Time / s"],
        columns["Current / A"],
        columns["Voltage / V"],
        columns.get("Surface Temperature / degC"),
        columns.get("Net Capacity / Ah"),
        Path(path).name,
    )
