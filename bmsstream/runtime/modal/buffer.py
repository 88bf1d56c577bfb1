"""The rolling delay buffer, and the terms that an eigenvector weighs."""

from __future__ import annotations

import math

from bmsstream.jit import kernel, quick
from bmsstream.jit.structs import Array, ByHand, Struct, array
from bmsstream.model.parts import BLOCKS, CHANNELS, LOAD_RATE, SIGN_RATE, TERMS, WINDOW
from bmsstream.runtime.modal.operators import Operators

RING_FLOATS: ByHand[int] = (WINDOW + 1) * CHANNELS
"""A plain model's ring is longer, and the C of the small estimator has a shorter one."""


class Buffer(Struct):
    """A slot holds the means of the voltage, the rate and the lifted current; or one voltage, for a plain model."""

    head: int  # the newest slot
    filled: int  # nothing older than this many delays is ever read
    ring: Array[float] = array(RING_FLOATS)


@quick
def push_periods(
    operators: Operators, buffer: Buffer, count: int, voltage_v: float, rate: float, lifted_v: float, step_v: float
) -> None:
    """Add these means to the buffer, in `count` slots. Each older voltage is `step_v` lower."""
    slot, newest_v = buffer.head, voltage_v - operators.top_v
    for older in range(count - 1, -1, -1):
        slot = slot + 1 if slot + 1 < operators.slots else 0
        buffer.ring[slot * CHANNELS] = newest_v - older * step_v
        buffer.ring[slot * CHANNELS + 1] = rate
        buffer.ring[slot * CHANNELS + 2] = lifted_v
    buffer.head, buffer.filled = slot, min(buffer.filled + (count << operators.slot_bits), WINDOW)


@quick
def sum_blocks(operators: Operators, buffer: Buffer, terms: Array[float]) -> None:
    """Block b holds the delays from 2^b / 2 up to 2^b, as far as the buffer does."""
    for block in range(BLOCKS):
        voltage_v = rate = lifted_v = 0.0
        edge = 1 << block
        for delay in range(edge >> 1, min(edge, buffer.filled)):
            slot = buffer.head - (delay >> operators.slot_bits)
            first = CHANNELS * (slot + operators.slots if slot < 0 else slot)
            voltage_v += buffer.ring[first]
            rate += buffer.ring[first + 1]
            lifted_v += buffer.ring[first + 2]
        terms[block], terms[BLOCKS + block], terms[2 * BLOCKS + block] = voltage_v, rate, lifted_v


@kernel
def load_terms(operators: Operators, buffer: Buffer, lone_v: float, terms: Array[float]) -> None:
    """The block means of each observable, and then three functions of the mean rate and a constant.

    Delays that the buffer does not hold yet get the mean of those it does. An empty one is a rest at `lone_v`.
    """
    sum_blocks(operators, buffer, terms)
    rate = 0.0
    for channel in range(CHANNELS):
        total = 0.0
        for block in range(BLOCKS):
            total += terms[channel * BLOCKS + block]
        resting = lone_v - operators.top_v if channel == 0 else 0.0
        mean = total / buffer.filled if buffer.filled > 0 else resting
        for block in range(BLOCKS):
            edge, term = 1 << block, channel * BLOCKS + block
            width = edge - (edge >> 1)
            missing = min(max(edge - buffer.filled, 0), width)
            terms[term] = (terms[term] + missing * mean) / width
        if channel == 1:
            rate = mean
    load, sign = rate / math.sqrt(rate * rate + LOAD_RATE**2), rate / math.sqrt(rate * rate + SIGN_RATE**2)
    terms[TERMS - 4], terms[TERMS - 3], terms[TERMS - 2], terms[TERMS - 1] = load, abs(load), sign, 1.0
