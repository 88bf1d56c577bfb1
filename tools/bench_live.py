"""Measure `bmsstream run` from outside, as a process on a real pseudo-terminal or socket. Linux only.

    python tools/bench_live.py [start] [replay] [rate] [latency] [memory] [--model cell.json]

The samples are simulated. Each figure stands beside a peer's from the same run, and the machine's load.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import select
import socket
import subprocess
import sys
import tempfile
import time
import tty
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import bmsstream
from firmware_sim import Cell, charge, drive_cycle, hppc

ECHO = "import os, sys\nport = os.open(sys.argv[1], os.O_RDONLY)\nwhile True: os.write(1, os.read(port, 65536))"
PANDAS = """import sys, bmsstream, pandas
log = pandas.read_csv(sys.argv[2])
result = bmsstream.Estimator(bmsstream.Model.load(sys.argv[1])).run(*log.to_numpy().T)
log.assign(**result._asdict()).to_csv("/dev/null", index=False)"""
HEADER = b"time_s,current_a,voltage_v,temperature_c\n"


class Samples:
    """Lines of one discharge and recharge, repeated without end."""

    def __init__(self) -> None:
        cell = Cell("nmc", soc=0.9)
        log = (drive_cycle(cell, until_soc=0.2) + charge(cell, until_soc=0.9)).log
        rows = zip(log.current_a, log.voltage_v, log.temperature_c, strict=True)
        self._tails = [b",%.3f,%.4f,%.2f\n" % row for row in rows]

    def lines(self, start: int, stop: int) -> bytes:
        return b"".join([b"%d%b" % (k, self._tails[k % len(self._tails)]) for k in range(start, stop)])


def run_command(model: Path, *words: object) -> list[str]:
    return [sys.executable, "-m", "bmsstream", "run", str(model), *map(str, words)]


@contextlib.contextmanager
def started(command: list[str]) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def pseudo_terminal() -> Iterator[tuple[int, str]]:
    master, slave = os.openpty()
    tty.setraw(slave)
    try:
        yield master, os.ttyname(slave)
    finally:
        os.close(master)
        os.close(slave)


def memory_mb(pid: int, field: str = "VmRSS") -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith(field)), 0.0)


def first_line_s(command: list[str], lines: int = 1) -> float:
    """From launch until this many lines have come: the best of five, of which the first may fill a cache."""
    waits_s = []
    for _ in range(5):
        launched_s = time.perf_counter()
        with started(command) as process:
            for _ in range(lines):
                assert process.stdout.readline(), f"{command} ended early"
            waits_s.append(time.perf_counter() - launched_s)
    return min(waits_s)


def start(model: Path, samples: Samples, folder: Path) -> str:
    """Time from launch to the first estimate, against merely importing numba."""
    log = folder / "short.csv"
    log.write_bytes(HEADER + samples.lines(0, 5000))
    ours = first_line_s(run_command(model, log), lines=2)
    peer = first_line_s([sys.executable, "-uc", "import numba; print()"])
    return f"first estimate after {ours:.2f} s, {ours / peer:.1f} times an import of numba (best of 5)"


def replay(model: Path, samples: Samples, folder: Path) -> str:
    """Whole processes on a text log, against the same estimator between pandas' reader and writer."""

    def measure(rows: int, command: list[str]) -> tuple[float, float]:
        with (folder / "long.csv").open("wb") as file:
            file.write(HEADER)
            file.writelines(samples.lines(k, k + 100_000) for k in range(0, rows, 100_000))
        launched_s, peak_mb = time.perf_counter(), 0.0
        with started(command) as process:
            while process.poll() is None:
                peak_mb = max(peak_mb, memory_mb(process.pid, "VmHWM"))
                time.sleep(0.02)
            assert process.returncode == 0, "the command failed; the peer needs pandas"
        return rows / (time.perf_counter() - launched_s), peak_mb

    command = run_command(model, folder / "long.csv", "-o", os.devnull)
    long_rate, long_mb = measure(10_000_000, command)
    rate, short_mb = measure(1_000_000, command)
    peer, _ = measure(1_000_000, [sys.executable, "-c", PANDAS, str(model), str(folder / "long.csv")])
    return (
        f"1 million rows: {rate:,.0f} rows/s, {rate / peer:.1f} times pandas, peak {short_mb:.0f} MB; "
        f"10 million: {long_rate:,.0f} rows/s, peak {long_mb:.0f} MB"
    )


