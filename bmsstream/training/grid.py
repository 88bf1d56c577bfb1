"""Training logs on the runtime's grid of whole seconds."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.training.reference import Reference

SPARSE_S = 2.0
MIN_SEGMENT_S = 32


@dataclass(frozen=True, eq=False)
class Segment:
    """An unbroken stretch, with one value for each second: means over it, but the SOC at its end."""

    log_index: int
    rate: Floats
    voltage_v: Floats
    temperature_c: Floats
    soc: Floats
    soc_before: Floats
    """The course of SOC in the log before this segment, which decides the hysteresis."""
    weight_s: Floats
    """The time that this second's voltage speaks for; 0 where it was not measured."""
    used: np.ndarray
    """False where the second is left out."""

    def __len__(self) -> int:
        return len(self.rate)

    def using(self, used: np.ndarray) -> Segment:
        return dataclasses.replace(self, used=used)


def joined(segments: Sequence[Segment], field: str) -> Floats:
    return np.concatenate([getattr(segment, field) for segment in segments])


def make_segments(reference: Reference, fixed_temperature_c: float | None) -> list[Segment]:
    """`fixed_temperature_c` replaces the logs' temperatures, for a model that takes none."""
    segments = []
    for piece, soc in zip(reference.pieces, reference.soc, strict=True):
        for rows in np.split(np.arange(len(soc)), piece.breaks):
            time = piece.time_s[rows] - piece.time_s[rows[0]]
            if time[-1] < MIN_SEGMENT_S:
                continue
            rate, voltage, weight = to_seconds(
                time, piece.current_a[rows] / reference.capacity_ah, piece.voltage_v[rows]
            )
            ends = np.arange(1.0, len(rate) + 1)
            if fixed_temperature_c is not None or piece.temperature_c is None:
                temperature = np.full(len(rate), fixed_temperature_c)
            else:
                temperature = piece.temperature_c[rows][np.searchsorted(time, ends)]
            soc_at_ends, used = np.interp(ends, time, soc[rows]), np.ones(len(rate), bool)
            before = soc[: rows[0] + 1]
            segments.append(Segment(piece.log_index, rate, voltage, temperature, soc_at_ends, before, weight, used))
    return segments


def to_seconds(time_s: Floats, rate: Floats, voltage_v: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean rate, the mean voltage and the weight of each whole second after `time_s[0]`, as the runtime forms them.

    A sample's current holds over the interval that ends at it. Its voltage does too, except that it is interpolated
    across a sparse interval of steady current.
    """
    time = time_s - time_s[0]
    edges = np.arange(np.floor(time[-1]) + 1)
    cuts = np.union1d(time[time < edges[-1]], edges)
    sample, second = np.searchsorted(time, cuts[1:]), cuts[:-1].astype(int)
    dt = time[sample] - time[sample - 1]
    ramp = (dt > SPARSE_S) & (np.abs(rate[sample] - rate[sample - 1]) < 0.1 * np.abs(rate[sample]) + 0.02)
    volts = voltage_v[sample] - ramp * (voltage_v[sample] - voltage_v[sample - 1]) * (time[sample] - cuts[1:]) / dt
    share = np.diff(cuts)

    weight = np.zeros(len(edges) - 1)
    measured = np.flatnonzero(np.diff(np.searchsorted(time, edges, side="right")))
    weight[measured] = np.minimum(np.diff(measured, prepend=-1), 60)
    mean_rate, mean_v = (np.bincount(second, share * values).astype(float) for values in (rate[sample], volts))
    return mean_rate, mean_v, weight
