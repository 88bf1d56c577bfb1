"""A study's picture: the test profile, voltage, the spectrum and SOC."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from bmsstream.analysis.report import SOC_LABELS, VOLTAGE_LABELS
from bmsstream.analysis.study import Study
from bmsstream.arrays import Floats
from bmsstream.pictures import outline, save_figure

LAYOUT = [
    ["profile", "circle", "near one"],
    ["voltage", "voltage zoom", "voltage error"],
    ["soc", "soc zoom", "soc error"],
]
COLOURS = {
    "dmdc_simulated": "#0072B2",
    "dmdc_propagated": "#0072B2",
    "dmdc_projected": "#56B4E9",
    "dmdc_calibrated": "#009E73",
    "ekf": "#D55E00",
    "coulomb": "#CC79A7",
}
ZOOM_S = 900


def save(study: Study, path: Path) -> None:
    """The file's ending chooses the format."""
    save_figure(draw(study), path, dpi=110)


def draw(study: Study) -> Figure:
    figure = Figure(figsize=(17, 12), layout="constrained")
    axes = figure.subplot_mosaic(LAYOUT, width_ratios=[1.5, 1, 1])  # type: ignore[arg-type]
    title = f"{study.name}: {len(study.dmdc.a)} delays, rank {study.dmdc.rank}. The grey part is held out."
    figure.suptitle(title, parse_math=False)
    zoom = _busiest(study)
    _profile(axes["profile"], study)
    _spectrum(axes["circle"], axes["near one"], study)

    voltage = [axes[name] for name in LAYOUT[1]]
    predicted = {name: study.voltage_v[name] for name in ("ekf", "dmdc_simulated")}
    _compare(voltage, study, zoom, study.column("voltage_v"), predicted, {**VOLTAGE_LABELS, "": "Measured"}, 1000)
    _name(voltage, "Voltage", "V", "mV")

    soc = [axes[name] for name in LAYOUT[2]]
    estimates = {name: 100 * values for name, values in study.soc.items()}
    _compare(soc, study, zoom, 100 * study.column("soc"), estimates, {**SOC_LABELS, "": "Reference"}, 1)
    _name(soc, "SOC" if study.split.soc_relative_to is None else "Relative SOC", "%", "points")
    for axis in axes.values():
        axis.grid(alpha=0.3)
    return figure


