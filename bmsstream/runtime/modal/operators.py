"""A model's local operators as the kernel reads them."""

from __future__ import annotations

from typing import Any

import numpy as np

from bmsstream.jit.structs import Array, Int16, Struct, array, table
from bmsstream.model import Model
from bmsstream.model.packing import in_steps
from bmsstream.model.parts import MAX_KNOTS, MAX_TEMPERATURES, NODES, TERMS


class Operators(Struct):
    """The left eigenvectors, the curve that their coordinate is read against, and the shape of their delay buffer."""

    slots: int
    slot_bits: int  # a slot stands for 2 to this power of periods
    top_v: float  # the buffer and the curve hold voltages about this, which leaves more bits for a slope
    knots: int
    knot_soc: Array[float] = table(MAX_KNOTS)
    knot_v: Array[float] = table(MAX_KNOTS)
    left_eigenvector: Array[Int16] = table(MAX_TEMPERATURES * TERMS, NODES)  # the terms at each temperature in turn
    term_step: Array[float] = array(TERMS)  # the unit of each term's weights


def operator_fields(model: Model, slots: int, slot_bits: int = 0) -> dict[str, Any]:
    """A plain model has its weights elsewhere."""
    operator, top_v = model.operator, model.ranges.voltage_v[1]
    left, term_step = np.zeros((0, NODES)), np.zeros(TERMS)
    if model.method != "plain":
        left, term_step = in_steps(operator.left_eigenvector.transpose(1, 2, 0), (0, 2))
    return {
        "slots": slots,
        "slot_bits": slot_bits,
        "top_v": top_v,
        "knots": len(operator.calibration_soc),
        "knot_soc": operator.calibration_soc,
        "knot_v": operator.calibration_v - top_v,
        "left_eigenvector": left.reshape(-1, NODES),
        "term_step": term_step,
    }
