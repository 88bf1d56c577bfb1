"""The two structs that the kernels work on: a model's constants, and one cell's state."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from bmsstream.arrays import Floats
from bmsstream.jit import Struct
from bmsstream.model import Model
from bmsstream.model.packing import LAGS, LIFTING, pack_circuit, struct
from bmsstream.model.parts import CHANNELS, MAX_TEMPERATURES, NODES, TERMS, WINDOW

# The states of the filter. The order matters: SOC depends only on later ones, a state is the cheaper to renew the
# earlier it stands, and the hypotheses are about the last four.
(
    SOC,
    # The model's errors, each in units of its own standard deviation.
    OCV_ERROR,  # the error at rest, near this SOC
    FAST_ERROR,  # the errors of the fast and the slow overpotential, near this SOC and load
    SLOW_ERROR,
    STEADY_ERROR,  # the error of a steady load that the logs did not hold
    HYSTERESIS_ERROR,
    # The conditions.
    TEMPERATURE,  # the temperature in effect, less the probe's
    HISTORY,  # the rate before the start
    BIAS,  # of the voltage
    # The cell's health.
    FAST,  # the fast overpotential over the model's, less one
    SLOW,  # the same for the current behind the slow overpotential
    BEND,  # how far age has moved the OCV curve along the SOC axis
    FADE,  # the nominal capacity over the true one, less one
    # What the count rests on.
    OFFSET,  # the current sensor's offset, as SOC an hour
    START,  # the SOC at the first sample
) = range(15)
STATES = 15
DOUBTED = 5
"""The hypotheses are weighed on SOC and the last four states."""

# The two estimates that the filter carries.
FUSED, EKF = range(2)


def _fields(*fields: str | tuple[Any, ...]) -> np.dtype[Any]:
    """A struct type, in which a bare name is a float."""
    typed = [(field, "f8") if isinstance(field, str) else field for field in fields]
    # numpy 1 takes a length of 1 for no array at all, unless it is in a tuple.
    return np.dtype([(*field[:2], (1,)) if field[2:] == (1,) else field for field in typed], align=True)


# What the filter concludes once its hypotheses are weighed. Its SOC is counted on every second.
BELIEF = _fields("soc", "variance", "fade", "offset_rate", "bend", "fast", "slow", "warmer_c", "history")

FILTER = _fields(
    ("mean", "f8", (2, STATES)),  # of the fusion and of the EKF
    ("upper", "f8", (STATES, STATES)),  # their one covariance is upper · diag(diagonal) · upperᵀ
    ("diagonal", "f8", STATES),
    "start_soc",  # the SOC that the start is said or guessed to have, and how far that is believed
    "start_odds",
    "drift_soc",  # how far a reading has lately moved the start
    "place_soc",  # follows the SOC with some play, so that a ripple takes it nowhere
    "granted",  # the variance that `free_resistance` has added
    "direction",  # the share of the recent throughput that charged, from −1 to 1
    "correction_v",  # what the local operators have lately made of the voltage, less what the circuit has
    "roughness_v2",  # the recent voltage error that no state explains
    "surprise",  # the recent voltage error, in standard deviations
    ("turn", "i8"),  # which of the slowest states takes its noise in this period
    ("periods", "i8"),  # since the start or a long gap
)

# Sums over the seconds of one period.
SUMS = _fields(
    ("observables", "f8", CHANNELS),
    "rate_s",  # the rate and the time, with any seconds that were skipped
    "seconds",
    "throughput_soc",
    "doubt_soc2",  # the variance of the charge that sparse or doubted samples leave open
    "weight",  # the seconds whose voltage was measured or can be interpolated; the next three are summed over them
    "residual_v",
    "residual_v2",
    "fast_v",
    "step_product_v2",  # the regression of the residual on the fast overpotential, across steps in the current
    "step_square_v2",
    "step_residual_v2",
)

# The period that has ended, kept while the filter works through it.
READING = _fields(
    ("sums", SUMS),
    ("lags", LAGS),
    ("reference", BELIEF),  # what the residuals were taken against
    "modal_soc",
    "lowest_soc",  # the SOCs that the modal coordinate allows
    "highest_soc",
    "modal_miss_v",  # the modal coordinate less its calibration, at the reference
    ("row", "f8", START),  # the voltage's derivative by each state
    "passing_v2",  # the variance of the error that is new in each reading
    "error_v",  # the slow errors together
    "modal_error_v",  # how far the modal coordinate may be off
    "surface_soc",
    "fast_share",  # the size of FAST_ERROR
    "taper_h",  # the time constant of a charge that is tapering off, or 0
)

CLOCK = _fields(
    "origin_s",
    ("last_us", "i8"),
    ("second_us", "i8"),  # how much of the present second has passed
    ("phase", "i8"),  # how many seconds of the present period have passed
    ("started", "i8"),
    ("link_lost", "i8"),  # 1 after `mark_gap`; from ASLEEP up after `slept`
    ("strays", "i8"),  # samples in a row that agree with each other on another clock
    "stray_time_s",
    "stray_rate",
    "stray_voltage_v",
    "step_s",  # the time that the last sample or sleep counted for
    ("owed_s", "i8"),  # skipped seconds that the delay buffer does not hold yet
)

# The last whole second.
SECOND = _fields(
    "rate",
    "model_v",
    "residual_v",
    "fast_v",
    "voltage_v",
    "lifted_v",
    "per_step_v",
    "step_expected_v",  # the fast overpotential and the residual, through a high-pass filter
    "step_residual_v",
    "step_lifted_v",  # the lifted current and the voltage, likewise
    "step_voltage_v",
    ("measured", "i8"),
)

# What `doubts` keeps, to judge the next sample by.
DOUBTS = _fields(
    "rate",  # the last sample, as it came
    "voltage_v",
    "step_v",  # the largest of the recent steps that the current called for
    "resolution_v",  # the smallest change of the voltage so far
    "frozen_rate",  # the rate when the voltage last changed
    "overdue_v",  # how far the voltage should have moved since
    "unsure_soc",  # the charge counted since, or since the current was last believed
    "unanswered",  # how many of the recent currents the voltage did not answer
    "unchecked_soc2",  # what the band holds until the first reading after a start or a gap
    ("repeats", "i8"),  # of the voltage, up to a few
    ("samples", "i8"),  # since then, up to a few
    ("blind_periods", "i8"),  # since the probe was last believed
    ("flags", "i8"),
)

MONITOR = _fields(
    "step_product_v2",
    "step_square_v2",
    "disagreement",
    "apart_soc",  # how far the belief has lately lain outside what the modal coordinate allows
    "warmer_c",  # the belief's, smoothed
    "misfit",  # the share of the recent samples that came while `foreign`
    "claimed_soc",  # the charge that the clock claims since the modal SOC was `anchor_soc`
    "anchor_soc",
    "taper_rate",  # the rate when a charge at the top voltage was last timed, and the charge since
    "taper_soc",
    ("alarm", "i8"),  # the flag that `watch_clock` last gave
    ("foreign", "i8"),
    ("spread", "i8"),  # samples lie far apart
    ("flags", "i8"),
)

# The hardest moment of a load: its rate, that through the near diffusion lag and through R2's, and its voltage.
PEAK = _fields("rate", "near_rate", "slow_rate", "voltage_v")

# What the gauge keeps of the cell's use. The C holds it in a struct of its own.
USAGE = _fields(
    "span_s",  # sums over the samples that are not yet part of the load; the voltage's is about its mean
    "span_rate_s",
    "span_voltage_s",
    "weight_s",  # the time that the means stand for; 0 once the load has ended
    "rate",
    "voltage_v",
    "rate_voltage",  # their covariance, and the voltage's variance
    "voltage2",
    ("peaks", PEAK, 2),  # of the present stretch of time, and of the one before
    "peak_age_s",
    "residual_v",  # the circuit's usual miss, and what it missed besides at the last peak, over the fast overpotential
    "peak_miss",
    "charge_rate",  # 0 unless a charger is at work
    "top_v",  # its voltage and rate when either last rose, and the time since
    "top_rate",
    "top_s",
    "stop_rate",  # of the last full charge; 0 until one has been seen
    "tail_h",
    "shown_soc",  # what the screen last got, and since then the charge, the time and the lowest voltage
    "moved_soc",
    "since_s",
    "lowest_v",
    "slack_soc",  # the charge that is not yet one of the `steps` that count cycles
    ("steps", "i8"),
    ("repeats", "i8"),  # the last two peaks had the same current
)

# A load to forecast under. `powered` is 0 for a current and 1 for a power.
LOAD = _fields("rate", "voltage_v", "powered", "ripple_v", ("peak", PEAK))

# Where a load ends: the SOC, the hours and the SOC times volts until then, and the variance of that SOC. Then the
# SOC an hour and the voltage there, and how far the load is from a steady one, from 0 to 1.
END = _fields("soc", "hours", "energy", "variance", "speed", "voltage_v", "unsteady")

# What a limit is sought for. The pairs are to discharge and to charge, and `variance` is a step's, as a share of it.
QUESTION = _fields(("limit_v", "f8", 2), ("most_rate", "f8", 2), "horizon_s", "sigmas", "sigma_soc", "variance")

_OPTIONS = _fields(
    "initial_soc",  # NaN when unknown
    "count_scale",  # the model's capacity over the stated one
    "nominal_ah",  # the model's, so that another model can take over
    ("calibrated", "i8"),
    ("stated_temperature", "i8"),
)

# One combination of hypotheses: its odds, and the posterior of SOC and the last four states under it.
CASE = _fields("odds", ("mean", "f8", DOUBTED), ("covariance", "f8", (DOUBTED, DOUBTED)))

# Working space, so that nothing is allocated.
_WORK = _fields(
    ("terms", "f8", TERMS),
    ("node_v", "f8", NODES + 1),
    ("row", "f8", STATES),
    ("gain", "f8", STATES),
    ("cases", CASE, 2),
    ("lags", LAGS),
    ("next_lags", LAGS),
    ("peak_lags", LAGS),
    ("belief", BELIEF),
    ("load", LOAD),
    ("end", END),
    ("question", QUESTION),
    ("reserved_s", "i8"),  # see `samples.most_seconds`; 0 between calls
)


def ring_shape(model: Model) -> tuple[int, int]:
    """The delay buffer's slots and observables."""
    return (model.operator.left_eigenvector.size + 1, 1) if model.method == "plain" else (WINDOW + 1, CHANNELS)


