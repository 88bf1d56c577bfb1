"""The rolling delay buffer, and the SOC that its projection on the local left eigenvectors gives.

Throughout the runtime, `model` is a model's constants and `cell` a cell's state; see `layout`.
"""

from __future__ import annotations

import math

from bmsstream.jit import Struct, kernel
from bmsstream.model.circuit import clamp, locate
from bmsstream.model.parts import BLOCKS, CHANNELS, KNOTS_PER_NODE, LOAD_RATE, NODES, PERIOD_S, SIGN_RATE, TERMS

BLUR_V = 0.007
"""The modal SOC is averaged over errors of up to this in the coordinate, which steadies it where the OCV is flat."""


@kernel
def clear_buffer(cell: Struct) -> None:
    """Nothing older than `filled` entries is ever read, so the ring itself can stay."""
    cell.head = cell.filled = 0
    for channel in range(cell.ring.shape[1]):
        cell.ring[0, channel] = 0.0


@kernel
def push_sums(model: Struct, cell: Struct, count: int, step_v: float) -> None:
    """Add the period's mean observables to the reduced buffer, `count` times. Each older voltage is `step_v` lower.

    The ring holds running totals, so any block's sum is one subtraction. The totals start again on each lap, so
    rounding never builds up. Voltage is taken about the top of its range, which keeps them small.
    """
    size = len(cell.ring)
    for older in range(count - 1, -1, -1):
        last, cell.head = cell.head, (cell.head + 1) % size
        for channel in range(cell.ring.shape[1]):
            total = cell.ring[last, channel]
            if cell.head == 0:
                cell.lap_total[channel] = total
                total = 0.0
            origin = model.voltage_range_v[1] + older * step_v if channel == 0 else 0.0
            cell.ring[cell.head, channel] = total + (cell.sums.observables[channel] / PERIOD_S - origin)
    cell.filled = min(cell.filled + count, size - 1)


@kernel
def push_voltage(cell: Struct, voltage_v: float, count: int, step_v: float) -> None:
    """Likewise add seconds to the plain buffer, which holds the voltages themselves."""
    for older in range(count - 1, -1, -1):
        cell.head = (cell.head + 1) % len(cell.ring)
        cell.ring[cell.head, 0] = voltage_v - older * step_v
    cell.filled = min(cell.filled + count, len(cell.ring) - 1)


@kernel
def newest_sum(cell: Struct, channel: int, count: int) -> float:
    """The sum of the newest `count` entries of the reduced buffer."""
    start = cell.head - count
    if start >= 0:
        return cell.ring[cell.head, channel] - cell.ring[start, channel]
    return cell.ring[cell.head, channel] + (cell.lap_total[channel] - cell.ring[start + len(cell.ring), channel])


@kernel
def load_terms(model: Struct, cell: Struct, lone_v: float) -> None:
    """Put the block means and the lifted load in `work.terms`.

    Delays that the buffer does not hold yet get the mean of those it does. An empty one is a rest at `lone_v`.
    """
    terms, rate = cell.work.terms, 0.0
    for channel in range(CHANNELS):
        mean, newer = lone_v - model.voltage_range_v[1] if channel == 0 else 0.0, 0.0
        if cell.filled:
            mean = newest_sum(cell, channel, cell.filled) / cell.filled
        if channel == 1:
            rate = mean
        for block in range(BLOCKS):
            edge = 1 << block
            held = min(edge, cell.filled)
            total = newest_sum(cell, channel, held) + (edge - held) * mean
            terms[channel * BLOCKS + block] = (total - newer) / (edge - (edge >> 1))
            newer = total
    load, sign = rate / math.sqrt(rate * rate + LOAD_RATE**2), rate / math.sqrt(rate * rate + SIGN_RATE**2)
    terms[TERMS - 4], terms[TERMS - 3], terms[TERMS - 2], terms[TERMS - 1] = load, abs(load), sign, 1.0


