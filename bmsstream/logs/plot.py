"""A picture of a log."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bmsstream.logs.blocks import finite_or_zero
from bmsstream.logs.log import Log
from bmsstream.logs.summary import intervals
from bmsstream.pictures import outline, save_figure


def plot_log(log: Log, path: Path) -> None:
    """Draw voltage, current, net charge and temperature against time."""
    intervals_s = intervals(log.time_s)
    hours = np.cumsum(intervals_s) / 3600
    integrated_ah = np.cumsum(finite_or_zero(log.current_a) * intervals_s) / 3600
    panels = {"Voltage (V)": log.voltage_v, "Current (A)": log.current_a, "Net charge (Ah)": integrated_ah}
    if log.temperature_c is not None:
        panels["Temperature (°C)"] = log.temperature_c
    figure = Figure(figsize=(10, 2 * len(panels) + 0.6), layout="constrained")
    axes = figure.subplots(len(panels), sharex=True)
    for axis, (title, values) in zip(axes, panels.items(), strict=True):
        rows = outline(values)
        style = "steps-pre" if values is log.current_a else "default"
        axis.plot(hours[rows], values[rows], linewidth=0.8, drawstyle=style, label="from the current")
        axis.set_ylabel(title)
        axis.grid(alpha=0.3)
    if log.charge_ah is not None and np.isfinite(log.charge_ah).any():
        counted_ah = log.charge_ah - log.charge_ah[np.isfinite(log.charge_ah)][0]
        rows = outline(counted_ah)
        axes[2].plot(hours[rows], counted_ah[rows], "--", linewidth=0.8, label="the cycler's counter")
        axes[2].legend()
    axes[0].set_title(log.name, parse_math=False)
    axes[-1].set_xlabel("Time (h)")
    save_figure(figure, path)
