"""The rolling delay buffer, and the SOC that its projection on the left eigenvector gives.

Throughout the runtime, `m` is a model's constants and `s` a cell's state; see `layout`.
"""

from __future__ import annotations

import math

from bmsstream.arrays import Floats
from bmsstream.jit import Struct, inlined, kernel
from bmsstream.model.circuit import clamp, locate
from bmsstream.model.parts import LOG_SIGMA_RANGE, PERIOD_S, SIGMA_FLOOR_SOC
from bmsstream.runtime.lanes import LANES, add_weighted

TEMPERATURE_MARGIN_C = 3.0
"""The correction sees no temperature further than this outside the trained range."""
EMPTY_SIGMA_SOC = 0.2
"""The plain method's error with nothing in its buffer."""


@kernel
def clear_buffer(s: Struct) -> None:
    """Nothing older than `filled` entries is ever read, so the ring itself can stay."""
    s.head = 0
    s.filled = 0
    for channel in range(s.ring.shape[1]):
        s.ring[0, channel] = 0.0


@kernel
def push_sums(m: Struct, s: Struct) -> None:
    """Add the period's mean observables to the reduced buffer.

    The ring holds running totals, so any block's sum is one subtraction. The totals start again on each lap, so
    rounding never builds up. Voltage is taken about the top of its range, which keeps them small.
    """
    size = len(s.ring)
    last, s.head = s.head, (s.head + 1) % size
    for channel in range(s.ring.shape[1]):
        total = s.ring[last, channel]
        if s.head == 0:
            s.lap_total[channel] = total
            total = 0.0
        origin = m.voltage_range_v[1] if channel == 0 else 0.0
        s.ring[s.head, channel] = total + (s.sums.observables[channel] / PERIOD_S - origin)
    s.filled = min(s.filled + 1, size - 1)


@kernel
def push_voltage(s: Struct, voltage_v: float) -> None:
    """Add one second to the plain buffer, which holds the voltages themselves."""
    s.head = (s.head + 1) % len(s.ring)
    s.ring[s.head, 0] = voltage_v
    s.filled = min(s.filled + 1, len(s.ring) - 1)


@kernel
def newest_sum(s: Struct, channel: int, count: int) -> float:
    """The sum of the newest `count` entries of the reduced buffer."""
    start = s.head - count
    if start >= 0:
        return s.ring[s.head, channel] - s.ring[start, channel]
    return s.ring[s.head, channel] + (s.lap_total[channel] - s.ring[start + len(s.ring), channel])


@kernel
def load_blocks(m: Struct, s: Struct, lifted_v: float, scale: float) -> None:
    """Put the block means in `work.inputs`, with the two current channels times `scale`.

    Delays that the buffer does not hold yet get the mean of those it does; an empty one gives the last sample.
    The correction is trained on just such short histories.
    """
    channels, blocks = m.left_eigenvector.shape
    for channel in range(channels):
        origin = m.voltage_range_v[1] if channel == 0 else 0.0
        if s.filled:
            mean = newest_sum(s, channel, s.filled) / s.filled
        else:
            mean = s.voltage_v - origin if channel == 0 else s.rate if channel == 1 else lifted_v
        newer = 0.0
        for block in range(blocks):
            edge = m.block_edges[block + 1]
            held = min(edge, s.filled)
            total = newest_sum(s, channel, held) + (edge - held) * mean
            value = (total - newer) / (edge - m.block_edges[block])
            s.work.inputs[channel * blocks + block] = value + origin if channel == 0 else value * scale
            newer = total


@kernel
def calibrate(m: Struct, s: Struct, coordinate_v: float) -> float:
    knot, along = locate(m.calibration_v, coordinate_v, s.calibration_knot)
    s.calibration_knot = knot
    return m.calibration_soc[knot] + clamp(along, 0.0, 1.0) * (m.calibration_soc[knot + 1] - m.calibration_soc[knot])


