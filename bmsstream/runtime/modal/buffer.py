"""The rolling delay buffer, and the terms that an eigenvector weighs."""

from __future__ import annotations

import math

from bmsstream.jit import kernel, quick
from bmsstream.jit.structs import Array, ByHand, Struct, array
from bmsstream.model.circuit import multiply_add
from bmsstream.model.parts import BLOCKS, CHANNELS, LOAD_RATE, SIGN_RATE, TERMS, WINDOW
from bmsstream.runtime.constants import Constants

RING_FLOATS: ByHand[int] = (WINDOW + 1) * CHANNELS
"""A plain model's ring is longer."""


class Buffer(Struct):
    """A slot holds a period's mean voltage, about the top of its range, and its mean rate and lifted current.

    With a plain model it holds one second's voltage.
    """

    head: int  # the newest slot
    filled: int  # nothing older than this many slots is ever read
    ring: Array[float] = array(RING_FLOATS)


@quick
def push_periods(
    model: Constants, buffer: Buffer, count: int, voltage_v: float, rate: float, lifted_v: float, step_v: float
) -> None:
    """Add a period's means to the reduced buffer, `count` times. Each older voltage is `step_v` lower."""
    slot, newest_v = buffer.head, voltage_v - model.voltage_range_v[1]
    for older in range(count - 1, -1, -1):
        slot = slot + 1 if slot < WINDOW else 0
        buffer.ring[slot * CHANNELS] = newest_v - older * step_v
        buffer.ring[slot * CHANNELS + 1] = rate
        buffer.ring[slot * CHANNELS + 2] = lifted_v
    buffer.head, buffer.filled = slot, min(buffer.filled + count, WINDOW)


@quick
def push_voltages(model: Constants, buffer: Buffer, count: int, voltage_v: float, step_v: float) -> None:
    """Likewise add seconds to the plain buffer, in runs that end with the ring."""
    left, older = count, float(count)
    while left > 0:
        first = buffer.head + 1 if buffer.head + 1 < model.slots else 0
        end = min(first + left, model.slots)
        for slot in range(first, end):
            older -= 1.0
            buffer.ring[slot] = multiply_add(-older, step_v, voltage_v)
        buffer.head = end - 1
        left -= end - first
    buffer.filled = min(buffer.filled + count, model.slots - 1)


@quick
def sum_blocks(buffer: Buffer, terms: Array[float]) -> None:
    """Block b holds the delays from 2^b / 2 up to 2^b, as far as the buffer does."""
    slot = buffer.head
    for block in range(BLOCKS):
        voltage_v = rate = lifted_v = 0.0
        edge = 1 << block
        for _ in range(edge >> 1, min(edge, buffer.filled)):
            voltage_v += buffer.ring[slot * CHANNELS]
            rate += buffer.ring[slot * CHANNELS + 1]
            lifted_v += buffer.ring[slot * CHANNELS + 2]
            slot = slot - 1 if slot > 0 else WINDOW
        terms[block], terms[BLOCKS + block], terms[2 * BLOCKS + block] = voltage_v, rate, lifted_v


@kernel
def load_terms(model: Constants, buffer: Buffer, lone_v: float, terms: Array[float]) -> None:
    """The block means of each observable, and then three functions of the mean rate and a constant.

    Delays that the buffer does not hold yet get the mean of those it does. An empty one is a rest at `lone_v`.
    """
    sum_blocks(buffer, terms)
    rate = 0.0
    for channel in range(CHANNELS):
        total = 0.0
        for block in range(BLOCKS):
            total += terms[channel * BLOCKS + block]
        resting = lone_v - model.voltage_range_v[1] if channel == 0 else 0.0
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
