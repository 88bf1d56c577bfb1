"""The C's calls, answered by the Python estimator. Each method is the call of its name in calls.py."""

from __future__ import annotations

import copy
import math
import struct
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsstream.arrays import Floats
from bmsstream.cexport import calls, saved
from bmsstream.cexport.calls import BAD_OPTION, BUSY, CALLS, DAMAGED, NAMES, OK, OTHER_MODEL, OTHER_VERSION, STEP
from bmsstream.errors import EstimateWarning, InputError
from bmsstream.jit.structs import view
from bmsstream.model import Model
from bmsstream.pack import StringEstimator
from bmsstream.runtime import Estimator
from bmsstream.runtime.classes.gauge import Gauge
from bmsstream.runtime.classes.snapshot import CARRIED_USAGE, learned_in, take_learned
from bmsstream.runtime.gauge.results import Forecast, Limits
from bmsstream.runtime.string.cells import catch_up
from bmsstream.wire.frames import unwrapped_ms

_SLOT_BYTES = 2048


def answers(model: Model, script: NDArray[Any]) -> Floats:
    """Python's results for a script's float32 values and whole milliseconds, with a row for each record."""
    twin, results = StringTwin(model), np.zeros((len(script), calls.MOST_RESULTS))
    is_step, given = script["call"] == STEP, script["given"].copy()
    ticks_ms = given[is_step, 0].astype(np.uint32)
    given[is_step, 0] = np.cumsum(np.diff(ticks_ms, prepend=ticks_ms[:1]).astype(np.int32), dtype=np.int64) / 1000
    # Python's gauge follows by itself, so the steps between two other calls are one run.
    rows = np.flatnonzero(script["call"] != NAMES.index("follow"))
    goes_on = is_step[rows[1:]] & is_step[rows[:-1]] & (given[rows[1:], 4] == 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimateWarning)
        for run in np.split(rows, np.flatnonzero(~goes_on) + 1):
            name = NAMES[script["call"][run[0]]]
            call, values = CALLS[name], given[run[0]].tolist()
            if name == "step":
                results[run] = twin.steps(given[run])
                continue
            arguments = [int(x) if kind == "u" else x for kind, x in zip(calls.kinds(call.given), values, strict=False)]
            try:
                got = getattr(twin, name)(*arguments) or ()
                results[run[0], : len(got)] = got
            except InputError:
                results[run[0], call.results.index("status")] = BAD_OPTION
    return results


class Twin:
    """A method gives its results, and may leave out a last status that is OK."""

    def __init__(self, model: Model) -> None:
        self.model, self.cell = model, Estimator(model)
        self.slot = bytearray(_SLOT_BYTES)
        self.whole: dict[str, Any] | None = None
        """Stands for the bytes of `save`, while the slot holds them."""

    def init(self, soc: float, capacity_ah: float, temperature_c: float, calibrated: int) -> None:
        known = _known(capacity_ah=capacity_ah, temperature_c=temperature_c, initial_soc=soc)
        self.cell = Estimator(self.model, calibrated=bool(calibrated), **known)

    def steps(self, given: Floats) -> Floats:
        if given[0, 4]:
            self.cell.mark_gap()
        return np.transpose(self.cell.run(*given.T[:4]))

    def save(self) -> None:
        self.erase(0)
        self.whole = self.cell.get_state()

    def restore(self) -> Sequence[int]:
        return [self._take_whole(self.cell.set_state)]

    def erase(self, byte: int) -> None:
        self.slot[:], self.whole = bytes([byte]) * _SLOT_BYTES, None

    def write(self, at: int, word: int) -> None:
        self._put(at, struct.pack("<I", word))

    def read(self, at: int) -> Sequence[int]:
        return struct.unpack_from("<I", self.slot, at)

    def limits(self, *bounds: float) -> Any:
        return _limits(self.cell, *bounds)[:4]

    def forecast(self, *question: float) -> Any:
        return _forecast(self.cell, *question)[:8]

    def display(self, low_v: float, high_v: float) -> Sequence[float]:
        return [self.cell.display_soc(**_known(min_voltage_v=low_v, max_voltage_v=high_v))]

    def health(self) -> Any:
        return self.cell.health()[:5]

    def slept(self, duration_s: float, charge_ah: float) -> None:
        self.cell.slept(duration_s, charge_ah)

    def set_soc(self, soc: float, sigma: float) -> None:
        self.cell.set_soc(soc, sigma)

    def save_brief(self) -> None:
        fields = self.cell.get_state()["fields"]
        gauge = [fields["usage"][name] for name in CARRIED_USAGE]
        self._put(0, saved.brief(self.model.identity, learned_in(fields), gauge))

    def carry_over(self) -> Sequence[int]:
        state, found = self.cell._state, saved.unpack(bytes(self.slot))
        if self.cell._cell.clock.started:
            return [BAD_OPTION]
        if found is None:
            is_newer = self.slot[:3] == saved.BRIEF_MAGIC[:3] and self.slot[3] != saved.BRIEF_MAGIC[3]
            return [OTHER_VERSION if is_newer else self._take_whole(self.cell.carry_over)]
        identity, learned, gauge = found
        if not take_learned(self.cell._constants, state, learned, identity == self.model.identity):
            return [OTHER_MODEL]
        for name, value in zip(CARRIED_USAGE, gauge, strict=False):
            state["usage"][name] = value
        return [OK]

    def seal(self, size: int, count: int) -> None:
        if size >= saved.SEAL_BYTES:
            self._put(0, saved.with_crc(bytes(self.slot[: size - saved.SEAL_BYTES]) + struct.pack("<I", count)))

    def seal_count(self, size: int) -> Sequence[int]:
        is_sealed = size >= saved.SEAL_BYTES and saved.is_whole(bytes(self.slot[:size]))
        return [self.read(size - saved.SEAL_BYTES)[0] % 0xFFFFFFFF if is_sealed else 0]

    def _put(self, at: int, content: bytes) -> None:
        self.slot[at : at + len(content)], self.whole = content, None

    def _take_whole(self, take: Callable[[dict[str, Any]], None]) -> int:
        """In C the gauge is no part of a whole state."""
        if self.whole is None:
            return DAMAGED
        usage = self.cell._state["usage"].copy()
        take(self.whole)
        self.cell._state["usage"] = usage
        return OK


