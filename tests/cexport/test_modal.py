"""The small estimator's C, its port to Rust, and its budget. saved_modal_v1.json must be restored for good."""

import ctypes
import json
import re
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from bmsstream import InputError, ModalEstimator, Model
from bmsstream.cexport import calls, modal, modal_vectors
from bmsstream.cexport.calls import BAD_OPTION, DAMAGED, OK, OTHER_MODEL, OTHER_VERSION
from bmsstream.cexport.export import export_modal, library_files, write_files
from bmsstream.cexport.trials import Trial, make_samples
from bmsstream.cli import main
from firmware_sim import Cell, drive_cycle
from firmware_sim.boards import budget
from firmware_sim.boards.boards import STRICT, Firmware

TESTS = Path(__file__).parents[1]
EXAMPLES = TESTS.parent / "docs" / "examples"
SANITIZE = "-O0 -fsanitize=address,undefined,float-divide-by-zero,float-cast-overflow -fno-sanitize-recover=all"


@pytest.fixture(scope="module")
def model():
    return Model.load(TESTS / "released" / "v2" / "model.json")


@pytest.fixture(scope="module")
def folder(model, need, tmp_path_factory):
    need("host", programs=["make"])
    return export_modal(model, tmp_path_factory.mktemp("modal"))[0].parent


@pytest.fixture(scope="module")
def library(folder, call):
    call("cc", "-shared", "-fPIC", "bms_modal.c", "bms_modal_model.c", "-lm", "-o", "small.so", folder=folder)
    return ctypes.CDLL(str(folder / "small.so"))


def new_state(library, *options):
    state, packed = (ctypes.c_uint64 * 96)(), struct.pack("3f", *options) if options else None
    return state, library.bms_modal_init(state, ctypes.byref(ctypes.c_char.in_dll(library, "bms_modal_model")), packed)


def test_the_copy_in_the_manual_is_current():
    """To renew it, copy the two files from `bmsstream export-c MODEL --modal`."""
    assert {name: (EXAMPLES / name).read_text(encoding="utf-8") for name in modal.library()} == modal.library()


@pytest.mark.parametrize("flags", [SANITIZE, "-O2 -freciprocal-math"])
def test_the_vectors_pass_and_the_example_goes_on_from_its_save(folder, model, call, flags, tmp_path):
    assert "PASS" in call("make", "clean", "all", "check", f"CFLAGS={flags}", folder=folder)
    voltage_v = model.simulate([0.0], [0.0], 0.7, 25.0)[0]
    for text in (f"0 0 {voltage_v} 25\n", "0 0 nan 25\n"):
        shown = call(folder / "bms_modal_example", tmp_path / "eeprom", text=text)
        assert float(shown.split()[1]) == pytest.approx(0.7, abs=0.03)


def test_the_check_and_the_port_from_the_manual_pass_the_vectors_and_no_wrong_ones(folder, need, call, tmp_path):
    need(programs=["rustc"])
    call("make", "clean", "bms_modal_check", folder=folder)
    call("rustc", "--edition", "2021", EXAMPLES / "modal.rs", "-o", tmp_path / "port")
    lines = (folder / "bms_modal_vectors.csv").read_text().splitlines()
    row = [k for k, line in enumerate(lines) if line.startswith("step")][500]
    fields = lines[row].split(",")
    fields[5] = str(float(fields[5]) + 2e-4)
    (tmp_path / "wrong.csv").write_text("\n".join([*lines[:row], ",".join(fields), *lines[row + 1 :]]))
    (tmp_path / "short.csv").write_text("\n".join(lines[:row]))
    for program in (folder / "bms_modal_check", tmp_path / "port"):
        assert "PASS" in call(program, folder / "bms_modal_vectors.csv")
        assert f"line {row + 1}" in call(program, tmp_path / "wrong.csv", status=1)
        assert "FAIL" in call(program, tmp_path / "short.csv", status=1)


@pytest.mark.parametrize("board", budget.MODAL_BUDGETS)
def test_each_board_agrees_with_python_within_its_budget(nmc_model, need, day, board, tmp_path):
    need(board)
    built, stack_bytes = Firmware(nmc_model, board, tmp_path, is_modal=True), 0
    for trial in [Trial("a day", day[:6000]), *modal_vectors.trials(nmc_model)[6:]]:
        replay = built.replay(trial)
        wanted = modal_vectors.answers(nmc_model, replay.script)
        np.testing.assert_allclose(replay.results[:, :3], wanted[:, :3], 0, budget.SOC_TOLERANCE, err_msg=trial.name)
        np.testing.assert_array_equal(replay.results[:, 8], wanted[:, 8])
        stack_bytes = max(stack_bytes, *replay.call_stack_bytes)
        assert replay.call_instructions.max() < 16 * budget.MODAL_BUDGETS[board].instructions
    # The budget is for a model of five temperatures, each of which takes 458 bytes.
    flash_bytes = built.flash_bytes() + 458 * (5 - len(nmc_model.circuit.table_temperature_c))
    used = budget.Cost(budget.usual_steps(nmc_model, built, 1.0).mean(), flash_bytes, replay.state_bytes, stack_bytes)
    assert np.less_equal(used, budget.MODAL_BUDGETS[board]).all() and min(used) > 100, used
    assert replay.state_bytes == modal.STATE_BYTES


