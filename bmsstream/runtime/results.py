"""What the estimator gives back."""

from __future__ import annotations

import enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats, as_frame
from bmsstream.jit.structs import Flags


class Flag(enum.IntFlag):
    """The bits of `flags`."""

    WARMING_UP = 1
    """The delay buffer holds under five minutes since the start or a long gap."""
    GAP = 2
    """Time is missing before this sample. No charge was counted for it, and the band is wider."""
    REJECTED = 4
    """This sample was not used: a NaN, an impossible value, or time running backwards."""
    OUT_OF_RANGE = 8
    """Current, voltage, temperature or SOC is outside what the training logs covered."""
    DISAGREE = 16
    """The estimators differ by more than their errors explain."""
    NO_TEMPERATURE = 32
    """The model needs a temperature and this sample has no possible one, so an assumed one stands in."""
    REVERSED_CURRENT = 64
    """The voltage falls when the current rises: the current's sign is probably reversed."""
    WRONG_MODEL = 128
    """The voltage does not answer the current as the model's cell would."""
    LINK_LOST = 256
    """The gap before this sample was declared with `Estimator.mark_gap`."""
    FROZEN = 512
    """The voltage repeats although it should have moved, so it is not used."""
    BAD_CURRENT = 1024
    """The voltage did not answer this current, or the current is frozen too, so it was not counted."""
    BAD_VOLTAGE = 2048
    """The voltage leapt with no cause in the current. This one, or just after a start the one before, is not used."""
    BAD_PROBE = 4096
    """The temperature is not the cell's: the probe is open, shorted, stuck or misplaced."""
    BAD_CLOCK = 8192
    """The voltage moves far faster or slower than the charge: the time is probably not in seconds."""


class Estimate(NamedTuple):
    """The result for one sample."""

    soc: float
    """The estimate to use, from 0 to 1."""
    soc_sigma: float
    """Its standard deviation."""
    soc_modal: float
    """The calibrated modal coordinate: from the delay buffer, with no charge counted."""
    soc_ekf: float
    """The circuit's filter. That is the one behind `soc`, so the two are equal."""
    soc_coulomb: float
    """Plain counting from the first estimate; not limited to 0 to 1."""
    voltage_model_v: float
    """The voltage predicted for this sample before it was seen."""
    capacity_ah: float
    current_offset_a: float
    """What the current sensor reads when no current flows."""
    flags: Flags
    """Bits of `Flag`."""


class Estimates(NamedTuple):
    """The results for many samples: the fields of `Estimate`, each an array with one value for each sample."""

    soc: Floats
    soc_sigma: Floats
    soc_modal: Floats
    soc_ekf: Floats
    soc_coulomb: Floats
    voltage_model_v: Floats
    capacity_ah: Floats
    current_offset_a: Floats
    flags: NDArray[np.int64]

    def to_frame(self, library: str | None = None) -> Any:
        """A row for each sample, as a "pandas" or "polars" frame; by default the first of those that is installed."""
        return as_frame(self._asdict(), library)
