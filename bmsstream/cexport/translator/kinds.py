"""The kernel's types, and the values that have them."""

from __future__ import annotations

import dataclasses
import typing
from typing import Any

from bmsstream.jit.structs import Array, Flags, Int16, Struct, Summed, Tick

SCALARS = {float: "float", int: "int32_t", bool: "bool", Flags: "uint32_t", Tick: "uint32_t"}
STORED = SCALARS | {Summed: "bms_soc_sum_t", Int16: "int16_t", bool: "bms_soc_bool_t"}
"""As a struct's members. All but a table's entries are made of 32-bit words."""

CONDITIONAL, OR, AND, BITS, COMPARISON, SHIFT, SUM, PRODUCT, UNARY, ATOM = range(10)
"""How tightly C's operators bind. Bits are always bracketed, whichever way C would take them."""


@dataclasses.dataclass(frozen=True)
class Value:
    """An expression in C."""

    code: str
    kind: Any
    binding: int = ATOM
    is_pointer: bool = False
    """`code` is the struct's address, and not the struct."""
    variable: str = ""
    """Through which this place is reached. Without one it cannot be changed."""
    place: Any = None
    """The struct and the field that it lies in. Two places that differ do not overlap."""
    dimensions: int = 1

    def within(self, binding: int) -> str:
        return self.code if self.binding >= binding else f"({self.code})"

    @property
    def address(self) -> str:
        return self.code if self.is_pointer or is_array(self.kind) else f"&{self.code}"

    @property
    def whole(self) -> str:
        return f"*{self.code}" if self.is_pointer else self.code

    @property
    def is_literal(self) -> bool:
        return self.kind is int and self.code.lstrip("-").isdigit()


def is_array(kind: Any) -> bool:
    return typing.get_origin(kind) is Array


def element_of(kind: Any) -> Any:
    return typing.get_args(kind)[0]


def is_tuple(kind: Any) -> bool:
    """A NamedTuple, which is a value and never changes."""
    return isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields")


def is_struct(kind: Any) -> bool:
    return isinstance(kind, type) and (issubclass(kind, Struct) or dataclasses.is_dataclass(kind))


def is_referred_to(kind: Any) -> bool:
    """Such a name stands for the thing itself in Python, and so is a pointer in C."""
    return is_array(kind) or is_struct(kind)


def is_known(kind: Any) -> bool:
    return is_known(element_of(kind)) if is_array(kind) else kind in STORED or is_struct(kind) or is_tuple(kind)


def type_name(kind: Any) -> str:
    """In C, of a variable, or of what it points to."""
    if is_array(kind):
        return STORED.get(element_of(kind)) or element_of(kind).__name__
    return SCALARS.get(kind) or kind.__name__


def spoken(kind: Any) -> str:
    names = {Flags: "Flags", Tick: "Tick", Summed: "Summed", None: "nothing"}
    return names.get(kind) or ("an array" if is_array(kind) else kind.__name__)
