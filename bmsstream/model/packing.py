"""A model's circuit as a struct for compiled code, and its answers to whole logs."""

from __future__ import annotations

from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.jit import entry
from bmsstream.jit.structs import Array, Records, packed
from bmsstream.model import parts
from bmsstream.model.circuit import (
    LAYERS,
    LOG_R0,
    LOG_R1,
    Circuit,
    Lags,
    Response,
    advance,
    respond,
    set_temperature,
    start_rested,
)
from bmsstream.model.lifting import Lifting, lift, set_lift

_RESPONSES = len(Response._fields)


def in_steps(values: Floats, axes: tuple[int, ...]) -> tuple[Floats, Floats]:
    """`values` as whole numbers of 16 bits, and their steps: powers of two, which are common along `axes`."""
    step = 2.0 ** np.ceil(np.log2(np.abs(values).max(axis=axes, keepdims=True).clip(1e-9) / 32767))
    return np.rint(values / step), step.ravel()


def circuit_fields(circuit: parts.Circuit, capacity_ah: float, errors: parts.Errors | None = None) -> dict[str, Any]:
    """With `errors` it is the estimator's circuit, whose table is rounded as the C keeps it."""
    temperatures, origin_v = circuit.table_temperature_c, float(np.float32(np.median(circuit.ocv_v)))
    layers = [
        *np.log(circuit.resistance_ohm * capacity_ah),
        np.log(circuit.charge_factor),
        circuit.ocv_shift_v,
        circuit.hysteresis_v,
        np.log(circuit.depletion_v),
        *([*errors.known_v, errors.table_factor] if errors else [0 * circuit.ocv_shift_v] * 3),
    ]
    exact = np.stack(layers, axis=-1).reshape(-1, LAYERS)
    table, layer_step = in_steps(exact, (0,)) if errors else (exact, np.ones(LAYERS))
    middle = (table * layer_step).reshape(-1, len(temperatures), LAYERS)[len(circuit.table_soc) // 2]
    lag_time_s = np.concatenate([circuit.time_constant_s, circuit.diffusion_time_s, [circuit.depletion_time_s]])
    return {
        "knots": len(circuit.ocv_soc),
        "rows": len(circuit.table_soc),
        "columns": {
            "count": len(temperatures),
            "first_c": temperatures[0],
            "step_c": temperatures[1] - temperatures[0],
            "saturation_v": circuit.saturation_v[1],
            "log_resistance": middle[:, [LOG_R0, LOG_R1]],
        },
        "origin_v": origin_v,
        "ocv_soc": circuit.ocv_soc,
        "ocv_v": circuit.ocv_v - origin_v,
        "table_soc": circuit.table_soc,
        "layers": table,
        "layer_step": layer_step,
        "log_diffusion": np.log(circuit.diffusion_soc_per_rate).T,
        "saturation_v": circuit.saturation_v,
        "lag_time_s": lag_time_s,
        "lag_gain": -np.expm1(-1 / lag_time_s),
        "hysteresis_per_rate_s": 2 / (3600 * circuit.hysteresis_span_soc),
    }


def pack_circuit(circuit: parts.Circuit, capacity_ah: float) -> Records:
    return packed(Circuit, circuit_fields(circuit, capacity_ah))


def responses(circuit: Records, dt_s: Floats, rate: Floats, soc: Floats, temperature_c: Floats) -> Any:
    """The circuit's `Response` to a log that starts at rest, with an array in each field."""
    return Response(*_follow(circuit, dt_s, rate, soc, temperature_c).T)


@entry
def lift_all(circuit: Array[Circuit], rate: Floats, temperature_c: Floats) -> Floats:
    lifting, lifted_v = Lifting(), np.empty(len(rate))
    for k in range(len(rate)):
        set_lift(circuit[0].columns, lifting, temperature_c[k])
        lifted_v[k] = lift(circuit[0].columns, lifting, rate[k])
    return lifted_v


@entry
def _follow(circuit: Array[Circuit], dt_s: Floats, rate: Floats, soc: Floats, temperature_c: Floats) -> Floats:
    c, lags, found = circuit[0], Lags(), np.empty((len(rate), _RESPONSES))
    for k in range(len(rate)):
        if k == 0:
            start_rested(c, lags, soc[0])
        advance(c, lags, rate[k], 0.0, dt_s[k])
        set_temperature(c, lags, temperature_c[k])
        response = respond(c, lags, soc[k], rate[k], 0.0, 0.0, 1.0, 1.0)
        for field in range(_RESPONSES):
            found[k, field] = response[field]
    return found
