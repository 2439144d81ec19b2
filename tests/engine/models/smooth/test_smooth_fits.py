from dataclasses import replace

import numpy as np
import pytest
from helpers import dense_process, reference
from numpy.testing import assert_allclose, assert_array_equal

import gwr_engine as engine
from gwr_engine import GWRError, SmoothCoefficients
from gwr_engine.models.smooth import layout, likelihood, ranks, working
from tools import scenarios, trials
from tools.headless import libpysal_example


@pytest.fixture
def to_convergence(monkeypatch):
    """A fit stops within a tenth of a standard error of the maximum, which would hide a fault."""
    monkeypatch.setattr(likelihood, "_TOLERANCES", (1e-5, 1e-5))
    monkeypatch.setattr(working, "_SETTLED_PREDICTOR", 1e-3)
    monkeypatch.setattr(working, "_SETTLED_WEIGHTS", 1e-3)


def assert_like_the_process(fit, dense):
    """Ours also hold the doubt in the priors, so they are a little wider."""
    assert np.abs((fit.coefficients[:, 1:] - dense.slopes) / dense.deviations).max() < 0.01
    ratios = fit.std_errors[:, 1:] / dense.deviations
    assert ratios.min() > 0.995 and np.median(ratios) < 1.15


@pytest.mark.parametrize("kind", [scenarios.varying, scenarios.trending, scenarios.step])
def test_it_is_the_dense_gaussian_process(to_convergence, kind):
    data = kind(1, 100)
    fit = data.fit(SmoothCoefficients, curves=False, detail=99)
    dense = dense_process.fit(data.coords, data.X, data.y, np.flatnonzero(fit.details.functions))
    assert fit.details.functions[1] == 99 and fit.errors.variance_ratio == 1
    assert_like_the_process(fit, dense)
    assert fit.errors.nugget == pytest.approx(dense.nugget, rel=0.03)


def test_with_groups_it_is_the_dense_process_with_a_group_effect(to_convergence):
    data, sites = scenarios.repeated_and_varying(0, 240), np.arange(240) // 8
    fit = data.fit(SmoothCoefficients, curves=False, detail=29)
    varying = np.flatnonzero(fit.details.functions)
    dense = dense_process.fit(data.coords, data.X, data.y, varying, sites)
    assert_like_the_process(fit, dense)
    assert (fit.errors.nugget, fit.errors.group) == pytest.approx((dense.nugget, dense.group), 0.03)


def test_for_yes_or_no_it_is_laplaces_approximation(to_convergence):
    data = scenarios.yes_or_no_tilted(1, 100)
    fit = data.fit(SmoothCoefficients, curves=False, detail=99)
    varying = np.flatnonzero(fit.details.functions)
    assert 1 in varying
    dense = dense_process.fit(data.coords, data.X, 1.0 * data.y, varying, binary=True)
    assert_like_the_process(fit, dense)


@pytest.mark.parametrize("kind", [scenarios.constant, scenarios.yes_or_no, scenarios.rare_counts])
def test_where_nothing_varies_it_is_the_global_regression(kind):
    pairs = (
        [kind(seed).fit(model) for model in (SmoothCoefficients, engine.GlobalRegression)]
        for seed in range(9)
    )
    fit, overall = next(pair for pair in pairs if pair[0].errors.independent)
    assert not fit.details.functions.any() and not fit.curved_terms
    assert_allclose(fit.coefficients, overall.coefficients, atol=2e-3)
    assert_allclose(fit.std_errors, overall.std_errors, rtol=0.01)
    assert (fit.aicc, fit.enp) == pytest.approx((overall.aicc, 3), abs=0.01)


@pytest.mark.parametrize("kind", [scenarios.varying, scenarios.counts_on_a_hill])
def test_order_origin_and_units_change_nothing(kind):
    data, order = kind(0), np.random.default_rng(0).permutation(200)
    moved = replace(
        data,
        coords=3 * data.coords[order] + 5e6,
        X=data.X[order] * [1e-3, 50] + [7, 1e5],
        y=data.y[order],
    )
    first, second = data.fit(SmoothCoefficients), moved.fit(SmoothCoefficients)
    # The passes end when a step is below 0.05 standard errors.
    assert_allclose(second.t_values[:, 1:], first.t_values[order, 1:], rtol=0.01, atol=0.05)
    assert second.aicc == pytest.approx(first.aicc, abs=0.1)


