"""Writing the folder that a firmware engineer takes."""

from __future__ import annotations

import re
from pathlib import Path

from bmsstream.cexport import constants, sources
from bmsstream.cexport.stage_cases import stage_vectors
from bmsstream.cexport.vectors import vector_files
from bmsstream.errors import InputError
from bmsstream.files import StrPath, write_atomically
from bmsstream.model import Model
from bmsstream.model.model import for_battery

DEFAULT_NAME = "bms_soc_model"
_MARK = b"Written by `bmsstream export-c`"
"""Every exported file has this in its first line."""


def export_c(
    model: Model, folder: StrPath, name: str = DEFAULT_NAME, *, series: int = 1, parallel: int = 1
) -> list[Path]:
    """Write the estimator, the model as the C object `name`, test vectors, an example, build files and manifests.

    With `series` and `parallel`, the C takes the samples of a battery of the model's cells, and gives its results.
    An earlier export in `folder` is replaced, and other files are left alone. Returns the paths written.
    """
    model = for_battery(model, series, parallel)
    files = library_files(model, name) | sources.extras(name)
    _claim(files, Path(folder))  # before the vectors, which take some seconds
    files |= vector_files(model) | {"bms_soc_stages.csv": stage_vectors(model)}
    return write_files(files, Path(folder))


def library_files(model: Model, name: str = DEFAULT_NAME) -> dict[str, str]:
    """The files that go into firmware."""
    # The ending keeps the name clear of every keyword, and of the names in bms_soc.h and the C library.
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,24}_model", name):
        raise InputError(
            f"{name!r:.60} cannot name a model; give a C identifier of up to 31 characters that ends in _model, "
            "such as lfp_model"
        )
    return {
        **sources.library(),
        "bms_soc.h": sources.header(constants.ring_floats(model)),
        "bms_soc_model.h": constants.model_header(model, name),
        "bms_soc_model.c": constants.model_source(model, name),
    }


def write_files(files: dict[str, str], folder: Path) -> list[Path]:
    paths = _claim(files, folder)
    for path, text in zip(paths, files.values(), strict=True):
        write_atomically(path, text)
    return paths


def _claim(files: dict[str, str], folder: Path) -> list[Path]:
    """Make the folders, and refuse if a file of someone else's is in the way."""
    paths = [folder / name for name in files]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        foreign = [path for path in paths if path.exists() and not _is_exported(path)]
        for path in [] if foreign else paths:
            path.parent.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used ({error.strerror}); name a folder that you may write to") from None
    if foreign:
        raise InputError(f"{foreign[0]}: is not from an export, so nothing was written; name a folder of its own")
    return paths


def _is_exported(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _MARK in file.readline(200)
