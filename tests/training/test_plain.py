import dataclasses

import numpy as np
import pytest

import bmsstream
from bmsstream.training.hankel import fit_dmdc
from bmsstream.training.plain import DELAYS, fit_plain_operator
from bmsstream.training.trainer import prepare
from firmware_sim import Cell, drive_cycle, hppc

CAPACITY_AH = Cell("nmc").rated_capacity_ah


def dense_soc(operator, voltage_v):
    """For each second that ends a whole window."""
    coordinate_v = np.convolve(voltage_v, operator.left_eigenvector[0, 0], "valid")
    return np.interp(coordinate_v, operator.calibration_v, operator.calibration_soc)


@pytest.fixture(scope="module")
def log():
    return hppc(Cell("nmc", seed=1)).log


@pytest.fixture(scope="module")
def segments(log):
    return prepare([log], CAPACITY_AH, 1.0, [])[1]


@pytest.fixture(scope="module")
def model(log, tmp_path_factory):
    path = tmp_path_factory.mktemp("plain") / "cell.json"
    bmsstream.train([log], CAPACITY_AH, 1.0, method="plain").save(path)
    return bmsstream.Model.load(path)


def test_the_exported_vector_is_a_left_eigenvector_that_sums_to_one(model, segments):
    operator = model.operator
    assert operator.step_s == 1 and operator.left_eigenvector.shape == (1, 1, DELAYS)
    dense = np.eye(DELAYS, k=-1)
    dense[0] = fit_dmdc(segments, DELAYS).a
    left = operator.left_eigenvector
    np.testing.assert_allclose(left @ dense, operator.soc_eigenvalue * left, atol=1e-11)
    assert left.sum() == pytest.approx(1.0) and operator.soc_eigenvalue == pytest.approx(1.0, abs=1e-4)


def test_the_streamed_modal_soc_is_the_dense_projection(model):
    log = drive_cycle(Cell("nmc", seed=2, soc=0.9), 2 * DELAYS + 300, seed=3).log
    assert len(log) > 2 * DELAYS + 100 and (np.diff(log.time_s) == 1).all()
    streamed = bmsstream.Estimator(model).run(log.time_s, log.current_a, log.voltage_v, log.temperature_c).soc_modal
    # Row k closes second k. Until the buffer is full, the oldest voltage stands in for those before it.
    dense = dense_soc(model.operator, np.concatenate([np.full(DELAYS, log.voltage_v[1]), log.voltage_v[1:]]))
    rows = np.arange(8, len(log))  # the projection is renewed every eighth second
    np.testing.assert_allclose(streamed[rows], np.clip(dense[rows // 8 * 8], 0, 1), atol=1e-9)


def test_the_modal_soc_follows_an_unseen_pulse_test(model):
    unseen = hppc(Cell("nmc", seed=5), soc_step=0.13, rest_s=1500)
    log = unseen.log
    result = bmsstream.Estimator(model).run(log.time_s, log.current_a, log.voltage_v, log.temperature_c)
    counted = 1 + (log.charge_ah - log.charge_ah[0]) / CAPACITY_AH
    assert np.sqrt(np.mean((result.soc_modal - counted)[DELAYS:] ** 2)) < 0.05


def test_an_unused_log_does_not_reach_the_operator(model, segments):
    spared = dataclasses.replace(segments[0], voltage_v=segments[0].voltage_v + 0.3, used=~segments[0].used)
    operator = fit_plain_operator([spared, *segments], "log")
    np.testing.assert_allclose(operator.left_eigenvector, model.operator.left_eigenvector, atol=1e-8)
    np.testing.assert_allclose(operator.calibration_v, model.operator.calibration_v, atol=1e-7)


def test_a_voltage_that_ignores_the_charge_has_no_integrator_mode(segments):
    (s,) = segments
    resistor_v = 3.7 + 0.002 * np.diff(s.rate, prepend=0) + np.random.default_rng(0).normal(0, 0.001, len(s))
    assert fit_plain_operator([dataclasses.replace(s, voltage_v=resistor_v)], "log") is None


def test_a_log_too_short_for_the_window_is_refused_with_the_remedy():
    log = drive_cycle(Cell("nmc"), 4500).log
    short = bmsstream.Log(log.time_s, log.current_a, log.voltage_v)
    with pytest.raises(bmsstream.InputError, match=r"log: too short for the plain method.*--method reduced"):
        fit_plain_operator(prepare([short], CAPACITY_AH, 1.0, [])[1], "log")
