"""The SOC that the delay buffer's projection on the local left eigenvectors gives."""

from __future__ import annotations

from bmsstream.jit import inlined, kernel, quick
from bmsstream.jit.memory import floats, zeros
from bmsstream.jit.structs import Array, Struct
from bmsstream.model.circuit import Lifting, between, clamp, locate, multiply_add
from bmsstream.model.parts import KNOTS_PER_NODE, NODES, TERMS
from bmsstream.runtime.constants import Constants, is_plain
from bmsstream.runtime.modal.buffer import Buffer, load_terms

BLUR_V = 0.007
"""The modal SOC is averaged over errors of up to this in the coordinate, which steadies it where the OCV is flat."""


class Projection(Struct):
    """What the modal coordinate last said."""

    soc: float
    lowest_soc: float  # the SOCs that it allows
    highest_soc: float
    miss_v: float  # the coordinate less its calibration, at the SOC that was asked about


@quick
def project_reduced(model: Constants, buffer: Buffer, lifting: Lifting, lone_v: float, node_v: Array[float]) -> None:
    """y = w(z, T)·x at each node z. It is about the top voltage, which leaves more bits for its slope."""
    terms = floats(TERMS)
    load_terms(model, buffer, lone_v, terms)
    first, across = lifting.column * TERMS, clamp(lifting.across, 0.0, 1.0)
    for term in range(TERMS):
        size = terms[term] * model.term_step[term]
        for node in range(NODES):
            cold, warm = model.left_eigenvector[first + term, node], model.left_eigenvector[first + TERMS + term, node]
            node_v[node] = multiply_add(between(cold, warm, across), size, node_v[node])


@quick
def project_plain(model: Constants, buffer: Buffer, lone_v: float) -> float:
    """y = w·x, about the top voltage. It is summed about the newest voltage, since thousands of terms make it.

    The delays go back from the head, then from the ring's end, and then all get the oldest voltage.
    """
    head, filled = buffer.head, buffer.filled
    newest_v, unwrapped = buffer.ring[head] if filled > 0 else lone_v, min(filled, head + 1)
    total_v = older_v = 0.0
    for delay in range(unwrapped):
        older_v = buffer.ring[head - delay] - newest_v
        total_v = multiply_add(model.delay_weights[delay], older_v, total_v)
    for delay in range(unwrapped, filled):
        older_v = buffer.ring[head + model.slots - delay] - newest_v
        total_v = multiply_add(model.delay_weights[delay], older_v, total_v)
    for delay in range(filled, model.slots - 1):
        total_v = multiply_add(model.delay_weights[delay], older_v, total_v)
    return total_v + (model.delay_total * newest_v - model.voltage_range_v[1])


@inlined
def miss_at_knot(model: Constants, node_v: Array[float], knot: int) -> float:
    """The coordinate, interpolated between the nodes, less its calibration."""
    node = min(knot // KNOTS_PER_NODE, NODES - 2)
    return between(node_v[node], node_v[node + 1], knot / KNOTS_PER_NODE - node) - model.calibration_v[knot]


@inlined
def share_above(low_v: float, high_v: float, level_v: float) -> float:
    """How much of a straight line between `low_v` and `high_v` lies above `level_v`."""
    return 1.0 if low_v >= level_v else 0.0 if high_v <= level_v else (high_v - level_v) / (high_v - low_v)


@kernel
def project(
    model: Constants, buffer: Buffer, lifting: Lifting, lone_v: float, bound_v: float, at_soc: float, found: Projection
) -> None:
    """Find the z at which y(z) = OCV(z), the range of z in which they are within `bound_v`, and the miss at `at_soc`.

    That z is measured as the length of the SOC axis on which y lies above the OCV. So it moves smoothly with the
    buffer, even where the two curves cross more than once.
    """
    knots, node_v = model.calibration_soc, zeros(NODES)
    if is_plain(model):
        coordinate_v = project_plain(model, buffer, lone_v)
        for node in range(NODES):
            node_v[node] = coordinate_v
    else:
        project_reduced(model, buffer, lifting, lone_v, node_v)
        asked = locate(knots, model.calibration_knots, at_soc)
        below_v, above_v = miss_at_knot(model, node_v, asked.knot), miss_at_knot(model, node_v, asked.knot + 1)
        found.miss_v = between(below_v, above_v, clamp(asked.share, 0.0, 1.0))

    allowed_v, blur_v = max(bound_v, BLUR_V), 0.0 if is_plain(model) else BLUR_V
    last_v = miss_at_knot(model, node_v, 0)
    soc = low_soc = high_soc = knots[0]
    for knot in range(1, model.calibration_knots):
        next_v, width = miss_at_knot(model, node_v, knot), knots[knot] - knots[knot - 1]
        low_v, high_v = min(last_v, next_v), max(last_v, next_v)
        last_v = next_v
        if low_v >= allowed_v:
            soc += width
            low_soc += width
            high_soc += width
        elif high_v > -allowed_v:
            low_soc += width * share_above(low_v, high_v, allowed_v)
            high_soc += width * share_above(low_v, high_v, -allowed_v)
            blurred = share_above(low_v, high_v, blur_v) + share_above(low_v, high_v, -blur_v)
            soc += width * ((blurred + 4 * share_above(low_v, high_v, 0.0)) / 6)
    found.soc, found.lowest_soc, found.highest_soc = soc, low_soc, high_soc
