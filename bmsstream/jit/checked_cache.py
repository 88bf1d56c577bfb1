"""numba's cache of compiled code, made proof against damage. It is one of the short cuts."""

from __future__ import annotations

import contextlib
import pickle
import zlib
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps


class CheckedCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)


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
