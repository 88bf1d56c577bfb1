"""Which way the current flows: from the user, the format, a state column, or how the voltage answers."""

from __future__ import annotations

import math

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.logs.blocks import Block, fill_forwards, finite_or_zero, previous
from bmsstream.logs.mending.answer import VoltageAnswer
from bmsstream.logs.mending.unsigned import UNSIGNED, BothWays
from bmsstream.logs.notes import Notes
from bmsstream.logs.table.makers import BDF, OWN, PLAIN, PX4
from bmsstream.logs.table.options import Options

_NEGLIGIBLE = 0.05


class Sign:
    """Sees each block through `observe` before `apply` turns its current so that positive charges."""

    def __init__(self, maker: str, options: Options, notes: Notes) -> None:
        self._maker, self._given, self._notes = maker, options.discharge_positive, notes
        self._on_wire = options.on_wire
        """A wire's sign is defined, and one garbled line must not reverse it, so the voltage has no say there."""
        self._is_fixed = self._given is not None or maker in (BDF, OWN)
        self.factor = self._usual = -1 if self._given or (self._given is None and maker == PX4) else 1
        self._last_counts = {"charge_in": math.nan, "charge_out": math.nan}
        self.is_unsigned = False
        self._evidence = ""
        self._answer = VoltageAnswer()
        self._both_ways = BothWays()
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
        if self._on_wire:
            return
        if not (self._answer.by_steps(4) and self._has_negatives):
            self._answer.add(block["current"], block["voltage"])
        is_signed = self._has_negatives and self._highest_a > -_NEGLIGIBLE * self._lowest_a
        if not (self.is_unsigned or (is_signed and self._answer.by_steps(4))):
            self._both_ways.add(block["current"], block["voltage"])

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
        self._refuse_if_unsigned()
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

    def _refuse_if_unsigned(self) -> None:
        is_split = self._answer.is_split() and not self._has_negatives and not self._by_state()
        if not self._is_fixed and (is_split or self._both_ways.is_found):
            raise InputError(
                f"{UNSIGNED}; name the column that tells them apart with --columns state=NAME, "
                "or give --charge-positive or --discharge-positive to read it all one way"
            )

    def close(self) -> None:
        if self.is_unsigned or self._maker == OWN:
            return
        self._both_ways.judge()
        self._refuse_if_unsigned()
        if self._by_state() == "unsigned":
            self._notes.add(
                "rows whose state is discharge have positive current; without --charge-positive it is negated"
            )
        elif self._both_ways.is_found:
            self._notes.add(f"{UNSIGNED}; --columns state=NAME names a column that tells them apart")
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
