"""The small estimator's C against Python on whole logs, and what it costs on the emulated boards.

    python tools/bench_modal.py MODEL LOG... [--boards host cortex-m4f cortex-m0 rv32imc avr] [--flags=-Os] [--days 365]

The runs are those of `bench_c.py`. The exit status is 1 if an SOC differs by over 0.01 points, a flag differs, or a
board is over its budget. Costs are instructions under QEMU, and cycles under simavr.
"""

from __future__ import annotations

import dataclasses
import sys
import tempfile
from pathlib import Path

import numpy as np
from bench_c import life_trial, log_trials, parse_arguments

import bmsstream
from bmsstream.cexport import calls, modal_vectors
from bmsstream.cexport.trials import Trial
from firmware_sim.boards import budget
from firmware_sim.boards.avr import AvrFirmware
from firmware_sim.boards.boards import Firmware


def main() -> int:
    args = parse_arguments(__doc__)
    model, passed = bmsstream.Model.load(args.model), True
    trials = [trial for path in args.logs for trial in log_trials(path, model) if not trial.between]
    trials += modal_vectors.trials(model)
    naps = dataclasses.replace(budget.costly_trials(model)[0], between={})
    for board in args.boards:
        more = [life_trial(args.days, model.capacity_ah)] if args.days and board == "host" else []
        with tempfile.TemporaryDirectory() as name:
            if board == "avr":
                passed &= report(model, board, AvrFirmware(model, Path(name), is_modal=True), trials)
            else:
                built = Firmware(model, board, Path(name), args.flags.split(), is_modal=True)
                passed &= report(model, board, built, [*trials, *more, naps])
    print("PASS" if passed else "FAIL")
    return 0 if passed else 1


def report(model: bmsstream.Model, board: str, firmware: Firmware | AvrFirmware, trials: list[Trial]) -> bool:
    worst, other_flags, count, dearest = (0.0, ""), 0, 0, np.zeros(2)
    for trial in trials:
        got = firmware.replay(trial)
        wanted = calls.estimates(got.script, modal_vectors.answers(model, got.script))
        error = np.nan_to_num(abs(np.subtract(got.estimates[:3], wanted[:3])), nan=np.inf).max()
        worst, count = max(worst, (error, trial.name)), count + len(wanted.flags)
        other_flags += np.count_nonzero(got.estimates.flags != wanted.flags)
        dearest = np.max([dearest, *got.worst().values()], axis=0)
    print(f"\n{board}: {count:,} samples, {other_flags} with other flags than Python's")
    print(f"  every SOC within {100 * worst[0]:.5f} points  ({worst[1]})")
    agrees = not other_flags and worst[0] <= budget.SOC_TOLERANCE
    if board == "host":
        return agrees
    seconds = budget.usual_steps(model, firmware, 1.0)
    cost = budget.Cost(seconds.mean(), firmware.flash_bytes(), got.state_bytes, int(dearest[1]))
    print(f"  a step at 1 Hz: mean {seconds.mean():,.0f}, median {np.median(seconds):,.0f}; any call {dearest[0]:,.0f}")
    print(f"  flash {cost.flash_bytes:,} B, state {cost.state_bytes} B, stack {cost.stack_bytes} B")
    if isinstance(firmware, Firmware):
        return agrees and bool(np.less_equal(cost, budget.MODAL_BUDGETS[board]).all())
    ram_bytes = firmware.constant_bytes() + cost.state_bytes + cost.stack_bytes
    print(f"  RAM {ram_bytes:,} B in all, with the model")
    return agrees and ram_bytes <= budget.MODAL_AVR_RAM_BYTES


if __name__ == "__main__":
    sys.exit(main())
