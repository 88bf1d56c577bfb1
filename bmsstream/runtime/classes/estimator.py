"""The estimator for one cell."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmsstream.errors import EstimateWarning
from bmsstream.jit.structs import Records, view
from bmsstream.model import Model
from bmsstream.model.model import for_battery, suggest_series
from bmsstream.runtime.classes import entries, snapshot
from bmsstream.runtime.classes.gauge import Gauge
from bmsstream.runtime.classes.streaming import Streaming, checked_options
from bmsstream.runtime.constants import pack_model
from bmsstream.runtime.conventions import LOST
from bmsstream.runtime.lifecycle.fresh import set_options
from bmsstream.runtime.results import Flag
from bmsstream.runtime.state import Cell

_BATTERY_REMEDY = "For a battery of such cells, give --series and --parallel (in Python, series= and parallel=)"
WARNINGS = {
    Flag.NO_TEMPERATURE: "the model needs a temperature and a sample has none; it takes {temperature_c:.1f} °C, and "
    "then what the cell's resistance shows, until one comes. Supply the cell's temperature, or state a fixed one",
    Flag.REVERSED_CURRENT: "the voltage falls when the current rises, so the current's sign is probably reversed. "
    "Positive current must charge the cell",
    Flag.WRONG_MODEL: "the voltage does not behave as the model's {capacity_ah:.3g} Ah {battery} would. The model is "
    "probably of another cell, or the current is not in amperes. {remedy}",
    Flag.FROZEN: "the voltage repeats although it should have moved, so the readings are probably frozen. They are "
    "passed over until they change. Check the sensor and its driver",
    Flag.BAD_PROBE: "the temperature does not fit the cell, so the probe is probably open, stuck or misplaced. The "
    "temperature is taken from the cell's resistance instead. Check the probe{or_parallel}",
    Flag.BAD_CLOCK: "the voltage moves far faster or slower than the charge that is counted, so the time is probably "
    "not in seconds. Check its unit",
}


class Estimator(Streaming, Gauge):
    """Estimates one cell's SOC causally, sample by sample. `step` and `run` share one state, and may be mixed.

    `initial_soc` is trusted as long as the voltage bears it out; None starts from the voltage alone.
    `capacity_ah` is this cell's capacity, if it is known to differ from the model's. One that no age explains is taken
    for a battery of another size, to which the model is scaled.
    `calibrated` states that the current sensor and the capacity are right, so that neither is tracked.
    `temperature_c` stands in until a sample brings a temperature; the default is the training logs' median.
    With `series` and `parallel`, the samples, the results and `capacity_ah` are those of a battery of such cells.
    """

    _step_entry, _run_entry = entries.step, entries.run

    def __init__(
        self,
        model: Model,
        initial_soc: float | None = None,
        *,
        capacity_ah: float | None = None,
        calibrated: bool = False,
        temperature_c: float | None = None,
        series: int = 1,
        parallel: int = 1,
    ) -> None:
        self.model, self._wired = model, for_battery(model, series, parallel)
        self._constants = pack_model(self._wired)
        self._state = entries.new_states(model)
        self._step = self._compile_step
        self._bound = {}
        self._unwarned = due_warnings(temperature_c)
        start_state(self._constants, self._cell, initial_soc, capacity_ah, calibrated, temperature_c)

    @property
    def _cell(self) -> Cell:
        return view(self._state[0]).cell

    def mark_gap(self) -> None:
        """Declare that samples were lost before the next one, whose time may then be anything.

        No charge is counted up to that sample, and the band widens.
        """
        self._state["cell"]["clock"]["interruption"] = LOST

    def set_soc(self, soc: float, sigma: float = 0.01) -> None:
        """State the SOC, and how well it is known. Like an initial one, it holds while the voltage bears it out."""
        self._set_socs([soc], sigma)

    def get_state(self) -> dict[str, Any]:
        """Everything needed to go on exactly from here, as plain data for JSON, with a version and a checksum."""
        return snapshot.take(self._state, self.model.identity)

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on from what `get_state` gave, with its options. A damaged state or another model's is refused."""
        self._state[:] = snapshot.restore(state, self._state, self._constants, self.model.identity)

    def carry_over(self, state: dict[str, Any]) -> None:
        """Take what another estimator had learned, from its `get_state`, even under another model of this cell.

        That is the SOC, the capacity, the sensor's offset and the health. Call it before the first sample.
        """
        self._state[:] = snapshot.carry(state, self._state, self._constants, self.model.identity)

    def _in_series(self) -> Records:
        return self._state

    def _has_only_rejected(self, flags: NDArray[np.int64]) -> bool:
        return not self._cell.clock.started

    def _warnings(self, flags: int, voltage_v: ArrayLike) -> list[str]:
        return warnings_of(flags, self._wired, self._cell, voltage_v)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        Estimator.__init__(self, saved["model"], **saved.get("battery", {}))
        self.set_state(saved["state"])
        self._unwarned = saved["unwarned"]


