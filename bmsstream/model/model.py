"""A trained model of one cell type."""

from __future__ import annotations

import dataclasses
import functools
import json
import warnings
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bmsstream.arrays import Floats, as_column, as_soc
from bmsstream.errors import EstimateWarning, InputError
from bmsstream.files import StrPath, write_atomically
from bmsstream.model import file, summary
from bmsstream.model.battery import Battery, counted, series_counts
from bmsstream.model.parts import POSSIBLE_TEMPERATURE_C, ModelData
from bmsstream.model.verdict import verdict


@dataclass(frozen=True, eq=False, repr=False)
class Model(ModelData):
    """What `train` makes and `Estimator` runs.

    `capacity_ah`, `method`, `identity`, `uses_temperature`, `soc_eigenvalue`, `save`, `load` and `simulate` are
    public. The other fields mirror the model file, and may change with its format version.
    """

    @property
    def uses_temperature(self) -> bool:
        return self.ranges.temperature_c is not None

    @property
    def soc_eigenvalue(self) -> float:
        """The eigenvalue of the SOC mode, for one step of the operator."""
        return self.operator.soc_eigenvalue

    @functools.cached_property
    def identity(self) -> int:
        """A CRC-32 of everything in the model that the estimates depend on."""
        if self.former_identity is not None:
            return self.former_identity
        return zlib.crc32(json.dumps(file.to_plain(dataclasses.replace(self, training={}))).encode())

    def save(self, path: StrPath) -> None:
        """Write the model as JSON, atomically."""
        write_atomically(path, file.dumps(self))

    @classmethod
    def load(cls, path: StrPath) -> Model:
        """Read a model that `save` wrote, in this release or any earlier one."""
        return file.load(cls, path)

    def simulate(
        self, time_s: ArrayLike, current_a: ArrayLike, initial_soc: float, temperature_c: ArrayLike | None = None
    ) -> Floats:
        """The voltage at each sample from the current alone, for a cell that starts at rest.

        `temperature_c` is one value for each sample, or one for all. The model says nothing of voltages that its
        training logs never reached, so the result stays within 0.05 V of their range.
        """
        from bmsstream.model.packing import pack_circuit, responses

        time = as_column(time_s, "time_s")
        rate = as_column(current_a, "current_a", len(time)) / self.battery_ah
        dt_s = np.diff(time, prepend=time[:1])
        unusable = ~(np.isfinite(rate) & np.isfinite(time) & (dt_s >= 0))
        if unusable.any():
            raise InputError(
                f"sample {np.argmax(unusable)}: the time or current is not a number, or the time runs backwards; "
                "remove or mend that sample"
            )
        soc = as_soc(initial_soc, "initial_soc") + np.cumsum(rate * dt_s) / 3600
        temperature = self._known_temperatures(temperature_c, len(time))
        packed = pack_circuit(self.circuit, self.capacity_ah)
        low_v, high_v = self.ranges.voltage_v + np.array([-0.05, 0.05])
        cell_v = np.clip(responses(packed, dt_s, rate, soc, temperature).voltage_v, low_v, high_v)
        return np.asarray(self.battery.series * cell_v)

    def _known_temperatures(self, temperature_c: ArrayLike | None, length: int) -> Floats:
        default = self.ranges.default_temperature_c
        if not self.uses_temperature:
            return np.full(length, default)
        given = as_column(np.nan if temperature_c is None else temperature_c, "temperature_c", length, repeat=True)
        if (impossible := (given < POSSIBLE_TEMPERATURE_C[0]) | (given > POSSIBLE_TEMPERATURE_C[1])).any():
            raise InputError(
                f"sample {impossible.argmax()}: temperature_c is {given[impossible][0]:g}; give degrees Celsius"
            )
        if not np.isfinite(given).all():
            message = f"the model needs a temperature; it takes {default:.1f} °C where there is none"
            warnings.warn(message, EstimateWarning, stacklevel=3)
        return np.where(np.isfinite(given), given, default)

    def _repr_html_(self) -> str:
        """What Jupyter shows: the same as `bmsstream inspect`."""
        return summary.as_html([*summary.facts(self, self.identity), *summary.origins(self), *verdict(self).items()])

    def __repr__(self) -> str:
        return f"<Model {self.identity:08x}: {self.method}, {self.capacity_ah:.4g} Ah>"


def for_battery(model: Model, series: int = 1, parallel: int = 1) -> Model:
    """A caller's `model`, for samples of a battery of its cells. It keeps its identity, and saves as the cell's."""
    if not isinstance(model, Model):
        raise InputError(f"model is a {type(model).__name__}; give a Model, from `train` or `Model.load`")
    battery = Battery(series, parallel)
    return model if battery == Battery() else dataclasses.replace(model, battery=battery)


def suggest_series(model: Model, voltages_v: ArrayLike) -> str | None:
    """A sentence with the remedy, if these voltages are mostly those of another number of the model's cells."""
    known_v = np.asarray(voltages_v, float)[np.isfinite(voltages_v)]
    voltage_v, series = float(np.median(known_v)) if known_v.size else 0.0, model.battery.series
    (lowest_v, highest_v), circuit = model.ranges.voltage_v, model.circuit
    low_v, high_v = np.interp(np.interp([0.05, 1], [0, 1], model.ranges.soc), circuit.ocv_soc, circuit.ocv_v)
    counts = series_counts(voltage_v, low_v - 0.1, high_v + 0.1)
    if not counts or lowest_v - 0.1 <= voltage_v / series <= highest_v + 0.1:
        return None
    return (
        f"{voltage_v:.4g} V is the voltage of {counted(counts)} of the model's cells in series, not of {series}; "
        "give the battery's number with --series (in Python, series=)"
    )
