"""The verdicts and the checks of shape: their rates, their agreement, and a dense likelihood."""

from functools import cache

import numpy as np
import pytest
from helpers.rates import assert_rare
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from gwr_engine import (
    GWR,
    SHAPE_CHECKS,
    Expansion,
    GlobalRegression,
    MixedGWR,
    MultiscaleGWR,
    RidgeGWR,
    RobustGWR,
    SpaceTimeGWR,
    check_fit,
    term_effects,
    term_residuals,
    verdicts,
    with_estimated_errors,
)
from gwr_engine.inference.patches import PatchSlopes
from tools import scenarios, trials


@cache
def rows_of(name, sets, *size):
    return [trials.verdict(getattr(scenarios, name)(seed, *size)) for seed in range(sets)]


def share(key, *case):
    return np.mean([row[key] for row in rows_of(*case)])


def shape_checks(fit):
    return {check.name: check for check in check_fit(fit) if check.name in SHAPE_CHECKS}


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("logarithm", "curvature"),
        ("plateau", "curvature"),
        ("curved_counts", "curvature"),
        ("interaction", "interaction"),
        ("elasticity", "scale"),
    ],
)
def test_one_shape_for_the_whole_map_fails_its_check_and_is_not_called_variation(name, check):
    assert share(check, name, 20, 200) >= 0.9
    assert share("a shape", name, 20, 200) >= 0.1  # where a test of the straight line would say so
    assert share("a varies", name, 20, 200) <= 0.1


def test_constant_slopes_rarely_vary_and_straight_data_rarely_fail_a_check():
    names = ("constant", "correlated", "fanning", "wild", "overdispersed", "positive")
    rows = [row for name in names for row in rows_of(name, 20)]
    assert_rare([row["a varies"] or row["b varies"] for row in rows])
    assert_rare([row["any check"] for row in rows], fault=0.17, level=0.06)


@pytest.mark.parametrize("name", ["waves", "smooth_variables", "georgia_hill"])
def test_a_slope_that_varies_is_found_beside_one_that_does_not(name):
    assert share("a varies", name, 10) == 1 and share("b varies", name, 10) <= 0.1


def test_a_large_layer_shows_a_change_too_gentle_for_any_block():
    assert share("a varies", "gentle_tilt", 3, 5000) == 1
    assert share("a varies", "correlated", 3, 5000) == share("a varies", "logarithm", 3, 5000) == 0


def test_variation_stays_when_the_variable_bends_too():
    data = scenarios.logarithm(0)
    data.y += 3 * scenarios.hill(data.coords) * data.X[:, 0]
    fit = data.fit(GlobalRegression)
    assert verdicts(fit)[0].verdict == "varies" and not shape_checks(fit)["curvature"].passed


def test_idle_variables_do_not_add_up_to_a_finding():
    def any_varies(seed):
        generator = np.random.default_rng(seed)
        coords, X = generator.random((120, 2)), generator.normal(size=(120, 10))
        fit = GlobalRegression().fit(coords, X, generator.normal(size=120))
        return any(each.verdict == "varies" for each in verdicts(fit))

    assert_rare([any_varies(seed) for seed in range(70)])


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("logarithm", {"log_fields": ["a"]}, "a curve in a"),
        ("interaction", {"products": [("a", "b")]}, "an interaction of a and b"),
        ("elasticity", {"dependent_scale": "log"}, "the logarithm of the dependent variable"),
    ],
)
def test_the_remedy_is_named_and_mends_the_fault(name, settings, words):
    data = getattr(scenarios, name)(1)
    fit = data.fit(GWR)
    remedy = next(each.settings for each in shape_checks(fit).values() if each.warning)
    assert settings.items() <= remedy.items()
    assert words in [each.explained_by for each in verdicts(fit)]
    mended = data.fit(GWR, **remedy)
    assert all(each.passed for each in shape_checks(mended).values()) and mended.aicc < fit.aicc
    assert {each.verdict for each in verdicts(mended)} == {"no_evidence"}


def test_a_needless_logarithm_is_found_too():
    generator = np.random.default_rng(0)
    coords, X = generator.random((300, 2)), generator.uniform(0, 10, (300, 2))
    y = 3 + X.sum(axis=1) + generator.normal(0, 0.7, 300)
    check = shape_checks(GlobalRegression(dependent_scale="log").fit(coords, X, y))["scale"]
    assert check.settings["dependent_scale"] == "identity"


def test_counts_whose_effects_add_fail_the_check_of_the_link():
    generator = np.random.default_rng(0)
    coords, X = generator.random((400, 2)), generator.uniform(0, 1, (400, 3))
    y = generator.poisson(1 + 60 * np.maximum(X.sum(axis=1) - 0.6, 0))
    check = shape_checks(GlobalRegression(family="poisson").fit(coords, X, y))["scale"]
    assert not check.passed and ("x1", "x2") in check.settings["products"]
    assert share("scale", "curved_counts", 20, 200) <= 0.05


def test_a_variable_that_goes_with_a_curved_one_is_warned_of():
    rows = [trials.verdict_and_map(scenarios.curve_beside_idle(seed)) for seed in range(4)]
    assert all(row["b is warned of"] for row in rows)
    assert shape_checks(scenarios.curve_without_pattern(0).fit(GWR))["curvature"].stand_ins == ()


