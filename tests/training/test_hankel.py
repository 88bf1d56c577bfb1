import tracemalloc

import numpy as np
import pytest
from scipy.signal import lfilter

from bmsstream.training import hankel_gram
from bmsstream.training.grid import Segment
from bmsstream.training.hankel import fit_dmdc
from bmsstream.training.hankel_gram import HankelRows, in_voltages

DELAYS = 24


def segment(voltage_v, rate, used=None):
    ones = np.ones(len(rate))
    return Segment(0, rate, voltage_v, 25 * ones, ones, ones[:1], ones, ones > 0 if used is None else used)


def noisy_cell(seed, length, used_share=1.0):
    random = np.random.default_rng(seed)
    rate = np.repeat(random.normal(-0.3, 1, length), 7)[:length]
    voltage_v = 4 + np.cumsum(rate) / 5000 + 0.03 * rate + lfilter([0.002], [1, -0.95], rate)
    return segment(voltage_v + random.normal(0, 3e-4, length), rate, random.random(length) < used_share)


def dense_rows(segments, delays):
    """One row for each target: v[k], …, v[k−delays], u[k]."""
    return np.array(
        [
            [*s.voltage_v[k - delays : k + 1][::-1], s.rate[k]]
            for s in segments
            for k in range(delays, len(s))
            if s.used[k]
        ]
    )


def textbook(segments, delays, rank, capacity_ah=1.0):
    """A, B and the basis of DMDc as Proctor, Brunton and Kutz give it, from the whole Hankel matrix."""
    data = dense_rows(segments, delays).T
    following, omega = data[:-2], np.vstack([data[1:-1], capacity_ah * data[-1:]])
    u, s, vh = np.linalg.svd(omega, full_matrices=False)
    both = following @ vh[: rank + 1].T / s[: rank + 1] @ u[:, : rank + 1].T
    basis = np.linalg.svd(following, full_matrices=False)[0][:, :rank]
    return basis.T @ both[:, :-1] @ basis, basis.T @ both[:, -1], basis


def assert_same_points(ours, theirs, tolerance):
    distance = np.abs(np.subtract.outer(ours, theirs))
    assert len(ours) == len(theirs) and max(distance.min(0).max(), distance.min(1).max()) < tolerance


@pytest.fixture(scope="module")
def segments():
    """With scattered unused seconds, one too short for a window, and one with a single target."""
    return [noisy_cell(0, 700), noisy_cell(1, 10), noisy_cell(2, 500, 0.7), noisy_cell(3, DELAYS + 1)]


@pytest.mark.parametrize("delays", [1, 2, DELAYS])
@pytest.mark.parametrize("route", ["triangle_by_cholesky", "triangle_by_qr"])
def test_each_route_keeps_the_singular_values_of_the_hankel_matrix(segments, delays, route, monkeypatch):
    monkeypatch.setattr(hankel_gram, "BLOCK_ROWS", 64)
    ours = in_voltages(getattr(HankelRows(segments, delays, 1.0), route)())
    expected = np.linalg.svd(dense_rows(segments, delays), compute_uv=False)
    np.testing.assert_allclose(np.linalg.svd(ours, compute_uv=False), expected, rtol=1e-8)


@pytest.mark.parametrize("delays", [1, 2, DELAYS])
def test_the_fit_is_least_squares_on_the_used_seconds_within_segments(segments, delays):
    rows, dmdc = dense_rows(segments, delays), fit_dmdc(segments, delays)
    np.testing.assert_allclose([*dmdc.a, dmdc.b], np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)[0], atol=1e-9)


