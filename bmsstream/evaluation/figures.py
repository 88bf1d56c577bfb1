"""The report's pictures, as SVG."""

from __future__ import annotations

import io
import re
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bmsstream.evaluation.circuit_tables import CircuitTables
from bmsstream.evaluation.scenarios import CURRENT_GAIN, OFFSET_RATE, SETTLE_S
from bmsstream.evaluation.sketch import Curve, Sketch
from bmsstream.model.linearised import BLOCK_EDGES
from bmsstream.model.parts import Operator
from bmsstream.training.hankel import Dmdc
from bmsstream.training.koopman import operator_row

INK, GREY, BLUE, ORANGE, GREEN, PINK, RED = "#1f2933", "#b8c0c8", "#1668b8", "#e08a1e", "#2f9e6e", "#b565a7", "#c8452d"
SCENARIO_COLOURS = {"blind": BLUE, "join": INK, "wrong": RED, "offset": ORANGE, "noisy": GREEN, "faded": PINK}
SCENARIO_COLOURS |= {"sensors": BLUE, "no-probe": ORANGE}
OBSERVABLES = (("voltage", BLUE), ("C-rate (V h)", ORANGE), ("overpotential", GREEN))
STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "bmsstream",
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titlepad": 20,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": "#8b95a1",
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e8ebee",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "ytick.minor.size": 0,
    "lines.linewidth": 1.1,
    "path.simplify_threshold": 0.3,
}


def draw_log(sketch: Sketch, capacity_ah: float) -> str:
    with matplotlib.rc_context(STYLE):
        figure, axes = _panels(5, 2, 2.45)
        _soc(axes[0], sketch, "blind", "SOC from a blind start (%)")
        _soc(axes[1], sketch, "wrong", "SOC from starts that are 30 points wrong (%)")
        _errors(axes[2], sketch)
        _scenario_errors(axes[3], sketch, ("join", "wrong", "offset", "noisy", "faded"), "with one fault at a time")
        _scenario_errors(axes[4], sketch, ("sensors",), "with all sensor errors at once")
        _scenario_errors(axes[5], sketch, ("join", "no-probe"), "with and without the temperature")
        _voltage(axes[6], axes[7], sketch)
        _tracked(axes[8], axes[9], sketch, capacity_ah)
        for axis in axes:
            axis.set_xlim(0, 1.005 * sketch.curves["log", "soc"][0].hours[-1])
        for axis in axes[-2:]:
            axis.set_xlabel("Time (h), gaps left out")
        return _svg(figure)


