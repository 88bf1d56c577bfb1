"""`train`: the steps from logs to a model, in order."""

from __future__ import annotations

import dataclasses
import os
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bmsstream.arrays import Floats, as_capacity, as_logs, as_starts
from bmsstream.errors import InputError
from bmsstream.logs import Log, read_log
from bmsstream.model import Model
from bmsstream.model.battery import Battery
from bmsstream.model.checks import check
from bmsstream.model.linearised import linearised_operator
from bmsstream.model.packing import pack_circuit
from bmsstream.model.parts import USUAL_STOPPING_RATE, Circuit, Operator, Ranges
from bmsstream.training import screening
from bmsstream.training.circuit_fit import CircuitFit
from bmsstream.training.circuit_terms import low_pass
from bmsstream.training.error_sizes import measure_optimism, size_errors
from bmsstream.training.grid import Segment, joined, make_segments
from bmsstream.training.holdout import leave_out
from bmsstream.training.identification import find_unidentified
from bmsstream.training.pieces import cut
from bmsstream.training.reduced import fit_operator
from bmsstream.training.reference import Reference, establish
from bmsstream.training.synthetic import simulate_episodes
from bmsstream.training.validation import expected_sigmas, validate
from bmsstream.training.windows import make_periods

METHODS = ("reduced", "plain")
POOR_SOC = 0.04
STOPPING_RATES = (0.001, 0.11)
ROOM_TEMPERATURE_C = 25.0
TRIAL_ITERATIONS, FINAL_ITERATIONS = 22, 12


def train(
    logs: Any,
    capacity_ah: float | None = None,
    initial_soc: float | Sequence[float | None] | None = None,
    *,
    method: str = "reduced",
    progress: Callable[[str], object] | None = None,
    series: int = 1,
    parallel: int = 1,
) -> Model:
    """Fit a model to logs of one cell type. The same logs always give the same model.

    `logs` is one log or several, each a Log or what `read_log` takes, such as a path or a frame.
    `initial_soc` is the SOC at each log's first row: one for all, or one for each. It and `capacity_ah` are inferred
    from full charges and cut-offs when None. `progress` is called with a line for each step and for each inference.
    With `series` and `parallel`, the logs and `capacity_ah` are those of a battery, and the model is of one cell.

    The model is fitted twice. The first fit leaves some data out, which gives the validation error. The second
    takes everything.
    """
    if method not in METHODS:
        raise InputError(f"method is {method!r}; choose one of {', '.join(METHODS)}")
    battery, tell, logs = Battery(series, parallel), progress or (lambda _: None), as_logs(logs)
    for index, given in enumerate(logs):
        if not isinstance(given, Log):
            logs[index] = log = read_one_of(logs, index)
            for note in log.notes:
                tell(f"{log.name}: {note}")
    # The matrices are too small to gain from threads, and the last bits of a sum depend on how many there are.
    with threadpool_limits(1, "blas"):
        return _train(logs, capacity_ah, initial_soc, method, battery, tell)


def read_one_of(logs: Sequence[Any], index: int) -> Log:
    """Frames have no names of their own, so among several logs each gets its number."""
    log = read_log(logs[index])
    is_named = isinstance(logs[index], str | os.PathLike) or len(logs) == 1
    return log if is_named else dataclasses.replace(log, name=f"{log.name} {index + 1}")


def _train(
    logs: Sequence[Log],
    capacity_ah: float | None,
    initial_soc: Any,
    method: str,
    battery: Battery,
    tell: Callable[[str], object],
) -> Model:
    notes: list[str] = []
    reference, segments, uses_temperature = prepare(logs, capacity_ah, initial_soc, notes, battery.series)
    capacity_ah, names = reference.capacity_ah / battery.parallel, screening.name_all(logs)
    if battery != Battery():
        notes.append(f"the logs are of a {battery}, and the model is of one of its {capacity_ah:.4g} Ah cells")
    for note in notes:
        tell(note)
    fit = CircuitFit(segments, capacity_ah)

    def assemble(circuit: Circuit, data: Sequence[Segment], record: dict[str, Any]) -> Model:
        ranges = _ranges(reference, segments, circuit, uses_temperature, battery.parallel)
        operator = _fit_modal(method, circuit, capacity_ah, ranges, data, names)
        errors = size_errors(circuit, capacity_ah, segments, optimism, find_unidentified(fit, data))
        model = Model(capacity_ah, ranges, operator, circuit, errors, record, stopping_rate=_stopping_rate(reference))
        check(model)
        return model

    tell("fitting, with some data left out")
    split, spared = leave_out(segments)
    trial = fit.fit(split, TRIAL_ITERATIONS)
    tell("validating on the data left out")
    optimism = measure_optimism(trial, capacity_ah, split)
    left_out = [logs[index].name for index in sorted(spared)]
    validation: dict[str, Any] = {"left_out": left_out, **validate(assemble(trial, split, {}), split)}
    if method == "reduced" and validation.get("rmse_soc", 0.0) > POOR_SOC:
        notes.append(
            f"the validation error is {100 * validation['rmse_soc']:.1f} points, which is poor; check the capacity and "
            "each log's initial SOC (--capacity, --initial-soc), and that all logs are of one cell type"
        )
        tell(notes[-1])
    tell("fitting to all the data")
    record = {"logs": [describe_log(log) for log in logs], "notes": notes, "validation": validation}
    model = assemble(fit.fit(segments, FINAL_ITERATIONS), segments, record)
    record["expected"] = expected_sigmas(model)
    return model


