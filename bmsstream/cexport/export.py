"""Writing the folder that a firmware engineer takes."""

from __future__ import annotations

from pathlib import Path

from bmsstream.cexport import constants, modal, modal_vectors, sources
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


def export_modal(
    model: Model, folder: StrPath, name: str = modal.DEFAULT_NAME, *, series: int = 1, parallel: int = 1
) -> list[Path]:
    """The same for the small estimator."""
    model = for_battery(model, series, parallel)
    files = modal.library_files(model, name) | modal.extras(name)
    return write_files(files | {"bms_modal_vectors.csv": modal_vectors.text(model)}, Path(folder))


def library_files(model: Model, name: str = DEFAULT_NAME) -> dict[str, str]:
    """The files that go into firmware."""
    header = sources.header(constants.ring_floats(model))
    return {**sources.library(), "bms_soc.h": header, **constants.model_files(model, name)}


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
