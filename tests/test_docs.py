"""The manual's examples run, and its links lead somewhere. Those of simulator.md run with the cycler's tests."""

import gzip
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from bmsstream.cli import main
from firmware_sim import Cell, drive_cycle, hppc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [
    pytest.param(code, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
    if page.name != "simulator.md" and "dask" not in code
]


@pytest.fixture(scope="module")
def files(tmp_path_factory, nmc_model):
    """Simulated stand-ins for the files that the examples name."""
    folder = tmp_path_factory.mktemp("files")
    for name, recording in (("hppc.csv", hppc(Cell("nmc"), rest_s=300)), ("drive.csv", drive_cycle(Cell("nmc"), 1500))):
        log = recording.log
        columns = np.column_stack([log.time_s, log.current_a, log.voltage_v, log.temperature_c])
        np.savetxt(folder / name, columns, "%.10g", ",", header="Time,Current,Voltage,Temperature", comments="")
    shutil.copytree(folder, folder / "bmsstream-demo")
    for name in ("drive_1.csv", "drive_2.csv"):
        shutil.copy(folder / "drive.csv", folder / name)
    (folder / "month.csv.gz").write_bytes(gzip.compress((folder / "drive.csv").read_bytes()))
    nmc_model.save(folder / "cell.json")
    return folder


@pytest.fixture
def workplace(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize("code", EXAMPLES)
def test_python_examples_run(workplace, code):
    exec(code, {"__name__": "__main__"})


def test_the_readme_s_commands_for_a_user_s_own_cell_work(workplace):
    lines = re.findall(r"(?m)^bmsstream (?:train|run|evaluate|export-c) .*", PAGES[0].read_text(encoding="utf-8"))
    commands = [shlex.split(line, comments=True)[1:] for line in lines if "/dev/" not in line]
    assert [main(words) for words in commands] == [0] * 4


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert set(re.findall(r"\(docs/(\w+\.md)", PAGES[0].read_text(encoding="utf-8"))) == {p.name for p in PAGES[1:]}
