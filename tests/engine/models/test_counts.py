import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose
from scipy import stats

from gwr_engine import GWR, GlobalRegression, GWRError, RandomCoefficients, RowError

FAMILIES = ["poisson", "binomial"]


@pytest.mark.parametrize("kernel", ["bisquare", "gaussian"])
@pytest.mark.parametrize("family", FAMILIES)
def test_equals_a_weighted_glm_at_every_location(family, kernel):
    coords, X, y, size, _ = simulate.counts(family, 120)
    prior, design = np.random.default_rng(0).uniform(0.5, 2, 120), dense.with_constant(X)
    sizes = simulate.size_keyword(family, size)
    fit = GWR(kernel, True, 40, family=family).fit(coords, X, y, weights=prior, **sizes)
    for row, w in enumerate(dense.weights(coords, 40, kernel)):
        b, working = dense.glm(w * prior, design, y, size, family)
        C = dense.operators(w[None], design, working * prior)[0]
        assert_allclose(fit.coefficients[row], b, atol=1e-8)
        assert_allclose(fit.std_errors[row] ** 2, (C**2 / (working * prior)).sum(axis=1), rtol=1e-5)
        assert fit.leverage[row] == pytest.approx(design[row] @ C[:, row], rel=1e-5)
    prediction = fit.predict(coords, X, **sizes)
    assert_allclose(prediction.predicted, fit.fitted)
    assert (prediction.pred_low > 0).all() and (prediction.pred_low < prediction.predicted).all()
    assert_allclose(fit.predict(coords, X).predicted, fit.fitted / size)


@pytest.mark.parametrize("family", FAMILIES)
def test_global_model_and_its_likelihood(family):
    coords, X, y, size, _ = simulate.counts(family)
    fit = GlobalRegression(family).fit(coords, X, y, **simulate.size_keyword(family, size))
    design = dense.with_constant(X)
    b, working = dense.glm(np.ones(len(y)), design, y, size, family)
    assert_allclose(fit.coefficients[0], b)
    assert_allclose(fit.std_errors[0] ** 2, np.diag(np.linalg.inv((design.T * working) @ design)))
    law = stats.poisson(fit.fitted) if family == "poisson" else stats.binom(size, fit.fitted / size)
    assert fit.log_likelihood == pytest.approx(law.logpmf(y).sum())


@pytest.mark.parametrize("family", FAMILIES)
def test_the_search_recovers_a_varying_slope(family):
    coords, X, y, size, slope = simulate.counts(family, 600)
    fit = GWR(family=family).fit(coords, X, y, **simulate.size_keyword(family, size))
    assert simulate.rmse(fit.coefficients[:, 1], slope) < 0.3 * slope.std()
    assert fit.search.scores.min() == pytest.approx(fit.aicc, abs=0.02)


@pytest.mark.parametrize("family", FAMILIES)
def test_intervals_of_the_mean_cover(family):
    covered = []
    for seed in range(120):
        random = np.random.default_rng(seed)
        coords, X, _ = simulate.stationary(300, seed)
        rate, size = 1 / (1 + np.exp(1 - 0.3 * X[:, 0])), np.full(300, 20)
        if family == "poisson":
            rate = np.exp(0.3 * X[:, 0] - 1)
        y = random.poisson(size * rate) if family == "poisson" else random.binomial(size, rate)
        fit = GWR(bandwidth=70, family=family).fit(
            coords, X, y, **simulate.size_keyword(family, size)
        )
        prediction = fit.predict(coords, X)
        covered.append((prediction.pred_low < rate) & (rate < prediction.pred_high))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("bandwidth", [30, None])
def test_a_region_of_zeros_is_marked(bandwidth):
    coords, X, y, size, _ = simulate.counts("poisson", 400)
    y[coords[:, 0] < 0.6] = 0
    fit = GWR(bandwidth=bandwidth, family="poisson").fit(coords, X, y, exposure=size)
    empty = dense.weights(coords, fit.bandwidth) @ y < 1e-9
    assert empty.any() and set(fit.status[empty]) == {"all counts nearby are zero"}
    assert np.isnan(fit.coefficients[empty]).all() and (fit.fitted[empty] == 0).all()
    assert np.isfinite(fit.aicc) and (fit.status[coords[:, 0] > 0.7] == "ok").all()


def test_separation_is_marked_and_does_not_attract_the_search():
    coords, X, _ = simulate.stationary(500)
    noise = np.random.default_rng(1).logistic(size=500)
    west = coords[:, 0] < 5e4
    y = np.where(west, X[:, 0], X[:, 0] + noise) > 0
    fit = GWR(bandwidth=50, family="binomial").fit(coords, X, y)
    assert set(fit.status[coords[:, 0] < 1e4]) == {"separation: no finite estimate"}
    assert np.isnan(fit.coefficients[coords[:, 0] < 1e4]).all()
    assert (fit.status[coords[:, 0] > 7e4] == "ok").all()
    assert GWR(family="binomial").fit(coords, X, y).bandwidth > 80


def test_a_far_outlying_variable_is_no_separation():
    coords, X, y, size, _ = simulate.counts("binomial")
    X[0, 1], y[0] = 5000, size[0]
    fit = GWR(bandwidth=80, family="binomial").fit(coords, X, y, trials=size)
    assert set(fit.status) == {"ok"} and np.isfinite(fit.global_fit.coefficients).all()


def test_global_separation_is_an_error():
    coords, X, _ = simulate.stationary()
    with pytest.raises(GWRError, match="separation"):
        GlobalRegression("binomial").fit(coords, X, X[:, 0] > 0)


def test_overdispersion_is_warned_of():
    coords, X, y, size, _ = simulate.counts("poisson")
    fit = GWR(bandwidth=150, family="poisson").fit(coords, X, 10 * y, exposure=size)
    assert fit.diagnostics.dispersion > 8 and "dispersion" in fit.warnings[0]


@pytest.mark.parametrize(
    ("family", "count", "size", "message"),
    [
        ("poisson", -1, 5, "negative"),
        ("poisson", 1, 0, "exposure must be above 0"),
        ("binomial", 6, 5, "more successes than trials"),
    ],
)
def test_impossible_counts_name_their_row(family, count, size, message):
    coords, X, y, sizes, _ = simulate.counts(family)
    y[9], sizes[9] = count, size
    with pytest.raises(RowError, match=f"Row 9: .*{message}"):
        GWR(family=family).fit(coords, X, y, **simulate.size_keyword(family, sizes))


@pytest.mark.parametrize("kind", [GWR, GlobalRegression, RandomCoefficients])
def test_relative_weights_have_no_scale_and_frequencies_warn_of_theirs(kind):
    coords, X, y, trials, _ = simulate.counts("binomial", 120)
    weights = np.random.default_rng(0).uniform(0.5, 1.5, 120)
    settings = {"family": "binomial"} | ({"components": 2} if kind is RandomCoefficients else {})

    def fit(weights, **more):
        return kind(**settings, **more).fit(coords, X, y, trials=trials, weights=weights)

    small, large = (fit(scale * weights, weight_type="relative") for scale in (1, 100))
    assert_allclose(large.coefficients, small.coefficients, atol=1e-6)
    assert large.aicc == pytest.approx(small.aicc)
    assert "read as frequencies" in fit(100 * weights).warnings[0]
    for quiet in (large, fit(weights), fit(np.round(3 * weights))):
        assert not any("frequencies" in warning for warning in quiet.warnings)
