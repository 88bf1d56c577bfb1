"""Runs one stage of the step alone, as plain Python, and notes what each stage is called with in whole runs."""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.cexport import replica
from bmsstream.cexport.stages import Stage, members, stages, step_functions
from bmsstream.cexport.trials import Trial
from bmsstream.jit.memory import copy
from bmsstream.jit.structs import Summed, view
from bmsstream.model import Model
from bmsstream.runtime.classes import entries
from bmsstream.runtime.classes.estimator import start_state
from bmsstream.runtime.constants import pack_model
from bmsstream.runtime.conventions import ASLEEP, LOST, RESTED
from bmsstream.runtime.sampling.step import usual_room_s
from bmsstream.runtime.ticks import TICKS_PER_S

TICKS_PER_MS = TICKS_PER_S // 1000
CALLS_PER_SAMPLE = 6
"""Of one stage, the most that are noted."""
OTHER_FIELDS = 4
"""A sample is worth a look if so many fields tell it from each earlier one with its flags."""


class Call(NamedTuple):
    row: Floats
    """The state, and then the stage's numbers."""
    path: frozenset[replica.Decision]
    """What it decided, but not what the stages that it called did."""


class Bench:
    """A state that is read and written as a row of numbers."""

    def __init__(self, model: Model) -> None:
        self._constants, self._state = pack_model(model), entries.new_states(model)
        self.model, self.cell = view(self._constants[0]), view(self._state[0]).cell
        self.names: list[str] = []
        self.places: list[tuple[type, str]] = []
        self.are_floats: list[bool] = []
        offsets: list[int] = []
        kinds: list[str] = []
        self._bytes, self._field_starts = self._state.view("u1"), []
        for member in members():
            part = functools.reduce(lambda struct, name: struct[name], member.path.split("."), self._state).reshape(-1)
            self.names += [f"{member.path}[{k}]" for k in range(len(part))] if member.length else [member.path]
            self.places += [member.place] * len(part)
            self.are_floats += [member.kind in (float, Summed)] * len(part)
            self._field_starts.append(part.ctypes.data - self._state.ctypes.data)
            offsets += range(first := self._field_starts[-1] // part.itemsize, first + len(part))
            kinds += [part.dtype.str] * len(part)
        columns = {kind: np.flatnonzero(np.array(kinds) == kind) for kind in kinds}
        self._words = [(self._state.view(kind), at, np.array(offsets)[at]) for kind, at in columns.items()]

        self.functions = [stage.function.definition for stage in step_functions()]
        self._stages = {stage.name: stage for stage in stages()}
        self._path: set[replica.Decision] = set()
        self._noted: dict[str, list[Call]] | None = None
        self.exact = replica.watched(self.functions, lambda decision: self._path.add(decision), self._noting)
        self.last_path: frozenset[replica.Decision] = frozenset()

    def run(self, kernel: replica.Replica, stage: Stage, row: Floats) -> Floats:
        """From a state and the stage's numbers to the state and its results."""
        for words, columns, indices in self._words:
            words[indices] = row[columns]
        given = {name: self._place(home) for name, home in stage.structs.items()}
        for (name, kind), number in zip(stage.numbers.items(), row[len(self.names) :].tolist(), strict=True):
            given[name] = kind(number) if kind in (float, bool) else int(number)
        result = kernel[stage.name](*(given[name] for name in stage.function.parameters))
        return self._row(() if result is None else result if isinstance(result, tuple) else [result])

    def calls_in(self, trials: list[Trial]) -> dict[str, list[Call]]:
        calls: dict[str, list[Call]] = defaultdict(list)
        kinds: dict[int, list[int]] = {}
        for trial in trials:
            for sample in self._telling_samples(trial, kinds):
                self._noted = defaultdict(list)
                flags = self.exact["take_sample"](self.model, self.cell, *sample, usual_room_s(self.model))
                self.exact["report"](self.model, self.cell, flags)
                for name, noted in self._noted.items():
                    calls[name] += noted
        self._noted = None
        return dict(calls)

    def _place(self, home: str) -> Any:
        return functools.reduce(getattr, home.split("."), self)

    def _row(self, numbers: Any) -> Floats:
        row = np.empty(len(self.names) + len(numbers))
        for words, columns, indices in self._words:
            row[columns] = words[indices]
        row[len(self.names) :] = numbers
        return row

    def _noting(self, function: Callable[..., Any]) -> Callable[..., Any]:
        if function.__name__ not in self._stages:
            return function
        stage = self._stages[function.__name__]

        def call(*arguments: Any) -> Any:
            noted = None if self._noted is None else self._noted[stage.name]
            row = self._given(stage, arguments) if noted is not None and len(noted) < CALLS_PER_SAMPLE else None
            outer, self._path = self._path, set()
            result = function(*arguments)
            self.last_path, self._path = frozenset(self._path), outer
            if noted is not None and row is not None:
                noted.append(Call(row, self.last_path))
            return result

        return call

    def _given(self, stage: Stage, arguments: tuple[Any, ...]) -> Floats:
        """A local struct is given in the place of the state's own."""
        given, before = dict(zip(stage.function.parameters, arguments, strict=True)), self._bytes.copy()
        for name, home in stage.structs.items():
            if home.startswith("cell.") and given[name] is not self._place(home):
                copy(given[name], self._place(home))
        row = self._row([given[name] for name in stage.numbers])
        self._bytes[:] = before
        return row

    def _telling_samples(self, trial: Trial, kinds: dict[int, list[int]]) -> Iterator[tuple[Any, ...]]:
        """The rest run compiled. `kinds` holds which fields the earlier ones changed, as bits, by their flags."""
        self._bytes[:] = 0
        usual: dict[str, Any] = {"initial_soc": None, "capacity_ah": None, "calibrated": False, "temperature_c": None}
        start_state(self._constants, self.cell, **usual | trial.options)
        step = entries.step.bind(self._constants, self._state, like=[0.0] * 4)
        interruptions = itertools.cycle([LOST, RESTED, LOST, ASLEEP])
        samples = trial.samples
        steps_ms = np.diff(samples["tick_ms"], prepend=samples["tick_ms"][:1]).astype(np.int32)
        for tick_ms, (_, *values, after_gap) in zip(np.cumsum(steps_ms).tolist(), samples.tolist(), strict=True):
            if after_gap:
                self.cell.clock.interruption = next(interruptions)
            before = self._bytes.copy()
            flags = step(tick_ms / 1000, *values)[-1]
            changed = np.logical_or.reduceat(self._bytes != before, self._field_starts)
            kind, earlier = int.from_bytes(np.packbits(changed).tobytes()), kinds.setdefault(flags, [])
            if all((kind ^ other).bit_count() >= OTHER_FIELDS for other in earlier):
                earlier.append(kind)
                self._bytes[:] = before
                yield tick_ms * TICKS_PER_MS, *values
