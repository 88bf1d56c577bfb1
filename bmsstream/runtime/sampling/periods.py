"""What happens once a period: the delay buffer moves on, and the filter corrects the count."""

from __future__ import annotations

from bmsstream.jit import kernel
from bmsstream.jit.memory import clear, copy
from bmsstream.model.circuit import set_temperature
from bmsstream.model.lifting import set_lift
from bmsstream.model.parts import CHANNELS, PERIOD_S
from bmsstream.runtime.constants import Constants, is_plain
from bmsstream.runtime.ekf.belief import allowed_soc, bent, sensor_offset_rate
from bmsstream.runtime.ekf.linearisation import prepare_reading
from bmsstream.runtime.ekf.measurements import read_history, read_steps, read_taper, read_voltage, time_taper
from bmsstream.runtime.ekf.prediction import BLIND_PERIODS, age_cell, age_errors, conclude, count_charge
from bmsstream.runtime.flags import NO_TEMPERATURE
from bmsstream.runtime.modal.buffer import push_periods
from bmsstream.runtime.modal.either_method import project
from bmsstream.runtime.sampling.alarms import judge
from bmsstream.runtime.sampling.plausibility import PROBE_AGREES_C
from bmsstream.runtime.state import Cell

MAX_PERIODS = 1000
"""Counts of periods stop here."""


@kernel
def take_reference(model: Constants, cell: Cell) -> None:
    """Take the coming residuals against the present belief.

    A wrong count would put the circuit's straight line in the wrong place, so its SOC is kept to those that the modal
    coordinate allows.
    """
    copy(cell.belief, cell.reference)
    cell.reference.soc = allowed_soc(model, cell)
    set_temperature(model.circuit, cell.lags, cell.temperature_c + cell.belief.warmer_c)


@kernel
def follow_probe(model: Constants, cell: Cell) -> None:
    """The modal estimate keeps to the probe while there is a sound one, and then owes nothing to the filter."""
    blind = cell.doubts.blind_periods > BLIND_PERIODS or abs(cell.belief.warmer_c) > PROBE_AGREES_C
    set_lift(model.circuit.columns, cell.lifting, cell.temperature_c + (cell.belief.warmer_c if blind else 0.0))


@kernel
def read_modal(model: Constants, cell: Cell) -> None:
    """Move the period into the delay buffer, and project that."""
    sums, at_soc = cell.observables, bent(cell.reference, cell.reference.soc)
    if not is_plain(model):
        push_periods(model.operators, cell.buffer, 1, sums[0] / PERIOD_S, sums[1] / PERIOD_S, sums[2] / PERIOD_S, 0.0)
    project(model, cell.buffer, cell.lifting, cell.voltage_v, cell.reading.modal_error_v, at_soc, cell.modal)


@kernel
def close_period(model: Constants, cell: Cell) -> None:
    """Read all that the period has to say, and begin the next."""
    cell.has_reading, cell.filter.periods = True, min(cell.filter.periods + 1, MAX_PERIODS)
    if cell.doubts.flags & NO_TEMPERATURE:
        cell.doubts.blind_periods = min(cell.doubts.blind_periods + 1, MAX_PERIODS)
    follow_probe(model, cell)
    read_modal(model, cell)
    prepare_reading(model, cell)
    seconds = cell.charge.seconds
    taper_h = time_taper(model, cell, sensor_offset_rate(cell, cell.reference))

    # Predict.
    age_errors(model, cell)
    age_cell(model, cell)
    count_charge(model, cell)

    # Correct.
    read_steps(model, cell)
    read_voltage(model, cell, seconds)
    if taper_h > 0:
        read_taper(cell, taper_h)
    else:
        read_history(model, cell)
    conclude(model, cell)
    judge(model, cell)

    take_reference(model, cell)
    clear(cell.residuals)
    for channel in range(CHANNELS):
        cell.observables[channel] = 0.0
    cell.clock.phase = 0
