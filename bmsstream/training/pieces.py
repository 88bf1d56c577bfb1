"""Cutting a log at its gaps, and counting the charge in what is left."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.logs import Log
from bmsstream.model.battery import cells_per_voltage
from bmsstream.model.parts import GAP_S, POSSIBLE_TEMPERATURE_C

UNKNOWN_S = 30.0
"""A longer interval is a gap if a row in it says that the current is unknown, as `record` does of a lost link."""
MAX_DURATION_S = 4e7
"""Over a year of testing, for all logs together."""


@dataclass(frozen=True, eq=False)
class Piece:
    """Rows of one log whose charge is known relative to each other. No delay window may span one of its `breaks`."""

    log_index: int
    name: str
    opens_log: bool
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats | None
    charge_ah: Floats
    """Zero at the first row."""
    breaks: np.ndarray
    """The rows that follow a gap."""


def cut(log: Log, log_index: int, notes: list[str], series: int = 1) -> list[Piece]:
    """One piece, unless a gap hides an unknown amount of charge. Its voltage is that of the mean cell of `series`."""
    keep = _usable_rows(log)
    if keep.sum() < 10:
        raise InputError(
            f"{log.name}: too short, with {keep.sum()} usable rows; record a whole discharge from full, "
            "as a pulse test or a drive cycle"
        )
    if not keep.all():
        notes.append(
            f"{log.name}: left out {np.sum(~keep)} rows, the first being data row {np.argmin(keep) + 1}, "
            "for a missing or impossible value or a time out of order"
        )
    spanned = cells_per_voltage(series, 1 if log.cell_voltage_v is None else log.cell_voltage_v.shape[1], log.name)
    time, current, voltage = log.time_s[keep], log.current_a[keep], log.voltage_v[keep] / spanned
    temperature = _temperature(log, keep, notes)
    dt = np.diff(time, prepend=time[0])
    unknown = np.diff(np.cumsum(np.isnan(log.current_a))[keep], prepend=0) > 0
    gap = (dt > GAP_S) | (dt < 0) | (unknown & (dt > max(UNKNOWN_S, 2.5 * np.median(dt))))
    gained_ah = np.where(gap, 0.0, current * dt / 3600)

    counter = _counter(log, keep, gained_ah, notes)
    if counter is None:
        resting = np.abs(current) <= 0.005 * np.abs(current).max()
        idle = resting & np.roll(resting, 1) & (np.abs(np.diff(voltage, prepend=0.0)) < 0.02)
        lost, charge = gap & ~idle, np.cumsum(gained_ah, dtype=np.float64)
    else:
        # A counter that moves by more than the current explains shows rows that were left out of the log.
        counted_ah = np.diff(counter, prepend=counter[0])
        gap |= (np.abs(counted_ah - gained_ah) > 0.01 * np.ptp(counter)) & (dt > 0)
        lost, charge = np.zeros_like(gap), counter

    pieces = []
    for rows in np.split(np.arange(len(time)), np.flatnonzero(lost)):
        part = slice(rows[0], rows[-1] + 1)
        columns = (time[part], current[part], voltage[part], None if temperature is None else temperature[part])
        breaks = np.flatnonzero(gap[part][1:]) + 1
        pieces.append(Piece(log_index, log.name, rows[0] == 0, *columns, charge[part] - charge[rows[0]], breaks))
    return pieces


def _usable_rows(log: Log) -> np.ndarray:
    keep = np.isfinite(log.time_s) & (np.abs(log.current_a) < 1e6) & (np.abs(log.voltage_v) < 1e6)
    if keep.sum() < 3:
        return keep
    typical_v = np.median(log.voltage_v[keep])
    if typical_v <= 0:
        raise InputError(f"{log.name}: the voltage is mostly zero or negative; check its column and the sense leads")
    keep &= (log.voltage_v > 0.25 * typical_v) & (log.voltage_v < 2 * typical_v)

    rows = np.flatnonzero(keep)
    time = log.time_s[rows]
    wild = (time[2:] >= time[:-2]) & ((time[1:-1] > time[2:] + GAP_S) | (time[1:-1] < time[:-2] - GAP_S))
    keep[rows[1:-1][wild]] = False
    rows = np.flatnonzero(keep)
    # After a small step back, rows are dropped until the clock catches up. A large one is a new clock: a gap.
    for run in np.split(rows, np.flatnonzero(np.diff(log.time_s[rows]) < -GAP_S) + 1):
        keep[run] = log.time_s[run] >= np.maximum.accumulate(log.time_s[run])
    return keep


def _temperature(log: Log, keep: np.ndarray, notes: list[str]) -> Floats | None:
    if log.temperature_c is None:
        return None
    values = log.temperature_c[keep]
    known = (values > POSSIBLE_TEMPERATURE_C[0]) & (values < POSSIBLE_TEMPERATURE_C[1])
    if known.mean() < 0.5:
        notes.append(f"{log.name}: most temperatures are missing or impossible, so none is used")
        return None
    if not known.all():
        notes.append(f"{log.name}: interpolated {np.sum(~known)} missing or impossible temperatures")
    return np.asarray(np.interp(np.arange(len(values)), np.flatnonzero(known), values[known]))


def _counter(log: Log, keep: np.ndarray, gained_ah: Floats, notes: list[str]) -> Floats | None:
    """The log's own charge counter, unless it contradicts the current."""
    if log.charge_ah is None:
        return None
    values = log.charge_ah[keep]
    known = np.isfinite(values)
    if known.mean() > 0.5:
        counter = np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
        # Compared over stretches, since a counter may be coarse or lag by a row, and by the median, since gaps differ.
        marks = np.linspace(0, len(values) - 1, min(len(values), 200)).astype(int)
        by_counter, by_current = np.diff(counter[marks]), np.diff(np.cumsum(gained_ah)[marks])
        loaded = np.abs(by_current) > 0.1 * np.abs(by_current).max()
        if not loaded.any() or abs(np.median(by_counter[loaded] / by_current[loaded]) - 1) < 0.1:
            return np.asarray(counter)
    notes.append(f"{log.name}: its charge counter does not agree with its current, so the current is integrated")
    return None
