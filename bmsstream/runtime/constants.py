"""A model as the kernel reads it."""

from __future__ import annotations

from typing import Any

import numpy as np

from bmsstream.jit import inlined
from bmsstream.jit.structs import Array, ByHand, Flags, Records, Struct, array, packed, table
from bmsstream.model import Model
from bmsstream.model.circuit import Circuit
from bmsstream.model.packing import circuit_fields
from bmsstream.model.parts import CHANNELS, WINDOW
from bmsstream.model.tuning import StringTuning, Tuning
from bmsstream.runtime.modal.operators import Operators, operator_fields

HOLDS_PLAIN: ByHand[bool] = True
"""The C leaves out the code for plain models unless its state has room for one."""


class Errors(Struct):
    """What the circuit missed of its logs, and what they could not identify."""

    known_rate: Array[float] = array(2)  # the loads that the logs show best: after a discharge, and after a charge
    steady_share: float  # how far the logs leave open the overpotential of any further steady load
    step_share: float  # and of a sudden one
    fast_share: float  # the misses, as shares of the fast and the slow overpotential
    slow_share: float
    ocv_soc: float  # the miss along the SOC axis


class Edges(Struct):
    """The lowest and highest samples that are possible, and that are inside the trained ranges.

    The C's are rounded inwards, so that a sample which sits on one gets the flag that float64 gives it.
    """

    possible_v: Array[float] = array(2)
    rate: Array[float] = array(2)
    voltage_v: Array[float] = array(2)
    temperature_c: Array[float] = array(2)


class Constants(Struct):
    """A model. A "rate" is a current over its capacity, in 1/h, and a range is the lowest and the highest."""

    identity: Flags  # a CRC-32
    capacity_ah: float  # this and the next are the battery's, and all else is of its mean cell
    series: float
    plain: bool
    uses_temperature: bool
    default_temperature_c: float
    full_voltage_v: float
    stopping_rate: float
    soc_range: Array[float] = array(2)
    rate_range: Array[float] = array(2)
    slow_rate_range: Array[float] = array(2)  # through R2's lag
    deep_rate_range: Array[float] = array(2)  # through the slower diffusion lag
    voltage_range_v: Array[float] = array(2)
    temperature_range_c: Array[float] = array(2)
    edges: Edges
    circuit: Circuit
    errors: Errors
    tuning: Tuning
    string_tuning: StringTuning
    operators: Operators
    channels: int  # of the delay buffer
    delay_total: float  # a plain model has a weight for each delay instead, and this is their sum
    delay_weights: Array[float] = table(1)


@inlined
def is_plain(model: Constants) -> bool:
    return HOLDS_PLAIN and model.plain


def ring_shape(model: Model) -> tuple[int, int]:
    """The delay buffer's slots and observables."""
    return (model.operator.left_eigenvector.size + 1, 1) if model.method == "plain" else (WINDOW + 1, CHANNELS)


def model_fields(model: Model) -> dict[str, Any]:
    """The values of `Constants`, with tables that are just long enough."""
    operator, ranges, plain, outwards = model.operator, model.ranges, model.method == "plain", np.array([-1.0, 1.0])
    weights = operator.left_eigenvector.ravel() if plain else np.zeros(0)
    rate, (slots, channels) = ranges.current_a / model.capacity_ah, ring_shape(model)
    temperature_c = np.full(2, ranges.default_temperature_c) if ranges.temperature_c is None else ranges.temperature_c
    return {
        "identity": model.identity,
        "capacity_ah": model.battery_ah,
        "series": model.battery.series,
        "plain": plain,
        "uses_temperature": model.uses_temperature,
        "default_temperature_c": ranges.default_temperature_c,
        "full_voltage_v": ranges.full_voltage_v,
        "stopping_rate": model.stopping_rate,
        "soc_range": ranges.soc,
        "rate_range": rate,
        "slow_rate_range": ranges.sustained_a[0] / model.capacity_ah,
        "deep_rate_range": ranges.sustained_a[1] / model.capacity_ah,
        "voltage_range_v": ranges.voltage_v,
        "temperature_range_c": temperature_c,
        "edges": {
            "possible_v": ranges.voltage_v * [0.25, 1.5],
            "rate": rate + outwards * 0.1 * (rate[1] - rate[0]),
            "voltage_v": ranges.voltage_v + outwards * 0.05,
            "temperature_c": temperature_c + outwards * 5.0,
        },
        "circuit": circuit_fields(model.circuit, model.capacity_ah, model.errors),
        "errors": vars(model.errors),
        "tuning": vars(model.tuning),
        "string_tuning": vars(model.string_tuning),
        "operators": operator_fields(model, slots),
        "channels": channels,
        "delay_total": weights.sum(),
        "delay_weights": weights,
    }


def pack_model(model: Model) -> Records:
    fields = model_fields(model)
    return packed(Constants, fields, len(fields["delay_weights"]))
