"""Judging a record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmsstream.hil.record import Columns, Record
from bmsstream.live.rows import FLAG_NAMES


@dataclass(frozen=True)
class Limits:
    tolerance_soc: float
    deadline_s: float
    settle_s: float = 0.0
    """SOC is not judged for this long after the first sample."""
    equal_flags: bool = False
    against: str = "our estimate"


class Check(NamedTuple):
    name: str
    passed: bool | None
    """None if there was nothing to judge, which happens only when another check has failed."""
    detail: str


def judge(record: Record, limits: Limits) -> list[Check]:
    columns = record.columns()
    checks = [_link(record), _answers(columns), _deadline(columns, limits), _soc(columns, limits)]
    return [*checks, _flags(columns)] if limits.equal_flags else checks


def has_passed(checks: list[Check]) -> bool:
    return all(check.passed for check in checks)


def _link(record: Record) -> Check:
    if record.cut_short:
        return Check("completed", False, record.cut_short)
    return Check("completed", True, f"{len(record):,} samples in {record.seconds:.1f} s")


def _answers(columns: Columns) -> Check:
    is_missing = np.isnan(columns.reply_s)
    if not len(is_missing):
        return Check("answers", None, "no sample was sent")
    if is_missing.any():
        return Check("answers", False, f"no answer to {_which(is_missing, columns)}")
    return Check("answers", True, "every sample was answered")


def _deadline(columns: Columns, limits: Limits) -> Check:
    replies_ms = 1000 * columns.reply_s[~np.isnan(columns.reply_s)]
    if not len(replies_ms):
        return Check("deadline", None, "no answer came")
    is_late = columns.reply_s > limits.deadline_s
    detail = f"median {np.median(replies_ms):.2f} ms, slowest {replies_ms.max():.2f} ms"
    detail += f", limit {1000 * limits.deadline_s:g} ms"
    return Check(
        "deadline", not is_late.any(), detail + (f"; late for {_which(is_late, columns)}" * int(is_late.any()))
    )


def _soc(columns: Columns, limits: Limits) -> Check:
    is_answered = ~np.isnan(columns.reply_s)
    if not is_answered.any():
        return Check("soc", None, "no answer came")
    is_judged = is_answered & (np.maximum.accumulate(columns.time_s) - columns.time_s[0] >= limits.settle_s)
    if not is_judged.any():
        return Check("soc", False, f"no answer came after --settle {limits.settle_s:g} s; shorten it")
    if (is_nonsense := is_answered & ~(np.abs(columns.device_soc) < 1e6)).any():
        return Check("soc", False, f"the answer is not a number, or is absurd, for {_which(is_nonsense, columns)}")
    errors = np.where(is_judged, columns.device_soc - columns.expected_soc, 0.0)
    is_off, worst = np.abs(errors) > limits.tolerance_soc, int(np.abs(errors).argmax())
    detail = (
        f"against {limits.against}: worst {100 * errors[worst]:+.3g} points at {columns.time_s[worst]:.10g} s, "
        f"RMS {100 * np.sqrt(np.mean(errors[is_judged] ** 2)):.3g}, tolerance {100 * limits.tolerance_soc:g}"
    )
    if is_off.any():
        detail += f"; beyond it for {_which(is_off, columns)}"
    if np.median(columns.device_soc[is_judged]) > 1.5:
        detail += "; the device seems to answer in per cent, but SOC is a fraction"
    return Check("soc", not is_off.any(), detail)


def _flags(columns: Columns) -> Check:
    is_answered = ~np.isnan(columns.reply_s)
    if not is_answered.any():
        return Check("flags", None, "no answer came")
    if np.isnan(columns.device_flags[is_answered]).any():
        return Check("flags", False, "the device's answers hold no flags; leave out --equal-flags")
    differs = is_answered & (columns.device_flags != columns.expected_flags)
    if not differs.any():
        return Check("flags", True, "equal to ours in every answer")
    device, ours = (int(flags[differs.argmax()]) for flags in (columns.device_flags, columns.expected_flags))
    detail = f"differ for {_which(differs, columns)}, where the device has {_names(device)} and we have {_names(ours)}"
    return Check("flags", False, detail)


def _which(chosen: np.ndarray, columns: Columns) -> str:
    return f"{chosen.sum():,} of {len(chosen):,} samples, first at {columns.time_s[chosen.argmax()]:.10g} s"


def _names(flags: int) -> str:
    return f"{flags} ({' '.join(name for flag, name in FLAG_NAMES.items() if flags & flag) or 'none'})"
