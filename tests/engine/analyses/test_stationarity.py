import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose, assert_array_equal

from gwr_engine import GWR, GWRError, RidgeGWR, Runner, leung_tests, monte_carlo_test


def test_both_tests_hold_their_level_under_a_stationary_model():
    monte_carlo, f3 = [], []
    for seed in range(300):
        fit = GWR(bandwidth=45).fit(*simulate.stationary(120, seed))
        monte_carlo += list(monte_carlo_test(fit, 39, seed).p)
        f3 += [test.p for test in leung_tests(fit).f3]
    # Three standard errors of a share of 5% among 900.
    assert np.mean(np.array(monte_carlo) <= 0.05) == pytest.approx(0.05, abs=0.022)
    assert np.mean(np.array(f3) <= 0.05) == pytest.approx(0.05, abs=0.022)


def test_both_detect_the_varying_terms_and_not_the_flat_one():
    fit = GWR(bandwidth=60).fit(*simulate.varying(600, noise=1))
    tests = leung_tests(fit)
    assert list(monte_carlo_test(fit).p[1:] <= 0.05) == [True, True, False]
    assert [test.p < 0.01 for test in tests.f3] == [True, True, True, False]
    assert tests.f1.p < 0.001 and tests.f2.p < 0.001


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_a_permutation_equals_a_refit_of_the_shuffled_rows(family):
    coords, X, y, size, _ = simulate.counts(family.replace("gaussian", "poisson"))
    extras = {"weights": size} if family == "gaussian" else simulate.size_keyword(family, size)
    model = GWR(bandwidth=70, family=family)
    fit = model.fit(coords, X, y, **extras)
    test = monte_carlo_test(fit, 19, seed=4, runner=Runner(1))
    order = np.random.default_rng([4, 18]).permutation(len(y))
    refit = model.fit(coords, X[order], y[order], **dict.fromkeys(extras, size[order]))
    assert_allclose(test.simulated[18], refit.coefficients.std(axis=0), rtol=1e-5)
    assert_array_equal(test.simulated, monte_carlo_test(fit, 19, 4, Runner(3)).simulated)
    assert test.p[1] == 0.05
    assert (leung_tests(fit) is None) == (family != "gaussian")


@pytest.mark.parametrize(("n", "tolerance"), [(200, 1e-7), (1300, 0.06)])
def test_f_tests_equal_the_dense_formulas_exactly_or_by_probes(n, tolerance):
    coords, X, y = simulate.varying(n, noise=3)
    prior = np.random.default_rng(0).uniform(0.5, 2, n)
    tests = leung_tests(GWR(bandwidth=90).fit(coords, X, y, weights=prior))
    assert bool(tests.probes) == (n > 1024)
    design, roots = dense.with_constant(X), np.sqrt(prior)
    C = dense.operators(dense.weights(coords, 90), design, prior)
    fit = dense.linear(C, design, y, prior)
    rest = np.eye(n) - roots[:, None] * fit.S / roots
    first, second, m = fit.dof, np.square(rest.T @ rest).sum(), n - 4
    assert tests.f1.df1 == pytest.approx(first**2 / second, rel=tolerance / 10)
    assert tests.f2.df1 == pytest.approx((m - first) ** 2 / (m - 2 * first + second), rel=tolerance)
    for term, test in enumerate(tests.f3):
        B = (C[:, term] - C[:, term].mean(axis=0)) / roots
        G = B.T @ B / n
        statistic = fit.coefficients[:, term].var() / np.trace(G) / fit.sigma2
        assert test.statistic == pytest.approx(statistic, rel=tolerance)
        assert test.df1 == pytest.approx(np.trace(G) ** 2 / np.square(G).sum(), rel=tolerance)


def test_another_model_is_refused():
    with pytest.raises(GWRError, match="basic GWR"):
        monte_carlo_test(RidgeGWR(bandwidth=50).fit(*simulate.varying()))
