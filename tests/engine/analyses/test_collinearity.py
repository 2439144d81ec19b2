import numpy as np
from helpers import dense, simulate
from numpy.testing import assert_allclose

from gwr_engine import GWR, local_collinearity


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
    warnings = GWR(bandwidth=60).fit(*simulate.locally_collinear()[:3]).warnings
    assert any("condition number exceeds" in warning for warning in warnings)
