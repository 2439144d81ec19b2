import numpy as np
import pytest
from helpers import dense, reference, simulate
from numpy.testing import assert_allclose, assert_array_equal

from gwr_engine import GWR, GWRError

FIGURES = (
    *("coefficients", "std_errors", "fitted", "leverage", "std_residuals", "cooks_d", "local_r2"),
    *("condition_numbers", "rss", "enp", "sigma2", "r2", "adj_r2", "aicc", "aic", "bic", "cv"),
)


def assert_same_fit(fit, expected, tolerance=1e-7):
    for name in FIGURES:
        ours, theirs = getattr(fit, name), getattr(expected, name)
        assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "great_circle"])
@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("kernel", dense.KERNELS)
def test_equals_the_dense_formulas(kernel, adaptive, metric):
    coords, X, y = simulate.varying(230)
    prior = np.random.default_rng(1).uniform(0.5, 4, len(y))
    bandwidth = 35 if adaptive else 4e4 if kernel in ("bisquare", "tricube", "boxcar") else 8e3
    if metric == "great_circle":  # across the antimeridian, up to the pole
        coords = coords / 1e5 * [200, 1] + [80, 89]
        coords[:, 0] = (coords[:, 0] + 180) % 360 - 180
        bandwidth *= 1 if adaptive else 2
    settings = {"metric": metric, "rotation": 25.0}
    fit = GWR(kernel, adaptive, bandwidth, **settings).fit(coords, X, y, weights=prior)
    W = dense.weights(coords, bandwidth, kernel, adaptive, **settings)
    assert_same_fit(fit, dense.gwr(W, X, y, prior))


@pytest.mark.parametrize("bandwidth", [12, 700, 1500])
@pytest.mark.parametrize("layout", ["clustered", "grid", "line"])
def test_awkward_layouts_and_wide_tiles(layout, bandwidth):
    coords = {
        "clustered": simulate.clustered_places(1521),
        "grid": simulate.grid_places(39),
        "line": np.column_stack([np.arange(1521.0) ** 2, np.zeros(1521)]),
    }[layout]
    _, X, y = simulate.stationary(len(coords))
    fit = GWR("boxcar", True, bandwidth).fit(coords, X, y)
    assert_same_fit(fit, dense.gwr(dense.weights(coords, bandwidth, "boxcar"), X, y))


def test_sparse_points_beside_a_dense_cluster():
    coords, X, y = simulate.stationary(2600)
    coords[:2000] = 5e4 + np.random.default_rng(1).normal(size=(2000, 2))
    fit = GWR(bandwidth=15).fit(coords, X, y)
    assert_allclose(fit.leverage, dense.gwr(dense.weights(coords, 15), X, y).leverage, atol=1e-7)


@pytest.mark.parametrize("kernel", dense.KERNELS)
def test_more_observations_at_one_place_than_neighbours(kernel):
    coords, X, y = simulate.varying(150)
    coords[:50] = coords[0]
    coords[50:] += 2e5
    fit = GWR(kernel, True, 30).fit(coords, X, y)
    assert_same_fit(fit, dense.gwr(dense.weights(coords, 30, kernel), X, y))
    assert any("share one place" in warning for warning in fit.warnings)


def test_a_huge_offset_or_another_row_order_changes_no_slope():
    coords, X, y = reference.georgia()
    plain = GWR().fit(coords, X, y)
    for column in range(3):
        shifted = GWR().fit(coords + 1e8, X + 1e8 * (np.arange(3) == column), y + 1e8)
        assert shifted.bandwidth == plain.bandwidth
        # The offset rounds the data to 1e-8, so "relative" is to the size of a term's slopes.
        scale = np.abs(plain.coefficients[:, 1:]).mean(axis=0)
        assert np.abs((shifted.coefficients - plain.coefficients)[:, 1:] / scale).max() < 1e-6
    order = np.random.default_rng(0).permutation(len(y))
    shuffled = GWR().fit(coords[order], X[order], y[order])
    assert_allclose(shuffled.coefficients, plain.coefficients[order], rtol=1e-9)


def test_an_offset_that_floats_hold_exactly_changes_each_slope_by_nothing():
    coords, X, y = reference.georgia()
    X = np.round(X * 64) / 64
    plain, shifted = (GWR().fit(coords, X + offset, y) for offset in (0, 1e8))
    assert_allclose(shifted.coefficients[:, 1:], plain.coefficients[:, 1:], rtol=1e-9)
    assert_allclose(shifted.std_errors[:, 1:], plain.std_errors[:, 1:], rtol=1e-9)


def test_the_scale_of_prior_weights_does_not_matter():
    coords, X, y = simulate.varying()
    prior = np.random.default_rng(2).uniform(1, 9, len(y))
    small, large = (GWR().fit(coords, X, y, weights=prior * scale) for scale in (1e-9, 1e9))
    assert small.aicc == pytest.approx(large.aicc)
    assert_allclose(small.std_errors, large.std_errors)
    assert_allclose(small.predict(coords, X).pred_se, large.predict(coords, X).pred_se)


