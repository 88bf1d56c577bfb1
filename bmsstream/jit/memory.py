"""Whole structs and local arrays in a kernel. Compiled, they lie on the stack, so nothing is ever allocated."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, overload, type_callable

from bmsstream.jit.compiling import TAKES_SHORT_CUTS

T = TypeVar("T")
LOCAL_ARRAY_OPTIONS: Any = {"_nrt": True} if TAKES_SHORT_CUTS else {}
"""Without reference counts, numba lets no function return an array."""


def floats(count: int) -> Any:
    """A local array, each element of which must be set before it is read. `count` must be a named constant."""
    return np.full(count, np.nan)


def zeros(count: int) -> Any:
    """The same, set to zero."""
    return np.zeros(count)


def copy_of(struct: T) -> T:
    """A local copy."""
    source: Any = struct
    return type(source)(np.array([source._record])[0])


def copy(source: T, target: T) -> None:
    first: Any = source
    second: Any = target
    for name in dir(first):
        second._record[name] = first._record[name]


def clear(struct: Any) -> None:
    """Set every field to zero."""
    copy(type(struct)(np.zeros(1, struct._record.dtype)[0]), struct)


def allow_locals(make: Callable[[], Any], layout: Callable[[], np.dtype[Any]]) -> None:
    """In compiled code, let `make()` give a struct of zeros."""
    type_callable(make)(lambda context: lambda: numba.from_dtype(layout()))

    @lower_builtin(make)
    def make_zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _zeroed(context, builder, signature.return_type, _on_stack(context, builder, signature.return_type))


def _on_stack(context: Any, builder: Any, record: Any) -> Any:
    words = cgutils.alloca_once(builder, context.get_value_type(types.int64), size=-(-record.size // 8))
    return builder.bitcast(words, context.get_value_type(record))


def _zeroed(context: Any, builder: Any, record: Any, pointer: Any) -> Any:
    cgutils.memset(builder, pointer, context.get_constant(types.intp, record.size), 0)
    return pointer


def _copied(context: Any, builder: Any, record: Any, source: Any, target: Any) -> Any:
    cgutils.raw_memcpy(builder, target, source, context.get_constant(types.intp, record.size), 1)
    return target


type_callable(copy_of)(lambda context: lambda struct: struct)
type_callable(copy)(lambda context: lambda source, target: types.none if source == target else None)
type_callable(clear)(lambda context: lambda struct: types.none)


@lower_builtin(copy_of, types.Record)
def _copy_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _copied(context, builder, signature.args[0], arguments[0], _on_stack(context, builder, signature.args[0]))


@lower_builtin(copy, types.Record, types.Record)
def _copy(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _copied(context, builder, signature.args[0], *arguments)
    return context.get_dummy_value()


@lower_builtin(clear, types.Record)
def _clear(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _zeroed(context, builder, signature.args[0], arguments[0])
    return context.get_dummy_value()


@overload(floats, LOCAL_ARRAY_OPTIONS, inline="always", prefer_literal=True)
@overload(zeros, LOCAL_ARRAY_OPTIONS, inline="always", prefer_literal=True)
def _floats(count):  # type: ignore[no-untyped-def]  # numba wants the signature of what this returns
    """It is inlined, so the struct that holds the array lies in the caller's frame."""

    def holder() -> Any: ...

    allow_locals(holder, lambda: np.dtype([("values", "f8", (count.literal_value,))]))
    return (lambda count: holder().values) if isinstance(count, types.IntegerLiteral) else None
