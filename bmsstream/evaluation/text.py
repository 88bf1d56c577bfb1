"""An evaluation as the terminal shows it."""

from __future__ import annotations

import textwrap

from bmsstream.evaluation import summary
from bmsstream.evaluation.results import Results
from bmsstream.evaluation.scenarios import SCENARIOS
from bmsstream.evaluation.summary import Row
from bmsstream.evaluation.verdict import Verdict, judge
from bmsstream.model import Model
from bmsstream.terminal import printable

WIDTH, LABEL_WIDTH, CELL_WIDTH = 88, 22, 6
MAX_LISTED_LOGS = 10


def as_text(evaluation: Results, model: Model) -> str:
    lines = _table(evaluation)
    lines += [f"Voltage from current alone: {1e3 * evaluation.voltage_rmse_v:.1f} mV RMSE", ""]
    lines += [f"{name:<9}{meaning}" for name, meaning in SCENARIOS.items()]
    remarks = [*summary.caveats(evaluation, model), summary.MISLEADING, summary.COUNTING]
    gauge = [
        "The gauge",
        *(_fill(text, f"  {title:<17}") for title, text in summary.gauge_findings(evaluation).items()),
    ]
    return "\n\n".join(["\n".join(lines), *map(_fill, remarks), "\n".join(gauge), _verdict(judge(evaluation))])


def _table(evaluation: Results) -> list[str]:
    head, groups = Row(summary.scope(evaluation), list(SCENARIOS)), summary.table(evaluation)
    if len(logs := summary.most_misleading_first(evaluation.logs)) > 1:
        which = f"the worst {MAX_LISTED_LOGS} logs" if len(logs) > MAX_LISTED_LOGS else "each log"
        groups[f"Misleading in {which}, %"] = [
            Row(printable(log.name), summary.misleading_cells(log.scores)) for log in logs[:MAX_LISTED_LOGS]
        ]
    columns = zip(head.cells, *(row.cells for rows in groups.values() for row in rows), strict=True)
    widths = [max(CELL_WIDTH, *map(len, column)) for column in columns]

    def line(label: str, cells: list[str]) -> str:
        start = label.ljust(LABEL_WIDTH) if len(label) <= LABEL_WIDTH else f"{label}\n{'':{LABEL_WIDTH}}"
        return start + "".join(f" {cell:>{width}}" for cell, width in zip(cells, widths, strict=True))

    lines = [line(*head)]
    for heading, rows in groups.items():
        lines += [heading, *(line(f"  {row.label}", row.cells) for row in rows)]
    return lines


def _verdict(verdict: Verdict) -> str:
    findings = (_fill(text, f"  {title:<7}") for title, text in verdict.findings.items())
    return "\n".join([_fill(verdict.headline), *findings])


def _fill(text: str, lead: str = "") -> str:
    """Names of options, scenarios and files are not split, nor is a figure from its per cent sign."""
    wrapper = textwrap.TextWrapper(WIDTH, lead, " " * len(lead), break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(text.replace(" %", "\xa0%")).replace("\xa0", " ")