def test_one_command_takes_a_board_through_a_drive_cycle(nmc_model, need, tmp_path, capsys):
    need("rv32imc")
    log = drive_cycle(Cell(seed=2), 600, seed=3).log
    columns = np.transpose([log.time_s, log.current_a, log.voltage_v])
    np.savetxt(tmp_path / "drive.csv", columns, delimiter=",", header="time_s,current_a,voltage_v", comments="")
    nmc_model.save(tmp_path / "cell.json")
    words = ["board", str(tmp_path / "cell.json"), str(tmp_path / "drive.csv"), "--modal", "--device", "rv32imc"]
    options = ["--capacity", "2.9", "--temperature", "22", "--deadline", "20", "--boot", "30"]
    assert main([*words, "--tolerance", "0.01%", "--equal-flags", *options]) == 0
    assert "600 samples" in capsys.readouterr().out


def test_wild_samples_and_calls_give_finite_answers_under_the_sanitizers(nmc_model, need, tmp_path):
    need("host")
    built, random = Firmware(nmc_model, "host", tmp_path, SANITIZE.split(), is_modal=True), np.random.default_rng(0)
    for hold in (1, 10, 200):
        steps_s, *signals = (
            np.repeat(random.choice(choices, 20_000 // hold), hold)
            for choices in (
                [0, 0.001, 1, 1, 1, 9, -3, 700, 4000, 2**31 / 1000],
                [0, 1e-40, 3, -3, 50, -50, 1400, -1400, np.inf],
                [0.7, 2.5, 3.7, 4.2, 6.2, np.nan],
                [-80, 25, 150, np.nan],
            )
        )
        sleeps = [("slept", random.choice([0, 3.2e8, np.nan]), random.choice([0, 5, 1e38])) for _ in range(200)]
        told = {97 * k: [sleep, *modal_vectors.POWER_CYCLE * (k % 2)] for k, sleep in enumerate(sleeps)}
        got = built.replay(Trial("wild", make_samples(np.cumsum(steps_s), *signals), {}, told, has_gauge=False))
        estimates = got.estimates
        assert np.isfinite([*estimates[:3], *estimates[6:]]).all() and (estimates.soc_sigma > 0).all()
        assert not got.results[got.script["call"] == calls.NAMES.index("restore"), 0].any()


def test_the_released_save_is_restored_and_any_other_bytes_change_nothing(library, model):
    sample = json.loads((TESTS / "cexport" / "saved_modal_v1.json").read_text())
    saved, (state, _) = bytes.fromhex(sample["bytes"]), new_state(library)
    before = bytes(state)

    def restore(content):
        return library.bms_modal_restore(state, content, ctypes.c_size_t(len(content)))

    def flipped(at):
        return saved[:at] + bytes([saved[at] ^ 1 << at % 8]) + saved[at + 1 :]

    assert [restore(flipped(at)) for at in range(64)] == [DAMAGED, OTHER_VERSION, *[OTHER_MODEL] * 2, *[DAMAGED] * 60]
    of_a_like_model = saved[:60] + struct.pack("<I", zlib.crc32(saved[:60], model.identity ^ 1 << 20))
    assert {*map(restore, (saved[:63], b"", bytes(64), b"\xff" * 64, of_a_like_model))} == {DAMAGED}
    assert bytes(state) == before

    assert saved[60:] == struct.pack("<I", zlib.crc32(saved[:60], model.identity)) and restore(saved + b"x") == OK
    estimate, unknown = (ctypes.c_float * 9)(), ctypes.c_float(np.nan)
    library.bms_modal_step(state, 0, unknown, unknown, unknown, estimate)
    assert [estimate[0], estimate[6], estimate[7]] == pytest.approx(sample["soc, capacity and offset"], abs=1e-6)


@pytest.mark.parametrize("options", [(80, 3, 25), (0.5, 0, 25), (0.5, np.inf, 25), (0.5, 3, 298)])
def test_a_bad_option_is_refused(library, options):
    state, status = new_state(library, *options)
    assert status == BAD_OPTION and not any(state)


def test_both_estimators_live_in_one_cpp_program(nmc_model, need, call, tmp_path):
    need("host", programs=["g++"])
    write_files(library_files(nmc_model) | modal.library_files(nmc_model, "small_model"), tmp_path)
    (tmp_path / "main.cpp").write_text(
        '#include "bms_soc_model.h"\n#include "bms_modal_model.h"\n'
        "int main() { return bms_soc_model_id(&bms_soc_model) != bms_modal_model_id(&small_model); }\n"
    )
    call("cc", *STRICT, "-c", "bms_soc.c", "bms_soc_model.c", "bms_modal.c", "bms_modal_model.c", folder=tmp_path)
    call("g++", "-std=c++11", *STRICT[1:], "main.cpp", *tmp_path.glob("*.o"), folder=tmp_path)
    call(tmp_path / "a.out")


def test_cmake_builds_it_and_a_build_without_nan_is_refused(folder, need, call, tmp_path):
    need(programs=["cmake"])
    call("cmake", "-S", folder, "-B", tmp_path)
    assert "libbms_modal.a" in call("cmake", "--build", tmp_path)
    assert "tests for NaN" in call("cc", "-ffast-math", "-c", folder / "bms_modal.c", folder=tmp_path, status=1)


def test_cppcheck_names_only_the_misra_rules_that_the_manual_lists(folder, need, call):
    need(programs=["cppcheck"])
    found = call("cppcheck", "--quiet", "--addon=misra", "--std=c99", "-D__GNUC__=12", "bms_modal.c", folder=folder)
    rules = set(re.findall(r"misra-c2012-([\d.]+)", found))
    assert "12.1" in rules <= {"2.4", "2.5", "10.6", "12.1", "12.3", "15.5", "19.2", "20.5"}


def test_a_plain_model_is_refused(plain_model, tmp_path):
    for use in (ModalEstimator, lambda model: export_modal(model, tmp_path / "c")):
        with pytest.raises(InputError, match="plain model"):
            use(plain_model)
