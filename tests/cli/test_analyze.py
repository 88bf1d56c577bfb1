import json
import os
import subprocess
import sys

import numpy as np
import pytest

from bmsstream.cli import main
from firmware_sim import Cell, drive_cycle


@pytest.fixture(scope="module")
def log_path(tmp_path_factory):
    log = drive_cycle(Cell("nmc", seed=1, soc=0.8), 2400, seed=1).log
    path = tmp_path_factory.mktemp("logs") / "drive $x^$.csv"
    columns = np.column_stack([log.time_s, log.current_a, log.voltage_v])
    np.savetxt(path, columns, delimiter=",", fmt="%.5f", header="time_s,current_a,voltage_v", comments="")
    return path


@pytest.fixture
def analyze(log_path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        return main(["analyze", str(log_path), "--delays", "40", *words]), *capsys.readouterr()

    return run


def test_by_default_it_prints_tables_and_names_the_picture(analyze, log_path, tmp_path):
    status, out, err = analyze()
    (picture,) = tmp_path.iterdir()
    assert status == 0 and picture.name in err and picture.read_bytes().startswith(b"\x89PNG")
    assert out.count("(non-causal)") == 2 and out.count("held out\n") == 2 and "capacity is unknown" in out


def test_json_is_strict_and_alone_on_standard_output(analyze, tmp_path):
    status, out, _ = analyze("--json", "--no-plot", "--rank", "12", "--capacity", "3", "--initial-soc", "0.8")
    summary = json.loads(out, parse_constant=pytest.fail)
    assert status == 0 and not list(tmp_path.iterdir())
    assert summary["soc_eigenvalue"] == pytest.approx(1, abs=1e-3) and len(summary["eigenvalues"]) == 12
    assert (summary["delays"], summary["rank"], summary["capacity_ah"], summary["soc_relative_to"]) == (40, 12, 3, None)
    assert summary["soc"]["dmdc_propagated"]["causal"] is False


def test_the_ending_chooses_the_format(analyze, tmp_path):
    assert analyze("--plot", "mine.pdf")[0] == 0
    assert (tmp_path / "mine.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["--rank", "41"], "--rank from 1 to 40"),
        (["--delays", "2000"], "use fewer (--delays"),
        (["--delays", "1e9"], "--delays from 1 to"),
        (["--plot", "figure.txt"], ".png"),
        (["--plot", "absent/figure.png"], "folder does not exist"),
        (["--discharge-positive"], "sign"),
    ],
)
def test_bad_input_is_refused_with_the_remedy(analyze, tmp_path, words, remedy):
    status, out, err = analyze(*words)
    assert (status, out) == (2, "") and remedy in err and not list(tmp_path.iterdir())


@pytest.mark.posix
def test_the_figures_are_drawn_although_the_reader_has_gone(log_path, tmp_path, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert main(["analyze", str(log_path), "--delays", "30", "--plot", str(tmp_path / "a.svg")]) == 0
    assert (tmp_path / "a.svg").stat().st_size > 10_000


def test_help_does_not_import_numpy():
    words = [sys.executable, "-X", "importtime", "-m", "bmsstream", "analyze", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "--delays" in done.stdout and "numpy" not in done.stderr
