"""The firmware on the emulated boards. Instruction counts are the same on every run, so the budget is a test."""

import json
import math
import socket
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from bmsstream import Estimator
from bmsstream.cexport import calls, constants, saved, sources, strings, uses, vectors
from bmsstream.cexport.trials import SAMPLE, Trial
from bmsstream.cli import main
from bmsstream.wire import frames
from firmware_sim import Cell, drive_cycle
from firmware_sim.boards import boards, budget
from firmware_sim.boards.boards import Firmware
from firmware_sim.boards.budget import BUDGET, Cost

EMULATED = ["cortex-m4f", "cortex-m0", "rv32imc"]


def migrated(model, built, version):
    """Restore the saved state of an earlier format, made over for this model and its ring."""
    sample = json.loads((Path(__file__).parent / f"saved_v{version}.json").read_text())
    former = bytes.fromhex("".join(sample["bytes"]))
    rest = former[16:-4] + bytes(4 * (constants.ring_floats(model) - 195))
    former = saved.with_crc(former[:8] + struct.pack("<2I", len(rest) + 20, model.identity) + rest)
    replay = built.replay(Trial("former", np.zeros(0, SAMPLE), {}, {0: [*saved.writing(former), ("restore",)]}))
    assert replay.results[replay.script["call"] == calls.NAMES.index("restore"), 0].tolist() == [calls.OK]
    return replay


def test_cortex_m4f_agrees_with_python_within_its_budget(nmc_model, firmware, day_trials, assert_parity):
    built = firmware("cortex-m4f")
    replays = [assert_parity(nmc_model, built, trial) for trial in [day_trials[1], *vectors.trials(nmc_model)]]
    stack_bytes, state_bytes = max(replay.worst()["step"][1] for replay in replays), replays[0].state_bytes
    used = Cost(budget.usual_steps(nmc_model, built, 1.0).mean(), built.flash_bytes(), state_bytes, stack_bytes)
    assert np.less_equal(used, BUDGET).all() and min(used) > 100, used
    assert state_bytes == constants.state_bytes(nmc_model)


def test_no_call_on_cortex_m4f_is_over_its_budget_whatever_time_has_passed(nmc_model, firmware, day, assert_parity):
    built, made = firmware("cortex-m4f"), set()
    migrations = [migrated(nmc_model, built, version) for version in (1, 2)]
    asked = Trial("a day", day, {}, {row: uses.questions(nmc_model) for row in range(1, len(day), 199)})
    replays = [assert_parity(nmc_model, built, trial) for trial in uses.trials(nmc_model)]
    replays += map(built.replay, strings.trials(nmc_model))
    replays += map(built.replay, [asked, *budget.costly_trials(nmc_model), *vectors.trials(nmc_model)[3:]])
    for replay in [*migrations, *replays]:
        assert not budget.over_budget(replay.worst())
        made |= {name for name, (instructions, _) in replay.worst().items() if instructions > 10}
        assert replay.worst().get("step", (0, 0))[1] <= BUDGET.stack_bytes
    assert made == set(calls.NAMES) - {"binding"}  # which only reads two words of the harness
    assert replays[0].gauge_bytes <= budget.GAUGE_BYTES
    for name, most in budget.OPTIONAL_FLASH_BYTES.items():
        assert 1000 < built.flash_bytes(name) - built.flash_bytes() <= most


def test_no_call_for_a_plain_model_is_over_its_budget_either(plain_model, need, tmp_path, assert_parity):
    need("cortex-m4f")
    built, pauses = Firmware(plain_model, "cortex-m4f", tmp_path), budget.costly_trials(plain_model)[-1]
    replays = [assert_parity(plain_model, built, trial) for trial in uses.trials(plain_model)[2:6]]
    for replay in [built.replay(pauses), *(migrated(plain_model, built, version) for version in (1, 2)), *replays]:
        assert not budget.over_budget(replay.worst())


@pytest.mark.parametrize("board", EMULATED[1:])
def test_a_board_with_no_fpu_agrees_with_python_through_faults(nmc_model, firmware, day, assert_parity, board):
    assert_parity(nmc_model, firmware(board), Trial("faults", vectors.with_faults(day[:1000])))
    for trial in uses.trials(nmc_model)[2::3]:
        assert_parity(nmc_model, firmware(board), trial)


