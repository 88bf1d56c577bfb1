"""A log in a few lines: how it was read, and what it covers."""

from __future__ import annotations

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.logs.blocks import finite_or_zero
from bmsstream.logs.log import Log

_GAP_FACTOR = 10
_SHORTEST_GAP_S = 10.0
_NEIGHBOURS = 3


def summarise(log: Log) -> list[tuple[str, str]]:
    """Titles and their text."""
    lines = [("Log", log.name)]
    if log.reading:
        lines.append(("Maker", log.reading.maker))
        for index, (role, text) in enumerate(log.reading.columns.items()):
            lines.append(("" if index else "Columns", f"{role}: {text}"))
        lines.append(("Sign", log.reading.sign))
    with np.errstate(all="ignore"):
        intervals_s = intervals(log.time_s)
        return [
            *lines,
            ("Rows", f"{len(log):,}"),
            ("Duration", _span(float(intervals_s.sum()))),
            ("Sampling", _sampling(intervals_s[1:])),
            ("Gaps", _gaps(intervals_s)),
            ("Current", _range(log.current_a, "A")),
            ("Voltage", _range(log.voltage_v, "V")),
            *([] if log.cell_voltage_v is None else [("Cells", _range(log.cell_voltage_v, "V"))]),
            ("Temperature", _range(log.temperature_c, "°C")),
            *([] if log.cell_temperature_c is None else [("Sensors", _range(log.cell_temperature_c, "°C"))]),
            ("Throughput", _throughput(log, intervals_s)),
        ]


def intervals(time_s: Floats) -> Floats:
    """The time that passes up to each row: none for a row whose time is missing, behind, or alone far ahead."""
    time_s = np.where(np.isfinite(time_s), time_s, np.nan)
    is_spike = np.zeros(len(time_s), dtype=bool)
    is_spike[1:-1] = (time_s[1:-1] > time_s[2:]) & (time_s[2:] >= time_s[:-2])
    is_spike[:1] = len(time_s) > 2 and time_s[0] > time_s[2]
    latest_s = np.fmax.accumulate(np.where(is_spike, np.nan, time_s))
    return finite_or_zero(np.diff(latest_s, prepend=np.nan))


def _span(seconds: float) -> str:
    return f"{seconds:,.6g} s" if seconds < 3600 else f"{seconds:,.1f} s ({seconds / 3600:,.2f} h)"


def _sampling(intervals_s: Floats) -> str:
    moving_s = intervals_s[intervals_s > 0]
    if not len(moving_s):
        return "time does not advance"
    text = f"median {np.median(moving_s):.4g} s, from {moving_s.min():.4g} to {moving_s.max():.4g} s"
    still = len(intervals_s) - len(moving_s)
    return f"{text}; time does not advance at {still:,} of the rows" if still else text


def _gaps(intervals_s: Floats) -> str:
    """A gap stands out from the intervals on both sides of it, which a mere change of rate does not."""
    rows = np.flatnonzero(intervals_s > 0)
    moving_s = intervals_s[rows]
    long = np.flatnonzero(moving_s > _SHORTEST_GAP_S)
    padded_s = np.pad(moving_s, _NEIGHBOURS)
    around_s = np.max([padded_s[long + k] for k in range(2 * _NEIGHBOURS + 1) if k != _NEIGHBOURS], axis=0)
    gaps = long[(moving_s[long] > _GAP_FACTOR * around_s) & (around_s > 0)]
    if not len(gaps):
        return "none"
    longest = gaps[np.argmax(moving_s[gaps])]
    return f"{len(gaps):,}; the longest is {_span(moving_s[longest])}, before row {rows[longest] + 1:,}"


def _range(values: Floats | None, unit: str) -> str:
    known = np.empty(0) if values is None else values[np.isfinite(values)]
    return f"{known.min():.5g} to {known.max():.5g} {unit}" if len(known) else "not logged"


def _throughput(log: Log, intervals_s: Floats) -> str:
    moved_ah = finite_or_zero(log.current_a) * intervals_s / 3600
    into, out = moved_ah[moved_ah > 0].sum(), np.abs(moved_ah[moved_ah < 0]).sum()
    text = f"{into:.4g} Ah charged, {out:.4g} Ah discharged, net {into - out:+.4g} Ah"
    counted_ah = np.empty(0) if log.charge_ah is None else log.charge_ah[np.isfinite(log.charge_ah)]
    return f"{text}; the cycler counts {counted_ah[-1] - counted_ah[0]:+.4g} Ah" if len(counted_ah) else text
