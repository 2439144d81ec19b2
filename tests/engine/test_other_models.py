import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose
from scipy import stats

import gwr_engine as engine
from gwr_engine import GWR, Expansion, GWRError, Neighbours, RandomCoefficients, SpatialRegression


def test_least_squares_equals_the_dense_formulas():
    coords, X, y = simulate.varying()
    X, prior = X @ np.triu(np.ones((3, 3))), np.random.default_rng(0).uniform(1, 4, 200)
    fit = engine.GlobalRegression().fit(coords, X, y, weights=prior)
    expected = dense.gwr(np.ones((200, 200)), X, y, prior)
    for name in ("coefficients", "std_errors", "cooks_d", "aicc", "cv", "adj_r2"):
        assert_allclose(getattr(fit, name), getattr(expected, name), err_msg=name)
    covariance = np.cov(X.T, aweights=prior)
    assert_allclose(fit.details.vifs, np.diag(covariance) * np.diag(np.linalg.inv(covariance)))


@pytest.mark.parametrize("degree", [1, 2])
def test_expansion_equals_least_squares_on_the_products(degree):
    coords, X, y = simulate.varying()
    X, (u, v) = X + 2, (coords / 1e5).T
    powers = np.column_stack([u**0, u, v, u * u, v * v, u * v][: 3 * degree])
    design = dense.with_constant(X)
    expanded = (design[:, :, None] * powers[:, None]).reshape(200, -1)
    C = np.einsum("im,kmj->ikj", powers, np.linalg.pinv(expanded).reshape(4, -1, 200))
    fit, expected = Expansion(degree=degree).fit(coords, X, y), dense.linear(C, design, y)
    for name in ("coefficients", "std_errors", "leverage", "aicc"):
        assert_allclose(getattr(fit, name), getattr(expected, name), err_msg=name)
    without = np.delete(expanded, np.s_[3 * degree + 1 : 6 * degree], axis=1)
    gain = np.linalg.lstsq(without, y, rcond=None)[1][0] - fit.rss
    assert fit.details.term_tests[1].statistic == pytest.approx(
        gain / (3 * degree - 1) / fit.sigma2
    )


def test_expansion_is_not_torn_by_the_antimeridian():
    coords, X, y = simulate.varying()
    here, there = coords / 1e4 + [0, 30], (coords / 1e4 + [355, 30]) % [360, 360] - [180, 0]
    first, second = (Expansion(metric="great_circle").fit(c, X, y) for c in (here, there))
    assert_allclose(first.coefficients, second.coefficients)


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


def mixture(family, n=1500, seed=0):
    random = np.random.default_rng(seed)
    coords, X, _ = simulate.stationary(n, seed)
    high, size = random.random(n) < 0.3, np.full(n, 30)
    eta = np.where(high, 1 + 0.8 * X[:, 0], -1 + 0.1 * X[:, 0]) + 0.4 * X[:, 1]
    if family == "gaussian":
        return (coords, X, eta + random.normal(0, 0.4, n)), {}, high
    y = (
        random.poisson(size * np.exp(eta))
        if family == "poisson"
        else random.binomial(size, 1 / (1 + np.exp(-eta)))
    )
    return (coords, X, y), simulate.size_keyword(family, size), high


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_em_never_falls_and_recovers_a_known_mixture(family):
    data, sizes, high = mixture(family, 800)
    fit = RandomCoefficients(family, random_terms=["x1"]).fit(*data, **sizes)
    details = fit.details
    assert_allclose(details.mass_points, [[-1, 0.1, 0.4], [1, 0.8, 0.4]], atol=0.08)
    assert_allclose(details.masses, [0.7, 0.3], atol=0.04)
    assert np.mean((details.component == 2) == high) > 0.93
    assert len(details.history) > 2 and np.diff(details.history).min() > -1e-8
    assert details.history[-1] == pytest.approx(fit.log_likelihood)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_one_component_is_the_global_regression(family):
    data, sizes, _ = mixture(family, 200)
    prior = np.linspace(1, 3, 200)
    fit = RandomCoefficients(family, components=1).fit(*data, weights=prior, **sizes)
    assert fit.log_likelihood == pytest.approx(fit.global_fit.log_likelihood)
    assert_allclose(fit.coefficients, fit.global_fit.coefficients)