class StringTwin(Twin):
    """With the calls of a string too. Python answers at once, so no step may come within a survey."""

    question, asked, named = "", 0, (0, 0)

    def string_init(self, soc: float, capacity_ah: float, temperature_c: float, calibrated: int, cells: int) -> None:
        known = _known(capacity_ah=capacity_ah, temperature_c=temperature_c, initial_soc=soc)
        self.string = StringEstimator(self.model, cells, calibrated=bool(calibrated), **known)
        self.cell, self.inputs, self.time_ms = self.string._mean, np.zeros((3, cells)), 0

    def sensed(self, cell: int, *inputs: float) -> None:
        self.inputs[:, cell] = inputs

    def string_step(self, tick_ms: int, current_a: float, groups: int, balanced: int) -> Sequence[int]:
        self.time_ms = unwrapped_ms(self.time_ms, tick_ms)
        voltage_v, temperature_c, balancing_a = self.inputs
        each = voltage_v, temperature_c[:groups] if groups else None, balancing_a if balanced else None
        self.last = self.string.step(self.time_ms / 1000, current_a, *each)
        return [np.bitwise_and.reduce(self.last.flags)]

    def string_cell(self, cell: int) -> Sequence[float]:
        last, own, k = self.last, self.string.differences(), self._checked(cell)
        flags = own.weak[k] + 2 * own.leaking[k] + 4 * self.string._deltas["doubted"][k]
        return [last.soc[k], last.soc_sigma[k], last.capacity_ah[k], own.resistance[k], own.leak_per_day[k], flags]

    def string_figures(self) -> Sequence[float]:
        return [getattr(self.last.string, name) for name in calls.FIGURES]

    def string_select(self, cell: int) -> None:
        if cell == calls.MEAN_CELL:
            self.cell = self.string._mean
        else:
            selected = self.string._in_series()[self._checked(cell)]
            self.cell = copy.deepcopy(self.string._mean)
            self.cell._state[:] = selected

    def string_save_cell(self, cell: int) -> None:
        delta = self.string._deltas[[self._checked(cell)]]
        catch_up(view(self.string._string[0]), view(delta[0]), cell)
        self._put(0, saved.cell(np.concatenate([delta[name][0] for name in saved.CELL_FIELDS])))

    def string_restore_cell(self, cell: int) -> Sequence[int]:
        delta, content = self.string._deltas[self._checked(cell)], bytes(self.slot[: saved.CELL_BYTES])
        if self.string._string["voltage_v"][0]:
            return [BAD_OPTION]
        if not (saved.is_whole(content) and content.startswith(saved.CELL_MAGIC[:3])):
            return [DAMAGED]
        if not content.startswith(saved.CELL_MAGIC):
            return [OTHER_VERSION]
        delta["mean"], delta["diagonal"], delta["upper"] = np.split(np.frombuffer(content[4:-4], "<f4"), [4, 8])
        return [OK]

    def string_limits(self, *bounds: float) -> Sequence[float]:
        return self._survey("limits", self.string.cells + 1, lambda: _limits(self.string, *bounds))

    def string_forecast(self, *question: float) -> Sequence[float]:
        return self._survey("forecast", self.string.cells, lambda: _forecast(self.string, *question))

    def string_display(self, low_v: float, high_v: float) -> Sequence[float]:
        try:
            _forecast(self.string, low_v, high_v, 0, 0)
        except InputError:
            self.asked = 0
            raise
        if self._is_busy("display", self.string.cells):
            return [0, BUSY]
        return [self.string.display_soc(**_known(min_voltage_v=low_v, max_voltage_v=high_v))]

    def string_health(self) -> Sequence[float]:
        *figures, first, second = self.string.health()
        self.named = first, second
        return figures

    def binding(self) -> Sequence[int]:
        return self.named

    def _survey(self, question: str, count: int, ask: Callable[[], Any]) -> Sequence[float]:
        try:
            *figures, first, second = ask()
        except InputError:
            self.asked, self.named = 0, (0, 0)
            raise
        if self._is_busy(question, count):
            return [*[0] * len(figures), BUSY]
        self.named = first, second
        return figures

    def _is_busy(self, question: str, count: int) -> bool:
        self.question, self.asked = question, (self.asked * (question == self.question) + 1) % count
        return self.asked != 0

    def _checked(self, cell: int) -> int:
        if cell >= self.string.cells:
            raise InputError("there is no such cell")
        return cell


def _limits(gauge: Gauge, low_v: float, high_v: float, horizon_s: float, sigmas: float, *most_a: float) -> Limits:
    known = _known(min_voltage_v=low_v, max_voltage_v=high_v, max_discharge_a=most_a[0], max_charge_a=most_a[1])
    return gauge.limits(horizon_s=horizon_s, sigmas=sigmas, **known)


def _forecast(gauge: Gauge, low_v: float, high_v: float, current_a: float, power_w: float) -> Forecast:
    known = _known(min_voltage_v=low_v, max_voltage_v=high_v)
    return gauge.forecast(**known, current_a=current_a or None, power_w=power_w or None)


def _known(**values: float) -> dict[str, Any]:
    return {name: value for name, value in values.items() if not math.isnan(value)}
