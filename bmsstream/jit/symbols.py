"""Machine code that several entries call by name, where numba would give each a copy of its own."""

from __future__ import annotations

import copy
import functools
import hashlib
import importlib
from collections.abc import Callable
from typing import Any

from llvmlite import binding

_LOADERS: dict[str, Callable[[], None]] = {}


def publish(function: Any, compiled: Any) -> None:
    """Have later callers use this code. Its name is the same in every process, which numba's own is not."""
    arguments, home = compiled.signature.args, (function.__module__, function.__name__)
    digest = hashlib.sha256(" ".join(map(str, arguments)).encode()).hexdigest()
    alias = copy.copy(compiled.fndesc)
    alias.mangled_name = name = ".".join([*home, digest])
    binding.add_symbol(name, compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name))
    compiled.target_context.remove_user_function(compiled.entry_point)
    compiled.target_context.insert_user_function(compiled.entry_point, alias)
    _LOADERS[name] = functools.partial(_load, *home, arguments)


def loaders(library: Any) -> list[Callable[[], None]]:
    """What another process must call before it can load this library."""
    return [_LOADERS[function.name] for function in library._final_module.functions if function.name in _LOADERS]


def _load(module: str, name: str, arguments: Any) -> None:
    getattr(importlib.import_module(module), name).compile(arguments)
