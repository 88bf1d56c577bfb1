"""Other compilers and their flags, and other people's builds. .ci/run also runs the vectors on an AVR."""

import json
import re
import shutil
from pathlib import Path

import pytest

from bmsstream import __version__
from bmsstream.cexport import sources
from firmware_sim.boards.boards import STRICT

RELEASED = ["bms_soc.c", "bms_soc_model.c", "bms_soc_check.c"]
REASSOCIATING = "-fassociative-math -fno-signed-zeros -fno-trapping-math"
UNSAFE = ["-ffast-math", "-funsafe-math-optimizations", REASSOCIATING, "-ffinite-math-only"]

MAIN = """
#include "bms_soc_life.h"
#include "bms_soc_model.h"

int main(void)
{
    static bms_soc_state_t cell;
    static bms_soc_gauge_t gauge;
    bms_soc_health_t health;
    const bool good = bms_soc_init(&cell, &bms_soc_model, NULL) == BMS_SOC_OK;
    bms_soc_health(&gauge, &cell, &health);
    return good && bms_soc_slept(&cell, 1.0f, 0.0f) == BMS_SOC_OK ? 7 : 1;
}
"""

# Each of these stands in for a framework, with the commands and variables that its manual describes.
PROJECTS = {
    "subdirectory": 'add_subdirectory("${SOC}" soc)',
    "esp-idf": """
        set(ESP_PLATFORM 1)
        set(COMPONENT_DIR "${SOC}")
        function(idf_component_register)
          cmake_parse_arguments(GIVEN "" "" "SRCS;INCLUDE_DIRS" ${ARGN})
          add_library(component STATIC ${GIVEN_SRCS})
          target_include_directories(component PUBLIC ${GIVEN_INCLUDE_DIRS})
          set(COMPONENT_LIB component PARENT_SCOPE)
        endfunction()
        add_subdirectory("${SOC}" soc)
        add_library(bms_soc ALIAS component)""",
    "zephyr": """
        set(ZEPHYR_CURRENT_MODULE_DIR "${SOC}")
        add_library(bms_soc STATIC)
        function(zephyr_include_directories)
          target_include_directories(bms_soc PUBLIC ${ARGN})
        endfunction()
        target_link_libraries(bms_soc PUBLIC m)
        function(zephyr_library_named)
        endfunction()
        function(zephyr_library_sources)
          target_sources(bms_soc PRIVATE ${ARGN})
        endfunction()
        add_subdirectory("${SOC}/zephyr" soc)""",
}


@pytest.fixture
def folder(exported, need, tmp_path):
    need("host")
    return shutil.copytree(exported, tmp_path / "soc", ignore=shutil.ignore_patterns("*.o", "*.a"))


@pytest.mark.parametrize(
    ("compiler", "flags"),
    [*((name, flags) for name in ("gcc", "clang") for flags in UNSAFE), ("clang", "-fno-honor-nans")],
)
def test_unsafe_arithmetic_is_refused(exported, need, call, compiler, flags, tmp_path):
    need(programs=[compiler])
    command = [compiler, "-O1", *flags.split(), "-c", "bms_soc.c", "-o", tmp_path / "a.o"]
    assert "compensated sums" in call(*command, folder=exported, status=1)


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_both_compilers_pass_the_vectors_even_with_reciprocals(folder, need, call, compiler):
    need(programs=[compiler, "make"])
    assert "PASS" in call("make", "all", "check", f"CC={compiler}", "CFLAGS=-O1 -freciprocal-math", folder=folder)


def test_a_folder_that_would_replace_esp_idfs_own_component_is_refused(folder, need, call):
    need(programs=["cmake"])
    (folder.parent / "early.cmake").write_text("set(CMAKE_BUILD_EARLY_EXPANSION 1)\ninclude(soc/CMakeLists.txt)\n")
    assert "Rename this folder" in " ".join(call("cmake", "-P", "early.cmake", folder=folder.parent, status=1).split())


def test_the_tiny_steps_catch_a_sum_that_is_not_compensated(folder, call):
    """The three released files alone make the check, as they did."""
    source, carry = (folder / "bms_soc.c").read_text(), "sum->carry = owed - (total - sum->value);"
    assert carry in source
    (folder / "bms_soc.c").write_text(source.replace(carry, "sum->carry = 0.0f;"))
    call("cc", *RELEASED, "-lm", folder=folder)
    runs = re.split(r"(?m)^# (?=steps of a millisecond|a charge that)", (folder / "bms_soc_vectors.csv").read_text())
    (folder / "tiny.csv").write_text(f"# {runs[1]}end,{runs[1].count('step,')}\n")
    assert "values out of tolerance" in call("./a.out", "tiny.csv", folder=folder, status=1)


def test_the_first_vectors_keep_to_the_released_format(exported):
    lines = (exported / "bms_soc_vectors.csv").read_text().splitlines()
    shapes = {(line.split(",")[0], line.count(",")) for line in lines if line[0] != "#"}
    assert shapes == {("init", 4), ("step", 14), ("end", 1)}


def test_every_file_compiles_beside_a_main_of_ones_own(folder, call):
    (folder / "main.c").write_text(MAIN)
    call("cc", *STRICT, *sorted(folder.glob("*.c")), "-lm", folder=folder)
    call("./a.out", folder=folder, status=7)
    # Arduino's own `main` is in an archive, which the linker would pass over for even a weak one.
    call("cc", *STRICT, "-DARDUINO=10800", "-c", "bms_soc_check.c", "bms_soc_example.c", folder=folder)
    assert "main" not in call("nm", "bms_soc_check.o", "bms_soc_example.o", folder=folder)


@pytest.mark.parametrize("kind", PROJECTS)
def test_a_cmake_project_takes_the_folder(exported, need, call, kind, tmp_path):
    need("host", programs=["cmake", "make"])
    (tmp_path / "main.c").write_text(MAIN)
    (tmp_path / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.13)\nproject(app C)\n{PROJECTS[kind]}\n"
        "add_executable(app main.c)\ntarget_link_libraries(app bms_soc)\n"
    )
    call("cmake", f"-DSOC={exported}", "-S", tmp_path, "-B", tmp_path / "build")
    call("cmake", "--build", tmp_path / "build")
    call(tmp_path / "build" / "app", status=7)


def test_the_manifests_hold_what_their_tools_require(exported):
    lines = (exported / "library.properties").read_text().splitlines()
    arduino = dict(line.split("=", 1) for line in lines if line[0] != "#")
    assert arduino.keys() >= {"name", "version", "author", "maintainer", "sentence", "paragraph", "url"}
    platformio = json.loads((exported / "library.json").read_text())
    assert arduino["version"] == platformio["version"] == __version__
    left_out = re.findall(r"-<(.*?)>", platformio["build"]["srcFilter"])
    assert {path.name for path in exported.glob("*.c") if not any(map(path.match, left_out))} == {*sources.SOURCES}
    assert "cmake: zephyr" in (exported / "zephyr" / "module.yml").read_text()


def test_a_program_of_the_latest_release_compiles_and_links_from_the_same_files(folder, call):
    """All that the first release declared is in it too."""
    names = ["", "_model", "_gauge", "_life", "_string", "_survey"]
    program = Path(__file__).parents[1] / "released" / "v2" / "program.c"
    call("cc", *STRICT, "-I.", program, *(f"bms_soc{name}.c" for name in names), "-lm", folder=folder)
    call("./a.out", folder=folder)
