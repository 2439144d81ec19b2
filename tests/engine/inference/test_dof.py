"""The degrees of freedom of estimated errors: against textbook cases, dense algebra and chance."""

import numpy as np
import pytest
from helpers import dense
from helpers.rates import assert_rare
from numpy.testing import assert_allclose
from scipy import stats

from gwr_engine import GWR, GlobalRegression
from gwr_engine.inference.dof import satterthwaite
from tools import scenarios


def test_satterthwaites_formula_gives_welchs_degrees_of_freedom():
    variances, sizes = np.array([4.0, 0.5]), np.array([6, 30])
    information = np.diag((sizes - 1) / (2 * variances**2))
    shares = variances / sizes
    welch = shares.sum() ** 2 / (shares**2 / (sizes - 1)).sum()
    found = satterthwaite(shares.sum(keepdims=True), (1 / sizes)[:, None], information)
    assert found == pytest.approx(welch)


def few_sites(seed, sites, of_site):
    """Eight visits to each site. The variables belong to the site, and have no effect."""
    random, site = np.random.default_rng([seed, sites]), np.arange(8 * sites) // 8
    coords, X = random.uniform(0, 1e4, (sites, 2)), random.normal(size=(sites, of_site))
    y = 2 * random.normal(size=sites)[site] + random.normal(size=len(site))
    return GlobalRegression(errors="estimated").fit(coords[site], X[site], y)


@pytest.mark.parametrize(("sites", "of_site"), [(7, 3), (9, 5), (14, 6)])
def test_variables_of_the_site_get_those_of_the_analysis_of_variance(sites, of_site):
    fit = few_sites(0, sites, of_site)
    assert fit.errors.group and not fit.errors.spatial and not fit.errors.variance_by
    # The likelihood is maximised to within 0.03, and a relative error δ in a variance costs νδ²/4.
    between = sites - of_site - 1
    assert fit.test_dof == fit.errors.dof == pytest.approx(between, rel=(4 * 0.03 / between) ** 0.5)
    assert_allclose(fit.p_values, 2 * stats.t.sf(np.abs(fit.t_values), fit.test_dof))
    assert_allclose(fit.critical_t(), stats.t.isf(0.025, fit.test_dof))
    new = fit.predict(fit.coords[:3], np.zeros((3, of_site)))
    assert_allclose(new.pred_high - new.predicted, fit.critical_t()[0] * new.pred_se)


def test_correlated_errors_get_those_of_the_dense_information():
    data = scenarios.correlated(4, 55)
    fit = data.fit(GlobalRegression, errors="estimated")
    found, design = fit.study.components, dense.with_constant(data.X)
    assert found.spatial and found.nugget > 0.01 and not fit.errors.variance_by
    ranges = dense.distances(data.coords, data.coords) / found.range
    # By the nugget, the spatial variance and the logarithm of the range.
    slopes = [np.eye(55), np.exp(-ranges), found.spatial * ranges * np.exp(-ranges)]
    covariance = found.nugget * slopes[0] + found.spatial * slopes[1]
    inverse = np.linalg.inv(covariance)
    P = inverse - inverse @ design @ np.linalg.solve(
        design.T @ inverse @ design, design.T @ inverse
    )
    moved = np.column_stack([slope @ P @ data.y for slope in slopes])
    expected = []
    for x in (data.X - data.X.mean(axis=0)).T:
        gradient = np.array([x @ slope @ x for slope in slopes])
        of_estimate = gradient @ np.linalg.solve(moved.T @ P @ moved / 2, gradient)
        expected.append(2 * (x @ covariance @ x) ** 2 / of_estimate)
    assert fit.test_dof == pytest.approx(min(expected), rel=1e-4) and fit.test_dof < 30


def test_probes_and_a_local_variance_each_lower_them():
    probed = scenarios.correlated(0, 1100).fit(GWR, errors="estimated", bandwidth=200)
    assert probed.errors.probes == 256 and not probed.errors.variance_by
    assert 1 / probed.test_dof == pytest.approx(1 / probed.study.components.dof + 1 / 256)
    uneven = scenarios.fanning(0, 300).fit(GWR, errors="estimated", bandwidth=200)
    assert uneven.errors.variance_by == ["b"] and uneven.test_dof == pytest.approx(300 / 3)


def test_with_few_sites_the_tests_keep_their_size_only_by_them():
    fits = [few_sites(seed, 7, 3) for seed in range(200)]
    assert_rare([fit.p_values[0, 1] < 0.05 for fit in fits], fault=0.1)
    assert np.mean([abs(fit.t_values[0, 1]) > 1.96 for fit in fits]) > 0.1
