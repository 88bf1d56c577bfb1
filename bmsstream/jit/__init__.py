"""Compilation with numba."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from bmsstream.jit.cache import SourceCache
from bmsstream.jit.compilers import EntryCompiler, KernelCompiler
from bmsstream.jit.symbols import publish

Function = TypeVar("Function", bound=Callable[..., Any])

Struct = Any
"""One element of a numpy structured array. Compiled code reads it by field name, as C reads a struct."""

# No fastmath: it would let each entry reorder a kernel's arithmetic in its own way, and `step` must equal `run`.
_OPTIONS: dict[str, Any] = {"nopython": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
# Kernels are never called from Python and never allocate, so they need no wrappers and no reference counts.
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return _link_only(function)


def inlined(function: Function) -> Function:
    """A small kernel on the path of every sample, copied into its callers."""
    return _link_only(function, forceinline=True)


def shared(function: Function) -> Function:
    """A large kernel that several entries call. It is compiled and kept on disk once, for all of them."""
    return _cached(_Shared, function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk where some folder is writable."""
    return _cached(CPUDispatcher, function)


def _cached(kind: Any, function: Function) -> Function:
    dispatcher = kind(function, targetoptions=dict(_OPTIONS), pipeline_class=EntryCompiler)
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = SourceCache(function)
    return cast(Function, dispatcher)


def _link_only(function: Function, **options: Any) -> Function:
    options |= _OPTIONS | _NO_WRAPPERS
    return cast(Function, _Kernel(function, targetoptions=options, pipeline_class=KernelCompiler))


class _Kernel(CPUDispatcher):
    """numba would compile a kernel again for each constant that it is called with."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(numba.types.unliteral(arg) for arg in args), kws)


class _Shared(_Kernel):
    def add_overload(self, compiled: Any) -> None:
        super().add_overload(compiled)
        publish(self.py_func, compiled)
