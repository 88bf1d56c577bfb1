"""Expressions. Each gets a type, and every conversion that Python makes silently is written out."""

from __future__ import annotations

import ast
import dataclasses
import typing
from collections.abc import Callable
from typing import Any, NamedTuple

from bmsstream.cexport.translator import kinds
from bmsstream.cexport.translator.kinds import AND, ATOM, BITS, COMPARISON, CONDITIONAL, OR, SHIFT, UNARY, Value, spoken
from bmsstream.cexport.translator.modules import Definition, Module, definition_of
from bmsstream.jit.structs import Array, Flags, Int16, Summed, fields_of

_OPERATORS = {ast.Add: ("+", kinds.SUM), ast.Sub: ("-", kinds.SUM), ast.Mult: ("*", kinds.PRODUCT)}
_OPERATORS |= {ast.Div: ("/", kinds.PRODUCT), ast.FloorDiv: ("/", kinds.PRODUCT), ast.Mod: ("%", kinds.PRODUCT)}
_OPERATORS |= {ast.LShift: ("<<", SHIFT), ast.RShift: (">>", SHIFT), ast.BitAnd: ("&", BITS), ast.BitOr: ("|", BITS)}
_OPERANDS = {ast.Div: (float,), ast.BitAnd: (Flags,), ast.BitOr: (Flags,)}
_OPERANDS |= dict.fromkeys((ast.FloorDiv, ast.Mod, ast.LShift, ast.RShift), (int,))
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_OF_FLOATS = {"abs": "fabsf", "min": "lesser", "max": "greater", "math.sqrt": "square_root", "math.exp": "exponential"}
_OF_FLOATS |= {"math.expm1": "exponential_less_one", "math.log": "logarithm"}
_OF_INTS = {"abs": "abs_int", "min": "lesser_int", "max": "greater_int"}
ANYWHERE = "anywhere"
"""The place of an array that is a parameter, and what a call may read."""


class Signature(NamedTuple):
    parameters: dict[str, Any]
    returns: Any
    changed: set[str]
    """The parameters that the function writes through."""


