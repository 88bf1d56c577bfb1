"""What a model must satisfy before it is believed, and before compiled code, which checks no index, runs it."""

from __future__ import annotations

import numpy as np

from bmsstream.errors import InputError
from bmsstream.model.parts import (
    KNOTS_PER_NODE,
    MAX_KNOTS,
    MAX_TABLE_ROWS,
    MAX_TEMPERATURES,
    NODES,
    PERIOD_S,
    TERMS,
    ModelData,
)

MAX_DELAYS = 20_000
MAX_RATE = 500


def check(model: ModelData) -> None:
    """Raise InputError naming the first field that is wrong."""
    check_cell(model)
    _positive(model, "stopping_rate")
    _check_operator(model)
    _check_errors(model)


def check_cell(model: ModelData) -> None:
    """The capacity, the circuit and the ranges, which every format version has."""
    _positive(model, "capacity_ah")
    _check_circuit(model)
    for name in (
        "soc",
        "current_a",
        "voltage_v",
        *(["temperature_c"] if model.ranges.temperature_c is not None else []),
    ):
        _shaped(model, f"ranges.{name}", 2)
    _shaped(model, "ranges.sustained_a", 2, 2)
    _axis(model, "ranges.soc")


def check_agreement(model: ModelData) -> None:
    """Refuse values that no one cell has together, as a change of unit leaves them. The limits are wide."""
    ranges, capacity_ah = model.ranges, model.capacity_ah
    for name in ("current_a", "voltage_v", "temperature_c"):
        if (span := getattr(ranges, name)) is not None and span[0] > span[1]:
            raise InputError(f"ranges.{name} should hold the lowest value first")
    usual_v, (low_v, high_v) = float(np.median(model.circuit.ocv_v)), ranges.voltage_v
    if not low_v / 2 <= usual_v <= 2 * high_v:
        raise InputError(f"circuit.ocv_v is near {usual_v:.4g} V, but ranges.voltage_v is {low_v:g} to {high_v:g} V")
    ohm, peak_a = float(np.median(model.circuit.resistance_ohm[0])), float(np.abs(ranges.current_a).max())
    if ohm * capacity_ah > 2 * usual_v:
        raise InputError(
            f"capacity_ah is {capacity_ah:g} and circuit.resistance_ohm is near {ohm:.3g}, so the cell would drop "
            f"{ohm * capacity_ah:.3g} V at 1C; the units are ampere-hours and ohms"
        )
    if peak_a > MAX_RATE * capacity_ah:
        raise InputError(
            f"capacity_ah is {capacity_ah:g} and ranges.current_a reaches {peak_a:g}, which is "
            f"{peak_a / capacity_ah:.0f}C; the units are ampere-hours and amperes"
        )


def _check_circuit(model: ModelData) -> None:
    _shaped(model, "circuit.ocv_v", _axis(model, "circuit.ocv_soc"))
    rows, columns = _axis(model, "circuit.table_soc"), _axis(model, "circuit.table_temperature_c")
    steps = np.diff(model.circuit.table_temperature_c)
    if columns > MAX_TEMPERATURES or not 4 <= rows <= MAX_TABLE_ROWS or not np.allclose(steps, steps[0], rtol=1e-4):
        raise InputError(
            f"circuit tables need 4 to {MAX_TABLE_ROWS} SOCs, and up to {MAX_TEMPERATURES} even temperatures"
        )
    for place in ("circuit.charge_factor", "circuit.ocv_shift_v", "circuit.hysteresis_v"):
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


def _check_operator(model: ModelData) -> None:
    operator = model.operator
    if operator.step_s == PERIOD_S:
        columns = len(model.circuit.table_temperature_c)
        _shaped(model, "operator.left_eigenvector", NODES, columns, TERMS)
        _shaped(model, "operator.calibration_soc", (NODES - 1) * KNOTS_PER_NODE + 1)
    elif operator.step_s == 1:
        _shaped(model, "operator.left_eigenvector", 1, 1, min(max(operator.left_eigenvector.size, 1), MAX_DELAYS))
    else:
        raise InputError(f"operator.step_s should be {PERIOD_S}, or 1 for the plain method")
    _shaped(model, "operator.calibration_v", _axis(model, "operator.calibration_soc", strictly=operator.step_s != 1))


def _check_errors(model: ModelData) -> None:
    table = model.circuit.ocv_shift_v.shape
    _shaped(model, "errors.known_rate", 2)
    numbers = dict.fromkeys(("steady_share", "step_share", "fast_share", "slow_share", "ocv_soc"), ())
    for name, shape in {"known_v": (2, *table), "table_factor": table, **numbers}.items():
        _shaped(model, f"errors.{name}", *shape)
        _positive(model, f"errors.{name}")


def _field(model: ModelData, place: str) -> np.ndarray:
    value = model
    for name in place.split("."):
        value = getattr(value, name)
    return np.asarray(value)


def _axis(model: ModelData, place: str, strictly: bool = True) -> int:
    values = _field(model, place)
    rises = np.greater if strictly else np.greater_equal
    if values.ndim != 1 or not 2 <= len(values) <= MAX_KNOTS or not rises(np.diff(values), 0).all():
        raise InputError(f"{place} should be a list of 2 to {MAX_KNOTS} rising numbers")
    return len(values)


def _shaped(model: ModelData, place: str, *shape: int) -> None:
    if _field(model, place).shape != shape:
        raise InputError(f"{place} has shape {_field(model, place).shape} where {shape} is needed")


def _positive(model: ModelData, place: str) -> None:
    if not (_field(model, place) > 0).all():
        raise InputError(f"{place} should be above zero")
