import numpy as np
import pytest

from bmsstream.analysis.ekf import run_ekf
from bmsstream.analysis.two_rc import TwoRc, identify
from bmsstream.training.circuit_terms import low_pass
from bmsstream.training.grid import Segment

KNOTS = np.array([0.0, 0.5, 1.0])
CIRCUIT = TwoRc(
    KNOTS, np.array([3.2, 3.7, 4.1]), KNOTS, np.outer([4, 2, 3], [0.013, 0.01, 0.011]), np.array([4.0, 70.0])
)
RATE = np.repeat(np.random.default_rng(0).normal(-0.4, 1, 300), 20)
SOC = 0.95 + np.cumsum(RATE) / 3600


def voltage(circuit):
    r0, r1, r2 = (np.interp(SOC, circuit.table_soc, table) * RATE for table in circuit.resistance_v)
    fast, slow = (low_pass(drive, tau_s) for drive, tau_s in zip((r1, r2), circuit.time_constant_s, strict=True))
    return np.interp(SOC, circuit.ocv_soc, circuit.ocv_v) + r0 + fast + slow


def test_the_filter_is_the_textbook_one_with_the_published_settings():
    measured_v = voltage(CIRCUIT) + np.random.default_rng(1).normal(0, 0.01, len(RATE))
    x, p = np.array([0.8, 0, 0]), np.diag([0.05**2, 0.01**2, 0.01**2])
    keep, expected = np.exp(-1 / CIRCUIT.time_constant_s), []
    for rate, volts in zip(RATE, measured_v, strict=True):
        z = x[0] + rate / 3600
        r = np.array([np.interp(z, KNOTS, table) for table in CIRCUIT.resistance_v])
        x, f = np.array([z, *(keep * x[1:] + r[1:] * (1 - keep) * rate)]), np.diag([1, *keep])
        p = f @ p @ f.T + np.diag([1e-6, 1e-3, 1e-3])
        h = np.array([1.0 if z < 0.5 else 0.8, 1, 1])
        predicted_v = np.interp(z, KNOTS, CIRCUIT.ocv_v) + r[0] * rate + x[1] + x[2]
        gain = p @ h / (h @ p @ h + 1e-4)
        x, p = x + gain * (volts - predicted_v), (np.eye(3) - np.outer(gain, h)) @ p
        expected.append((x[0], predicted_v))
    np.testing.assert_allclose(np.transpose(run_ekf(CIRCUIT, 0.8, RATE, measured_v)), expected, atol=1e-9)


def test_the_filter_is_exact_on_its_own_circuit():
    soc, predicted_v = run_ekf(CIRCUIT, 0.95, RATE, voltage(CIRCUIT))
    np.testing.assert_allclose(soc, SOC, atol=1e-9)
    np.testing.assert_allclose(predicted_v, voltage(CIRCUIT), atol=1e-9)


def test_a_known_circuit_is_identified():
    ones = np.ones(len(RATE))
    found = identify([Segment(0, RATE, voltage(CIRCUIT), 25 * ones, SOC, SOC[:1], ones, ones > 0)], 2.0)
    assert np.sqrt(np.mean((voltage(found) - voltage(CIRCUIT)) ** 2)) < 0.002
    assert np.interp(0.7, found.ocv_soc, found.ocv_v) == pytest.approx(3.86, abs=0.003)
    assert np.interp(0.7, found.table_soc, found.resistance_v[0]) == pytest.approx(0.0416, rel=0.1)