def test_longitude_and_latitude_across_the_date_line_are_as_a_flat_map():
    data = scenarios.varying(0)
    degrees = (data.coords - 5000) / 111_195 + [180, 0]
    degrees[:, 0] = (degrees[:, 0] + 180) % 360 - 180
    round_ = replace(data, coords=degrees).fit(
        SmoothCoefficients, metric="great_circle", detail=199
    )
    flat = data.fit(SmoothCoefficients, detail=199)
    assert np.abs((round_.coefficients - flat.coefficients) / flat.std_errors).max() < 0.01


def test_sums_at_the_centres_of_cells_hardly_move_the_fit(monkeypatch):
    data = scenarios.varying(0, 4000)
    exact = data.fit(SmoothCoefficients)
    monkeypatch.setattr(layout, "_MOST_CELLS", 1024)
    coarse = data.fit(SmoothCoefficients)
    assert (
        np.sqrt(np.mean(((coarse.coefficients - exact.coefficients) / exact.std_errors)[:, 1] ** 2))
        < 0.4
    )
    assert np.median(coarse.std_errors / exact.std_errors, axis=0) == pytest.approx(1, abs=0.05)


class TestCurves:
    def test_a_curve_follows_the_truth_and_the_slope_is_that_of_its_nearest_line(self):
        data = scenarios.logarithm(0, 600)
        fit, a = data.fit(SmoothCoefficients), data.X[:, 0]
        (curve,), truth = fit.details.curves, 2 * np.log(a)
        assert fit.curved_terms == ("a",) and not fit.details.functions[1]
        assert curve.values[[0, -1]] == pytest.approx([a.min(), a.max()])
        expected = 2 * np.log(curve.values) - truth.mean()
        assert np.mean((curve.low < expected) & (expected < curve.high)) > 0.8
        assert np.median(curve.high - curve.low) < 0.3
        nearest = np.polyfit(a, truth, 1)[0]
        assert fit.coefficients[0, 1] == pytest.approx(nearest, abs=3 * fit.std_errors[0, 1])
        assert_allclose(curve.line, fit.coefficients[0, 1] * (curve.values - a.mean()), atol=1e-9)

    def test_predictions_follow_the_curve_and_go_straight_on_beyond_the_data(self):
        data = scenarios.logarithm(0)
        fit = data.fit(SmoothCoefficients)
        (curve,), place = fit.details.curves, data.coords[:1]

        def at(values):
            X = np.column_stack([values, np.zeros(len(values))])
            return fit.predict(place.repeat(len(values), axis=0), X).predicted

        assert_allclose(np.diff(at(curve.values)), np.diff(curve.effects), atol=1e-9)
        assert_allclose(np.diff(at(curve.values[-1] + np.arange(3))), fit.coefficients[0, 1])

    @pytest.mark.parametrize("effect", [np.square, np.tanh, lambda x: np.sqrt(x + 4)])
    def test_past_the_data_the_interval_allows_for_the_curve_going_on(self, effect):
        data = scenarios.constant(0, 600)
        a, noise = data.X[:, 0], 0.1 * np.random.default_rng(0).normal(size=600)
        fit = replace(data, y=effect(a) + noise).fit(SmoothCoefficients)
        beyond = a.max() + np.array([0.1, 0.3, 1.0, 2.0])
        new = fit.predict(data.coords[:4], np.column_stack([beyond, np.zeros(4)]))
        assert ((new.pred_low < effect(beyond)) & (effect(beyond) < new.pred_high)).all()

    def test_standardising_leaves_the_curve_in_the_given_units(self):
        data = scenarios.logarithm(0)
        plain, scaled = (data.fit(SmoothCoefficients, standardize=each) for each in (False, True))
        for name in ("values", "effects", "low", "line"):
            ours, theirs = (getattr(fit.details.curves[0], name) for fit in (scaled, plain))
            assert_allclose(ours, theirs, atol=1e-6)

    def test_the_check_of_curvature_is_allowed_for_only_by_a_curve(self):
        data = scenarios.curve_beside_idle(0)
        bent, straight = (
            next(
                each
                for each in engine.check_fit(data.fit(SmoothCoefficients, curves=curves))
                if each.name == "curvature"
            )
            for curves in (True, False)
        )
        assert bent.curved == straight.curved == ("a",) and not bent.passed
        assert bent.allowed_for and not (bent.warning or bent.stand_ins)
        assert not straight.allowed_for and straight.warning and straight.stand_ins == ("b",)

    def test_a_variable_of_few_values_has_its_curve_at_those_alone(self):
        data = scenarios.constant(0)
        data.X[:, 1] = np.arange(200) % 4
        (curve,) = (
            replace(data, y=data.y + data.X[:, 1] ** 2).fit(SmoothCoefficients).details.curves
        )
        assert_allclose(curve.values, [0, 1, 2, 3], atol=1e-9)

    def test_a_variable_whose_square_is_a_term_gets_none(self):
        assert (
            "a" not in scenarios.plateau(0).fit(SmoothCoefficients, products=["a*a"]).curved_terms
        )


