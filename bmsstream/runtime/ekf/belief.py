"""What follows from a belief about the cell: its count, and the circuit's answer for such a cell."""

from __future__ import annotations

from bmsstream.jit import inlined, kernel, quick
from bmsstream.model.circuit import Lags, Response, respond
from bmsstream.model.tables import clamp
from bmsstream.runtime.constants import Constants, is_plain
from bmsstream.runtime.state import Belief, Cell
from bmsstream.runtime.ticks import SECOND_H, in_seconds

KNEE_SOC = 0.07
"""Below about this SOC, the OCV falls steeply."""
MODAL_REACH_SOC = 0.02
"""The modal coordinate allows this much more than its own error does."""


@inlined
def new_ah(model: Constants, cell: Cell) -> float:
    """The capacity of this battery when it was new. A rate is a current over this."""
    return model.capacity_ah * cell.options.size


@inlined
def soc_per_charge(cell: Cell, belief: Belief) -> float:
    """A new battery's capacity over this one's, as it was stated and then learned."""
    return cell.options.count_scale * (1.0 + belief.fade)


@inlined
def counted(cell: Cell, belief: Belief, rate_s: float, seconds: float) -> float:
    """The SOC gained over `seconds` in which the rate sums to `rate_s`:  Δz = (i·(1 + fade) − offset)·Δt"""
    return (rate_s * soc_per_charge(cell, belief) - belief.offset_rate * seconds) * SECOND_H


@inlined
def present_soc(cell: Cell) -> float:
    """With what has been counted in the present second, and not yet kept between 0 and 1."""
    return cell.belief.soc + counted(cell, cell.belief, cell.second_rate, in_seconds(cell.clock.second_ticks))


@kernel
def allowed_soc(model: Constants, cell: Cell) -> float:
    """The believed SOC, or the nearest to it that the modal coordinate allows."""
    if is_plain(model):
        return cell.belief.soc
    return clamp(cell.belief.soc, cell.modal.lowest_soc - MODAL_REACH_SOC, cell.modal.highest_soc + MODAL_REACH_SOC)


@inlined
def sensor_offset_rate(cell: Cell, belief: Belief) -> float:
    """What the current sensor reads when nothing flows."""
    return belief.offset_rate / soc_per_charge(cell, belief)


@inlined
def age_of(cell: Cell, belief: Belief) -> float:
    """The share of the model's capacity that is lost, whether that was stated or learned."""
    return abs(1.0 - 1.0 / soc_per_charge(cell, belief))


@quick
def bend_shape(soc: float) -> float:
    """A cell that loses lithium follows its old curve from the top, and meets the knee sooner. Both ends stay put."""
    return soc * (1.0 - soc) / (soc + KNEE_SOC) if 0.0 < soc < 1.0 else 0.0


@inlined
def bent(belief: Belief, soc: float) -> float:
    """The place on the model's curves at which a cell of this health stands at `soc`."""
    return soc + belief.bend * bend_shape(soc)


@quick
def answer(model: Constants, cell: Cell, lags: Lags, belief: Belief, soc: float, rate: float) -> Response:
    """The circuit's answer for a cell of this belief's health, at `soc`."""
    curve_soc, offset_rate = bent(belief, soc), sensor_offset_rate(cell, belief)
    return respond(
        model.circuit, lags, curve_soc, rate, offset_rate, belief.history, 1.0 + belief.fast, 1.0 + belief.slow
    )