@kernel
def soften(x: float) -> float:
    """A smooth max(x, 0) that needs no exponential."""
    return 0.5 * (x + math.sqrt(x * x + 1.0))


@inlined
def layer(weights: Floats, bias: Floats, inputs: Floats, outputs: Floats) -> None:
    """Four units at a time: one vector instruction here, and one load of each input for four on a microcontroller."""
    for unit in range(len(outputs)):
        outputs[unit] = bias[unit]
    for group in range(len(outputs) // LANES):
        add_weighted(outputs, weights, inputs, LANES * group)  # type: ignore[call-arg]
    for unit in range(len(outputs)):
        outputs[unit] = soften(outputs[unit])


@kernel
def correct(n: Struct, work: Struct) -> tuple[float, float]:
    """The network's two outputs for `work.inputs`. Packed weights are indexed [input, output]."""
    second = len(work.second)
    shift, log_sigma = n.output_bias[0], n.output_bias[1]
    for j in range(len(work.inputs)):
        work.inputs[j] -= n.input_centre[j]
        shift += n.output_weights[second + j, 0] * work.inputs[j]
        log_sigma += n.output_weights[second + j, 1] * work.inputs[j]
    layer(n.first_weights, n.first_bias, work.inputs, work.first)
    layer(n.second_weights, n.second_bias, work.first, work.second)
    for j in range(second):
        shift += n.output_weights[j, 0] * work.second[j]
        log_sigma += n.output_weights[j, 1] * work.second[j]
    return shift, log_sigma


@kernel
def project_reduced(m: Struct, s: Struct, lifted_v: float, scale: float) -> tuple[float, float]:
    load_blocks(m, s, lifted_v, scale)
    channels, blocks = m.left_eigenvector.shape
    coordinate_v = 0.0
    for channel in range(channels):
        for block in range(blocks):
            coordinate_v += m.left_eigenvector[channel, block] * s.work.inputs[channel * blocks + block]
    soc = calibrate(m, s, coordinate_v)

    context = len(s.work.inputs) - 4
    age = max(s.filled, 0.5)
    coldest, warmest = m.temperature_range_c[0], m.temperature_range_c[1]
    s.work.inputs[context] = clamp(s.temperature_c, coldest - TEMPERATURE_MARGIN_C, warmest + TEMPERATURE_MARGIN_C)
    s.work.inputs[context + 1] = math.log(age)
    s.work.inputs[context + 2] = 1.0 / age
    s.work.inputs[context + 3] = soc
    shift, log_sigma = correct(m.correction, s.work)
    sigma = SIGMA_FLOOR_SOC + math.exp(clamp(log_sigma, LOG_SIGMA_RANGE[0], LOG_SIGMA_RANGE[1]))
    return soc + shift, math.sqrt((m.errors.modal_factor * sigma) ** 2 + m.errors.modal_soc**2)


@kernel
def project_plain(m: Struct, s: Struct) -> tuple[float, float]:
    """Delays that the buffer does not hold yet get the oldest voltage that it does."""
    delays = m.left_eigenvector.shape[1]
    coordinate_v, voltage_v, slot = 0.0, s.voltage_v, s.head
    for delay in range(delays):
        if delay < s.filled:
            voltage_v = s.ring[slot, 0]
            slot = slot - 1 if slot else delays
        coordinate_v += m.left_eigenvector[0, delay] * voltage_v
    return calibrate(m, s, coordinate_v), m.errors.modal_soc + EMPTY_SIGMA_SOC * (1.0 - s.filled / delays)


@kernel
def project(m: Struct, s: Struct, lifted_v: float, scale: float) -> tuple[float, float]:
    """The modal SOC and its standard deviation. `lifted_v` is the last sample's, and matters to an empty buffer."""
    soc, sigma = project_plain(m, s) if m.plain else project_reduced(m, s, lifted_v, scale)
    return clamp(soc, m.soc_range[0] - 0.05, m.soc_range[1] + 0.05), sigma