def test_standardised_coefficients_with_values_in_the_users_units():
    coords, X, y = reference.georgia()
    plain, scaled = (
        GWR(bandwidth=90, standardize=flag).fit(coords, X, y) for flag in (False, True)
    )
    assert_allclose(scaled.coefficients[:, 1:], plain.coefficients[:, 1:] * X.std(axis=0) / y.std())
    assert_allclose(scaled.fitted, plain.fitted)
    assert_allclose(scaled.predict(coords, X).pred_high, plain.predict(coords, X).pred_high)


def test_standard_errors_match_the_spread_over_repeated_noise():
    coords, X, _ = simulate.stationary(150)
    random = np.random.default_rng(3)
    prior = random.uniform(0.2, 5, 150)
    noises = random.normal(size=(300, 150)) / np.sqrt(prior)
    fits = [GWR(bandwidth=40).fit(coords, X, X[:, 0] + e, weights=prior) for e in noises]
    spread = np.std([fit.coefficients for fit in fits], axis=0)
    assert np.mean([fit.std_errors / spread for fit in fits]) == pytest.approx(1, abs=0.03)


class TestAliasing:
    def test_a_locally_constant_dummy_is_dropped_as_lm_would(self):
        coords, X, y = simulate.varying(300)
        dummy = (coords[:, 0] > 5e4) * 1.0
        fit = GWR(bandwidth=30).fit(coords, np.column_stack([dummy, X]), y, names=list("dabc"))
        W = dense.weights(coords, 30)
        constant = np.array([np.ptp(dummy[w > 1e-9]) == 0 for w in W])
        assert 0 < constant.sum() < 300
        assert_array_equal(np.isnan(fit.coefficients[:, 1]), constant)
        assert set(fit.status[constant]) == {"not estimable: d"}
        without = dense.gwr(W, X, y)
        assert_allclose(fit.coefficients[constant][:, [0, 2, 3, 4]], without.coefficients[constant])
        assert_allclose(fit.leverage[constant], without.leverage[constant])
        assert np.isfinite([fit.aicc, fit.cv, *fit.fitted]).all()

    def test_the_later_of_two_locally_equal_terms_is_dropped(self):
        coords, X, y = simulate.varying(300)
        X[:, 2] = np.where(coords[:, 0] < 6e4, 3 * X[:, 0] + 1, X[:, 2])
        missing = np.isnan(GWR(bandwidth=30).fit(coords, X, y).coefficients)
        assert missing[coords[:, 0] < 2e4, 3].all() and not missing[:, :3].any()

    def test_an_island_fits_itself_and_counts_in_cross_validation(self):
        coords, X, y = simulate.varying()
        coords[0] = 1e7
        fit = GWR(adaptive=False, bandwidth=4e4).fit(coords, X, y)
        assert (fit.fitted[0], fit.leverage[0]) == pytest.approx((y[0], 1))
        assert np.isnan([*fit.coefficients[0, 1:], fit.std_residuals[0], fit.local_r2[0]]).all()
        rest = GWR(adaptive=False, bandwidth=4e4).fit(coords[1:], X[1:], y[1:])
        assert fit.cv * 200 == pytest.approx(rest.cv * 199 + (y[0] - np.median(y)) ** 2)

    def test_a_term_that_is_aliased_everywhere_is_named(self):
        coords, X, y = simulate.varying()
        coords[:100] += 1e7
        with pytest.raises(GWRError, match="'x4' cannot be estimated anywhere"):
            GWR(bandwidth=30).fit(coords, np.column_stack([X, np.arange(200) < 100]), y)

    def test_no_prediction_for_a_value_that_no_neighbour_has(self):
        coords, X, y = simulate.varying(300)
        X[:, 0] = coords[:, 0] > 8e4
        prediction = (
            GWR(bandwidth=25).fit(coords, X, y).predict([[0, 0]] * 2, [[0, 1, 1], [1, 1, 1]])
        )
        assert list(np.isnan(prediction.predicted)) == [False, True]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kernel": "round"}, "Unknown kernel"),
        ({"bandwidth": 3}, "too few for 4 terms"),
        ({"bandwidth": 201}, "only 200 usable"),
        ({"bandwidth": float("nan")}, "bandwidth is nan"),
        ({"bandwidth_min": 50, "bandwidth_max": 20}, "above the maximum"),
        ({"adaptive": False, "bandwidth": 1e-3}, "fitted exactly"),
        ({"alpha": 1}, "significance level"),
        ({"metric": "great_circle"}, "not a longitude and a latitude"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(GWRError, match=message):
        GWR(**settings).fit(*simulate.varying())


def test_a_perfect_fit_is_returned_with_a_warning():
    coords, X, _ = simulate.varying()
    fit = GWR().fit(coords, X, 2 + X @ [1, 2, 3])
    assert_allclose(fit.coefficients, np.tile([2, 1, 2, 3], (200, 1)))
    assert any("without any error" in warning for warning in fit.warnings)


def test_where_y_is_level_the_local_r2_has_a_status():
    coords, X, y = simulate.stationary(400)
    assert set(GWR(bandwidth=30).fit(coords, X, y).status) == {"ok"}
    fit = GWR(bandwidth=30).fit(coords, X, np.where(coords[:, 0] < 5e4, 0, y + 3))
    assert np.isnan(fit.local_r2).any() and np.nanmin(fit.local_r2) < -1
    assert list(fit.status != "ok") == list(~(fit.local_r2 > -1))
    assert sum("hardly varies nearby" in warning for warning in fit.warnings) == 1
