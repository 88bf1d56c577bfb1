"""Compilation with numba, and its cache on disk."""

from __future__ import annotations

import contextlib
import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

Struct = Any
"""One element of a numpy structured array. Compiled code reads it by field name, as C reads a struct."""

# No fastmath: it would let each entry reorder a kernel's arithmetic in its own way, and `step` must equal `run`.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}
# Kernels are never called from Python and never allocate, so they need no wrappers and no reference counts.
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_COMPILED_PACKAGES = ("model", "runtime")


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(Function, numba.njit(function, **_OPTIONS, **_NO_WRAPPERS))


def inlined(function: Function) -> Function:
    """A small kernel on the path of every sample, copied into its callers. For all, that would double the compiling."""
    return cast(Function, numba.njit(function, forceinline=True, **_OPTIONS, **_NO_WRAPPERS))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk where some folder is writable."""
    dispatcher: Any = numba.njit(function, **_OPTIONS)
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _SourceCache(function)
    return cast(Function, dispatcher)


class _SourceCache(FunctionCache):
    """numba watches only an entry's own file. Ours call kernels in other files, so those are part of the key."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _source_stamp()


@functools.cache
def _source_stamp() -> int:
    here = Path(__file__)
    files = [here, *(file for name in _COMPILED_PACKAGES for file in sorted((here.parent / name).glob("*.py")))]
    return zlib.crc32(b"".join(file.read_bytes() for file in files))