class TestRanks:
    @pytest.mark.parametrize(("n", "crests"), [(400, 2), (1000, 3), (1000, 4), (2000, 6)])
    def test_waves_too_fine_for_the_first_functions_are_found(self, n, crests):
        data = scenarios.ripples(0, n, crests)
        fit = data.fit(SmoothCoefficients)
        error, cover = trials.accuracy_of(data, fit)
        assert error < 0.33 and cover > 0.9 and not fit.warnings

    def test_too_few_functions_are_named(self):
        data = scenarios.ripples(0)
        (warning,) = data.fit(SmoothCoefficients, detail=20).warnings
        assert (
            "slope of a varies at a finer scale" in warning and "Functions per surface" in warning
        )

    def test_the_functions_go_to_the_slope_that_needs_them(self, monkeypatch):
        monkeypatch.setattr(ranks, "MAX_SMOOTH_FUNCTIONS", 700)
        assert scenarios.ripples(0).fit(SmoothCoefficients).details.functions[1] == 140

    def test_a_global_term_stays_constant_and_is_tested_once(self):
        fit = scenarios.varying(0).fit(SmoothCoefficients, global_terms=["a"])
        assert np.ptp(fit.coefficients[:, 1]) == 0 and fit.corrected_levels[1] == 0.05


class TestErrors:
    @pytest.mark.parametrize(
        ("kind", "check", "component"),
        [
            (scenarios.correlated, "correlated errors", "surface"),
            (scenarios.repeated, "repeated places", "group"),
            (scenarios.fanning, "unequal variance", "variance_by"),
            (scenarios.overdispersed, "overdispersion", "row"),
        ],
    )
    def test_each_fault_is_found_and_allowed_for(self, kind, check, component):
        fit = kind(0).fit(SmoothCoefficients)
        (found,) = (each for each in engine.check_fit(fit) if each.name == check)
        assert not found.passed and found.allowed_for and not found.warning
        assert getattr(fit.errors, component) and not fit.errors.independent

    def test_correlation_finer_than_the_constants_functions_goes_to_cells(self):
        fit = scenarios.correlated(0, 3000).fit(SmoothCoefficients, detail=30)
        assert fit.errors.cell > 0.1

    @pytest.mark.parametrize("are_true", [True, False])
    def test_weights_count_as_far_as_they_are_true(self, are_true):
        ratios = []
        for seed in range(9):
            data, generator = scenarios.constant(seed, 400), np.random.default_rng(seed)
            weights = np.exp(generator.normal(0, 1.5, 400))
            precisions = weights if are_true else np.ones(400)
            data.y = 1 + data.X[:, 0] + generator.normal(size=400) / np.sqrt(precisions)
            ours = replace(data, keywords={"weights": weights}).fit(SmoothCoefficients)
            best = replace(data, keywords={"weights": precisions}).fit(engine.GlobalRegression)
            ratios.append(ours.std_errors[0, 1] / best.std_errors[0, 1])
        assert np.median(ratios) == pytest.approx(1, abs=0.05)

    def test_theta_is_estimated_beside_the_surfaces(self):
        assert scenarios.overdispersed_on_a_hill(0, 1000).fit(
            SmoothCoefficients
        ).theta == pytest.approx(4, rel=0.2)

    def test_georgias_noisy_counties_do_not_pass_for_rough_slopes(self):
        table = reference.Table(libpysal_example("georgia/GData_utm.csv"))
        X, y = (
            table.columns(["PctRural", "PctPov", "PctBlack", "PctFB"]),
            table.columns(["PctBach"])[:, 0],
        )
        fit = SmoothCoefficients().fit(table.columns(["X", "Y"]), X, y)
        assert fit.enp < 25 and "x4" in fit.errors.variance_by and fit.cv < fit.global_fit.cv


