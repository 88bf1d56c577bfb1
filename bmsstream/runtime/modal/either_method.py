"""The full estimator's projection, for a reduced model or a plain one."""

from __future__ import annotations

from bmsstream.jit import kernel, quick
from bmsstream.jit.memory import floats, zeros
from bmsstream.model.lifting import Lifting
from bmsstream.model.parts import NODES, TERMS
from bmsstream.model.tables import between, clamp, locate, multiply_add
from bmsstream.runtime.constants import Constants, is_plain
from bmsstream.runtime.modal.buffer import Buffer, load_terms
from bmsstream.runtime.modal.projection import BLUR_V, Projection, find_soc, miss_at_knot, project_terms


@quick
def push_voltages(model: Constants, buffer: Buffer, count: int, voltage_v: float, step_v: float) -> None:
    """Add seconds to the plain buffer, in runs that end with the ring. Each older one is `step_v` lower."""
    left, older = count, float(count)
    while left > 0:
        first = buffer.head + 1 if buffer.head + 1 < model.operators.slots else 0
        end = min(first + left, model.operators.slots)
        for slot in range(first, end):
            older -= 1.0
            buffer.ring[slot] = multiply_add(-older, step_v, voltage_v)
        buffer.head = end - 1
        left -= end - first
    buffer.filled = min(buffer.filled + count, model.operators.slots - 1)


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
        older_v = buffer.ring[head + model.operators.slots - delay] - newest_v
        total_v = multiply_add(model.delay_weights[delay], older_v, total_v)
    for delay in range(filled, model.operators.slots - 1):
        total_v = multiply_add(model.delay_weights[delay], older_v, total_v)
    return total_v + (model.delay_total * newest_v - model.voltage_range_v[1])


@kernel
def project(
    model: Constants, buffer: Buffer, lifting: Lifting, lone_v: float, bound_v: float, at_soc: float, found: Projection
) -> None:
    """Find the modal SOC, the SOCs that are within `bound_v` of the coordinate, and the miss at `at_soc`."""
    operators, node_v = model.operators, zeros(NODES)
    if is_plain(model):
        coordinate_v = project_plain(model, buffer, lone_v)
        for node in range(NODES):
            node_v[node] = coordinate_v
    else:
        terms = floats(TERMS)
        load_terms(operators, buffer, lone_v, terms)
        project_terms(operators, lifting, terms, node_v)
        asked = locate(operators.knot_soc, operators.knots, at_soc)
        below_v = miss_at_knot(operators, node_v, asked.knot)
        found.miss_v = between(below_v, miss_at_knot(operators, node_v, asked.knot + 1), clamp(asked.share, 0.0, 1.0))
    find_soc(operators, node_v, bound_v, 0.0 if is_plain(model) else BLUR_V, found)
