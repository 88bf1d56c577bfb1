"""The parts of a model. Each is one section of the model file, with the same field names.

A "rate" is a current over the capacity, in 1/h: the C-rate.
"""

from __future__ import annotations

from dataclasses import dataclass

from bmsstream.arrays import Floats

PERIOD_S = 8
"""The reduced operator's time step, which is also the time between corrections of the filters."""

CHANNELS = 3
"""The observables in the reduced model's delay buffer: voltage, rate, and the rate lifted to an overpotential."""

CONTEXT_INPUTS = 4
"""The correction's inputs besides the block means: temperature, two measures of the buffer's age, calibrated SOC."""

STEP_MEMORY = 0.75
"""Steps of current and voltage are compared through a high-pass filter that keeps this share each second. Within a
single second the two are rarely sampled in time with each other."""

GAP_S = 630.0
"""Samples further apart than this have a gap between them. It allows for logging every ten minutes."""

SIGMA_FLOOR_SOC = 0.002
"""The correction's error is this plus the exponential of its second output, which is held within LOG_SIGMA_RANGE."""
LOG_SIGMA_RANGE = (-7.0, -1.0)

POSSIBLE_TEMPERATURE_C = (-80.0, 150.0)
MAX_TEMPERATURES = 8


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


@dataclass(frozen=True, eq=False)
class Operator:
    """The delay-embedded Koopman operator, its SOC mode, and the calibration of that mode's coordinate.

    Arrays are indexed [observable, block]; voltage is observable 0. Block b is the mean of the delays from
    `block_edges[b]` up to `block_edges[b + 1]`. In the plain method each block is one delay.
    """

    step_s: int
    block_edges: Floats
    coefficients: Floats
    """The one row of the operator that is not a shift: it gives the next voltage."""
    soc_eigenvalue: float
    left_eigenvector: Floats
    """Summed over each block, and scaled so that the coordinate is in volts."""
    calibration_v: Floats
    calibration_soc: Floats


@dataclass(frozen=True, eq=False)
class Correction:
    """A network with two hidden layers. It gives a correction to the calibrated SOC, and the log of its error.

    Weights are indexed [output, input].
    """

    input_centre: Floats
    first_weights: Floats
    first_bias: Floats
    second_weights: Floats
    second_bias: Floats
    output_weights: Floats
    """From the second hidden layer, and then straight from the inputs."""
    output_bias: Floats


@dataclass(frozen=True, eq=False)
class Errors:
    """The size of the model's own errors, measured on data left out of the fit."""

    rest_v: float
    """The circuit's slow error at rest."""
    ocv_soc: float
    """Its slow error along the SOC axis."""
    fast_share: float
    """Its slow error as a share of the overpotential of R0 and R1."""
    slow_share: float
    """Its slow error as a share of the overpotential of R2 and diffusion."""
    table_factor: Floats
    """Multiplies the sum of those four; indexed like the circuit's tables."""
    resistance_share: float
    """The error of the resistance that steps in the current show."""
    modal_factor: float
    """Multiplies the error that the correction reports."""
    modal_soc: float
    """The modal estimate's error besides that."""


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


@dataclass(frozen=True, eq=False)
class Tuning:
    """The filters' settings, the same for every cell. The model file holds them, so a model behaves alike for good."""

    # What may be wrong at the start, as standard deviations, and the odds that it is in fact right.
    offset_rate: float = 0.03
    offset_nominal_rate: float = 0.001
    offset_nominal_odds: float = 30.0
    fade: float = 0.12
    fade_nominal: float = 0.004
    fade_nominal_odds: float = 4.0
    resistance: float = 0.055
    resistance_per_fade: float = 1.0
    start_nominal_soc: float = 0.002
    given_start_odds: float = 2.0
    full_start_odds: float = 0.4
    history_rate: float = 0.6
    # Random walks, as standard deviations after one hour or after one capacity of throughput.
    count_per_root_cycle: float = 0.002
    count_per_root_hour: float = 0.0002
    offset_per_root_hour: float = 0.0002
    fade_per_root_cycle: float = 0.002
    resistance_per_root_cycle: float = 0.0039
    # How much throughput and time make each slow error a new one.
    circuit_span_soc: float = 1.0
    modal_span_soc: float = 0.18
    error_span_s: float = 25000.0
    # The errors of the readings, as multiples of the measured ones.
    circuit_floor_v: float = 0.0012
    circuit_slow: float = 0.6
    circuit_polarisation: float = 1.1
    circuit_white: float = 2.1
    circuit_white_fast_share: float = 0.015
    circuit_untrained_share: float = 0.6
    circuit_roughness: float = 1.0
    modal_untrained_share: float = 0.13
    modal_floor_soc: float = 0.0014
    modal_roughness: float = 0.2
    roughness_gain: float = 0.028
    modal_slow: float = 1.05
    modal_white: float = 4.0
    resistance_slow: float = 4.0
    modal_resistance_coupling: float = 0.53
    step_noise_v: float = 0.03
    sensor_noise_v: float = 0.017
    # The band. Its factor is the least that holds 90 % of the error in every scenario of every validation split.
    band_factor: float = 1.6
    band_floor_soc: float = 0.001
    band_travelled_soc: float = 0.0024