def test_intervals_widen_away_from_the_data():
    fit, east = scenarios.varying(0).fit(SmoothCoefficients), [5e3, 1e4, 1.2e4, 1.6e4, 3e4]
    new = fit.predict(np.column_stack([east, np.full(5, 5e3)]), np.ones((5, 2)))
    assert (np.diff(new.std_errors[:, 1]) > 0).all() and (np.diff(new.pred_se) > 0).all()
    assert new.std_errors[-1, 1] > 4 * new.std_errors[0, 1]


@pytest.mark.parametrize("kind", [scenarios.varying, scenarios.unequal, scenarios.repeated])
def test_prediction_intervals_hold_new_observations(kind):
    covered = []
    for seed in range(8):
        data, half = kind(seed, 640), 320
        known = replace(data, coords=data.coords[:half], X=data.X[:half], y=data.y[:half])
        new = known.fit(SmoothCoefficients).predict(data.coords[half:], data.X[half:])
        covered.append((new.pred_low < data.y[half:]) & (data.y[half:] < new.pred_high))
    assert 0.92 < np.mean(covered) < 0.98


def test_its_verdicts_are_those_of_every_model():
    data = scenarios.interaction(0)
    found = (engine.verdicts(data.fit(model)) for model in (SmoothCoefficients, engine.GWR))
    assert_array_equal(*([(each.verdict, each.p) for each in one] for one in found))


def test_the_comparisons_folds_keep_its_groups():
    data, groups = scenarios.varying(0, 300), np.arange(300) % 30
    data.y += 3 * np.random.default_rng(0).normal(size=30)[groups]
    models = {"global": engine.GlobalRegression(), "smooth": SmoothCoefficients()}
    found = engine.compare_models(models, data.coords, data.X, data.y, groups=groups)
    plain, smooth = found.entries
    assert smooth.cv_rmse < plain.cv_rmse and not smooth.note


