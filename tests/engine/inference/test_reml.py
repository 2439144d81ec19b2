from types import SimpleNamespace

import numpy as np
import pytest
from helpers import dense
from numpy.testing import assert_allclose

from gwr_engine import GWR, Metric
from gwr_engine.covariance.groups import Sites
from gwr_engine.inference.likelihood import (
    DURATION,
    NUGGET,
    SLOPE_DURATION,
    SLOPES,
    TRANSIENT,
    TRANSIENT_RANGE,
    Likelihood,
)
from tools import scenarios


@pytest.mark.parametrize("timed", [False, True])
def test_the_likelihood_and_its_gradient_equal_the_dense_ones(timed):
    data, random = scenarios.clustered(0, 96), np.random.default_rng(0)
    groups, weights = np.arange(96) // 8, random.uniform(0.5, 2, 96)
    fan, times = random.uniform(0.2, 3, 96), np.arange(96.0) % 8
    sites = Sites(data.coords, Metric(), groups, None, times if timed else None)
    design = dense.with_constant(data.X)
    likelihood = Likelihood(sites, [np.arange(96)], design, data.y, weights, fan)
    d, lags = dense.distances(data.coords, data.coords), times[:, None] - times

    def expected(values):
        reach, slope_reach, passing_reach, duration, slope_duration = np.exp(values[:NUGGET])
        *variances, transient, fanning, trend = values[NUGGET:SLOPES]
        figures = dict(zip(("nugget", "row", "group", "spatial"), variances), range=reach)
        total = dense.error_covariance(data.coords, SimpleNamespace(**figures), weights, groups)
        across = (d / np.hypot(*np.ptp(data.coords, axis=0))) ** 2
        total += np.diag(fanning * fan / weights)
        drift = 1 + timed * np.exp(-3 * (lags / 7) ** 2)
        total += trend * (np.exp(-3 * across) + 0.1 * np.exp(-16 * across)) * drift
        smooth = (1 + d / slope_reach) * np.exp(-d / slope_reach)
        steady, moving = values[SLOPES : SLOPES + 2], values[SLOPES + 2 :]
        total += ((data.X * steady) @ data.X.T + 0.2 * steady.sum()) * smooth
        if timed:
            total += transient * np.exp(-np.hypot(d / passing_reach, lags / duration))
            smooth *= np.exp(-((lags / slope_duration) ** 2) / 2)
            total += ((data.X * moving) @ data.X.T + 0.2 * moving.sum()) * smooth
        return dense.restricted_likelihood(total, design, data.y)

    free = np.ones(likelihood.size, dtype=bool)
    free[[TRANSIENT_RANGE, DURATION, SLOPE_DURATION, TRANSIENT]] = timed
    starts = (np.r_[7, 8, 6, 1, 0.5, random.uniform(0.1, 1, len(free) - 5)] for _ in range(2))
    one, other = (likelihood.at(values * free, free) for values in starts)
    gain = expected(one.values) - expected(other.values)
    assert one.log_likelihood - other.log_likelihood == pytest.approx(gain)
    steps = 1e-6 * np.eye(likelihood.size)
    slopes = [(expected(one.values + step) - expected(one.values - step)) / 2e-6 for step in steps]
    assert_allclose(one.gradient, slopes, rtol=1e-4, atol=1e-6)


def test_the_range_and_the_variances_are_recovered_beside_a_varying_slope():
    models = [
        scenarios.correlated(seed, 3000, change=3)
        .fit(GWR, errors="estimated", bandwidth=150)
        .errors
        for seed in range(3)
    ]
    # Within one map, only the rate at which the correlation falls is well determined.
    assert np.mean([each.spatial / each.range for each in models]) == pytest.approx(0.8 / 1500, 0.2)
    assert np.mean([each.nugget for each in models]) == pytest.approx(0.2, rel=0.2)
    assert all("a" in each.varying and not each.group for each in models)


@pytest.mark.parametrize("kind", ["place", "given"])
def test_a_group_effect_is_recovered(kind):
    data = scenarios.repeated(1, 1600)
    if kind == "given":  # people who move about
        data.coords, data.keywords = (
            scenarios.constant(0, 1600).coords,
            {"groups": np.arange(1600) // 8},
        )
    errors = data.fit(GWR, errors="estimated", bandwidth=1000).errors
    assert (errors.grouping, errors.groups, errors.spatial) == (kind, 200, 0)
    assert_allclose([errors.group, errors.nugget], [0.8, 0.2], rtol=0.2)


def test_weights_that_overstate_the_precision_get_a_variance_per_row():
    data = scenarios.constant(0, 1000)
    weights = 10 ** np.random.default_rng(1).uniform(0, 2, 1000)
    data.keywords = {"weights": weights}
    assert data.fit(GWR, errors="estimated", bandwidth=500).errors.row == pytest.approx(1, rel=0.15)
    data.y = data.X[:, 0] + (data.y - 1 - data.X[:, 0]) / np.sqrt(weights)
    assert data.fit(GWR, errors="estimated", bandwidth=500).errors.independent
