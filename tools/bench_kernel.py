"""The rows of bench.py that time the estimator within a process, on a Panasonic drive cycle at 1 Hz.

The two sides of a row take turns, and the best of each counts, so that other load favours neither.
"""

from __future__ import annotations

import ctypes
import os
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
from bench_setup import CAPACITY_AH, COMMAND, Setup, require_same, verdict

from bmsstream import Estimator, Model, PackEstimator, read_log
from bmsstream.analysis import ekf
from bmsstream.analysis.split import split_log
from bmsstream.analysis.two_rc import TwoRc, identify
from bmsstream.model.parts import PERIOD_S, WINDOW

ROUNDS = 7
CELLS = 10_000
FLOAT32_TOLERANCE = 1e-3
Timed = Callable[[], tuple[float, np.ndarray]]
"""Does the work once, and gives its seconds and its SOC."""


def at_one_hertz(setup: Setup) -> list[np.ndarray]:
    """Time, and each second's mean current, voltage and temperature."""
    log = read_log(setup.drive)
    time_s, steps_s = np.arange(np.ceil(log.time_s[0]), log.time_s[-1]), np.diff(log.time_s, prepend=log.time_s[0])
    columns = log.current_a, log.voltage_v, log.temperature_c
    return [time_s[1:], *(np.diff(np.interp(time_s, log.time_s, np.cumsum(column * steps_s))) for column in columns)]


def best_of(*sides: Timed) -> list[float]:
    return np.min([[side()[0] for side in sides] for _ in range(ROUNDS)], axis=0).tolist()


def timed_run(model: Model, samples: list[np.ndarray]) -> tuple[float, np.ndarray]:
    estimator, started_s = Estimator(model), time.perf_counter()
    result = estimator.run(*samples)
    return time.perf_counter() - started_s, result.soc


def timed_steps(model: Model, samples: list[np.ndarray]) -> tuple[float, np.ndarray]:
    take, rows = Estimator(model).step, np.transpose(samples).tolist()
    take(np.nan, 0.0, 0.0)  # binds the compiled code; the sample is rejected, and changes nothing
    started_s = time.perf_counter()
    soc = [take(time_s, amps, volts, degrees).soc for time_s, amps, volts, degrees in rows]
    return time.perf_counter() - started_s, np.array(soc)


def timed_filterpy(circuit: TwoRc, rate: np.ndarray, voltage_v: np.ndarray) -> tuple[float, np.ndarray]:
    """Only `predict` and `update` are timed. Looking up the circuit's tables is left out, in the peer's favour."""
    from filterpy.kalman import ExtendedKalmanFilter

    keep, slopes = np.exp(-1 / circuit.time_constant_s), np.diff(circuit.ocv_v) / np.diff(circuit.ocv_soc)
    peer = ExtendedKalmanFilter(3, 1, 1)
    peer.x[0], peer.F, peer.R = 1.0, np.diag([1.0, *keep]), np.array([[ekf.VOLTAGE_VARIANCE]])
    peer.P, peer.Q = np.diag(ekf.START_VARIANCE), np.diag(ekf.PROCESS_VARIANCE)
    seconds, socs = 0.0, []
    for drawn, volts in zip(rate.tolist(), voltage_v.tolist(), strict=True):
        soc = peer.x[0, 0] + drawn / 3600
        resistance_v = np.array([np.interp(soc, circuit.table_soc, table) for table in circuit.resistance_v])
        peer.B = np.array([[1 / 3600, *((1 - keep) * resistance_v[1:])]]).T
        knot = min(max(int(np.searchsorted(circuit.ocv_soc, soc, "right")) - 1, 0), len(slopes) - 1)
        ocv_v = circuit.ocv_v[knot] + slopes[knot] * (soc - circuit.ocv_soc[knot])
        branches_v = keep @ peer.x[1:, 0] + peer.B[1:].sum() * drawn
        row, expected = np.array([[slopes[knot], 1, 1]]), np.array([[ocv_v + resistance_v[0] * drawn + branches_v]])
        started_s = time.perf_counter()
        peer.predict(drawn)
        peer.update(volts, _given, _given, args=(row,), hx_args=(expected,))
        seconds += time.perf_counter() - started_s
        socs.append(peer.x[0, 0])
    return seconds, np.array(socs)


def _given(state: np.ndarray, value: np.ndarray) -> np.ndarray:
    return value


def beside_filterpy(setup: Setup, timed: Callable[..., tuple[float, np.ndarray]], least: float) -> bool:
    """filterpy does less than `Estimator`, so its answer is checked against the same filter in `analyze`."""
    model, samples = Model.load(setup.model), at_one_hertz(setup)
    circuit = identify(split_log(read_log(setup.drive), 2, CAPACITY_AH, 1.0, []).segments, CAPACITY_AH)
    inputs = circuit, samples[1] / CAPACITY_AH, samples[2]
    own_ekf = ekf.run_ekf(circuit, 1.0, *inputs[1:])[0]
    require_same(np.abs(timed_filterpy(*inputs)[1] - own_ekf).max(), 1e-8, "filterpy and our 3-state EKF")
    require_same(np.abs(timed_run(model, samples)[1] - timed_steps(model, samples)[1]).max(), 0, "run and step")
    ours, peer = np.array(best_of(lambda: timed(model, samples), lambda: timed_filterpy(*inputs))) / len(own_ekf)
    figures = f"{1e6 * ours:.3f} µs a sample against {1e6 * peer:.1f} µs: {peer / ours:.1f} times as fast"
    return verdict(figures, f"{least} times", peer >= least * ours)


