"""The vectors of each stage. `.ci/run` plants hundreds of mistakes with tools/plant_mistakes.py."""

import re
import shutil

import pytest

from bmsstream.cexport import stages


@pytest.fixture
def check(exported, need, call, tmp_path):
    """Builds and runs the check of the stages, with one text of a file replaced."""
    need("host")
    folder = shutil.copytree(exported, tmp_path / "soc", ignore=shutil.ignore_patterns("*.o", "*.a"))

    def run(name, right, wrong):
        text = (folder / name).read_text()
        assert right in text
        (folder / name).write_text(text.replace(right, wrong, 1))
        call("cc", "-DBMS_SOC_CHECK_STAGES", "bms_soc_stages.c", "bms_soc_model.c", "-lm", folder=folder)
        return call("./a.out", folder=folder, status=1)

    return run


@pytest.mark.parametrize(
    ("right", "wrong", "place"),
    [
        ("#define LEAP_V 0.12f", "#define LEAP_V 0.24f", "LEAP_V"),
        ("STEP_MEMORY * before_v + step_v", "STEP_MEMORY * before_v - step_v", "high_pass"),
        ("rest * along * along", "rest * along", "add_noise"),
        ("rate += buffer->ring[first + 1]", "rate += buffer->ring[first + 2]", "project"),
        ("    cell->temperature_c = temperature_c;\n    doubts->blind", "    doubts->blind", "judge_probe"),
    ],
)
def test_a_mistake_is_caught_and_placed(check, right, wrong, place):
    assert f"the first that differs is {place}." in check("bms_soc.c", right, wrong)


@pytest.mark.parametrize(
    ("right", "wrong"), [("\nend,", "\n#"), ("\ncase,", "\ncase,x"), ("stage,clamp", "stage,other")]
)
def test_damaged_vectors_fail(check, right, wrong):
    assert "cut short or damaged" in check("bms_soc_stages.csv", right, wrong)


def test_every_stage_has_cases_but_those_of_a_plain_model(exported):
    text = (exported / "bms_soc_stages.csv").read_text()
    with_cases = set(re.findall(r"(?m)^stage,(\w+)\n.*\n.*\ncase", text))
    assert {stage.name for stage in stages.stages()} - with_cases == {"project_plain", "push_voltages"}
