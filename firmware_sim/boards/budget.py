"""What the C estimator may cost on a Cortex-M4F, how near Python it must stay, and which steps cost alike."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmsstream.cexport.trials import Trial
from bmsstream.runtime import Flag
from bmsstream.runtime.samples import GAP_S

SOC_FIELDS = ("soc", "soc_sigma", "soc_modal", "soc_ekf", "soc_coulomb")
SOC_TOLERANCE = 1e-4
ONE_SECOND = "completes one second"
_LONGEST_MS = 1000 * GAP_S


class Cost(NamedTuple):
    instructions: int
    """Of a step that completes one second."""
    flash_bytes: int
    state_bytes: int
    stack_bytes: int


BUDGET = Cost(7000, 28 * 1024, 2560, 512)
MEAN_INSTRUCTIONS = 4500
"""Of the steps that complete one second."""


def kinds_of_step(trial: Trial, flags: NDArray[np.int64]) -> dict[str, NDArray[Any]]:
    """Masks of the trial's samples, by the work that each brings. `flags` are its estimates'."""
    ticks_ms = trial.samples["tick_ms"].tolist()
    seconds, resumed = np.zeros(len(flags), int), np.zeros(len(flags), bool)
    first = int(np.argmin(flags & Flag.REJECTED))
    last_ms, into_second_ms, stray_ms, frozen = ticks_ms[first], 0, None, False
    for k, (tick_ms, bits) in enumerate(zip(ticks_ms, flags.tolist(), strict=True)):
        thawed = frozen and not bits & (Flag.FROZEN.value | Flag.REJECTED.value)  # it is taken up as after a gap
        frozen = not thawed and (frozen or bool(bits & Flag.FROZEN.value))
        if bits & Flag.LINK_LOST.value or thawed:
            resumed[k], last_ms, stray_ms = True, tick_ms, None
        elif not bits & Flag.REJECTED.value:
            if (tick_ms - last_ms) % 2**32 > _LONGEST_MS:
                # A jump is believed from the sample before this one, if that had jumped too.
                before_ms = ticks_ms[k - 1] if bits & Flag.GAP.value and stray_ms is None else stray_ms
                if before_ms is None or (tick_ms - before_ms) % 2**32 > _LONGEST_MS:
                    stray_ms = tick_ms
                    continue
                resumed[k], last_ms = True, before_ms
            seconds[k], into_second_ms = divmod(into_second_ms + (tick_ms - last_ms) % 2**32, 1000)
            last_ms, stray_ms = tick_ms, None
    is_first, given = np.arange(len(flags)) == first, "initial_soc" in trial.options
    ordinary = ~is_first & ~resumed
    return {
        "completes no second": ordinary & (seconds == 0),
        ONE_SECOND: ordinary & (seconds == 1),
        "completes two seconds": ordinary & (seconds == 2),
        "completes ten seconds": ordinary & (seconds == 10),
        "first, with an initial SOC": is_first & given,
        "first, without one": is_first & (not given),
        "first after a gap": resumed & (seconds <= 1),
    }
