"""A study's figures, as a JSON document and as tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from bmsstream.analysis.study import Study
from bmsstream.arrays import Floats
from bmsstream.terminal import printable

FORMAT, FORMAT_VERSION = "bmsstream-analysis", 1
VOLTAGE_LABELS = {
    "dmdc_simulated": "DMDc, simulated from current",
    "dmdc_one_step": "DMDc, one step ahead",
    "ekf": "2RC EKF, one step ahead",
}
SOC_LABELS = {
    "dmdc_projected": "DMDc projected, min-max (non-causal)",
    "dmdc_propagated": "DMDc propagated, min-max (non-causal)",
    "dmdc_calibrated": "DMDc projected, calibrated",
    "ekf": "2RC EKF, published settings",
    "coulomb": "Coulomb counting",
}
NON_CAUSAL = ("dmdc_projected", "dmdc_propagated")
FOOTNOTE = """Min-max scaling needs the whole log and its true SOC range, so those rows cannot be had in real time.
The calibration is fitted on the training part, and stays inside that part's SOC range.
The EKF and counting start from the true SOC, and the reference is itself a count, which favours them."""


def summarise(study: Study) -> dict[str, Any]:
    """Strict JSON: an error that does not exist, or is not finite, is None."""
    parts, mode = study.parts, study.mode
    spectrum = study.dmdc.spectrum[np.argsort(np.abs(study.dmdc.spectrum - 1), kind="stable")]

    def errors(estimate: Floats, field: str) -> dict[str, Any]:
        miss = estimate - study.column(field)
        return {name: _sizes(miss[seconds]) for name, seconds in parts.items()}

    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "log": study.name,
        "delays": len(study.dmdc.a),
        "rank": study.dmdc.rank,
        "capacity_ah": study.split.capacity_ah,
        "soc_relative_to": study.split.soc_relative_to,
        "scored_s": {name: int(seconds.sum()) for name, seconds in parts.items()},
        "soc_eigenvalue": None if mode is None else mode.eigenvalue,
        "spectral_radius": float(np.abs(spectrum).max(initial=0.0)),
        "voltage_v": {name: errors(values, "voltage_v") for name, values in study.voltage_v.items()},
        "soc": {name: {"causal": name not in NON_CAUSAL, **errors(soc, "soc")} for name, soc in study.soc.items()},
        "notes": study.notes,
        "eigenvalues": np.column_stack([spectrum.real, spectrum.imag]).tolist(),
    }


def tabulate(summary: dict[str, Any]) -> str:
    eigenvalue, scored, relative_to = summary["soc_eigenvalue"], summary["scored_s"], summary["soc_relative_to"]
    outside = sum(np.hypot(*point) > 1 for point in summary["eigenvalues"])
    facts = {
        "Log": printable(summary["log"]),
        "Operator": f"{summary['delays']} delays of 1 s, rank {summary['rank']}",
        "Scored": f"{scored['training']} s of the first 75 % (training), {scored['held_out']} s of the rest (held out)",
        "SOC": f"relative to {relative_to or format(summary['capacity_ah'], '.4g') + ' Ah'}",
        "SOC eigenvalue": "none" if eigenvalue is None else f"{eigenvalue:.6f} (1 {eigenvalue - 1:+.3e})",
        "Spectrum": f"largest modulus {summary['spectral_radius']:.6f}, {outside} outside the unit circle",
    }
    return "\n\n".join(
        [
            "\n".join(f"{title:<16}{text}" for title, text in facts.items()),
            _table("Voltage error, mV", summary["voltage_v"], VOLTAGE_LABELS, 1000),
            _table("SOC error, points", summary["soc"], SOC_LABELS, 100),
            FOOTNOTE,
        ]
    )


def _sizes(miss: Floats) -> dict[str, float | None]:
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.array([np.sqrt(np.mean(miss**2)), np.mean(np.abs(miss))] if len(miss) else [np.nan] * 2)
    return {name: float(size) if np.isfinite(size) else None for name, size in zip(("rmse", "mae"), sizes, strict=True)}


def _table(title: str, rows: dict[str, Any], labels: dict[str, str], scale: float) -> str:
    lines = [f"{'':38}{'training':>20}{'held out':>20}", f"{title:38}" + f"{'RMSE':>10}{'MAE':>10}" * 2]
    for name, label in labels.items():
        sizes = [rows[name][part][size] for part in ("training", "held_out") for size in ("rmse", "mae")]
        lines.append(f"{label:38}" + "".join(f"{_cell(size, scale):>10}" for size in sizes))
    return "\n".join(lines)


def _cell(size: float | None, scale: float) -> str:
    if size is None:
        return "-"
    return f"{size * scale:.2f}" if size * scale < 1e5 else "diverges"
