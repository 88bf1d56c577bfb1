"""Measure `bmsstream run` on a string of 96 cells at 10 Hz over CAN, as a process of its own. Linux only.

    python tools/bench_can.py [--seconds 60] [--model cell.json]

The cells are simulated. The virtual cycler sends their voltages and temperatures in real time, as an slcan adapter on
a pseudo-terminal. Every value that was sent must be in the output. The peer is python-can and cantools alone, which
decode the same frames and do no more. The exit status is 1 if a frame is lost, or if the run takes half a core.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from bench_setup import COMMAND, verdict

import bmsstream
from firmware_sim import Cell, String, VirtualCycler, drive_cycle, hppc

CELLS, RATE_HZ = 96, 10
FRAMES = 1 + 2 * CELLS // 3
"""In a sample: the current, and three voltages or three temperatures in each of the others."""
WARM_UP_S = 10
PEER = """import sys, can, cantools
messages = cantools.database.load_file(sys.argv[2])
with can.Bus(sys.argv[1], "slcan", listen_only=True, sleep_after_open=0, timeout=0.05) as bus:
    for _ in range(int(sys.argv[3])):
        frame = bus.recv()
        messages.decode_message(frame.arbitration_id, frame.data)"""


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def share_of_a_core(command: list[object], cycler: VirtualCycler, samples: int) -> tuple[float, float]:
    """Of all the command's threads once it has warmed up; and the seconds that the cycler took over real time.

    The cycler waits for a reader that falls behind, where a bus would not, so being late counts as losing frames.
    """
    marks = []
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True) as process:
        for count in (1, WARM_UP_S * RATE_HZ, samples - RATE_HZ):
            while cycler.sent < count:
                if process.poll() is not None:
                    sys.exit(f"  it stopped early: {process.stderr.read()[-500:]}")
                time.sleep(0.02)
            marks.append((cpu_s(process.pid), time.monotonic(), cycler.sent / RATE_HZ))
        process.communicate(timeout=30)
    used_s, waited_s, _ = np.subtract(marks[2], marks[1])
    return used_s / waited_s, (marks[2][1] - marks[0][1]) - (marks[2][2] - marks[0][2])


def measure(model: Path, seconds: int, folder: Path) -> bool:
    string = String(CELLS, soc=0.9, ambient_spread_c=10)
    log = drive_cycle(string, WARM_UP_S + seconds + 1, dt_s=1 / RATE_HZ).log
    steps = {"time_s": 3, "current_a": 4, "cell_voltage_v": 4, "cell_temperature_c": 2}
    log = replace(log, **{name: np.round(getattr(log, name), digits) for name, digits in steps.items()})
    dbc, output = folder / "string.dbc", folder / "soc.csv"
    with VirtualCycler(log, wire="can") as cycler:
        dbc.write_text(cycler.dbc)
        options = ["--dbc", dbc, "--columns", "time=Clock", "--reconnect", 0]
        options += ["-o", output, "--state", folder / "state.json"]
        ours, late_s = share_of_a_core([*COMMAND, "run", model, cycler.port, *options], cycler, len(log))
    with VirtualCycler(log, wire="can") as cycler:
        channel = cycler.port.removeprefix("can://slcan/").partition("?")[0]
        peer, _ = share_of_a_core([sys.executable, "-c", PEER, channel, dbc, FRAMES * len(log)], cycler, len(log))
    got = bmsstream.read_log(output)
    is_whole = all(np.array_equal(getattr(got, name), getattr(log, name)) for name in steps)
    figures = (
        f"{FRAMES * len(log):,} frames at {FRAMES * RATE_HZ} a second gave {len(got):,} of {len(log):,} samples, "
        f"{'with every value as sent' if is_whole else 'NOT as sent'}; the sender fell {max(late_s, 0):.2f} s behind\n"
        f"  {ours:.1%} of a core with -o and --state, {ours / peer:.1f} times the peer's {peer:.1%}"
    )
    return verdict(figures, "no frame lost, on under half a core", is_whole and late_s < 0.5 and ours < 0.5)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=60, help="how long each side is measured (default: 60)")
    parser.add_argument("--model", type=Path, help="a model of the simulated NMC cell (default: train it)")
    args = parser.parse_args()
    if args.seconds < 1:
        parser.error("--seconds must be 1 or more")
    print(
        f"{CELLS} cells at {RATE_HZ} Hz over CAN (load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores)", flush=True
    )
    with tempfile.TemporaryDirectory() as folder:
        model = args.model or Path(folder, "cell.json")
        if not args.model:
            bmsstream.train([hppc(Cell()).log], capacity_ah=3.0, initial_soc=1.0).save(model)
        return 0 if measure(model, args.seconds, Path(folder)) else 1


if __name__ == "__main__":
    sys.exit(main())
