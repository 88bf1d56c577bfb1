"""A simulated cell on a simulated cycler channel, and what the channel records."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bmsstream.arrays import Floats, as_column
from bmsstream.errors import InputError
from bmsstream.logs import Log
from firmware_sim.cell import physics
from firmware_sim.cell.chemistry import PRESETS, ocv_table

_LOG_COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c", "charge_ah")


@dataclass(frozen=True, kw_only=True)
class Sensors:
    """Errors of measurement. Noise is a standard deviation; a step of zero means no quantisation."""

    current_noise_a: float = 0.002
    current_step_a: float = 0.001
    current_offset_a: float = 0.0
    voltage_noise_v: float = 0.0005
    voltage_step_v: float = 0.0001
    temperature_noise_c: float = 0.05
    temperature_step_c: float = 0.01

    @classmethod
    def ideal(cls) -> Sensors:
        """Sensors that read the true values."""
        return cls(**dict.fromkeys(cls.__dataclass_fields__, 0.0))


@dataclass(frozen=True, eq=False)
class Recording:
    """What the sensors read, and row for row the truth behind it. `a + b` joins two of one cell."""

    log: Log
    """Its `charge_ah` is the true charge through the terminals since the cell was made."""
    soc: Floats
    """True charge held, over the capacity at that time. For a string this and the next are [sample, cell]."""
    capacity_ah: Floats

    @classmethod
    def join(cls, parts: Iterable[Recording]) -> Recording:
        """Successive recordings of one cell, as one."""
        parts = list(parts)
        if not parts:
            raise InputError("there are no recordings to join; give at least one")
        columns = {name: np.concatenate([getattr(part.log, name) for part in parts]) for name in _LOG_COLUMNS}
        for name in ("cell_voltage_v", "cell_temperature_c"):
            if getattr(parts[0].log, name) is not None:
                columns[name] = np.concatenate([getattr(part.log, name) for part in parts])
        soc, capacity_ah = (np.concatenate([getattr(part, name) for part in parts]) for name in ("soc", "capacity_ah"))
        return cls(Log(**columns, name=parts[0].log.name), soc, capacity_ah)  # type: ignore[arg-type]

    def __add__(self, later: Recording) -> Recording:
        return Recording.join([self, later])

    def __len__(self) -> int:
        return len(self.soc)


class Cell:
    """A simulated lithium-ion cell, rested at `soc` and at time zero. Its state carries on from call to call.

    `chemistry` is "nmc" (3 Ah unless told, 2.5 to 4.2 V) or "lfp" (1.1 Ah, 2.0 to 3.6 V). `drain_a` is a
    self-discharge that no sensor sees. `fade_per_cycle` is the share of capacity lost per full cycle's throughput.
    The attributes `ambient_c`, `drain_a` and `sensors` may be changed between calls.
    """

    def __init__(
        self,
        chemistry: str = "nmc",
        *,
        soc: float = 1.0,
        capacity_ah: float | None = None,
        ambient_c: float = 25.0,
        drain_a: float = 0.0,
        fade_per_cycle: float = 0.0,
        sensors: Sensors | None = None,
        seed: int = 0,
    ) -> None:
        if chemistry not in PRESETS:
            raise InputError(f"there is no simulated chemistry {chemistry!r}; choose {' or '.join(PRESETS)}")
        self._chemistry = chemistry
        self._constants = PRESETS[chemistry]
        self._rated_ah = _within("capacity_ah", self._constants.capacity_ah if capacity_ah is None else capacity_ah)
        self._fade_per_cycle = _within("fade_per_cycle", fade_per_cycle)
        self.ambient_c = _within("ambient_c", ambient_c)
        self.drain_a = _within("drain_a", drain_a)
        self.sensors = sensors or Sensors()
        self._random = np.random.default_rng(seed)
        self._state = np.zeros(physics.STATE_SIZE)
        self._state[physics.SOC] = _within("soc", soc)
        self._state[physics.TEMPERATURE_C] = ambient_c

    @property
    def time_s(self) -> float:
        return float(self._state[physics.TIME_S])

    @property
    def soc(self) -> float:
        return float(self._state[physics.SOC])

    @property
    def capacity_ah(self) -> float:
        """The capacity now, after fading."""
        return self._rated_ah * physics.health(self._state, self._conditions())

    @property
    def rated_capacity_ah(self) -> float:
        return self._rated_ah

    @property
    def voltage_limits_v(self) -> tuple[float, float]:
        return self._constants.min_voltage_v, self._constants.max_voltage_v

    def apply(self, current_a: ArrayLike, dt_s: ArrayLike = 1.0) -> Recording:
        """Hold each current for `dt_s` (one number, or one per current) and record a row at the end of each.

        The voltage limits hold, as on a cycler: a charging current is reduced to keep to the upper one, and the
        recording ends early at the lower one.
        """
        demand_a = as_column(np.atleast_1d(current_a), "current_a")
        steps_s = as_column(np.full(len(demand_a), dt_s) if np.ndim(dt_s) == 0 else dt_s, "dt_s")
        if len(steps_s) != len(demand_a) or not np.all(np.isfinite(steps_s) & (steps_s > 0)):
            raise InputError("dt_s must be above zero; give one number, or one for each current")
        if not np.all(np.isfinite(demand_a)):
            raise InputError("current_a holds a value that is not finite; give amperes, positive to charge")
        return self._apply(demand_a, steps_s, None, 0.0)[0]

    def _apply(
        self, demand_a: Floats, steps_s: Floats, until_soc: float | None, taper_a: float
    ) -> tuple[Recording, bool]:
        """As `apply`, and whether an end was met, which the length cannot show when it comes on the last row.

        It also ends when true SOC passes `until_soc`, or the upper limit has brought the current below `taper_a`.
        """
        truth, ended = self._drive(self._state, demand_a, steps_s, until_soc, taper_a)
        return self._measure(*truth), ended

    def _drive(
        self, state: Floats, demand_a: Floats, steps_s: Floats, until_soc: float | None, taper_a: float
    ) -> tuple[Floats, bool]:
        """Move `state` on. Returns the true values, indexed [output, row], and whether an end was met."""
        truth = np.empty((len(physics.OUTPUTS), len(demand_a)))
        rows, ended = physics.drive(
            state,
            self._constants,
            self._conditions(),
            ocv_table(self._chemistry),
            demand_a,
            steps_s,
            math.nan if until_soc is None else float(until_soc),
            float(taper_a),
            truth,
        )
        return truth[:, :rows].copy(), ended

    def _conditions(self) -> physics.Conditions:
        ambient_c, drain_a = _within("ambient_c", self.ambient_c), _within("drain_a", self.drain_a)
        return physics.Conditions(self._rated_ah, ambient_c, drain_a, self._fade_per_cycle)

    def _measure(self, *truth: Floats) -> Recording:
        time_s, current_a, voltage_v, temperature_c, charge_ah, soc, capacity_ah = truth
        sensors = self.sensors
        # Drawn row by row, so that the noise does not depend on how a run is split into calls.
        noise = self._random.standard_normal((len(time_s), 3)).T
        log = Log(
            _quantise(time_s, 1e-6),
            _quantise(
                current_a + sensors.current_offset_a + sensors.current_noise_a * noise[0], sensors.current_step_a
            ),
            _quantise(voltage_v + sensors.voltage_noise_v * noise[1], sensors.voltage_step_v),
            _quantise(temperature_c + sensors.temperature_noise_c * noise[2], sensors.temperature_step_c),
            charge_ah,
            f"simulated {self._chemistry.upper()} cell",
        )
        return Recording(log, soc, capacity_ah)


_RANGES = {
    "soc": (0, 1),
    "capacity_ah": (1e-6, 1e6),
    "ambient_c": (-40, 80),
    "drain_a": (0, 1e6),
    "fade_per_cycle": (0, 1),
}


def _within(name: str, value: float) -> float:
    low, high = _RANGES[name]
    if not low <= value <= high:
        raise InputError(f"the simulated cell cannot have {name} = {value}; give a value from {low:g} to {high:g}")
    return float(value)


def _quantise(values: Floats, step: float) -> Floats:
    # Dividing by a whole number gives the float nearest to a short decimal, which prints as one.
    return np.round(values / step) / round(1 / step, 6) + 0.0 if step else values