def rate(model: Path, samples: Samples, folder: Path, per_s: int = 20_000, seconds: int = 15) -> str:
    """Like a UART the sender never waits: what the pseudo-terminal has no room for is lost."""
    output, total = folder / "rate.csv", per_s * seconds
    with pseudo_terminal() as (master, port):
        command = run_command(model, port, "-o", output, "--state", folder / "rate.json")
        with started(command) as process:
            while not output.exists():
                assert process.poll() is None
                time.sleep(0.05)
            time.sleep(0.3)
            os.set_blocking(master, False)
            begun_s, sent = time.perf_counter(), 0
            while sent < total:
                due = min(int((time.perf_counter() - begun_s) * per_s), sent + per_s // 200, total)
                with contextlib.suppress(BlockingIOError):
                    os.write(master, samples.lines(sent, due))
                sent = due
                time.sleep(0.001)
            took_s = time.perf_counter() - begun_s
            time.sleep(0.25)
            done = output.read_bytes().count(b"\n") - 1
            ticks = sum(map(int, Path(f"/proc/{process.pid}/stat").read_text().split()[13:15]))
    times_s = np.loadtxt(output, delimiter=",", skiprows=1, usecols=0, max_rows=done)
    lost = total - len(np.intersect1d(times_s, np.arange(total)))
    share = ticks / os.sysconf("SC_CLK_TCK") / took_s
    return f"{total:,} samples at {total / took_s:,.0f}/s: {lost:,} not in the file 0.25 s later; {share:.0%} of a core"


def latency(model: Path, samples: Samples, folder: Path, count: int = 3000) -> str:
    """From writing a line at 100 Hz to reading its result from a pipe, in turn with a process that only echoes."""
    with contextlib.ExitStack() as stack:
        (ours, our_port), (peers, peer_port) = (stack.enter_context(pseudo_terminal()) for _ in range(2))
        run = stack.enter_context(started(run_command(model, our_port, "--state", folder / "latency.json")))
        echo = stack.enter_context(started([sys.executable, "-c", ECHO, peer_port]))
        while not select.select([run.stdout], [], [], 0.1)[0]:  # it writes nothing until a sample has come
            os.write(ours, samples.lines(0, 1))
        waits_ms, begun_s = np.empty((count + 21, 2)), time.perf_counter()
        for k in range(count + 21):
            for side, (master, process) in enumerate([(ours, run), (peers, echo)]):
                line = samples.lines(k, k + 1)
                time.sleep(max(begun_s + (k + side / 2) / 100 - time.perf_counter(), 0))
                sent_s = time.perf_counter()
                os.write(master, line)
                # The first lines may wait for the next to confirm their layout, so only the later ones are timed.
                answer, start = b"\n", b"\n%d%b" % (k, (b".0,", b",")[side])
                while k >= 20 and not (start in answer and answer.endswith(b"\n")):
                    assert select.select([process.stdout], [], [], 5)[0], f"sample {k} got no result"
                    answer += process.stdout.read(65536)
                waits_ms[k, side] = 1000 * (time.perf_counter() - sent_s)
    (median, peer_median), (p99, peer_p99) = np.percentile(waits_ms[21:], [50, 99], axis=0)
    return f"median {median:.2f} ms, p99 {p99:.2f} ms; a bare echo has {peer_median:.2f} and {peer_p99:.2f} ms"


def memory(model: Path, samples: Samples, folder: Path, total: int = 10_000_000) -> str:
    """Resident memory after each million samples, sent over a socket as fast as they are taken."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        command = run_command(model, url, "-o", os.devnull, "--state", folder / "memory.json", "--count", total)
        with started(command) as process, server.accept()[0] as link:
            begun_s, sizes_mb = time.perf_counter(), []
            for k in range(0, total, 10_000):
                link.sendall(samples.lines(k, k + 10_000))
                if (k + 10_000) % 1_000_000 == 0:
                    sizes_mb.append(memory_mb(process.pid))
            assert process.wait(60) == 0, "it ends only when it has accepted every sample"
    sizes = " ".join(f"{size:.0f}" for size in sizes_mb)
    return f"{sizes} MB; {total / (time.perf_counter() - begun_s):,.0f} samples/s"


def main() -> None:
    parts = {part.__name__: part for part in (start, replay, rate, latency, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--model", type=Path, help="a model of the simulated NMC cell (default: train one)")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    with tempfile.TemporaryDirectory() as name:
        model, samples = args.model or Path(name, "cell.json"), Samples()
        if not args.model:
            bmsstream.train([hppc(Cell("nmc")).log], 3.0, 1.0).save(model)
        for part in args.parts or parts:
            result = parts[part](model, samples, Path(name))
            print(f"{part:<8} {result} (load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores)", flush=True)


if __name__ == "__main__":
    main()
