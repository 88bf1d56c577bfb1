"""Test vectors for each stage of a step: its inputs, and what the kernel makes of them as plain Python.

The inputs are those that it got in the simulated runs of `vectors`, and shaken copies, which reach the limits and the
branches that no run does. Each output has its own tolerance, which is found by running the stage with fewer bits.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.cexport import replica, vectors
from bmsstream.cexport.stage_bench import TICKS_PER_MS, Bench, Call
from bmsstream.cexport.stages import Stage, constants, stages
from bmsstream.model import Model

STAGE_NUMBERS, CASES = 1500, (8, 40)
"""Beyond those that its branches need, a stage gets as many cases as make the first many numbers, within the second."""
TRIES_PER_OUTCOME, SHAKEN_INPUTS = 8, 3
ROUNDINGS, MARGIN = ((18, False), (22, True)), 10
"""An output may be off by the second times the most that it moves with so many bits, rounded outwards or not."""
CHANGE_SHARE = 1e-4
"""And by this share of what the stage changed it by."""
_IMPOSSIBLE = (ArithmeticError, ValueError, IndexError)
"""Shaking may make a variance negative, or an index too large."""


def stage_vectors(model: Model) -> str:
    bench = Bench(model)
    coarse = [replica.coarse(bench.functions, *rounding) for rounding in ROUNDINGS]
    lines = [
        f"# Test vectors of each stage, format 1, of model {model.identity:08x}. Written by `bmsstream export-c`.",
        "# A case holds what is given, and then each thing that the stage gives, with how far it may be off.",
        *(f"constant,{name},{value:.9g}" for name, value in constants().items()),
    ]
    with np.errstate(all="ignore"):
        seen = bench.calls_in(vectors.trials(model))
        for stage in stages():
            lines += _Cases(bench, stage, seen[stage.name]).lines(coarse) if stage.name in seen else []
    return "\n".join([*lines, f"end,{sum(line.startswith('case') for line in lines)}", ""])


class _Cases:
    def __init__(self, bench: Bench, stage: Stage, seen: list[Call]) -> None:
        self.bench, self.stage, self.seen, self.random = bench, stage, seen, np.random.default_rng(0)
        numbers = [True] * len(stage.numbers)
        self.are_floats = np.array([*bench.are_floats, *(kind is float for kind in stage.numbers.values())])
        self.are_times = np.array(
            [False] * len(bench.names) + [name.endswith("_s") and "rate" not in name for name in stage.numbers]
        )
        self.inputs = np.array([*(place in stage.touched for place in bench.places), *numbers])
        self.own = np.flatnonzero([*(place in stage.touched_here for place in bench.places), *numbers])

    def lines(self, coarse: list[replica.Replica]) -> list[str]:
        bench, stage = self.bench, self.stage
        names, gives, state = [*bench.names, *stage.numbers], [*bench.names, *stage.results], len(bench.names)
        are_floats = np.array([*bench.are_floats, *(kind is float for kind in stage.results.values())])
        cases, changed = [], np.arange(len(gives)) >= state
        for row in self.chosen():
            with contextlib.suppress(*_IMPOSSIBLE):
                wanted, *others = [bench.run(kernel, stage, row) for kernel in (bench.exact, *coarse)]
                before = np.append(row[:state], np.zeros(len(stage.results)))
                kept = (wanted == before) | (np.isnan(wanted) & np.isnan(before))
                moved = np.where(np.isnan(before), 0, np.abs(others - wanted).max(axis=0))
                # Where rounding decides a whole number, or float32 would overflow, there is no right answer.
                if (abs(wanted[~kept]) < 1e15).all() and np.isfinite(moved).all() and not moved[~are_floats].any():
                    allowed = MARGIN * (moved + 2.0**-23 * abs(wanted)) + CHANGE_SHARE * abs(wanted - before) + 1e-20
                    cases.append((row, wanted, allowed * are_floats))
                    changed |= ~kept
        lines = [
            f"stage,{stage.name}",
            ",".join(["given", *np.array(names)[self.inputs]]),
            ",".join(["gives", *np.array(gives)[changed]]),
        ]
        for row, wanted, allowed in cases:
            pairs = zip(_words(gives, wanted, changed), allowed[changed].tolist(), strict=True)
            words = [*_words(names, row, self.inputs), *(f"{word},{most:.1g}" for word, most in pairs)]
            lines.append(",".join(["case", *words]))
        return lines

    def chosen(self) -> Iterator[Floats]:
        """Two for each way that a condition can come out, then other paths through the stage, then any."""
        calls = [self.seen[k] for k in self.random.permutation(len(self.seen))]
        paths = {call.path: self.as_given(call.row) for call in calls}
        for _ in range(TRIES_PER_OUTCOME * len(set().union(*paths)) * bool(len(self.own))):
            row = self.shaken(list(paths.values()))
            with contextlib.suppress(*_IMPOSSIBLE):
                self.bench.run(self.bench.exact, self.stage, row)
                paths.setdefault(self.bench.last_path, row)
        rows = list(paths.values())
        for _ in range(2):
            wanting = set().union(*paths)
            while wanting:
                path = max(paths, key=lambda path: len(wanting & path))
                wanting -= path
                yield paths.pop(path)
        count = int(np.clip(STAGE_NUMBERS // self.inputs.sum(), *CASES)) if len(self.own) else 1
        yield from list(paths.values())[:count]
        yield from (self.as_given(call.row) for call in calls[: count // 2])
        yield from (self.shaken(rows) for _ in range(count // 2))

    def shaken(self, rows: list[Floats]) -> Floats:
        """A few inputs take their value from another call, and the floats among them move by about their own size."""
        random, row = self.random, rows[self.random.integers(len(rows))].copy()
        columns = random.choice(self.own, count := max(SHAKEN_INPUTS, len(self.own) // 8))
        others = np.array([self.seen[random.integers(len(self.seen))].row[column] for column in columns])
        sizes = np.maximum(abs(np.nan_to_num(others)), 0.1 * random.integers(2, size=count)) * self.are_floats[columns]
        row[columns] = others + sizes * random.normal(size=count) * 10 ** random.uniform(-1.5, 1, count)
        return self.as_given(np.where(self.are_times, abs(row), row))  # no duration is negative

    def as_given(self, row: Floats) -> Floats:
        return np.where(self.inputs, np.where(self.are_floats, row.astype(np.float32), row), 0)


def _words(names: list[str], row: Floats, chosen: Any) -> list[str]:
    """Ticks are the C's milliseconds."""
    words = []
    for column, value in zip(np.flatnonzero(chosen).tolist(), row[chosen].tolist(), strict=True):
        if names[column].endswith(("tick", "ticks")):
            value = value // TICKS_PER_MS % 2**32 if names[column].endswith("tick") else value // TICKS_PER_MS
        words.append(vectors.word(value))
    return words