def draw_operator(operator: Operator) -> str:
    with matplotlib.rc_context(STYLE):
        figure, (circle, weights, calibration) = _panels(1, 3, 3.7)
        nodes, columns, terms = operator.left_eigenvector.shape
        left, edges = (
            operator.left_eigenvector[nodes // 2, columns // 2],
            np.arange(terms + 1) if nodes == 1 else BLOCK_EDGES,
        )
        widths = np.diff(edges)
        blocks = left[: len(OBSERVABLES) * len(widths)].reshape(-1, len(widths))
        a = operator_row(np.repeat(blocks[0] / widths, widths), operator.soc_eigenvalue)
        spectrum, unit = Dmdc(a, 0.0, len(a)).spectrum, np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        circle.plot(unit.real, unit.imag, color=GREY)
        circle.plot(spectrum.real, spectrum.imag, ".", color=BLUE, markersize=5 if len(a) < 200 else 1.5)
        circle.plot(operator.soc_eigenvalue, 0, "*", color=RED, markersize=11, label="SOC mode")
        circle.set_aspect("equal", adjustable="datalim")
        circle.set(title=f"Spectrum: {len(a)} eigenvalues", xlabel="Real part", ylabel="Imaginary part")

        for values, (label, colour) in zip(blocks, OBSERVABLES, strict=False):
            edges_s = edges * operator.step_s
            weights.stairs(values / widths, edges_s, baseline=None, color=colour, label=label, linewidth=1.3)
        weights.set_xscale("symlog", linthresh=operator.step_s, linscale=0.3)
        ticks_s = [0, *(tick for tick in (1, 10, 100, 1000) if tick >= operator.step_s)]
        weights.set_xticks(ticks_s, map(str, ticks_s))
        weights.set(title="Left eigenvector, per delay", xlabel="Delay (s)", xlim=(0, edges_s[-1]))

        calibration.plot(operator.calibration_v, 100 * operator.calibration_soc, color=BLUE, linewidth=1.6)
        calibration.set(title="Calibration to SOC (%)", xlabel="Modal coordinate (V)")
        return _svg(figure)


def draw_circuit(tables: CircuitTables) -> str:
    with matplotlib.rc_context(STYLE):
        figure, (ocv, *branches) = _panels(2, 2, 2.9)
        soc, rest_v, hysteresis_v = 100 * tables.soc, tables.ocv_v, tables.hysteresis_v
        ocv.plot(100 * tables.fine_soc, tables.fine_ocv_v, color=BLUE, linewidth=1.6, label="mean")
        ocv.errorbar(soc, rest_v, np.abs(hysteresis_v), fmt="none", color=ORANGE, capsize=2, label="hysteresis")
        ocv.set_title("Open-circuit voltage (V)")
        shades = np.linspace(0, 1, len(tables.columns))
        colours = matplotlib.colors.LinearSegmentedColormap.from_list("", [BLUE, GREEN, ORANGE, RED])(shades)
        for axis, (title, table) in zip(branches, tables.resistance_ohm.items(), strict=True):
            for values, label, colour in zip(table.T, tables.columns, colours, strict=True):
                axis.plot(soc, 1e3 * values, color=colour, label=label, linewidth=1.3)
            axis.set_title(f"{title} (mΩ)")
            if table.max() > 30 * table.min():
                axis.set_yscale("log")
                axis.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
                axis.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axis.yaxis.set_minor_formatter(NullFormatter())
        for axis in branches[1:]:
            axis.set_xlabel("Surface SOC (%)")
        return _svg(figure)


def _soc(axis: Axes, sketch: Sketch, scenario: str, title: str) -> None:
    _lines(axis, sketch, ("log", "soc"), 100, "reference", color=INK, linewidth=0.8)
    _lines(axis, sketch, (scenario, "soc"), 100, "soc", color=SCENARIO_COLOURS[scenario])
    bottoms, tops = (sketch.curves.get((scenario, side), []) for side in ("bottom", "top"))
    for number, (bottom, top) in enumerate(zip(bottoms, tops, strict=True)):
        _band(axis, bottom, np.maximum(100 * bottom.low, 0), np.minimum(100 * top.high, 100), scenario, number == 0)
    axis.set_title(title if tops else f"{title}: the log is too short")


def _errors(estimates: Axes, sketch: Sketch) -> None:
    (band,) = sketch.curves["blind", "band"]
    for name, colour in (("soc", BLUE), ("soc_modal", ORANGE), ("soc_coulomb", PINK)):
        style = {"linewidth": 1.6, "zorder": 3} if name == "soc" else {"linewidth": 0.8}
        _lines(estimates, sketch, ("blind", f"error_{name}"), 100, name, color=colour, **style)
    _band(estimates, band, -100 * band.high, 100 * band.high, "blind", True)
    errors = [curves[0] for (run, name), curves in sketch.curves.items() if run == "blind" and "error" in name]
    _limit(estimates, errors, float(np.quantile(band.high, 0.9)))
    estimates.set_title("Error from a blind start (points)")


def _scenario_errors(axis: Axes, sketch: Sketch, shown: tuple[str, ...], subject: str) -> None:
    for name in shown:
        _lines(axis, sketch, (name, "error_soc"), 100, name, color=SCENARIO_COLOURS[name])
    _limit(axis, [curve for name in shown for curve in sketch.curves.get((name, "error_soc"), [])])
    absent = (shown[-1], "error_soc") not in sketch.curves
    axis.set_title(f"Error of soc (points): {shown[-1]} was not run" if absent else f"Error of soc {subject} (points)")


def _limit(axis: Axes, curves: list[Curve], least_soc: float = 0.0) -> None:
    """The first moments of a wrong start run off the scale, so that they do not flatten the rest."""
    sizes = [np.maximum(-c.low, c.high)[c.hours > c.hours[0] + SETTLE_S / 3600] for c in curves]
    reach = 115 * max(0.01, least_soc, *(size.max(initial=0.0) for size in sizes))
    axis.set_ylim(-reach, reach)
    axis.axhline(0, color=INK, linewidth=0.6, zorder=1)


def _voltage(both: Axes, error: Axes, sketch: Sketch) -> None:
    _lines(both, sketch, ("log", "voltage_v"), 1, "measured", color=GREY, linewidth=2.2)
    _lines(both, sketch, ("log", "simulated_v"), 1, "from current alone", color=BLUE, linewidth=0.6)
    both.set_title("Voltage (V)")
    _lines(error, sketch, ("log", "error_v"), 1e3, "from current alone, less measured", color=BLUE, linewidth=0.6)
    error.axhline(0, color=INK, linewidth=0.6)
    error.set_title("Voltage error (mV)")


def _tracked(capacity: Axes, offset: Axes, sketch: Sketch, capacity_ah: float) -> None:
    for axis, quantity, scale, fault, truths in (
        (capacity, "capacity_ah", 1, "faded", [CURRENT_GAIN["faded"] * capacity_ah, capacity_ah]),
        (offset, "offset_a", 1e3, "offset", np.array([-1e3, 0, 1e3]) * OFFSET_RATE * capacity_ah),
    ):
        for scenario in ("blind", fault):
            _lines(axis, sketch, (scenario, quantity), scale, scenario, color=SCENARIO_COLOURS[scenario])
        for number, truth in enumerate(truths):
            axis.axhline(truth, color="#8b95a1", linestyle="--", linewidth=0.8, label="" if number else "reference")
    capacity.set_title("Tracked capacity (Ah)")
    offset.set_title("Tracked current offset (mA)")


def _lines(axis: Axes, sketch: Sketch, key: tuple[str, str], scale: float, label: str, **style: Any) -> None:
    for number, curve in enumerate(sketch.curves.get(key, [])):
        pairs = np.where(curve.falling, [curve.high, curve.low], [curve.low, curve.high])
        # Where a bin's extremes lie closer than a line is wide, one point draws them as well as two.
        apart = curve.high - curve.low > 0.012 * (curve.high.max() - curve.low.min())
        pairs[0] = np.where(apart, pairs[0], pairs.mean(axis=0))
        keep = np.column_stack([np.ones_like(apart), apart])
        quarter = np.diff(curve.hours, prepend=curve.hours[0]) / 4
        hours = np.column_stack([curve.hours - quarter * apart, curve.hours + np.roll(quarter, -1) * apart])
        axis.plot(hours[keep], scale * pairs.T[keep], label="" if number else label, **style)


def _band(axis: Axes, curve: Curve, low: Any, high: Any, scenario: str, named: bool) -> None:
    colour = SCENARIO_COLOURS[scenario]
    axis.fill_between(curve.hours, low, high, color=colour, alpha=0.2, linewidth=0, label="±2σ" if named else "")


def _panels(rows: int, columns: int, row_inches: float) -> tuple[Figure, list[Axes]]:
    """Margins are fixed, because a layout engine would take longer than the drawing."""
    height = rows * row_inches + 0.2
    figure = Figure(figsize=(11, height))
    margins = {"left": 0.06, "right": 0.99, "top": 1 - 0.5 / height, "bottom": 0.5 / height}
    spacing = {"hspace": 0.8 / (row_inches - 0.8), "wspace": 0.07 * columns}
    return figure, list(figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spacing).flat)


def _svg(figure: Figure) -> str:
    for axis in figure.axes:
        if labels := axis.get_legend_handles_labels()[1]:
            spacing = {
                "borderaxespad": 0,
                "borderpad": 0.2,
                "columnspacing": 1,
                "handlelength": 1.2,
                "handletextpad": 0.4,
            }
            axis.legend(
                loc="lower left", bbox_to_anchor=(0, 1), ncols=len(labels), frameon=False, fontsize=8, **spacing
            )
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = text.getvalue()
    # A tenth of a point is finer than a screen, and takes half the room.
    svg = re.sub(r' d="[^"]*"', lambda path: re.sub(r"(\.\d)\d+", r"\1", path[0]), svg[svg.index("<svg") :])
    return re.sub(r"\s+", " ", svg)
