"""Compilation with numba. With NUMBA_DISABLE_JIT=1 nothing is compiled, and the same code runs as plain Python."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload

from bmsstream.jit import compiling
from bmsstream.jit.structs import as_declared, view

Function = TypeVar("Function", bound=Callable[..., Any])

IS_DISABLED = bool(vars(numba.config)["DISABLE_JIT"])
KERNELS: dict[Callable[..., Any], str] = {}
"""Every kernel's plain function, with the name of its decorator."""


def kernel(function: Function) -> Function:
    """A function that compiled code may call. For Python it stays as it is."""
    return _register(function, "kernel")


def quick(function: Function) -> Function:
    """A kernel in which much time is spent. The C favours its speed, and the size of the others."""
    return _register(function, "quick")


def inlined(function: Function) -> Function:
    """A small kernel that is often called, and so is copied into its callers."""
    return _register(function, "inlined", forceinline=True)


def by_hand(function: Function) -> Function:
    """A small kernel for which the hand-written C has numerics of its own."""
    return _register(function, "by_hand", forceinline=True)


def compiled(function: Function) -> Function:
    """Compile a function that both Python and compiled code may call, and keep the result on disk."""
    KERNELS[function] = "kernel"
    return function if IS_DISABLED else cast(Function, compiling.cached(function))


class entry:
    """Compile a function to which Python gives numpy's arrays of structs."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = _without_warnings(function) if IS_DISABLED else compiling.cached(function)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*map(_handed_over, arguments))

    def bind(self, *first: Any, like: Sequence[Any]) -> Callable[..., Any]:
        """With these first arguments, for others `like` those. That skips numba's dispatch on every call."""
        first = tuple(map(_handed_over, first))
        if IS_DISABLED:
            return lambda *others: self.function(*first, *map(_converted, others, like))
        return functools.partial(self.function.compile(tuple(map(numba.typeof, (*first, *like)))), *first)


def _register(function: Function, how: str, **options: Any) -> Function:
    KERNELS[function] = how
    overload(function, cast(Any, compiling.kernel_options() | options), strict=False)(lambda *arguments: function)
    return function


def _handed_over(argument: Any) -> Any:
    if not (isinstance(argument, np.ndarray) and argument.dtype.names):
        return argument
    return view(argument) if IS_DISABLED else as_declared(argument)


def _converted(value: Any, like: Any) -> Any:
    return float(value) if isinstance(like, float) else value


def _without_warnings(function: Callable[..., Any]) -> Any:
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return call