def fitness(log: Log, series: int = 1) -> str | None:
    """Why `train` would refuse this log alone and with no other option, with the remedy; None if it would not."""
    try:
        prepare([log], None, None, [], series)
    except InputError as error:
        return str(error).removeprefix(f"{log.name}: ")
    return None


def prepare(
    logs: Sequence[Log], capacity_ah: float | None, initial_soc: Any, notes: list[str], series: int = 1
) -> tuple[Reference, list[Segment], bool]:
    """The reference SOC, the logs on the grid, and whether the model will take a temperature."""
    if not logs:
        raise InputError("train needs one or more logs, each a path, a frame or a Log")
    starts = as_starts(initial_soc, len(logs))
    capacity_ah = None if capacity_ah is None else as_capacity(capacity_ah, "capacity_ah")

    names = screening.name_all(logs)
    pieces = [piece for index, log in enumerate(logs) for piece in cut(log, index, notes, series)]
    screening.screen_pieces(pieces, names)
    reference = establish(pieces, capacity_ah, starts, notes)
    uses_temperature = screening.takes_temperature(reference.pieces, notes)
    segments = make_segments(reference, None if uses_temperature else ROOM_TEMPERATURE_C)
    screening.screen_segments(segments, names)
    return reference, segments, uses_temperature


def _fit_modal(
    method: str, circuit: Circuit, capacity_ah: float, ranges: Ranges, segments: Sequence[Segment], names: str
) -> Operator:
    if method == "plain":
        from bmsstream.training.plain import fit_plain_operator

        return screening.require_mode(fit_plain_operator(segments, names), names)
    packed = pack_circuit(circuit, capacity_ah)
    measured = make_periods(segments, packed)
    simulated = make_periods(simulate_episodes(circuit, capacity_ah, segments), packed)
    return fit_operator(linearised_operator(circuit, capacity_ah, ranges.soc), circuit, measured, simulated)


def _ranges(
    reference: Reference, segments: Sequence[Segment], circuit: Circuit, uses_temperature: bool, parallel: int
) -> Ranges:
    def extent(columns: Iterable[Any]) -> Any:
        values = np.concatenate(list(columns))
        return np.array([values.min(), values.max()])

    soc, temperature = extent(reference.soc), joined(segments, "temperature_c")
    voltage = extent(piece.voltage_v for piece in reference.pieces)
    lag_times_s = (circuit.time_constant_s[1], circuit.diffusion_time_s[1])
    sustained = [np.concatenate([low_pass(s.rate, lag_time_s) for s in segments]) for lag_time_s in lag_times_s]
    return Ranges(
        soc=soc,
        current_a=extent(piece.current_a for piece in reference.pieces) / parallel,
        sustained_a=np.quantile(sustained, [0.03, 0.97], axis=1).T * reference.capacity_ah / parallel,
        voltage_v=voltage,
        temperature_c=extent([temperature]) if uses_temperature else None,
        default_temperature_c=round(float(np.median(temperature)), 1),
        full_voltage_v=reference.taper_voltage_v or full_voltage_v(circuit, soc, voltage[1]),
    )


def _stopping_rate(reference: Reference) -> float:
    """A taper that was broken off early says nothing of when the charger would stop."""
    rate = (reference.taper_current_a or 0.0) / reference.capacity_ah
    return max(rate, STOPPING_RATES[0]) if 0 < rate < STOPPING_RATES[1] else USUAL_STOPPING_RATE


def full_voltage_v(circuit: Circuit, soc_range: Floats, highest_v: float) -> float:
    """A charger's limit lies a little above the rest voltage of a full cell. Data short of full cannot tell it."""
    rest_v = np.interp(1.0, circuit.ocv_soc, circuit.ocv_v + circuit.hysteresis_v[-1].mean())
    return float(rest_v + 0.02 if soc_range[1] > 0.98 else 2 * highest_v)


def describe_log(log: Log) -> dict[str, Any]:
    columns = np.concatenate([log.time_s, log.current_a, log.voltage_v]).astype("<f8")
    return {"name": log.name, "rows": len(log), "crc32": f"{zlib.crc32(columns.tobytes()):08x}"}
