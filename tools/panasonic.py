"""Repeat the `panasonic` rows of docs/accuracy.md on P. Kollmeyer's public 18650PF data.

    python tools/panasonic.py "Panasonic 18650PF Data" -o panasonic.json

Download and unpack https://data.mendeley.com/datasets/wykht8y7tg/1 first. The files may lie anywhere under the folder.
"""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import bmsstream

CAPACITY_AH = 2.9
TEMPERATURES = ("0degC", "10degC", "25degC", "n10degC", "n20degC")
TRAINING, TEST = ("Cycle_1", "Cycle_2", "Cycle_3", "Cycle_4"), ("NN", "US06")


def find_logs(folder: Path, cycles: Sequence[str]) -> list[Path]:
    """A published name is like `06-24-17_04.29 n20degC_Cycle_1_Pan18650PF.mat`. CSV copies are taken too.

    The download also has files that join several cycles, and cycles at a rising temperature. Neither kind matches.
    """
    files, logs = sorted(folder.rglob("*degC_*")), []
    for name in (f"{temperature}_{cycle}" for temperature in TEMPERATURES for cycle in cycles):
        pattern = re.compile(rf"(\d[\d._-]*[ _])?{name}(_Pan18650PF?)?(\.mat|(\.bdf)?\.csv(\.gz)?)")
        found = [path for path in files if pattern.fullmatch(path.name)]
        if not found:
            raise bmsstream.InputError(
                f"{folder}: holds no log of {name}; give the folder of the whole unpacked download"
            )
        if len(found) > 1:
            raise bmsstream.InputError(f"{found[0]} and {found[1]} are both of {name}; move one out of {folder}")
        logs += found
    return logs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="the unpacked download")
    parser.add_argument("-o", "--output", metavar="FILE", help="also save the model")
    args = parser.parse_args()

    def say(line: str) -> None:
        print(line, file=sys.stderr)

    try:
        training, test = find_logs(args.folder, TRAINING), find_logs(args.folder, TEST)
        model = bmsstream.train(training, CAPACITY_AH, initial_soc=1.0, progress=say)
        if args.output:
            model.save(args.output)
        print(bmsstream.evaluate(model, test, initial_soc=1.0, progress=say))
    except bmsstream.InputError as error:
        say(str(error))
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
