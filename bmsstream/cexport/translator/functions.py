"""A kernel's statements, with its docstring, its comments and its blank lines."""

from __future__ import annotations

import ast
import dataclasses
import functools
import typing
from typing import Any

from bmsstream.cexport.translator import kinds
from bmsstream.cexport.translator.expressions import ANYWHERE, Expressions, Signature
from bmsstream.cexport.translator.kinds import Value, type_name
from bmsstream.cexport.translator.modules import Definition, is_text, stored_names
from bmsstream.cexport.translator.scopes import Scopes, mentions
from bmsstream.cexport.translator.text import INDENT, WIDTH, broken, comment, remarked
from bmsstream.jit import KERNELS
from bmsstream.jit.structs import Array, Summed, fields_of

_RESERVED = {"auto", "case", "char", "const", "default", "do", "double", "enum", "extern", "goto", "inline", "long"}
_RESERVED |= {
    "near",
    "far",
    "register",
    "restrict",
    "short",
    "signed",
    "sizeof",
    "static",
    "struct",
    "switch",
    "typedef",
    "union",
}
_RESERVED |= {"unsigned", "void", "volatile", "true", "false", "add", "set", "squared", "lesser", "greater", "as_float"}
_IDLE_COUNTER = "done"


@functools.cache
def translated(definition: Definition) -> Function:
    """The first pass finds the variables' types and what is written to, which the second needs to declare them."""
    return Function(definition, Function(definition))


