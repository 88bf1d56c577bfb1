"""What an evaluation comes to, in plain words: whether to trust the model, where it is worst, and what to do next."""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal, NamedTuple

from bmsstream.evaluation.results import LogEvaluation, Results, Score, mean
from bmsstream.evaluation.scenarios import AS_RECORDED
from bmsstream.evaluation.summary import count, name_some, percent, points

MIN_COVERAGE = 0.90
"""Over the scenarios together, because a single run has too few independent errors to show a share this finely."""
MAX_MISLEADING = 0.03
MAX_RMSE_SOC = 0.03
"""A band can be honest merely by being wide, so trust needs a small error too."""

Level = Literal["trusted", "limited", "unproven", "untrusted"]
HEADLINES: dict[Level, str] = {
    "trusted": "This model can be trusted on {logs}.",
    "limited": "This model can be trusted only in part on {logs}.",
    "unproven": "This model does well on {logs}, but that proves little: it saw the same data in training.",
    "untrusted": "This model cannot be trusted on {logs}.",
}
REMEDIES = {
    "wrong": "Give the estimator no initial SOC when you are unsure of it.",
    "faded": "Give the estimator an aged cell's capacity (bmsstream run --capacity), or train on logs of that cell.",
    "no-probe": "Always give the estimator the cell's temperature.",
} | dict.fromkeys(("offset", "noisy", "sensors"), "Calibrate the sensors, since their errors upset this model.")
"""For each scenario that spoils a log."""


class Verdict(NamedTuple):
    level: Level
    headline: str
    findings: dict[str, str]
    """Sentences by title. They hold the names of logs, and so are text and not markup."""


def judge(evaluation: Results) -> Verdict:
    scores, logs = evaluation.scores, [log for log in evaluation.logs if log.scores]
    # A fleet's mean would hide one bad log.
    weak_logs = [log for log in logs if not _is_sound([mean(log.scores.values())])]
    level: Level
    if not _is_sound(scores.values()):
        level = "limited" if _is_sound_as_recorded(scores) else "untrusted"
    elif weak_logs:
        level = "limited"
    else:
        level = "unproven" if all(log.in_training for log in logs) else "trusted"

    subject = "this log" if len(logs) == 1 else f"these {len(logs)} logs"
    if len(logs) < len(evaluation.logs):
        subject = f"the {count(len(logs), 'log')} of {len(evaluation.logs)} that could be scored"
    findings = {
        "Error": _error(scores),
        "Band": _band(scores),
        "Worst": _worst(logs, weak_logs),
        "Next": " ".join(_next_steps(evaluation, level, weak_logs)),
    }
    return Verdict(level, HEADLINES[level].format(logs=subject), findings)


def _is_honest(scores: Collection[Score]) -> bool:
    return mean(scores).coverage >= MIN_COVERAGE and all(score.misleading <= MAX_MISLEADING for score in scores)


def _is_sound(scores: Collection[Score]) -> bool:
    return _is_honest(scores) and all(score.rmse_soc <= MAX_RMSE_SOC for score in scores)


def _is_sound_as_recorded(scores: dict[str, Score]) -> bool:
    return _is_sound([scores[name] for name in AS_RECORDED if name in scores])


def _error(scores: dict[str, Score]) -> str:
    errors = [score.rmse_soc for score in scores.values()]
    over = [name for name, score in scores.items() if not score.rmse_soc <= MAX_RMSE_SOC]
    limit = f"the limit of {100 * MAX_RMSE_SOC:.0f} points"
    return (
        f"The SOC is off by {points(min(errors))} to {points(max(errors))} points RMSE, depending on the scenario. "
        + (f"That is over {limit} in {_listed(over, scores)}." if over else f"That is within {limit}.")
    )


def _band(scores: dict[str, Score]) -> str:
    over = [name for name, score in scores.items() if not score.misleading <= MAX_MISLEADING]
    limit = f"the limit of {100 * MAX_MISLEADING:.0f} %"
    return (
        f"The band is {'honest' if _is_honest(scores.values()) else 'not honest'}. The error is within two sigma "
        f"{percent(mean(scores.values()).coverage)} % of the time, where {100 * MIN_COVERAGE:.0f} % is needed. "
        f"The estimate is misleading up to {percent(max(score.misleading for score in scores.values()))} % of the "
        + (f"time, which is over {limit} in {_listed(over, scores)}." if over else f"time, within {limit}.")
    )


def _worst(logs: list[LogEvaluation], weak_logs: list[LogEvaluation]) -> str:
    runs = [(f"{name} on {name_some([log])}", score) for log in logs for name, score in log.scores.items()]
    place, score = max(runs, key=lambda run: run[1].rmse_soc)
    text = f"The error is largest in {place}, at {points(score.rmse_soc)} points."
    other, score = max(runs, key=lambda run: run[1].misleading)
    if score.misleading > MAX_MISLEADING:
        where = "there too" if other == place else f"in {other}"
        text += f" The estimate is most misleading {where}, for {percent(score.misleading)} % of the time."
    if weak_logs and len(logs) > 1:
        text += f" Over all scenarios, a limit is missed on {len(weak_logs)} of the logs: {name_some(weak_logs)}."
    return text


def _next_steps(evaluation: Results, level: Level, weak_logs: list[LogEvaluation]) -> list[str]:
    logs, scores, steps = evaluation.logs, evaluation.scores, []
    if warned := [log for log in logs if log.warnings]:
        steps.append(f"First deal with the estimator's warnings on {name_some(warned)}.")
    if failed := [log for log in logs if log.error]:
        steps.append(f"Mend or leave out what could not be scored: {name_some(failed)}.")

    if level in ("trusted", "unproven"):
        if trained := [log for log in logs if log.in_training]:
            steps.append(f"Evaluate on logs that the model was not trained on, in place of {name_some(trained)}.")
        return steps or ["Use the model under conditions like these, and evaluate it again as the cell ages."]

    failing = [log.scores for log in weak_logs] if _is_sound(scores.values()) else [scores]
    if all(map(_is_sound_as_recorded, failing)):
        return steps + _remedies(failing)
    # Where the logs fail as they were recorded, better sensors would not help.
    steps.append("Check the reference SOC, since a wrong --capacity or --initial-soc counts as the model's error.")
    if outside := [log for log in weak_logs or logs if log.outside_ranges]:
        return [*steps, f"If it is right, train again with logs that cover the ranges of {name_some(outside)}."]
    return [*steps, "If it is right, train again with more logs of this cell under such loads and temperatures."]


def _remedies(failing: list[dict[str, Score]]) -> list[str]:
    """For the scenarios that miss a limit of their own, or else for those that lower the coverage. Worst first."""
    runs = [(REMEDIES[name], score) for scores in failing for name, score in scores.items() if name in REMEDIES]
    runs.sort(key=lambda run: -run[1].rmse_soc)
    needed = [remedy for remedy, score in runs if score.rmse_soc > MAX_RMSE_SOC or score.misleading > MAX_MISLEADING]
    return list(dict.fromkeys(needed or (remedy for remedy, score in runs if score.coverage < MIN_COVERAGE)))


def _listed(names: list[str], scores: dict[str, Score]) -> str:
    if len(names) == len(scores):
        return "every scenario"
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
