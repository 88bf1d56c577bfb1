"""What the commands' pictures share: thinning a long trace, and saving in the format that the file's name asks for."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENDINGS = (".png", ".svg", ".pdf")
_BINS = 3000


def picture_format(path: Path) -> str:
    if path.suffix.lower() not in _ENDINGS:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(_ENDINGS)}")
    return path.suffix.lower()[1:]


def save_figure(figure: Figure, path: Path, dpi: int = 130) -> None:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a file's name in a title may hold letters that the font lacks
        figure.savefig(picture, format=picture_format(path), dpi=dpi)
    write_atomically(path, picture.getvalue())


def outline(values: Floats) -> NDArray[np.intp]:
    """Rows enough to draw a long column: the lowest and highest of each bin, so that no pulse is lost."""
    size = len(values) // _BINS
    if size < 4:
        return np.arange(len(values))
    bins = values[: len(values) // size * size].reshape(-1, size)
    is_known = np.isfinite(bins)
    lowest, highest = np.where(is_known, bins, np.inf).argmin(1), np.where(is_known, bins, -np.inf).argmax(1)
    starts = np.arange(len(bins)) * size
    return np.unique(np.concatenate([starts + lowest, starts + highest, np.arange(bins.size, len(values))]))
