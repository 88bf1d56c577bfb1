"""An evaluation in words and figures, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from bmsstream.evaluation.results import LogEvaluation, Results, Score
from bmsstream.evaluation.scenarios import CURRENT_GAIN, OFFSET_RATE, SCENARIOS
from bmsstream.model import Model
from bmsstream.model.battery import Battery
from bmsstream.terminal import printable

MAX_LINES = 20
COUNTING = (
    "Where counting wins known and blind, that is only because the reference is itself a count of the same current. "
    "The other scenarios show what becomes of counting in the field."
)
MISLEADING = "The estimate is misleading while its error exceeds both three sigma and two points."


class Row(NamedTuple):
    label: str
    cells: list[str]
    """One for each scenario."""


def table(evaluation: Results) -> dict[str, list[Row]]:
    """The rows under each heading."""
    scores, capacity_ah = evaluation.scores, evaluation.reference_capacity_ah
    added = {"offset": milliamperes(OFFSET_RATE * capacity_ah), "sensors": "varies"}

    def row(label: str, cell: Callable[[str, Score], str]) -> Row:
        return Row(label, cells(scores, cell))

    return {
        "SOC error, RMSE in points": [
            row("soc", lambda _, score: points(score.rmse_soc)),
            row("soc_modal", lambda _, score: points(score.rmse_soc_modal)),
            row("soc_ekf", lambda _, score: points(score.rmse_soc_ekf)),
            row("soc_coulomb", lambda _, score: points(score.rmse_soc_coulomb)),
        ][: 2 if evaluation.is_modal else None],
        "The band of soc": [
            row("within two sigma, %", lambda _, score: f"{100 * score.coverage:.0f}"),
            Row("misleading, %", misleading_cells(scores)),
            row("mean sigma, points", lambda _, score: points(score.mean_sigma)),
        ],
        "Capacity, Ah": [
            row("tracked at the end", lambda _, score: ampere_hours(score.capacity_ah)),
            row("reference", lambda name, _: ampere_hours(CURRENT_GAIN.get(name, 1.0) * capacity_ah)),
        ],
        "Current offset, mA": [
            row("tracked at the end", lambda _, score: milliamperes(score.current_offset_a)),
            row("added", lambda name, _: added.get(name, milliamperes(0.0))),
        ],
    }


def gauge_findings(evaluation: Results) -> dict[str, str]:
    """A sentence for each of the gauge's answers that the logs can test."""
    gauge, found = evaluation.gauge, {}
    if evaluation.is_modal:
        return {"not scored": "The small estimator has no gauge."}
    for way, limit in (("discharge", gauge.discharge_limit), ("charge", gauge.charge_limit)):
        if limit:
            found[f"{way} limit"] = (
                f"Over {count(limit.count, 'pulse')} the best guess is off by {percent(limit.error)} %. The default "
                f"is too high {percent(limit.too_high)} % of the time, "
                f"and averages {100 * limit.used:.0f} % of the truth."
            )
    if left := gauge.forecast:
        found["forecast"] = (
            f"Over {left.count} forecasts of what is left until {left.cut_off_v:.2f} V, the charge is off by "
            f"{percent(left.charge_error)} % of the capacity, the energy by {percent(left.energy_error)} %, and the "
            f"time by {percent(left.time_error)} % of the discharge's. Two sigma hold the charge in "
            f"{100 * left.charge_coverage:.0f} % of them, and the time in {100 * left.time_coverage:.0f} %."
        )
    return found or {
        "not scored": "No log holds a pulse from rest, or a long discharge to the cut-off (--min-voltage)."
    }


def cells(scores: Mapping[str, Score], cell: Callable[[str, Score], str]) -> list[str]:
    """One for each scenario, with a dash for one that was not run."""
    return [cell(name, scores[name]) if name in scores else "-" for name in SCENARIOS]


def misleading_cells(scores: Mapping[str, Score]) -> list[str]:
    return cells(scores, lambda _, score: percent(score.misleading))


