"""Running the plain method and its baselines over one log."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bmsstream.analysis.ekf import run_ekf
from bmsstream.analysis.split import Split, split_log
from bmsstream.analysis.two_rc import identify
from bmsstream.arrays import Floats
from bmsstream.errors import InputError
from bmsstream.logs import Log
from bmsstream.training import koopman
from bmsstream.training.grid import Segment, joined
from bmsstream.training.hankel import Dmdc, Mode, fit_dmdc
from bmsstream.training.plain import DELAYS, MAX_DRIFT_PER_WINDOW

MAX_DELAYS = 8000
"""The spectrum's time grows with the cube of the delays, and the memory with their square."""


@dataclass(frozen=True, eq=False)
class Study:
    """Every array has one value for each of the split's joined seconds; NaN where a method gives none."""

    name: str
    split: Split
    dmdc: Dmdc
    mode: Mode | None
    scored: np.ndarray
    """The seconds that follow a whole window. All methods are judged on these alone."""
    voltage_v: dict[str, Floats]
    soc: dict[str, Floats]
    notes: list[str]

    def column(self, field: str) -> Floats:
        return joined(self.split.segments, field)

    @property
    def parts(self) -> dict[str, np.ndarray]:
        training = self.column("used").astype(bool)
        return {"training": self.scored & training, "held_out": self.scored & ~training}


def study_log(
    log: Log,
    delays: int = DELAYS,
    rank: int | None = None,
    capacity_ah: float | None = None,
    initial_soc: float | None = None,
    series: int = 1,
) -> Study:
    """Fit on the first 75 % of the log, and estimate over all of it.

    The fits are to the mean cell of `series`, since the EKF's settings are a cell's. The results are the battery's.
    """
    if not 1 <= delays <= MAX_DELAYS:
        raise InputError(f"{delays} delays is outside the limits; give --delays from 1 to {MAX_DELAYS}")
    if rank is not None and not 1 <= rank <= delays:
        raise InputError(f"a rank of {rank} does not fit {delays} delays; give --rank from 1 to {delays}")
    notes: list[str] = []
    split = split_log(log, delays, capacity_ah, initial_soc, notes, series)
    dmdc = fit_dmdc(split.segments, delays, rank, split.capacity_ah)
    mode = dmdc.soc_mode()
    scored = np.concatenate([np.arange(len(segment)) >= delays for segment in split.segments])

    def after_window(estimate: Callable[[Floats, Floats], Floats]) -> Floats:
        """`estimate` takes a segment's voltage and current, and answers for the seconds after its first window."""
        long_enough = [segment for segment in split.segments if len(segment) > delays]
        values = np.full(len(scored), np.nan)
        values[scored] = np.concatenate([estimate(s.voltage_v, s.rate * split.capacity_ah) for s in long_enough])
        return values

    rate, reference, used = (joined(split.segments, field) for field in ("rate", "soc", "used"))
    start = float(split.segments[0].soc_before[-1])
    circuit = identify(split.training, split.capacity_ah)
    ekf_soc, ekf_v = run_ekf(circuit, start, rate, joined(split.segments, "voltage_v"))
    with np.errstate(over="ignore", invalid="ignore"):  # an unstable operator is a finding, which the report shows
        voltage_v = {
            "dmdc_simulated": after_window(lambda v, i: dmdc.simulate(v[:delays], i[delays:])),
            "dmdc_one_step": after_window(dmdc.predict),
            "ekf": ekf_v,
        }
        projected = propagated = calibrated = np.full(len(scored), np.nan)
        if mode is not None:
            coordinate_v = after_window(lambda v, _: mode.project(v[1:]))
            projected = min_max(coordinate_v, reference)
            propagated = min_max(after_window(lambda v, i: mode.propagate(v[:delays], i[delays:])), reference)
            calibrated = _calibrate(coordinate_v, reference, np.logical_and(scored, used))
    soc = {
        "dmdc_projected": projected,
        "dmdc_propagated": propagated,
        "dmdc_calibrated": calibrated,
        "ekf": ekf_soc,
        "coulomb": start + np.cumsum(rate) / 3600,
    }
    notes += [f"{log.name}: {caution}" for caution in _cautions(split.segments, dmdc, mode, scored)]
    split = replace(split, segments=[replace(s, voltage_v=series * s.voltage_v) for s in split.segments])
    with np.errstate(over="ignore"):
        voltage_v = {name: series * values for name, values in voltage_v.items()}
    return Study(log.name, split, dmdc, mode, scored, voltage_v, soc, notes)


def min_max(coordinate: Floats, reference_soc: Floats) -> Floats:
    """The coordinate stretched over the reference's range, which needs the whole log and its true SOC.

    An eigenvector has no sign of its own, so the coordinate is turned to rise with the reference.
    """
    known = np.isfinite(coordinate)
    if not known.any() or not 0 < np.ptp(coordinate[known]) < np.inf:
        return np.full(len(coordinate), np.nan)
    unit, soc = (coordinate - coordinate[known].min()) / np.ptp(coordinate[known]), reference_soc[known]
    rising = unit[known] @ (soc - soc.mean()) >= 0
    return np.asarray(soc.min() + np.ptp(soc) * (unit if rising else 1 - unit))


def _calibrate(coordinate_v: Floats, reference_soc: Floats, training: np.ndarray) -> Floats:
    if np.ptp(reference_soc[training]) == 0:
        return np.full(len(coordinate_v), np.nan)
    return np.asarray(np.interp(coordinate_v, *koopman.calibration(coordinate_v[training], reference_soc[training])))


def _cautions(segments: list[Segment], dmdc: Dmdc, mode: Mode | None, scored: np.ndarray) -> list[str]:
    delays, cautions = len(dmdc.a), []
    fitted = int(np.logical_and(scored, joined(segments, "used")).sum())
    unmeasured = float(np.mean(joined(segments, "weight_s") == 0))
    if mode is None:
        cautions.append("the operator has no real eigenvalue near 1, so there is no SOC mode; try another --delays")
    elif abs(mode.eigenvalue - 1) * DELAYS > MAX_DRIFT_PER_WINDOW:
        cautions.append(f"the SOC mode is no integrator: its time constant is {1 / abs(mode.eigenvalue - 1):.0f} s")
    if fitted < 4 * dmdc.rank:
        cautions.append(f"only {fitted} s fit {delays} delays, so the operator learns noise; use fewer, or --rank")
    if len(segments) > 1:
        cautions.append(
            f"gaps cut it into {len(segments)} stretches; the first {delays} s of each are not scored, "
            "and counting and the EKF do not see any charge that the gaps hide"
        )
    if unmeasured > 0.05:
        cautions.append(
            f"{unmeasured:.0%} of its seconds hold no row and are filled in, which flatters one-step errors"
        )
    return cautions
