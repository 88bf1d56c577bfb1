"""Going on from a state that an earlier release saved, once its fields have been put in their present places."""

from __future__ import annotations

from bmsstream.jit import kernel
from bmsstream.model.parts import CHANNELS, WINDOW
from bmsstream.runtime.constants import Constants, is_plain
from bmsstream.runtime.lifecycle.carry_over import take_over
from bmsstream.runtime.sampling.plausibility import COARSE_V, YOUNG_SAMPLES
from bmsstream.runtime.state import FADE, OFFSET, Cell

FORMER_BAND_FACTOR = 1.6
"""Format 1 reported its filter's standard deviation times this."""


@kernel
def undo_totals(cell: Cell) -> None:
    """The reduced buffer held running totals, which began again on each lap."""
    ring, slot = cell.buffer.ring, cell.buffer.head
    for _ in range(cell.buffer.filled):
        for channel in range(CHANNELS):
            ring[slot * CHANNELS + channel] -= ring[(slot - 1) * CHANNELS + channel] if slot > 0 else 0.0
        slot = slot - 1 if slot > 0 else WINDOW


@kernel
def migrate(model: Constants, cell: Cell, version: int, ended_rate_s: float, ended_s: float) -> None:
    """The count, the clock, the circuit's memory and the delay buffer carry over from both formats.

    So does the filter of format 2. That of format 1 had other states, and starts afresh from what it believed.
    The last two are the charge and the length of the period that last ended, which only format 2 kept.
    """
    cell.options.size = 1.0
    if not is_plain(model):
        undo_totals(cell)
    if version == 1:
        cell.options.nominal_ah, cell.doubts.resolution_v = model.capacity_ah, COARSE_V
        if cell.clock.started:
            cell.belief.variance *= FORMER_BAND_FACTOR**2
            cell.doubts.samples = YOUNG_SAMPLES
            take_over(model, cell, cell.filter.diagonal[FADE], cell.filter.diagonal[OFFSET])
    elif cell.clock.phase < 2:
        # Format 2 spread a period's work over the next, and counted its charge in the second second.
        cell.charge.rate_s += ended_rate_s
        cell.charge.seconds += ended_s
