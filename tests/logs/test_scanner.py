import numpy as np
import pytest

from bmsstream.logs.opening.scanner import scan


@pytest.mark.parametrize("pattern", ["{!r}", "{:.3f}", "{:.7E}", "{:.15e}", "{:.17g}", "{:.0f}."])
def test_numbers_agree_with_python_to_the_last_bit(pattern):
    rng = np.random.default_rng(0)
    numbers = rng.choice([-1, 1], 20000) * 10 ** rng.uniform(-4, 9, 20000)
    cells = [pattern.format(number) for number in numbers.tolist()]
    data = "".join(f"any words;{cell}\n" for cell in cells).encode()
    assert scan(data, ";", 2, {1}, set(), len(cells))[1].tobytes() == np.array(list(map(float, cells))).tobytes()


def test_words_come_as_runs():
    words, lengths = scan(b"1,C\n2,C\n3,CC\n4,\n5,\n6,C\n", ",", 2, {0}, {1}, 6)[1]
    assert (words, lengths.tolist()) == (["C", "CC", "", "C"], [2, 1, 2, 1])


@pytest.mark.parametrize(
    "line",
    ["1,", "1", "1,2,3", "1,-", "1,.", "1,1e", "1,1e99", "1,2x", '"a,1', "", "1," + "9" * 20, "1,4503599627370496.5"],
)
def test_what_cannot_be_read_for_certain_is_declined(line):
    assert scan(f"1,2\n{line}\n".encode(), ",", 2, {1}, set(), 2) is None
