"""A model's constants as C: the values of `Constants`, in float32."""

from __future__ import annotations

import math
import re
import textwrap
from typing import Any

import numpy as np

from bmsstream import __version__
from bmsstream.cexport.former import words_of
from bmsstream.cexport.sources import layout_number
from bmsstream.cexport.translator.kinds import STORED, is_struct
from bmsstream.errors import InputError
from bmsstream.jit.structs import Flags, Int16, fields_of
from bmsstream.model import Model
from bmsstream.runtime import constants
from bmsstream.runtime.modal.buffer import RING_FLOATS
from bmsstream.runtime.state import Cell

PLAIN_INSTRUCTIONS_PER_DELAY = 7
Fields = dict[str, Any]
_AXES = ("ocv_soc", "table_soc")


def model_fields(model: Model) -> Fields:
    """Quantised readings do land exactly on the edges, so those are rounded inwards."""
    fields = constants.model_fields(model)
    edges = {name: round_inwards(limits) for name, limits in fields["edges"].items()}
    edges["rate"] = round_inwards(fields["edges"]["rate"] * model.battery_ah) / np.float32(model.battery_ah)
    return fields | {"edges": edges}


def ring_floats(model: Model) -> int:
    """The C leaves out the code for plain models unless there is more room than a reduced one needs."""
    return max(math.prod(constants.ring_shape(model)), RING_FLOATS + (model.method == "plain"))


def state_bytes(model: Model) -> int:
    """On a 32-bit target, with the pointer to the model."""
    return 4 * (1 + len([*words_of(Cell)]) - RING_FLOATS + ring_floats(model))


def count_bytes(fields: Fields, struct: type = constants.Constants) -> int:
    """Of the constants and their pointers."""
    return sum(
        count_bytes(fields[name], kind)
        if is_struct(kind)
        else (2 if kind == Int16 else 4) * np.size(fields[name]) + 4 * shape.is_table
        for name, (kind, shape) in fields_of(struct).items()
    )


def model_files(model: Model, name: str) -> dict[str, str]:
    room = f"""#if BMS_SOC_RING_FLOATS < {ring_floats(model)}
#error "This model needs more room in the state. Define BMS_SOC_RING_FLOATS as {ring_floats(model)} for every file."
#endif

"""
    return files_of(model, name, "bms_soc", constants.Constants, model_fields(model), room)


def files_of(model: Model, name: str, library: str, struct: type, fields: Fields, checks: str = "") -> dict[str, str]:
    """The header and the source that define `name`, as this struct of that library."""
    # The ending keeps the name clear of every keyword, and of the names in our headers and the C library.
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,24}_model", name):
        raise InputError(
            f"{name!r:.60} cannot name a model; give a C identifier of up to 31 characters that ends in _model, "
            "such as lfp_model"
        )
    arrays: list[str] = []
    members = _initialiser(struct, fields, name, arrays, "")
    source = f"""{_banner(model)}
#include "{library}_model.h"

#if {library.upper()}_MODEL_LAYOUT != {layout_number(struct)}
#error "This model and {library}.h come from different releases. Export every model of the image again."
#endif

{"".join(arrays)}const {library}_model_t {name} = {members};
"""
    header = f"""{_banner(model)}
#ifndef {library.upper()}_DECLARED_{name}
#define {library.upper()}_DECLARED_{name}

#include "{library}.h"

{checks}#ifdef __cplusplus
extern "C" {{
#endif

extern const {library}_model_t {name};

#ifdef __cplusplus
}}
#endif

#endif
"""
    return {f"{library}_model.h": header, f"{library}_model.c": source}


def _banner(model: Model) -> str:
    what = f"Model {model.identity:08x}: {model.method}, {model.battery_ah:.4g} Ah {model.battery}"
    return f"/* {what}. Written by `bmsstream export-c` {__version__}; do not edit. */"


def round_inwards(limits: Any) -> Any:
    nearest, inwards = _single(limits, "ranges"), np.array([np.inf, -np.inf], np.float32)
    return np.where((limits - nearest) * np.sign(inwards) > 0, np.nextafter(nearest, inwards), nearest)


def _initialiser(struct: type, fields: Fields, prefix: str, arrays: list[str], indent: str) -> str:
    """The braces for one struct. The tables that it points to are added to `arrays`."""
    lines = []
    for name, (kind, shape) in fields_of(struct).items():
        if is_struct(kind):
            text = _initialiser(kind, fields[name], prefix, arrays, indent + "    ")
        else:
            values = _single(fields[name], name) if kind is float else np.asarray(fields[name], np.int64)
            text = f"0x{values:08x}u" if kind == Flags else _literal(values)
            if shape.is_table:
                arrays += [_array(STORED[kind], f"{prefix}_{name}", values)] if values.size else []
                text = f"{prefix}_{name}" if values.size else "NULL"
        lines.append(
            textwrap.fill(f".{name} = {text},", 120, initial_indent=indent + "    ", subsequent_indent=indent + 8 * " ")
            if not is_struct(kind)
            else f"{indent}    .{name} = {text},"
        )
    return "\n".join(["{", *lines, indent + "}"])


def _single(value: Any, name: str) -> Any:
    values = np.asarray(value, float)
    if not (abs(values) < 1e18).all():
        raise InputError(f"the model's {name} is too large to square in float32; check the logs' units and train again")
    values = np.where(abs(values) < np.finfo(np.float32).tiny, 0, values).astype(np.float32)
    if name in _AXES and values.ndim and not (np.diff(values) > 0).all():
        raise InputError(f"the model's {name} has steps too fine for float32; train the model again")
    return values


def _array(kind: str, name: str, values: Any) -> str:
    rows = [f"{_literal(row)}," for row in values] if values.ndim > 1 else textwrap.wrap(_literal(values)[1:-1], 116)
    lengths = "".join(f"[{length}]" for length in values.shape)
    return "\n    ".join([f"static const {kind} {name}{lengths} = {{", *rows]) + "\n};\n\n"


def _literal(values: Any) -> str:
    if values.ndim:
        return f"{{{', '.join(map(_literal, values))}}}"
    return f"{values[()]!s}f" if values.dtype.kind == "f" else str(int(values))
