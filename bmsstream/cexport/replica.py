"""Copies of the kernel as plain Python: one whose arithmetic has fewer bits, and one that tells of its decisions."""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable, Sequence
from types import CodeType
from typing import Any

from bmsstream.cexport.translator.modules import Definition

Replica = dict[str, Callable[..., Any]]
Decision = tuple[str, int, bool]
"""A function, one of its conditions, and how that came out."""


def coarse(functions: Sequence[Definition], bits: int, is_outwards: bool) -> Replica:
    """Rounding to the nearest drops a tiny addend, where float32 may overstate it. Rounding outwards shows that."""
    splitter, outwards = 2.0 ** (53 - bits) + 1, 1 + 2.0**-bits

    def rounded(value: Any) -> Any:
        """Veltkamp's split."""
        if isinstance(value, float) and -1e30 < value < 1e30:
            scaled = splitter * value
            nearest = scaled - (scaled - value)
            return value * outwards if is_outwards and nearest != value else nearest
        return value

    return _replica(functions, _Operands, rounded, lambda function: function)


def watched(functions: Sequence[Definition], tell: Callable[[Decision], None], wrap: Callable[[Any], Any]) -> Replica:
    """`wrap` decorates each function."""

    def decided(function: str, condition: int, outcome: Any) -> Any:
        tell((function, condition, bool(outcome)))
        return outcome

    return _replica(functions, _Conditions, decided, wrap)


def _replica(functions: Sequence[Definition], change: type, hook: Any, wrap: Callable[[Any], Any]) -> Replica:
    """The copies call each other, so each must come after those that it calls."""
    made: Replica = {}
    for function in functions:
        names = vars(function.module.imported) | made | {"_hook": hook}
        exec(_code(function, change), names)
        made[function.name] = wrap(names[function.name])
    return made


@functools.cache
def _code(function: Definition, change: type) -> CodeType:
    tree = ast.parse("\n".join(function.module.lines[function.node.lineno - 1 : function.node.end_lineno]))
    return compile(ast.fix_missing_locations(change(function.name).visit(tree)), function.module.name, "exec")


class _Hooks(ast.NodeTransformer):
    def __init__(self, function: str) -> None:
        self.function, self.count = function, 0

    def hooked(self, node: ast.expr, *first: Any) -> ast.expr:
        return ast.Call(ast.Name("_hook", ast.Load()), [*map(ast.Constant, first), self.visit(node)], [])


class _Operands(_Hooks):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        return ast.BinOp(self.hooked(node.left), node.op, self.hooked(node.right))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        return ast.Compare(self.hooked(node.left), node.ops, list(map(self.hooked, node.comparators)))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        return ast.Call(node.func, list(map(self.hooked, node.args)), [])

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        return node


class _Conditions(_Hooks):
    def condition(self, node: ast.expr) -> ast.expr:
        self.count += 1
        return self.hooked(node, self.function, self.count)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return ast.BoolOp(node.op, list(map(self.condition, node.values)))

    def visit_If(self, node: Any) -> Any:
        node.test, test = ast.Constant(None), node.test
        self.generic_visit(node)
        node.test = self.condition(test)
        return node

    visit_IfExp = visit_If
