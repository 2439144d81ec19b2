import numpy as np
import pytest
from helpers import dense
from numpy.testing import assert_allclose
from scipy import stats

from gwr_engine import GWR, GlobalRegression, GWRError, RandomCoefficients, monte_carlo_test
from tools import scenarios

FAMILY = {"family": "negative_binomial"}


def test_the_fit_equals_dense_scoring_with_weights_and_exposure():
    data, random = scenarios.overdispersed(0, 120), np.random.default_rng(0)
    size, prior = random.uniform(0.2, 5, 120), random.integers(1, 3, 120)
    data.keywords = {"exposure": size, "weights": prior}
    fit, design = data.fit(GWR, theta=1.5, bandwidth=50, **FAMILY), dense.with_constant(data.X)
    for row, w in enumerate(dense.weights(data.coords, 50)[:30]):
        b, working = dense.negative_binomial(w * prior, design, data.y, size, 1.5)
        C = dense.operators(w[None], design, working * prior)[0]
        assert_allclose(fit.coefficients[row], b, atol=1e-7)
        assert_allclose(fit.std_errors[row], np.sqrt((C**2 / (working * prior)).sum(axis=1)), 1e-6)
        assert fit.leverage[row] == pytest.approx(design[row] @ C[:, row])
    expected = prior @ stats.nbinom.logpmf(data.y, 1.5, 1.5 / (1.5 + fit.fitted))
    assert fit.log_likelihood == pytest.approx(expected)
    assert fit.aic == pytest.approx(2 * fit.enp - 2 * expected) and fit.theta == 1.5


def test_a_huge_theta_gives_the_poisson_fit_and_poisson_counts_say_so():
    data = scenarios.counts(0)
    fit, poisson = data.fit(GWR, theta=1e10, bandwidth=60, **FAMILY), data.fit(GWR, bandwidth=60)
    assert_allclose(fit.t_values, poisson.t_values, rtol=1e-5, atol=1e-5)
    data.y = np.random.default_rng(0).binomial(10, 0.6, 200)
    for model in (GlobalRegression, GWR):
        assert "that of the Poisson family" in " ".join(data.fit(model, **FAMILY).warnings)


def excess_variances(relief, seeds, **settings):
    """The mean 1/θ of GWR and of the global regression, where the true one is 0.2."""
    found = []
    for seed in range(seeds):
        data, random = scenarios.constant(seed, 300), np.random.default_rng(seed)
        mean = np.exp(2 + relief * (scenarios.hill(data.coords) - 0.5) + 0.3 * data.X[:, 0])
        data.y = random.poisson(mean * random.gamma(5, 1 / 5, 300))
        fit = data.fit(GWR, **settings, **FAMILY)
        found.append([1 / fit.theta, 1 / fit.global_fit.theta])
    return np.mean(found, axis=0)


def test_a_narrow_fit_does_not_inflate_theta():
    assert excess_variances(0, 8, bandwidth=30)[0] == pytest.approx(0.2, rel=0.1)


def test_theta_counts_only_the_variation_that_the_kernel_cannot_follow():
    local, overall = excess_variances(2, 2)
    assert 0 < local - 0.2 < (overall - 0.2) / 4


def test_mass_points_and_theta_are_estimated_together():
    data, random = scenarios.constant(0, 800), np.random.default_rng(0)
    eta = np.where(random.random(800) < 0.3, 4.0, 2.0) + 0.4 * data.X[:, 0]
    data.y = random.poisson(np.exp(eta) * random.gamma(8, 1 / 8, 800))
    fit = data.fit(RandomCoefficients, components=2, **FAMILY)
    assert_allclose(fit.details.mass_points[:, :2], [[2, 0.4], [4, 0.4]], atol=0.07)
    assert fit.theta == pytest.approx(8, rel=0.25)
    means = np.exp(dense.with_constant(data.X) @ fit.details.mass_points.T)
    chances = stats.nbinom.pmf(data.y[:, None], fit.theta, fit.theta / (fit.theta + means))
    assert fit.log_likelihood == pytest.approx(np.log(chances @ fit.details.masses).sum())
    given = data.fit(RandomCoefficients, components=2, theta=fit.theta, **FAMILY)
    assert given.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-3)


def test_zeros_predictions_and_permutations_work_as_for_poisson():
    data = scenarios.overdispersed(1)
    data.y[data.coords[:, 0] < 3500] = 0
    fit = data.fit(GWR, bandwidth=30, **FAMILY)
    assert "all counts nearby are zero" in set(fit.status) and np.isfinite(fit.fitted).all()
    new = fit.predict(data.coords, data.X, exposure=np.full(200, 2.0))
    known = fit.status == "ok"
    assert_allclose(new.predicted[known], 2 * fit.fitted[known])
    assert np.isfinite(monte_carlo_test(fit, 3).p).all()


def test_theta_must_be_positive_and_belong_to_its_family():
    for settings, message in (
        ({"theta": 0, **FAMILY}, "theta is 0"),
        ({"theta": 2}, "Theta needs"),
    ):
        with pytest.raises(GWRError, match=message):
            scenarios.counts(0).fit(GWR, **settings)
