"""The filter's settings, the same for every cell. `tools/search.py` sets them.

Each is a standard deviation unless its name says otherwise. A rate is in C, and a share is of the thing's own size.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The sensors.
    voltage_bias_v: float = 0.0039
    probe_c: float = 0.653
    no_probe_c: float = 25.5
    """How far from the training logs' median a cell with no probe may be."""
    no_probe_share: float = 0.114
    """The further error of the fast overpotential at a temperature that is itself inferred from it."""
    usual_offset_odds: float = 2.4
    """That the current sensor has a usual offset, against a faulty one."""
    exact_offset_odds: float = 3.66
    """That it has none to speak of, against the usual one."""
    exact_offset_trust: float = 26.2
    """The estimate favours such a sensor by this factor more. The band does not, so it covers the others."""
    count_per_root_cycle: float = 0.00627

    # The start.
    rough_start_odds: float = 0.982
    """That a given SOC is right to some points, against its being wrong."""
    exact_start_odds: float = 3.15
    """That it is exact, against its being only roughly right."""
    full_start_odds: float = 0.0672
    """That a cell whose SOC is not given is about full."""
    history_rate: float = 0.12
    """How far the load before a start may be from the load just after it."""
    history_hysteresis: float = 2.95
    """How far that load settles the hysteresis: its doubt falls by e to this power."""
    drift_share: float = 0.067
    """How fast the start is doubted again while the readings keep moving it the same way."""
    no_probe_drift_share: float = 0.674
    """The same with no probe, when the first readings also had the wrong temperature."""

    # The cell, against the one that was trained on.
    new_odds: float = 1.24
    """That it has not aged."""
    new_trust: float = 3.2
    """As `exact_offset_trust`."""
    usual_fade: float = 0.0583
    """The mean for an aged cell; the next is the spread about it."""
    fade: float = 0.0995
    fade_per_root_cycle: float = 0.017
    resistance_share: float = 0.107
    """From cell to cell. A fast resistance further off than this may be a contact or a wrong temperature."""
    resistance_per_fade: float = 0.88
    """The usual rise, and no standard deviation; likewise the next."""
    bend_per_fade: float = 0.273
    bend_soc: float = 0.0579
    aged_ocv_soc: float = 0.0577
    """What the bend does not explain of an aged curve, for each share of capacity lost."""
    band_per_fade: float = 0.142
    """What no reading can take from the band, likewise."""

    # The model's slow errors. The first two multiply the sizes that training found.
    miss_factor: float = 0.241
    open_factor: float = 1.45
    untrained_share: float = 0.0874
    """Of the overpotential of a sustained load beyond the trained ones, and of the fast one for each C of that."""
    untrained_share_per_c: float = 0.0138
    """Of the slow overpotential, for each degree beyond the trained ones."""
    changed_share: float = 0.279
    """Of the slow overpotential, for each share by which the fast one has changed."""
    hysteresis_share: float = 0.193
    hysteresis_span_soc: float = 0.031
    """The net travel that makes the error of the hysteresis a new one."""
    ocv_span_soc: float = 0.0137
    """The net travel that makes the error at rest a new one. The next two do that for the errors under load."""
    load_span_soc: float = 0.406
    load_span_s: float = 4830.0

    # The least error that passes from one reading to the next.
    passing_v: float = 0.008

    # The local operators' difference from the circuit.
    modal_share: float = 0.117
    """The share of it that the fusion takes as a correction."""
    modal_doubt: float = 9.27
    """The multiple of it that counts as a passing error."""