def _busiest(study: Study) -> slice:
    """The scored stretch in which the current changes most: in the held-out part, unless that is steady."""
    changes = np.abs(np.diff(study.column("rate"), prepend=0.0)) * study.scored
    held_out = changes * study.parts["held_out"]
    total = np.cumsum(held_out if held_out.max() > 0.1 * changes.max() else changes)
    length = min(ZOOM_S, len(total) // 4)
    busy = total[length:] - total[:-length]
    best = np.flatnonzero(busy >= 0.98 * busy.max())
    first = int(np.median(best[best < best[0] + length]))  # the middle of equal choices puts the pulses in the centre
    # The zoom ends at a gap, and keeps the side that has the largest change.
    peak = first + int(np.argmax(changes[first : first + length]))
    bounds = np.cumsum([0, *map(len, study.split.segments)])
    return slice(max(first, bounds[bounds <= peak][-1]), min(first + length, bounds[bounds > peak][0]))


def _line(axis: Axes, study: Study, values: Floats, colour: str, label: str = "", width: float = 0.8) -> None:
    """A line over the whole log in hours, broken at gaps."""
    time_s = study.split.time_s
    rows = outline(values)
    stretch = np.cumsum(np.diff(time_s, prepend=time_s[0]) > 1.5)[rows]
    breaks = np.flatnonzero(np.diff(stretch)) + 1
    hours, shown = np.insert(time_s[rows] / 3600, breaks, np.nan), np.insert(values[rows], breaks, np.nan)
    axis.plot(hours, shown, color=colour, label=label, linewidth=width)


def _shade(axis: Axes, study: Study) -> None:
    hours = study.split.time_s / 3600
    axis.axvspan(hours[int(study.column("used").sum())], hours[-1], color="0.92", zorder=0)
    axis.set(xlim=(0, hours[-1]), xlabel="Time (h)")


def _legend(axis: Axes) -> None:
    """Below the axes, where it can cover no data."""
    below = ScaledTranslation(0, -0.45, axis.figure.dpi_scale_trans)  # in inches, past the ticks and their label
    anchor = {"bbox_to_anchor": (0.5, 0), "bbox_transform": axis.transAxes + below}
    axis.legend(loc="upper center", ncols=2, fontsize=8, frameon=False, **anchor)


def _profile(axis: Axes, study: Study) -> None:
    _line(axis, study, study.column("rate") * study.split.capacity_ah, "black")
    _shade(axis, study)
    axis.set(title="Test profile", ylabel="Current (A), positive charges")


def _spectrum(whole: Axes, near: Axes, study: Study) -> None:
    spectrum, circle = study.dmdc.spectrum, np.exp(1j * np.pi * np.linspace(-1, 1, 2001) ** 3)
    for axis, size in ((whole, 4), (near, 18)):
        axis.plot(circle.real, circle.imag, color="0.5", linewidth=0.8, label="Unit circle", zorder=1)
        axis.scatter(spectrum.real, spectrum.imag, size, color=COLOURS["dmdc_simulated"], label="Eigenvalues")
        if study.mode is not None:
            label = f"SOC mode, {study.mode.eigenvalue:.6f}"
            axis.scatter(study.mode.eigenvalue, 0, 150, marker="*", color=COLOURS["ekf"], label=label)
        axis.set(xlabel="Real part", ylabel="Imaginary part")
    whole.set_aspect("equal", adjustable="datalim")
    whole.set_title("Eigenvalues")
    _legend(near)
    nearest = np.append(spectrum[np.argsort(np.abs(spectrum - 1))[:21]] - 1, 0)
    width, height = (max(float(np.ptp(part)), 1e-5) for part in (nearest.real, nearest.imag))
    near.set_xlim(1 + nearest.real.min() - 0.15 * width, 1 + nearest.real.max() + 0.15 * width)
    near.set(ylim=(-0.55 * height, 0.55 * height), title="Eigenvalues nearest 1")
    near.ticklabel_format(useOffset=False)
    near.locator_params(axis="x", nbins=5)


def _compare(
    axes: list[Axes],
    study: Study,
    zoom: slice,
    truth: Floats,
    estimates: dict[str, Floats],
    labels: dict[str, str],
    error_scale: float,
) -> None:
    """The whole log, a zoom and the error. The label of `truth` is under the empty name."""
    whole, close, error = axes
    time_s, reach = study.split.time_s, 1.5 * np.ptp(truth)
    _line(whole, study, truth, "black", labels[""], 1.6)
    close.plot(time_s[zoom], truth[zoom], color="black", linewidth=2.2)
    for name, values in estimates.items():
        # A diverging estimate ends where it leaves the picture, so that the others keep their scale.
        shown = np.where(np.abs(values - truth) < reach, values, np.nan)
        label = labels[name] + (", off the scale in part" if np.isnan(shown[study.scored]).any() else "")
        if np.isfinite(values).any():
            _line(whole, study, shown, COLOURS[name], label)
            close.plot(time_s[zoom], shown[zoom], color=COLOURS[name], linewidth=1)
            _line(error, study, error_scale * (shown - truth), COLOURS[name])
    whole.axvspan(time_s[zoom][0] / 3600, time_s[zoom][-1] / 3600, color="gold", alpha=0.3, label="Zoom")
    _legend(whole)
    close.set_xlabel("Time (s)")
    close.locator_params(axis="x", nbins=5)
    _shade(whole, study)
    _shade(error, study)


def _name(axes: list[Axes], quantity: str, unit: str, error_unit: str) -> None:
    axes[0].set(title=quantity, ylabel=f"{quantity} ({unit})")
    axes[1].set(title=f"{quantity}, zoom", ylabel=f"{quantity} ({unit})")
    axes[2].set(title=f"{quantity} error", ylabel=f"Error ({error_unit})")
