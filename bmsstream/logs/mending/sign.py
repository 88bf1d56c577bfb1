"""Which way the current flows: from the user, the format, a state column, or how the voltage answers."""

from __future__ import annotations

import math

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block, fill_forwards, finite_or_zero, previous
from bmsstream.logs.notes import Notes
from bmsstream.logs.table.makers import BDF, OWN, PLAIN
from bmsstream.logs.table.options import Options

_STEP_SHARE = 0.2
"""A change of current is a step if it is this share of the largest current."""
_ANSWER_V = 0.002
_CLEAR_STEP_VOTES = 8
"""A step from a steady current, answered by a jump far above the voltage's own drift, outweighs ordinary ones."""
_CLEAR_ANSWER_V = 0.008
_CONTEXT_ROWS = 64
_DRIFT_V = 0.03
_NEGLIGIBLE = 0.05


class VoltageAnswer:
    """Evidence on the sign. A cell's voltage rises when its charging current does, and while it is being charged."""

    def __init__(self) -> None:
        self.peak_a = 0.0
        self._tail = np.empty((2, 0))
        self._forget()

    def _forget(self) -> None:
        self._for = self._against = 0.0
        self._clear_for = self._clear_against = 0
        self._drift_v = 0.0

    def add(self, current_a: Floats, voltage_v: Floats) -> None:
        is_sound = np.isfinite(current_a) & np.isfinite(voltage_v)
        old = self._tail.shape[1]
        both = np.concatenate([self._tail, [current_a[is_sound], voltage_v[is_sound]]], axis=1)
        self._tail = both[:, -_CONTEXT_ROWS:].copy()
        if both.shape[1] < 2:
            return
        amps, volts = both
        # The third largest, so that a glitch does not dwarf every real step.
        sizes = np.abs(amps)
        peak_a = float(np.partition(sizes, -3)[-3] if len(sizes) > 100 else sizes.max()) or float(sizes.max())
        if peak_a > 5 * self.peak_a:
            self._forget()  # what came before was the sensor's noise at rest
        self.peak_a = max(self.peak_a, peak_a)
        self._weigh(amps, np.diff(amps), np.diff(volts), max(old - 1, 0))

    def _weigh(self, amps: Floats, d_amps: Floats, d_volts: Floats, first: int) -> None:
        is_step = np.abs(d_amps) > _STEP_SHARE * self.peak_a
        k = first + np.flatnonzero(is_step[first:])
        before, after = np.maximum(k - 1, 0), np.minimum(k + 1, len(d_amps) - 1)
        # Some loggers read the voltage first, so that its answer comes a row late.
        is_late = ~is_step[after] & (np.abs(d_volts[after]) > 3 * np.abs(d_volts[k]))
        answer_v = np.where(is_late, d_volts[after], d_volts[k])
        is_clear = (k == 0) | (~is_step[before] & (np.abs(answer_v) > 3 * np.abs(d_volts[before])))
        noise_v = float(np.median(np.abs(d_volts))) if len(k) and len(d_volts) >= 8 else _CLEAR_ANSWER_V / 6
        is_clear &= np.abs(answer_v) > 6 * noise_v
        votes = (
            np.sign(d_amps[k] * answer_v) * (np.abs(answer_v) >= _ANSWER_V) * np.where(is_clear, _CLEAR_STEP_VOTES, 1)
        )
        self._for += float(votes[votes > 0].sum())
        self._against -= float(votes[votes < 0].sum())
        self._clear_for += int((votes > 1).sum())
        self._clear_against += int((votes < -1).sum())
        is_steady = (~is_step & (np.abs(amps[1:]) > _STEP_SHARE * self.peak_a))[first:]
        moves_v = (np.sign(amps[1:]) * d_volts)[first:][is_steady]
        self._drift_v += float(moves_v.sum())

    def by_steps(self, sigmas: float) -> int:
        """+1 if the steps agree with the sign, −1 if they contradict it, 0 if they do not tell that surely."""
        lead, total = self._for - self._against, self._for + self._against
        is_told = total > 0 and abs(lead) >= max(sigmas * math.sqrt(total), 0.6 * total)
        return int(math.copysign(1, lead)) if is_told else 0

    def by_drift(self) -> int:
        is_told = abs(self._drift_v) >= _DRIFT_V and self._for + self._against < _CLEAR_STEP_VOTES
        return int(math.copysign(1, self._drift_v)) if is_told else 0

    def is_split(self) -> bool:
        """Whether clear steps go both ways, as they do when the current has lost its sign."""
        fewer = min(self._clear_for, self._clear_against)
        return fewer >= max(2, 0.25 * (self._clear_for + self._clear_against))


