"""Choosing what to leave out of the first fit, to judge it by."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bmsstream.training.grid import Segment, joined

STRETCH_SOC = 0.03
"""Where no whole log can be spared, every fourth stretch of this much throughput is."""


def leave_out(segments: Sequence[Segment]) -> tuple[list[Segment], list[int]]:
    """The segments with some seconds unused, and the logs that are unused as a whole.

    A log is spared only if two others were run at much the same temperature, and between them cover its SOC range.
    """
    indices = sorted({segment.log_index for segment in segments})
    logs = {index: [segment for segment in segments if segment.log_index == index] for index in indices}
    temperature = {index: float(np.mean(joined(log, "temperature_c"))) for index, log in logs.items()}
    socs = {index: joined(log, "soc") for index, log in logs.items()}
    spared: list[int] = []
    for index in sorted(indices, key=lambda index: (temperature[index], index)):
        near = [other for other in indices if other != index and abs(temperature[other] - temperature[index]) < 6]
        kept = [other for other in near if other not in spared]
        if len(kept) < 2 or len(near) - len(kept) >= max(len(near) // 4, 1):
            continue
        low, high = min(socs[other].min() for other in kept), max(socs[other].max() for other in kept)
        if low - 0.02 <= socs[index].min() and socs[index].max() <= high + 0.02 and np.ptp(socs[index]) > 0.3:
            spared.append(index)
    if spared:
        return [segment.using(np.full(len(segment), segment.log_index not in spared)) for segment in segments], spared

    split, travelled = [], 0.0
    for segment in segments:
        course = travelled + np.cumsum(np.abs(np.diff(segment.soc, prepend=segment.soc[0])))
        split.append(segment.using(course // STRETCH_SOC % 4 != 2))
        travelled = course[-1]
    return split, []
