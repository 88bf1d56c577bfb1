"""Where the fields of earlier formats stand now. The states of Python and of the C are both read by these names."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bmsstream.runtime.state import FADE, OFFSET, STATES
from bmsstream.runtime.ticks import TICKS_PER_S

_BOTH = {
    "options": "options",
    "clock": "clock",
    "clock.link_lost": "clock.interruption",
    **{name: name for name in ("rate", "voltage_v", "temperature_c", "second_rate", "second_voltage_v")},
    **{name: name for name in ("soc_coulomb", "voltage_model_v")},
    **{f"lags.{name}": f"lags.{name}" for name in ("rate", "unknown", "hysteresis_low", "hysteresis_high")},
    "sums.observables": "observables",
    "soc_modal": "modal.soc",
    **{name: f"buffer.{name}" for name in ("head", "filled", "ring")},
}
_CHARGE = ("rate_s", "seconds", "throughput_soc", "doubt_soc2")
MOVES: dict[int, dict[str, str | None]] = {
    1: {
        **_BOTH,
        "clock.turn": None,
        "fused.belief": "belief",
        "fused.belief.resistance": "belief.fast",
        "fused.diagonal.7": f"filter.diagonal.{FADE}",
        "fused.diagonal.8": f"filter.diagonal.{OFFSET}",
    },
    2: {
        **_BOTH,
        **{name: name for name in ("miss_v", "last", "doubts", "monitor", "lags", "lifting", "reference", "belief")},
        **{name: name for name in ("has_reading", "filter", "usage")},
        **dict.fromkeys(("lags.knot", "lags.row", "filter.turn")),
        "sums": "residuals",
        **{f"sums.{name}": f"charge.{name}" for name in _CHARGE},
        **{f"reading.{name}": f"reading.{name}" for name in ("row", "modal_error_v", "fast_share")},
        **{f"reading.{name}": f"modal.{name}" for name in ("lowest_soc", "highest_soc")},
        "filter.correction_v": "filter.difference_v",
    },
}
"""The longest entry that a former path begins with gives its present beginning. Other paths are not needed."""

ENDED = ("reading.sums.rate_s", "reading.sums.seconds")
"""The two that `migrate` takes besides."""

LEARNED = {
    **{name: f"options.{name}" for name in ("nominal_ah", "count_scale")},
    **{name: f"belief.{name}" for name in ("soc", "variance", "fade", "offset_rate", "bend", "fast", "slow")},
    "fade_variance": f"filter.diagonal.{FADE}",
    "offset_variance": f"filter.diagonal.{OFFSET}",
    **{name: f"lags.{name}" for name in ("hysteresis_low", "hysteresis_high")},
    "started": "clock.started",
}
"""The present path of each field of `Learned`."""


def present_paths(version: int, path: str) -> list[str]:
    """Format 1 had one resistance, which stands for both."""
    moves, parts = MOVES[version], path.split(".")
    for length in range(len(parts), 0, -1):
        if (known := ".".join(parts[:length])) in moves:
            now = moves[known]
            found = [] if now is None else [".".join([now, *parts[length:]])]
            return [*found, "belief.slow"] if known == "fused.belief.resistance" else found
    return []


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each number of nested sections and lists, with its path."""
    if not isinstance(value, Mapping | list):
        yield path, value
        return
    for key, part in value.items() if isinstance(value, Mapping) else enumerate(value):
        yield from leaves(part, f"{path}.{key}".lstrip("."))


def translate(version: int, fields: dict[str, Any]) -> dict[str, Any]:
    """The numbers of an earlier state of Python's, by their present paths."""
    clock = dict(fields["clock"])
    clock["last_tick"] = round(clock.pop("origin_s", 0) * TICKS_PER_S) + clock.pop("last_us", 0)
    clock["stray_tick"] = round(clock.pop("stray_time_s", 0) * TICKS_PER_S)
    clock["second_ticks"] = clock.pop("second_us")
    former = fields | {"clock": clock, "ring": np.ravel(fields["ring"]).tolist()}
    if version == 2:
        upper = np.transpose(fields["filter"]["upper"])[np.tril_indices(STATES, -1)].tolist()
        former["filter"] = fields["filter"] | {"mean": fields["filter"]["mean"][0], "upper": upper}
    return {now: value for path, value in leaves(former) for now in present_paths(version, path)}
