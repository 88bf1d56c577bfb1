"""The cycler's charge counters, made into one continuous count of net charge.

A counter may be signed either way or count upwards in both directions, may reset with any step or cycle, and may come
as a pair. The logged current tells which; the amounts are always the counter's own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.logs.blocks import Block, fill_forwards, finite_or_zero, previous
from bmsstream.logs.notes import Notes, quoted
from bmsstream.logs.table.layout import Layout
from bmsstream.logs.table.makers import BDF

_ROLES = ("charge", "charge_in", "charge_out")
_TELLING_AH = 0.05
"""More than any counter's resolution."""


@dataclass
class _Flow:
    """What the logged current says of each interval."""

    expected_ah: Floats
    most_ah: Floats
    is_steady: NDArray[np.bool_]
    is_boundary: NDArray[np.bool_]


class _Track:
    """Follows one counter column."""

    def __init__(self, resets_freely: bool) -> None:
        self._resets_freely = resets_freely
        self.last_ah = math.nan

    def advance(self, values: Floats, flow: _Flow) -> tuple[Floats, Floats, NDArray[np.intp]]:
        """The values with gaps filled, what was added at each, and the rows at which the counter was reset."""
        now = fill_forwards(values, np.isfinite(values), self.last_ah)
        before = previous(now, self.last_ah)
        self.last_ah = float(now[-1])
        added = finite_or_zero(now - before)
        margin = 1.5 if self._resets_freely else 10
        k = np.flatnonzero((np.abs(added) > margin * flow.most_ah) | (flow.is_boundary & self._resets_freely))
        size, change, expected = np.abs(now[k]), np.abs(added[k]), np.abs(flow.expected_ah[k])
        is_closer = np.abs(size - expected) < np.abs(change - expected)
        is_fall = (change > margin * flow.most_ah[k]) & (size <= 2 * flow.most_ah[k] + 0.1 * np.abs(before[k]))
        is_fall &= (size < np.abs(before[k])) | (now[k] * before[k] < 0)
        is_fresh = flow.is_boundary[k] & (np.abs(size - expected) <= 0.05 * expected) & self._resets_freely
        resets = k[is_closer & (is_fall | is_fresh)]
        added[resets] = now[resets]
        return now, added, resets


