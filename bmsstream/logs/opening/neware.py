"""Neware's binary files, through the optional library fastnda."""

from __future__ import annotations

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block
from bmsstream.logs.notes import Notes
from bmsstream.logs.opening.frames import read_frame
from bmsstream.logs.table.layout import Layout
from bmsstream.logs.table.options import Options

_EXPORT = "open it in BTSDA and export the records as CSV or Excel"


def read_neware(file: IO[bytes], suffix: str, options: Options, notes: Notes) -> Iterator[tuple[Layout, list[Block]]]:
    try:
        import fastnda
    except ImportError:
        raise InputError(
            f"this is a Neware binary file, which needs an extra: pip install 'bmsstream[neware]'; or {_EXPORT}"
        ) from None
    # The library goes by a file's name, and this one may be misnamed, compressed or a pipe.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        with (path := Path(folder) / f"log{suffix}").open("wb") as copy:
            file.seek(0)
            shutil.copyfileobj(file, copy)
        try:
            with warnings.catch_warnings(record=True) as doubts:
                warnings.simplefilter("always", UserWarning)
                frame = fastnda.read(path)
        except Exception as error:  # Damage shows as any of half a dozen kinds.
            raise InputError(f"this Neware file cannot be read ({error}); {_EXPORT}") from None
    for doubt in doubts:
        if issubclass(doubt.category, UserWarning):
            notes.add(f"fastnda warns: {doubt.message}")
    yield from read_frame(frame, options, notes)
