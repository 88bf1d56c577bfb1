"""The filter's settings, the same for every cell. `tools/search.py` sets them.

Each is a standard deviation unless its name says otherwise. A rate is in C, and a share is of the thing's own size.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The sensors.
    voltage_bias_v: float = 0.00306
    probe_c: float = 0.937
    no_probe_c: float = 32.7
    """How far from the training logs' median a cell with no probe may be."""
    usual_offset_odds: float = 2.0
    """That the current sensor has a usual offset, against a faulty one."""
    exact_offset_odds: float = 4.33
    """That it has none to speak of, against the usual one."""
    exact_offset_trust: float = 151.0
    """The estimate favours such a sensor by this factor more. The band does not, so it covers the others."""
    count_per_root_cycle: float = 0.00446

    # The start.
    rough_start_odds: float = 0.477
    """That a given SOC is right to some points, against its being wrong."""
    exact_start_odds: float = 6.53
    """That it is exact, against its being only roughly right."""
    full_start_odds: float = 0.0496
    """That a cell whose SOC is not given is about full."""
    history_rate: float = 0.107
    """How far the load before a start may be from the load just after it."""
    history_hysteresis: float = 3.75
    """How far that load settles the hysteresis: its doubt falls by e to this power."""

    # The cell, against the one that was trained on.
    new_odds: float = 0.552
    """That it has not aged."""
    new_trust: float = 4.2
    """As `exact_offset_trust`."""
    usual_fade: float = 0.052
    """The mean for an aged cell; the next is the spread about it."""
    fade: float = 0.0785
    fade_per_root_cycle: float = 0.0219
    resistance_share: float = 0.0711
    resistance_per_fade: float = 0.646
    """The usual rise, and no standard deviation; likewise the next."""
    bend_per_fade: float = 0.251
    bend_soc: float = 0.0503
    aged_ocv_soc: float = 0.0584
    """What the bend does not explain of an aged curve, for each share of capacity lost."""
    band_per_fade: float = 0.161
    """What no reading can take from the band, likewise."""

    # The model's slow errors. The first three multiply the sizes that training found.
    known_factor: float = 0.973
    miss_factor: float = 0.281
    open_factor: float = 1.58
    untrained_share: float = 0.0747
    """Of the overpotential of a sustained load beyond the trained ones."""
    untrained_share_per_c: float = 0.0141
    """Of the slow overpotential, for each degree beyond the trained ones."""
    changed_share: float = 0.425
    """Of the slow overpotential, for each share by which the fast one has changed."""
    hysteresis_share: float = 0.34
    hysteresis_span_soc: float = 0.0867
    """The net travel that makes the error of the hysteresis a new one."""
    ocv_span_soc: float = 0.0338
    """The net travel that makes the error at rest a new one. The next two do that for the errors under load."""
    load_span_soc: float = 0.193
    load_span_s: float = 4060.0

    # The errors that pass from one reading to the next.
    passing_v: float = 0.0136
    passing_share: float = 1.42
    """As a multiple of the slow errors under load."""

    # The local operators' difference from the circuit.
    modal_share: float = 0.0866
    """The share of it that the fusion takes as a correction."""
    modal_doubt: float = 8.47
    """The multiple of it that counts as a passing error."""
