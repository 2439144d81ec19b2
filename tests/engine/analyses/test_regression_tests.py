import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose
from scipy import stats

import gwr_engine as engine
from gwr_engine import GlobalRegression, Neighbours, SpatialRegression, regression_tests
from tools import scenarios

COORDS, X, Y = simulate.stationary(200)
NEAREST = Neighbours.nearest(COORDS)
W = NEAREST.matrix.toarray()


def test_the_classical_tests_equal_their_formulas():
    fit = GlobalRegression().fit(COORDS, X + 1e6, Y**3)
    tests, e = regression_tests(fit), fit.residuals
    f = fit.r2 / 2 / ((1 - fit.r2) / 197)
    assert (tests["F"].statistic, tests["F"].p) == pytest.approx((f, stats.f.sf(f, 2, 197)))
    assert tests["Jarque-Bera"].statistic == pytest.approx(stats.jarque_bera(e)[0])
    assert tests["Koenker"].statistic == pytest.approx(
        200 * GlobalRegression().fit(COORDS, X, e**2).r2
    )
    assert regression_tests(GlobalRegression().fit(COORDS, X, X.sum(axis=1))) == {}


def test_every_test_keeps_its_size_also_with_weights():
    random, rejected = np.random.default_rng(0), []
    weights = random.uniform(0.2, 5, 200)
    for _ in range(300):
        y = 50 + X @ [1, 1] + random.normal(size=200) / np.sqrt(weights)
        tests = regression_tests(GlobalRegression().fit(COORDS, X, y, weights=weights), NEAREST)
        rejected.append([test.p < 0.05 for name, test in tests.items() if name != "F"])
    assert_allclose(np.mean(rejected, axis=0), 0.05, atol=0.035)


def test_the_overall_f_allows_for_estimated_errors():
    sets = [scenarios.correlated(seed) for seed in range(20)]
    fits = [GlobalRegression(errors="estimated").fit(d.coords, d.X, d.y - d.X[:, 0]) for d in sets]
    assert sum(regression_tests(fit.classical_fit)["F"].p < 0.05 for fit in fits) > 8
    assert sum(regression_tests(fit)["F"].p < 0.05 for fit in fits) <= 3


@pytest.mark.parametrize("kind", ["lag", "durbin"])
@pytest.mark.parametrize("scaled", [True, False])
def test_impacts_equal_the_dense_ones(kind, scaled):
    near = Neighbours.within(COORDS, 12_000, row_standardize=scaled)
    fit = SpatialRegression(kind=kind, neighbours=near).fit(COORDS, X * [10, 0.1], Y)
    links, b = near.matrix.toarray(), np.r_[fit.coefficients[0], 0, 0]
    for own, impact in enumerate(fit.details.impacts, 1):
        M = np.linalg.solve(
            np.eye(200) - fit.details.rho * links, b[own] * np.eye(200) + b[own + 2] * links
        )
        expected = [np.trace(M) / 200, (M.sum() - np.trace(M)) / 200, M.sum() / 200]
        assert_allclose([impact.direct, impact.indirect, impact.total], expected, atol=1e-10)


@pytest.mark.parametrize("kind", ["lag", "durbin"])
def test_the_impacts_standard_errors_match_their_spread(kind):
    random, spread = np.random.default_rng(0), np.linalg.inv(np.eye(200) - 0.6 * W)
    model, found = SpatialRegression(kind=kind, neighbours=NEAREST), []
    for _ in range(80):
        y = spread @ (dense.with_constant(X) @ [1, 1, -1] + random.normal(0, 0.5, 200))
        found.append(list(vars(model.fit(COORDS, X, y).details.impacts[0]).values())[1:])
    estimates, errors = np.hsplit(np.array(found), 2)
    assert estimates[:, 2].mean() == pytest.approx(2.5, 0.05)
    assert_allclose(errors.mean(axis=0), estimates.std(axis=0), 0.2)


@pytest.mark.parametrize("settings", [{}, {"criterion": "cv"}, {"adaptive": False}])
def test_the_ends_of_a_bandwidths_interval_fit_about_as_well(settings):
    data = scenarios.varying(0, 3000 * ("adaptive" in settings) or 400)
    fit, scores = data.fit(engine.GWR, **settings), []
    for bandwidth in (fit.bandwidth, *fit.search.interval):
        own = data.fit(engine.GWR, bandwidth=bandwidth, **settings)
        scores.append(len(data.y) * np.log(own.cv) if "criterion" in settings else own.aicc)
    assert fit.search.interval[0] < fit.bandwidth < fit.search.interval[1]
    assert_allclose(np.subtract(scores[1:], scores[0]), 3.84, atol=0.7)


def test_multiscale_intervals_tell_a_local_term_from_a_global_one():
    fit = engine.MultiscaleGWR(inference=False).fit(*simulate.varying(300))
    intervals = np.array([search.interval for search in fit.details.searches])
    assert ((intervals[:, 0] <= fit.bandwidth) & (fit.bandwidth <= intervals[:, 1])).all()
    assert intervals[2, 1] < 50 < intervals[3, 1] / 4
