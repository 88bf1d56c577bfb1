"""Judging a record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.hil.record import Columns, Record
from bmsstream.live.rows import FLAG_NAMES

ABSURD = 1e4
"""No SOC is this large, even in per cent."""


@dataclass(frozen=True)
class Limits:
    tolerance_soc: float
    deadline_s: float
    settle_s: float = 0.0
    """SOC is not judged for this long after the first sample."""
    equal_flags: bool = False
    against: str = "our estimate"
    sigmas: float = 0.0
    """So many of our own standard deviations are added to the tolerance."""
    is_passive: bool = False
    """The device reports unasked, and the deadline is the longest that it may be silent."""

    def allowed(self, columns: Columns) -> Floats:
        return self.tolerance_soc + self.sigmas * columns.expected_sigma

    def is_judged(self, columns: Columns) -> np.ndarray:
        return columns.is_answered & (np.cumsum(columns.steps_s()) >= self.settle_s)


class Check(NamedTuple):
    name: str
    passed: bool | None
    """None if there was nothing to judge, which happens only when another check has failed."""
    detail: str


def judge(record: Record, limits: Limits) -> list[Check]:
    columns = record.columns()
    timing = [_reports(columns, limits)] if limits.is_passive else [_answers(columns), _deadline(columns, limits)]
    if record.skipped.count and not timing[0].passed:
        timing[0] = timing[0]._replace(detail=f"{timing[0].detail}; {record.skipped}")
    checks = [_link(record), *timing, _soc(columns, limits)]
    return [*checks, _flags(columns)] if limits.equal_flags else checks


def has_passed(checks: list[Check]) -> bool:
    return all(check.passed for check in checks)


def _link(record: Record) -> Check:
    if record.cut_short:
        return Check("completed", False, record.cut_short)
    return Check("completed", True, f"{record.samples:,} samples in {record.seconds:.1f} s")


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


def _reports(columns: Columns, limits: Limits) -> Check:
    if not (count := int(columns.is_answered.sum())):
        return Check("reports", False, "the device reported no SOC while the samples came")
    silence_s = columns.silence_s()
    longest = int(silence_s.argmax())
    detail = f"{count:,} in all; the longest silence was {silence_s[longest]:.4g} s"
    if is_late := bool(silence_s[longest] > limits.deadline_s):
        detail += f", up to {columns.time_s[longest]:.10g} s"
    return Check("reports", not is_late, f"{detail}, limit {limits.deadline_s:g} s")


def _soc(columns: Columns, limits: Limits) -> Check:
    word = "report" if limits.is_passive else "answer"
    if not columns.is_answered.any():
        return Check("soc", None, f"no {word} came")
    is_judged = limits.is_judged(columns)
    if not is_judged.any():
        return Check("soc", False, f"no {word} came after --settle {limits.settle_s:g} s; shorten it")
    if limits.is_passive:
        is_judged, columns = is_judged[columns.is_answered], Columns(*(c[columns.is_answered] for c in columns))
    noun = "reports" if limits.is_passive else "samples"
    if (is_nonsense := columns.is_answered & ~(np.abs(columns.device_soc) < ABSURD)).any():
        return Check(
            "soc", False, f"the {word} is not a number, or is absurd, for {_which(is_nonsense, columns, noun)}"
        )
    errors, allowed = np.where(is_judged, columns.device_soc - columns.expected_soc, 0.0), limits.allowed(columns)
    is_off, worst = np.abs(errors) > allowed, int(np.abs(errors).argmax())
    detail = (
        f"against {limits.against}: worst {100 * errors[worst]:+.3g} points at {columns.time_s[worst]:.10g} s, "
        f"RMS {100 * np.sqrt(np.mean(errors[is_judged] ** 2)):.3g}, tolerance {100 * limits.tolerance_soc:g}"
    )
    if limits.sigmas:
        usual, widest = np.percentile(100 * allowed[is_judged], [50, 100])
        detail += f" + our {limits.sigmas:g}σ (together usually {usual:.3g}, at most {widest:.3g})"
    if is_off.any():
        detail += f"; beyond it for {_which(is_off, columns, noun)}"
        if not limits.sigmas and (np.abs(errors) <= allowed + 2 * columns.expected_sigma).all():
            detail += "; our own band could explain that, which --sigmas 2 allows for"
    return Check("soc", not is_off.any(), detail)


def _flags(columns: Columns) -> Check:
    is_answered = columns.is_answered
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


def _which(chosen: np.ndarray, columns: Columns, noun: str = "samples") -> str:
    return f"{chosen.sum():,} of {len(chosen):,} {noun}, first at {columns.time_s[chosen.argmax()]:.10g} s"


def _names(flags: int) -> str:
    return f"{flags} ({' '.join(name for flag, name in FLAG_NAMES.items() if flags & flag) or 'none'})"
