"""The SOC that the delay buffer's projection on the local left eigenvectors gives."""

from __future__ import annotations

from bmsstream.jit import inlined, kernel, quick
from bmsstream.jit.structs import Array, Struct
from bmsstream.model.lifting import Lifting
from bmsstream.model.parts import KNOTS_PER_NODE, NODES, TERMS
from bmsstream.model.tables import between, clamp, multiply_add
from bmsstream.runtime.modal.operators import Operators

BLUR_V = 0.007
"""The modal SOC is averaged over errors of up to this in the coordinate, which steadies it where the OCV is flat."""


class Projection(Struct):
    """What the modal coordinate last said."""

    soc: float
    lowest_soc: float  # the SOCs that it allows
    highest_soc: float
    miss_v: float  # the coordinate less its calibration, at the SOC that was asked about


@quick
def project_terms(operators: Operators, lifting: Lifting, terms: Array[float], node_v: Array[float]) -> None:
    """Add y = w(z, T)·x at each node z to `node_v`."""
    first, across = lifting.column * TERMS, clamp(lifting.across, 0.0, 1.0)
    for term in range(TERMS):
        size = terms[term] * operators.term_step[term]
        for node in range(NODES):
            cold = operators.left_eigenvector[first + term, node]
            warm = operators.left_eigenvector[first + TERMS + term, node]
            node_v[node] = multiply_add(between(cold, warm, across), size, node_v[node])


@inlined
def miss_at_knot(operators: Operators, node_v: Array[float], knot: int) -> float:
    """The coordinate, interpolated between the nodes, less its calibration."""
    node = min(knot // KNOTS_PER_NODE, NODES - 2)
    return between(node_v[node], node_v[node + 1], knot / KNOTS_PER_NODE - node) - operators.knot_v[knot]


@inlined
def share_above(low_v: float, high_v: float, level_v: float) -> float:
    """How much of a straight line between `low_v` and `high_v` lies above `level_v`."""
    return 1.0 if low_v >= level_v else 0.0 if high_v <= level_v else (high_v - level_v) / (high_v - low_v)


@kernel
def find_soc(operators: Operators, node_v: Array[float], bound_v: float, blur_v: float, found: Projection) -> None:
    """Find the z at which y(z) = OCV(z), and the range of z in which they are within `bound_v`.

    That z is measured as the length of the SOC axis on which y lies above the OCV. So it moves smoothly with the
    buffer, even where the two curves cross more than once.
    """
    knots, allowed_v = operators.knot_soc, max(bound_v, BLUR_V)
    last_v = miss_at_knot(operators, node_v, 0)
    soc = low_soc = high_soc = knots[0]
    for knot in range(1, operators.knots):
        next_v, width = miss_at_knot(operators, node_v, knot), knots[knot] - knots[knot - 1]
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
