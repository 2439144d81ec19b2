import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from helpers import dense, simulate
from helpers.rates import assert_rare
from numpy.testing import assert_allclose

from gwr_engine import (
    GWR,
    GWRError,
    Runner,
    SpaceTimeGWR,
    forecast_error,
    kernel_weights,
    sample_data,
    term_effects,
    time_gain,
)
from tools import scenarios, trials


def panel(sites=40, periods=6, seed=0, **settings):
    """Unbalanced, and in no order."""
    data = sample_data(sites, seed=seed, periods=periods, **settings)
    rows = np.random.default_rng(seed).permutation(len(data.y))[: int(0.85 * len(data.y))]
    return replace(data, **{k: v[rows] for k, v in vars(data).items() if v is not None})


def fitted(data, times=None, runner=None, **settings):
    times = data.times if times is None else times
    return SpaceTimeGWR(**settings).fit(data.coords, data.X, data.y, times=times, runner=runner)


def assert_equals_dense(fit, expected):
    for name in ("coefficients", "std_errors", "leverage", "aicc", "cv", "local_r2"):
        assert_allclose(getattr(fit, name), getattr(expected, name), 1e-6, 1e-7, err_msg=name)


@pytest.mark.parametrize("past_only", [False, True])
@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("kernel", dense.KERNELS)
def test_every_kernel_equals_the_dense_fit(kernel, adaptive, past_only):
    data, size = panel(), 60 if adaptive else 9e4
    settings = {"kernel": kernel, "adaptive": adaptive, "past_only": past_only}
    W = dense.space_time_weights(data.coords, data.times, 12_000, size, **settings)
    fit = fitted(data, time_scale=12_000, bandwidth=size, **settings)
    assert_equals_dense(fit, dense.gwr(W, data.X, data.y))
    own = kernel_weights(
        data.coords, data.coords[3], size, data.times, data.times[3], time_scale=12_000, **settings
    )
    assert_allclose(own, W[3], atol=1e-6)


@pytest.mark.parametrize("past_only", [False, True])
@pytest.mark.parametrize(
    "metric", [{"metric": "great_circle"}, {"metric": "manhattan", "rotation": 25}]
)
def test_the_sphere_and_streets_equal_the_dense_fit(metric, past_only):
    data, scale = panel(150), 12_000
    if "rotation" not in metric:  # half the globe, across the 180th meridian
        data, scale = replace(data, coords=data.coords * [0.0018, 0.0015] + [100, -75]), 2e6
    W = dense.space_time_weights(data.coords, data.times, scale, 50, past_only=past_only, **metric)
    fit = fitted(data, time_scale=scale, bandwidth=50, past_only=past_only, **metric)
    assert_equals_dense(fit, dense.gwr(W, data.X, data.y))


def test_a_grid_of_sites_with_ties_everywhere_ignores_the_order_of_rows():
    data = sample_data(49, periods=5)
    data = replace(data, coords=np.tile(simulate.grid_places(7), (5, 1)))
    W = dense.space_time_weights(data.coords, data.times, 1, 25, "boxcar")
    assert_equals_dense(
        fitted(data, time_scale=1, bandwidth=25, kernel="boxcar"), dense.gwr(W, data.X, data.y)
    )
    order = np.random.default_rng(0).permutation(245)
    shuffled = replace(data, **{k: v[order] for k, v in vars(data).items() if v is not None})
    one, other = (fitted(each, errors="estimated") for each in (data, shuffled))
    assert_allclose(one.std_errors[order], other.std_errors, 1e-5)


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial"])
def test_counts_equal_the_dense_fit_and_find_the_movement(family):
    data = panel(200, family=family)
    size = {"trials" if family == "binomial" else "exposure": data.size}
    fit = SpaceTimeGWR(family=family).fit(data.coords, data.X, data.y, times=data.times, **size)
    W = dense.space_time_weights(data.coords, data.times, fit.details.time_scale, fit.bandwidth)
    own = (dense.negative_binomial, fit.theta) if fit.theta else (dense.glm, family)
    for row in (0, 50):
        expected = own[0](W[row], dense.with_constant(data.X), data.y, data.size, own[1])[0]
        assert_allclose(fit.coefficients[row], expected, atol=1e-5)
    assert time_gain(fit).helps and forecast_error(fit).count