class Function:
    def __init__(self, definition: Definition, first_pass: Function | None = None) -> None:
        self.definition, self.module, node = definition, definition.module, definition.node
        plain = getattr(definition.value, "py_func", definition.value)
        self.how, self._first_pass = KERNELS[plain], first_pass or self
        self._code = code = Expressions(self.module, self._signature_of)
        hints = typing.get_type_hints(plain, include_extras=True)
        self.returns = None if hints.get("return") is type(None) else hints.get("return", Any)
        self.parameters = {each.arg: hints.get(each.arg) for each in node.args.args}
        if ast.unparse(node.args) != ", ".join(map(ast.unparse, node.args.args)) or not self.parameters:
            raise self.module.refuse(node, "a kernel takes plain parameters, with no defaults")
        if not all(map(kinds.is_known, self.parameters.values())):
            raise self.module.refuse(node, "annotate each parameter as a number, a Struct, a NamedTuple or an Array")
        if not (self.returns is None or self.returns in kinds.SCALARS or kinds.is_tuple(code.need(self.returns))):
            raise self.module.refuse(node, "annotate the result as None, a number or a NamedTuple")
        for name, kind in self.parameters.items():
            self._add_variable(node, Value(name, code.need(kind), is_pointer=kind not in kinds.SCALARS, place=ANYWHERE))

        body = node.body[1:] if is_text(node.body[0]) else node.body
        counters = stored_names(*(part.target for part in ast.walk(node) if isinstance(part, ast.For)))
        self._scopes = Scopes(body, {*stored_names(*body)} - {*counters, *self.parameters})
        self._origins: dict[str, set[str]] = {}
        self._stored: set[Any] = set()
        self._line = node.body[0].end_lineno if is_text(node.body[0]) else node.returns.end_lineno
        self.body = [] if self.how == "by_hand" else self._block(body, INDENT)
        for alias in reversed(self._origins):
            code.changed |= self._origins[alias] if alias in code.changed else set()
        self.changed, self.needs, self.touched = code.changed, list(code.needs), code.touched

    def heading(self, prefix: str = "") -> str:
        listed = ", ".join(self._declaration(self._code.variables[name]) for name in self.parameters)
        return f"{prefix}{'void' if self.returns is None else type_name(self.returns)} {self.definition.name}({listed})"

    def text(self, prefix: str) -> list[str]:
        described = comment(ast.get_docstring(self.definition.node) or "")
        prototype = broken(self.heading() + ";") if prefix.startswith("SHARED") else []
        return [*described, *prototype, *broken(self.heading(prefix)), "{", *self.body, "}"]

    def _signature_of(self, callee: Definition, call: ast.Call) -> Signature:
        if getattr(callee.value, "py_func", callee.value) not in KERNELS:
            raise self.module.refuse(call, f"`{callee.name}` is no kernel; give it one of the decorators of `jit`")
        if callee.module is self.module and callee.node.lineno >= self.definition.node.lineno:
            raise self.module.refuse(call, f"`{callee.name}` must be defined above its callers, and not call itself")
        function = translated(callee)
        return Signature(function.parameters, function.returns, function.changed & function.parameters.keys())

    def _add_variable(self, node: ast.AST, value: Value) -> Value:
        if value.code in _RESERVED:
            raise self.module.refuse(node, f"`{value.code}` means something else in the C, so choose another name")
        place = value.place if kinds.is_array(value.kind) else None
        variable = "" if kinds.is_tuple(value.kind) else value.code
        return self._code.variables.setdefault(value.code, dataclasses.replace(value, variable=variable, place=place))

    def _declaration(self, variable: Value, is_fixed: bool = False) -> str:
        if not variable.is_pointer:
            return f"{'const ' * is_fixed}{type_name(variable.kind)} {variable.code}"
        is_fixed = variable.code not in self._first_pass._code.changed
        return f"{'const ' * is_fixed}{type_name(variable.kind)} *{variable.code}"

    def _block(self, block: list[ast.stmt], indent: str) -> list[str]:
        lines: list[str] = []
        for node in block:
            if not (method := getattr(self, f"_{type(node).__name__.lower()}", None)):
                raise self.module.refuse(
                    node, f"the statement `{ast.unparse(node).splitlines()[0]:.60}` has no counterpart in the C"
                )
            if lines and not all(map(str.strip, self.module.lines[self._line : node.lineno - 1])):
                lines.append("")
            lines += comment(self.module.comments_in(self._line + 1, node.lineno - 1), indent)
            for name in self._scopes.before[node] if self._first_pass is not self else ():
                variable = self._code.variables[name] = self._first_pass._code.variables[name]
                lines.append(f"{indent}{self._declaration(variable)};")
            if hasattr(node, "body"):
                self._line = node.lineno - 1
                lines += method(node, indent)
            else:
                first, *others = method(node)
                lines += self._laid_out(first, self.module.comments_in(node.lineno, node.end_lineno or 0), indent)
                lines += [line for other in others for line in broken(other, indent)]
            self._line = node.end_lineno or 0
        return lines

    def _laid_out(self, code: str, remark: str, indent: str) -> list[str]:
        """A long NamedTuple gets a line for each field."""
        if len(indent + code) <= WIDTH or not (code.startswith("return (") and code.endswith("};")):
            return remarked(code, remark, indent)
        head, fields = code.removesuffix("};").split("{.", 1)
        lines = [line for field in fields.split(", .") for line in broken(f".{field},", indent + INDENT)]
        return [*remarked(head + "{", remark, indent), *lines, indent + "};"]

    def _braces(self, heading: str, node: Any, indent: str) -> list[str]:
        if node.orelse and not isinstance(node, ast.If):
            raise self.module.refuse(node, "a loop can have no `else`")
        return [*broken(heading + " {", indent), *self._block(node.body, indent + INDENT), indent + "}"]

    def _if(self, node: ast.If, indent: str, keyword: str = "if") -> list[str]:
        lines, otherwise = self._braces(f"{keyword} ({self._code.truth(node.test).code})", node, indent), node.orelse
        if len(otherwise) == 1 and isinstance(otherwise[0], ast.If) and not self._scopes.before[otherwise[0]]:
            return [*lines[:-1], *self._if(otherwise[0], indent, "} else if")]
        last = self._block(otherwise, indent + INDENT) or [f"{indent}{INDENT}/* nothing to do */"] * (keyword != "if")
        return [*lines[:-1], indent + "} else {", *last, lines[-1]] if last else lines

    def _while(self, node: ast.While, indent: str) -> list[str]:
        return self._braces(f"while ({self._code.truth(node.test).code})", node, indent)

    def _for(self, node: Any, indent: str) -> list[str]:
        """C works the end out on each round, so nothing in the loop may change that or the counter."""
        if not (ast.unparse(node.iter).startswith("range(") and isinstance(node.target, ast.Name)):
            raise self.module.refuse(node, "a `for` takes one counter and a `range`")
        self._code.read.clear()
        bounds = [self._code.typed(each, int) for each in node.iter.args]
        first, end, step = (
            [Value("0", int), *bounds, Value("1", int)] if len(bounds) == 1 else [*bounds, Value("1", int)][:3]
        )
        name = _IDLE_COUNTER if node.target.id == "_" else node.target.id
        if step.code not in ("1", "-1") or name in self._code.variables:
            raise self.module.refuse(node, "a `range` steps by 1 or −1, with a counter that is no other variable")
        read, outer_stores, self._stored = set(self._code.read), self._stored, set()
        self._add_variable(node, Value(name, int))
        test = (
            f"< {end.within(kinds.SHIFT)}"
            if step.code == "1"
            else ">= 0"
            if end.code == "-1"
            else f"> {end.within(kinds.SHIFT)}"
        )
        lines = self._braces(
            f"for (int32_t {name} = {first.code}; {name} {test}; {name}{'++' if step.code == '1' else '--'})",
            node,
            indent,
        )
        moved = [stored for stored in stored_names(*node.body) if stored == name or mentions(node.iter, stored)]
        if moved or read & self._stored or ANYWHERE in read:
            raise self.module.refuse(node, "this loop may change its own counter or end; give the end a name first")
        del self._code.variables[name]
        self._stored |= outer_stores
        return lines

    def _break(self, node: ast.Break) -> list[str]:
        return ["break;"]

    def _return(self, node: ast.Return) -> list[str]:
        return [f"return {self._code.typed(node.value, self.returns, True).code};" if node.value else "return;"]

    def _expr(self, node: Any) -> list[str]:
        name, code = ast.unparse(node.value).partition("(")[0], self._code
        if name not in ("copy", "clear"):
            value = code.value(node.value, may_change=True)
            return [f"{'' if value.kind is None else '(void)'}{value.code};"]
        target = self._whole(node.value.args[-1])
        code.change(node.value.args[-1], target)
        if name == "clear":
            return [f"clear_words({target.address}, sizeof {target.whole});"]
        return [f"{target.whole} = {code.typed(node.value.args[0], target.kind).whole};"]

    def _whole(self, node: ast.expr) -> Value:
        struct = self._code.value(node)
        if not kinds.is_struct(struct.kind):
            raise self.module.refuse(node, "only a struct can be copied or cleared")
        self._code.touched |= {(struct.kind, name) for name in fields_of(struct.kind)}
        return struct

    def _augassign(self, node: ast.AugAssign) -> list[str]:
        target, is_local = self._code.place(node.target), isinstance(node.target, ast.Name)
        sign, _, value = self._code.operation(
            node, self._code.value(node.target), self._code.value(node.value, is_local)
        )
        value = self._code.converted(node, value, float if target.kind == Summed else target.kind)
        self._store_in(node.target, target)
        if sign in ("<<", ">>"):
            raise self.module.refuse(node, "write a shift out, as in `x = x << 1`")
        if target.kind == Summed and sign in "+-":
            return [f"add({target.address}, {value.code if sign == '+' else '-' + value.within(kinds.ATOM)});"]
        if target.kind == Summed:
            raise self.module.refuse(node, "a compensated sum can only be set, added to and taken from")
        return [
            f"{target.code}{2 * sign};"
            if value.code == "1" and sign in "+-"
            else f"{target.code} {sign}= {value.code};"
        ]

    def _annassign(self, node: Any) -> list[str]:
        kind = getattr(self.module.imported, ast.unparse(node.annotation), None)
        if kind not in kinds.SCALARS or node.value is None:
            raise self.module.refuse(node, "only a variable of flags needs an annotation, and it needs a value too")
        return [self._assigned(node, node.target, self._code.typed(node.value, kind))]

    def _assign(self, node: Any) -> list[str]:
        """Several targets are set one after the other, so no value may depend on an earlier one."""
        first, *others = node.targets
        if others and isinstance(first, ast.Tuple):
            raise self.module.refuse(node, "set either several targets to one value, or each to its own")
        if not isinstance(first, ast.Tuple):
            again = node.value if isinstance(node.value, ast.Constant | ast.Name) else first
            lines = self._set(node, first, node.value, not isinstance(first, ast.Subscript))
            return lines + [line for other in others for line in self._set(node, other, again, False)]
        if len(getattr(node.value, "elts", ())) != len(first.elts):
            raise self.module.refuse(node, "only values that are written out can be unpacked; return a NamedTuple")
        lines, outer_stores, self._stored = [], self._stored, set()
        for k, (target, value) in enumerate(zip(first.elts, node.value.elts, strict=True)):
            earlier = set(self._stored)
            self._code.read.clear()
            lines += self._set(node, target, value, False)
            read = self._code.read
            overlaps = read & earlier or (read and earlier and ANYWHERE in read | earlier)
            if overlaps or any(mentions(value, name) for name in stored_names(*first.elts[:k])):
                raise self.module.refuse(value, "this may depend on a target before it; make it two statements")
        self._stored |= outer_stores
        return lines

    def _set(self, node: ast.stmt, target: ast.expr, value: Any, may_change: bool) -> list[str]:
        """`floats(N)`, `zeros(N)`, `copy_of(struct)` and a struct's class make a variable that lies on the stack."""
        name, maker = ast.unparse(target), ast.unparse(value.func) if isinstance(value, ast.Call) else ""
        made = getattr(self.module.imported, maker, None)
        if maker not in ("floats", "zeros", "copy_of") and not kinds.is_struct(made):
            return [self._assigned(node, target, self._code.value(value, may_change))]
        if not self._scopes.at.get((node, name)):
            raise self.module.refuse(value, f"what `{maker}` gives needs a variable of its own, which is set only once")
        if maker in ("floats", "zeros"):
            self._add_variable(node, Value(name, Array[float], place=name))
            declared = f"float {name}[{self._code.typed(value.args[0], int).code}];"
            return [declared, f"clear_words({name}, sizeof {name});"] if maker == "zeros" else [declared]
        source = self._whole(value.args[0]) if maker == "copy_of" else None
        declared = self._declaration(
            self._add_variable(node, Value(name, self._code.need(source.kind if source else made)))
        )
        return (
            [f"{declared} = {source.whole};"] if source else [f"{declared};", f"clear_words(&{name}, sizeof {name});"]
        )

    def _assigned(self, node: ast.stmt, target: ast.expr, value: Value) -> str:
        code, name = self._code, ast.unparse(target)
        if isinstance(target, ast.Name):
            if value.kind is None or (kinds.is_array(value.kind) and value.dimensions > 1):
                raise self.module.refuse(node, "a variable cannot hold this")
            is_alias = kinds.is_referred_to(value.kind)
            variable = self._add_variable(
                node, Value(name, code.need(value.kind), is_pointer=is_alias, place=value.place)
            )
            if is_alias:
                self._origins.setdefault(name, set()).add(value.variable)
            if (is_alias or variable.is_pointer) and not self._scopes.at.get((node, name)):
                raise self.module.refuse(node, f"`{name}` stands for a struct or an array, so it may be set only once")
            value = code.converted(target, value, variable.kind)
            declared = (
                self._declaration(variable, self._scopes.at[node, name]) if (node, name) in self._scopes.at else name
            )
            return f"{declared} = {value.address if is_alias else value.whole};"
        place = code.place(target)
        if kinds.is_referred_to(place.kind):
            raise self.module.refuse(node, "a struct is set with `copy`, and an array element by element")
        self._store_in(target, place)
        if place.kind == Summed:
            return f"set({place.address}, {code.converted(target, value, float).code});"
        return f"{place.code} = {code.converted(target, value, place.kind).code};"

    def _store_in(self, target: ast.expr, place: Value) -> None:
        if not isinstance(target, ast.Name):
            self._code.change(target, place)
            self._stored.add(place.place)