def state_layout(model: Model) -> np.dtype[Any]:
    return _fields(
        ("options", _OPTIONS),
        ("clock", CLOCK),
        # The last accepted sample, and the sums of the present second.
        "rate",
        "voltage_v",
        "temperature_c",
        "miss_v",  # its voltage less the circuit's
        "second_rate",
        "second_voltage_v",
        ("last", SECOND),
        ("doubts", DOUBTS),
        ("monitor", MONITOR),
        ("lags", LAGS),
        ("lifting", LIFTING),
        ("reference", BELIEF),
        ("belief", BELIEF),
        ("ekf", BELIEF),
        ("sums", SUMS),
        "soc_modal",
        "soc_coulomb",
        "voltage_model_v",
        ("has_reading", "i8"),
        ("reading", READING),
        ("usage", USAGE),
        # The delay buffer.
        ("head", "i8"),
        ("filled", "i8"),
        ("lap_total", "f8", ring_shape(model)[1]),
        ("ring", "f8", ring_shape(model)),
        ("filter", FILTER),
        ("work", _WORK),
    )


def in_steps(values: Floats, axes: tuple[int, ...]) -> tuple[Floats, Floats]:
    """`values` rounded to the 16 bits that the C keeps of them, and the steps: a power of two, common along `axes`."""
    step = 2.0 ** np.ceil(np.log2(np.abs(values).max(axis=axes, keepdims=True).clip(1e-9) / 32767))
    return np.rint(values / step) * step, step


