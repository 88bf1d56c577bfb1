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
