import sys
from types import SimpleNamespace

import numpy as np
import pytest

from bmsstream.cli import main


@pytest.fixture(autouse=True)
def fitness(monkeypatch):
    """Training's verdict has tests of its own."""
    verdict = SimpleNamespace(fitness=lambda log, series: None if len(log) > 100 else "too short")
    monkeypatch.setitem(sys.modules, "bmsstream.training", verdict)


def test_inspect_shows_what_was_understood(save, table, cell, capsys):
    time_s = cell.t + 600 * (cell.step > 4)
    time_s[50] = 1e9
    path = save(table("time/s,<I>/mA,Ewe/V", time_s, -1e3 * cell.i, cell.v))
    assert main(["inspect", str(path)]) == 0
    shown = capsys.readouterr().out
    for text in ("BioLogic", "current: <I>/mA, in mA", "discharges", "2,190 s", "median 10 s", "fit for training"):
        assert text in shown
    assert "1; the longest is 610 s, before row 81" in shown
    assert "0.1389 Ah charged, 0.2778 Ah discharged" in shown
    assert "at row 51" in shown


@pytest.mark.parametrize("rows", ["0,0,3.7\n", "0,0,3.7\n0,nan,3.7\n", "nan,0,3.7\n"])
def test_inspect_copes_with_next_to_nothing(save, capsys, rows):
    assert main(["inspect", str(save(f"t,I,V\n{rows}"))]) == 0
    assert "not fit: too short" in capsys.readouterr().out


def test_inspect_draws_the_log(save, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = np.arange(13000)
    path = save(table("t,I,V,Ah", rows, -np.ones(len(rows)), 4 - rows / 13000, rows / 3600), "$x^$.csv")
    assert main(["inspect", str(path), "--plot"]) == 0
    assert (tmp_path / "$x^$.csv.png").read_bytes().startswith(b"\x89PNG")
    assert main(["inspect", str(path), "--plot", "a.doc"]) == 2


def test_a_json_object_is_shown_as_a_model(save, monkeypatch):
    shown = []
    monkeypatch.setitem(sys.modules, "bmsstream.cli.inspect_model", SimpleNamespace(show=shown.append))
    path = str(save(' {\n "format": 1}', "misnamed.csv"))
    assert main(["inspect", path]) == 0
    assert shown == [path]
