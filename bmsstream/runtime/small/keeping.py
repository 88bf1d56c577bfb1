"""What outlasts a power cycle: the means of the first four states, and their covariance's lower triangle."""

from __future__ import annotations

from bmsstream.jit import kernel
from bmsstream.jit.memory import clear
from bmsstream.jit.structs import Array
from bmsstream.runtime.conventions import ASLEEP, UNSEEN_SOC
from bmsstream.runtime.small.algorithm import present_soc
from bmsstream.runtime.small.structs import LOAD_ERROR, SOC, ModalCell

KEPT_FLOATS = 14


@kernel
def keep(cell: ModalCell, kept: Array[float]) -> None:
    """Each state's mean is followed by its row of the triangle."""
    at = 0
    for state in range(LOAD_ERROR):
        kept[at] = present_soc(cell) if state == SOC else cell.mean[state]
        for other in range(state + 1):
            kept[at + 1 + other] = cell.p[other, state]
        at += state + 2


@kernel
def take_kept(cell: ModalCell, kept: Array[float]) -> None:
    """Go on as after a sleep, with a new error under load."""
    at = 0
    for state in range(LOAD_ERROR):
        cell.mean[state] = kept[at]
        for other in range(state + 1):
            cell.p[state, other] = cell.p[other, state] = kept[at + 1 + other]
        cell.p[state, LOAD_ERROR] = cell.p[LOAD_ERROR, state] = 0.0
        at += state + 2
    cell.p[SOC, SOC] += UNSEEN_SOC**2
    cell.mean[LOAD_ERROR], cell.p[LOAD_ERROR, LOAD_ERROR], cell.interruption = 0.0, 1.0, ASLEEP
    clear(cell.period)
