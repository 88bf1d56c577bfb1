"""The network's inner loop in vector instructions, which numba does not emit for sums whose order it must keep."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4


@intrinsic
def add_weighted(typing_context: Any, totals: Any, weights: Any, inputs: Any, unit: Any) -> Any:
    """`totals[unit : unit + LANES] += weights[j, unit : unit + LANES] * inputs[j]` for each j in order.

    The arrays are C-contiguous float64. The result equals the scalar loop's to the bit.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        total, weight, given = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in range(3))
        count, width = cgutils.unpack_tuple(builder, weight.shape)
        vector, first = ir.VectorType(ir.DoubleType(), LANES), arguments[3]

        def lanes_at(array: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

        running = cgutils.alloca_once_value(builder, builder.load(lanes_at(total, first), align=8))
        with cgutils.for_range(builder, count) as loop:
            row = builder.load(lanes_at(weight, builder.add(builder.mul(loop.index, width), first)), align=8)
            value, spread = builder.load(builder.gep(given.data, [loop.index])), vector(ir.Undefined)
            for lane in range(LANES):
                spread = builder.insert_element(spread, value, ir.IntType(32)(lane))
            builder.store(builder.fadd(builder.load(running), builder.fmul(row, spread)), running)
        builder.store(builder.load(running), lanes_at(total, first), align=8)

    return types.void(totals, weights, inputs, types.intp), generate
