"""The SOC for a screen."""

from __future__ import annotations

from bmsstream.jit import kernel
from bmsstream.model.tables import clamp
from bmsstream.runtime.constants import Constants
from bmsstream.runtime.ekf.belief import new_ah
from bmsstream.runtime.gauge.usage import FILLED_SOC, Usage
from bmsstream.runtime.state import Cell

FASTEST_SHOWN = 4.0
"""The screen moves at most this many times as fast as the charge does."""
LAST_SHOWN_SOC = 0.01
"""It keeps this far from either end until the cut-off comes or the charger stops."""
CREDIT_SOC = 0.05
"""Up to this much charge that comes back during a discharge is not shown, and is used up first."""
LOOSE_SHOWN_SOC, PULL_SOC_PER_S = 0.05, 0.01 / 30
"""Further than the first from the usable SOC, it is drawn there at the second."""


@kernel
def show(
    model: Constants, cell: Cell, usage: Usage, min_v: float, usable_soc: float, left_ah: float, room_soc: float
) -> float:
    """Move the screen's SOC by the charge since it was last asked for, at the pace that brings it to an end in time.

    shown ← shown·left / (left + drawn)
    """
    shown, moved_soc, discharging = usage.shown_soc, usage.moved_soc, usage.weight_s > 0
    if moved_soc > 0.5 * FILLED_SOC:
        shown, moved_soc = 1.0, min(moved_soc - FILLED_SOC, 0.0)
    if usage.lowest_v == 0:
        shown, moved_soc = usable_soc, 0.0
    elif moved_soc < 0:
        left_soc = max(left_ah / new_ah(model, cell), shown / FASTEST_SHOWN)
        shown, moved_soc = max(shown * left_soc / (left_soc - moved_soc), min(shown, LAST_SHOWN_SOC)), 0.0
    elif moved_soc > (0.0 if usage.charge_rate > 0 else CREDIT_SOC):
        risen = (1.0 - shown) * moved_soc / (moved_soc + max(room_soc, (1.0 - shown) / FASTEST_SHOWN))
        shown, moved_soc = min(shown + risen, max(shown, 1.0 - LAST_SHOWN_SOC)), 0.0
    pull_soc = PULL_SOC_PER_S * usage.since_s
    if usage.charge_rate == 0:
        shown -= clamp(shown - usable_soc - LOOSE_SHOWN_SOC, 0.0, pull_soc)
    if not discharging:
        shown += clamp(usable_soc - shown - LOOSE_SHOWN_SOC, 0.0, pull_soc)
    if 0 < usage.lowest_v <= min_v / model.series:
        shown = 0.0
    usage.shown_soc, usage.moved_soc, usage.since_s, usage.lowest_v = shown, moved_soc, 0.0, cell.voltage_v
    return shown
