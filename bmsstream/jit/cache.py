"""The cache of compiled code on disk."""

from __future__ import annotations

import contextlib
import functools
import pickle
import zlib
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

from bmsstream.jit.symbols import loaders

_COMPILED_PACKAGES = ("jit", "model", "runtime")


class SourceCache(FunctionCache):
    """numba watches only an entry's own file. Ours call kernels in other files, so those are part of the key."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _source_stamp()

    def save_overload(self, signature: Any, compiled: Any) -> None:
        first = [*(compiled.reload_init or ()), *loaders(compiled.library)]
        super().save_overload(signature, compiled._replace(reload_init=first))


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
    top = Path(__file__).parents[1]
    files = [file for name in _COMPILED_PACKAGES for file in sorted((top / name).rglob("*.py"))]
    return zlib.crc32(b"".join(file.read_bytes() for file in files))
