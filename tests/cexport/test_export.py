"""The exported folder, as a firmware engineer uses it."""

import dataclasses
import shutil

import numpy as np
import pytest

from bmsstream import Estimator, InputError
from bmsstream.cexport import calls, export_c, uses
from bmsstream.cexport.export import library_files, write_files
from bmsstream.cexport.trials import Trial, make_samples
from bmsstream.cli import main
from bmsstream.model.battery import Battery
from bmsstream.training.datasheet import from_ocv
from bmsstream.training.ocv_table import OcvTable
from firmware_sim.boards.boards import SOURCES, STRICT, Firmware

SANITIZE = ["-O0", "-fsanitize=address,undefined,float-divide-by-zero,float-cast-overflow", "-fno-sanitize-recover=all"]

TWO_MODELS = """
#include <cstdio>
#include "plain/bms_soc_model.h"
#include "reduced/bms_soc_model.h"

int main()
{
    static bms_soc_state_t cell;
    static uint8_t saved[BMS_SOC_SAVED_BYTES];
    const bms_soc_options_t options = BMS_SOC_DEFAULT_OPTIONS;
    const bms_soc_model_t *models[] = {&bms_soc_model, &plain_model};
    for (const bms_soc_model_t *model : models) {
        bms_soc_estimate_t estimate;
        const int started = bms_soc_init(&cell, model, &options);
        const int restored = bms_soc_restore(&cell, saved, sizeof saved);
        bms_soc_step(&cell, 0, -1.0f, 3.75f, 25.0f, &estimate);
        bms_soc_save(&cell, saved, sizeof saved);
        std::printf("%d %d %u %f\\n", started, restored, bms_soc_model_id(model), double(estimate.soc));
    }
}
"""


@pytest.fixture(scope="module")
def made(exported, need, call):
    need("host", programs=["make"])
    assert "PASS" in call("make", "-C", exported, "all", "check", f"CFLAGS={' '.join(SANITIZE)}")
    return exported


def test_the_example_estimates(made, nmc_model, call):
    voltage_v = nmc_model.simulate([0.0], [0.0], 0.6, 25.0)[0]
    lines = call(made / "bms_soc_example", text=f"0 0 {voltage_v} 25\n1000 0 {voltage_v} nan\n").splitlines()
    assert [float(line.split()[1]) for line in lines] == pytest.approx([0.6, 0.6], abs=0.05)


def test_the_example_takes_turns_between_its_slots_and_outlives_a_cut_write(made, nmc_model, tmp_path, call):
    def cycles_and_counts():
        words = np.fromfile(tmp_path / "eeprom", "<u4").reshape(2, -1)
        return words[:, 16].tolist(), words[:, -2].tolist()

    time_s = np.arange(0, 100.0, 10)
    rows = zip(time_s, nmc_model.simulate(time_s, np.full(10, -3.0), 0.6, 25.0), strict=True)
    text = "".join(f"{1000 * second:.0f} -3 {voltage_v} 25\n" for second, voltage_v in rows)
    for _ in range(3):
        assert "min to empty" in call(made / "bms_soc_example", tmp_path / "eeprom", text=text)
    (second, third), counts = cycles_and_counts()
    assert counts == [2, 3] and third > second > 0
    (tmp_path / "eeprom").write_bytes((tmp_path / "eeprom").read_bytes()[:-50])
    call(made / "bms_soc_example", tmp_path / "eeprom", text="")
    assert cycles_and_counts() == ([second, second], [2, 3])


def test_the_strings_example_keeps_each_cells_difference_over_a_power_cycle(made, nmc_model, tmp_path, call):
    def spread(*voltages_v, seconds):
        text = "".join(f"{1000 * second} 0 25 {' '.join(map(str, voltages_v))}\n" for second in range(seconds))
        *_, lowest, _, highest = call(made / "bms_soc_string_example", tmp_path / "eeprom", text=text).split()
        return float(highest) - float(lowest)

    usual_v, low_v = (nmc_model.simulate([0.0], [0.0], soc, 25.0)[0] for soc in (0.7, 0.6))
    assert spread(low_v, *[usual_v] * 15, seconds=300) == pytest.approx(0.1, abs=0.02)
    assert spread(*[usual_v] * 16, seconds=1) > 0.05
    (tmp_path / "eeprom").unlink()
    assert spread(*[usual_v] * 16, seconds=1) < 0.01


@pytest.mark.parametrize(("name", "column"), [("limits", 7), ("forecast", 7), ("health", 1), ("carry_over", 1)])
def test_the_check_fails_on_one_wrong_result_of_another_call(made, tmp_path, name, column, call):
    lines = (made / "bms_soc_calls.csv").read_text().splitlines()
    row = [k for k, line in enumerate(lines) if line.startswith(name)][8]
    fields = lines[row].split(",")
    fields[column] = str(1.02 * float(fields[column]) + 0.02)
    (tmp_path / "wrong.csv").write_text("\n".join([*lines[:row], ",".join(fields), *lines[row + 1 :]]))
    assert f"line {row + 1}: result" in call(made / "bms_soc_check", tmp_path / "wrong.csv", status=1)


