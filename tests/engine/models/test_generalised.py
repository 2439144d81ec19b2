import numpy as np
import pytest
from helpers import dense
from numpy.testing import assert_allclose
from scipy import stats

from gwr_engine import GLS, GWRError, RandomIntercept
from tools import scenarios


def dense_gls(data, errors, groups=None):
    design = dense.with_constant(data.X)
    covariance = dense.error_covariance(
        data.coords, errors, data.keywords.get("weights", 1), groups
    )
    solved = np.linalg.solve(covariance, design)
    variances = np.linalg.inv(design.T @ solved)
    return variances @ solved.T @ data.y, np.sqrt(np.diag(variances)), covariance


@pytest.mark.parametrize("model", [GLS, RandomIntercept])
def test_the_estimates_maximise_the_dense_likelihoods(model):
    data = scenarios.repeated(0, 240)
    random, design = np.random.default_rng(0), dense.with_constant(data.X)
    data.y += 2 * scenarios.random_field(random, data.coords, 3000)
    data.keywords = {"weights": random.uniform(1, 5, 240)}
    fit, full = data.fit(model), data.fit(model, restricted=False)
    b, errors, covariance = dense_gls(data, fit.errors)
    assert_allclose([fit.coefficients[0], fit.std_errors[0]], [b, errors])
    best = dense.restricted_likelihood(covariance, design, data.y)
    for change in (-0.02, 0.02):
        moved = covariance + change * fit.errors.nugget * np.diag(1 / data.keywords["weights"])
        assert dense.restricted_likelihood(moved, design, data.y) < best
    b, _, covariance = dense_gls(data, full.errors)
    expected = stats.multivariate_normal.logpdf(data.y, design @ b, covariance)
    assert_allclose([fit.log_likelihood, full.log_likelihood], expected)


def test_many_rows_come_close_to_the_dense_fit_and_predictions_are_kriged():
    data = scenarios.correlated(0, 1700)
    new = (data.coords[1500:], data.X[1500:], data.y[1500:])
    data = scenarios.Scenario(data.coords[:1500], data.X[:1500], data.y[:1500], 1.0)
    fit = data.fit(GLS)
    b, errors, _ = dense_gls(data, fit.errors)
    assert (np.abs(fit.coefficients[0] - b) < 0.3 * errors).all()
    assert_allclose(fit.std_errors[0], errors, rtol=0.05)
    ours, plain = (
        np.std(each.predict(*new[:2]).predicted - new[2]) for each in (fit, fit.global_fit)
    )
    assert ours < 0.75 * plain


def test_groups_without_an_effect_give_the_global_regression():
    data = scenarios.constant(0)
    data.keywords = {"groups": np.argsort(np.argsort(data.y - data.X[:, 0])) % 20}
    fit = data.fit(RandomIntercept)
    assert fit.errors.group == 0 and not fit.details.effects.any()
    assert_allclose(fit.p_values, fit.global_fit.p_values)


def test_what_cannot_be_estimated_is_refused():
    data = scenarios.constant(0)
    with pytest.raises(GWRError, match="under 'Group'"):
        data.fit(RandomIntercept)
    with pytest.raises(GWRError, match="only 4 places"):
        GLS().fit(data.coords[np.arange(200) % 4], data.X, data.y)
    with pytest.raises(GWRError, match="fit y exactly"):
        GLS().fit(data.coords, data.X, data.X @ [1, 2])
