import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose, assert_array_equal

from gwr_engine import GWRError, RobustGWR, sample_data

METHODS = ["downweight", "filter", "resistant"]


def contaminated(y, seed):
    random = np.random.default_rng(seed + 1000)
    wild = random.random(len(y)) < 0.05
    return y + wild * random.choice([-1, 1], len(y)) * random.uniform(15, 25, len(y)), wild


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bandwidth", [100, None])
def test_recovers_the_surfaces_better_than_basic_gwr(method, bandwidth):
    data = sample_data(2000, 0.5, 0)
    # Without the wavy term, whose smoothing error no handling of outliers could remove.
    X, truth = data.X[:, [0, 2]], data.coefficients[:, [0, 1, 3]]
    y, wild = contaminated(data.y - data.X[:, 1] * data.coefficients[:, 2], 0)
    fit = RobustGWR(bandwidth=bandwidth, method=method).fit(data.coords, X, y)
    errors = [simulate.rmse(f.coefficients, truth) for f in (fit, fit.details.basic_fit)]
    # Outliers widen the published methods' search, whose smoothing error stays. They say so.
    widened = bandwidth is None and method != "resistant"
    assert errors[0] < (0.8 if widened else 0.25) * errors[1]
    assert any("have widened" in warning for warning in fit.warnings) == widened
    assert (fit.details.weights[wild] == 0).mean() > 0.9 and fit.details.converged
    assert np.isfinite(fit.fitted).all() and np.median(fit.local_r2) > 0.75


@pytest.mark.parametrize("outliers", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover_and_outliers_do_not_inflate_the_variance(method, outliers):
    covered, variances = [], []
    for seed in range(25):
        coords, X, y = simulate.stationary(600, seed)
        dirty, wild = contaminated(y, seed)
        fit = RobustGWR(bandwidth=120, method=method).fit(coords, X, dirty if outliers else y)
        covered.append(np.abs(fit.coefficients - 1) < 1.96 * fit.std_errors)
        # An outlier that filtering misses stays in the fit, and so belongs in its variance.
        missed = outliers and fit.details.weights[wild].any()
        assert not (missed and method == "resistant")
        if not missed:
            variances.append(fit.sigma2)
    assert len(variances) >= 10
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)
    assert np.mean(variances) == pytest.approx(1, abs=0.08)


def test_filtering_equals_the_dense_formulas():
    coords, X, y = simulate.varying()
    W, design = dense.weights(coords, 60), dense.with_constant(X)
    basic = dense.gwr(W, X, y)
    r = (y - basic.fitted) / np.sqrt(basic.sigma2 * ((np.eye(200) - basic.S) ** 2).sum(axis=1))
    kept = np.abs(r * np.sqrt((basic.dof - 1) / (basic.dof - r**2))) <= 2
    fit = RobustGWR(bandwidth=60, method="filter", cut_high=2).fit(coords, X, y)
    C = dense.operators(W, design, kept)
    assert_array_equal(fit.details.weights, kept)
    assert_allclose(fit.coefficients, C @ y)
    assert_allclose(fit.std_errors**2, fit.sigma2 * (C**2).sum(axis=2))


def test_says_when_it_has_not_converged():
    fit = RobustGWR(bandwidth=60, max_iterations=1).fit(*simulate.varying())
    assert not fit.details.converged and "not converged" in fit.warnings[-1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"cut_low": 4}, "low cut"), ({"family": "poisson"}, "Gaussian family only")],
)
def test_bad_settings(settings, message):
    with pytest.raises(GWRError, match=message):
        RobustGWR(**settings).fit(*simulate.varying())