class Counter:
    def __init__(self, layout: Layout, notes: Notes) -> None:
        self._columns = {role: layout.columns[role] for role in _ROLES if role in layout.columns}
        self._name = " and ".join(quoted(column.label) for column in self._columns.values())
        self._notes = notes
        self._is_as_defined = layout.maker == BDF and "charge" in self._columns
        self._tracks = {role: _Track(not self._is_as_defined) for role in self._columns}
        self.is_used = bool(self._columns)
        self._last = {"time": math.nan, "current": 0.0, "step": math.nan}
        self._votes = {1: 0.0, -1: 0.0}
        self._direction = 1.0
        self._total_ah = self._offset_ah = 0.0
        self._scale = 1.0
        self._rows = 0
        self._counted_ah = self._integrated_ah = self._throughput_ah = 0.0

    def count(self, block: Block, factor: int, final: bool) -> Floats | None:
        """Net charge at each row of a block whose time and current are settled. `factor` is what turned the current."""
        if not self.is_used:
            return None
        flow = self._flow(block)
        if "charge" in block:
            now, added, resets = self._tracks["charge"].advance(block["charge"], flow)
            added = added if self._is_as_defined and factor > 0 else self._oriented(added, flow)
            is_missing = ~np.isfinite(block["charge"])
        else:
            _, into, resets_in = self._tracks["charge_in"].advance(np.abs(block["charge_in"]), _part(flow, 1))
            _, out, resets_out = self._tracks["charge_out"].advance(np.abs(block["charge_out"]), _part(flow, -1))
            added, resets = into - out, np.union1d(resets_in, resets_out)
            is_missing = ~np.isfinite(block["charge_in"]) & ~np.isfinite(block["charge_out"])
        if not self._rows and not self._is_believable(added, flow, final):
            self.is_used = False
            return None
        added = added * self._scale if self._scale != 1 else added
        self._keep_books(added, flow, resets)
        if self._is_as_defined and factor > 0:
            net_ah = self._as_logged(now, resets)
        else:
            net_ah = np.cumsum(np.concatenate([[self._total_ah], added]))[1:]
        self._total_ah = float(net_ah[-1])
        return np.where(is_missing, np.nan, net_ah) if is_missing.any() else net_ah

    def close(self) -> None:
        if self.is_used and abs(self._counted_ah - self._integrated_ah) > max(0.05 * self._throughput_ah, 0.02):
            self._notes.add(
                f"the counter {self._name} gives a net {self._counted_ah:.4g} Ah but the logged current "
                f"{self._integrated_ah:.4g} Ah, so the log may leave out part of the test; "
                "--columns charge=- ignores the counter"
            )

    def _flow(self, block: Block) -> _Flow:
        current_a = finite_or_zero(block["current"])
        before_a = previous(current_a, self._last["current"])
        time_s = fill_forwards(block["time"], np.isfinite(block["time"]), self._last["time"])
        hours = finite_or_zero(time_s - previous(time_s, self._last["time"])) / 3600
        is_boundary = (current_a * before_a <= 0) & (current_a != before_a)
        if "step" in block:
            is_boundary |= np.abs(block["step"] - previous(block["step"], self._last["step"])) > 0
            self._last["step"] = float(block["step"][-1])
        self._last |= {"time": float(time_s[-1]), "current": float(current_a[-1])}
        size_a = np.abs(current_a)
        most_ah = np.maximum(size_a, np.abs(before_a)) * np.abs(hours)
        return _Flow(current_a * hours, most_ah, np.abs(current_a - before_a) < 0.1 * size_a, is_boundary)

    def _oriented(self, added: Floats, flow: _Flow) -> Floats:
        """Each addition signed like the current, by how the counter has moved so far under current of that sign."""
        expected = flow.expected_ah
        votes = np.sign(added * expected) * np.minimum(np.abs(added), np.abs(expected))
        directions = fill_forwards(np.sign(expected), expected != 0, self._direction)
        self._direction = float(directions[-1])
        leads = {}
        for side in (1, -1):
            leads[side] = np.cumsum(np.concatenate([[self._votes[side]], votes * (directions == side)]))[1:]
            self._votes[side] = float(leads[side][-1])
        lead = np.where(directions > 0, leads[1], leads[-1])
        added = np.where(np.where(lead == 0, leads[1] + leads[-1], lead) < 0, -added, added)
        # Maccor counts down again when a charge pulse follows a discharge pulse without a reset.
        return np.where(flow.is_steady & (np.abs(added + expected) < 0.1 * np.abs(expected)), -added, added)

    def _as_logged(self, now: Floats, resets: NDArray[np.intp]) -> Floats:
        """The counter's own values, to the last bit, until it is reset."""
        net_ah = now + self._offset_ah if self._offset_ah else now.copy()
        for row, end in zip(resets.tolist(), [*resets[1:].tolist(), len(now)], strict=False):
            self._offset_ah = float(net_ah[row - 1]) if row else self._total_ah
            net_ah[row:end] = now[row:end] + self._offset_ah
        return net_ah

    def _is_believable(self, added: Floats, flow: _Flow, final: bool) -> bool:
        """Whether the column counts charge at all: `Capacity` may be a rating, a percentage or never filled in."""
        rows = flow.is_steady if flow.is_steady.sum() * 4 > len(added) else flow.expected_ah != 0
        counted_ah, expected_ah = float(np.abs(added[rows]).sum()), float(np.abs(flow.expected_ah[rows]).sum())
        ratio = counted_ah / expected_ah if expected_ah > 0 else 1.0
        if 500 < ratio < 2000 and not any(column.unit for column in self._columns.values()):
            self._scale = 1e-3
            self._notes.add(f"the counter {self._name} is taken to be in mAh, going by the current")
            return True
        is_telling = max(expected_ah, counted_ah) > _TELLING_AH or np.count_nonzero(added) > 20
        is_still = not added.any() and expected_ah > 0 and (final or is_telling)
        if not is_still and (0.5 < ratio < 2 or not is_telling or self._is_as_defined):
            return True
        self._notes.add(
            f"the counter {self._name} is not used: it moves by {counted_ah:.3g} Ah where the current carries "
            f"{expected_ah:.3g} Ah; if the time or the current is in another unit, give --units"
        )
        return False

    def _keep_books(self, added: Floats, flow: _Flow, resets: NDArray[np.intp]) -> None:
        if len(resets):
            text = f"the counter {self._name} resets at row {self._rows + resets[0] + 1} and is rebuilt to run on"
            self._notes.tally("resets of the counter", text, len(resets))
        self._rows += len(added)
        self._counted_ah += float(added.sum())
        self._integrated_ah += float(flow.expected_ah.sum())
        self._throughput_ah += float(np.abs(added).sum())


def _part(flow: _Flow, side: int) -> _Flow:
    """The flow as one counter of a pair sees it. Such a counter never falls but by a reset, however small."""
    expected_ah = np.maximum(side * flow.expected_ah, 0)
    return _Flow(expected_ah, np.where(expected_ah > 0, flow.most_ah, 0), flow.is_steady, flow.is_boundary)
