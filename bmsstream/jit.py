"""Compilation with numba, and its cache on disk."""

from __future__ import annotations

import contextlib
import functools
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps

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
    return _link_only(function)


def inlined(function: Function) -> Function:
    """A small kernel on the path of every sample, copied into its callers."""
    return _link_only(function, forceinline=True)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk where some folder is writable."""
    dispatcher: Any = numba.njit(function, **_OPTIONS)
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _SourceCache(function)
    return cast(Function, dispatcher)


def _link_only(function: Function, **options: Any) -> Function:
    options |= {"nopython": True, **_OPTIONS, **_NO_WRAPPERS}
    return cast(Function, _Kernel(function, targetoptions=options, pipeline_class=_LinkOnlyCompiler))


class _Kernel(CPUDispatcher):
    """numba would compile a kernel again for each constant that it is called with."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(numba.types.unliteral(arg) for arg in args), kws)


class _LinkOnlyCompiler(Compiler):
    """numba would optimise each kernel with all that it calls, and make machine code. Only an entry needs that."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), "kernel")


class _LinkOnlyLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """With no machine code there is no place for a function's Python environment, which no kernel uses."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class _SourceCache(FunctionCache):
    """numba watches only an entry's own file. Ours call kernels in other files, so those are part of the key."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _source_stamp()


class _CheckedFiles(IndexDataCacheFile):
    """A power cut or a full disk leaves files empty or damaged. Such a file is a miss, and is written anew."""

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):  # damage can make numba's reading raise anything
            saved_key, crc, content = super().load(key)
            if saved_key == key and crc == zlib.crc32(content):  # damaged machine code would load, and then run
                return pickle.loads(content)  # numba's own format, in its own folder
        return None

    def save(self, key: Any, data: Any) -> None:
        content = dumps(data)
        checked = (key, zlib.crc32(content), content)
        with contextlib.suppress(OSError):
            try:
                super().save(key, checked)
            except Exception:  # the index is damaged
                self.flush()
                super().save(key, checked)


@functools.cache
def _source_stamp() -> int:
    here = Path(__file__)
    files = [here, *(file for name in _COMPILED_PACKAGES for file in sorted((here.parent / name).rglob("*.py")))]
    return zlib.crc32(b"".join(file.read_bytes() for file in files))