class TestBadInput:
    @pytest.mark.parametrize(
        ("settings", "terms", "message"),
        [
            ({}, 40, "41 terms.*at most 40"),
            ({"detail": 1}, 2, "from 2 to 1,500"),
            ({"detail": 1200}, 2, "Lower the detail to 1000"),
            ({"global_terms": ["z"]}, 2, "'z' is listed as a global term"),
        ],
    )
    def test_settings_are_refused_before_any_work(self, settings, terms, message):
        table, shares = np.random.default_rng(0).normal(size=(200, terms + 3)), []
        with pytest.raises(GWRError, match=message):
            SmoothCoefficients(**settings).fit(
                table[:, :2], table[:, 3:], table[:, 2], runner=engine.Runner(1, shares.append)
            )
        assert not shares

    def test_three_places_are_too_few(self):
        data = scenarios.constant(0)
        with pytest.raises(GWRError, match="fewer than 4 different places"):
            replace(data, coords=data.coords[np.arange(200) % 3]).fit(SmoothCoefficients)

    def test_an_exact_equation_gets_no_surface_or_curve_from_its_rounding(self):
        data = scenarios.constant(0)
        fit = replace(data, y=1 + data.X[:, 0]).fit(SmoothCoefficients)
        assert fit.enp == pytest.approx(3) and "without any error" in fit.warnings[0]

    def test_copies_add_no_evidence(self):
        data = scenarios.varying(0)
        twice = replace(
            data, **{name: getattr(data, name).repeat(2, axis=0) for name in ("coords", "X", "y")}
        )
        once, fit = data.fit(SmoothCoefficients), twice.fit(SmoothCoefficients)
        assert np.median(fit.std_errors[::2] / once.std_errors, axis=0)[1:] == pytest.approx(
            1, abs=0.1
        )
        assert fit.enp < 100 and "duplicate" in fit.warnings[0]

    @pytest.mark.parametrize("seed", range(6))
    def test_one_vast_count_never_goes_without_a_warning(self, seed):
        data = scenarios.counts(seed)
        data.y[0] = 100_000
        fit = data.fit(SmoothCoefficients)
        assert fit.warnings or any(check.warning for check in engine.check_fit(fit))

    def test_surfaces_that_follow_few_outcomes_too_closely_say_so(self):
        (warning,) = scenarios.yes_or_no_tilted(0, 100).fit(SmoothCoefficients).warnings
        assert "cases of the rarer outcome" in warning

    def test_more_variables_than_the_rows_can_bear_are_pointed_out(self):
        table = np.random.default_rng(0).normal(size=(50, 33))
        fit = SmoothCoefficients().fit(table[:, :2], table[:, 3:], table[:, 2])
        assert "many for 50 observations" in fit.warnings[-1]

    def test_the_constant_alone_is_a_surface_and_can_be_checked(self):
        data = scenarios.correlated(0)
        fit = replace(data, X=data.X[:, :0]).fit(SmoothCoefficients)
        assert fit.details.enps[0] > 10 and engine.check_fit(fit)[0].allowed_for

    def test_outcomes_that_the_map_separates_do_not_settle(self):
        data = scenarios.yes_or_no(0, 200)
        fit = replace(data, y=data.coords[:, 0] > 5000).fit(SmoothCoefficients)
        assert not fit.details.converged and "had not settled" in fit.warnings[0]


@pytest.mark.parametrize("batch", range(4))
def test_any_awkward_design_is_fitted_whole_or_refused(batch):
    fitted = 0
    for seed in range(25 * batch, 25 * batch + 25):
        print("seed", seed)
        random = np.random.default_rng(seed)
        n, family = (
            random.choice([9, 25, 70]),
            random.choice(["gaussian", "poisson", "binomial", "negative_binomial"]),
        )
        coords = random.uniform(0, 1, (n, 2)) ** random.choice([1, 9]) * [1, random.integers(2)]
        coords = coords[np.arange(n) % random.choice([4, 7, n])]
        normal = random.normal(size=(4, n))
        columns = [
            normal[0],
            np.exp(5 * normal[1]),
            normal[2].round(),
            coords[:, 0],
            np.arange(n) == 3,
        ]
        X = np.column_stack(
            [columns[each] for each in random.permutation(5)[: random.integers(1, 4)]]
        )
        y = np.exp(random.choice([0.1, 3]) * normal[3])
        y = {"gaussian": y, "binomial": y > 1}.get(family, random.poisson(y))
        weights = np.exp(3 * random.normal(size=n)) if random.random() < 0.3 else None
        try:
            fit = SmoothCoefficients(str(family)).fit(coords, X, y, weights=weights)
        except GWRError:
            continue
        new = fit.predict(coords + 0.01, X)
        for values in (fit.coefficients, fit.std_errors, fit.fitted, fit.enp, new.coefficients):
            assert np.isfinite(values).all()
        assert not np.isnan(new.predicted).any() and fit.summary() and engine.check_fit(fit)
        fitted += 1
    assert fitted > 12