def most_misleading_first(logs: Sequence[LogEvaluation]) -> list[LogEvaluation]:
    scored = (log for log in logs if log.scores)
    return sorted(scored, key=lambda log: -max(score.misleading for score in log.scores.values()))


def scope(evaluation: Results) -> str:
    scored = sum(log.error is None for log in evaluation.logs)
    return f"Mean of {scored} logs" if scored > 1 else "One log"


def caveats(evaluation: Results, model: Model) -> list[str]:
    """What changes the meaning of the table, and so must stay with it."""
    logs, capacity_ah = evaluation.logs, evaluation.reference_capacity_ah
    joined = [log for log in logs if "join" in log.scores]
    found = {
        "Not scored, and left out of the table": [log for log in logs if log.error],
        "Among the model's training inputs, so the figures flatter it": [log for log in logs if log.in_training],
        "Outside the trained ranges at times": [log for log in logs if log.outside_ranges],
        "Too short for join, wrong and no-probe": [log for log in logs if log.scores and "join" not in log.scores],
        "Too short for sensors": [log for log in logs if log.scores and "sensors" not in log.scores],
        "Left out of no-probe, with no temperature to withhold": [
            log for log in joined if model.uses_temperature and "no-probe" not in log.scores
        ],
    }
    texts = [f"{title}: {name_some(some)}." for title, some in found.items() if some]
    if evaluation.is_modal:
        texts.append("The figures are those of the small estimator.")
    if not model.uses_temperature:
        texts.append("The model takes no temperature, so no-probe does not apply.")
    if model.ocv_table:
        texts.append("The model was made from an OCV table. One that is trained on these logs would do better.")
    if model.battery != Battery():
        texts.append(f"The figures are those of a {model.battery}, and its SOC is that of its mean cell.")
    if abs(capacity_ah / model.battery_ah - 1) > 1e-3:
        texts.append(
            f"The reference has {capacity_ah:.4g} Ah. The estimator is not told so: it starts from the model's "
            f"{model.battery_ah:.4g} Ah, with which the voltage is simulated too."
        )
    return texts


def failures(logs: Sequence[LogEvaluation]) -> list[str]:
    return _once((log, log.error) for log in logs if log.error)


def warnings(logs: Sequence[LogEvaluation]) -> list[str]:
    return _once((log, warning) for log in logs for warning in log.warnings)


def notes(logs: Sequence[LogEvaluation]) -> list[str]:
    return _once((log, note) for log in logs for note in log.notes)


def shortened(lines: list[str], remedy: str = "") -> list[str]:
    return lines if len(lines) <= MAX_LINES + 1 else [*lines[:MAX_LINES], f"and {len(lines) - MAX_LINES} more{remedy}"]


def mean_error(log: LogEvaluation) -> float:
    """The RMSE of `soc` over the scenarios, by which logs are ranked."""
    return sum(score.rmse_soc for score in log.scores.values()) / len(log.scores)


def points(soc: float) -> str:
    return f"{100 * soc:.2f}"


def percent(share: float) -> str:
    return f"{100 * share:.1f}"


def ampere_hours(capacity_ah: float) -> str:
    return f"{capacity_ah:.{3 if capacity_ah < 1 else 2 if capacity_ah < 100 else 0}f}"


def milliamperes(current_a: float) -> str:
    return f"{round(1e3 * current_a, 1) + 0.0:.1f}"  # the sum turns −0 into 0


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def name_some(logs: Sequence[LogEvaluation]) -> str:
    names = [log.name for log in logs]
    return printable(", ".join(names) if len(names) <= 3 else f"{names[0]}, {names[1]} and {len(names) - 2} more")


def _once(messages: Iterable[tuple[LogEvaluation, str]]) -> list[str]:
    """Each message once, after the names of the logs that have it. Those that most logs share come first."""
    logs: dict[str, list[LogEvaluation]] = {}
    for log, message in messages:
        logs.setdefault(message, []).append(log)
    ranked = sorted(logs, key=lambda message: -len(logs[message]))
    return [f"{name_some(logs[message])}: {printable(message)}" for message in ranked]
