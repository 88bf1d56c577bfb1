"""The stages of a step: those of its functions that take only numbers and parts of the model or the state.

Each can be run alone, on inputs of its own. So a check can say which of them is wrong.
"""

from __future__ import annotations

import ast
import functools
import math
import typing
from collections.abc import Iterator
from typing import Any, NamedTuple

from bmsstream.cexport.translator.declarations import is_by_hand
from bmsstream.cexport.translator.functions import Function, translated
from bmsstream.cexport.translator.kinds import SCALARS, is_struct, is_tuple, type_name
from bmsstream.cexport.translator.modules import Definition, definition_of
from bmsstream.cexport.translator.text import broken
from bmsstream.jit.structs import Flags, Summed, Tick, fields_of
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.sampling import step
from bmsstream.runtime.state import Cell


def _homes(struct: type, path: str) -> dict[Any, str]:
    found = {struct: path}
    for name, field in fields_of(struct).items():
        found = (_homes(field.kind, f"{path}.{name}") if is_struct(field.kind) else {}) | found
    return found


_HOMES = _homes(Constants, "model") | _homes(Cell, "cell")
"""What a stage gets for a parameter of each struct: the first such part of the model or the state."""


class Member(NamedTuple):
    """A number or an array of the state."""

    path: str
    kind: Any
    length: int
    """0 for a number."""
    place: tuple[type, str]


class Stage(NamedTuple):
    function: Function
    touched: set[tuple[type, str]]
    """By it, and by all that it calls."""
    touched_here: set[tuple[type, str]]
    """The same, but for the stages that it calls."""

    @property
    def runs_alone(self) -> bool:
        return self.function.how != "by_hand" and all(kind in SCALARS for kind in self.numbers.values())

    @property
    def name(self) -> str:
        return self.function.definition.name

    @property
    def structs(self) -> dict[str, str]:
        return {name: _HOMES[kind] for name, kind in self.function.parameters.items() if kind in _HOMES}

    @property
    def numbers(self) -> dict[str, Any]:
        return {name: kind for name, kind in self.function.parameters.items() if kind not in _HOMES}

    @property
    def results(self) -> dict[str, Any]:
        returns = self.function.returns
        if is_tuple(returns):
            return {
                f"result.{name}": kind for name, kind in typing.get_type_hints(returns, include_extras=True).items()
            }
        return {} if returns is None else {"result": returns}


def members(struct: type = Cell, path: str = "cell") -> Iterator[Member]:
    for name, (kind, shape) in fields_of(struct).items():
        if is_struct(kind):
            yield from members(kind, f"{path}.{name}")
        else:
            yield Member(f"{path}.{name}", kind, math.prod(shape.lengths) * bool(shape.lengths), (struct, name))


@functools.cache
def step_functions() -> list[Stage]:
    """Each comes after those that it calls, so the first that differs is the one to mend."""
    found: dict[Definition, Stage] = {}

    def visit(definition: Definition) -> Stage:
        if definition not in found:
            function = translated(definition)
            callees = [visit(need) for need in function.needs if isinstance(need.node, ast.FunctionDef)]
            touched = function.touched.union(*(callee.touched for callee in callees))
            here = function.touched.union(*(callee.touched_here for callee in callees if not callee.runs_alone))
            found[definition] = Stage(function, touched, here)
        return found[definition]

    for name in ("take_sample", "report"):
        visit(definition_of(step.band).module.defined[name])
    return list(found.values())


def stages() -> list[Stage]:
    return [stage for stage in step_functions() if stage.runs_alone]


def constants() -> dict[str, float]:
    """Those that the step uses, by their names in the C. A port's tick need not be Python's, so none counts ticks."""
    found: dict[str, float] = {}
    for need in (need for stage in step_functions() for need in stage.function.needs):
        if is_by_hand(need) or "TICKS" in need.name:
            continue
        if isinstance(need.value, tuple):
            found |= dict(zip((f"{need.name}_LOW", f"{need.name}_HIGH"), need.value, strict=True))
        elif isinstance(need.value, int | float):
            found[need.name] = need.value
    return found


def constant_table() -> str:
    """The lines of `constants` in bms_soc_stages.c."""
    return "\n".join(f"    CONSTANT({name})," for name in constants())


def field_table() -> str:
    """The lines of `fields` in bms_soc_stages.c."""
    letters = {float: "f", Summed: "s", Flags: "u", Tick: "u"}
    return "\n".join(f"    FIELD({member.path[5:]}, '{letters.get(member.kind, 'i')}')," for member in members())


def stage_table() -> str:
    """A function that runs each stage, and then the table of those."""
    lines = []
    for stage in stages():
        places = {
            name: f"&{home.replace('.', '->', 1)}" if "." in home else home for name, home in stage.structs.items()
        }
        places |= {name: _from_double(kind, f"given[{k}]") for k, (name, kind) in enumerate(stage.numbers.items())}
        call = f"{stage.name}({', '.join(places[name] for name in stage.function.parameters)});"
        body = [f"const {type_name(stage.function.returns)} result = {call}" if stage.results else call]
        body += [f"got[{k}] = (double){name};" for k, name in enumerate(stage.results)]
        lines += [
            f"static void run_{stage.name}(void)",
            "{",
            *(line for code in body for line in broken(code, "    ")),
            "}",
            "",
        ]
    rows = [f'    {{"{stage.name}", run_{stage.name}}},' for stage in stages()]
    return "\n".join([*lines, "static const stage_t stages[] = {", *rows, "};"])


def _from_double(kind: Any, value: str) -> str:
    return f"{value} != 0.0" if kind is bool else f"({SCALARS[kind]}){value}"
