"""The walk-throughs' commands run, and print what the pages show. The scripts that the manual points to run too."""

import importlib.util
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bmsstream import InputError
from bmsstream.cli import main

ROOT = Path(__file__).parents[1]
NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?"
UNSTEADY = r"\b[0-9a-f]{8}\b|(?:(?<= in )|(?<= at ))[\d.]+(?= s\b)|[\d.]+ ms\b|(?<=runs at )\S+"
"""A model's identity, the time taken, the moment of an extreme and a board's port differ between runs or machines."""


def steps(page):
    """Each command of a page's console blocks, with the lines shown under it. A line of dots stands for any others."""
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)
    found = [step.splitlines() for step in re.split(r"(?m)^\$ ", "".join(blocks))[1:]]
    assert found
    return [(shlex.split(command), [line for line in shown if line.strip(". ")]) for command, *shown in found]


def is_like(shown, printed):
    """The same words, and numbers as near as another machine's rounding leaves them."""
    lines = [" ".join(re.sub(UNSTEADY, "", line).split()) for line in (shown, printed)]
    if re.split(NUMBER, lines[0]) != re.split(NUMBER, lines[1]):
        return False
    ours, theirs = ([float(number.replace(",", "")) for number in re.findall(NUMBER, line)] for line in lines)
    return ours == pytest.approx(theirs, rel=0.1, abs=0.15)


def follow(page_steps, capfd):
    for (program, *words), shown in page_steps:
        if program == "bmsstream":
            assert main(words) == ("FAIL" in shown), words
        elif program == "python":
            runpy.run_path(str(ROOT / words[0].removeprefix("../")), run_name="__main__")
        else:
            subprocess.run([program, *words], check=True, timeout=120)
        printed = "".join(capfd.readouterr())
        for line in shown:
            assert any(is_like(line, other) for other in printed.splitlines()), f"{line!r} is not in:\n{printed}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tour")


@pytest.fixture
def trained(folder, monkeypatch, capfd):
    """The first walk-through is followed once. The others go on in its folder."""
    monkeypatch.chdir(folder)
    if not (folder / "soc.csv").exists():
        follow(steps("first_model.md"), capfd)


def test_a_changed_word_or_figure_is_noticed():
    assert is_like("9f73413a: worst +10.9 of 3,600 in 1.1 s", "0badcafe:  worst +11 of 3,600 in 7 s")
    assert not is_like("worst +10.9", "worst +14")
    assert not is_like("pass soc", "FAIL soc")


def test_from_an_export_to_a_checked_model(trained):
    assert all(Path(name).stat().st_size for name in ("hppc.png", "cell.json", "report.html", "soc.csv"))


def test_a_bms_on_the_bench(trained, capfd):
    follow(steps("bench_test.md"), capfd)
    assert Path("bench.png").stat().st_size and "<testsuite" in Path("bench.xml").read_text(encoding="utf-8")


def test_a_pack_on_a_microcontroller(need, trained, capfd):
    need("cortex-m4f", programs=("make", "gcc"))
    follow(steps("pack_firmware.md"), capfd)
    assert Path("cells.png").stat().st_size
    (code,) = re.findall(r"```c\n(.*?)```", (ROOT / "docs/pack_firmware.md").read_text(encoding="utf-8"), re.DOTALL)
    driver = """int main(void) {
        const float voltages_v[CELLS] = {3.70f, 3.71f, 3.72f, 3.73f, 3.74f, 3.75f};
        float soc = pack_start() ? pack_sample(0u, 0.0f, voltages_v, 25.0f) : 0.0f;
        return !(soc > 0.4f && soc < 0.6f);
    }"""
    Path("firmware.c").write_text(code + driver)
    build = "gcc -std=c99 -Wall -Wextra -Werror -Ibms_soc firmware.c bms_soc/libbms_soc.a -lm -o firmware"
    subprocess.run(build.split(), check=True, timeout=120)
    subprocess.run([Path("firmware").resolve()], check=True, timeout=120)


def test_a_sample_is_followed_in_the_debugger(trained):
    (block,) = re.findall(r"```pycon\n(.*?)```", (ROOT / "docs/porting.md").read_text(encoding="utf-8"), re.DOTALL)
    first, *lines = block.splitlines()
    _, setting, _, script, model = first.split()
    done = subprocess.run(
        [sys.executable, ROOT / script.removeprefix("../"), model],
        env=os.environ | dict([setting.split("=")]),
        input="".join(f"{line[6:]}\n" for line in lines if line.startswith("(Pdb) ")),
        capture_output=True,
        text=True,
        check=True,
    )
    printed = done.stdout.replace("(Pdb) ", "").splitlines()
    for line in (line for line in lines if not line.startswith("(Pdb) ")):
        assert any(is_like(line, other) for other in printed), f"{line!r} is not in:\n{done.stdout}"


def test_the_tour_of_the_python_interface(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tour = runpy.run_path(str(ROOT / "docs/examples/python_tour.py"), run_name="__main__")
    assert abs(tour["estimate"].soc - tour["drive"].soc[-1]) < 2 * tour["estimate"].soc_sigma < 0.1
    assert not list(tmp_path.iterdir())


def test_the_panasonic_logs_are_found_by_their_published_names(tmp_path):
    spec = importlib.util.spec_from_file_location("panasonic", ROOT / "tools/panasonic.py")
    tool = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(tool)
    wanted = [f"06-07-17_08.39 {t}_{cycle}_Pan18650PF.mat" for t in tool.TEMPERATURES for cycle in ("NN", "US06")]
    others = ["n20degC_trise_US06", "0degC_LA92_NN", "10degC_US06_HWFET_UDDS_LA92_NN"]
    (tmp_path / "Drive Cycles").mkdir()
    for name in wanted + [f"06-01-17_10.36 {other}_Pan18650PF.mat" for other in others]:
        (tmp_path / "Drive Cycles" / name).touch()
    assert [path.name for path in tool.find_logs(tmp_path, tool.TEST)] == wanted
    with pytest.raises(InputError, match="no log of 0degC_Cycle_1"):
        tool.find_logs(tmp_path, tool.TRAINING)
    shutil.copy(tmp_path / "Drive Cycles" / wanted[0], tmp_path)
    with pytest.raises(InputError, match="both of 0degC_NN"):
        tool.find_logs(tmp_path, tool.TEST)
