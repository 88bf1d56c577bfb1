"""The two libraries that only CAN needs."""

from __future__ import annotations

import importlib
from typing import Any

from bmsstream.errors import InputError


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            'CAN needs python-can and cantools; install the extra `can`, as with pip install ".[can]"'
        ) from None
