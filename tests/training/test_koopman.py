import numpy as np
import pytest

from bmsstream.training import koopman

PAIR_ON_THE_CIRCLE = 0.99999 * np.exp([0.3j, -0.3j])


def coefficients(*roots):
    return -np.poly(roots)[1:].real


@pytest.mark.parametrize(
    ("nearest", "others"),
    [
        (1.0, [0.5, -0.2]),
        (1.000001, [0.99, 0.3]),
        (0.998, [*PAIR_ON_THE_CIRCLE, -1.0]),
        (0.99, [1.02, 0.5]),
        (1.01, [0.98, 0.5]),
        (0.97, [1.0 + 0.01j, 1.0 - 0.01j]),
    ],
)
def test_the_soc_eigenvalue_is_the_real_one_nearest_one(nearest, others):
    assert koopman.soc_eigenvalue(coefficients(nearest, *others)) == pytest.approx(nearest, abs=1e-10)


@pytest.mark.parametrize("roots", [PAIR_ON_THE_CIRCLE, [-1.0, 0.01]])
def test_there_is_no_soc_eigenvalue_without_a_real_one_near_one(roots):
    assert koopman.soc_eigenvalue(coefficients(*roots)) is None


def test_the_weights_are_the_left_eigenvector_and_give_the_operator_back():
    a = coefficients(0.999, 0.8, -0.4, *PAIR_ON_THE_CIRCLE)
    operator = np.eye(len(a), k=-1)
    operator[0] = a
    eigenvalues, left = np.linalg.eig(operator.T)
    dense = left[:, np.argmin(np.abs(eigenvalues - 0.999))].real
    np.testing.assert_allclose(koopman.voltage_weights(a, 0.999), dense / dense[0], atol=1e-10)
    np.testing.assert_allclose(koopman.operator_row(dense, 0.999), a, atol=1e-10)


def test_the_calibration_inverts_a_bent_curve_despite_a_long_rest():
    soc = np.concatenate([np.linspace(0.1, 1, 5000), np.full(20_000, 0.6)])
    coordinate_v = 3.2 + 0.5 * soc + 0.5 * soc**3
    knots_v, knots_soc = koopman.calibration(coordinate_v, soc)
    assert np.abs(np.interp(coordinate_v, knots_v, knots_soc) - soc).max() < 0.005


def test_the_calibration_rises_even_for_a_coordinate_with_ties():
    soc = np.linspace(0, 1, 1000)
    knots_v, knots_soc = koopman.calibration(np.round(3.3 + 0.1 * soc, 1), soc)
    assert (np.diff(knots_v) > 0).all() and (np.diff(knots_soc) >= 0).all()
