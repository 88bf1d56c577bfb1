import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of measured cells and real exports, which is kept outside the repository."""
    folder = Path(os.environ.get("BMSSTREAM_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("the measured data is absent; set BMSSTREAM_SHARED to the folder that holds data/ and formats/")
    return folder


@pytest.fixture(scope="session")
def nmc_model():
    """A model of the simulated NMC cell, trained once on its HPPC tests at two temperatures."""
    import bmsstream
    from firmware_sim import Cell, hppc

    cells = [Cell("nmc", seed=ambient_c, ambient_c=ambient_c) for ambient_c in (5, 25)]
    return bmsstream.train([hppc(cell).log for cell in cells], cells[0].rated_capacity_ah, 1.0)


def _do_without(complaint):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(complaint)


@pytest.fixture(scope="session")
def need():
    """Skips the test unless these boards or programs can be used. Under CI it fails instead."""
    from firmware_sim.boards.boards import missing_tools

    def check(*boards, programs=()):
        for complaint in filter(None, map(missing_tools, boards)):
            _do_without(complaint)
        for program in programs:
            if not shutil.which(program):
                _do_without(f"{program} is needed; on Debian: apt install {program}")

    return check


def pytest_runtest_setup(item):
    if os.name != "posix" and item.get_closest_marker("posix"):
        pytest.skip("it needs POSIX")


@pytest.fixture(autouse=os.name != "posix")
def skip_at_a_pseudo_terminal(monkeypatch):
    monkeypatch.setattr(os, "openpty", lambda: pytest.skip("it needs a pseudo-terminal"), raising=False)
    monkeypatch.setattr("firmware_sim.ports.PtyPort.__init__", lambda *_: os.openpty())


@pytest.fixture
def pty():
    """The far end's descriptor, and the port's name."""
    master, slave = os.openpty()
    yield master, os.ttyname(slave)
    os.close(master)
    os.close(slave)
