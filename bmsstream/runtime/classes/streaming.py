"""Taking samples from Python, which both estimators do alike."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmsstream.arrays import as_capacity, as_column, as_number, as_soc
from bmsstream.errors import EstimateWarning, InputError
from bmsstream.jit import entry
from bmsstream.jit.structs import Records
from bmsstream.model import Model
from bmsstream.model.parts import POSSIBLE_TEMPERATURE_C
from bmsstream.runtime.results import Estimate, Estimates


class Streaming:
    _step_entry: ClassVar[entry]
    _run_entry: ClassVar[entry]
    model: Model
    _wired: Model
    _constants: Records
    _state: Records
    _step: Callable[..., Any]
    _unwarned: int

    def step(self, time_s: float, current_a: float, voltage_v: float, temperature_c: float | None = None) -> Estimate:
        """Take one sample, whose current has flowed since the one before. A bad value is flagged, not raised."""
        temperature = math.nan if temperature_c is None else temperature_c
        try:
            result = self._step(time_s, current_a, voltage_v, temperature)
        except (TypeError, ValueError, OverflowError):
            given = (time_s, current_a, voltage_v, temperature_c)
            raise InputError(f"step takes one number for each value, not {given!r:.200}; `run` takes arrays") from None
        if result[8] & self._unwarned:
            self._warn(result[8], voltage_v)
        return tuple.__new__(Estimate, result)

    def run(
        self, time_s: ArrayLike, current_a: ArrayLike, voltage_v: ArrayLike, temperature_c: ArrayLike | None = None
    ) -> Estimates:
        """Take many samples, with the same results as `step` on each. One temperature may stand for all."""
        time = as_column(time_s, "time_s")
        count = len(time)
        current, voltage = as_column(current_a, "current_a", count), as_column(voltage_v, "voltage_v", count)
        temperature = as_column(
            math.nan if temperature_c is None else temperature_c, "temperature_c", count, repeat=True
        )
        values, flags = np.empty((8, count)), np.empty(count, np.int64)
        self._run_entry(self._constants, self._state, time, current, voltage, temperature, values, flags)
        if count > 1 and self._has_only_rejected(flags):
            message = f"all {count} samples were rejected; check for NaN, that the units are s, A and V, and --series"
            warnings.warn(message, EstimateWarning, stacklevel=2)
        if self._unwarned:
            self._warn(int(np.bitwise_or.reduce(flags)), voltage)
        return Estimates._make([*values, flags])

    def get_state(self) -> dict[str, Any]:
        raise NotImplementedError

    def set_state(self, state: dict[str, Any]) -> None:
        raise NotImplementedError

    def _has_only_rejected(self, flags: NDArray[np.int64]) -> bool:
        raise NotImplementedError

    def _warnings(self, flags: int, voltage_v: ArrayLike) -> list[str]:
        """For samples that had these flags and voltages."""
        raise NotImplementedError

    def _warn(self, flags: int, voltage_v: ArrayLike) -> None:
        for text in self._warnings(flags & self._unwarned, voltage_v):
            warnings.warn(text, EstimateWarning, stacklevel=3)
        self._unwarned &= ~flags

    def _compile_step(self, *arguments: Any) -> Any:
        self._step = self._step_entry.bind(self._constants, self._state, like=[0.0] * 4)
        return self._step(*arguments)

    def __getstate__(self) -> dict[str, Any]:
        battery = vars(self._wired.battery)
        return {"model": self.model, "state": self.get_state(), "unwarned": self._unwarned, "battery": battery}


def checked_options(
    initial_soc: float | None, capacity_ah: float | None, temperature_c: float | None, uses_temperature: bool
) -> tuple[float, float, float]:
    """As the kernels take them, with NaN for one that is not known. A temperature that is not used may be anything."""
    soc = math.nan if initial_soc is None else as_soc(initial_soc, "initial_soc")
    capacity = math.nan if capacity_ah is None else as_capacity(capacity_ah, "capacity_ah")
    if temperature_c is None or not uses_temperature:
        return soc, capacity, math.nan if temperature_c is None else 0.0
    temperature, (low, high) = as_number(temperature_c, "temperature_c"), POSSIBLE_TEMPERATURE_C
    if not low <= temperature <= high:
        raise InputError(f"temperature_c is {temperature:g}; give degrees Celsius, from {low:g} to {high:g}")
    return soc, capacity, temperature
