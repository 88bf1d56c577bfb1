"""The estimators' settings, which are the same for every cell."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """The filter's settings. `tools/search.py` sets them.

    Each is a standard deviation unless its name says otherwise. A rate is in C, and a share is of the thing's own size.
    """

    # The sensors.
    voltage_bias_v: float = 0.005
    probe_c: float = 0.25
    no_probe_c: float = 25.0
    """How far from the training logs' median a cell with no probe may be."""
    no_probe_share: float = 0.12
    """The further error of the fast overpotential at a temperature that is itself inferred from it."""
    usual_offset_odds: float = 1.2
    """That the current sensor has a usual offset, against a faulty one."""
    exact_offset_odds: float = 4.0
    """That it has none to speak of, against the usual one."""
    exact_offset_trust: float = 25.0
    """The estimate favours such a sensor by this factor more. The band does not, so it covers the others."""
    count_per_root_cycle: float = 0.008

    # The start.
    rough_start_odds: float = 0.6
    """That a given SOC is right to some points, against its being wrong."""
    exact_start_odds: float = 3.0
    """That it is exact, against its being only roughly right."""
    full_start_odds: float = 0.08
    """That a cell whose SOC is not given is about full."""
    history_rate: float = 0.12
    """How far the load before a start may be from the load just after it."""
    history_hysteresis: float = 4.0
    """How far that load settles the hysteresis: its doubt falls by e to this power."""
    drift_share: float = 0.05
    """How fast the start is doubted again while the readings keep moving it the same way."""
    no_probe_drift_share: float = 0.8
    """The same with no probe, when the first readings also had the wrong temperature."""

    # The cell, against the one that was trained on.
    new_odds: float = 1.5
    """That it has not aged."""
    new_trust: float = 2.0
    """As `exact_offset_trust`."""
    usual_fade: float = 0.05
    """The mean for an aged cell; the next is the spread about it."""
    fade: float = 0.1
    fade_per_root_cycle: float = 0.012
    resistance_share: float = 0.1
    """From cell to cell. A fast resistance further off than this may be a contact or a wrong temperature."""
    resistance_per_fade: float = 0.8
    """The usual rise, and no standard deviation; likewise the next."""
    bend_per_fade: float = 0.3
    bend_soc: float = 0.06
    aged_ocv_soc: float = 0.06
    """What the bend does not explain of an aged curve, for each share of capacity lost."""
    band_per_fade: float = 0.12
    """What no reading can take from the band, likewise."""

    # The model's slow errors. The first two multiply the sizes that training found.
    miss_factor: float = 0.2
    open_factor: float = 1.5
    untrained_share: float = 0.08
    """Of the overpotential of a sustained load beyond the trained ones, and of the fast one for each C of that."""
    untrained_share_per_c: float = 0.02
    """Of the slow overpotential, for each degree beyond the trained ones."""
    changed_share: float = 0.3
    """Of the slow overpotential, for each share by which the fast one has changed."""
    hysteresis_share: float = 0.15
    hysteresis_span_soc: float = 0.03
    """The net travel that makes the error of the hysteresis a new one."""
    ocv_span_soc: float = 0.015
    """The net travel that makes the error at rest a new one. The next two do that for the errors under load."""
    load_span_soc: float = 0.6
    load_span_s: float = 5000.0

    # The least error that passes from one reading to the next.
    passing_v: float = 0.006
    modal_doubt: float = 10.0
    """This multiple of the local operators' difference from the circuit passes too."""


@dataclass(frozen=True)
class ModalTuning:
    """The small estimator's settings, which `tools/search_modal.py` sets. A size of error is a standard deviation."""

    rest_v: float = 0.015  # the coordinate's error at rest
    rest_soc: float = 0.02  # and the curve's, along the SOC axis
    load_share: float = 0.04  # its error under load, as a share of the overpotential
    share_per_c: float = 0.04  # a further share, for each degree beyond the trained temperatures
    no_probe_share: float = 4.0  # and one while the temperature is not known
    untrained_v: float = 0.07  # its error for each C of load beyond the trained ones
    passing_v: float = 0.05  # the error that is new in each reading
    sampling_v: float = 0.3  # more of that, for each C by which the current changes between sparse samples
    sampling_share: float = 0.08  # the count's error, over such a change times the time between them
    reach: float = 5.0  # a chord of the curve spans so many errors either way
    span_soc: float = 0.4  # the travel after which the errors at rest and under load are new ones
    given_soc: float = 0.015  # the error of a given SOC, and the least of any reading
    fade: float = 0.025  # how far the capacity may be from the stated one
    fade_span_soc: float = 1500.0  # the travel over which it changes by about that much
    offset_rate: float = 0.004  # the same two for the current sensor's offset
    offset_span_h: float = 15000.0
    gain: float = 0.2  # how fast the surprise and the roughness follow the periods
    taper_h: float = 0.3  # the time in which a charger's current dies away
    band_share: float = 0.5  # of the errors that no number of readings removes, the band holds this


@dataclass(frozen=True)
class StringTuning:
    """The string estimator's settings. `tools/search_string.py` sets them."""

    spread_soc: float = 0.1
    """How far the cells may differ at first. These are wide, so that the first readings soon decide."""
    spread_fade: float = 0.15
    channel_v: float = 0.01
    """A reading's lasting errors: the channel's own, the cell's curve, and a share of the overpotential."""
    shape_soc: float = 0.0004
    load_share: float = 0.006
    slope_share: float = 0.3
    """Another is this share of the voltage that the cell's difference in SOC makes."""
    lasting_soc: float = 0.02
    """Those errors are new ones after this much travel."""
    bending_share: float = 1.6
    """A reading is doubted by this many times its miss, since a straight line stands for the circuit."""
    least_slope_v: float = 0.01
    misfit_span_soc: float = 0.008
    """The slope that the mean cell shows is held against the model's over this much travel."""
    misfit_share: float = 0.06
    """This much of their difference corrects the cells' curves. All of it counts as an error."""
