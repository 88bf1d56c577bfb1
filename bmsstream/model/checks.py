"""What a model must satisfy before compiled code, which checks no index, may run it."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from bmsstream.errors import InputError
from bmsstream.model.parts import CHANNELS, CONTEXT_INPUTS, MAX_TEMPERATURES, PERIOD_S

if TYPE_CHECKING:
    from bmsstream.model.model import Model

MAX_LENGTH = 20_000
"""Of any axis or delay window."""


def check(model: Model) -> None:
    """Raise InputError naming the first field that is wrong."""
    _positive(model, "capacity_ah")
    _check_circuit(model)
    _check_operator(model)
    if model.correction is not None:
        _check_correction(model)
    for name in (
        "soc",
        "current_a",
        "voltage_v",
        *(["temperature_c"] if model.uses_temperature else []),
    ):
        _shaped(model, f"ranges.{name}", 2)
    _shaped(model, "ranges.sustained_a", 2, 2)
    for section in ("errors", "tuning"):
        for field in dataclasses.fields(getattr(model, section)):
            _positive(model, f"{section}.{field.name}")


def _check_circuit(model: Model) -> None:
    _shaped(model, "circuit.ocv_v", _axis(model, "circuit.ocv_soc"))
    rows, columns = _axis(model, "circuit.table_soc"), _axis(model, "circuit.table_temperature_c")
    steps = np.diff(model.circuit.table_temperature_c)
    if columns > MAX_TEMPERATURES or rows < 4 or not np.allclose(steps, steps[0], rtol=1e-4):
        raise InputError(f"circuit tables need 4 SOCs or more, and {MAX_TEMPERATURES} even temperatures or fewer")
    for place in ("circuit.charge_factor", "circuit.ocv_shift_v", "circuit.hysteresis_v", "errors.table_factor"):
        _shaped(model, place, rows, columns)
    for name, shape in {
        "resistance_ohm": (3, rows, columns),
        "time_constant_s": (2,),
        "saturation_v": (3,),
        "charge_factor": (rows, columns),
        "hysteresis_span_soc": (),
        "diffusion_soc_per_rate": (2, columns),
        "diffusion_time_s": (2,),
        "depletion_v": (rows, columns),
        "depletion_time_s": (),
    }.items():
        _shaped(model, f"circuit.{name}", *shape)
        _positive(model, f"circuit.{name}")


def _check_operator(model: Model) -> None:
    blocks = _axis(model, "operator.block_edges") - 1
    edges, plain = model.operator.block_edges, model.correction is None
    if edges[0] != 0 or (edges % 1).any() or edges[-1] > (blocks if plain else MAX_LENGTH):
        raise InputError("operator.block_edges should count whole delays from 0")
    if model.operator.step_s != (1 if plain else PERIOD_S):
        raise InputError(f"operator.step_s should be {1 if plain else PERIOD_S}")
    for name in ("coefficients", "left_eigenvector"):
        _shaped(model, f"operator.{name}", 1 if plain else CHANNELS, blocks)
    _shaped(model, "operator.calibration_soc", _axis(model, "operator.calibration_v"))


def _check_correction(model: Model) -> None:
    inputs = model.operator.left_eigenvector.size + CONTEXT_INPUTS
    first, second = (max(_field(model, f"correction.{layer}_bias").size, 1) for layer in ("first", "second"))
    if first % 4 or second % 4:
        raise InputError("correction should have hidden layers in multiples of four")
    for name, shape in {
        "input_centre": (inputs,),
        "first_weights": (first, inputs),
        "first_bias": (first,),
        "second_weights": (second, first),
        "second_bias": (second,),
        "output_weights": (2, second + inputs),
        "output_bias": (2,),
    }.items():
        _shaped(model, f"correction.{name}", *shape)


def _field(model: Model, place: str) -> np.ndarray:
    value = model
    for name in place.split("."):
        value = getattr(value, name)
    return np.asarray(value)


def _axis(model: Model, place: str) -> int:
    values = _field(model, place)
    if values.ndim != 1 or not 2 <= len(values) <= MAX_LENGTH or not (np.diff(values) > 0).all():
        raise InputError(f"{place} should be a list of 2 to {MAX_LENGTH} rising numbers")
    return len(values)


def _shaped(model: Model, place: str, *shape: int) -> None:
    if _field(model, place).shape != shape:
        raise InputError(f"{place} has shape {_field(model, place).shape} where {shape} is needed")


def _positive(model: Model, place: str) -> None:
    if not (_field(model, place) > 0).all():
        raise InputError(f"{place} should be above zero")
