"""The C estimator against Python on whole logs, and what it costs on the emulated boards.

    python tools/bench_c.py MODEL LOG... [--boards host cortex-m4f cortex-m0 rv32imc avr] [--flags=-Os] [--days 365]

Each log runs four times: from a full cell without and with the gauge, from an unknown start, and with faults and gaps
put in. The test vectors run too, and under QEMU the naps and sleeps that cost most. `--days` adds that long a life
of the simulated cell on the host, which suits a model of that cell. The exit status is 1 if an SOC differs by over 0.01
points, a flag or another call's result differs, or Cortex-M4F is over its budget. Costs are
instructions under QEMU, and cycles under simavr.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import bmsstream
from bmsstream.cexport import calls, sources, strings, twin, uses, vectors
from bmsstream.cexport.trials import Trial, make_samples
from firmware_sim import Cell, Recording, Sensors, charge, drive_cycle, rest
from firmware_sim.boards import budget
from firmware_sim.boards.avr import AvrFirmware
from firmware_sim.boards.boards import BOARDS, Firmware
from firmware_sim.boards.budget import BUDGET, SOC_FIELDS, SOC_TOLERANCE


def parse_arguments(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model")
    parser.add_argument("logs", nargs="*")
    parser.add_argument("--boards", nargs="+", choices=[*BOARDS, "avr"], default=list(BOARDS))
    parser.add_argument("--flags", default="", help="more flags for the compiler")
    parser.add_argument("--days", type=int, default=0)
    return parser.parse_args()


def main() -> int:
    args = parse_arguments(__doc__)
    model = bmsstream.Model.load(args.model)
    trials = [trial for path in args.logs for trial in log_trials(path, model)]
    trials += vectors.trials(model) + uses.trials(model) + strings.trials(model)
    passed = True
    for board in args.boards:
        more = [life_trial(args.days, model.capacity_ah)] if args.days and board == "host" else []
        more += budget.costly_trials(model) if board not in ("host", "avr") else []
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            built = AvrFirmware(model, folder) if board == "avr" else Firmware(model, board, folder, args.flags.split())
            passed &= report(model, board, built, trials + more)
    print("PASS" if passed else "FAIL")
    return 0 if passed else 1


def log_trials(path: str, model: bmsstream.Model) -> list[Trial]:
    log, name = bmsstream.read_log(path), Path(path).name
    samples = make_samples(log.time_s, log.current_a, log.voltage_v, log.temperature_c, first_ms=2**32 - 1_000_000)
    asked = {row: uses.questions(model) for row in range(1, len(samples), 101)}
    return [
        Trial(f"{name}, from full", samples, {"initial_soc": 1.0}),
        Trial(f"{name}, with the gauge", samples, {"initial_soc": 1.0}, asked),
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


def report_strings(model: bmsstream.Model, firmware: Firmware) -> None:
    string_bytes, cell_bytes = firmware.sizes("bms_soc_string_t", "bms_soc_delta_t")
    for cells in (1, 16, 96):
        mean = budget.string_second(model, firmware, cells)
        worst = firmware.replay(budget.costly_string(model, cells)).worst()
        state_bytes = string_bytes + cells * cell_bytes
        print(f"  a string of {cells:<16} mean {mean:>9,.0f}, state {state_bytes:,} B")
        for name in ("step", "figures", "limits", "forecast", "display", "health"):
            most, stack_bytes = worst[f"string_{name}"]
            print(f"    any {name:<38} worst {most:>9,.0f}, stack {stack_bytes:,} B")


def report(model: bmsstream.Model, board: str, firmware: Firmware | AvrFirmware, trials: list[Trial]) -> bool:
    worst, missed, dearest = dict.fromkeys(SOC_FIELDS, (0.0, "")), (0.0, ""), defaultdict(lambda: (0, 0))
    other_flags, count = 0, 0
    for trial in trials:
        got = firmware.replay(trial)
        answers = twin.answers(model, got.script)
        wanted = calls.estimates(got.script, answers)
        for name in SOC_FIELDS:
            error = np.nan_to_num(abs(getattr(got.estimates, name) - getattr(wanted, name)), nan=np.inf).max(initial=0)
            worst[name] = max(worst[name], (error, trial.name))
        for name, share in calls.misses(model, got.script, got.results, answers).items():
            missed = max(missed, (share, f"{name}; {trial.name}"))
        other_flags += np.count_nonzero(got.estimates.flags != wanted.flags)
        count += len(wanted.flags)
        for name, cost in got.worst().items():
            dearest[name] = tuple(map(max, dearest[name], cost))

    print(f"\n{board}: {count:,} samples, {other_flags} with other flags than Python's")
    for name, (error, where) in worst.items():
        print(f"  {name:<12} within {100 * error:.5f} points  ({where})")
    print(f"  other calls  within {missed[0]:.3g} of their tolerance  ({missed[1]})")
    agrees = not other_flags and max(worst.values())[0] <= SOC_TOLERANCE and missed[0] <= 1
    if board == "host":
        return agrees
    seconds, hundredths = (budget.usual_steps(model, firmware, step_s) for step_s in (1.0, 0.01))
    print(f"  a step at 1 Hz: mean {seconds.mean():,.0f}, median {np.median(seconds):,.0f}, worst {seconds.max():,.0f}")
    print(f"  a step that completes no second: {np.median(hundredths):,.0f}")
    for name, (most, stack_bytes) in dearest.items():
        print(f"  any {name:<40} worst {most:>9,.0f}, stack {stack_bytes:,} B")
    flash_bytes = firmware.flash_bytes()
    needs = {name: sources.NEEDS.get(name, ()) for name in sources.OPTIONAL}
    added = {name: firmware.flash_bytes(name, *more) - firmware.flash_bytes(*more) for name, more in needs.items()}
    print(f"  flash {flash_bytes:,} B" + "".join(f", and {size:,} B for {name}" for name, size in added.items()))
    print(f"  state {got.state_bytes:,} B, and {got.gauge_bytes} B for the gauge")
    if isinstance(firmware, Firmware):
        report_strings(model, firmware)
    core = seconds.mean(), flash_bytes, got.state_bytes, dearest["step"][1]
    within = (
        (model.method == "plain" or np.less_equal(core, BUDGET).all())
        and not budget.over_budget(dearest)
        and all(added[name] <= most for name, most in budget.OPTIONAL_FLASH_BYTES.items())
    )
    return agrees and (board != "cortex-m4f" or bool(within))


if __name__ == "__main__":
    sys.exit(main())
