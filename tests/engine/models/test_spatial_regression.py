import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose
from scipy import stats

from gwr_engine import Neighbours, SpatialRegression


@pytest.mark.parametrize("n", [150, 1200])
@pytest.mark.parametrize("kind", ["lag", "error"])
def test_spatial_models_equal_the_dense_likelihood_and_information(kind, n):
    coords, X, _ = simulate.stationary(n)
    random, design = np.random.default_rng(1), dense.with_constant(X + 1)
    neighbours, prior = Neighbours.nearest(coords, 6), random.uniform(0.5, 2, n)
    W, lag = neighbours.matrix.toarray(), kind == "lag"
    spread, mean = np.linalg.inv(np.eye(n) - 0.6 * W), design @ [1, 1, -1]
    y = (spread @ mean if lag else mean) + spread @ (random.normal(size=n) / np.sqrt(prior))
    fit = SpatialRegression(kind=kind, neighbours=neighbours).fit(coords, X + 1, y, weights=prior)
    rho, b, variance, roots = fit.details.rho, fit.coefficients[0], fit.sigma2, np.sqrt(prior)
    assert abs(rho - 0.6) < 3 * fit.details.rho_se

    B = np.eye(n) - rho * W
    columns = (design if lag else B @ design) * roots[:, None]
    errors = B @ y * roots - columns @ b
    jacobian = np.linalg.slogdet(B)[1] + np.log(roots).sum()
    assert fit.log_likelihood == pytest.approx(
        stats.norm(0, variance**0.5).logpdf(errors).sum() + jacobian
    )
    A = roots[:, None] * (W @ np.linalg.inv(B)) / roots
    slopes = np.column_stack([columns, A @ columns @ b * lag, np.zeros(n)])
    information = slopes.T @ slopes / variance
    cross = np.trace(A) / variance
    information[3:, 3:] += [[np.sum(A * A.T + A * A), cross], [cross, n / (2 * variance**2)]]
    expected = np.sqrt(np.diag(np.linalg.inv(information)))[:4]
    assert_allclose(
        [*fit.std_errors[0], fit.details.rho_se], expected, rtol=1e-6 if n < 1024 else 0.01
    )


def test_the_durbin_model_is_the_lag_model_of_the_lagged_variables_too():
    coords, X, y = simulate.varying(150)
    neighbours = Neighbours.nearest(coords)
    fit = SpatialRegression(kind="durbin", neighbours=neighbours).fit(coords, X, y)
    lag = SpatialRegression(neighbours=neighbours).fit(
        coords, np.hstack([X, neighbours.matrix @ X]), y
    )
    assert fit.terms[4:] == ["lag_x1", "lag_x2", "lag_x3"]
    assert_allclose(
        [fit.coefficients[0], fit.std_errors[0]], [lag.coefficients[0], lag.std_errors[0]]
    )
    places, new = coords[:9] + 50, X[9:18]
    nearest = np.argsort(np.linalg.norm(places[:, None] - coords, axis=2), axis=1)[:, :8]
    expected = lag.predict(places, np.hstack([new, X[nearest].mean(axis=1)])).predicted
    scaled = SpatialRegression(standardize=True, kind="durbin", neighbours=neighbours).fit(
        coords, X, y
    )
    for each in (fit, scaled):
        assert_allclose(each.predict(places, new).predicted, expected, rtol=1e-5)
