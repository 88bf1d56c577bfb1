"""The C estimator against Python on whole logs, and what it costs on the emulated boards.

    python tools/bench_c.py MODEL LOG... [--boards host cortex-m4f cortex-m0] [--flags=-Os] [--days 365]

Each log runs three times: from a full cell, from an unknown start, and with faults and gaps put in. The test vectors
run too. `--days` adds that long a life of the simulated cell on the host, which suits a model of that cell.
The exit status is 1 if an SOC differs by over 0.01 points, a flag differs, or a reduced model on Cortex-M4F is over
its budget. Costs are instructions under QEMU, not cycles.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import bmsstream
from bmsstream.cexport import vectors
from bmsstream.cexport.trials import Trial, expected, make_samples
from firmware_sim import Cell, Recording, Sensors, charge, drive_cycle, rest
from firmware_sim.boards.boards import BOARDS, Firmware
from firmware_sim.boards.budget import BUDGET, MEAN_INSTRUCTIONS, ONE_SECOND, SOC_FIELDS, SOC_TOLERANCE, kinds_of_step


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model")
    parser.add_argument("logs", nargs="*")
    parser.add_argument("--boards", nargs="+", choices=BOARDS, default=list(BOARDS))
    parser.add_argument("--flags", default="", help="more flags for the compiler")
    parser.add_argument("--days", type=int, default=0)
    args = parser.parse_args()
    model = bmsstream.Model.load(args.model)
    trials = [trial for path in args.logs for trial in log_trials(path)] + vectors.trials(model)
    passed = True
    for board in args.boards:
        life = [life_trial(args.days, model.capacity_ah)] if args.days and board == "host" else []
        with tempfile.TemporaryDirectory() as folder:
            passed &= report(model, board, Firmware(model, board, Path(folder), args.flags.split()), trials + life)
    print("PASS" if passed else "FAIL")
    return 0 if passed else 1


def log_trials(path: str) -> list[Trial]:
    log, name = bmsstream.read_log(path), Path(path).name
    samples = make_samples(log.time_s, log.current_a, log.voltage_v, log.temperature_c, first_ms=2**32 - 1_000_000)
    return [
        Trial(f"{name}, from full", samples, {"initial_soc": 1.0}),
        Trial(f"{name}, from an unknown start", samples[len(samples) // 4 :]),
        Trial(f"{name}, with faults", vectors.with_faults(samples)),
    ]


def life_trial(days: int, capacity_ah: float) -> Trial:
    cell = Cell(capacity_ah=capacity_ah, sensors=Sensors(current_offset_a=0.002 * capacity_ah), fade_per_cycle=3e-4)
    parts = []
    for day in range(days):
        parts += [drive_cycle(cell, seed=day, until_soc=0.3), rest(cell, 30_000, dt_s=60)]
        parts += [charge(cell, until_soc=None if day % 7 == 6 else 0.85, dt_s=10)]
        parts += [rest(cell, 86_400 * (day + 1) - cell.time_s, dt_s=60)]
    log = Recording.join(parts).log
    return Trial(f"{days} simulated days", make_samples(log.time_s, log.current_a, log.voltage_v, log.temperature_c))


def report(model: bmsstream.Model, board: str, firmware: Firmware, trials: list[Trial]) -> bool:
    worst = dict.fromkeys(SOC_FIELDS, (0.0, ""))
    costs, other_flags, count, stack_bytes, state_bytes = defaultdict(list), 0, 0, 0, 0
    for trial in trials:
        got, wanted = firmware.replay(trial), expected(model, trial)
        for name in SOC_FIELDS:
            error = np.nan_to_num(abs(getattr(got.estimates, name) - getattr(wanted, name)), nan=np.inf).max()
            worst[name] = max(worst[name], (error, trial.name))
        other_flags += np.count_nonzero(got.estimates.flags != wanted.flags)
        count += len(wanted.flags)
        for kind, chosen in kinds_of_step(trial, wanted.flags).items():
            costs[kind].append(got.instructions[chosen])
        stack_bytes, state_bytes = max(stack_bytes, got.stack_bytes.max()), got.state_bytes

    print(f"\n{board}: {count:,} samples, {other_flags} with other flags than Python's")
    for name, (error, where) in worst.items():
        print(f"  {name:<12} within {100 * error:.5f} points  ({where})")
    agrees = not other_flags and max(worst.values())[0] <= SOC_TOLERANCE
    if board == "host":
        return agrees
    for kind, parts in costs.items():
        each = np.concatenate(parts)
        print(f"  {kind:<28} mean {each.mean():>9,.0f}, worst {each.max():>9,.0f} instructions  ({len(each):,})")
    used = (np.concatenate(costs[ONE_SECOND]).max(), firmware.flash_bytes(), state_bytes, stack_bytes)
    print("  flash {1:,} B, state {2:,} B, stack {3:,} B".format(*used))
    within = np.less_equal(used, BUDGET).all() and np.concatenate(costs[ONE_SECOND]).mean() <= MEAN_INSTRUCTIONS
    return agrees and (board != "cortex-m4f" or model.method == "plain" or bool(within))


if __name__ == "__main__":
    sys.exit(main())