class Expressions:
    def __init__(self, module: Module, signature_of: Callable[[Definition, Any], Signature]) -> None:
        self.module, self._signature_of = module, signature_of
        self.variables: dict[str, Value] = {}
        self.needs: dict[Definition, None] = {}
        self.read: set[Any] = set()
        self.changed: set[str] = set()
        self.touched: set[tuple[type, str]] = set()
        """The fields that are read or written."""

    def value(self, node: ast.expr, may_change: bool = False) -> Value:
        """C does not say in which order it works a statement out. So a call that changes a struct must stand alone."""
        found = self._call(node, may_change) if isinstance(node, ast.Call) else self.place(node)
        if found.place and not kinds.is_referred_to(found.kind):
            self.read.add(found.place)
        if found.kind == Summed:
            return Value(f"{found.code}.value", float)
        return Value(f"(float){found.code}", float, UNARY) if found.kind == Int16 else found

    def place(self, node: ast.expr) -> Value:
        """As `value`, but a field keeps the type that it is stored with."""
        if not (method := getattr(self, f"_{type(node).__name__.lower()}", None)):
            raise self.module.refuse(node, f"`{ast.unparse(node):.60}` has no counterpart in the C")
        return typing.cast(Value, method(node))

    def converted(self, node: ast.AST, value: Value, kind: Any) -> Value:
        if value.kind == kind:
            return value
        if value.is_literal and kind in (float, Flags):
            return Value(value.code + (".0f" if kind is float else "u"), kind, value.binding)
        if value.kind is int and kind is float:
            return (
                Value(f"(float){value.code}", float, UNARY)
                if value.binding >= UNARY
                else Value(f"as_float({value.code})", float)
            )
        raise self.module.refuse(node, f"`{ast.unparse(node):.60}` has {spoken(value.kind)} in place of {spoken(kind)}")

    def typed(self, node: ast.expr, kind: Any, may_change: bool = False) -> Value:
        return self.converted(node, self.value(node, may_change), kind)

    def truth(self, node: ast.expr, is_negated: bool = False) -> Value:
        value = self.value(node)
        if value.kind == Flags:
            return Value(f"{value.within(UNARY)} {'==' if is_negated else '!='} 0u", bool, COMPARISON)
        value = self.converted(node, value, bool)
        if value.place and kinds.is_struct(value.place[0]):  # there it fills a word
            return Value(f"{value.code} {'==' if is_negated else '!='} 0", bool, COMPARISON)
        return Value(f"!{value.within(UNARY)}", bool, UNARY) if is_negated else value

    def change(self, node: ast.AST, place: Value) -> None:
        if not place.variable:
            raise self.module.refuse(
                node, f"`{ast.unparse(node):.60}` is a constant or a NamedTuple's, and cannot change"
            )
        self.changed.add(place.variable)

    def need(self, kind: Any) -> Any:
        named = kinds.element_of(kind) if kinds.is_array(kind) else kind
        if kinds.is_struct(named) or kinds.is_tuple(named):
            self.needs[definition_of(named)] = None
        return kind

    def operation(self, node: Any, left: Value, right: Value) -> tuple[str, Value, Value]:
        """The operator's sign, and its operands with the type of its result."""
        if type(node.op) not in _OPERATORS:
            raise self.module.refuse(node, "of the operators, the C has + - * / // % << >> & | and ** 2")
        left, right = self._alike(node, [left, right], _OPERANDS.get(type(node.op), (int, float)))
        return _OPERATORS[type(node.op)][0], left, right

    def _alike(self, node: ast.AST, values: list[Value], allowed: tuple[Any, ...] | None = None) -> list[Value]:
        kind = next((value.kind for value in values if value.kind is not int), int)
        return [
            self.converted(node, value, kind if allowed is None or kind in allowed else allowed[-1]) for value in values
        ]

    def _constant(self, node: ast.Constant) -> Value:
        if type(node.value) not in (bool, int, float):
            raise self.module.refuse(node, f"{node.value!r:.60} is neither a number nor a truth value")
        code = repr(node.value).lower().replace("e-0", "e-")
        return Value(code + "f" * isinstance(node.value, float), type(node.value))

    def _name(self, node: ast.Name, ending: int | None = None) -> Value:
        if node.id in self.variables:
            return self.variables[node.id]
        found = self.module.find(node.id)
        value = found and (found.value if ending is None else found.value[ending])
        if found is None or type(value) not in (bool, int, float):
            raise self.module.refuse(node, f"`{node.id}` is neither a variable that has been set nor a constant number")
        if typing.get_type_hints(found.module.imported, include_extras=True).get(node.id) == Flags:
            return Value(f"BMS_SOC_{node.id}", Flags)
        self.needs[found] = None
        return Value(node.id if ending is None else node.id + ("_LOW", "_HIGH")[ending], type(value))

    def _attribute(self, node: ast.Attribute) -> Value:
        if ast.unparse(node) == "math.nan":
            return Value("(float)NAN", float, UNARY)
        owner = self.value(node.value)
        if not (kinds.is_struct(owner.kind) or kinds.is_tuple(owner.kind)) or node.attr not in fields_of(owner.kind):
            raise self.module.refuse(node, f"{spoken(owner.kind)} has no field `{node.attr}`")
        kind, shape = fields_of(owner.kind)[node.attr]
        self.touched.add((owner.kind, node.attr))
        code = f"{owner.code}{'->' if owner.is_pointer else '.'}{node.attr}"
        variable = "" if shape.is_table or kinds.is_tuple(owner.kind) else owner.variable
        kind = Array[kind] if shape.lengths else kind  # type: ignore[valid-type]
        return Value(code, kind, ATOM, False, variable, (owner.kind, node.attr), len(shape.lengths) or 1)

    def _subscript(self, node: ast.Subscript) -> Value:
        pair = isinstance(node.value, ast.Name) and node.value.id not in self.variables
        if pair and ast.unparse(node.slice) in ("0", "1"):
            return self._name(node.value, int(ast.unparse(node.slice)))  # type: ignore[arg-type]
        array = self.value(node.value)
        indices = [self.typed(index, int) for index in getattr(node.slice, "elts", [node.slice])]
        if not kinds.is_array(array.kind) or len(indices) != array.dimensions or indices[0].code[0] == "-":
            raise self.module.refuse(node, "only an array takes indices: one for each dimension, and none negative")
        code = array.code + "".join(f"[{index.code}]" for index in indices)
        return dataclasses.replace(array, code=code, kind=kinds.element_of(array.kind), is_pointer=False)

    def _unaryop(self, node: ast.UnaryOp) -> Value:
        if isinstance(node.op, ast.Not):
            return self.truth(node.operand, is_negated=True)
        sign, allowed = {ast.USub: ("-", (int, float)), ast.UAdd: ("+", (int, float))}.get(
            type(node.op), ("~", (Flags,))
        )
        (value,) = self._alike(node, [self.value(node.operand)], allowed)
        return Value(sign + value.within(ATOM if value.code[0] in "+-" else UNARY), value.kind, UNARY)

    def _binop(self, node: ast.BinOp) -> Value:
        if isinstance(node.op, ast.Pow) and ast.unparse(node.right) == "2":
            return Value(f"squared({self.typed(node.left, float).code})", float)
        sign, left, right = self.operation(node, self.value(node.left), self.value(node.right))
        binding = _OPERATORS[type(node.op)][1]
        if binding == SHIFT:
            return Value(f"shift_{'left' if sign == '<<' else 'right'}({left.code}, {right.code})", int)
        if binding == BITS:
            goes_on = type(getattr(node.left, "op", None)) is type(node.op)
            return Value(f"{left.within(BITS if goes_on else UNARY)} {sign} {right.within(UNARY)}", left.kind, binding)
        return Value(f"{left.within(binding)} {sign} {right.within(binding + 1)}", left.kind, binding)

    def _compare(self, node: ast.Compare) -> Value:
        values, parts = [self.value(each) for each in (node.left, *node.comparators)], []
        for operator, *pair in zip(node.ops, values, values[1:], strict=False):
            if type(operator) not in _COMPARISONS:
                raise self.module.refuse(node, "of the comparisons, the C has < <= > >= == and !=")
            left, right = self._alike(node, pair, (bool, Flags, int, float))
            parts.append(f"{left.within(SHIFT)} {_COMPARISONS[type(operator)]} {right.within(SHIFT)}")
        return Value(" && ".join(parts), bool, AND if len(parts) > 1 else COMPARISON)

    def _boolop(self, node: ast.BoolOp) -> Value:
        sign, binding, needed = (" && ", AND, AND) if isinstance(node.op, ast.And) else (" || ", OR, COMPARISON)
        return Value(sign.join(self.truth(each).within(needed) for each in node.values), bool, binding)

    def _ifexp(self, node: ast.IfExp) -> Value:
        yes, no = self._alike(node, [self.value(node.body), self.value(node.orelse)], (*kinds.SCALARS,))
        code = f"{self.truth(node.test).within(OR)} ? {yes.within(OR)} : {no.within(CONDITIONAL)}"
        return Value(code, yes.kind, CONDITIONAL)

    def _call(self, node: ast.Call, may_change: bool = False) -> Value:
        name = ast.unparse(node.func)
        if node.keywords or not node.args:
            raise self.module.refuse(node, f"`{name}` needs its arguments, and by position")
        if name in ("int", "float", "math.isnan") and len(node.args) == 1:
            value = self.typed(node.args[0], float)
            casts = {"int": Value(f"(int32_t){value.within(UNARY)}", int, UNARY), "float": value}
            return casts.get(name, Value(f"isnan({value.code})", bool))
        if name in _OF_FLOATS and (len(node.args) > 1) == (name in ("min", "max")):
            first, *others = self._alike(node, [*map(self.value, node.args)], (int, float)[name not in _OF_INTS :])
            function = (_OF_INTS if first.kind is int else _OF_FLOATS)[name]
            code = first.code if others else f"{function}({first.code})"
            for other in others:
                code = f"{function}({code}, {other.code})"
            return Value(code, first.kind)

        found = self.module.find(name)
        if found and kinds.is_tuple(found.value):
            hints = typing.get_type_hints(self.need(found.value), include_extras=True)
            fields = zip(hints, self._arguments(node, hints), strict=True)
            return Value(f"({name}){{{', '.join(f'.{field} = {value.code}' for field, value in fields)}}}", found.value)
        if found is None or name in self.variables:
            raise self.module.refuse(node, f"`{name}` is no kernel, and none of the functions that the C has")
        signature, self.needs[found] = self._signature_of(found, node), None
        if signature.changed and not may_change:
            raise self.module.refuse(node, f"`{name}` changes a struct, so give its call a statement of its own")
        codes = []
        for parameter, given, value in zip(
            signature.parameters, node.args, self._arguments(node, signature.parameters), strict=True
        ):
            if kinds.is_tuple(value.kind) and isinstance(given, ast.Call) and not value.code.startswith("("):
                raise self.module.refuse(given, "give this result a name before passing it on")
            if parameter in signature.changed:
                self.change(given, value)
            self.read |= {ANYWHERE} if kinds.is_referred_to(value.kind) else set()
            codes.append(value.code if value.kind in kinds.SCALARS else value.address)
        return Value(f"{name}({', '.join(codes)})", self.need(signature.returns))

    def _arguments(self, node: ast.Call, parameters: dict[str, Any]) -> list[Value]:
        if len(node.args) != len(parameters):
            raise self.module.refuse(node, f"`{ast.unparse(node.func)}` takes {len(parameters)} arguments")
        return [self.typed(given, kind) for given, kind in zip(node.args, parameters.values(), strict=True)]
