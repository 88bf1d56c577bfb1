"""The two structs that the kernels work on: a model's constants, and one cell's state."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from bmsstream.jit import Struct
from bmsstream.model import Model
from bmsstream.model.packing import LAGS, pack_circuit, struct
from bmsstream.model.parts import CHANNELS, CONTEXT_INPUTS, Correction

# The states of a filter. The order matters: SOC depends only on later ones, and the hypotheses are the last three.
(
    SOC,
    POLARISATION,  # the error of the RC voltages, in units of its own standard deviation
    CIRCUIT_ERROR,  # the slow errors of the three readings, likewise
    MODAL_ERROR,
    STEP_ERROR,
    HISTORY,  # the current before the start, likewise
    RESISTANCE,  # the cell answers as if the current were larger by this share
    FADE,  # nominal capacity over true capacity, less one
    OFFSET,  # the sensor's offset, as SOC an hour
    START,  # the SOC at the first sample
) = range(10)
STATES = 10


def _fields(*fields: str | tuple[Any, ...]) -> np.dtype[Any]:
    """A struct type, in which a bare name is a float."""
    return np.dtype([(field, "f8") if isinstance(field, str) else field for field in fields], align=True)


# What a filter concludes once its hypotheses are weighed.
BELIEF = _fields("soc", "variance", "resistance", "fade", "offset_rate")

FILTER = _fields(
    ("mean", "f8", STATES),
    ("upper", "f8", (STATES, STATES)),  # the covariance is upper · diag(diagonal) · upperᵀ
    ("diagonal", "f8", STATES),
    ("belief", BELIEF),  # its SOC is counted on every second
    "roughness_v2",  # the recent voltage error that no slow state explains
    "surprise",  # the recent voltage error, in standard deviations
)

# Sums over the seconds of one period.
SUMS = _fields(
    ("observables", "f8", CHANNELS),
    "throughput_soc",
    "doubt_soc2",  # the variance of charge that sparse samples leave in doubt
    "weight",  # the seconds whose voltage was measured or can be interpolated; the next three are summed over them
    "residual_v",
    "per_log_scale_v",
    "fast_v2",
    "step_product_v2",  # the regression of the residual on the overpotential, across steps in the current
    "step_square_v2",
)

# The period that has ended, kept while the filters work through it.
READING = _fields(
    ("sums", SUMS),
    ("lags", LAGS),
    ("reference", BELIEF),  # what the residuals were taken against
    "modal_soc",  # from the buffer with its currents scaled by the resistance
    "modal_sigma",
    "voltage_v",  # what the circuit should give at the period's mean rate
    "sigma_v",
    "white_v2",
    "per_log_scale_v",
    "per_rate_v",
    "per_history_v",
    "slope_v",
    ("full", "i8"),  # a charge tapered off
)

CLOCK = _fields(
    "origin_s",
    ("last_us", "i8"),
    ("second_us", "i8"),  # how much of the present second has passed
    ("phase", "i8"),  # how many seconds of the present period have passed
    ("turn", "i8"),  # which of the three slowest states takes its noise in this period
    ("started", "i8"),
    ("link_lost", "i8"),
    ("strays", "i8"),  # samples in a row that agree with each other on another clock
    "stray_time_s",
    "stray_rate",
    "stray_voltage_v",
)

MONITOR = _fields(
    "step_product_v2",
    "step_square_v2",
    "disagreement",
    "far_voltage",
    ("taper_s", "i8"),
    ("flags", "i8"),
)

_OPTIONS = _fields(
    "initial_soc",  # NaN when unknown
    "count_scale",  # the model's capacity over the stated one
    ("calibrated", "i8"),
)


def state_layout(model: Model) -> np.dtype[Any]:
    channels = len(model.operator.left_eigenvector)
    return _fields(
        ("options", _OPTIONS),
        ("clock", CLOCK),
        # The last accepted sample, and the sums of the present second.
        "rate",
        "voltage_v",
        "temperature_c",
        "second_rate",
        "second_voltage_v",
        # The last whole second.
        "last_rate",
        "last_voltage_v",
        "last_model_v",
        "last_residual_v",
        "last_per_log_scale_v",
        "last_per_step_v",
        "step_expected_v",
        "step_residual_v",
        ("last_measured", "i8"),
        ("lags", LAGS),
        ("reference", BELIEF),
        ("sums", SUMS),
        ("reading", READING),
        ("has_reading", "i8"),
        # The delay buffer.
        ("ring", "f8", (int(model.operator.block_edges[-1]) + 1, channels)),
        ("lap_total", "f8", channels),
        ("head", "i8"),
        ("filled", "i8"),
        ("calibration_knot", "i8"),
        ("fused", FILTER),
        ("ekf", FILTER),
        ("monitor", MONITOR),
        "travel_soc",
        "soc_modal",
        "soc_coulomb",
        "voltage_model_v",
        # Working space, so that nothing is allocated.
        ("work", _work_layout(_correction(model))),
    )


def _work_layout(correction: Correction) -> np.dtype[Any]:
    return _fields(
        ("inputs", "f8", len(correction.input_centre)),
        ("first", "f8", len(correction.first_bias)),
        ("second", "f8", len(correction.second_bias)),
        ("row", "f8", STATES),
        ("gain", "f8", STATES),
        ("lags", LAGS),
    )


def _correction(model: Model) -> Correction:
    """A plain model has none. It gets the smallest, unused, so that one kernel compiles for both methods."""
    zeros = np.zeros
    return model.correction or Correction(
        zeros(CONTEXT_INPUTS),
        zeros((4, CONTEXT_INPUTS)),
        zeros(4),
        zeros((4, 4)),
        zeros(4),
        zeros((2, 4 + CONTEXT_INPUTS)),
        zeros(2),
    )


def pack_model(model: Model) -> Struct:
    """The constants of `model`, as an array of one struct."""
    operator, ranges = model.operator, model.ranges
    errors = dataclasses.asdict(model.errors)
    default_c = ranges.default_temperature_c
    return struct(
        {
            "capacity_ah": float(model.capacity_ah),
            "plain": np.int64(model.correction is None),
            "uses_temperature": np.int64(model.uses_temperature),
            "default_temperature_c": float(default_c),
            "full_voltage_v": float(ranges.full_voltage_v),
            "soc_range": ranges.soc,
            "rate_range": ranges.current_a / model.capacity_ah,
            "sustained_range": ranges.sustained_a / model.capacity_ah,
            "voltage_range_v": ranges.voltage_v,
            "temperature_range_c": np.full(2, default_c) if ranges.temperature_c is None else ranges.temperature_c,
            "circuit": pack_circuit(model.circuit, model.capacity_ah, errors.pop("table_factor")),
            "block_edges": operator.block_edges.astype(np.int64),
            "left_eigenvector": operator.left_eigenvector,
            "calibration_v": operator.calibration_v,
            "calibration_soc": operator.calibration_soc,
            "correction": struct({name: array.T for name, array in dataclasses.asdict(_correction(model)).items()}),
            "errors": struct(errors),
            "tuning": struct(dataclasses.asdict(model.tuning)),
        }
    )