@pytest.mark.parametrize(("column", "wrong"), [(6, lambda x: x + 2e-4), (9, lambda x: np.nan), (14, lambda x: x + 8)])
def test_the_check_fails_on_one_wrong_value(made, tmp_path, column, wrong, call):
    lines = (made / "bms_soc_vectors.csv").read_text().splitlines()
    fields = lines[500].split(",")
    fields[column] = str(wrong(float(fields[column])))
    (tmp_path / "wrong.csv").write_text("\n".join([*lines[:500], ",".join(fields), *lines[501:]]))
    assert "line 501" in call(made / "bms_soc_check", tmp_path / "wrong.csv", status=1)


def test_the_check_fails_on_vectors_that_are_cut_short(made, tmp_path, call):
    (tmp_path / "short.csv").write_text("\n".join((made / "bms_soc_vectors.csv").read_text().splitlines()[:50]))
    assert "cut short" in call(made / "bms_soc_check", tmp_path / "short.csv", status=1)


def test_wild_samples_and_calls_give_finite_answers_under_the_sanitizers(nmc_model, need, tmp_path):
    need("host")
    built, random, count = Firmware(nmc_model, "host", tmp_path, SANITIZE), np.random.default_rng(0), 4000
    for hold in (1, 10, 200):

        def held(choices, hold=hold):
            return np.repeat(random.choice(choices, count // hold), hold)

        samples = make_samples(
            np.cumsum(held([0, 0.001, 1, 1, 1, 1, 9, -3, 700, 2**31 / 1000])),
            held([0, 1e-40, 3, -3, 50, -50, 1400, -1400, np.inf]),
            held([0.7, 2.5, 3.7, 4.2, 6.2, np.nan]),
            held([-80, 25, 150, np.nan]),
        )
        samples["after_gap"] = random.random(count) < 0.002
        for options in ({}, {"initial_soc": 0.0, "calibrated": True}, {"capacity_ah": 0.01}):
            between = {row: _wild_calls(nmc_model, random) for row in range(0, count, 19)}
            for trial in (Trial("wild", samples, options), Trial("wilder", samples, options, between)):
                replay = built.replay(trial)
                assert np.isfinite(replay.results).all() and (abs(replay.estimates.soc - 0.5) <= 0.5).all()
            got = {name: replay.results[replay.script["call"] == k] for k, name in enumerate(calls.NAMES)}
            assert (got["limits"][:, :4] * [-1, -1, 1, 1] >= 0).all() and (got["forecast"] >= 0).all()
            assert (abs(got["display"][:, 0] - 0.5) <= 0.5).all()


def _wild_calls(model, random):
    def pick(*choices):
        return random.choice([*choices, *choices, np.nan, np.inf, -1e38, 1e-40])

    voltages = pick(0.7, 2.5, 4.1), pick(2.6, 4.2, 6.0)
    changes = [
        [("slept", pick(0, 1, 31, 1e5, 3.2e8), pick(0, 0.01, -5, 5)), uses.FOLLOW],
        [("set_soc", pick(0, 0.5, 1), pick(0, 0.01, 0.5)), uses.FOLLOW],
        [("save_brief",), uses.REBOOT, ("carry_over",)],
        [("save",), uses.REBOOT, ("carry_over",)],
    ]
    return [
        *(changes[random.integers(4)] if random.random() < 0.3 else []),
        *uses.ASK,
        ("limits", *voltages, pick(0, 1, 86400), pick(0, 10), pick(0, 1e38), pick(0, -3)),
        ("forecast", *voltages, *random.permutation([0, pick(2e-7, -1e-6, 3, -3, 1e38)])),
        ("display", *voltages),
    ]


def test_cmake_builds_it_and_runs_the_vectors(exported, need, tmp_path, call):
    need("host", programs=["cmake", "make"])
    call("cmake", "-S", exported, "-B", tmp_path)
    call("cmake", "--build", tmp_path)
    assert "100% tests passed" in call("ctest", folder=tmp_path)


def test_cppcheck_finds_nothing(exported, need, call):
    need(programs=["cppcheck"])
    files = [*exported.glob("*.c"), *SOURCES.glob("*.c")]
    checks = [
        "--std=c99",
        "--enable=warning,style,performance,portability",
        "-D__GNUC__=12",
        "-DBMS_SOC_CHECK_ALL",
        "--error-exitcode=1",
    ]
    assert call("cppcheck", "--quiet", "--inline-suppr", *checks, "-I", exported, *files) == ""


def test_two_models_live_in_one_cpp_program(nmc_model, plain_model, need, tmp_path, call):
    need("host", programs=["g++"])
    write_files(library_files(nmc_model), tmp_path / "reduced")
    write_files(library_files(plain_model, "plain_model"), tmp_path / "plain")
    (tmp_path / "main.cpp").write_text(TWO_MODELS)
    for k, source in enumerate(["plain/bms_soc.c", "plain/bms_soc_model.c", "reduced/bms_soc_model.c"]):
        call("cc", *STRICT, "-c", source, "-o", f"{k}.o", folder=tmp_path)
    call("g++", "-std=c++11", *STRICT[1:], "main.cpp", "0.o", "1.o", "2.o", folder=tmp_path)
    got = np.array(call(tmp_path / "a.out").split(), float).reshape(2, 4)
    for row, model, restored in zip(got, (nmc_model, plain_model), (3, 5), strict=True):
        wanted = [0, restored, model.identity, Estimator(model).step(0, -1.0, 3.75, 25.0).soc]
        np.testing.assert_allclose(row, wanted, rtol=0, atol=1e-4)

    # With too little room for the plain model, its header refuses; so does the library, if only that was built so.
    small = "-DBMS_SOC_RING_FLOATS=195"
    assert "needs more room" in call("g++", small, "-c", "main.cpp", folder=tmp_path, status=1)
    call("cc", small, "-c", "plain/bms_soc.c", "-o", "0.o", folder=tmp_path)
    call("g++", "main.cpp", "0.o", "1.o", "2.o", folder=tmp_path)
    assert call(tmp_path / "a.out").splitlines()[1].startswith("2 ")


def test_the_command_replaces_an_export_and_says_what_a_plain_model_costs(exported, plain_model, tmp_path, capsys):
    folder = shutil.copytree(exported, tmp_path / "c")
    (folder / "mine.c").write_text("kept")
    plain_model.save(tmp_path / "plain.json")
    assert main(["export-c", str(tmp_path / "plain.json"), "-o", str(folder), "--name", "lfp_model"]) == 0
    assert "2,000 voltages" in capsys.readouterr().err
    assert "&lfp_model" in (folder / "bms_soc_calls.h").read_text()
    assert (folder / "mine.c").read_text() == "kept"


def test_someone_elses_makefile_is_not_replaced(nmc_model, tmp_path):
    (tmp_path / "Makefile").write_text("soc:\n\tbmsstream export-c cell.json -o .\n")
    with pytest.raises(InputError, match="Makefile: is not from an export"):
        export_c(nmc_model, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["Makefile"]
    with pytest.raises(InputError, match="cannot be used"):
        export_c(nmc_model, tmp_path / "Makefile" / "c")


@pytest.mark.parametrize("name", ["", "int", "bms_soc_step", "1_model", "a; int b_model", "a_model\n", "é_model"])
def test_a_name_that_c_would_not_take_is_refused(nmc_model, name):
    with pytest.raises(InputError, match="cannot name a model"):
        library_files(nmc_model, name)


def test_a_constant_beyond_float32_is_refused(nmc_model):
    tuning = dataclasses.replace(nmc_model.tuning, load_span_s=1e40)
    with pytest.raises(InputError, match="load_span_s is too large"):
        library_files(dataclasses.replace(nmc_model, tuning=tuning))


@pytest.mark.parametrize("is_from_table", [False, True])
def test_an_export_for_a_battery_passes_its_own_vectors(nmc_model, is_from_table, need, tmp_path, call):
    need("host")
    table = OcvTable("table", np.linspace(0, 1, 6), np.array([3.0, 3.5, 3.65, 3.8, 4.0, 4.2]))
    model = from_ocv(table, nmc_model.capacity_ah, None, Battery()) if is_from_table else nmc_model
    export_c(model, tmp_path, series=13, parallel=3)
    # Every file at once, with its two programs. The first `main` is the check's.
    call("cc", "-DBMS_SOC_CHECK_ALL", *sorted(tmp_path.glob("*.c")), "-lm", "-o", "check", folder=tmp_path)
    assert "PASS" in call("./check", "bms_soc_vectors.csv", "bms_soc_calls.csv", folder=tmp_path)
    first = next(line for line in (tmp_path / "bms_soc_vectors.csv").read_text().splitlines() if line[:4] == "step")
    voltage_v, predicted_v, capacity_ah = np.array(first.split(","))[[3, 11, 12]].astype(float)
    assert 13 * 3.7 < voltage_v < 13 * 4.2 and predicted_v == pytest.approx(voltage_v, abs=0.5)
    assert capacity_ah == pytest.approx(3 * nmc_model.capacity_ah)
