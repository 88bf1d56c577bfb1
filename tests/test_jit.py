import gc
import os
import subprocess
import sys

import numba
import pytest

from bmsstream.jit import compiled, compiling

short_cuts = pytest.mark.skipif(not compiling.TAKES_SHORT_CUTS, reason="stock numba keeps its own cache")


def double(value):
    return 2 * value


def flipped(data):
    """A bit in the middle, which in a data file is compiled code."""
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


def is_from_the_cache():
    """A new dispatcher, as a new process would have."""
    dispatcher = compiled(double)
    assert dispatcher(21) == 42
    return not dispatcher.stats.cache_misses


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@short_cuts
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


@short_cuts
def test_a_full_disk_costs_only_the_cache(cache, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.replace", full_disk)
    assert [is_from_the_cache(), is_from_the_cache()] == [False, False]


def test_compiling_leaves_the_collector_as_it_was(cache):
    before = gc.get_threshold()
    assert not is_from_the_cache()
    assert gc.get_threshold() == before


PROGRAM = """
from bmsstream.jit import compiled, compiling, entry, kernel
from bmsstream.jit.memory import clear, copy_of, zeros
from bmsstream.jit.structs import Array, Struct, array, new

COUNT = 3

class Pair(Struct):
    first: float
    rest: Array[float] = array(2)

@kernel
def spread(pair: Pair, x: float) -> float:
    powers, kept, fresh = zeros(COUNT), copy_of(pair), Pair()
    for k in range(1, COUNT):
        powers[k] = x**k
    clear(pair)
    pair.rest[1] = powers[0] + powers[2] + fresh.first
    return kept.first

@compiled
def common(x):
    return x * x + 1

@entry
def run(pairs, x):
    return spread(pairs[0], common(x))

pairs = new(Pair)
pairs["first"] = 7
print(run(pairs, 2.0), pairs["first"][0], pairs["rest"][0, 1], compiling.TAKES_SHORT_CUTS)
"""


@pytest.fixture
def process(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def run(before="", **settings):
        """What the program prints, and the number of notices."""
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-c", f"{before}import program"]
        done = subprocess.run(command, cwd=tmp_path, env=environment | settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), done.stderr.count("Compiling")

    return run


def test_compiling_is_announced_and_is_done_once_for_all_processes(process):
    wanted = f"7.0 0.0 25.0 {compiling.TAKES_SHORT_CUTS}"
    assert [process(), process()] == [(wanted, 1), (wanted, 0)]


def test_another_version_of_numba_is_used_as_it_comes(process):
    """Any short cut would fail, since their module cannot be imported."""
    before = "import numba, sys; numba.__version__ = '0.99.0'; sys.modules['bmsstream.jit.short_cuts'] = None; "
    assert [process(before), process(before)] == [("7.0 0.0 25.0 False", 1), ("7.0 0.0 25.0 False", 0)]


def test_with_the_jit_disabled_nothing_is_compiled(process):
    assert process(NUMBA_DISABLE_JIT="1") == (f"7.0 0.0 25.0 {compiling.TAKES_SHORT_CUTS}", 0)
