from dataclasses import dataclass

import numpy as np
import pytest

from bmsstream.cli import main
from firmware_sim import Cell, drive_cycle


@pytest.fixture(scope="session")
def model_file(nmc_model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "cell.json"
    nmc_model.save(path)
    return path


@pytest.fixture(scope="session")
def drive():
    return drive_cycle(Cell("nmc", soc=0.85, seed=3), 900, seed=2)


@dataclass
class Bench:
    """Runs the command in a folder of its own, and reads and writes the files there."""

    model: str
    capsys: object
    err: str = ""
    out: str = ""

    def run(self, *words):
        status = main(["run", self.model, *map(str, words)])
        self.out, self.err = self.capsys.readouterr()
        return status

    def text(self, log, rows=slice(None), shift_s=0.0, header=True):
        table = np.stack([log.time_s + shift_s, log.current_a, log.voltage_v, log.temperature_c], axis=1)[rows]
        lines = ["time_s,current_a,voltage_v,temperature_c"] * header + [",".join(map(repr, r)) for r in table.tolist()]
        return "\n".join(lines) + "\n"

    def write(self, name, log, rows=slice(None), shift_s=0.0):
        with open(name, "w") as file:  # noqa: PTH123
            file.write(self.text(log, rows, shift_s))
        return name

    def table(self, name):
        return np.genfromtxt(name, delimiter=",", names=True, ndmin=1)

    def replayed(self, source):
        """The bytes of a plain, uninterrupted run."""
        assert self.run(source) == 0
        return self.out.encode()


@pytest.fixture
def bench(model_file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Bench(str(model_file), capsys)
