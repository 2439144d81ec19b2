import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose

from gwr_engine import GWR, RidgeGWR


@pytest.mark.parametrize("penalty", [None, 0.02])
def test_ridge_equals_the_dense_formulas(penalty):
    coords, X, y, _ = simulate.locally_collinear()
    design = dense.with_constant(X + 2)
    fit = RidgeGWR(bandwidth=60, penalty=penalty).fit(coords, X + 2, y)
    C, penalties = dense.ridge_operators(dense.weights(coords, 60), design, penalty)
    expected = dense.linear(C, design, y)
    assert_allclose(fit.details.penalties, penalties, atol=1e-12)
    for name in ("coefficients", "leverage", "aicc", "cv", "sigma2"):
        assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-7, err_msg=name)
    assert fit.std_errors is None and fit.predict(coords, X).pred_se is None
    assert penalty or 0 < (penalties == 0).sum() < 400


def test_ridge_lowers_the_error_and_no_penalty_is_basic_gwr():
    *data, truth = simulate.locally_collinear()
    basic, ridge = GWR(criterion="cv").fit(*data), RidgeGWR().fit(*data)
    assert simulate.rmse(ridge.coefficients, truth) < 0.5 * simulate.rmse(basic.coefficients, truth)
    assert_allclose(RidgeGWR(penalty=0).fit(*data).coefficients, basic.coefficients, rtol=1e-7)


@pytest.mark.parametrize("penalty", [None, 0.05])
def test_no_slope_depends_on_where_zero_lies_or_on_units(penalty):
    coords, X, y, _ = simulate.locally_collinear()
    plain = RidgeGWR(penalty=penalty).fit(coords, X, y)
    moved = RidgeGWR(penalty=penalty).fit(coords, X * [1, 10] + [-50, 1990], y + 1000)
    assert moved.bandwidth == plain.bandwidth
    assert_allclose(moved.coefficients[:, 1:] * [1, 10], plain.coefficients[:, 1:], atol=1e-7)
    assert_allclose(moved.fitted, plain.fitted + 1000)


def test_a_variable_far_from_zero_is_neither_shrunk_nor_called_collinear():
    coords, X, y = simulate.stationary(400, 0)
    X[:, 1] = 1990 + 10 * X[:, 1]
    ridge, basic = (model(bandwidth=100).fit(coords, X, y) for model in (RidgeGWR, GWR))
    assert np.median(ridge.coefficients[:, 2]) == pytest.approx(0.1, abs=0.015)
    assert basic.condition_numbers.min() > 30 and not basic.warnings + ridge.warnings


def test_no_penalty_estimates_a_term_that_is_constant_nearby():
    coords, X, y = simulate.varying(300)
    X[:, 0] = coords[:, 0] > 3e4
    fit = RidgeGWR(bandwidth=25, penalty=0.01).fit(coords, X, y)
    W = dense.weights(coords, 25)
    assert list(np.isnan(fit.coefficients[:, 1])) == list(
        np.minimum(W @ X[:, 0], W @ (1 - X[:, 0])) < 1e-9
    )