def start_state(
    constants: Records,
    cell: Cell,
    initial_soc: float | None,
    capacity_ah: float | None,
    calibrated: bool,
    temperature_c: float | None,
) -> None:
    """Check the options of `Estimator`, and put them into one cell's zeroed state."""
    model = view(constants[0])
    options = checked_options(initial_soc, capacity_ah, temperature_c, model.uses_temperature)
    set_options(model, cell, *options, bool(calibrated))


def due_warnings(temperature_c: object) -> int:
    """The flags to warn of. A stated temperature makes up for samples that have none."""
    return int(sum(WARNINGS) | Flag.REJECTED) & ~(0 if temperature_c is None else Flag.NO_TEMPERATURE.value)


def warn(unwarned: int, flags: int, model: Model, cell: Cell, voltage_v: ArrayLike, subject: str = "") -> int:
    """Warn the caller's caller of those `flags` that are `unwarned`. Returns the ones still unwarned."""
    for text in warnings_of(flags & unwarned, model, cell, voltage_v):
        warnings.warn(subject + text, EstimateWarning, stacklevel=3)
    return unwarned & ~flags


def warnings_of(flags: int, model: Model, cell: Cell, voltage_v: ArrayLike) -> list[str]:
    """The warnings for samples that had these flags and voltages, and left this state."""
    if not flags & (sum(WARNINGS) | Flag.REJECTED):
        return []
    series = suggest_series(model, voltage_v) if flags & (Flag.REJECTED | Flag.WRONG_MODEL) else None
    capacity_ah = model.battery_ah * cell.options.size
    facts = {"temperature_c": cell.temperature_c, "capacity_ah": capacity_ah, "battery": model.battery}
    parallel = _suggest_parallel(model, cell)
    remedy = series or parallel or _BATTERY_REMEDY
    facts["or_parallel"] = f", or else the battery. {parallel}" if parallel and not flags & Flag.WRONG_MODEL else ""
    texts = [message.format(**facts, remedy=remedy) for flag, message in WARNINGS.items() if flags & flag]
    return [series, *texts] if series and not cell.clock.started else texts


def _suggest_parallel(model: Model, cell: Cell) -> str:
    """Cells in parallel share a step in the current, so the voltage answers it less, lately or on the whole.

    The model takes the current for one cell's and lets its resistance saturate, so this counts too few of them: two
    answer with about two thirds of a step.
    """
    seen_v2, expected_v2 = cell.monitor.step_product_v2, cell.monitor.step_square_v2
    share = min(seen_v2 / expected_v2, 1 + cell.belief.fast) if expected_v2 > 0.005 else 1.0
    if not 0.01 < share < 0.75:
        return ""
    count = max(model.battery.parallel / share, model.battery.parallel + 1)
    return f"The resistance is that of {count:.0f} or more cells in parallel; give --parallel (in Python, parallel=)"
