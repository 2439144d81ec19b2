"""A fit of counts finds any finite estimate, and names only a cause that is there."""

from collections import Counter

import numpy as np
import pytest
import scipy
from helpers import dense, reference, simulate
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.special import expit

from gwr_engine import GWR, GlobalRegression, GWRError

SEPARATION = "separation: no finite estimate"


def is_separated(X, y, family):
    """By the linear program of the definition."""
    design = dense.with_constant(X)
    sides = 1.0 * (y >= (1 if family == "binomial" else np.inf)) - (y <= 0)
    bound, between = design[sides != 0] * sides[sides != 0, None], design[sides == 0]
    if not len(bound):
        return False
    level = (between, np.zeros(len(between))) if len(between) else (None, None)
    if tuple(map(int, scipy.__version__.split(".")[:2])) < (1, 6):
        pytest.skip("before 1.6, scipy cannot solve this program accurately")
    found = linprog(-bound.sum(axis=0), -bound, np.zeros(len(bound)), *level, (-1, 1), "highs")
    return -found.fun > 1e-5


def hard_counts(seed, family):
    """Few rows, rare classes, skewed variables, and counts from 0 to a billion."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(random.choice([10, 15, 40, 200]), random.integers(1, 4)))
    if seed % 2:
        X[:, 0] = np.arange(len(X)) % 5 == 0
    if seed % 5 == 0:
        X[:, -1] = np.exp(2 * random.normal(size=len(X)))
    eta = X.clip(-3, 3) @ random.normal(size=X.shape[1]) * random.choice([1, 3])
    if family == "binomial":
        return X, 1.0 * (random.random(len(X)) < expit(eta))
    theta = 10 ** random.uniform(-1.7, 0)
    means = random.gamma(theta, 1 / theta, len(X)) * np.exp(eta + random.uniform(0, 9))
    return X, 1.0 * random.poisson(np.minimum(means, 1e9))


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
def test_the_global_fit_solves_its_equations_unless_there_is_separation(family):
    outcomes = Counter()
    for seed in range(150):
        X, y = hard_counts(seed, family)
        if np.ptp(y) == 0 or any(np.array_equal(column, y) for column in X.T):
            continue
        coords, separated = np.random.default_rng(0).random((len(y), 2)), is_separated(X, y, family)
        outcomes[separated] += 1
        if separated:
            with pytest.raises(GWRError, match=r"\(separation\)"):
                GlobalRegression(family).fit(coords, X, y)
            continue
        try:
            fit, design = GlobalRegression(family).fit(coords, X, y), dense.with_constant(X)
        except GWRError as error:
            # One estimate puts two rows nearer to their outcomes than a float can tell.
            assert (family, seed) == ("binomial", 35) and "did not converge" in str(error)
            continue
        excess = 1 + fit.fitted / fit.data.theta if family == "negative_binomial" else 1
        score, size = design.T @ ((y - fit.fitted) / excess), np.abs(design.T) @ (1 + y / excess)
        assert (np.abs(score) < 1e-6 * size).all(), seed
    assert outcomes[True] > 3 and outcomes[False] > 80


def test_ten_very_overdispersed_counts():
    y, a = np.array([0, 2, 0, 5, 120, 1, 10, 8, 0, 2.0]), np.arange(1.0, 11)
    fit = GlobalRegression("negative_binomial").fit(np.c_[a, a % 3], a[:, None], y)
    assert_allclose([*fit.coefficients[0], fit.data.theta], [3.441, -0.1384, 0.254], rtol=2e-3)


@pytest.fixture
def korea():
    table = reference.Table(reference.path("data/korea_covid.csv"))
    return (table.columns(["lon", "lat"]), table.columns(["Morbidity"]), table["n_covid1"]), table


def test_korea_has_a_global_estimate_and_a_true_status(korea):
    given, table = korea
    model = GWR(family="negative_binomial", metric="great_circle")
    fit = model.fit(*given, exposure=table["population"])
    overall = fit.global_fit
    found = [overall.coefficients[0, 1], overall.data.theta, overall.diagnostics.log_likelihood]
    assert_allclose(found, [0.03714, 0.2019, -788.29], rtol=2e-4)
    assert set(fit.status) == {"ok", "the fit is far worse than the mean nearby"}
    logged = GlobalRegression("poisson").fit(*given, exposure=table["ln_total"])
    assert "looks logged" in logged.warnings[0] and "logged" not in str(fit.warnings)


def test_only_a_logged_exposure_looks_logged():
    for seed in range(30):
        random = np.random.default_rng(seed)
        coords, X, _ = simulate.stationary(200, seed)
        people, noise = np.exp(random.normal(9, 1, 200)), random.gamma(1, 1, 200)

        def warns(size, rate, given, coords=coords, X=X, noise=noise, random=random):
            y = random.poisson(rate * size * noise * np.exp(0.3 * X[:, 0]))
            fit = GlobalRegression("poisson").fit(coords, X, y, exposure=given)
            return "looks logged" in str(fit.warnings)

        assert warns(people, 1e-3, np.log(people)) and not warns(people, 1e-3, people)
        for honest in (random.uniform(8, 12, 200), random.uniform(1, 20, 200)):
            assert not warns(honest, 1.0, honest)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("kernel", ["bisquare", "gaussian"])
def test_a_location_is_said_to_be_separated_only_if_its_neighbours_are(family, kernel):
    random = np.random.default_rng(3)
    coords, X = random.random((200, 2)), np.c_[random.normal(size=200), random.random(200) < 0.2]
    if family == "binomial":
        y = 1.0 * (random.random(200) < expit(4 * X[:, 0]))
    else:
        y = 1.0 * random.poisson(np.exp(0.5 * X[:, 0] - 2 * X[:, 1]))
    size = 25 if kernel == "bisquare" else 5
    status = GWR(kernel, True, size, family=family).fit(coords, X, y).status
    failed = np.flatnonzero([each.startswith(("separation", "too little")) for each in status])
    near = dense.weights(coords, size, kernel) > 0
    truth = np.array([is_separated(X[near[row]], y[near[row]], family) for row in failed])
    said = status[failed] == SEPARATION
    assert len(failed) > 5 and truth[said].all() and said.sum() >= 0.9 * truth.sum()


def test_the_only_member_of_a_class_does_not_lack_neighbours():
    coords, X, y = simulate.stationary(200)
    X = np.c_[X, np.arange(200) == 7]
    for model in (GlobalRegression(), GWR(bandwidth=200)):
        assert (
            model.fit(coords, X, y).status[7] == "no other observation is like it: fitted exactly"
        )
