"""Plant mistakes in the exported C, one at a time, and see whether the vectors of the stages catch and place them.

    python tools/plant_mistakes.py MODEL [--constants N] [--slips N]

Each constant with a fraction is doubled. A slip swaps one operator, or drops one statement, at a seeded place. A
mistake is placed if the check names the constant, or the nearest stage around the slip. The exit
status is 1 if under 85 % of either kind are caught, or under 85 % of those are placed.
"""

from __future__ import annotations

import argparse
import random
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import bmsstream
from bmsstream.cexport import export_c
from bmsstream.cexport.stages import stages, step_functions

LEAST_SHARE = 0.85
SLIPS = {r" \+ ": " - ", r" - ": " + ", r" \* ": " / ", r" < ": " > ", r" > ": " < ", r" \+= ": " -= ", r" && ": " || "}
SLIPS |= {r"(?m)(?<=[;{}#]\n) +(\w+->[\w.\[\]]+ [-+*|&]?= .*|\w+\(.*\));$": ""}


class Mistake(NamedTuple):
    label: str
    source: str
    places: set[str]
    """What the check may name."""


def bodies(source: str, reached: set[str]) -> dict[str, re.Match[str]]:
    """Of the functions that the stages with vectors are made of."""
    found = re.finditer(r"(?ms)^\w[^\n(]*?(\w+)\([^;{}]*\)\n\{\n(.*?)^\}", source)
    return {body[1]: body for body in found if body[1] in reached}


def doubled_constants(source: str, reached: set[str]) -> Iterator[Mistake]:
    functions = bodies(source, reached)
    for line in re.finditer(r"(?m)^#define (\w+) (\(?-?[\d.e-]+f\)?)", source):
        if any(re.search(rf"\b{line[1]}\b", body[2]) for body in functions.values()):
            yield Mistake(line[1], f"{source[: line.start(2)]}(2 * {line[2]}){source[line.end(2) :]}", {line[1]})


def slips(source: str, reached: set[str]) -> Iterator[Mistake]:
    for name, body in bodies(source, reached).items():
        code = re.sub(r"(?s)/\*.*?\*/", lambda comment: "#" * len(comment[0]), body[2])
        places = nearest_stages({name})
        for pattern, wrong in SLIPS.items():
            for place in re.finditer(pattern, code):
                first, last = body.start(2) + place.start(), body.start(2) + place.end()
                line = source[source.rfind("\n", 0, first + 1) : source.find("\n", last)].strip()
                yield Mistake(f"{name}: `{wrong.strip()}` in {line}", source[:first] + wrong + source[last:], places)


def nearest_stages(functions: set[str]) -> set[str]:
    own = {stage.name for stage in stages()}
    callers = {
        stage.name for stage in step_functions() if any(need.name in functions - own for need in stage.function.needs)
    }
    return functions & own | (nearest_stages(callers) if callers else set())


def named_stage(export: Path, mistake: Mistake) -> str:
    """What the check blames. That is nothing if it passes, and `crash` if it does not get to its end."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "bms_soc.c").write_text(mistake.source)
        (folder / "check.c").write_text((export / "bms_soc_stages.c").read_text())
        build = ["cc", "-w", "-DBMS_SOC_CHECK_STAGES", f"-I{export}", "check.c", export / "bms_soc_model.o", "-lm"]
        subprocess.run(build, cwd=folder, check=True)
        try:
            done = subprocess.run([folder / "a.out"], cwd=export, capture_output=True, text=True, timeout=10)
        except subprocess.TimeoutExpired as late:
            done = subprocess.CompletedProcess([], 1, (late.stdout or b"").decode())
    first = re.search(r"line \d+: (\w+) gives", done.stdout)
    return first[1] if first else "crash" if done.returncode else ""


def judge(export: Path, kind: str, mistakes: list[Mistake]) -> bool:
    with ThreadPoolExecutor(2) as pool:
        named = list(pool.map(lambda mistake: named_stage(export, mistake), mistakes))
    placed = [name in mistake.places for mistake, name in zip(mistakes, named, strict=True)]
    for mistake, name, is_placed in zip(mistakes, named, placed, strict=True):
        if not is_placed:
            print(f"  {f'put down to {name}' if name else 'missed'}: {mistake.label}")
    caught = sum(map(bool, named))
    print(f"{kind}: {len(mistakes)} planted, {caught} caught, {sum(placed)} placed")
    return caught >= LEAST_SHARE * len(mistakes) and sum(placed) >= LEAST_SHARE * caught


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model")
    parser.add_argument("--constants", type=int, default=1000, help="the most to double (default: all)")
    parser.add_argument("--slips", type=int, default=200)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        export = Path(name)
        export_c(bmsstream.Model.load(args.model), export)
        subprocess.run(["cc", "-c", "bms_soc_model.c"], cwd=export, check=True)
        source = (export / "bms_soc.c").read_text()
        checked = set(re.findall(r"(?m)^stage,(\w+)", (export / "bms_soc_stages.csv").read_text()))
        reached = {stage.name for stage in step_functions() if nearest_stages({stage.name}) & checked}
        if wrong := named_stage(export, Mistake("none", source, set())):
            sys.exit(f"With no mistake planted, the check already names {wrong}.")
        passed = True
        for kind, plant, count in (
            ("doubled constants", doubled_constants, args.constants),
            ("slips", slips, args.slips),
        ):
            mistakes = list(plant(source, reached))
            passed &= judge(export, kind, random.Random(0).sample(mistakes, min(count, len(mistakes))))
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
