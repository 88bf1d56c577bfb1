"""One cell's state. Throughout the kernel, `cell` is this and `model` is the model's constants."""

from __future__ import annotations

from bmsstream.jit.structs import Array, Flags, Struct, Summed, Tick, array
from bmsstream.model.circuit import Lags
from bmsstream.model.lifting import Lifting
from bmsstream.model.parts import CHANNELS
from bmsstream.runtime.modal.buffer import Buffer
from bmsstream.runtime.modal.projection import Projection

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
"""The states of the filter. The order matters: SOC depends only on later ones, a state is the cheaper to renew the
earlier it stands, and the hypotheses are about the last four."""
STATES = 15
UPPER_ENTRIES = STATES * (STATES - 1) // 2


class Options(Struct):
    initial_soc: float  # NaN when unknown
    size: float  # the battery's over the model's: 1, unless the stated capacity is one that no age explains
    count_scale: float  # the capacity of a new battery over the stated one
    nominal_ah: float  # that of a new battery, so that another model can take over
    calibrated: bool
    stated_temperature: bool


class Clock(Struct):
    last_tick: Tick
    second_ticks: int  # how much of the present second has passed
    phase: int  # how many seconds of the present period have passed
    started: bool
    interruption: int  # UNBROKEN, LOST, ASLEEP or RESTED
    strays: int  # samples in a row that agree with each other on another clock, and the last of them
    stray_tick: Tick
    stray_rate: float
    stray_voltage_v: float
    owed_s: int  # skipped seconds that the delay buffer does not hold yet
    step_s: float  # for the gauge: the time that the last call counted for, or −1 if it set the SOC


class Second(Struct):
    """The last whole second."""

    rate: float
    model_v: float
    residual_v: float
    fast_v: float
    voltage_v: float
    lifted_v: float
    per_step_v: float
    step_expected_v: float  # the fast overpotential and the residual, through a high-pass filter
    step_residual_v: float
    step_lifted_v: float  # the lifted current and the voltage, likewise
    step_voltage_v: float
    measured: bool


class Doubts(Struct):
    """What is kept to judge the next sample by."""

    rate: float  # the last sample, as it came
    voltage_v: float
    step_v: float  # the largest of the recent steps that the current called for
    resolution_v: float  # the smallest change of the voltage so far
    frozen_rate: float  # the rate when the voltage last changed
    overdue_v: float  # how far the voltage should have moved since
    unsure_soc: float  # the charge counted since, or since the current was last believed
    unanswered: float  # how many of the recent currents the voltage did not answer
    unchecked_soc2: float  # what the band holds until the first reading after a start or a gap
    repeats: int  # of the voltage, up to a few
    samples: int  # since a start or a gap, up to a few
    blind_periods: int  # since the probe was last believed
    flags: Flags


class Monitor(Struct):
    """What the alarms rest on."""

    step_product_v2: float  # the regression of the voltage's steps on those of the lifted current
    step_square_v2: float
    disagreement: float
    apart_soc: float  # how far the belief has lately lain outside what the modal coordinate allows
    warmer_c: float  # the belief's, smoothed
    misfit: float  # the share of the recent samples that came while `foreign`
    claimed_soc: float  # the charge that the clock claims since the modal SOC was `anchor_soc`
    anchor_soc: float
    taper_rate: float  # the rate when a charge at the top voltage was last timed, and the charge since
    taper_soc: float
    alarm: Flags  # the flag that `watch_clock` last gave
    foreign: bool
    spread: bool  # samples lie far apart
    flags: Flags


class Belief(Struct):
    """What the filter concludes once its hypotheses are weighed. Its SOC is counted on every second."""

    soc: Summed
    variance: float
    fade: float
    offset_rate: float
    bend: float
    fast: float
    slow: float
    warmer_c: float
    history: float


class Charge(Struct):
    """What has flowed since the filter last counted, with any seconds that were skipped."""

    rate_s: float
    seconds: float
    throughput_soc: float
    doubt_soc2: float  # the variance of the charge that sparse or doubted samples leave open


class Residuals(Struct):
    """The voltage less the circuit's, summed over the seconds of the present period."""

    weight: float  # the seconds whose voltage was measured or can be interpolated; the next three are over them
    residual_v: float
    residual_v2: float
    fast_v: float
    step_product_v2: float  # the regression of the residual on the fast overpotential, across steps in the current
    step_square_v2: float
    step_residual_v2: float


class Reading(Struct):
    """The voltage of the period that last ended, as the filter read it."""

    residual_v: float  # its mean
    row: Array[float] = array(STATES)  # its derivative by each state
    passing_v2: float  # the variance of the error that is new in each reading
    error_v: float  # the slow errors together
    modal_error_v: float  # how far the modal coordinate may be off
    surface_soc: float
    fast_share: float  # the size of FAST_ERROR


class Filter(Struct):
    """Its covariance is U·diag(diagonal)·Uᵀ, and `upper` holds U above its unit diagonal, column by column."""

    start_soc: float  # the SOC that the start is said or guessed to have, and how far that is believed
    start_odds: float
    drift_soc: float  # how far a reading has lately moved the start
    place_soc: float  # follows the SOC with some play, so that a ripple takes it nowhere
    granted: float  # the variance that `free_resistance` has added
    direction: float  # the share of the recent throughput that charged, from −1 to 1
    difference_v: float  # what the local operators have lately made of the voltage, less what the circuit has
    roughness_v2: float  # the recent voltage error that no state explains
    surprise: float  # the recent voltage error, in standard deviations
    turn: int  # which of the slowest states ages in this period
    periods: int  # since the start or a long gap
    mean: Array[Summed] = array(STATES)
    diagonal: Array[float] = array(STATES)
    upper: Array[float] = array(UPPER_ENTRIES)


class Cell(Struct):
    """All that is saved. In the C every member is made of 32-bit words, and their order is the saved format."""

    options: Options
    clock: Clock
    rate: float  # this and the next two are the last sample that was accepted
    voltage_v: float
    temperature_c: float
    miss_v: float  # its voltage less the circuit's
    second_rate: Summed  # the means of the present second, so far
    second_voltage_v: Summed
    soc_coulomb: Summed
    voltage_model_v: float
    last: Second
    doubts: Doubts
    monitor: Monitor
    lags: Lags
    lifting: Lifting
    reference: Belief  # what this period's residuals are taken against
    belief: Belief
    charge: Charge
    observables: Array[float] = array(CHANNELS)  # summed over the seconds of the present period
    residuals: Residuals
    has_reading: bool
    modal: Projection
    reading: Reading
    filter: Filter
    buffer: Buffer
