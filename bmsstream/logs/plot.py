"""A picture of a log."""

from __future__ import annotations

import io
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.files import write_atomically
from bmsstream.logs.blocks import finite_or_zero
from bmsstream.logs.log import Log
from bmsstream.logs.summary import intervals

_FORMATS = (".png", ".svg", ".pdf")
_BINS = 3000


def plot_log(log: Log, path: Path) -> None:
    """Draw voltage, current, net charge and temperature against time."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(_FORMATS)}")
    intervals_s = intervals(log.time_s)
    hours = np.cumsum(intervals_s) / 3600
    integrated_ah = np.cumsum(finite_or_zero(log.current_a) * intervals_s) / 3600
    panels = {"Voltage (V)": log.voltage_v, "Current (A)": log.current_a, "Net charge (Ah)": integrated_ah}
    if log.temperature_c is not None:
        panels["Temperature (°C)"] = log.temperature_c
    figure = Figure(figsize=(10, 2 * len(panels) + 0.6), layout="constrained")
    axes = figure.subplots(len(panels), sharex=True)
    for axis, (title, values) in zip(axes, panels.items(), strict=True):
        rows = _outline(values)
        style = "steps-pre" if values is log.current_a else "default"
        axis.plot(hours[rows], values[rows], linewidth=0.8, drawstyle=style, label="from the current")
        axis.set_ylabel(title)
        axis.grid(alpha=0.3)
    if log.charge_ah is not None and np.isfinite(log.charge_ah).any():
        counted_ah = log.charge_ah - log.charge_ah[np.isfinite(log.charge_ah)][0]
        rows = _outline(counted_ah)
        axes[2].plot(hours[rows], counted_ah[rows], "--", linewidth=0.8, label="the cycler's counter")
        axes[2].legend()
    axes[0].set_title(log.name, parse_math=False)
    axes[-1].set_xlabel("Time (h)")
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a file's name may hold letters that the font lacks
        figure.savefig(picture, format=path.suffix.lower()[1:], dpi=130)
    write_atomically(path, picture.getvalue())


def _outline(values: Floats) -> NDArray[np.intp]:
    """Rows enough to draw a long column: the lowest and highest of each bin, so that no pulse is lost."""
    size = len(values) // _BINS
    if size < 4:
        return np.arange(len(values))
    bins = values[: len(values) // size * size].reshape(-1, size)
    is_known = np.isfinite(bins)
    lowest, highest = np.where(is_known, bins, np.inf).argmin(1), np.where(is_known, bins, -np.inf).argmax(1)
    starts = np.arange(len(bins)) * size
    return np.unique(np.concatenate([starts + lowest, starts + highest, np.arange(bins.size, len(values))]))
