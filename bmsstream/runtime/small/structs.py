"""The small estimator's model and state."""

from __future__ import annotations

from typing import Any

from bmsstream.errors import InputError
from bmsstream.jit.structs import Array, Flags, Struct, Tick, array
from bmsstream.model import Model
from bmsstream.model.lifting import Columns, Lifting
from bmsstream.model.parts import CHANNELS, PERIOD_S, WINDOW
from bmsstream.model.tuning import ModalTuning
from bmsstream.runtime.constants import model_fields
from bmsstream.runtime.modal.buffer import Buffer
from bmsstream.runtime.modal.operators import Operators, operator_fields
from bmsstream.runtime.modal.projection import Projection

SLOT_BITS = 2
SLOT_S = PERIOD_S << SLOT_BITS
"""The time between readings. Each slot of the delay buffer stands for four of the operator's delays."""
SLOTS = WINDOW >> SLOT_BITS

SOC, FADE, OFFSET, REST_ERROR, LOAD_ERROR = range(5)
"""The filter's states. The last two are errors of the reading, each in units of its own standard deviation."""
STATES = 5


class ModalModel(Struct):
    """A "rate" is a current over the capacity, in 1/h. A range is the lowest and the highest."""

    identity: Flags
    capacity_ah: float  # this and the next are the battery's, and all else is of its mean cell
    series: float
    uses_temperature: bool
    default_temperature_c: float
    full_voltage_v: float
    steady_share: float  # how far the logs leave open the overpotential of a steady load
    possible_v: Array[float] = array(2)
    slow_rate_range: Array[float] = array(2)  # this and the next are what the logs covered
    temperature_range_c: Array[float] = array(2)
    columns: Columns
    operators: Operators
    tuning: ModalTuning


class Period(Struct):
    """Sums over the samples since the last reading."""

    hours: float
    gained_soc: float  # the rate times the hours
    changes_soc2: float  # the squares of the rate's changes times the hours
    seen_h: float  # the hours that had a voltage; the next are summed over those
    observables: Array[float] = array(CHANNELS)


class ModalCell(Struct):
    new_ah: float  # the battery's capacity when it was new
    temperature_c: float
    stated_temperature: bool
    blind: bool  # the temperature is a guess
    interruption: int  # UNBROKEN, LOST or ASLEEP
    last_tick: Tick
    last_step_s: float
    last_rate: float
    slot_ticks: int  # how much of the present slot's time has passed
    period: Period
    mean: Array[float] = array(STATES)
    p: Array[float] = array(STATES, STATES)  # their covariance
    surprise: float  # the recent innovations, in standard deviations
    roughness: float  # the recent squares of the changes of rate, as far as the samples of a period do not average them
    lasting_soc2: float  # what the band holds besides the filter's own variance
    lifting: Lifting
    modal: Projection
    buffer: Buffer


def modal_fields(model: Model) -> dict[str, Any]:
    """The values of `ModalModel`."""
    if model.method == "plain":
        raise InputError("the small estimator cannot run a plain model; train one without --method plain")
    full = model_fields(model)
    return full | {
        "steady_share": model.errors.steady_share,
        "possible_v": full["edges"]["possible_v"],
        "columns": full["circuit"]["columns"],
        "operators": operator_fields(model, SLOTS, SLOT_BITS),
        "tuning": vars(model.modal_tuning),
    }