@pytest.mark.parametrize("rank", [1, 3, 10, DELAYS - 1, DELAYS])
def test_spectrum_mode_and_simulation_equal_textbook_dmdc(segments, rank):
    a, b, basis = textbook(segments, DELAYS, rank, capacity_ah=2.5)
    dmdc = fit_dmdc(segments, DELAYS, rank, capacity_ah=2.5)
    eigenvalues, right = np.linalg.eig(a)
    assert_same_points(dmdc.spectrum, eigenvalues, 1e-8)

    index = np.argmin(np.where(eigenvalues.imag == 0, np.abs(eigenvalues - 1), np.inf))
    left, mode = basis @ np.linalg.inv(right)[index].real, dmdc.soc_mode()
    assert mode.eigenvalue == pytest.approx(eigenvalues[index].real, abs=1e-11)
    np.testing.assert_allclose(mode.left_eigenvector, left / left.sum(), atol=1e-7)

    voltage_v, current_a = segments[0].voltage_v, 2.5 * segments[0].rate
    windows = np.lib.stride_tricks.sliding_window_view(voltage_v, DELAYS)[:, ::-1]
    states = [windows[0] @ basis]
    for amps in current_a[DELAYS:]:
        states.append(a @ states[-1] + b * amps)
    simulated, start = np.array(states[1:]) @ basis.T, (voltage_v[:DELAYS], current_a[DELAYS:])
    one_step = (windows[:-1] @ basis @ a.T + np.outer(current_a[DELAYS:], b)) @ basis[0]
    np.testing.assert_allclose(dmdc.simulate(*start), simulated[:, 0], atol=1e-7)
    np.testing.assert_allclose(dmdc.predict(voltage_v, current_a), one_step, atol=1e-9)
    np.testing.assert_allclose(mode.propagate(*start), simulated @ left / left.sum(), atol=1e-7)
    np.testing.assert_allclose(mode.project(voltage_v), windows @ left / left.sum(), atol=1e-7)


@pytest.mark.parametrize(
    "modes",
    [[1.0, 0.95, 0.6], [0.998, 0.99999 * np.exp(0.3j), 0.99999 * np.exp(-0.3j), 0.5]],
    ids=["an integrator", "a complex pair nearer the unit circle"],
)
def test_the_modes_of_a_linear_system_are_recovered(modes):
    rate = np.random.default_rng(0).normal(size=3000)
    voltage_v = lfilter([0.01], np.poly(modes).real, rate)
    dmdc = fit_dmdc([segment(voltage_v, rate)], len(modes))
    assert_same_points(dmdc.spectrum, modes, 1e-8)
    mode = dmdc.soc_mode()
    assert mode.eigenvalue == pytest.approx(modes[0], abs=1e-9)
    # The coordinate holds the charge, less what leaks, and nothing of the other modes.
    charge = lfilter([1.0], [1, -modes[0]], rate)[len(modes) - 1 :]
    np.testing.assert_allclose(mode.project(voltage_v), mode.gain * charge, atol=1e-6)


@pytest.mark.parametrize("rank", [None, 12])
@pytest.mark.parametrize("amplitude", [0.0, 1.0], ids=["no current", "one sine"])
def test_a_rank_deficient_log_gets_the_pseudo_inverse(amplitude, rank):
    seconds = np.arange(1500.0)
    rate = amplitude * np.sin(0.21 * seconds)
    voltage_v = 3.7 + 0.1 * 0.99**seconds + 0.05 * 0.999**seconds * np.cos(0.5 * seconds) + 0.02 * rate
    segments = [segment(voltage_v, rate)]
    assert HankelRows(segments, DELAYS, 1.0).triangle_by_cholesky() is None
    dmdc, rows = fit_dmdc(segments, DELAYS, rank), dense_rows(segments, DELAYS)
    np.testing.assert_allclose([*dmdc.a, dmdc.b], np.linalg.pinv(rows[:, 1:], 1e-11) @ rows[:, 0], atol=1e-8)
    assert dmdc.soc_mode().eigenvalue == pytest.approx(1.0, abs=1e-10)
    assert np.abs(dmdc.spectrum - 0.99).min() < 1e-8


def test_an_ill_conditioned_log_is_fitted_as_well_as_by_a_dense_svd():
    random = np.random.default_rng(0)
    rate = np.sin(0.05 * np.arange(2000))
    segments = [segment(3.7 + 0.1 * np.cos(0.13 * np.arange(2000)) + random.normal(0, 1e-9, 2000), rate)]
    assert HankelRows(segments, DELAYS, 1.0).triangle_by_cholesky() is None
    rows = dense_rows(segments, DELAYS)
    np.testing.assert_allclose(fit_dmdc(segments, DELAYS).a, np.linalg.pinv(rows[:, 1:])[:-1] @ rows[:, 0], atol=1e-4)


@pytest.mark.parametrize("rank", [None, 2])
def test_an_oscillator_has_no_soc_mode(rank):
    seconds = np.arange(500.0)
    voltage_v, delays = np.cos(0.4 * seconds), 2 if rank is None else 6
    assert fit_dmdc([segment(voltage_v, np.zeros(500))], delays, rank).soc_mode() is None


def test_no_hankel_matrix_is_held():
    length, delays = 100_000, 400
    segments = [noisy_cell(0, length)]
    tracemalloc.start()
    try:
        fit_dmdc(segments, delays)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 8 * length * delays / 10
