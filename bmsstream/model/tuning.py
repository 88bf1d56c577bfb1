"""The filter's settings, the same for every cell. `tools/search.py` sets them.

Each is a standard deviation unless its name says otherwise. A rate is in C, and a share is of the thing's own size.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The sensors.
    voltage_bias_v: float = 0.00283
    probe_c: float = 1.11
    no_probe_c: float = 27.5
    """How far from the training logs' median a cell with no probe may be."""
    usual_offset_odds: float = 1.97
    """That the current sensor has a usual offset, against a faulty one."""
    exact_offset_odds: float = 4.0
    """That it has none to speak of, against the usual one."""
    exact_offset_trust: float = 140.0
    """The estimate favours such a sensor by this factor more. The band does not, so it covers the others."""
    count_per_root_cycle: float = 0.00384

    # The start.
    rough_start_odds: float = 0.448
    """That a given SOC is right to some points, against its being wrong."""
    exact_start_odds: float = 4.5
    """That it is exact, against its being only roughly right."""
    full_start_odds: float = 0.0608
    """That a cell whose SOC is not given is about full."""
    history_rate: float = 0.158
    """How far the load before a start may be from the load just after it."""
    history_hysteresis: float = 3.49
    """How far that load settles the hysteresis: its doubt falls by e to this power."""

    # The cell, against the one that was trained on.
    new_odds: float = 0.6
    """That it has not aged."""
    new_trust: float = 5.0
    """As `exact_offset_trust`."""
    usual_fade: float = 0.0453
    """The mean for an aged cell; the next is the spread about it."""
    fade: float = 0.0849
    fade_per_root_cycle: float = 0.0141
    resistance_share: float = 0.0803
    resistance_per_fade: float = 0.76
    """The usual rise, and no standard deviation; likewise the next."""
    bend_per_fade: float = 0.23
    bend_soc: float = 0.0499
    aged_ocv_soc: float = 0.0654
    """What the bend does not explain of an aged curve, for each share of capacity lost."""
    band_per_fade: float = 0.138
    """What no reading can take from the band, likewise."""

    # The model's slow errors. The first three multiply the sizes that training found.
    known_factor: float = 0.774
    miss_factor: float = 0.308
    open_factor: float = 1.12
    untrained_share: float = 0.0852
    """Of the overpotential of a sustained load beyond the trained ones."""
    untrained_share_per_c: float = 0.0119
    """Of the slow overpotential, for each degree beyond the trained ones."""
    changed_share: float = 0.573
    """Of the slow overpotential, for each share by which the fast one has changed."""
    hysteresis_share: float = 0.331
    hysteresis_span_soc: float = 0.141
    """The net travel that makes the error of the hysteresis a new one."""
    ocv_span_soc: float = 0.0351
    """The net travel that makes the error at rest a new one. The next two do that for the errors under load."""
    load_span_soc: float = 0.171
    load_span_s: float = 4330.0

    # The errors that pass from one reading to the next.
    passing_v: float = 0.0134
    passing_share: float = 1.83
    """As a multiple of the slow errors under load."""

    # The local operators' difference from the circuit.
    modal_share: float = 0.175
    """The share of it that the fusion takes as a correction."""
    modal_doubt: float = 9.94
    """The multiple of it that counts as a passing error."""