def pack_model(model: Model) -> Struct:
    """The constants of `model`, as an array of one struct. The first two are its battery's, and the rest one cell's."""
    operator, ranges, errors, plain = model.operator, model.ranges, model.errors, model.method == "plain"
    default_c = ranges.default_temperature_c
    circuit, left = pack_circuit(model.circuit, model.capacity_ah, errors), operator.left_eigenvector.transpose(1, 2, 0)
    circuit["table"] = in_steps(circuit["table"], (0, 1, 2))[0]
    if not plain:
        left = np.pad(in_steps(left, (0, 2))[0], ((0, MAX_TEMPERATURES - len(left)), (0, 0), (0, 0)))
    return struct(
        {
            "capacity_ah": float(model.battery_ah),
            "series": float(model.battery.series),
            "plain": np.int64(plain),
            "uses_temperature": np.int64(model.uses_temperature),
            "default_temperature_c": float(default_c),
            "full_voltage_v": float(ranges.full_voltage_v),
            "stopping_rate": float(model.stopping_rate),
            "soc_range": ranges.soc,
            "rate_range": ranges.current_a / model.capacity_ah,
            "sustained_range": ranges.sustained_a / model.capacity_ah,
            "voltage_range_v": ranges.voltage_v,
            "temperature_range_c": np.full(2, default_c) if ranges.temperature_c is None else ranges.temperature_c,
            "circuit": circuit,
            # Indexed [temperature, term, node], and padded like the circuit's tables.
            "left_eigenvector": left,
            "calibration_v": operator.calibration_v,
            "calibration_soc": operator.calibration_soc,
            "errors": struct({name: value for name, value in vars(errors).items() if np.ndim(value) < 2}),
            "tuning": struct(dataclasses.asdict(model.tuning)),
        }
    )
