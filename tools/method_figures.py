"""Draw the figures of docs/method.md, from the simulated NMC cell.

python tools/method_figures.py docs/pictures
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bmsstream
from bmsstream.model.linearised import BLOCK_EDGES
from bmsstream.model.packing import pack_circuit
from bmsstream.model.parts import BLOCKS, KNOTS_PER_NODE, PERIOD_S
from bmsstream.pictures import save_figure
from bmsstream.training.circuit_terms import locate
from bmsstream.training.trainer import prepare
from bmsstream.training.windows import make_periods
from firmware_sim import Cell, Recording, Sensors, drive_cycle, hppc

BLUE, ORANGE, GREY = "#1668b8", "#e08a1e", "#aab2bb"
DPI = 90
LAGS_S, RESISTANCES_OHM, SLOPE_V_PER_AS = np.array([200.0, 20.0]), np.array([0.02, 0.015]), 0.7 / (3 * 3600)
"""A linear cell: two RC branches, and an OCV that is a straight line in charge."""


def draw_modes() -> Figure:
    """The response of the linear cell to a pulse, mode by mode, and the eigenvalues that a regression finds in it."""
    poles = np.r_[1.0, np.exp(-PERIOD_S / LAGS_S)]
    gains = np.r_[SLOPE_V_PER_AS * PERIOD_S, RESISTANCES_OHM * (1 - poles[1:])]
    minutes = np.arange(150) * PERIOD_S / 60
    current_a, modes_v = np.where((minutes > 1) & (minutes <= 6), -3.0, 0.0), np.zeros((150, 3))
    for k in range(1, 150):
        modes_v[k] = poles * modes_v[k - 1] + gains * current_a[k]
    voltage_v = modes_v.sum(axis=1)
    regressors = [np.r_[voltage_v[k - 3 : k][::-1], current_a[k - 2 : k + 1]] for k in range(3, 150)]
    row = np.linalg.lstsq(np.array(regressors), voltage_v[3:], rcond=None)[0]
    found = np.sort(np.roots(np.r_[1.0, -row[:3]]).real)[::-1]

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    course, spectrum = figure.subplots(1, 2, width_ratios=(3, 2))
    course.axvspan(1, 6, color=GREY, alpha=0.2, linewidth=0, label="a 3 A discharge")
    course.plot(minutes, 1e3 * voltage_v, color="black", label="the voltage: their sum")
    names = ("charge", *(f"RC of {lag_s:.0f} s" for lag_s in LAGS_S))
    for k, (name, colour) in enumerate(zip(names, (BLUE, ORANGE, "#2f9e6e"), strict=True)):
        course.plot(minutes, 1e3 * modes_v[:, k], color=colour, label=name)
        spectrum.plot(found[k], k, "o", color=colour, markersize=8)
        spectrum.annotate(
            f"{found[k]:.4f}", (found[k], k), (-8, 0), textcoords="offset points", ha="right", va="center"
        )
    course.set(title="Only the mode of charge stays", xlabel="Time (min)", ylabel="Change of voltage (mV)")
    course.legend(frameon=False, loc="lower right")
    spectrum.axvline(1, color=GREY, zorder=0)
    spectrum.set(title="Fitted eigenvalues", xlabel="λ, for a step of 8 s", xlim=(0.5, 1.03))
    spectrum.set(yticks=range(3), yticklabels=names, ylim=(2.5, -0.5))
    return figure


def draw_eigenvector(model: bmsstream.Model, drive: Recording) -> Figure:
    """What the trained eigenvectors weigh, and what they read on a drive at the true SOC."""
    operator, circuit = model.operator, model.circuit
    segments = prepare([drive.log], model.capacity_ah, 1.0, [])[1]
    periods = make_periods(segments, pack_circuit(circuit, model.capacity_ah))
    terms = periods.terms(np.arange(len(periods.soc)), periods.age)
    node_soc = operator.calibration_soc[::KNOTS_PER_NODE]
    node, down = locate(node_soc, periods.soc)
    column, across = locate(circuit.table_temperature_c, periods.temperature_c)
    weights = sum(
        (down_share * across_share)[:, None] * operator.left_eigenvector[node + lower, column + warmer]
        for lower, down_share in enumerate((1 - down, down))
        for warmer, across_share in enumerate((1 - across.clip(0, 1), across.clip(0, 1)))
    )

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    shape, reading = figure.subplots(1, 2, width_ratios=(2, 3))
    middle = weights[np.argmin(np.abs(periods.soc - 0.5))]
    for channel, (name, colour) in enumerate(
        (("voltage", BLUE), ("C-rate (V)", "#2f9e6e"), ("lifted current", ORANGE))
    ):
        blocks = middle[channel * BLOCKS : (channel + 1) * BLOCKS]
        shape.bar(np.arange(BLOCKS) + 0.27 * (channel - 1), blocks, 0.27, color=colour, label=name)
    shape.axhline(0, color="black", linewidth=0.6)
    shape.set(title="The eigenvector at 50 % SOC", xlabel="Age at which the block ends (s)", ylabel="Weight")
    shape.set(xticks=range(BLOCKS), xticklabels=BLOCK_EDGES[1:] * PERIOD_S)
    shape.legend(frameon=False)

    minutes = np.arange(1, len(terms) + 1) * PERIOD_S / 60
    ocv_v = np.interp(periods.soc, operator.calibration_soc, operator.calibration_v)
    reading.plot(minutes, terms[:, 0], color=GREY, linewidth=0.8, label="measured voltage, 8 s means")
    reading.plot(minutes, ocv_v, color=ORANGE, linewidth=4, label="the model's OCV at the true SOC")
    reading.plot(minutes, (weights * terms).sum(axis=1), color=BLUE, linewidth=1.2, label="w·x")
    reading.set(title="It reads the OCV under load", xlabel="Time (min)", ylabel="Voltage (V)")
    reading.legend(frameon=False, loc="lower left")
    return figure


def draw_filter(model: bmsstream.Model) -> Figure:
    """The same drive from a right start, a wrong start, and with a faulty current sensor."""
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    cases = (
        ("A right start", 0.0, 0.0),
        ("A start 15 points too low", -0.15, 0.0),
        ("A sensor offset of C/15", 0.0, 0.2),
    )
    for axis, (title, slip_soc, offset_a) in zip(figure.subplots(1, 3, sharey=True), cases, strict=True):
        cell = Cell("nmc", soc=0.9, seed=3, sensors=Sensors(current_offset_a=offset_a))
        drive = drive_cycle(cell, seed=3, until_soc=0.1)
        log, minutes = drive.log, drive.log.time_s / 60
        run = bmsstream.Estimator(model, 0.9 + slip_soc).run(
            log.time_s, log.current_a, log.voltage_v, log.temperature_c
        )
        error, band = 100 * (run.soc - drive.soc), 200 * run.soc_sigma
        axis.axhline(0, color="black", linewidth=0.6)
        axis.plot(minutes, 100 * (run.soc_coulomb - drive.soc), color=ORANGE, label="counting alone")
        axis.plot(minutes, error, color=BLUE, label="the estimate")
        axis.fill_between(minutes, error - band, error + band, color=BLUE, alpha=0.15, linewidth=0, label="its 2σ band")
        axis.set(title=title, xlabel="Time (min)", ylim=(-17, 12))
    figure.axes[0].set_ylabel("Error (points)")
    figure.axes[0].legend(frameon=False, loc="lower left")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    model = bmsstream.train(hppc(Cell("nmc", seed=1)).log, 3.0, 1.0)
    drive = drive_cycle(Cell("nmc", seed=2), seed=2, until_soc=0.1)
    figures = {"modes": draw_modes(), "eigenvector": draw_eigenvector(model, drive), "filter": draw_filter(model)}
    for name, figure in figures.items():
        for axis in figure.axes:
            axis.spines[["top", "right"]].set_visible(False)
        save_figure(figure, folder / f"{name}.png", DPI)


if __name__ == "__main__":
    main()
