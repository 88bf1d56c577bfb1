"""How numba is asked to compile. Short cuts through its private parts are taken only on versions that CI runs."""

from __future__ import annotations

import contextlib
import functools
import gc
import logging
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import numba
from numba.core import event

TESTED_VERSIONS = ("0.60.0", "0.68.1")
"""`.ci/run` tests each with the short cuts and without them, and compares the results."""
TAKES_SHORT_CUTS = numba.__version__ in TESTED_VERSIONS and not os.environ.get("BMSSTREAM_STOCK_NUMBA")

# No fastmath: it would let each entry reorder a kernel's arithmetic in its own way, and `step` must equal `run`.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": False}
_COMPILED_PACKAGES = ("jit", "model", "runtime")
_NOTICE = "Compiling a part of bmsstream for this computer, which can take {}. It is kept for later runs."
_YOUNG_OBJECTS = 200_000


def kernel_options() -> dict[str, Any]:
    if not TAKES_SHORT_CUTS:
        return _OPTIONS
    from bmsstream.jit.short_cuts import KERNEL_OPTIONS

    return _OPTIONS | KERNEL_OPTIONS


def cached(function: Callable[..., Any]) -> Any:
    """numba's dispatcher, which keeps its code on disk where some folder is writable."""
    # numba watches only the function's own file. Ours call kernels in other files, so those go into the cache's name.
    function.__qualname__ = f"{function.__name__}_{_source_stamp():08x}"
    _Watcher.ours.add(function)
    if TAKES_SHORT_CUTS:
        from bmsstream.jit.short_cuts import dispatcher

        return dispatcher(function, _OPTIONS)
    with contextlib.suppress(RuntimeError):
        return numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    return numba.njit(function, nogil=True, **_OPTIONS)


@functools.cache
def _source_stamp() -> int:
    top = Path(__file__).parents[1]
    files = [file for name in _COMPILED_PACKAGES for file in sorted((top / name).rglob("*.py"))]
    return zlib.crc32(b"".join(file.read_bytes() for file in files), TAKES_SHORT_CUTS)


@functools.cache
def _announce() -> None:
    """Once in a process. It goes to standard error, unless the program has set logging up."""
    logging.getLogger("bmsstream").warning(_NOTICE.format("half a minute" if TAKES_SHORT_CUTS else "a minute"))


class _Watcher(event.Listener):
    """Compiling makes millions of objects that last, and each full collection would walk them all."""

    ours: ClassVar[set[Callable[..., Any]]] = set()
    thresholds: ClassVar[list[tuple[int, ...]]] = []

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func in self.ours:
            _announce()
            self.thresholds.append(gc.get_threshold())
            gc.set_threshold(self.thresholds[-1][0] and max(self.thresholds[-1][0], _YOUNG_OBJECTS))

    def on_end(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func in self.ours:
            gc.set_threshold(*self.thresholds.pop())


event.register("numba:compile", _Watcher())
