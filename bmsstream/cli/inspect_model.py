"""A model in a few lines, for `inspect` and for the end of `train`."""

from __future__ import annotations

import textwrap
from typing import Any

from bmsstream.files import StrPath
from bmsstream.model import Model
from bmsstream.model.parts import WINDOW
from bmsstream.model.verdict import verdict
from bmsstream.terminal import titled_lines


def show(path: StrPath) -> None:
    model = Model.load(path)
    logs = [("Log", f"{log.get('name')}, {log.get('rows')} rows") for log in _listed(model, "logs", dict)]
    print(describe(model), titled_lines([*logs, *(("Note", note) for note in _listed(model, "notes", str))]), sep="\n")
    print(f"\n{describe_verdict(model)}")


def describe_verdict(model: Model) -> str:
    wrapped = ((title, textwrap.wrap(text.replace(" %", "\xa0%"), 84)) for title, text in verdict(model).items())
    return titled_lines(
        [("" if k else title, line.replace("\xa0", " ")) for title, lines in wrapped for k, line in enumerate(lines)]
    )


def describe(model: Model) -> str:
    ranges, operator, circuit = model.ranges, model.operator, model.circuit
    nodes, columns, terms = operator.left_eigenvector.shape
    window_s, local = (
        (terms, "") if model.method == "plain" else (WINDOW * operator.step_s, f"; {nodes * columns} local operators")
    )
    temperature = "not used"
    if ranges.temperature_c is not None:
        temperature = "{:.1f} to {:.1f} °C".format(*ranges.temperature_c)
        temperature += f"; {ranges.default_temperature_c:.1f} °C is assumed where a sample has none"
    return titled_lines(
        [
            ("Model", f"{model.identity:08x}, {model.method}, {model.capacity_ah:.4g} Ah"),
            (
                "SOC mode",
                f"eigenvalue {model.soc_eigenvalue:.7f} a step of {operator.step_s} s; window {window_s} s{local}",
            ),
            ("Circuit", "time constants {:.1f} s and {:.0f} s".format(*circuit.time_constant_s)),
            ("SOC", "{:.0f} to {:.0f} %".format(*(100 * ranges.soc + 1e-3))),
            (
                "Current",
                "{:.3g} to {:.3g} A; sustained {:.3g} to {:.3g} A".format(*ranges.current_a, *ranges.sustained_a[0]),
            ),
            ("Voltage", "{:.3f} to {:.3f} V".format(*ranges.voltage_v)),
            ("Temperature", temperature),
            *_validation(model.training.get("validation")),
        ]
    )


def _validation(record: Any) -> list[tuple[str, str]]:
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


def _listed(model: Model, key: str, kind: type) -> list[Any]:
    """The training record is free-form, so nothing in it is taken on trust."""
    entries = model.training.get(key)
    return [entry for entry in entries if isinstance(entry, kind)] if isinstance(entries, list) else []
