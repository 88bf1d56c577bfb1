"""A picture of a record."""

from __future__ import annotations

import io
import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmsstream.arrays import Floats
from bmsstream.files import write_atomically
from bmsstream.hil.record import Columns
from bmsstream.hil.verdict import Limits

_BINS = 2000


def plot_record(columns: Columns, limits: Limits, title: str, path: Path) -> None:
    """SOC, its error within the tolerance, and the time to each answer within the deadline."""
    with np.errstate(invalid="ignore"):
        minutes = np.cumsum(np.fmax(np.diff(columns.time_s, prepend=columns.time_s[:1]), 0)) / 60
        device_soc = np.where(np.abs(columns.device_soc) < 1e6, columns.device_soc, np.nan)
    figure = Figure(figsize=(10, 7), layout="constrained")
    soc, error, reply = figure.subplots(3, sharex=True, height_ratios=(3, 2, 2))
    _trace(soc, minutes, 100 * columns.expected_soc, color="0.7", linewidth=3, label=limits.against)
    _trace(soc, minutes, 100 * device_soc, color="C0", linewidth=1, label="the device")
    soc.set_title(title, parse_math=False)

    tolerance = 100 * limits.tolerance_soc
    error.axhspan(-tolerance, tolerance, color="C2", alpha=0.15, linewidth=0, label="tolerance")
    if limits.settle_s:
        error.axvspan(0, limits.settle_s / 60, color="0.5", alpha=0.15, linewidth=0, label="not judged")
    _trace(error, minutes, 100 * (device_soc - columns.expected_soc), color="C0", linewidth=1)

    deadline_ms = 1000 * limits.deadline_s
    _trace(reply, minutes, 1000 * columns.reply_s, color="C0", marker=".", markersize=2, linestyle="")
    reply.axhline(deadline_ms, color="C3", linestyle="--", linewidth=1, label="deadline")
    if len(missing := minutes[np.isnan(columns.reply_s)]):
        reply.plot(missing, np.full(len(missing), 2 * deadline_ms), "x", color="C3", label="no answer")
    reply.set(yscale="log", xlabel="Time (min)")
    for axis, label in ((soc, "SOC (%)"), (error, "Error (points)"), (reply, "Answer after (ms)")):
        axis.set_ylabel(label)
        axis.grid(alpha=0.3)
        axis.legend(loc="upper right")
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name may hold letters that the font lacks
        figure.savefig(picture, format=path.suffix.lower()[1:], dpi=130)
    write_atomically(path, picture.getvalue())


def _trace(axis: Axes, minutes: Floats, values: Floats, **style: object) -> None:
    """A long record is drawn by the extremes of each bin, so that one bad answer still shows."""
    if len(values) > 4 * _BINS:
        starts = np.linspace(0, len(values), _BINS, endpoint=False).astype(int)
        extremes = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        minutes, values = minutes[starts].repeat(2), np.stack(extremes, axis=1).ravel()
    axis.plot(minutes, values, **style)  # type: ignore[arg-type]