def test_every_model_gives_the_same_verdicts_and_one_p_for_a_global_slope():
    data = scenarios.correlated_and_varying(0, 150)
    alone = data.fit(GlobalRegression, errors="estimated")
    expected = [(each.verdict, each.p) for each in verdicts(alone)]
    assert [verdict for verdict, _ in expected] == ["varies", "no_evidence"]
    models = [
        (GWR, {}),
        (GWR, {"bandwidth": 30, "kernel": "gaussian", "standardize": True}),
        (RidgeGWR, {}),
        (MixedGWR, {"global_terms": ["b"]}),
        (MultiscaleGWR, {"bandwidths": [40, 60, 140]}),
        (Expansion, {}),
    ]
    fits = [data.fit(model, errors="estimated", **settings) for model, settings in models]
    for fit in [*fits, with_estimated_errors(data.fit(GWR))]:
        found = verdicts(fit)
        assert [each.verdict for each in found] == [verdict for verdict, _ in expected]
        assert [each.p for each in found] == pytest.approx([p for _, p in expected], rel=1e-3)
        assert [each.estimate_p for each in found] == pytest.approx(alone.first_row()[3][1:], 1e-4)
        assert term_effects(fit)[0].varies is True
    robust = data.fit(RobustGWR, errors="estimated")
    assert robust.global_fit.first_row()[3] == pytest.approx(alone.first_row()[3])


def test_the_map_wide_effect_of_a_robust_fit_is_without_its_outliers():
    data = scenarios.constant(0)
    data.X[:6, 0], data.y[:6] = 15, -20
    fit = data.fit(RobustGWR, method="resistant", errors="estimated")
    a = verdicts(fit)[0]
    assert fit.global_fit.coefficients[0, 1] < 0 and a.low < 1 < a.high and a.tested <= 194


def test_a_true_effect_on_correlated_counts_is_reported():
    fits = [
        scenarios.correlated_counts(s).fit(GWR, bandwidth=40, **trials.DIALOG) for s in range(8)
    ]
    assert sum(verdicts(fit)[0].low > 0 for fit in fits) >= 7


def test_the_order_of_the_rows_has_no_say():
    data, order = scenarios.logarithm(0, 700), np.random.default_rng(0).permutation(700)
    one = verdicts(GlobalRegression().fit(data.coords, data.X, data.y))
    other = verdicts(GlobalRegression().fit(data.coords[order], data.X[order], data.y[order]))
    assert [each.p for each in one] == pytest.approx([each.p for each in other], rel=1e-4)


def test_a_few_broad_shocks_leave_the_slope_of_an_unrelated_variable_its_degrees_of_freedom():
    generator = np.random.default_rng(0)
    coords, X, times = (
        generator.random((300, 2)),
        generator.normal(size=(300, 1)),
        generator.random(300),
    )
    y = 0.5 * X[:, 0] + 2 * times + np.sin(5 * times) + generator.normal(0, 0.5, 300)
    fit = SpaceTimeGWR(bandwidth=150, time_scale=0, errors="estimated").fit(
        coords, X, y, times=times
    )
    assert fit.errors.transient > 0 and fit.test_dof > 15
    assert (fit.significance[:, 1] == 1).mean() > 0.9


def test_the_likelihood_ratio_is_that_of_a_dense_fit():
    data = scenarios.georgia_hill(3)
    data.y = np.clip(data.y - 0.6 * (data.slope - 1) * data.X[:, 0], -9, 9)
    test = data.fit(GlobalRegression).study.shape.straight
    sample = test.sample.data
    x, distances = (sample.X - sample.X.mean(0)) / sample.X.std(0), cdist(*[sample.coords] * 2)
    contrasts = np.linalg.svd(np.column_stack([np.ones(sample.n), x]))[0][:, 3:]
    y, limits = contrasts.T @ test.residuals, test._likelihood.limits[:2].tolist()
    assert test._variance_function is None

    def deviance(values):
        reach = distances / np.exp(values[1])
        products = (x * values[3:]) @ x.T + 0.2 * values[3:].sum()
        full = np.eye(sample.n) + values[2] * np.exp(-distances / np.exp(values[0]))
        reduced = contrasts.T @ (full + products * (1 + reach) * np.exp(-reach)) @ contrasts
        return len(y) * np.log(y @ np.linalg.solve(reduced, y)) + np.linalg.slogdet(reduced)[1]

    def best(most):
        bounds = [*limits, (0, 20), (0, most), (0, 20)]
        starts = ([reach, 8.0, 0.1, min(most, 0.3), 0.01] for reach in (5.5, 7.5))
        return min(optimize.minimize(deviance, start, bounds=bounds).fun for start in starts)

    ratio = best(1e-12) - best(20)
    assert 6 < ratio < 60
    expected = (stats.chi2.sf(ratio, 1) + stats.chi2.sf(ratio, 2)) / 4
    assert np.log(test.p(1)) == pytest.approx(np.log(expected), abs=0.3)


def test_scatter_among_the_patches_is_no_pattern():
    generator = np.random.default_rng(0)
    centres = generator.random((60, 2))

    def ratio(slopes):
        x = generator.normal(size=(60, 50))
        y = slopes[:, None] * x + generator.normal(size=x.shape)
        return PatchSlopes(np.stack([np.ones_like(x), x, y], axis=2), 1, centres).ratio(1)

    assert np.mean([ratio(generator.normal(0, 0.5, 60)) > 3.8 for _ in range(100)]) <= 0.08
    assert ratio(0.5 * centres[:, 0]) > 15


def test_partial_residuals_are_the_global_residuals_with_the_effect_put_back():
    data = scenarios.logarithm(0)
    fit = data.fit(GlobalRegression, standardize=True)
    (a, b), order = term_residuals(fit), np.argsort(data.X[:, 0])
    slope, x = fit.coefficients[0, 1] * fit.slope_scales[0], data.X[order, 0]
    assert a.values == pytest.approx(x) and (a.is_curved, b.is_curved) == (True, False)
    assert a.residuals == pytest.approx(fit.residuals[order] + slope * (x - x.mean()))
    assert np.corrcoef(a.curve, np.log(x))[0, 1] > 0.99
