"""A picture of a record."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmsstream.arrays import Floats
from bmsstream.hil.record import Columns
from bmsstream.hil.verdict import Limits
from bmsstream.pictures import outline, save_figure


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
    save_figure(figure, path)


def _trace(axis: Axes, minutes: Floats, values: Floats, **style: object) -> None:
    rows = outline(values)
    axis.plot(minutes[rows], values[rows], **style)  # type: ignore[arg-type]
