"""With NUMBA_DISABLE_JIT=1 the kernel is plain Python, which a debugger can follow."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bmsstream.model.tables import clamp

TOOL = Path(__file__).parents[2] / "tools" / "compare_compilers.py"
RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture
def uncompiled(tmp_path):
    def run(*arguments, text=None):
        environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, env=environment, input=text, capture_output=True, encoding="utf-8")
        assert done.returncode == 0 and not (tmp_path / "cache").exists(), done.stderr
        return done.stdout

    return run


def test_a_kernel_can_be_called_from_python():
    assert clamp(3.0, 0.0, 1.0) == 1.0


def test_the_calls_give_what_they_do_when_compiled(uncompiled):
    """`.ci/run` compares every run of the vectors."""
    compiled = json.loads(subprocess.check_output([sys.executable, TOOL, "--print=5"]))
    for name, values in json.loads(uncompiled(TOOL, "--print=5")).items():
        np.testing.assert_allclose(values, compiled.pop(name), rtol=1e-7, atol=1e-9, err_msg=name)
    assert not compiled


def test_the_command_line_runs(uncompiled, tmp_path):
    uncompiled(
        "-m", "bmsstream", "run", RELEASED / "v2/model.json", RELEASED / "v1/drive.csv", "-o", tmp_path / "a.csv"
    )
    assert np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)["soc"][-1] == pytest.approx(0.727, abs=0.005)
