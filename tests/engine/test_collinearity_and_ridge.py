import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose

from gwr_engine import GWR, RidgeGWR, local_collinearity


def locally_collinear(seed=0):
    coords, X, _ = simulate.stationary(400, seed)
    west = coords[:, 0] < 5e4
    X[west, 1] = X[west, 0] + 0.01 * X[west, 1]
    truth = np.column_stack([np.ones(400), 1 + coords[:, 1] / 1e5, 1 + coords[:, 1] / 1e5])
    noise = np.random.default_rng(seed + 50).normal(0, 0.5, 400)
    return coords, X, (dense.with_constant(X) * truth).sum(axis=1) + noise, truth


def test_diagnostics_equal_the_dense_formulas():
    coords, X, y = simulate.varying()
    X = X @ [[1, 1, 0], [0, 0.3, 1], [0, 0, 1]] + 3
    result = local_collinearity(GWR(bandwidth=50).fit(coords, X, y))
    for row, w in enumerate(dense.weights(coords, 50)):
        covariance = np.cov(X.T, aweights=w)
        correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
        assert_allclose(result.correlations[row], correlation[np.triu_indices(3, 1)])
        assert_allclose(result.vifs[row], np.diag(np.linalg.inv(correlation)))
        weighted = dense.with_constant(X) * w[:, None]
        _, values, vectors = np.linalg.svd(weighted / np.linalg.norm(weighted, axis=0))
        shares = vectors.T**2 / values**2
        assert_allclose(result.vdps[row], shares[:, -1] / shares.sum(axis=1), atol=1e-9)


def test_every_fit_warns_of_high_condition_numbers():
    warnings = GWR(bandwidth=60).fit(*locally_collinear()[:3]).warnings
    assert any("Local collinearity" in warning and "ridge" in warning for warning in warnings)


@pytest.mark.parametrize("penalty", [None, 0.02])
def test_ridge_equals_the_dense_formulas(penalty):
    coords, X, y, _ = locally_collinear()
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
    *data, truth = locally_collinear()
    basic, ridge = GWR(criterion="cv").fit(*data), RidgeGWR().fit(*data)
    assert simulate.rmse(ridge.coefficients, truth) < 0.5 * simulate.rmse(basic.coefficients, truth)
    assert_allclose(RidgeGWR(penalty=0).fit(*data).coefficients, basic.coefficients, rtol=1e-7)


def test_no_penalty_estimates_a_term_that_is_zero_nearby():
    coords, X, y = simulate.varying(300)
    X[:, 0] = coords[:, 0] > 3e4
    fit = RidgeGWR(bandwidth=25, penalty=0.01).fit(coords, X, y)
    assert list(np.isnan(fit.coefficients[:, 1])) == list(
        dense.weights(coords, 25) @ X[:, 0] < 1e-9
    )
