"""Time and memory of the log reader beside pandas.read_csv, on a simulated clean CSV.

    python tools/bench_reader.py [--rows 10000000] [--unused-columns 0]

Each reader runs in a process of its own, and is timed after its imports. Needs pandas, and Linux or macOS.
The exit status is 1 if the reader takes more than twice as long as pandas, or if its memory is out of proportion.
"""

from __future__ import annotations

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

USED_COLUMNS = 4
PIECE_ROWS = 100_000
BUFFERS_MB = 50
NUMBA_MB = 150
"""What read_log loads for a long text, whatever its length."""


def write_log(path: Path, rows: int, unused_columns: int) -> None:
    import numpy as np

    rng = np.random.default_rng(0)
    current_a = np.repeat(rng.normal(0, 2, PIECE_ROWS // 50), 50) + rng.normal(0, 0.002, PIECE_ROWS)
    voltage_v = 3.7 + 0.03 * current_a + rng.normal(0, 0.0005, PIECE_ROWS)
    temperature_c = 25 + rng.normal(0, 0.1, PIECE_ROWS)
    ends = [
        f",{amps:.5f},{volts:.5f},{degrees:.2f}{f',{amps * volts:.4f}' * unused_columns}\n"
        for amps, volts, degrees in zip(current_a, voltage_v, temperature_c, strict=True)
    ]
    with path.open("w") as file:
        unused = "".join(f",Aux {n}" for n in range(unused_columns))
        file.write(f"Time [s],Current [A],Voltage [V],Temperature [degC]{unused}\n")
        for start in range(0, rows, PIECE_ROWS):
            file.writelines(f"{row / 10:.1f}{end}" for row, end in zip(range(start, rows), ends, strict=False))


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(reader: str, path: str) -> dict[str, float]:
    if reader == "pandas":
        from pandas import read_csv as read
    else:
        from bmsstream.logs import iter_log
        from bmsstream.logs import read_log as read
    before_mb, start = peak_mb(), time.perf_counter()
    if reader == "iter_log":
        chunks = iter_log(path)
        rows = len(next(chunks))
        first_s = time.perf_counter() - start
        rows += sum(map(len, chunks))
    else:
        rows = len(read(path))
        first_s = time.perf_counter() - start
    return {"rows": rows, "seconds": time.perf_counter() - start, "first_s": first_s, "mb": peak_mb() - before_mb}


def run(*words: str) -> str:
    return subprocess.run([sys.executable, __file__, *words], check=True, stdout=subprocess.PIPE, text=True).stdout


def compare(path: Path, rows: int, repeats: int) -> bool:
    readers = ("pandas", "read_log", "iter_log")
    rounds = [{reader: json.loads(run("--measure", reader, str(path))) for reader in readers} for _ in range(repeats)]
    best = {reader: min((one[reader] for one in rounds), key=lambda result: result["seconds"]) for reader in readers}
    used_mb = rows * USED_COLUMNS * 8 / 1e6
    print(f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB of text, {used_mb:.0f} MB in the columns used")
    print(f"{'':9} {'seconds':>8} {'× pandas':>9} {'first rows, s':>14} {'added MB':>9}")
    for reader, result in best.items():
        ratio = result["seconds"] / best["pandas"]["seconds"]
        print(f"{reader:9} {result['seconds']:8.2f} {ratio:9.2f} {result['first_s']:14.2f} {result['mb']:9.0f}")
    return (
        all(result["rows"] == rows for result in best.values())
        and best["read_log"]["seconds"] <= 2 * best["pandas"]["seconds"]
        and best["read_log"]["mb"] <= 1.25 * used_mb + BUFFERS_MB + NUMBA_MB
        and best["iter_log"]["mb"] <= BUFFERS_MB
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--unused-columns", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=3, help="the quickest run of each reader counts")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        print(json.dumps(measure(*args.measure)))
        return 0
    if args.write:
        write_log(args.write, args.rows, args.unused_columns)
        return 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        # A child starts from its parent's peak of memory, so this process stays small.
        run("--write", str(path), "--rows", str(args.rows), "--unused-columns", str(args.unused_columns))
        return 0 if compare(path, args.rows, args.repeats) else 1


if __name__ == "__main__":
    sys.exit(main())
