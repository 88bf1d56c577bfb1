"""The HTML report: one file, with no script and nothing to fetch."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources

import numpy as np

from bmsstream import __version__
from bmsstream.evaluation import figures, summary
from bmsstream.evaluation.circuit_tables import CircuitTables, circuit_tables
from bmsstream.evaluation.results import LogEvaluation, Results, mean
from bmsstream.evaluation.scenarios import SCENARIOS, SETTLE_S
from bmsstream.evaluation.sketch import Sketch
from bmsstream.evaluation.verdict import Verdict, judge
from bmsstream.model import Model
from bmsstream.terminal import printable

MAX_LISTED_LOGS = 1000
OPEN_LISTED_LOGS = 25
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render(evaluation: Results, model: Model, sketches: Mapping[int, Sketch]) -> str:
    logs = evaluation.logs
    ranked = sorted((i for i, log in enumerate(logs) if log.scores), key=lambda i: -summary.mean_error(logs[i]))
    subject = logs[ranked[0]].name if len(ranked) == 1 else f"{len(ranked)} logs"
    sections = {
        "Accuracy": _accuracy(evaluation, model),
        "Gauge": _definitions(summary.gauge_findings(evaluation)),
        "Logs": _log_list(logs, ranked, sketches),
        "Curves": _curves(evaluation, ranked, sketches),
        "Operator": _operator(model),
        "Circuit": _circuit(model),
    }
    title = _text(f"Model {model.identity:08x} on {subject}")
    style = resources.files(__package__).joinpath("report.css").read_text("utf-8")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title><style>{style}</style></head><body><header><h1>{title}</h1>",
            _paragraph(_about(model)),
            "<nav>" + "".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections) + "</nav></header>",
            _verdict(judge(evaluation)),
            *(f'<section id="{name.lower()}"><h2>{name}</h2>{body}</section>' for name, body in sections.items()),
            f"<footer>Made by bmsstream {__version__}. Positive current charges.</footer></body></html>\n",
        ]
    )


def render_summary(evaluation: Results, model: Model) -> str:
    """The verdict and the table, as a piece of a page that brings its own style."""
    return f"<div>{_paragraph(_about(model))}{_verdict(judge(evaluation))}{_accuracy(evaluation, model)}</div>"


def _about(model: Model) -> str:
    ranges = model.ranges
    if model.ocv_table:
        return f"A model of a {model.capacity_ah:.4g} Ah cell, made from an OCV table alone."
    temperature = "with no temperature"
    if ranges.temperature_c is not None:
        temperature = "at {} to {} °C".format(*map(round, ranges.temperature_c))
    return (
        f"A {model.method} model of a {model.capacity_ah:.4g} Ah cell, trained on "
        + "{} to {} % SOC, ".format(*map(round, 100 * ranges.soc))
        + "{:.3g} to {:.3g} A and {:.2f} to {:.2f} V, ".format(*ranges.current_a, *ranges.voltage_v)
        + f"{temperature}."
    )


def _verdict(verdict: Verdict) -> str:
    body = f"<h2>{_text(verdict.headline)}</h2>{_definitions(verdict.findings)}"
    return f'<section id="verdict" class="{verdict.level}">{body}</section>'


def _accuracy(evaluation: Results, model: Model) -> str:
    rows = []
    for heading, group in summary.table(evaluation).items():
        rows.append(f'<tr class="group"><th colspan="{len(SCENARIOS) + 1}">{heading}</th></tr>')
        rows += [_row(row.label, row.cells, "main" * (row.label == "soc")) for row in group]
    problems = summary.shortened(summary.failures(evaluation.logs)) + summary.warnings(evaluation.logs)
    return "".join(
        [
            _list(problems, "problems"),
            _list(summary.caveats(evaluation, model), "caveats"),
            _table([summary.scope(evaluation), *SCENARIOS], rows),
            _paragraph(f"{summary.MISLEADING} {summary.COUNTING}"),
            _definitions(SCENARIOS),
            _paragraph(
                "soc is the estimate to use. soc_modal counts no charge, soc_ekf equals soc, and "
                "soc_coulomb only counts. Errors are RMSE, weighted by time. The rest before the first load is not "
                f"scored, nor are the first {SETTLE_S:.0f} s of a run that starts part of the way in."
            ),
        ]
    )


def _log_list(logs: Sequence[LogEvaluation], ranked: list[int], sketches: Mapping[int, Sketch]) -> str:
    rows = [_log_row(logs[index], index if index in sketches else None) for index in ranked[:MAX_LISTED_LOGS]]
    misleading = [
        _row(_text(log.name), summary.misleading_cells(log.scores))
        for log in summary.most_misleading_first(logs)[:MAX_LISTED_LOGS]
    ]
    parts = [
        _paragraph(
            "The RMSE of soc in points, worst log first. Then come the time within two sigma, the error of voltage "
            "from current alone, and the capacity and offset tracked from a blind start."
        ),
        _log_table(["Log", *SCENARIOS, "2σ, %", "mV", "Ah", "mA"], rows, len(ranked)),
        _paragraph("The share of time that soc is misleading, in per cent, worst log first."),
        _log_table(["Log", *SCENARIOS], misleading, len(ranked)),
    ]
    if notes := summary.notes(logs):
        title = f"{summary.count(len(notes), 'note')} on the logs and their reference SOC"
        parts.append(_fold(title, _list(notes[:MAX_LISTED_LOGS]), is_open=len(notes) <= 8))
    if max(len(ranked), len(notes)) > MAX_LISTED_LOGS:
        parts.append(_paragraph(f"Lists end after {MAX_LISTED_LOGS} entries. The JSON output has them all."))
    return "".join(parts)


def _log_table(head: list[str], rows_html: list[str], total: int) -> str:
    shown, more = rows_html[:OPEN_LISTED_LOGS], rows_html[OPEN_LISTED_LOGS:]
    return _table(head, shown) + (_fold(f"The next {len(more)} of {total} logs", _table(head, more)) if more else "")


def _log_row(log: LogEvaluation, drawn_as: int | None) -> str:
    name = _text(log.name) if drawn_as is None else f'<a href="#log-{drawn_as}">{_text(log.name)}</a>'
    marks = {"trained on": log.in_training, "out of range": log.outside_ranges, "warning": bool(log.warnings)}
    cells = [
        *summary.cells(log.scores, lambda _, score: summary.points(score.rmse_soc)),
        f"{100 * mean(log.scores.values()).coverage:.0f}",
        f"{1e3 * (log.voltage_rmse_v or 0.0):.1f}",
        summary.ampere_hours(log.scores["blind"].capacity_ah),
        summary.milliamperes(log.scores["blind"].current_offset_a),
    ]
    return _row(name + "".join(f" <mark>{mark}</mark>" for mark, applies in marks.items() if applies), cells)


def _curves(evaluation: Results, ranked: list[int], sketches: Mapping[int, Sketch]) -> str:
    parts = []
    if len(sketches) < len(ranked):
        parts.append(_paragraph(f"The {len(sketches)} logs with the largest error. Evaluate another alone to see it."))
    for index in (index for index in ranked if index in sketches):
        svg = figures.draw_log(sketches[index], evaluation.reference_capacity_ah)
        picture = _picture(svg, "SOC with its band, errors, voltage, tracked capacity and offset, against time")
        # A link to something inside a fold opens that fold.
        parts.append(_fold(evaluation.logs[index].name, f'<div id="log-{index}">{picture}</div>', index == ranked[0]))
    return "".join(parts)


def _operator(model: Model) -> str:
    which = "" if model.method == "plain" else " The figure shows the local operator at middling SOC and temperature."
    return _paragraph(
        f"The SOC mode has the eigenvalue {model.soc_eigenvalue:.7f} for a step of {model.operator.step_s} s, where 1 "
        "holds charge for ever. That mode's left eigenvector weighs the delay buffer into the coordinate behind "
        f"soc_modal.{which}"
    ) + _picture(
        figures.draw_operator(model.operator), "The spectrum, the SOC mode's left eigenvector and its calibration"
    )


def _circuit(model: Model) -> str:
    tables = circuit_tables(model)
    at = f", and the OCV is at {model.ranges.default_temperature_c:.0f} °C" * model.uses_temperature
    return (
        _paragraph(f"The 2RC circuit of the filters. Resistances hold for a small discharge current{at}.")
        + _picture(figures.draw_circuit(tables), "Open-circuit voltage and the three resistances, against SOC")
        + _circuit_figures(tables)
    )


def _circuit_figures(tables: CircuitTables) -> str:
    def fold(title: str, head: list[str], values: np.ndarray) -> str:
        rows = [
            _row(f"{100 * soc:.1f}", (f"{1e3 * v:.2f}" for v in row))
            for soc, row in zip(tables.soc, values, strict=True)
        ]
        return _fold(title, _table(["SOC, %", *head], rows[::-1], "narrow"))

    ocv = fold("Table of OCV (mV)", ["OCV", "hysteresis, ±"], np.column_stack([tables.ocv_v, tables.hysteresis_v]))
    return ocv + "".join(
        fold(f"Table of {title} (mΩ)", tables.columns, ohm) for title, ohm in tables.resistance_ohm.items()
    )


def _text(text: str) -> str:
    return html.escape(printable(text))


def _paragraph(text: str) -> str:
    return f"<p>{_text(text)}</p>"


def _list(items: Sequence[str], kind: str = "notes") -> str:
    return f'<ul class="{kind}">' + "".join(f"<li>{_text(item)}</li>" for item in items) + "</ul>" if items else ""


def _definitions(texts: Mapping[str, str]) -> str:
    return "<dl>" + "".join(f"<dt>{_text(term)}</dt><dd>{_text(text)}</dd>" for term, text in texts.items()) + "</dl>"


def _fold(title: str, body_html: str, is_open: bool = False) -> str:
    return f"<details{' open' * is_open}><summary>{_text(title)}</summary>{body_html}</details>\n"


def _row(label_html: str, cells: Iterable[str], kind: str = "") -> str:
    opening = f'<tr class="{kind}">' if kind else "<tr>"
    return f"{opening}<th>{label_html}</th>" + "".join(f"<td>{_text(cell)}</td>" for cell in cells) + "</tr>\n"


def _table(head: Iterable[str], rows_html: Iterable[str], kind: str = "wide") -> str:
    titles = "".join(f"<th>{_text(title)}</th>" for title in head)
    table = f'<table class="{kind}"><thead><tr>{titles}</tr></thead><tbody>{"".join(rows_html)}</tbody></table>'
    return f'<div class="scroll">{table}</div>'


def _picture(svg: str, description: str) -> str:
    """An image and not inline SVG, so that the pictures' ids and styles stay apart."""
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
    return f'<div class="scroll"><img alt="{_text(description)}" src="{source}"></div>'
