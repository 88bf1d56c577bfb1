import math
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
import serial

from bmsstream import InputError
from firmware_sim import Cell, Faults, VirtualCycler, rest

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("tcp_port", [None, 0], ids=["pty", "socket"])
def test_a_plain_pyserial_reader_that_comes_late_misses_nothing_and_gets_nothing_early(tcp_port):
    with VirtualCycler(rest(Cell(), 11), tcp_port=tcp_port, speed=50, header=False) as cycler:
        time.sleep(0.1)
        opened_s = time.monotonic()
        with serial.serial_for_url(cycler.port, timeout=5) as port:
            assert [float(port.readline().split(b",")[0]) for _ in range(11)] == list(range(1, 12))
            assert time.monotonic() - opened_s >= 10 / 50


def test_the_seed_decides_every_byte():
    def capture(seed):
        faults = Faults(noise=0.1, corrupt=0.1, drop=0.1)
        with (
            VirtualCycler(speed=math.inf, faults=faults, seed=seed) as cycler,
            serial.Serial(cycler.port, timeout=5) as port,
        ):
            return port.read(5000)

    assert capture(1) == capture(1) != capture(2)


def test_a_second_reader_is_served_after_the_first_has_gone():
    with VirtualCycler(speed=100) as cycler:
        for _ in range(2):
            with serial.Serial(cycler.port, timeout=5) as port:
                assert port.readline() == b"time_s,current_a,voltage_v,temperature_c\n"
            time.sleep(0.1)


def test_the_ports_name_is_removed_and_never_replaces_a_file(tmp_path):
    with VirtualCycler(path=tmp_path / "port"):
        assert (tmp_path / "port").is_char_device()
    assert not list(tmp_path.iterdir())
    (tmp_path / "port").write_text("mine")
    with pytest.raises(InputError, match="choose a new name"):
        VirtualCycler(path=tmp_path / "port")
    assert (tmp_path / "port").read_text() == "mine"


@pytest.mark.parametrize("settings", [{"wire": "morse"}, {"speed": 0}, {"tcp_port": 70_000}, {"samples": []}])
def test_impossible_settings_are_refused(settings):
    with pytest.raises(InputError):
        VirtualCycler(**settings)


def test_the_examples_in_the_manual_run_and_the_fixture_works(tmp_path):
    pages = "".join((ROOT / "docs" / name).read_text() for name in ("simulator.md", "wire.md"))
    (tmp_path / "test_examples.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", pages, re.DOTALL)))
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-o", f"pythonpath={ROOT}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert "1 passed" in done.stdout, done.stdout
