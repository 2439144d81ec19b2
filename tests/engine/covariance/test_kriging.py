import numpy as np
import pytest
from helpers import dense, reference, simulate
from numpy.testing import assert_allclose

import gwr_engine as engine
from gwr_engine import GLS, GWR, GWRError, Runner
from gwr_engine.covariance.matern import matern, matern_slope
from tools import scenarios, trials


def dense_kriged(parts, coords, X, y, coefficients, place, x):
    """The local equation at a place, plus its residuals kriged from the 24 nearest rows."""
    near = np.argsort(dense.distances(place[None], coords)[0])[:24]
    among = parts.spatial * np.exp(-dense.distances(coords[near], coords[near]) / parts.range)
    towards = parts.spatial * np.exp(-dense.distances(place[None], coords[near])[0] / parts.range)
    weights = np.linalg.solve(among + parts.nugget * np.eye(24), towards)
    residuals = y[near] - dense.with_constant(X[near]) @ coefficients
    return np.r_[1, x] @ coefficients + weights @ residuals


@pytest.mark.parametrize("settings", [{}, {"standardize": True}, {"local_linear": True}])
def test_predictions_equal_the_dense_ones_also_far_from_zero(settings):
    data, new = scenarios.correlated_and_varying(0), scenarios.correlated(1, 5)
    data.X, data.y, new.X = data.X + 1e4, data.y - 1e5, new.X + 1e4
    fit = data.fit(GWR, bandwidth=90, krige_residuals=True, **settings)
    plain = data.fit(GWR, bandwidth=90, local_linear="local_linear" in settings)
    rows = zip(plain.predict(new.coords).coefficients, new.coords, new.X)
    expected = [
        dense_kriged(fit.study.components, data.coords, data.X, data.y, *row) for row in rows
    ]
    assert_allclose(fit.predict(new.coords, new.X).predicted, expected, 0, 1e-3)


def test_the_search_and_the_reported_error_are_those_of_true_refits():
    data = scenarios.correlated_and_varying(0, 150)
    fit, misses = data.fit(GWR, krige_residuals=True), []
    W, design = dense.weights(data.coords, fit.bandwidth), dense.with_constant(data.X)
    for row, own in enumerate(dense.operators(W - np.eye(150), design, 1.0) @ data.y):
        others = (np.delete(each, row, 0) for each in (data.coords, data.X, data.y))
        predicted = dense_kriged(fit.study.components, *others, own, data.coords[row], data.X[row])
        misses.append(data.y[row] - predicted)
    assert fit.kriging.rmse == pytest.approx(simulate.rmse(np.array(misses), 0), 1e-4)
    assert np.nanmin(fit.search.scores) == pytest.approx(fit.kriging.rmse**2)
    assert fit.kriging.plain_rmse == pytest.approx(data.fit(GWR, criterion="cv").cv ** 0.5)


def held_out(model, coords, X, y, held):
    prediction = model.fit(coords[~held], X[~held], y[~held]).predict(coords[held], X[held])
    covered = np.nan
    if prediction.pred_low is not None:
        covered = np.mean((prediction.pred_low < y[held]) & (y[held] < prediction.pred_high))
    return simulate.rmse(prediction.predicted, y[held]), covered


def test_swiss_rain_is_within_2_percent_of_a_global_regression_with_kriging():
    data, model = reference.swiss(), GWR(krige_residuals=True)
    rmse, covered = np.mean([held_out(model, *data, np.arange(467) % 4 == k) for k in range(4)], 0)
    assert rmse < 1.02 * np.mean([52, 46, 48, 54]) and 0.93 < covered < 0.97


def test_where_slopes_vary_it_beats_both_parts_and_its_intervals_cover():
    sets, held = [scenarios.correlated(seed, 800, 3) for seed in range(4)], np.arange(800) % 2 == 0
    (ours, covered), (alone, _), (overall, _) = (
        np.mean([held_out(model, each.coords, each.X, each.y, held) for each in sets], axis=0)
        for model in (GWR(krige_residuals=True), GWR(), GLS())
    )
    assert ours < 0.95 * alone and ours < 0.9 * overall and 0.93 < covered < 0.97


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (engine.RobustGWR, {"method": "resistant"}),
        (engine.RidgeGWR, {}),
        (engine.MixedGWR, {"global_terms": ["x2"]}),
        (engine.MultiscaleGWR, {"bandwidths": [150, 150, 150]}),
    ],
)
def test_every_method_gains_from_it(kind, settings):
    data, held = scenarios.correlated(0, 600), np.arange(600) % 2 == 0
    settings = settings | ({} if "bandwidths" in settings else {"bandwidth": 150})
    (ours, covered), (plain, _) = (
        held_out(kind(krige_residuals=on, **settings), data.coords, data.X, data.y, held)
        for on in (True, False)
    )
    assert ours < 0.9 * plain and not covered < 0.9


def test_repeated_places_count_once_and_are_left_out_whole():
    data = scenarios.correlated(0, 150)
    noise = np.random.default_rng(0).normal(0, 0.01, 450)
    visits = (np.tile(data.coords, (3, 1)), np.tile(data.X, (3, 1)), np.tile(data.y, 3) + noise)
    fit, once = GWR(krige_residuals=True).fit(*visits), data.fit(GWR, krige_residuals=True)
    assert fit.kriging.rmse == pytest.approx(once.kriging.rmse, 0.1)


def test_independent_errors_leave_nothing_to_krige_and_counts_are_refused():
    data = scenarios.constant(0)
    fit = data.fit(GWR, krige_residuals=True)
    assert fit.kriging is None and fit.bandwidth == data.fit(GWR).bandwidth
    with pytest.raises(GWRError, match="Gaussian family only"):
        scenarios.counts(0).fit(GWR, krige_residuals=True)


def test_threads_change_nothing():
    data, new = scenarios.correlated(0, 1500), scenarios.correlated(1, 2500)
    fit = data.fit(GWR, krige_residuals=True, bandwidth=200)
    one, other = (fit.predict(new.coords, new.X, runner=Runner(n)).pred_high for n in (1, 3))
    assert (one == other).all()


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_each_smoothness_has_the_same_range_and_the_right_slope(smoothness):
    at = np.array([0.1, 1, 3])
    values = matern(at, smoothness)
    assert values[1] == pytest.approx(np.exp(-1), 1e-4)
    expected = (matern(at * np.exp(-1e-6), smoothness) - values) / 1e-6
    assert_allclose(matern_slope(at, values, smoothness), expected, 1e-4)


def test_the_smooth_errors_of_a_raster_are_not_taken_for_varying_slopes():
    rows = [trials.on_raster(scenarios.smooth_raster(seed, 625)) for seed in range(4)]
    assert all(row["false"][0] for row in rows)
    assert sum(row["false"][1] + row["b varies"] for row in rows) <= 1
    assert scenarios.correlated(0, 600).fit(GWR, errors="estimated").errors.smoothness == 0.5
