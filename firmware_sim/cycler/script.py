"""What the virtual cycler will send, sample by sample. It depends on the samples and the seed alone."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bmsstream.logs import Log
from firmware_sim.cell.cell import Cell, Recording
from firmware_sim.cell.profiles import charge, drive_cycle, rest
from firmware_sim.cycler.faults import KINDS, OVERFLOW, Faults

Samples = Cell | Log | Recording | Iterable[Log | Recording]
Row = Sequence[float]
"""Time, current, voltage and perhaps temperature. A string's has each cell's voltage, and always a temperature."""
_BLOCK_ROWS = 4096


class Cue(NamedTuple):
    elapsed_s: float
    """Since the first sample, by the cell's time."""
    row: Row
    """With the time as the device's clock shows it."""
    sequence: int
    faults: tuple[str, ...]
    lost: bool
    cell_temperature_c: Row
    """Empty unless a string's cells have their own."""


def cycling(cell: Cell, seed: int, dt_s: float = 1.0) -> Iterator[Recording]:
    """Drive to 10 %, rest, charge and rest, without end, in stretches short enough to make without a pause."""
    stretch_s = 2 * _BLOCK_ROWS * dt_s
    for route in itertools.count(seed, 1000):
        for leg in itertools.count():
            if cell.soc <= 0.1:
                break
            part = drive_cycle(cell, stretch_s, seed=route + leg, until_soc=0.1, dt_s=dt_s)
            yield part
            if len(part) < 2 * _BLOCK_ROWS:
                break
        yield rest(cell, 600, dt_s=dt_s)
        yield charge(cell, dt_s=dt_s)
        yield rest(cell, 600, dt_s=dt_s)


def cues(samples: Samples, faults: Faults, seed: int) -> Iterator[Cue]:
    chance = random.Random(seed)
    odds = [(kind, getattr(faults, kind)) for kind in KINDS if getattr(faults, kind)]
    first_s, origin_s, back_s, elapsed_s, sequence = math.nan, 0.0, 0.0, 0.0, 0
    for row, cells_c in _rows(samples, seed):
        if math.isnan(first_s):
            first_s = row[0]
        elapsed_s = max(elapsed_s, row[0] - first_s)
        in_outage = elapsed_s < back_s
        struck = tuple(kind for kind, odd in odds if chance.random() < odd) if odds and not in_outage else ()
        if "silence" in struck or "unplug" in struck:
            back_s, in_outage = elapsed_s + faults.outage_s, True
        if "restart" in struck:
            origin_s, sequence = row[0], 0
        if "overflow" in struck:
            row[2] = OVERFLOW
        row[0] -= origin_s
        yield Cue(elapsed_s, row, sequence, struck, in_outage or "drop" in struck, cells_c)
        sequence += 1


def _rows(samples: Samples, seed: int) -> Iterator[tuple[list[float], list[float]]]:
    if isinstance(samples, Cell):
        samples = cycling(samples, seed)
    for part in [samples] if isinstance(samples, Log | Recording) else samples:
        log = part.log if isinstance(part, Recording) else part
        columns = [log.time_s, log.current_a, log.voltage_v if log.cell_voltage_v is None else log.cell_voltage_v]
        if log.temperature_c is not None or log.cell_voltage_v is not None:
            columns.append(np.full(len(log), math.nan) if log.temperature_c is None else log.temperature_c)
        cells_c = np.empty((len(log), 0)) if log.cell_temperature_c is None else log.cell_temperature_c
        for start in range(0, len(log), _BLOCK_ROWS):
            block = np.column_stack([column[start : start + _BLOCK_ROWS] for column in columns])
            is_timed = np.isfinite(block[:, 0])
            yield from zip(
                block[is_timed].tolist(), cells_c[start : start + _BLOCK_ROWS][is_timed].tolist(), strict=True
            )