def test_local_linear_fits_slope_in_time_too():
    data = panel()
    W = dense.space_time_weights(data.coords, data.times, 9000, 120)
    C = dense.local_linear_operators(W, np.c_[data.coords, data.times], dense.with_constant(data.X))
    fit = fitted(data, time_scale=9000, bandwidth=120, local_linear=True)
    assert_allclose(fit.coefficients, C @ data.y, atol=1e-6)
    brief = fitted(panel(100), time_scale=1e6, bandwidth=60, local_linear=True)
    forecast = brief.predict(data.coords[:1], data.X[:1], times=2007)
    assert np.isnan(forecast.predicted[0]) and "no trend" in forecast.status[0]


def test_a_time_scale_of_zero_is_plain_gwr():
    data = panel()
    fit, plain = fitted(data, time_scale=0), GWR().fit(data.coords, data.X, data.y)
    assert fit.bandwidth == plain.bandwidth and np.isinf(fit.details.duration)
    assert_allclose(fit.coefficients, plain.coefficients)


def test_a_moving_pattern_is_recovered_far_better_than_by_gwr():
    data = panel(400, 10)
    fit, plain = fitted(data, errors="estimated"), GWR().fit(data.coords, data.X, data.y)
    ours, theirs = (
        simulate.rmse(each.coefficients[:, 2], data.coefficients[:, 2]) for each in (fit, plain)
    )
    assert ours < 0.4 * theirs and time_gain(fit).helps
    assert [effect.moves for effect in term_effects(fit)] == [False, True, False]
    error = forecast_error(fit)
    assert error.since == 2010 and error.rmse < 0.7 * error.plain_rmse < error.global_rmse


@pytest.mark.parametrize(
    "settings", [{}, {"adaptive": False, "kernel": "gaussian"}, {"past_only": True}]
)
def test_the_search_is_close_to_the_best_of_a_fine_grid(settings):
    data = panel(120)
    fit = fitted(data, **settings)
    best = min(fitted(data, time_scale=c, **settings).aicc for c in np.geomspace(1500, 6e4, 18))
    assert fit.details.searched and fit.aicc < best + 2


def test_neither_the_unit_of_time_nor_the_threads_matter():
    data = panel(60)
    fit = fitted(data, errors="estimated", runner=Runner(1))
    dates = np.datetime64("2020-03-01") + (data.times - 2001) * np.timedelta64(7, "D")
    zone = dt.timezone(dt.timedelta(hours=9))
    zoned = [dt.datetime(2020, 3, 1, int(t - 2001), tzinfo=zone) for t in data.times]
    for times, per_year in (
        (data.times * 3e7 + 1e9, 3e7),
        (data.times / 1e6, 1e-6),
        (dates, 7),
        (zoned, 1 / 24),
    ):
        other = fitted(data, times, errors="estimated", runner=Runner(3))
        assert other.bandwidth == fit.bandwidth
        assert other.details.time_scale * per_year == pytest.approx(fit.details.time_scale, 1e-6)
        assert_allclose(other.std_errors, fit.std_errors, 1e-4)


