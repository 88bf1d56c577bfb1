"""What the reader decided or noticed, kept short however often a thing recurs."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass
class _Tally:
    count: int = 0
    charge_ah: float = 0.0


class Notes:
    def __init__(self) -> None:
        self._new: list[str] = []
        self._said: set[str] = set()
        self._tallies: dict[str, _Tally] = {}

    def add(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._new.append(text)

    def tally(self, kind: str, text: str, count: int = 1, charge_ah: float = 0.0) -> None:
        """Note `text` for the first event of its `kind`; the rest are counted and summed up by `close`."""
        if kind not in self._tallies:
            self._tallies[kind] = _Tally()
            self.add(text)
        self._tallies[kind].count += count
        self._tallies[kind].charge_ah += charge_ah

    def close(self) -> None:
        for kind, tally in self._tallies.items():
            if tally.count > 1:
                at_stake = f", with about {tally.charge_ah:.3g} Ah at stake" if tally.charge_ah > 0 else ""
                self.add(f"{kind}: {tally.count} in all{at_stake}")

    def take(self) -> tuple[str, ...]:
        """The notes that have not been handed out yet."""
        new, self._new = tuple(self._new), []
        return new


def quoted(text: str, limit: int = 60) -> str:
    """A piece of the user's file, made short and safe for a terminal."""
    return repr(text if len(text) <= limit else f"{text[:limit]}…")