@kernel
def project_reduced(model: Struct, cell: Struct, lone_v: float) -> None:
    """y = w(z, T)·x at each node z, into `work.node_v`."""
    load_terms(model, cell, lone_v)
    node_v, left = cell.work.node_v, model.left_eigenvector
    column, across = cell.lifting.column, clamp(cell.lifting.across, 0.0, 1.0)
    for node in range(NODES):
        node_v[node] = 0.0
    for term in range(TERMS):
        warm = across * cell.work.terms[term]
        cold = cell.work.terms[term] - warm
        for node in range(NODES):
            node_v[node] += left[column, term, node] * cold + left[column + 1, term, node] * warm
    for node in range(NODES):
        node_v[node] += model.voltage_range_v[1]


@kernel
def project_plain(model: Struct, cell: Struct, lone_v: float) -> None:
    """Delays that the buffer does not hold yet get the oldest voltage that it does."""
    delays = model.left_eigenvector.shape[1]
    coordinate_v, voltage_v, slot = 0.0, lone_v, cell.head
    for delay in range(delays):
        if delay < cell.filled:
            voltage_v = cell.ring[slot, 0]
            slot = slot - 1 if slot else delays
        coordinate_v += model.left_eigenvector[0, delay, 0] * voltage_v
    for node in range(NODES):
        cell.work.node_v[node] = coordinate_v


@kernel
def miss_at_knot(model: Struct, cell: Struct, knot: int) -> float:
    """The coordinate, interpolated between the nodes, less its calibration."""
    node = min(knot // KNOTS_PER_NODE, NODES - 2)
    low_v, high_v = cell.work.node_v[node], cell.work.node_v[node + 1]
    return low_v + (knot / KNOTS_PER_NODE - node) * (high_v - low_v) - model.calibration_v[knot]


@kernel
def share_above(first_v: float, last_v: float, level_v: float) -> float:
    """How much of a straight line from `first_v` to `last_v` lies above `level_v`."""
    low_v, high_v = min(first_v, last_v), max(first_v, last_v)
    return 1.0 if low_v >= level_v else 0.0 if high_v <= level_v else (high_v - level_v) / (high_v - low_v)


@kernel
def project(model: Struct, cell: Struct, lone_v: float, bound_v: float, at_soc: float) -> None:
    """Find the z at which y(z) = OCV(z), the range of z in which they are within `bound_v`, and the miss at `at_soc`.

    That z is measured as the length of the SOC axis on which y lies above the OCV. So it moves smoothly with the
    buffer, even where the two curves cross more than once.
    """
    if model.plain:
        project_plain(model, cell, lone_v)
    else:
        project_reduced(model, cell, lone_v)
    knots, last_v, bound_v = model.calibration_soc, miss_at_knot(model, cell, 0), max(bound_v, BLUR_V)
    blur_v = 0.0 if model.plain else BLUR_V
    soc = low_soc = high_soc = knots[0]
    for knot in range(1, len(knots)):
        first_v, last_v, width = last_v, miss_at_knot(model, cell, knot), knots[knot] - knots[knot - 1]
        if max(first_v, last_v) > -bound_v:
            low_soc += width * share_above(first_v, last_v, bound_v)
            high_soc += width * share_above(first_v, last_v, -bound_v)
            blurred = share_above(first_v, last_v, blur_v) + share_above(first_v, last_v, -blur_v)
            soc += width * (blurred + 4 * share_above(first_v, last_v, 0.0)) * (1 / 6)
    reading = cell.reading
    reading.modal_soc, reading.lowest_soc, reading.highest_soc = soc, low_soc, high_soc
    if not model.plain:
        knot, along = locate(knots, at_soc, int(at_soc * len(knots)))
        first_v = miss_at_knot(model, cell, knot)
        reading.modal_miss_v = first_v + clamp(along, 0.0, 1.0) * (miss_at_knot(model, cell, knot + 1) - first_v)
