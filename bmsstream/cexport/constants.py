"""A model's constants as C. They are `pack_model`'s fields by name, so the compiler refuses one that C lacks."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from bmsstream import __version__
from bmsstream.errors import InputError
from bmsstream.model import Model
from bmsstream.model.parts import CHANNELS, WINDOW
from bmsstream.runtime.layout import in_steps, pack_model, ring_shape

MODEL_LAYOUT = 2
"""BMS_SOC_MODEL_LAYOUT. Raise both when a release changes the model's struct."""
STATE_BYTES_BESIDES_RING = 1752
"""On a 32-bit target."""
PLAIN_INSTRUCTIONS_PER_DELAY = 4

Fields = dict[str, Any]

_AXES = ("ocv_soc", "table_soc")
_BY_POINTER = {*_AXES, "ocv_v", "table", "log_diffusion", "left_eigenvector", "calibration_v", "calibration_soc"}
_BY_POINTER |= {"delay_weights"}
"""The arrays whose length differs between models."""


def model_fields(model: Model) -> Fields:
    """The members of bms_soc_model_t, nested as in C."""
    fields = _unpack(pack_model(model)[0])
    circuit = fields["circuit"]
    columns = circuit["temperatures"]
    circuit["table"], circuit["log_diffusion"] = circuit["table"][:, :columns], circuit["log_diffusion"][:, :columns]
    circuit["origin_v"] = np.float32(np.median(circuit["ocv_v"]))
    circuit["ocv_v"] = circuit["ocv_v"] - circuit["origin_v"]
    circuit["knots"], circuit["rows"] = len(circuit["ocv_soc"]), len(circuit["table_soc"])
    circuit["table"], circuit["layer_step"] = _as_integers(circuit["table"], (0, 1))
    if fields["plain"]:
        fields["delay_weights"] = fields.pop("left_eigenvector")
    else:
        fields["left_eigenvector"], fields["term_step"] = _as_integers(fields["left_eigenvector"][:columns], (0, 2))
    fields["calibration_v"] = fields["calibration_v"] - np.float32(model.ranges.voltage_v[1])
    fields["ring_size"], fields["channels"] = ring_shape(model)
    fields["calibration_knots"] = len(fields["calibration_v"])
    fields["identity"] = np.uint32(model.identity)
    fields["limits"] = _limits(model, fields["rate_range"], fields["temperature_range_c"])
    return fields


def ring_floats(model: Model) -> int:
    """The C leaves out the code for plain models unless there is more room than a reduced one needs."""
    return max(int(np.prod(ring_shape(model))), (WINDOW + 1) * CHANNELS + (model.method == "plain"))


def state_bytes(model: Model) -> int:
    return STATE_BYTES_BESIDES_RING + 4 * ring_floats(model)


def count_bytes(fields: Fields) -> int:
    """Of the constants and their pointers."""
    return sum(
        count_bytes(value)
        if isinstance(value, dict)
        else min(np.asarray(value).itemsize, 4) * np.size(value) + 4 * _is_pointed_to(name, value)
        for name, value in fields.items()
    )


def model_source(model: Model, name: str) -> str:
    arrays: list[str] = []
    members = _initialiser(model_fields(model), name, arrays, "")
    return f"""{_banner(model)}
#include "bms_soc_model.h"

#if BMS_SOC_MODEL_LAYOUT != {MODEL_LAYOUT}
#error "This model and bms_soc.h come from different releases. Export every model of the image again."
#endif

{"".join(arrays)}const bms_soc_model_t {name} = {members};
"""


def model_header(model: Model, name: str) -> str:
    return f"""{_banner(model)}
#ifndef BMS_SOC_DECLARED_{name}
#define BMS_SOC_DECLARED_{name}

#include "bms_soc.h"

#if BMS_SOC_RING_FLOATS < {ring_floats(model)}
#error "This model needs more room in the state. Define BMS_SOC_RING_FLOATS as {ring_floats(model)} for every file."
#endif

#ifdef __cplusplus
extern "C" {{
#endif

extern const bms_soc_model_t {name};

#ifdef __cplusplus
}}
#endif

#endif
"""


def _as_integers(values: Any, axes: tuple[int, ...]) -> tuple[Any, Any]:
    rounded, step = in_steps(values, axes)
    return (rounded / step).astype(np.int16), step.ravel()


def _is_pointed_to(name: str, value: Any) -> bool:
    return name in _BY_POINTER and np.ndim(value) > 0


def _banner(model: Model) -> str:
    what = f"Model {model.identity:08x}: {model.method}, {model.battery_ah:.4g} Ah {model.battery}"
    return f"/* {what}. Written by `bmsstream export-c` {__version__}; do not edit. */"


def _unpack(struct: Any) -> Fields:
    return {name: _unpack(struct[name]) if struct.dtype[name].names else struct[name] for name in struct.dtype.names}


def _limits(model: Model, rate_range: Any, temperature_range_c: Any) -> Fields:
    """The limits of `doubts.is_possible` and `monitor.sample_flags`. Quantised readings do land exactly on them."""
    outwards, voltage_v = np.array([-1.0, 1.0]), model.ranges.voltage_v
    rate = rate_range + outwards * 0.1 * (rate_range[1] - rate_range[0])
    return {
        "possible_v": _round_inwards(voltage_v * [0.25, 1.5]),
        "rate": _round_inwards(rate * model.battery_ah) / np.float32(model.battery_ah),
        "voltage_v": _round_inwards(voltage_v + outwards * 0.05),
        "temperature_c": _round_inwards(temperature_range_c + outwards * 5.0),
    }


def _round_inwards(limits: Any) -> Any:
    nearest, inwards = _single(limits, "ranges"), np.array([np.inf, -np.inf], np.float32)
    return np.where((limits - nearest) * np.sign(inwards) > 0, np.nextafter(nearest, inwards), nearest)


def _initialiser(fields: Fields, prefix: str, arrays: list[str], indent: str) -> str:
    """The braces for one struct. The arrays that it points to are added to `arrays`."""
    lines = []
    for name, value in fields.items():
        if isinstance(value, dict):
            text = _initialiser(value, prefix, arrays, indent + "    ")
        elif _is_pointed_to(name, value):
            text = f"{prefix}_{name}"
            arrays.append(_array(text, _single(value, name).ravel()))
        else:
            text = _literal(_single(value, name))
        lines.append(f"{indent}    .{name} = {text},\n")
    return f"{{\n{''.join(lines)}{indent}}}"


def _single(value: Any, name: str) -> Any:
    values = np.asarray(value)
    if values.dtype.kind != "f":
        return values
    if not (abs(values) < 1e18).all():
        raise InputError(f"the model's {name} is too large to square in float32; check the logs' units and train again")
    values = np.where(abs(values) < np.finfo(np.float32).tiny, 0, values).astype(np.float32)
    if name in _AXES and values.ndim and not (np.diff(values) > 0).all():
        raise InputError(f"the model's {name} has steps too fine for float32; train the model again")
    return values


def _array(name: str, values: Any) -> str:
    rows = textwrap.indent(textwrap.fill(_literal(values)[1:-1], 116), "    ")
    kind = "float" if values.dtype.kind == "f" else "int16_t"
    return f"static const {kind} {name}[{len(values)}] = {{\n{rows}\n}};\n\n"


def _literal(values: Any) -> str:
    if values.ndim:
        return f"{{{', '.join(map(_literal, values))}}}"
    if values.dtype.kind == "f":
        return f"{values[()]!s}f"
    return f"0x{int(values):08x}u" if values.dtype.kind == "u" else str(int(values))
