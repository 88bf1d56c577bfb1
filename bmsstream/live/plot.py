"""The demo's picture: the estimate finding and following the true SOC, and the gauge the time that is left."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bmsstream.arrays import Floats
from bmsstream.pictures import save_figure

_INK, _BLUE, _ORANGE, _GREY = "#1f2933", "#1668b8", "#e08a1e", "#8b95a1"


def plot_run(
    run: Mapping[str, Floats], true_soc: Floats, cut_off_v: float, title: str, subtitle: str, path: Path
) -> None:
    """`run` holds the columns of an output file with the gauge's, and its voltage reaches `cut_off_v`."""
    minutes = (run["time_s"] - run["time_s"][0]) / 60
    figure = Figure(figsize=(10, 8.4), layout="constrained")
    soc, error, left, voltage, current = figure.subplots(5, sharex=True, height_ratios=(4.5, 4, 4, 2, 2))
    figure.suptitle(title, x=0.012, ha="left", fontsize=14, fontweight="bold", color=_INK)

    band = 200 * run["soc_sigma"]
    soc.set_title(subtitle, loc="left", fontsize=10, color="#52606d")
    soc.plot(minutes, 100 * true_soc, color="#c5ccd3", linewidth=5, label="true SOC")
    soc.plot(minutes, 100 * run["soc"], color=_BLUE, linewidth=1.4, label="estimate")
    soc.legend(loc="upper right", frameon=False, ncols=2)
    soc.set_ylim(0, 100)

    errors = {name: 100 * (run[name] - true_soc) for name in ("soc", "soc_modal")}
    error.axhline(0, color=_INK, linewidth=0.6)
    error.plot(minutes, errors["soc"], color=_BLUE, linewidth=1.8, label="estimate", zorder=3)
    low, high = errors["soc"] - band, errors["soc"] + band
    error.fill_between(minutes, low, high, color=_BLUE, alpha=0.12, linewidth=0, label="its 2σ band")
    error.plot(minutes, errors["soc_modal"], color=_ORANGE, linewidth=0.8, label="modal coordinate alone")
    reach = 1.15 * max(np.percentile(np.abs([low, high]), 99), *(np.abs(values).max() for values in errors.values()))
    error.set_ylim(-reach, 1.3 * reach)
    error.legend(loc="upper right", frameon=False, ncols=3)

    until = slice(int(np.argmax(run["voltage_v"] <= cut_off_v)) + 1)
    asked, left_min, band_min = minutes[until], run["time_left_s"][until] / 60, run["time_left_sigma_s"][until] / 30
    left.plot(asked, asked[-1] - asked, color="#c5ccd3", linewidth=5, label=f"true time until {cut_off_v} V")
    left.plot(asked, left_min, color=_BLUE, linewidth=1.4, label="forecast, from the load so far")
    low, high = left_min - band_min, left_min + band_min
    left.fill_between(asked, low, high, color=_BLUE, alpha=0.12, linewidth=0, label="its 2σ band")
    left.set_ylim(0, 1.7 * asked[-1])
    left.legend(loc="upper right", frameon=False, ncols=3)

    voltage.axhline(cut_off_v, color=_GREY, linewidth=0.8, linestyle="--")
    voltage.plot(minutes, run["voltage_v"], color=_INK, linewidth=0.6)
    current.plot(minutes, run["current_a"], color=_INK, linewidth=0.6)
    current.set(xlabel="Time (min)", xlim=(0, minutes[-1]))
    labels = {soc: "SOC (%)", error: "Error (points)", voltage: "Voltage (V)", current: "Current (A)"}
    labels[left] = "Time left (min)"
    for axis, label in labels.items():
        axis.set_ylabel(label)
        axis.grid(color="#e8ebee")
        axis.set_axisbelow(True)
        axis.spines[["top", "right"]].set_visible(False)
        axis.spines[["left", "bottom"]].set_color(_GREY)
        axis.tick_params(color=_GREY, labelsize=9)
    figure.align_ylabels()
    save_figure(figure, path)