def run(setup: Setup) -> bool:
    return beside_filterpy(setup, timed_run, 50)


def step(setup: Setup) -> bool:
    return beside_filterpy(setup, timed_steps, 15)


def c(setup: Setup) -> bool:
    model, samples, folder = Model.load(setup.model), at_one_hertz(setup), setup.folder / "exported"
    subprocess.run([*COMMAND, "export-c", setup.model, "-o", folder], check=True, stderr=subprocess.DEVNULL)
    sources = [Path(__file__).with_name("bench_loop.c"), folder / "bms_soc.c", folder / "bms_soc_model.c"]
    flags = ["-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", f"-I{folder}"]
    subprocess.run([os.environ.get("CC", "cc"), *flags, *sources, "-o", folder / "loop.so", "-lm"], check=True)
    loop, count = ctypes.CDLL(str(folder / "loop.so")).run_samples, len(samples[0])
    arrays = [(1000 * samples[0]).astype(np.uint32), *(column.astype(np.float32) for column in samples[1:])]

    def timed_c() -> tuple[float, np.ndarray]:
        soc = np.full(count, np.nan, np.float32)
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in (*arrays, soc)]
        started_s = time.perf_counter()
        loop(ctypes.c_size_t(count), *pointers)
        return time.perf_counter() - started_s, soc

    require_same(np.abs(timed_c()[1] - timed_run(model, samples)[1]).max(), FLOAT32_TOLERANCE, "C's SOC and ours")
    ours, peer = np.array(best_of(lambda: timed_run(model, samples), timed_c)) / count
    figures = f"{1e6 * ours:.3f} µs a sample against {1e6 * peer:.3f} µs: {ours / peer:.2f} times as long"
    return verdict(figures, "within 1.5 times", ours <= 1.5 * peer)


def gauge(setup: Setup) -> bool:
    """Asked at ten points of the drive, of which the dearest counts."""
    model, samples = Model.load(setup.model), at_one_hertz(setup)
    estimator, costs_us = Estimator(model), []
    for part in zip(*(np.array_split(column, 10) for column in samples), strict=True):
        estimator.run(*part)
        questions = estimator.limits, estimator.forecast
        costs_us.append([1e4 * min(timeit.repeat(ask, number=100, repeat=ROUNDS)) for ask in questions])
    limits_us, forecast_us = np.max(costs_us, axis=0)
    step_us = 1e6 * best_of(lambda: timed_steps(model, samples))[0] / len(samples[0])
    figures = (
        f"{limits_us:.1f} and {forecast_us:.1f} µs: {limits_us / step_us:.1f} and {forecast_us / step_us:.1f} steps"
    )
    return verdict(figures, "under 20 and 200 µs", limits_us < 20 and forecast_us < 200)


class Pack:
    """Cells whose voltages lie a few millivolts apart, stepped once a second. Their delay buffers are full."""

    def __init__(self, setup: Setup, threads: int, clock: Callable[[], float] = time.perf_counter) -> None:
        self.clock = clock
        self.model, self.samples = Model.load(setup.model), at_one_hertz(setup)
        self.offsets_v = np.random.default_rng(0).normal(0, 0.005, CELLS)
        self.estimator = PackEstimator(self.model, CELLS, threads=threads)
        self.done = 0
        self.advance(PERIOD_S * (WINDOW + 1))

    def advance(self, steps: int = 4 * PERIOD_S) -> tuple[float, np.ndarray]:
        """The mean over whole periods, since their seconds differ in cost."""
        started_s = self.clock()
        for k in range(self.done, self.done + steps):
            time_s, amps, volts, degrees = (column[k] for column in self.samples)
            result = self.estimator.step(time_s, amps, volts + self.offsets_v, degrees)
        self.done += steps
        return (self.clock() - started_s) / steps, result.soc

    def alone(self, cell: int) -> tuple[float, np.ndarray]:
        time_s, amps, volts, degrees = (column[: self.done] for column in self.samples)
        seconds, soc = timed_steps(self.model, [time_s, amps, volts + self.offsets_v[cell], degrees])
        return seconds / self.done, soc


def pack(setup: Setup) -> bool:
    """A share of a core is processor time."""
    cells = Pack(setup, threads=1, clock=time.process_time)
    soc = cells.advance()[1]
    difference = max(abs(cells.alone(cell)[1][-1] - soc[cell]) for cell in range(0, CELLS, 101))
    require_same(difference, 0, "100 of the cells and their own Estimators")
    ours, peer = best_of(cells.advance, lambda: cells.alone(0))
    figures = f"{1e3 * ours:.2f} ms a step, {ours:.2%} of a core at 1 Hz; {CELLS:,} steps of an Estimator take"
    return verdict(f"{figures} {1e3 * CELLS * peer:.1f} ms", "under 1 %", ours < 0.01)


def cores(setup: Setup) -> bool:
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit("  needs two cores")
    one, two = Pack(setup, threads=1), Pack(setup, threads=2)
    require_same(np.abs(one.advance()[1] - two.advance()[1]).max(), 0, "one thread and two")
    one_s, two_s = best_of(one.advance, two.advance)
    figures = f"{1e3 * two_s:.2f} ms a step against {1e3 * one_s:.2f} ms: {one_s / two_s:.2f} times as fast"
    return verdict(figures, "1.6 times", one_s >= 1.6 * two_s)
