"""The translator, on kernels of its own: what it makes of its subset of Python, and what it refuses."""

import importlib
import os
import shutil
import subprocess
import sys
import textwrap
import uuid
from pathlib import Path

import pytest

import bmsstream
from bmsstream.cexport import sources
from bmsstream.cexport.translator import NotTranslatable, Program
from firmware_sim.boards.boards import STRICT

OPENING = '''"""A sample."""
import math
from typing import NamedTuple

from bmsstream.jit import kernel
from bmsstream.jit.memory import clear, copy_of, zeros
from bmsstream.jit.structs import Array, Struct, Summed, array

COUNT = 3
"""What the constant is for."""
RANGE = (-1.0, 2.5)


class Tally(Struct):
    """What the struct is for."""

    total: Summed  # what the field is for
    steps: int
    last: Array[float] = array(COUNT)


class Split(NamedTuple):
    whole: int
    rest: float


@kernel
def split(x: float) -> Split:
    return Split(int(x), x - int(x))


@kernel
def bump(tally: Tally) -> float:
    tally.steps += 1
    return 1.0


'''

SAMPLE = '''@kernel
def sample(x: float) -> float:
    """What the kernel is for."""
    tally, powers = Tally(), zeros(COUNT)
    for k in range(COUNT - 1, -1, -1):
        powers[k] = tally.last[k] = math.exp(-abs(x) / (k + 1))
    # Why the steps are so small.
    tally.total = 1.0
    while tally.steps < 10000:
        tally.total += 1e-8 * x
        bump(tally)
    kept, parts = copy_of(tally), split(x)
    clear(tally)
    if RANGE[0] < x <= RANGE[1] and not parts.whole % 2 == 1:
        chosen = min(x, 1, powers[0]) - (powers[1] - kept.last[2])
    elif x < 0 or parts.rest == 0:
        chosen = -(x + 1) ** 2 / (2 / x)
    else:
        chosen = (kept.steps >> 2) // 7 * 0.01 if parts.rest > 0.5 else math.sqrt(x)
    return chosen + kept.total + tally.total
'''

MAIN = """
#include <stdio.h>
#include <stdlib.h>
#include "bms_soc.h"
#include "shared.h"
#include "numerics.c"
/* GENERATED */
int main(int count, char **words)
{
    for (int k = 1; k < count; k++) {
        printf("%.9g\\n", (double)sample(strtof(words[k], NULL)));
    }
}
"""


@pytest.fixture
def translate(tmp_path, monkeypatch):
    """Gives the module that holds this source, and the C for all that its `sample` needs."""
    monkeypatch.syspath_prepend(tmp_path)
    name = f"kernels_{uuid.uuid4().hex}"

    def run(source):
        (tmp_path / f"{name}.py").write_text(OPENING + source)
        return importlib.import_module(name), Program([name], {}).sources({"a.c": MAIN}, {"a.c": []})["a.c"]

    return run


def test_the_c_computes_what_the_python_does_and_keeps_its_words(translate, need, call, tmp_path):
    need("host")
    module, text = translate(SAMPLE)
    for said in ("the constant is for", "the struct is for", "the field is for", "the kernel is for", "are so small"):
        assert f"{said}{'' if 'field' in said else '.'} */" in text
    assert "    const Split parts = split(x);\n" in text and "float chosen;\n    if (" in text
    (tmp_path / "a.c").write_text(text)
    (tmp_path / "bms_soc.h").write_text(sources.header(195))
    call("cc", *STRICT, "-Wno-unused-function", "-I.", "-I", sources.FOLDER / "c", "a.c", "-lm", folder=tmp_path)
    given = [-3.0, -0.5, 0.25, 1.0, 1.25, 1.75, 2.5, 3.0]
    got = call("./a.out", *map(str, given), folder=tmp_path).split()
    assert [*map(float, got)] == pytest.approx([*map(module.sample, given)], abs=2e-6)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("y = [x, x]", "has no counterpart"),
        ("y = x**3", "of the operators"),
        ("y = 'text'", "neither a number"),
        ("y = math.sin(x)", "is no kernel"),
        ("y = split(x=x)", "by position"),
        ("y = split(x, x)", "takes 1 arguments"),
        ("y = unknown", "neither a variable"),
        ("y = tally.missing", "has no field"),
        ("y = tally.last[-1]", "none negative"),
        ("y = x + bump(tally)", "a statement of its own"),
        ("y = x // 2", "float in place of int"),
        ("y = x in RANGE", "neither a variable"),
        ("y = 1.0 if x else 0.0", "float in place of bool"),
        ("tally.steps = x", "float in place of int"),
        ("tally.total *= 2", "a compensated sum"),
        ("x, y = 1.0, x", "two statements"),
        ("whole, rest = split(x)", "can be unpacked"),
        ("for k in range(tally.steps): tally.steps -= 1", "its own counter or end"),
        ("for k in range(0, 9, 2): x += 1", "steps by 1"),
        ("for y in tally.last: x += y", "one counter and a `range`"),
        ("assert x > 0", "has no counterpart"),
        ("double = x", "C"),
    ],
)
def test_what_is_beyond_the_subset_is_refused_with_its_file_and_line(translate, tmp_path, body, cause):
    source = f"@kernel\ndef sample(x: float, tally: Tally) -> float:\n    {body}\n    return x\n"
    with pytest.raises(NotTranslatable) as refusal:
        translate(source)
    place, _, said = str(refusal.value).partition(f".py, line {OPENING.count(chr(10)) + 3}: ")
    assert place.startswith(str(tmp_path)) and cause in said


@pytest.mark.parametrize("heading", ["(x) -> float", "(x: float = 1.0) -> float", "(x: str) -> float", "(x: float)"])
def test_a_kernel_whose_types_are_not_plain_is_refused(translate, heading):
    with pytest.raises(NotTranslatable, match=f"line {OPENING.count(chr(10)) + 2}: "):
        translate(f"@kernel\ndef sample{heading}:\n    return 1.0\n")


def test_a_changed_line_of_the_kernel_is_the_one_change_in_the_c(tmp_path):
    package = Path(bmsstream.__file__).parent
    shutil.copytree(package, tmp_path / "bmsstream", ignore=shutil.ignore_patterns("__pycache__"))
    path, line = tmp_path / "bmsstream" / "runtime" / "sampling" / "step.py", "return min(math.sqrt(variance), 0.5)"
    assert path.read_text(encoding="utf-8").count(line) == 1
    path.write_text(path.read_text(encoding="utf-8").replace(line, line.replace("0.5", "0.25")), encoding="utf-8")
    script = textwrap.dedent("""
        from bmsstream.cexport import sources
        print(*sources.library().values(), sep="", end="")
    """)
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONUTF8": "1"}
    changed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, encoding="utf-8")
    pairs = zip("".join(sources.library().values()).splitlines(), changed.splitlines(), strict=True)
    assert [now for before, now in pairs if before != now] == ["    return lesser(square_root(variance), 0.25f);"]


@pytest.mark.parametrize(
    "left_out",
    [
        pytest.param(("bms_modal", "fmu"), id="the full estimator"),
        pytest.param(
            (), id="all", marks=pytest.mark.xfail(strict=True, reason="the small estimator and the FMU add 600")
        ),
    ],
)
def test_at_most_2500_lines_of_c_are_written_by_hand(left_out):
    files = [path for path in sources.FOLDER.rglob("*.[ch]") if not path.name.startswith(left_out)]
    assert 1000 < sum(len(path.read_text(encoding="utf-8").splitlines()) for path in files) <= 2500
