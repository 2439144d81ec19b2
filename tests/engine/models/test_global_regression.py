import numpy as np
from helpers import dense, simulate
from numpy.testing import assert_allclose

import gwr_engine as engine


def test_least_squares_equals_the_dense_formulas():
    coords, X, y = simulate.varying()
    X, prior = X @ np.triu(np.ones((3, 3))), np.random.default_rng(0).uniform(1, 4, 200)
    fit = engine.GlobalRegression().fit(coords, X, y, weights=prior)
    expected = dense.gwr(np.ones((200, 200)), X, y, prior)
    for name in ("coefficients", "std_errors", "cooks_d", "aicc", "cv", "adj_r2"):
        assert_allclose(getattr(fit, name), getattr(expected, name), err_msg=name)
    covariance = np.cov(X.T, aweights=prior)
    assert_allclose(fit.details.vifs, np.diag(covariance) * np.diag(np.linalg.inv(covariance)))
