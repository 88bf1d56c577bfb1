"""Structs that are declared once. numpy's layout, the C's and what the type checker sees all follow from the class.

    class Peak(Struct):
        rate: float  # a comment here goes into the C
        lagged: Array[float] = array(2)

Compiled code reads such a struct by attribute, and so does plain Python through `view`.
"""

from __future__ import annotations

import functools
import typing
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Records = NDArray[Any]
"""Structs as numpy holds them, read by key. Python keeps its models and states so."""

# Python has digits to spare, and takes these for plain floats and integers. They tell the C what else it needs.
Summed = Annotated[float, "bms_soc_sum_t"]
"""A float whose `+=` is compensated, so that steps far below its last bit still add up."""
Int16 = Annotated[float, "int16_t"]
"""A table's entry, which the C keeps as a whole number of 16 bits."""
Tick = Annotated[int, "tick"]
"""A reading of a clock that may wrap. Only `elapsed` makes sense of two of them."""
Flags = Annotated[int, "flags"]
"""Bits. A constant of this type is one that the C's header defines, with BMS_SOC_ before its name."""
ByHand = Annotated[T, "by hand"]
"""A constant for which the hand-written C has a value of its own."""


class Array(Protocol[T]):
    """As in C, it does not know its length, and no index is checked or may be negative."""

    def __getitem__(self, index: int | tuple[int, int], /) -> T: ...

    def __setitem__(self, index: int | tuple[int, int], value: T, /) -> None: ...


class Shape(NamedTuple):
    lengths: tuple[int, ...]
    is_table: bool


def array(*lengths: int) -> Any:
    return Shape(lengths, False)


def table(*lengths: int) -> Any:
    """A constant array with room for up to the first of `lengths`. The C points to one that is just long enough."""
    return Shape(lengths, True)


class Struct:
    """Calling a subclass gives such a struct of zeros. In a kernel it lies on the stack."""

    def __new__(cls) -> Self:
        return view(new(cls))[0]

    def __init_subclass__(cls) -> None:
        from bmsstream.jit.memory import allow_locals

        allow_locals(cls, lambda: new(cls).dtype)


class Field(NamedTuple):
    kind: Any
    """Of one element, with its annotations."""
    shape: Shape


@functools.cache
def fields_of(struct: type) -> dict[str, Field]:
    found = {}
    for name, kind in typing.get_type_hints(struct, include_extras=True).items():
        is_array = isinstance(vars(struct).get(name), Shape)
        found[name] = Field(typing.get_args(kind)[0], vars(struct)[name]) if is_array else Field(kind, array())
    return found


_DECLARED: dict[np.dtype[Any], np.dtype[Any]] = {}


@functools.cache
def layout(kind: Any, last: int = 0) -> np.dtype[Any]:
    """As in C, the array that ends a struct may be longer than it is declared: here it holds `last` at the least.

    Compiled code knows only the declared layout, so one compilation serves every model.
    """
    plain = typing.get_args(kind)[0] if typing.get_origin(kind) is Annotated else kind
    if plain in (float, int, bool):
        return np.dtype({float: "f8", int: "i8", bool: "?"}[plain])
    members: list[Any] = [(name, layout(field.kind), field.shape.lengths) for name, field in fields_of(kind).items()]
    if last:
        name, element, lengths = members[-1]
        longer = (element, (max(last, *lengths),)) if lengths else (layout(fields_of(kind)[name].kind, last), ())
        members[-1] = (name, *longer)
    made = np.dtype(members, align=True)
    _DECLARED[made] = layout(kind) if last else made
    return made


def new(kind: type, count: int = 1, last: int = 0) -> Records:
    return np.zeros(count, layout(kind, last))


def packed(kind: type, values: Mapping[str, Any], last: int = 0) -> Records:
    """One struct with a value for every field. A table may be given fewer rows than it has room for."""
    records = new(kind, 1, last)
    for name, field in fields_of(kind).items():
        value = packed(field.kind, values[name]) if isinstance(values[name], Mapping) else values[name]
        records[name][(0, slice(len(value))) if field.shape.is_table else ...] = value
    return records


def as_declared(records: Records) -> Records:
    """The same memory, as compiled code takes it."""
    declared = _DECLARED.get(records.dtype, records.dtype)
    return records if declared is records.dtype else np.ndarray(records.shape, declared, records, 0, records.strides)


def view(value: Any) -> Any:
    """numpy's structs as a kernel reads and writes them when it runs as plain Python."""
    if not value.dtype.names:
        return value
    return [View(record) for record in value] if value.ndim else View(value)


class View:
    _record: Any

    def __init__(self, record: Any) -> None:
        vars(self)["_record"] = record

    def __getattr__(self, name: str) -> Any:
        try:
            part = self._record[name]
        except ValueError:
            raise AttributeError(f"this struct has no field {name!r}") from None
        if isinstance(part, np.number | np.bool_):
            return part.item()
        return vars(self).setdefault(name, view(part))  # it stays in place, and so is looked up only once

    def __setattr__(self, name: str, value: Any) -> None:
        self._record[name] = value

    def __dir__(self) -> list[str]:
        return list(self._record.dtype.names)

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{name}: {getattr(self, name)!r}" for name in self._record.dtype.names) + "}"
