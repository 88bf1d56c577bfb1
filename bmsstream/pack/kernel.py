"""The single-cell kernel over a range of cells, in an order that suits the processor's caches."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.jit import entry
from bmsstream.jit.structs import Array, Records
from bmsstream.runtime.classes.entries import step_state
from bmsstream.runtime.constants import Constants

_BLOCK_SAMPLES = 256
"""A cell takes this many samples in a row: its state is loaded once, and the inputs stay cached for the next cell."""
_LINE_BYTES = 64
_NOT_EVERY_SECOND = ("ring", "filter", "reading")


def busy_lines(states: Records) -> NDArray[np.int64]:
    """Addresses that cover the parts of the first cell's state which nearly every sample touches."""
    marks = np.zeros(states.itemsize, np.uint8)

    def mark(part: np.dtype[Any], start: int) -> None:
        if part.fields is None:
            marks[start : start + part.itemsize] = 1
        for name, (field, offset, *_) in (part.fields or {}).items():
            if name not in _NOT_EVERY_SECOND:
                mark(field, start + offset)

    mark(states.dtype, 0)
    return states.ctypes.data + np.unique(np.flatnonzero(marks) // _LINE_BYTES) * _LINE_BYTES


def _prefetch(address: int) -> None:
    """Ask for the memory at `address` ahead of its use. It is a hint, which no address can make fail."""


type_callable(_prefetch)(lambda context: lambda address: types.none)


@lower_builtin(_prefetch, types.intp)
def _ask_for_memory(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
    to_write, keep_near, is_data = word(1), word(3), word(1)
    builder.call(function, [builder.inttoptr(arguments[0], cgutils.voidptr_t), to_write, keep_near, is_data])
    return context.get_dummy_value()


@entry
def run(
    model: Array[Constants],
    states: Any,
    lines: NDArray[np.int64],
    stride: int,
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    temperature_c: Floats,
    values: Floats,
    flags: NDArray[np.int64],
    first_cell: int,
    end_cell: int,
) -> None:
    """Fill `values`, indexed [field, cell, sample], and `flags`, indexed [cell, sample].

    The inputs are indexed [sample, cell]; one with a single column serves every cell.
    """
    m, samples = model[0], len(time_s)
    for first in range(0, samples, _BLOCK_SAMPLES):
        for cell in range(first_cell, end_cell):
            # The states of a large pack outgrow the caches, so the next is fetched while this one is worked on.
            for address in lines:
                _prefetch(address + (cell + 1) * stride)
            clock = min(cell, time_s.shape[1] - 1)
            shunt = min(cell, current_a.shape[1] - 1)
            probe = min(cell, temperature_c.shape[1] - 1)
            for k in range(first, min(first + _BLOCK_SAMPLES, samples)):
                result = step_state(
                    m, states[cell], time_s[k, clock], current_a[k, shunt], voltage_v[k, cell], temperature_c[k, probe]
                )
                numbers = result[:8]
                for field in range(8):
                    values[field, cell, k] = numbers[field]
                flags[cell, k] = result.flags
