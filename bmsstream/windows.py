"""The calls that only Windows needs. There a file that is open can seldom be renamed, replaced or deleted."""

from __future__ import annotations

import ctypes
import errno
import functools
import io
import os
import sys
import time
from collections.abc import Callable
from typing import Any, BinaryIO, TypeVar

IS_WINDOWS = sys.platform == "win32"
PATIENCE_S = 1.0
_RETRY_S = 0.01
_GENERIC_READ, _SHARE_ALL, _OPEN_EXISTING = 0x8000_0000, 7, 3
_LOCK_VIOLATION = 33
_FAR_BYTE = (0, 1 << 30)
"""As a low and a high word. Locked bytes cannot be read by others, so ours lies beyond the end of any file."""
_Result = TypeVar("_Result")
_ctypes: Any = ctypes  # these names exist only on Windows


def patiently(action: Callable[[], _Result]) -> _Result:
    """Do `action`. On Windows wait a moment for a file that a reader, an indexer or a virus scanner has open."""
    end_s = time.monotonic() + PATIENCE_S
    while True:
        try:
            return action()
        except PermissionError:
            if not IS_WINDOWS or time.monotonic() > end_s:
                raise
            time.sleep(_RETRY_S)


def open_shared(path: str) -> BinaryIO:
    """Open a file to read, and let others write, rename and delete it meanwhile."""
    handle = _kernel().CreateFileW(path, ctypes.c_uint32(_GENERIC_READ), _SHARE_ALL, None, _OPEN_EXISTING, 0, None)
    if handle == ctypes.c_void_p(-1).value:
        raise _ctypes.WinError(_ctypes.get_last_error())
    return os.fdopen(_runtime().open_osfhandle(handle, os.O_RDONLY), "rb", buffering=0)


def lock(file: BinaryIO) -> None:
    """Like `flock`: it raises BlockingIOError if another holds the lock, which ends when the file is closed."""
    if not _kernel().LockFile(_handle(file.fileno()), *_FAR_BYTE, 1, 0):
        code = _ctypes.get_last_error()
        raise BlockingIOError if code == _LOCK_VIOLATION else _ctypes.WinError(code)


def wait_for_pipe(descriptor: int, timeout_s: float) -> bool:
    """Like `select`, which takes only sockets. A pipe that has ended counts as ready, and so does all that is none."""
    end_s, waiting = time.perf_counter() + timeout_s, ctypes.c_uint32()
    while _kernel().PeekNamedPipe(_handle(descriptor), None, 0, None, ctypes.byref(waiting), None):
        if waiting.value or time.perf_counter() >= end_s:
            return waiting.value > 0
        time.sleep(0.001)
    return True


class Pipe(io.FileIO):
    """Windows says "invalid argument" when the reader of a pipe has gone."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno == errno.EINVAL:
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
            raise


@functools.cache
def _kernel() -> Any:
    kernel = _ctypes.WinDLL("kernel32", use_last_error=True)
    kernel.CreateFileW.restype = ctypes.c_void_p
    return kernel


def _runtime() -> Any:
    import msvcrt

    return msvcrt


def _handle(descriptor: int) -> ctypes.c_void_p:
    return ctypes.c_void_p(_runtime().get_osfhandle(descriptor))
