"""The manual's Dask example, as it stands there. Its cluster listens on the loopback address alone."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bmsstream
from firmware_sim import Cell, drive_cycle

ROOT = Path(__file__).parents[2]


@pytest.mark.cluster
def test_the_manual_s_dask_example_gives_the_figures_of_one_process(tmp_path, monkeypatch):
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    (example,) = [code for code in re.findall(r"```python\n(.*?)```", pages, re.DOTALL) if "dask" in code]
    assert 'host="127.0.0.1"' in example and "dashboard_address=None" in example
    monkeypatch.chdir(tmp_path)
    Path("example.py").write_text(example, encoding="utf-8")
    shutil.copy(ROOT / "tests/released/v2/model.json", "cell.json")
    logs = [Path("fleet", name, "log.csv") for name in "ab"]
    for seed, path in enumerate(logs):
        log = drive_cycle(Cell("nmc", seed=seed), 3000, seed=seed).log
        path.parent.mkdir(parents=True)
        columns = np.column_stack([log.time_s, log.current_a, log.voltage_v, log.temperature_c])
        np.savetxt(path, columns, "%.10g", ",", header="Time,Current,Voltage,Temperature", comments="")

    alone = bmsstream.evaluate(bmsstream.Model.load("cell.json"), logs)
    assert [bool(log["scores"]) for log in alone.to_dict()["logs"]] == [True, True]
    assert subprocess.check_output([sys.executable, "example.py"], text=True, timeout=300) == f"{alone}\n"