@pytest.mark.parametrize("scale", [0, 8000])
@pytest.mark.parametrize("kernel", ["bisquare", "gaussian"])
def test_past_only_uses_no_later_row(kernel, scale):
    data, settings = (
        panel(),
        {"time_scale": scale, "bandwidth": 50, "kernel": kernel, "past_only": True},
    )
    early = data.times <= 2003
    spoilt = fitted(replace(data, y=np.where(early, data.y, 1000 * data.y)), **settings)
    fit = fitted(data, **settings)
    assert_allclose(spoilt.coefficients[early], fit.coefficients[early], atol=1e-8)
    assert any("earliest" in warning for warning in fit.warnings)
    before = fit.predict(data.coords[:1], data.X[:1], times=2000)
    assert np.isnan(before.predicted[0]) and "no neighbours" in before.status[0]


def test_forecasts_equal_the_dense_ones_and_far_times_are_marked():
    data = panel()
    fit, when = (
        fitted(data, time_scale=8000, bandwidth=60),
        np.array([2003.5, 2007, 2008, 2030, 1900]),
    )
    forecast = fit.predict(data.coords[:5], data.X[:5], times=when)
    W = dense.space_time_weights(data.coords, data.times, 8000, 60, at=(data.coords[:5], when))
    expected = dense.operators(W, dense.with_constant(data.X), 1.0) @ data.y
    assert_allclose(forecast.coefficients[:4], expected[:4], atol=1e-5)
    assert forecast.status.tolist() == ["ok"] * 3 + ["far from the data in time"] * 2


def test_standard_errors_under_a_transient_error_equal_the_dense_sandwich():
    data = scenarios.yearly_patterns(0, 240)
    fit = data.fit(SpaceTimeGWR, errors="estimated", time_scale=500, bandwidth=150)
    errors, times = fit.errors, data.keywords["times"]
    assert errors.transient > 0.3 and not errors.varying and not errors.variance_by
    apart = dense.distances(data.coords, data.coords) / errors.transient_range
    total = dense.error_covariance(data.coords, errors)
    total += errors.transient * np.exp(-np.hypot(apart, (times[:, None] - times) / errors.duration))
    W = dense.space_time_weights(data.coords, times, 500, 150)
    expected = dense.sandwich_errors(dense.operators(W, dense.with_constant(data.X), 1.0), total)
    assert_allclose(fit.std_errors, expected, rtol=0.1)


def test_messy_panels_rarely_give_a_false_finding():
    pooled = []
    for name in ("clean_panel", "site_effects", "lasting_patterns", "yearly_patterns", "serial"):
        rows = [trials.over_time(getattr(scenarios, name)(seed)) for seed in range(6)]
        assert sum(row["false"][1] for row in rows) <= 1, name
        assert sum(row["a moves"] + row["b moves"] for row in rows) <= 1, name
        assert sum(row["helps"] for row in rows) == 0 or name == "yearly_patterns", name
        pooled += [
            found for row in rows for found in (row["false"][1], row["a moves"], row["b moves"])
        ]
    assert_rare(pooled)


def test_movement_is_found_beside_a_site_effect():
    rows = [trials.over_time(scenarios.moving_with_site_effects(seed)) for seed in range(3)]
    assert all(row["helps"] and row["a moves"] for row in rows)


def test_mistakes_with_times_are_named():
    data = panel()
    given, fit = (data.coords, data.X, data.y), fitted(data, time_scale=9000, bandwidth=60)
    mistakes = {
        "needs the time": lambda: SpaceTimeGWR().fit(*given),
        "takes no times": lambda: GWR().fit(*given, times=data.times),
        "same time": lambda: fitted(data, 2001),
        "Make dates of text": lambda: fitted(data, ["2001-03-04"] * len(data.y)),
        "the time": lambda: fitted(data, np.r_[np.nan, data.times[1:]]),
        "time scale": lambda: SpaceTimeGWR(time_scale=-1),
        "needs those to predict": lambda: fit.predict(data.coords, data.X),
        "times are numbers": lambda: fit.predict(data.coords, times=np.datetime64("2007-01-01")),
        "needs a fit of space-time": lambda: time_gain(GWR().fit(*given)),
    }
    for words, mistake in mistakes.items():
        with pytest.raises(GWRError, match=words):
            mistake()