@pytest.mark.parametrize("board", EMULATED)
def test_the_timer_counts_the_instructions_that_qemu_traces(firmware, day, board, tmp_path):
    built, trial = firmware(board), Trial("short", day[:9] if board == "cortex-m4f" else day[[0, 0]])
    (tmp_path / "in").write_bytes(calls.as_words(trial.script()))
    one_by_one = ["-singlestep"]
    if "-singlestep" not in subprocess.run(["qemu-system-arm", "-help"], capture_output=True, text=True).stdout:
        one_by_one = ["-accel", "tcg,one-insn-per-tb=on"]
    tracing = [*one_by_one, "-d", "exec,nochain", "-D", str(tmp_path / "trace")]
    with (tmp_path / "in").open("rb") as given:
        subprocess.run(built._command(built._replayer, *tracing), stdin=given, capture_output=True, check=True)
    functions = [line.rsplit(" ", 1)[-1] for line in (tmp_path / "trace").read_text().splitlines()]
    starts = [k for k in range(1, len(functions)) if functions[k - 1 : k + 1] == ["call_step", "bms_soc_step"]]
    traced = [next(n for n, name in enumerate(functions[k:]) if name in ("measure", "call_step")) for k in starts]
    np.testing.assert_allclose(built.replay(trial).instructions, traced, rtol=0, atol=1)


def test_the_library_needs_no_heap_stdio_double_or_writable_data(firmware):
    built = firmware("cortex-m4f")
    objects = built.objects(sources.CORE + sources.OPTIONAL)
    subprocess.run(["arm-none-eabi-ld", "-r", *objects, "-o", "all.o"], cwd=built.folder, check=True)
    listing = subprocess.check_output(["arm-none-eabi-nm", "all.o"], cwd=built.folder, text=True)
    symbols = [line.split()[-2:] for line in listing.splitlines() if " " in line]
    assert {name for kind, name in symbols if kind == "U"} <= {"memcpy", "memset"}
    assert {kind.upper() for kind, _ in symbols} - {"U"} == {"T", "R"}


@pytest.mark.parametrize("board", EMULATED)
def test_one_command_takes_a_board_through_a_drive_cycle(nmc_model, need, board, tmp_path, capsys):
    need(board)
    log = drive_cycle(Cell(seed=2), seed=3, mean_c_rate=1.5, until_soc=0.2).log
    columns = np.transpose([log.time_s, log.current_a, log.voltage_v])
    np.savetxt(tmp_path / "drive.csv", columns, delimiter=",", header="time_s,current_a,voltage_v", comments="")
    nmc_model.save(tmp_path / "cell.json")
    files = [str(tmp_path / "cell.json"), str(tmp_path / "drive.csv")]
    options = ["--initial-soc", "1", "--capacity", "2.9", "--temperature", "22", "--deadline", "20", "--boot", "30"]
    assert main(["board", *files, "--device", board, "--tolerance", "0.01%", "--equal-flags", *options]) == 0
    assert f"{len(columns):,} samples" in capsys.readouterr().out


@pytest.mark.parametrize("board", ["host", *EMULATED])
def test_the_device_finds_its_frames_among_damage(nmc_model, firmware, board):
    def sample(sequence, **more):
        return frames.encode(frames.Sample(sequence, 1000 * sequence, -1.0, 3.75, 25.0, **more))

    stream = b"boot\xa5" + frames.encode(frames.Reset(9, 0.5)) + sample(0) + sample(1)[:12] + sample(2)
    stream += sample(3)[:-1] + b"?" + frames.encode(frames.Unknown(4, 200, sample(4)))
    stream += frames.encode(frames.Unknown(5, 1, b"short")) + frames.encode(
        frames.Unknown(6, 1, sample(6)[7:-4] + b"+")
    )
    stream += sample(7, after_gap=True) + frames.encode(frames.Reset(10, math.nan))
    decoder, answers = frames.FrameDecoder(), []
    with (
        firmware(board).boot(calibrated=True) as port,
        socket.create_connection(("127.0.0.1", int(port.rsplit(":", 1)[1])), timeout=30) as link,
    ):
        link.sendall(stream)
        while len(answers) < 6 and (data := link.recv(4096)):
            answers += decoder.feed(data)
    assert [answer.sequence for answer in answers] == [9, 0, 2, 6, 7, 10]
    assert answers[0] == frames.Hello(9, nmc_model.identity)
    estimator = Estimator(nmc_model, 0.5, calibrated=True)
    for answer in answers[1:5]:
        if answer.sequence == 7:
            estimator.mark_gap()
        assert answer[1:] == pytest.approx(estimator.step(answer.sequence, -1.0, 3.75, 25.0), abs=1e-4)


def test_missing_tools_are_named(nmc_model, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(boards, "missing_tools", boards.missing_tools.__wrapped__)
    nmc_model.save(tmp_path / "cell.json")
    assert main(["board", str(tmp_path / "cell.json"), "drive.csv", "--device", "cortex-m0"]) == 2
    assert "apt install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm" in capsys.readouterr().err
