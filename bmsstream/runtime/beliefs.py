"""What follows from a belief about the cell: its count, and the circuit's answer for such a cell."""

from __future__ import annotations

from bmsstream.jit import Struct, inlined, kernel
from bmsstream.model.circuit import Response, clamp, respond

SECOND_H = 1 / 3600
NOISE_RATE = 0.02
"""A current well under this may be the sensor's noise."""
STOPPING_RATE = 0.01
"""A cell is full when its charge has tapered off to this."""
KNEE_SOC = 0.07


@kernel
def copy_belief(source: Struct, target: Struct) -> None:
    target.soc, target.variance, target.fade = source.soc, source.variance, source.fade
    target.offset_rate, target.bend, target.fast = source.offset_rate, source.bend, source.fast
    target.slow, target.warmer_c, target.history = source.slow, source.warmer_c, source.history


@kernel
def soc_per_charge(cell: Struct, belief: Struct) -> float:
    """The model's capacity over this cell's, as it was stated and then learned."""
    return cell.options.count_scale * (1.0 + belief.fade)


@kernel
def counted(cell: Struct, belief: Struct, rate_s: float, seconds: float) -> float:
    """The SOC gained over `seconds` in which the rate sums to `rate_s`:  Δz = (i·(1 + fade) − offset)·Δt"""
    return (rate_s * soc_per_charge(cell, belief) - belief.offset_rate * seconds) * SECOND_H


@kernel
def counted_in(cell: Struct, belief: Struct, sums: Struct) -> float:
    return counted(cell, belief, sums.rate_s, sums.seconds)


@kernel
def sensor_offset_rate(cell: Struct, belief: Struct) -> float:
    return belief.offset_rate / soc_per_charge(cell, belief)


@kernel
def age_of(cell: Struct, belief: Struct) -> float:
    """The share of the model's capacity that is lost, whether that was stated or learned."""
    return abs(1.0 - 1.0 / soc_per_charge(cell, belief))


@kernel
def above_noise(rate: float, noise_rate: float) -> float:
    """From 0 for a rate that may be noise to 1 for one that is not.

    The cell does not answer a sensor's noise. Over a long rest, that would pass for a cell of no resistance and
    endless capacity.
    """
    square = rate * rate
    return (square / (square + noise_rate * noise_rate)) ** 2 if square > 1e-8 else 0.0


@kernel
def beyond(value: float, limits: Struct) -> float:
    """How far `value` is above the higher of two limits; negative below the lower."""
    return value - clamp(value, limits[0], limits[1])


@kernel
def bend_shape(soc: float) -> float:
    """A cell that loses lithium follows its old curve from the top, and meets the knee sooner. Both ends stay put."""
    inside = clamp(soc, 0.0, 1.0)
    return inside * (1.0 - inside) / (inside + KNEE_SOC)


@kernel
def bent(belief: Struct, soc: float) -> float:
    """The place on the model's curves at which a cell of this health stands at `soc`."""
    return soc + belief.bend * bend_shape(soc)


@inlined
def answer(model: Struct, cell: Struct, lags: Struct, belief: Struct, soc: float, rate: float) -> Response:
    """The circuit's answer for a cell of this belief's health, at `soc`."""
    curve_soc, offset_rate = bent(belief, soc), sensor_offset_rate(cell, belief)
    return respond(
        model.circuit, lags, curve_soc, rate, offset_rate, belief.history, 1.0 + belief.fast, 1.0 + belief.slow
    )
