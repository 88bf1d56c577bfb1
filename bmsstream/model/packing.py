"""The circuit as a struct for compiled code."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.jit import Struct
from bmsstream.model import circuit as equations
from bmsstream.model.parts import MAX_TEMPERATURES, Circuit, Errors

LAGS = np.dtype(
    [
        ("rate", "f8", equations.LAG_COUNT),
        ("unknown", "f8", equations.LAG_COUNT),  # the share of each lag that dates from before the start
        ("hysteresis_low", "f8"),
        ("hysteresis_high", "f8"),
        # What `set_temperature` works out.
        ("across", "f8"),
        ("diffusion", "f8", 2),
        ("column", "i8"),
        # Where the last search of each table ended.
        ("knot", "i8"),
        ("row", "i8"),
    ],
    align=True,
)

# What `set_lift` works out.
LIFTING = np.dtype([("across", "f8"), ("resistance", "f8", 2), ("column", "i8")], align=True)


def struct(fields: Mapping[str, Any]) -> Struct:
    """An array of one struct, whose layout follows from the values. Nested structs are such arrays too."""
    values = {name: np.asarray(value) for name, value in fields.items()}
    layout = [(name, value.dtype, () if value.dtype.names else value.shape) for name, value in values.items()]
    packed = np.zeros(1, np.dtype(layout, align=True))
    for name, value in values.items():
        packed[name] = value
    return packed


def pack_circuit(circuit: Circuit, capacity_ah: float, errors: Errors | None = None) -> Struct:
    """Resistances become volts per C-rate. Temperatures are padded, so that all models share one compiled kernel."""
    temperatures = circuit.table_temperature_c
    layers = [
        *np.log(circuit.resistance_ohm * capacity_ah),
        np.log(circuit.charge_factor),
        circuit.ocv_shift_v,
        circuit.hysteresis_v,
        np.log(circuit.depletion_v),
        *([*errors.known_v, errors.table_factor] if errors else [0 * circuit.ocv_shift_v] * 3),
    ]
    padding = (0, MAX_TEMPERATURES - len(temperatures))
    lag_time_s = np.concatenate([circuit.time_constant_s, circuit.diffusion_time_s, [circuit.depletion_time_s]])
    return struct(
        {
            "ocv_soc": circuit.ocv_soc,
            "ocv_v": circuit.ocv_v,
            "table_soc": circuit.table_soc,
            "temperatures": np.int64(len(temperatures)),
            "first_temperature_c": temperatures[0],
            "temperature_step_c": temperatures[1] - temperatures[0],
            "table": np.pad(np.stack(layers, axis=-1), ((0, 0), padding, (0, 0))),
            "log_diffusion": np.pad(np.log(circuit.diffusion_soc_per_rate), ((0, 0), padding)),
            "saturation_v": circuit.saturation_v,
            "lag_time_s": lag_time_s,
            "lag_gain": -np.expm1(-1 / lag_time_s),
            "hysteresis_per_rate_s": 2 / (3600 * circuit.hysteresis_span_soc),
        }
    )


def responses(packed: Struct, dt_s: Floats, rate: Floats, soc: Floats, temperature_c: Floats) -> Any:
    """The circuit's `Response` to a log that starts at rest, with an array in each field."""
    return equations.Response(*equations.follow(packed, np.zeros(1, LAGS), dt_s, rate, soc, temperature_c).T)
