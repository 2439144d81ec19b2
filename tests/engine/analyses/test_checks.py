from functools import partial

import numpy as np
import pytest

from gwr_engine import (
    GLS,
    GWR,
    Expansion,
    GlobalRegression,
    MultiscaleGWR,
    RandomCoefficients,
    RandomIntercept,
    RidgeGWR,
    RobustGWR,
    SpatialRegression,
    check_fit,
)
from tools import scenarios


def failed(fit):
    return {check.name: check for check in check_fit(fit) if not check.passed}


def with_outliers(seed):
    data = scenarios.constant(seed)
    data.y[:5] += 12
    return data


def collinear(seed):
    data = scenarios.constant(seed)
    data.X[:, 1] = data.X[:, 0] + 0.01 * data.X[:, 1]
    return data


@pytest.mark.parametrize(
    ("kind", "name", "remedy"),
    [
        (scenarios.correlated, "correlated errors", "'Errors'"),
        (scenarios.repeated, "repeated places", "'Errors'"),
        (scenarios.clustered, "repeated places", "'Errors'"),
        (scenarios.unequal, "unequal variance", "'Errors'"),
        (scenarios.overdispersed, "overdispersion", "'Family'"),
        (with_outliers, "outliers", "resistant"),
        (collinear, "collinearity", "'Explanatory fields'"),
    ],
)
@pytest.mark.parametrize("model", [partial(GWR, bandwidth=120), GlobalRegression])
def test_each_fault_fails_its_check_and_is_warned_of_once(model, kind, name, remedy):
    fit = kind(0).fit(model)
    check = failed(fit)[name]
    assert remedy in check.remedy and not check.allowed_for and check.figure > 0
    own = [text for text in fit.warnings if "dispersion" in text or "condition number" in text]
    assert len(own) + bool(check.warning) == 1
    estimated = kind(0).fit(model, errors="estimated")
    mended = name not in ("outliers", "collinearity")
    assert failed(estimated)[name].allowed_for == mended
    assert not (mended and failed(estimated)[name].warning + "".join(own and estimated.warnings))


@pytest.mark.parametrize(
    ("kind", "model", "name"),
    [
        (scenarios.correlated, GLS, "correlated errors"),
        (scenarios.repeated, RandomIntercept, "repeated places"),
        (with_outliers, partial(RobustGWR, method="resistant"), "outliers"),
        (collinear, RidgeGWR, "collinearity"),
    ],
)
def test_a_model_that_mends_a_fault_is_not_warned_of_it(kind, model, name):
    check = failed(kind(0).fit(model))[name]
    assert check.allowed_for and not check.warning


def test_surprising_outcomes_of_a_strong_predictor_are_not_taken_for_correlation():
    sets = [scenarios.constant(seed) for seed in range(20)]
    fits = [GlobalRegression(family="binomial").fit(s.coords, s.X, s.y > 1) for s in sets]
    assert sum(bool(failed(fit)) for fit in fits) <= 2


def test_every_model_can_be_checked_and_passes_on_clean_data():
    data = scenarios.constant(0)
    multiscale = partial(MultiscaleGWR, bandwidths=[200, 200, 200])
    for model in (RidgeGWR, multiscale, Expansion, SpatialRegression, RandomCoefficients):
        checks = check_fit(data.fit(model))
        assert len(checks) == 8 and all(check.passed and not check.remedy for check in checks)
    assert not failed(scenarios.overdispersed(0).fit(GlobalRegression, family="negative_binomial"))
    data.y = 1.0 * (data.y > 1)
    checks = check_fit(data.fit(GlobalRegression, family="binomial"))
    assert [check.passed for check in checks] == [True] * 6
    data.y = data.X @ np.array([1.0, 2.0])
    assert not failed(data.fit(GWR, bandwidth=50))
