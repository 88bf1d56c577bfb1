"""What a model can do, in plain words: the use that its logs support, the error beyond it, and what to record next."""

from __future__ import annotations

import numpy as np

from bmsstream.model.parts import ModelData

COLDER_BY_C = 15.0
"""The expected error is also given for a cell this much colder than any in the logs."""
CHARGE_RATE, DISCHARGE_RATE = 0.02, 0.5
"""The least sustained loads that count as a charge, and as a real discharge."""
UNKNOWN_SHARE = 0.16
"""A resistance that the logs leave further open than this was not identified."""


def verdict(model: ModelData) -> dict[str, str]:
    """Sentences by title."""
    supported = _assumed(model) if model.ocv_table else _supported(model)
    return {"Supports": supported, "Expect": _expected(model), "Record next": next_test(model)}


def _assumed(model: ModelData) -> str:
    low, high = np.clip(100 * model.ranges.soc, 0, 100)
    given = "the one given" if (model.ocv_table or {}).get("resistance_ohm") else "a usual one"
    return (
        f"This model was made from an OCV table of {low:.0f} to {high:.0f} % SOC, and has seen no log. Its resistance "
        f"starts as {given} and is learned in use. Its slow polarisation, its hysteresis and its change with "
        "temperature are those of a usual cell, so the band is wide under load and wider in the cold."
    )


def _supported(model: ModelData) -> str:
    ranges = model.ranges
    (discharge, charge), peak = (
        ranges.sustained_a[0] / model.capacity_ah,
        np.abs(ranges.current_a).max() / model.capacity_ah,
    )
    loads = [
        f"sustained {name} up to {rate:.2g}C"
        for name, rate in (("discharge", -discharge), ("charge", charge))
        if rate > CHARGE_RATE
    ]
    low, high = np.clip(100 * ranges.soc, 0, 100)
    sustained = ", ".join(loads or ["no sustained load"])
    text = f"The logs cover {low:.0f} to {high:.0f} % SOC, {sustained}, and peaks of {peak:.2g}C, "
    if ranges.temperature_c is None:
        text += "at the one temperature at which they were recorded."
    else:
        text += "from {:.0f} to {:.0f} °C.".format(*ranges.temperature_c).replace("-0 ", "0 ")
    return f"{text} Beyond that the band widens, and the estimate leans on counting."


def _expected(model: ModelData) -> str:
    record = model.training.get("expected")
    sigmas = [record.get(name) if isinstance(record, dict) else None for name in ("drive_sigma", "colder_sigma")]
    if not all(isinstance(sigma, float) for sigma in sigmas):
        return "This model's file does not say what error to expect. Train it again to find out."
    drive, colder = (100 * sigma for sigma in sigmas)  # type: ignore[operator]
    if model.ocv_table:
        return (
            f"Joining a drive with no known SOC, expect an error of about {drive:.0f} points at room temperature, and "
            "several times that below 10 °C. Nothing has validated this: it is the estimator's own sigma on a "
            "simulated drive. From a known start or a rest, it is less."
        )
    text = f"Joining an unfamiliar drive with no known SOC, expect an error of up to about {drive:.1f} points"
    if model.ranges.temperature_c is not None:
        text += f", and {colder:.1f} at {COLDER_BY_C:.0f} °C below the coldest log"
    return f"{text}. That is the estimator's own sigma on a simulated drive. From a known start, it is less."


def next_test(model: ModelData) -> str:
    """The one test that closes the largest gap."""
    ranges, errors = model.ranges, model.errors
    discharge, charge = ranges.sustained_a[0] / model.capacity_ah
    if model.ocv_table:
        return "A pulse test (HPPC) or your own load, from full to cut-off. `bmsstream record` logs a live source."
    if max(errors.step_share, errors.steady_share) > UNKNOWN_SHARE:
        return "A pulse test (HPPC) with rests, from full to cut-off. These logs cannot tell resistance from OCV."
    if ranges.soc[0] > 0.15 or ranges.soc[1] < 0.95:
        return "A discharge from a full charge to the cut-off. These logs leave out an end of the SOC range."
    if -discharge < DISCHARGE_RATE:
        return "A drive cycle or a 1C discharge, from full to cut-off. These logs hold no sustained load that hard."
    if charge < CHARGE_RATE:
        return "A CC-CV charge from empty. These logs hold no sustained charge."
    if ranges.temperature_c is None:
        return "The same test with its temperature logged, and again 15 °C colder, if the cell will meet the cold."
    if np.ptp(ranges.temperature_c) < 20:
        return f"The same test at {ranges.temperature_c[0] - COLDER_BY_C:.0f} °C, if the cell will meet the cold."
    return "Your own load, from full to cut-off. `bmsstream evaluate` then measures the error on it."