def test_spare_components_and_a_collapsing_variance():
    coords, X, y, size, _ = simulate.counts("binomial", 100)
    y = np.round(size / (1 + np.exp(-X[:, 0])))  # less spread than any mixture has
    spare = RandomCoefficients("binomial", components=4).fit(coords, X, y, trials=size)
    assert len(spare.details.masses) == 1 and "Only 1 of the 4" in spare.warnings[0]
    collapsed = RandomCoefficients(components=2).fit(coords, X, y > 8)
    assert collapsed.sigma2 > 0.01 and "collapses" in collapsed.warnings[0]


CANDIDATES = {
    "global": engine.GlobalRegression(),
    "GWR": GWR(),
    "expansion": Expansion(),
    "random": RandomCoefficients(random_terms=["x1"]),
    "lag": SpatialRegression(),
}


@pytest.mark.parametrize(
    ("data", "winner"),
    [
        (simulate.stationary(400), "global"),
        (simulate.varying(400), "GWR"),
        (mixture("gaussian", 400)[0], "random"),
    ],
)
def test_the_comparison_favours_the_generating_model(data, winner):
    comparison = engine.compare_models(CANDIDATES, *data, folds=3)
    assert comparison.favoured.name == winner
    assert all(np.isfinite([entry.aicc, entry.cv_rmse]).all() for entry in comparison.entries)


def test_the_comparison_has_one_scale_and_survives_a_failure():
    coords, X, y, size, _ = simulate.counts("poisson")
    models = {
        "global": engine.GlobalRegression("poisson"),
        "flat GWR": GWR("boxcar", True, 250, family="poisson"),
        "one component": RandomCoefficients("poisson", components=1),
        "expansion": Expansion("poisson"),
    }
    *same, failed = engine.compare_models(
        models, coords, X, y, exposure=size, family="poisson"
    ).entries
    assert_allclose(
        [(entry.aicc, entry.cv_rmse) for entry in same], [(same[0].aicc, same[0].cv_rmse)] * 3
    )
    assert failed.fit is None and "Gaussian family only" in failed.note

    models = {
        "plain": GWR(bandwidth=50),
        "z": GWR(bandwidth=50, standardize=True),
        "robust": engine.RobustGWR(),
    }
    plain, scaled, robust = engine.compare_models(models, *simulate.varying()).entries
    assert scaled.aicc == pytest.approx(plain.fit.aicc) == plain.aicc
    assert np.isnan(robust.aicc) and np.isfinite(robust.cv_rmse)


def test_a_mixture_that_runs_off_is_not_favoured():
    coords, X, y, size, _ = simulate.counts("poisson")
    y[::3] = 0
    models = {
        "global": engine.GlobalRegression("poisson"),
        "random": RandomCoefficients("poisson", components=2),
    }
    comparison = engine.compare_models(
        models, coords, X, y, exposure=size, family="poisson", folds=2
    )
    assert comparison.favoured.name == "global" and "infinity" in comparison.entries[1].note


def population(n=900):
    coords, X, _ = simulate.stationary(n, terms=1)
    X += 5
    y = 3 + (1 + coords[:, 0] / 5e4) * X[:, 0] + np.random.default_rng(9).normal(size=n)
    return coords, X, y, (coords // 25_000) @ [1, 4]


def test_small_area_totals_follow_their_definitions():
    coords, X, y, areas = population()
    sampled = (np.arange(900) % 3 == 0) & (areas != 5)
    result = engine.small_area_totals(
        GWR(bandwidth=40), coords, X, np.where(sampled, y, np.nan), areas
    )
    design = dense.with_constant(X)
    C = dense.operators(dense.weights(coords[sampled], 40, places=coords), design[sampled], 1)
    local = (design * (C @ y[sampled])).sum(axis=1)
    overall = design @ np.linalg.lstsq(design[sampled], y[sampled], rcond=None)[0]
    values = (
        sampled * y * 900 / sampled.sum(),
        np.where(sampled, y, overall),
        np.where(sampled, y, local),
    )
    assert_allclose(result.totals.T, [np.bincount(areas.astype(int), each) for each in values])
    assert result.n_sampled[5] == 0 and result.totals[5, 2] > 0


def test_small_area_errors_rank_gwr_then_global_then_horvitz_thompson():
    coords, X, y, areas = population()
    result = engine.small_area_totals(GWR(), coords, X, y, areas, replications=25)
    ht, ols, gwr = result.relative_rmse.mean(axis=0)
    assert gwr < ols < ht
    y[0] = np.nan
    with pytest.raises(GWRError, match="every unit"):
        engine.small_area_totals(GWR(), coords, X, y, areas, replications=5)
