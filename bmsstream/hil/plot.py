"""A picture of a record."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmsstream.arrays import Floats
from bmsstream.hil.record import Columns
from bmsstream.hil.verdict import ABSURD, Limits
from bmsstream.pictures import outline, save_figure


def plot_record(columns: Columns, limits: Limits, title: str, path: Path) -> None:
    """SOC, its error within the tolerance, and the device's timing within the deadline."""
    minutes, is_answered = np.cumsum(columns.steps_s()) / 60, columns.is_answered
    device_soc = np.where(np.abs(columns.device_soc) < ABSURD, columns.device_soc, np.nan)
    figure = Figure(figsize=(10, 7), layout="constrained")
    soc, error, timing = figure.subplots(3, sharex=True, height_ratios=(3, 2, 2))
    _trace(soc, minutes, 100 * columns.expected_soc, color="0.7", linewidth=3, label=limits.against)
    _trace(soc, minutes[is_answered], 100 * device_soc[is_answered], color="C0", linewidth=1, label="the device")
    soc.set_title(title, parse_math=False)

    allowed = 100 * limits.allowed(columns)
    rows, label = outline(allowed), f"tolerance + our {limits.sigmas:g}σ" if limits.sigmas else "tolerance"
    error.fill_between(minutes[rows], -allowed[rows], allowed[rows], color="C2", alpha=0.15, linewidth=0, label=label)
    if limits.settle_s:
        error.axvspan(0, limits.settle_s / 60, color="0.5", alpha=0.15, linewidth=0, label="not judged")
    errors = 100 * (device_soc - columns.expected_soc)
    _trace(error, minutes[is_answered], errors[is_answered], color="C0", linewidth=1)

    if limits.is_passive:
        _trace(timing, minutes, columns.silence_s(), color="C0", linewidth=1)
        timing.axhline(limits.deadline_s, color="C3", linestyle="--", linewidth=1, label="deadline")
        timing.set_ylabel("Silent for (s)")
    else:
        _plot_replies(timing, minutes, columns, 1000 * limits.deadline_s)
    timing.set_xlabel("Time (min)")
    for axis, label in ((soc, "SOC (%)"), (error, "Error (points)")):
        axis.set_ylabel(label)
        axis.ticklabel_format(axis="y", useOffset=False)  # an SOC that hardly moves would read as 0.004 +9.999e1
    for axis in (soc, error, timing):
        axis.grid(alpha=0.3)
        axis.legend(loc="best")
    save_figure(figure, path)


def _plot_replies(axis: Axes, minutes: Floats, columns: Columns, deadline_ms: float) -> None:
    _trace(axis, minutes, 1000 * columns.reply_s, color="C0", marker=".", markersize=2, linestyle="")
    axis.axhline(deadline_ms, color="C3", linestyle="--", linewidth=1, label="deadline")
    if len(missing := minutes[~columns.is_answered]):
        axis.plot(missing, np.full(len(missing), 2 * deadline_ms), "x", color="C3", label="no answer")
    axis.set(yscale="log", ylabel="Answer after (ms)")


def _trace(axis: Axes, minutes: Floats, values: Floats, **style: object) -> None:
    rows = outline(values)
    axis.plot(minutes[rows], values[rows], **style)  # type: ignore[arg-type]
