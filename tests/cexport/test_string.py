"""The string's C against Python, and its budget on the emulated Cortex-M4F. The cells are simulated."""

import numpy as np
import pytest

from bmsstream.cexport import calls, saved, strings
from bmsstream.cexport.trials import SAMPLE, Trial
from bmsstream.cli import main
from firmware_sim import String, charge, drive_cycle, rest
from firmware_sim.boards import budget


def of_call(replay, name):
    return replay.results[replay.script["call"] == calls.NAMES.index(name)]


@pytest.mark.parametrize("board", ["host", "cortex-m4f"])
def test_the_vectors_agree_with_python(nmc_model, firmware, assert_parity, board):
    drive, broken, _ = (assert_parity(nmc_model, firmware(board), trial) for trial in strings.trials(nmc_model))
    statuses = [calls.BAD_OPTION, calls.BAD_OPTION, calls.OK, calls.DAMAGED, calls.OTHER_VERSION]
    assert of_call(drive, "string_restore_cell")[:, 0].tolist() == statuses
    assert (of_call(broken, "string_cell")[:, 5] == 4).sum() >= 4


def test_the_survey_names_the_cells_that_bind_and_lets_steps_come_between(nmc_model, firmware):
    """The last cell is the emptiest and the first the fullest, and all have the same resistance."""
    time_s, current_a = np.arange(600.0), np.zeros(600)
    voltage_v = np.transpose([nmc_model.simulate(time_s, current_a, soc, 25.0) for soc in (0.7, 0.6, 0.6, 0.5)])
    ask = {"string_limits": (np.nan, np.nan, 10, 2, np.nan, np.nan), "string_forecast": (np.nan, np.nan, 1.5, 0)}
    for (name, given), count in zip(ask.items(), (5, 4), strict=True):
        between = {row: [(name, *given), ("binding",)] for row in range(500, 500 + 2 * count)}
        trial = strings.string_trial(name, 1000 * time_s, current_a, voltage_v, np.full((600, 1), 25.0), None, between)
        replay = firmware("host").replay(trial)
        statuses = of_call(replay, name)[:, calls.CALLS[name].results.index("status")]
        assert statuses.tolist() == ([calls.BUSY] * (count - 1) + [calls.OK]) * 2
        assert of_call(replay, "binding")[count - 1 :, :2].tolist() == [[3, 0]] * (count + 1)


def test_a_whole_cycle_agrees_with_python(nmc_model, firmware, assert_parity):
    string = String(3, soc=0.6, seed=2)
    log = (drive_cycle(string, seed=1, until_soc=0.15) + rest(string, 1800, dt_s=30) + charge(string, dt_s=2)).log
    samples = np.rint(1000 * log.time_s), log.current_a, log.cell_voltage_v, log.temperature_c[:, None]
    assert_parity(nmc_model, firmware("host"), strings.string_trial("a cycle", *samples))


def test_each_further_cell_is_within_its_budget(nmc_model, firmware):
    alone, *longer = (budget.string_second(nmc_model, firmware("cortex-m4f"), cells) for cells in (1, 16, 96))
    each = (np.array(longer) - alone) / [15, 95]
    assert each.min() > 50 and each.max() <= budget.CELL_INSTRUCTIONS


def test_no_call_for_96_cells_is_over_its_budget_whatever_time_has_passed(nmc_model, firmware):
    assert not budget.over_budget(firmware("cortex-m4f").replay(budget.costly_string(nmc_model, 96)).worst())


def test_96_cells_fit_in_9_kb(firmware):
    sizes = firmware("cortex-m4f").sizes("bms_soc_string_t", "bms_soc_delta_t")
    assert sizes[1] <= budget.CELL_BYTES and 2000 < sizes[0] + 96 * sizes[1] <= 9 * 1024


def test_a_cell_saved_in_format_1_opens(nmc_model, firmware):
    content = bytes.fromhex(
        "425344018fc2f5bc0000003f0000803e6f12833a17b7d13817b7d13817b7d138"
        "77cc2b32000000000000000000000000000000000000000000000000779a9a12"
    )
    requests = [("string_init", 0.5, np.nan, np.nan, 0, 2), *saved.writing(content), ("string_restore_cell", 1)]
    trial = Trial("format 1", np.zeros(0, SAMPLE), {}, {0: [*requests, ("string_cell", 1)]})
    soc, _, capacity_ah, resistance, leak_per_day, flags, *_ = of_call(firmware("host").replay(trial), "string_cell")[0]
    assert (soc, resistance, leak_per_day) == pytest.approx((0.47, 1.5, 0.024), abs=1e-5)
    assert capacity_ah == pytest.approx(nmc_model.capacity_ah / 1.25) and flags == 3


def test_one_command_takes_a_board_through_a_strings_drive(nmc_model, need, tmp_path, capsys):
    need("cortex-m4f")
    log = drive_cycle(String(40, soc=0.9), 200).log
    log.cell_voltage_v[50:60, 35] = 0
    header = ",".join(["time_s,current_a", *(f"V{n + 1}" for n in range(40))])
    table = np.column_stack([log.time_s, log.current_a, log.cell_voltage_v])
    np.savetxt(tmp_path / "pack.csv", table, delimiter=",", header=header, comments="")
    nmc_model.save(tmp_path / "cell.json")
    files = [str(tmp_path / "cell.json"), str(tmp_path / "pack.csv")]
    options = ["--string", "--tolerance", "0.01%", "--equal-flags", "--deadline", "20", "--boot", "30"]
    assert main(["board", *files, "--device", "cortex-m4f", *options]) == 0
    assert "200 samples" in capsys.readouterr().out
