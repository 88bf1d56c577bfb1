"""What a log's figures must be read with: whether the model has seen it, and whether it was trained for it."""

from __future__ import annotations

import numpy as np

from bmsstream.evaluation.course import Course
from bmsstream.logs import Log
from bmsstream.model import Model
from bmsstream.training.trainer import describe_log

RANGE_SLACK = 0.03
"""A value must pass a trained range by this share of its width to count as outside."""
TEMPERATURE_SLACK_C = 2.0


def was_trained_on(model: Model, log: Log) -> bool:
    """By content, so that a renamed copy is found and a namesake is not. The record is free-form, and may be absent."""
    entries, own = model.training.get("logs"), describe_log(log)
    return isinstance(entries, list) and any(
        isinstance(entry, dict) and all(entry.get(key) == own[key] for key in ("rows", "crc32")) for entry in entries
    )


def excursions(model: Model, course: Course) -> list[str]:
    """A note for each quantity that leaves its trained range."""
    ranges, notes = model.ranges, []
    for name, unit, digits, values, trained, least_slack in (
        ("SOC", "%", 0, 100 * course.soc, 100 * ranges.soc, 0.0),
        ("current", "A", 2, course.current_a, model.battery.parallel * ranges.current_a, 0.0),
        ("voltage", "V", 2, course.voltage_v, model.battery.series * ranges.voltage_v, 0.0),
        ("temperature", "°C", 0, course.temperature_c, ranges.temperature_c, TEMPERATURE_SLACK_C),
    ):
        if values is None or trained is None:
            continue
        low, high = trained
        slack = max(RANGE_SLACK * (high - low), least_slack)
        share = np.average((values < low - slack) | (values > high + slack), weights=course.weight_s)
        if share > 0:
            ends = [f"{round(end, digits) + 0.0:.{digits}f}" for end in (values.min(), values.max(), low, high)]
            notes.append(
                f"its {name} runs from {ends[0]} to {ends[1]} {unit}, outside the trained {ends[2]} to {ends[3]} "
                f"{unit} for {format(100 * share, '.0f') if share >= 0.01 else 'under 1'} % of the time"
            )
    return notes
