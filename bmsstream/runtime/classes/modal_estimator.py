"""The small estimator, as Python's class."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmsstream.arrays import Floats, as_within
from bmsstream.errors import InputError
from bmsstream.files import check_format, checksum
from bmsstream.jit import entry, kernel
from bmsstream.jit.structs import Array, Records, new, packed, view
from bmsstream.model import Model
from bmsstream.model.model import for_battery, suggest_series
from bmsstream.model.parts import WINDOW
from bmsstream.runtime.classes import snapshot
from bmsstream.runtime.classes.entries import is_time, store, tick_of
from bmsstream.runtime.classes.estimator import due_warnings
from bmsstream.runtime.classes.streaming import Streaming, checked_options
from bmsstream.runtime.conventions import FADE_RANGE, LONGEST_SLEEP_S, OTHER_MODEL_SOC
from bmsstream.runtime.results import Estimate, Flag
from bmsstream.runtime.small import algorithm
from bmsstream.runtime.small.algorithm import report, take_sample
from bmsstream.runtime.small.keeping import KEPT_FLOATS, keep, take_kept
from bmsstream.runtime.small.structs import FADE, SLOTS, ModalCell, ModalModel, modal_fields

FORMAT, FORMAT_VERSION = "bmsstream-modal-state", 1
_NO_STATE = "this is not a saved state of the small estimator; give what its `get_state` gave"


@kernel
def _step_cell(
    model: ModalModel, cell: ModalCell, time_s: float, current_a: float, voltage_v: float, probe_c: float
) -> Estimate:
    """A sample with no time is rejected as one with no current is."""
    timed_a = current_a if is_time(time_s) else math.nan
    return report(cell, take_sample(model, cell, tick_of(time_s), timed_a, voltage_v, probe_c))


@entry
def _step(
    model: Array[ModalModel], cell: Array[ModalCell], time_s: float, current_a: float, voltage_v: float, probe_c: float
) -> tuple[Any, ...]:
    return _step_cell(model[0], cell[0], time_s, current_a, voltage_v, probe_c)[:]


@entry
def _run(
    model: Array[ModalModel],
    cell: Array[ModalCell],
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    probe_c: Floats,
    values: Floats,
    flags: NDArray[np.int64],
) -> None:
    for k in range(len(time_s)):
        store(_step_cell(model[0], cell[0], time_s[k], current_a[k], voltage_v[k], probe_c[k]), k, values, flags)


class ModalEstimator(Streaming):
    """Estimates one cell's SOC from a count and the modal coordinate, with five states and no circuit.

    The options are those of `Estimator`. In its results `soc_ekf`, `soc_coulomb` and `voltage_model_v` are NaN.
    """

    _step_entry, _run_entry = _step, _run

    def __init__(
        self,
        model: Model,
        initial_soc: float | None = None,
        *,
        capacity_ah: float | None = None,
        temperature_c: float | None = None,
        series: int = 1,
        parallel: int = 1,
    ) -> None:
        self.model, self._wired = model, for_battery(model, series, parallel)
        self._constants, self._state = packed(ModalModel, modal_fields(self._wired)), new(ModalCell)
        self._step, self._unwarned = self._compile_step, due_warnings(temperature_c)
        options = checked_options(initial_soc, capacity_ah, temperature_c, model.uses_temperature)
        algorithm.start(view(self._constants[0]), self._cell, *options)

    @property
    def _cell(self) -> ModalCell:
        return view(self._state[0])

    def mark_gap(self) -> None:
        """Declare that samples were lost before the next one. No charge is counted up to it, and the band widens."""
        algorithm.mark_gap(self._cell)

    def slept(self, duration_s: float, charge_ah: float = 0.0) -> None:
        """State that there were no samples for `duration_s`, and that `charge_ah` flowed in meanwhile.

        The count is kept. The next sample's time may be anything.
        """
        most_ah, duration_s = 2 * self._cell.new_ah, as_within(duration_s, "duration_s", 0.0, LONGEST_SLEEP_S)
        algorithm.slept(self._cell, duration_s, as_within(charge_ah, "charge_ah", -most_ah, most_ah))

    def get_state(self) -> dict[str, Any]:
        """Everything needed to go on exactly from here, as plain data for JSON, with a version and a checksum."""
        return snapshot.sealed(FORMAT, FORMAT_VERSION, self.model.identity, snapshot.to_plain(self._state[0]))

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on from what `get_state` gave, with its options. A damaged state or another model's is refused."""
        saved = _opened(state)
        snapshot.check_model(state, self.model.identity)
        cell, columns = view(saved[0]), len(self.model.circuit.table_temperature_c)
        limits = [(cell.buffer.head, SLOTS), (cell.buffer.filled, WINDOW + 1), (cell.lifting.column, columns - 1)]
        if not all(0 <= index < limit for index, limit in limits):  # compiled code checks none
            raise InputError(snapshot.DAMAGED)
        self._state[:] = saved

    def carry_over(self, state: dict[str, Any]) -> None:
        """Take the SOC, the capacity and the offset from another's `get_state`, even under another model of this cell.

        That is all that the C keeps across a power cycle. The next sample's time may be anything.
        """
        saved, kept = view(_opened(state)[0]), np.zeros(KEPT_FLOATS)
        saved.mean[FADE] += (1.0 + saved.mean[FADE]) * (self._cell.new_ah / saved.new_ah - 1.0)
        if not FADE_RANGE[0] <= saved.mean[FADE] <= FADE_RANGE[1]:
            raise InputError(snapshot.OTHER_CELL)
        algorithm.widen(saved, 0.0 if state.get("model") == f"{self.model.identity:08x}" else OTHER_MODEL_SOC**2)
        keep(saved, kept)
        take_kept(self._cell, kept)

    def _has_only_rejected(self, flags: NDArray[np.int64]) -> bool:
        return bool(np.all(flags & Flag.REJECTED.value))

    def _warnings(self, flags: int, voltage_v: ArrayLike) -> list[str]:
        series = suggest_series(self._wired, voltage_v) if flags & Flag.REJECTED else None
        blind = (
            f"the model needs a temperature and a sample has none; it takes {self._cell.temperature_c:.1f} °C, with a "
            "wider band, until one comes. Supply the cell's temperature, or state a fixed one"
        )
        return [text for text in (series, flags & Flag.NO_TEMPERATURE and blind) if text]

    def __setstate__(self, saved: dict[str, Any]) -> None:
        ModalEstimator.__init__(self, saved["model"], **saved["battery"])
        self.set_state(saved["state"])
        self._unwarned = saved["unwarned"]


def _opened(document: Any) -> Records:
    check_format(document, FORMAT, FORMAT_VERSION, _NO_STATE, "the state")
    state = new(ModalCell)
    try:
        snapshot.fill(state[0], document["fields"])
        if document["checksum"] == checksum(document["fields"]) and state["new_ah"][0] > 0:
            return state
    except snapshot.DAMAGE:
        pass
    raise InputError(snapshot.DAMAGED)