class Sign:
    """Sees each block through `observe` before `apply` turns its current so that positive charges."""

    def __init__(self, maker: str, options: Options, notes: Notes) -> None:
        self._maker, self._given, self._notes = maker, options.discharge_positive, notes
        self._on_wire = options.on_wire
        """A wire's sign is defined, and one garbled line must not reverse it, so the voltage has no say there."""
        self._is_fixed = self._given is not None or maker in (BDF, OWN)
        self.factor = self._usual = -1 if self._given else 1
        self._last_counts = {"charge_in": math.nan, "charge_out": math.nan}
        self.is_unsigned = False
        self._evidence = ""
        self._answer = VoltageAnswer()
        self._net_a = {1: 0.0, -1: 0.0}
        self._gross_a = {1: 0.0, -1: 0.0}
        """Sums of the current and of its size, over the rows that the state calls charge and discharge."""
        self._lowest_a = self._highest_a = self._released_a = 0.0
        self._direction = 1.0

    @property
    def is_settled(self) -> bool:
        return self._is_fixed or bool(self._by_state() or self._answer.by_steps(4))

    def describe(self) -> str:
        if self.is_unsigned:
            return "the current has no sign of its own, and takes it from the state of each row"
        if self._given is not None:
            why = "as given"
        else:
            why = "by the format's definition" if self._is_fixed else self._evidence or "assumed"
        return f"positive current in the file {'charges' if self.factor > 0 else 'discharges'} ({why})"

    def observe(self, block: Block) -> None:
        if self._maker == OWN:
            return
        self._add_state(block)
        current_a = finite_or_zero(block["current"])
        self._lowest_a = min(self._lowest_a, float(current_a.min()))
        self._highest_a = max(self._highest_a, float(current_a.max()))
        if "state" in block:
            for state in (1, -1):
                flowing_a = current_a[block["state"] == state]
                self._net_a[state] += float(flowing_a.sum())
                self._gross_a[state] += float(np.abs(flowing_a).sum())
        if not (self._on_wire or (self._answer.by_steps(4) and self._has_negatives)):
            self._answer.add(block["current"], block["voltage"])

    def _add_state(self, block: Block) -> None:
        """Without a state column, a pair of counters tells charge from discharge by which of the two is rising."""
        if "state" in block or "charge_in" not in block or self._maker == BDF:
            return
        rising = {}
        for role, before in self._last_counts.items():
            counts = np.abs(block[role])
            rising[role] = counts > previous(counts, before)
            self._last_counts[role] = float(counts[-1])
        state = rising["charge_in"].astype(float) - rising["charge_out"]
        # The first row of a step may have counted nothing yet, so it goes with the row after it.
        state = np.where(state == 0, np.append(state[1:], 0.0), state)
        block["state"] = np.where(state == 0, np.nan, state)

    @property
    def _has_negatives(self) -> bool:
        return self._lowest_a < -_NEGLIGIBLE * self._highest_a

    def _by_state(self) -> str:
        """What the state column shows the current to be: "unsigned", "reversed", "usual", or "" if it does not tell."""
        charge, discharge = (
            math.copysign(1, self._net_a[state]) if abs(self._net_a[state]) > 0.8 * self._gross_a[state] else 0
            for state in (1, -1)
        )
        if discharge > 0 and not self._has_negatives:
            return "unsigned"
        if charge < 0 <= discharge or (discharge > 0 and not self._gross_a[1]):
            return "reversed"
        if discharge > 0 and charge > 0:
            return "unsigned"
        return "usual" if discharge < 0 <= charge or (charge > 0 and not self._gross_a[-1]) else ""

    def apply(self, block: Block) -> Floats:
        self._decide()
        current_a = block["current"]
        self._released_a = max(self._released_a, float(np.abs(finite_or_zero(current_a)).max()))
        if "state" in block:
            # A row that only marks the end of a step goes with the rows before it.
            states = fill_forwards(block["state"], ~np.isnan(block["state"]), self._direction)
            self._direction = float(states[-1])
            if self.is_unsigned:
                return np.where(states < 0, 0.0 - current_a, current_a)
        return current_a if self.factor > 0 else 0.0 - current_a

    def _decide(self) -> None:
        by_state = self._by_state()
        was_unsigned, self.is_unsigned = self.is_unsigned, by_state == "unsigned" and self._given is not False
        if self.is_unsigned:
            self._notes.add(self.describe())
            return
        by_steps = self._answer.by_steps(2)
        if self._is_fixed:
            return
        if self._answer.is_split() and not self._has_negatives and not by_state:
            raise InputError(
                "the current is never negative, yet the voltage shows both charge and discharge; name the column that "
                "tells them apart with --columns state=NAME, or give --charge-positive to read it as it is"
            )
        if by_state:
            verdict, evidence = -1 if by_state == "reversed" else 1, "going by the state of each row"
        elif by_steps:
            verdict, evidence = by_steps, "going by how the voltage answers steps of current"
        elif self._on_wire:
            verdict, evidence = self._usual, "as the state no longer tells"
        else:
            verdict, evidence = self._answer.by_drift() * (self._maker == PLAIN), "going by the drift of the voltage"
        is_late = not (self._on_wire or was_unsigned) and self._released_a > _NEGLIGIBLE * self._answer.peak_a
        if verdict == -self.factor and is_late:
            if self.is_settled:
                raise InputError(
                    f"positive current turns out to {'charge' if verdict > 0 else 'discharge'}, {evidence}, "
                    f"but earlier rows were read the other way; start again with {_flag(verdict)}"
                )
        elif verdict:
            if verdict != self.factor:
                self._notes.add(
                    f"positive current in this log {'charges' if verdict > 0 else 'discharges'}, {evidence}, so its "
                    f"sign is {'kept' if verdict > 0 else 'reversed'}; {_flag(-verdict)} overrides this"
                )
            self.factor, self._evidence = verdict, evidence

    def close(self) -> None:
        if self.is_unsigned or self._maker == OWN:
            return
        if self._by_state() == "unsigned":
            self._notes.add(
                "rows whose state is discharge have positive current; without --charge-positive it is negated"
            )
        elif self._answer.by_steps(2.5) == -self.factor:
            self._notes.add(
                f"the voltage answers the current as if its sign were reversed, but {self.describe()}; "
                f"if that is wrong, give {_flag(-self.factor)}"
            )
        elif not (self._is_fixed or self._evidence) and self._maker == PLAIN and self._released_a > 0:
            self._notes.add(
                "the voltage does not show which way the current flows, so positive is taken to charge; "
                "--discharge-positive overrides this"
            )


def _flag(factor: int) -> str:
    return "--charge-positive" if factor > 0 else "--discharge-positive"
