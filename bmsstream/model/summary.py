"""A model in a few titled lines, for a terminal and for a notebook."""

from __future__ import annotations

import html
from collections.abc import Iterable
from typing import Any

from bmsstream.model.parts import WINDOW, ModelData

Line = tuple[str, str]
"""A title, which is empty where the line goes on from the one before, and a text."""


def facts(model: ModelData, identity: int) -> list[Line]:
    ranges, operator, circuit = model.ranges, model.operator, model.circuit
    nodes, columns, terms = operator.left_eigenvector.shape
    window_s, local = (
        (terms, "") if model.method == "plain" else (WINDOW * operator.step_s, f"; {nodes * columns} local operators")
    )
    current = "{:.3g} to {:.3g} A; sustained {:.3g} to {:.3g} A".format(*ranges.current_a, *ranges.sustained_a[0])
    temperature = "not used"
    if ranges.temperature_c is not None:
        temperature = "{:.1f} to {:.1f} °C".format(*ranges.temperature_c)
        temperature += f"; {ranges.default_temperature_c:.1f} °C is assumed where a sample has none"
    if model.ocv_table:
        current = "never measured; beyond {:.3g} to {:.3g} A it is flagged".format(*ranges.current_a)
        temperature = f"the table is taken to hold at {ranges.default_temperature_c:.0f} °C"
    mode = f"eigenvalue {operator.soc_eigenvalue:.7f} a step of {operator.step_s} s; window {window_s} s{local}"
    return [
        ("Model", f"{identity:08x}, {model.method}, {model.capacity_ah:.4g} Ah"),
        ("SOC mode", mode),
        ("Circuit", "time constants {:.1f} s and {:.0f} s".format(*circuit.time_constant_s)),
        ("SOC", "{:.0f} to {:.0f} %".format(*(100 * ranges.soc + 1e-3))),
        ("Current", current),
        ("Voltage", "{:.3f} to {:.3f} V".format(*ranges.voltage_v)),
        ("Temperature", temperature),
        *_validation(model.training.get("validation")),
    ]


def origins(model: ModelData) -> list[Line]:
    """What the model was made from, and what was noticed then."""
    lines = [("Log", f"{log.get('name')}, {log.get('rows')} rows") for log in _listed(model, "logs", dict)]
    if table := model.ocv_table:
        lines.append(("OCV table", f"{table.get('name')}, {table.get('points')} points"))
    return lines + [("Note", note) for note in _listed(model, "notes", str)]


def as_html(lines: Iterable[Line]) -> str:
    left = 'style="text-align: left; vertical-align: top"'
    rows = (f"<tr><th {left}>{title}</th><td {left}>{html.escape(text)}</td></tr>" for title, text in lines)
    # A file's name may hold bytes that are not text, which a notebook cannot save.
    return f"<table>{''.join(rows)}</table>".encode(errors="replace").decode()


def _validation(record: Any) -> list[Line]:
    if not isinstance(record, dict):
        return []
    rmse = {name[5:]: value for name, value in record.items() if name[:5] == "rmse_" and isinstance(value, float)}
    voltage_v = rmse.pop("voltage_v", None)
    whole = record.get("left_out")
    if whole and isinstance(whole, list):
        lines = [f"on logs left out of a trial fit: {', '.join(map(str, whole))}"]
    else:
        lines = ["on stretches left out of a trial fit, which resemble the rest and so flatter it"]
    if rmse:
        figures = ", ".join(f"{name} {100 * value:.2f}" for name, value in rmse.items())
        lines.append(f"RMSE in points, joining with no initial SOC: {figures}")
    if voltage_v is not None:
        lines.append(f"RMSE of voltage from current alone: {1e3 * voltage_v:.1f} mV")
    return [("" if number else "Validation", line) for number, line in enumerate(lines)]


def _listed(model: ModelData, key: str, kind: type) -> list[Any]:
    """The training record is free-form, so nothing in it is taken on trust."""
    entries = model.training.get(key)
    return [entry for entry in entries if isinstance(entry, kind)] if isinstance(entries, list) else []
