"""Constants and structs, each with what the Python says of it."""

from __future__ import annotations

import ast
import typing
from collections.abc import Callable
from typing import Any

from bmsstream.cexport.translator import kinds
from bmsstream.cexport.translator.expressions import Expressions
from bmsstream.cexport.translator.modules import Definition, definition_of, text_after
from bmsstream.cexport.translator.text import INDENT, WIDTH, comment, remarked
from bmsstream.jit.structs import fields_of


def _code(definition: Definition) -> Expressions:
    def no_calls(callee: Definition, call: ast.Call) -> Any:
        raise definition.module.refuse(call, "a constant cannot call a function")

    return Expressions(definition.module, no_calls)


def is_by_hand(constant: Definition) -> bool:
    return isinstance(constant.node, ast.AnnAssign) and ast.unparse(constant.node.annotation).startswith("ByHand[")


def constants(definition: Definition) -> tuple[list[str], list[Definition]]:
    """All that the statement defines, and what they need. A `range` is an enum, and a pair has a LOW and a HIGH."""
    module, node, code = definition.module, definition.node, _code(definition)
    if is_by_hand(definition):
        return [], []
    lines, target = comment(text_after(module.tree.body, node)), getattr(node, "target", None) or node.targets[0]
    names = getattr(target, "elts", [target])
    if ast.unparse(node.value).startswith("range("):
        first = getattr(module.imported, names[0].id)
        listed = [f"{names[0].id} = {first}" if first else names[0].id, *(name.id for name in names[1:])]
        if len(line := f"enum {{ {', '.join(listed)} }};") <= WIDTH and target.lineno == target.end_lineno:
            return [*lines, line], []
        lines.append("enum {")
        for before, name, text in zip([target, *names], names, listed, strict=False):
            lines += comment(module.comments_in(before.lineno + 1, name.lineno - 1), INDENT)
            lines += remarked(text + "," * (name is not names[-1]), module.comments.get(name.lineno, ""), INDENT)
        return [*lines, "};"], []
    for name, value in zip(names, node.value.elts if len(names) > 1 else [node.value], strict=True):
        parts = getattr(value, "elts", [value])
        if len(parts) > 2:
            raise module.refuse(value, "a constant is a number, or a pair of them")
        for ending, part in zip(("_LOW", "_HIGH") if len(parts) == 2 else ("",), parts, strict=True):
            text = code.value(part).within(kinds.ATOM)
            if "shift_" in text or "as_float" in text:  # a constant of C's can call nothing
                text = code.value(ast.Constant(eval(ast.unparse(part), vars(module.imported)))).code
            lines.append(f"#define {name.id}{ending} {text}")
    return lines, list(code.needs)


def members(
    definition: Definition, name_of: Callable[[type], str], length_of: Callable[[Definition], str]
) -> tuple[list[str], list[Definition]]:
    """A struct's or a NamedTuple's, and the structs among them. The two functions name types and lengths."""
    module, body, last = definition.module, definition.node.body, definition.node.lineno
    lines: list[str] = []
    needs: list[Definition] = []
    for node in (node for node in body if isinstance(node, ast.AnnAssign)):
        name = ast.unparse(node.target)
        kind, shape = fields_of(definition.value)[name]
        if not kinds.is_known(kind) or (kinds.is_tuple(kind) and not kinds.is_tuple(definition.value)):
            raise module.refuse(node, f"`{name}` should be a number, a Struct, or an Array of those with its length")
        stored = kinds.SCALARS if kinds.is_tuple(definition.value) else kinds.STORED
        needs += [] if kind in stored or kinds.is_array(kind) else [definition_of(kind)]
        lengths = ""
        for length in node.value.args[shape.is_table :] if shape.lengths else ():  # type: ignore[union-attr]
            constant = module.find(ast.unparse(length))
            lengths += f"[{length_of(constant) if constant else _code(definition).typed(length, int).code}]"
        if kinds.is_array(kind):
            declared = f"const {kinds.type_name(kind)} *{name}"
        elif shape.is_table:
            declared = f"const {stored[kind]} {f'(*{name})' if lengths else f'*{name}'}{lengths}"
        else:
            declared = f"{stored.get(kind) or name_of(kind)} {name}{lengths}"
        if heading := module.comments_in(last + 1, node.lineno - 1):
            lines += [*[""] * bool(lines), *comment(heading, INDENT)]
        lines += remarked(declared + ";", module.comments.get(node.lineno) or text_after(body, node), INDENT)
        last = typing.cast(int, node.end_lineno)
    return lines, needs
