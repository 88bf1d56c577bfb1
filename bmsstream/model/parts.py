"""The parts of a model. Each is one section of the model file, with the same field names.

A "rate" is a current over the capacity, in 1/h: the C-rate.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from bmsstream.arrays import Floats
from bmsstream.model.battery import Battery
from bmsstream.model.tuning import ModalTuning, StringTuning, Tuning

PERIOD_S = 8
"""The reduced operator's time step, which is also the time between corrections of the filters."""

CHANNELS = 3
"""The observables in the reduced model's delay buffer: voltage, rate, and the rate lifted to an overpotential."""

BLOCKS = 7
"""The buffer is read as the means over this many blocks of delays, each as long as all the newer ones together."""
WINDOW = 1 << (BLOCKS - 1)

NODES, KNOTS_PER_NODE = 9, 4
"""The reduced method has an operator at every fourth knot of its calibration."""

LOAD_RATE, SIGN_RATE = 0.3, 0.02
TERMS = CHANNELS * BLOCKS + 4
"""A local eigenvector weighs the block means, and then g, |g|, s and 1. Both g and s are the window's mean rate r,
levelled off as r / √(r² + c²). With LOAD_RATE for c, g saturates as polarisation does; with SIGN_RATE, s is the
direction, which hysteresis follows."""

GAP_S = 630.0
"""Samples further apart than this have a gap between them. It allows for logging every ten minutes."""

POSSIBLE_TEMPERATURE_C = (-80.0, 150.0)
MAX_TEMPERATURES, MAX_TABLE_ROWS, MAX_KNOTS = 8, 32, 256
"""Compiled code has room for so many. Training makes 16 rows, and curves of up to 48 knots."""


@dataclass(frozen=True, eq=False)
class Circuit:
    """A 2RC circuit with saturating resistances, hysteresis, diffusion and depletion.

    Tables are indexed [surface SOC, temperature]. Resistances are interpolated by their logarithms.
    """

    ocv_soc: Floats
    ocv_v: Floats
    table_soc: Floats
    table_temperature_c: Floats
    """Evenly spaced."""
    resistance_ohm: Floats
    """Three tables: R0, R1 and R2."""
    time_constant_s: Floats
    """Of R1 and R2."""
    saturation_v: Floats
    """A branch gives K·asinh(R·i/K); this is K for each of the three."""
    charge_factor: Floats
    """Multiplies R0 and R1 while charging."""
    ocv_shift_v: Floats
    hysteresis_v: Floats
    hysteresis_span_soc: float
    """The charge that moves the hysteresis from one branch to the other."""
    diffusion_soc_per_rate: Floats
    """How far the surface SOC leads the mean under a steady 1C; indexed [lag, temperature]."""
    diffusion_time_s: Floats
    depletion_v: Floats
    """The further drop when a sustained discharge depletes the electrolyte, at 1C. It grows with the rate cubed."""
    depletion_time_s: float


USUAL_STOPPING_RATE = 0.05


@dataclass(frozen=True, eq=False)
class Operator:
    """The SOC modes of delay-embedded Koopman operators, and the calibration of their coordinate.

    The reduced method has a local operator at each node of SOC and each of the circuit's temperatures. The plain
    method has one in all, whose terms are single delays of the voltage. An operator's one row that is not a shift
    follows from its eigenvalue and eigenvector.
    """

    step_s: int
    soc_eigenvalue: float
    left_eigenvector: Floats
    """Indexed [node, temperature, term]. It is summed over each block, and scaled to give a coordinate in volts."""
    calibration_v: Floats
    calibration_soc: Floats


@dataclass(frozen=True, eq=False)
class Errors:
    """The circuit's slow errors, as standard deviations: what it missed of its logs, and what they could not identify.

    The tables are indexed like the circuit's.
    """

    known_rate: Floats
    """The steady loads under which the logs show the voltage best: after a discharge, and after a charge."""
    known_v: Floats
    """Two tables: the error under each of those."""
    steady_share: float
    """How far the logs leave open the overpotential of any further steady load, as a share of it."""
    step_share: float
    """The same for a sudden load."""
    fast_share: float
    """The miss, as a share of the overpotential of R0 and R1."""
    slow_share: float
    """The miss, as a share of the overpotential of R2, diffusion and depletion."""
    table_factor: Floats
    """Multiplies those two."""
    ocv_soc: float
    """The miss along the SOC axis."""


@dataclass(frozen=True, eq=False)
class Ranges:
    """What the training logs covered, as (lowest, highest)."""

    soc: Floats
    current_a: Floats
    sustained_a: Floats
    """Two ranges: of the current through R2's lag, and through the slower diffusion lag."""
    voltage_v: Floats
    temperature_c: Floats | None
    """None for a model that takes no temperature."""
    default_temperature_c: float
    """Stands in when samples bring no temperature."""
    full_voltage_v: float
    """The voltage at which a charge tapers off at full."""


@dataclass(frozen=True, eq=False, repr=False)
class ModelData:
    """All the parts together. `Model` adds what a user does with them."""

    capacity_ah: float
    ranges: Ranges
    operator: Operator
    circuit: Circuit
    errors: Errors
    training: dict[str, Any] = field(default_factory=dict)
    """The record of the inputs and of the validation. No estimate depends on it."""
    former_identity: int | None = None
    """The identity that a model had in an earlier format version. It keeps it, so that its saved states go on."""
    stopping_rate: float = USUAL_STOPPING_RATE
    """The C-rate at which the training logs' charges stopped, or the usual one."""
    tuning: Tuning = field(default=Tuning(), metadata={"saved": False})
    string_tuning: StringTuning = field(default=StringTuning(), metadata={"saved": False})
    modal_tuning: ModalTuning = field(default=ModalTuning(), metadata={"saved": False})
    """These three are the release's own settings, which the file does not hold."""
    battery: Battery = field(default=Battery(), metadata={"saved": False})
    """What the samples and results are of. Every other field, and so the file, is of one cell."""

    @property
    def battery_ah(self) -> float:
        return self.capacity_ah * self.battery.parallel

    @property
    def ocv_table(self) -> dict[str, Any] | None:
        """The record of the table, for a model that was made from one and not from logs."""
        table = self.training.get("ocv_table")
        return table if isinstance(table, dict) else None

    @property
    def method(self) -> str:
        """Either "reduced" or "plain"."""
        return "plain" if self.operator.step_s == 1 else "reduced"
