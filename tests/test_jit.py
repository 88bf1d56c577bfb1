import gc
import os
import subprocess
import sys

import numba
import pytest

from bmsstream.jit import entry


def double(value):
    return 2 * value


def flipped(data):
    """A bit in the middle, which in a data file is compiled code."""
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


def is_from_the_cache():
    """A new dispatcher, as a new process would have."""
    compiled = entry(double)
    assert compiled(21) == 42
    return not compiled.stats.cache_misses


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"], ids=["index", "data"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: bytes(len(data)), flipped],
    ids=["empty", "cut", "zeros", "one bit"],
)
def test_a_damaged_cache_file_is_a_miss_and_is_written_anew(cache, pattern, damage):
    assert [is_from_the_cache(), is_from_the_cache()] == [False, True]
    (path,) = cache.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert [is_from_the_cache(), is_from_the_cache()] == [False, True]


def test_a_full_disk_costs_only_the_cache(cache, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.replace", full_disk)
    assert [is_from_the_cache(), is_from_the_cache()] == [False, False]


def test_compiling_leaves_the_collector_as_it_was(cache):
    before = gc.get_threshold()
    assert not is_from_the_cache()
    assert gc.get_threshold() == before


SHARING = """
import numpy as np
from bmsstream.jit import entry, kernel, shared

@kernel
def square(x):
    return x * x

@shared
def common(x):
    return square(x) + 1

@entry
def first(x):
    return common(x)

@entry
def second(x):
    return -common(x)

@kernel
def pick(struct, x):
    return struct.wanted + LONG

@entry
def read(structs, x):
    return pick(structs[0], x) * pick(structs[0], -x) / pick(structs[0], 2 * x)

def packed(*names):
    return np.array([(1, 2)], [(name, float) for name in names])
""".replace("LONG", " + ".join(f"np.expm1({k} * x)" for k in range(60)))  # too long to be copied into its caller


@pytest.fixture
def process(tmp_path):
    (tmp_path / "sharing.py").write_text(SHARING)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}

    def run(calls):
        """What the calls give and how often the kernel was compiled, and then the number of notices."""
        command = [sys.executable, "-c", f"from sharing import *; print({calls}, len(square.overloads))"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
        return done.stdout.strip(), done.stderr.count("Compiling")

    return run


def test_layouts_that_two_processes_compiled_stay_apart_in_a_third(process):
    """As those of a plain and a reduced model are."""
    one, other = "read(packed('wanted', 'other'), 0.0)", "read(packed('other', 'wanted'), 0.0)"
    assert [process(calls) for calls in (one, other)] == [("1.0 0", 1), ("2.0 0", 1)]
    assert process(f"{one}, {other}") == ("1.0 2.0 0", 0)


def test_a_shared_kernel_is_compiled_once_for_all_processes_and_compiling_is_announced(process, tmp_path):
    assert process("first(3), first(0.5)") == ("10 1.25 2", 1)
    assert process("second(0.5), first(3)") == ("-1.25 10 0", 1)
    assert process("second(0.5)") == ("-1.25 0", 0)
    for path in tmp_path.rglob("*common*.nbc"):
        path.unlink()
    assert process("second(0.5)") == ("-1.25 1", 1)
