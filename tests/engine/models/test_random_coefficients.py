import numpy as np
import pytest
from helpers import simulate
from numpy.testing import assert_allclose

from gwr_engine import RandomCoefficients


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_em_never_falls_and_recovers_a_known_mixture(family):
    data, sizes, high = simulate.mixture(family, 800)
    fit = RandomCoefficients(family, random_terms=["x1"]).fit(*data, **sizes)
    details = fit.details
    assert_allclose(details.mass_points, [[-1, 0.1, 0.4], [1, 0.8, 0.4]], atol=0.08)
    assert_allclose(details.masses, [0.7, 0.3], atol=0.04)
    assert np.mean((details.component == 2) == high) > 0.93
    assert len(details.history) > 2 and np.diff(details.history).min() > -1e-8
    assert details.history[-1] == pytest.approx(fit.log_likelihood)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_one_component_is_the_global_regression(family):
    data, sizes, _ = simulate.mixture(family, 200)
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
