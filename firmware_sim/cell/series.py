"""Simulated cells in series, with no balancing."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.logs.limits import MAX_CELLS
from bmsstream.logs.table.cells import cell_mean
from firmware_sim.cell import physics
from firmware_sim.cell.cell import Cell, Recording


class String(Cell):
    """`count` cells that carry one current. It takes the other options of `Cell`, and goes wherever one does.

    Their SOCs lie evenly from `soc` down to `soc - soc_spread`, and their capacities evenly over `capacity_spread`
    of the rated one, centred on it; `seed` shuffles both. As under a BMS, the first cell at its upper voltage limit
    reduces a charge, and the first at the lower one, or past `until_soc`, ends the run.

    A recording has each cell's voltage in `log.cell_voltage_v`. Current and temperature are the first cell's sensors'.
    With `ambient_spread_c`, the cells' surroundings warm evenly over that range from the first to the last, centred on
    `ambient_c`, and `log.cell_temperature_c` has each cell's temperature.
    """

    def __init__(
        self,
        count: int,
        chemistry: str = "nmc",
        *,
        soc: float = 1.0,
        soc_spread: float = 0.05,
        capacity_spread: float = 0.06,
        ambient_spread_c: float | None = None,
        seed: int = 0,
        **options: Any,
    ) -> None:
        super().__init__(chemistry, soc=soc, seed=seed, **options)
        if not (isinstance(count, int) and 2 <= count <= MAX_CELLS):
            raise InputError(f"a string cannot have {count} cells; give a whole number from 2 to {MAX_CELLS}")
        if not 0 <= soc_spread <= soc:
            raise InputError(f"the SOC's spread is {soc_spread}; give a fraction from 0 to the highest SOC, {soc}")
        if not 0 <= capacity_spread <= 1:
            raise InputError(f"the capacity's spread is {capacity_spread}; give a fraction from 0 to 1, such as 0.06")
        if not 0 <= (ambient_spread_c or 0) <= 40:
            raise InputError(f"the ambient temperature's spread is {ambient_spread_c}; give 0 to 40 °C")
        self._is_sensed = ambient_spread_c is not None
        self._warmer_c = ((ambient_spread_c or 0) * np.linspace(-0.5, 0.5, count)).tolist()
        socs = soc - soc_spread * self._random.permutation(np.linspace(0, 1, count))
        capacities_ah = self._rated_ah * (1 + capacity_spread * self._random.permutation(np.linspace(-0.5, 0.5, count)))
        seeds = self._random.integers(2**63, size=count).tolist()
        self.cells = [
            Cell(
                chemistry,
                soc=socs[k],
                seed=seeds[k],
                **options | {"capacity_ah": capacities_ah[k], "ambient_c": self.ambient_c + self._warmer_c[k]},
            )
            for k in range(count)
        ]

    @property
    def time_s(self) -> float:
        return self.cells[0].time_s

    @property
    def soc(self) -> float:
        """The lowest cell's."""
        return min(cell.soc for cell in self.cells)

    @property
    def capacity_ah(self) -> float:
        """The smallest cell's."""
        return min(cell.capacity_ah for cell in self.cells)

    def _apply(
        self, demand_a: Floats, steps_s: Floats, until_soc: float | None, taper_a: float
    ) -> tuple[Recording, bool]:
        # Each cell in turn tries what the ones before it allowed, and may weaken or shorten that.
        has_ended = False
        for cell, warmer_c in zip(self.cells, self._warmer_c, strict=True):
            cell.ambient_c, cell.drain_a, cell.sensors = self.ambient_c + warmer_c, self.drain_a, self.sensors
            truth, ended = cell._drive(cell._state.copy(), demand_a, steps_s, until_soc, taper_a)
            times_s, demand_a = np.append(cell.time_s, truth[0]), truth[1].copy()
            steps_s = steps_s[: len(demand_a)].copy()
            if ended:  # a cut-off falls inside a step
                steps_s[-1:] = np.diff(times_s[-2:])
            has_ended |= ended
        truths = [cell._drive(cell._state, demand_a, steps_s, None, 0.0)[0] for cell in self.cells]
        rows = min(truth.shape[1] for truth in truths)
        parts = [cell._measure(*truth[:, :rows]) for cell, truth in zip(self.cells, truths, strict=True)]
        for cell in self.cells:  # rounding at a cut-off must not part their clocks
            cell._state[physics.TIME_S] = self.time_s
        voltages_v = np.stack([part.log.voltage_v for part in parts], axis=1)
        name = f"simulated string of {len(parts)} {self._chemistry.upper()} cells"
        log = replace(parts[0].log, voltage_v=cell_mean(voltages_v), cell_voltage_v=voltages_v, name=name)
        if self._is_sensed:
            cells_c = np.stack([np.asarray(part.log.temperature_c) for part in parts], axis=1)
            log = replace(log, temperature_c=cell_mean(cells_c), cell_temperature_c=cells_c)
        soc, capacity_ah = (np.stack([getattr(part, n) for part in parts], axis=1) for n in ("soc", "capacity_ah"))
        return Recording(log, soc, capacity_ah), has_ended or rows < len(demand_a)
