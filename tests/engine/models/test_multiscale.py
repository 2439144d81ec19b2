import itertools

import numpy as np
import pytest
from helpers import dense, reference, simulate
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree

from gwr_engine import GWR, GWRError, MultiscaleGWR, Runner, compare_models, sample_data
from gwr_engine.models.multiscale.bandwidths import TermFitter
from gwr_engine.models.multiscale.criterion import WholeModelCriterion
from gwr_engine.models.multiscale.descent import Descent
from gwr_engine.models.multiscale.inference import Scaling
from gwr_engine.search.criteria import gain


def dense_multiscale(coords, X, y, prior, bandwidths, kernel="bisquare", adaptive=True):
    Ws = [dense.weights(coords, bandwidth, kernel, adaptive) for bandwidth in bandwidths]
    fit = dense.linear(dense.multiscale_operators(Ws, X, prior), dense.with_constant(X), y, prior)
    fit.std_errors *= np.sqrt(fit.dof / (len(y) - fit.enp))
    return fit


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("kernel", dense.KERNELS)
def test_multiscale_equals_the_dense_solution(kernel, adaptive):
    coords, X, y = simulate.varying(120)
    X, prior = X @ np.triu(np.ones((3, 3))) + 4, np.random.default_rng(0).uniform(0.5, 3, 120)
    bandwidths = [70, 40, 25, 120] if adaptive else [6e4, 4e4, 3e4, 2e5]
    fit = MultiscaleGWR(kernel, adaptive, bandwidths=bandwidths).fit(coords, X, y, weights=prior)
    expected = dense_multiscale(coords, X, y, prior, bandwidths, kernel, adaptive)
    assert_allclose(fit.coefficients, expected.coefficients, atol=1e-5)
    assert_allclose(fit.std_errors, expected.std_errors, rtol=2e-3)
    assert_allclose(fit.leverage, expected.leverage, atol=1e-3)
    assert fit.aicc == pytest.approx(expected.aicc, abs=0.01)
    assert fit.details.converged and fit.details.probes == 0


@pytest.mark.parametrize(
    ("precision", "kernel"),
    [("exact", "bisquare"), ("auto", "bisquare"), ("auto", "boxcar"), ("auto", "exponential")],
)
def test_approximate_inference_is_as_close_as_the_report_says(precision, kernel):
    coords, X, y = simulate.varying(1200)
    X, bandwidths = X[:, 1:] @ [[1, 0.7], [0, 1]], [300, 40, 1200]
    fit = MultiscaleGWR(kernel, bandwidths=bandwidths, precision=precision).fit(coords, X, y)
    expected = dense_multiscale(coords, X, y, np.ones(1200), bandwidths, kernel)
    assert fit.details.probes == 512
    assert simulate.rmse(fit.std_errors / expected.std_errors, 1) < 1 / np.sqrt(2 * 512)
    assert fit.enp == pytest.approx(expected.enp, rel=0.01)


@pytest.mark.parametrize(
    "settings", [{}, {"kernel": "gaussian", "adaptive": False}, {"criterion": "cv"}]
)
def test_bandwidths_follow_the_scales_and_beat_gwr(settings):
    data = sample_data(700, 1, 3)
    fit = MultiscaleGWR(**settings).fit(data.coords, data.X, data.y)
    _, gentle, rough, flat = fit.bandwidth
    assert rough < gentle < flat and fit.details.converged
    basic = GWR(**settings).fit(data.coords, data.X, data.y)
    errors = [simulate.rmse(each.coefficients, data.coefficients) for each in (fit, basic)]
    assert errors[0] < 0.85 * errors[1] and fit.aicc < basic.aicc
    assert_allclose(fit.corrected_levels, 0.05 / np.maximum(fit.details.term_enp, 1))


def fitter_of(model, fit):
    basic = fit.details.basic_fit
    return TermFitter(model, Scaling(fit.data), basic.estimator.neighbourhoods.observations, basic)


def real(name, dependent, fields, places="XY", rows=None):
    table = reference.table(f"data/{name}")
    return table.columns(places)[:rows], table.columns(fields)[:rows], table[dependent][:rows]


NEW_YORK = ("new_york_leukaemia", "Z", ["PEXPOSURE", "PCTAGE65P", "PCTOWNHOME"])
ZILLOW = ("zillow_10k", "value", ["nbaths", "nbeds", "area", "age"], ["utmX", "utmY"], 1000)


# The AICc of mgwr 2.2.1 after its own search; Zillow's is for z scores.
@pytest.mark.parametrize(
    ("data", "standardize", "theirs"),
    [
        (NEW_YORK, False, 558.37),
        (("georgia", "PctBach", reference.GEORGIA_FIELDS), False, 893.43),
        (("dublin", "GenEl2004", reference.DUBLIN_FIELDS), False, 1917.58),
        (ZILLOW, True, 1650.14),
    ],
)
def test_the_search_ends_about_as_low_as_mgwrs_or_lower(data, standardize, theirs):
    fit = MultiscaleGWR(standardize=standardize).fit(*real(*data))
    assert fit.aicc <= theirs + 2 and fit.details.converged
    assert all("upper end" in warning or "duplicate" in warning for warning in fit.warnings)
    assert [search.best for search in fit.details.searches] == list(fit.bandwidth)
    for search in fit.details.searches:  # the report's curves must not contradict the choice
        assert search.scores[search.bandwidths == search.best] < search.scores.min() + 1.5


@pytest.mark.parametrize("seed", range(8))
def test_a_terms_curve_has_its_lowest_point_about_at_the_chosen_bandwidth(seed):
    data = sample_data(300, seed=seed)
    for search in MultiscaleGWR().fit(data.coords, data.X, data.y).details.searches:
        assert search.scores[search.bandwidths == search.best] < search.scores.min() + 1.5


def test_nearly_singular_bandwidths_and_a_better_basic_gwr_are_named():
    fit = MultiscaleGWR(bandwidths=[140, 55, 281, 281]).fit(*real(*NEW_YORK))
    assert "nearly singular" in fit.warnings[0] and "Basic GWR fits better" in fit.warnings[1]


@pytest.mark.parametrize("settings", [{}, {"adaptive": False}, {"criterion": "cv"}])
def test_the_search_recovers_from_a_bad_start(settings):
    data, model = simulate.varying(200), MultiscaleGWR(**settings)
    usual = model.fit(*data)
    found = Descent(fitter_of(model, usual), range(4), Runner()).search(
        usual.bandwidth[[0, 1, 3, 2]]
    )
    mended = MultiscaleGWR(**settings, bandwidths=found.bandwidths).fit(*data)
    scores = [getattr(fit, model.criterion) for fit in (mended, usual)]
    assert found.settled and gain(model.criterion, *scores, 200) < 2


@pytest.mark.parametrize(
    ("n", "settings"),
    [(150, {}), (150, {"criterion": "cv"}), (600, {"criterion": "cv"}), (600, {"adaptive": False})],
)
def test_no_term_gains_clearly_from_another_bandwidth_in_an_exact_fit(n, settings):
    data = simulate.varying(n, seed=3)
    fit = MultiscaleGWR(**settings).fit(*data)
    criterion, searches = settings.get("criterion", "aicc"), fit.details.searches
    for term, factor in itertools.product(range(4), (0.6, 1.6)):
        sizes = list(fit.bandwidth)
        sizes[term] = np.clip(factor * sizes[term], searches[term].lower, searches[term].upper)
        other = MultiscaleGWR(**settings, bandwidths=sizes, bandwidth=sizes[0]).fit(*data)
        assert gain(criterion, getattr(fit, criterion), getattr(other, criterion), n) < 2


@pytest.mark.parametrize("kernel", dense.KERNELS)
def test_the_probed_criterion_agrees_with_the_exact_one_and_clean_data_raise_no_warning(kernel):
    data, bandwidths = simulate.varying(300), (150, 80, 30, 300)
    model = MultiscaleGWR(kernel, bandwidths=bandwidths)
    fit = model.fit(*data)
    criterion = WholeModelCriterion(fitter_of(model, fit))
    full = criterion.full(bandwidths, criterion.start)
    assert full.score == pytest.approx(fit.aicc, abs=1)
    assert criterion.rough(bandwidths, full).score == pytest.approx(full.score, abs=0.1)
    assert not any("singular" in warning for warning in fit.warnings)


def test_some_bandwidths_are_given_and_the_rest_searched():
    data = simulate.varying(300)
    fit = MultiscaleGWR(bandwidths=[None, 120, None, None]).fit(*data)
    free = MultiscaleGWR().fit(*data)
    assert fit.bandwidth[1] == 120 and fit.bandwidth[2] == pytest.approx(free.bandwidth[2], rel=0.3)
    assert [search.lower == search.upper for search in fit.details.searches] == [0, 1, 0, 0]
    assert_allclose(MultiscaleGWR(bandwidths=[None] * 4).fit(*data).fitted, free.fitted)


def test_a_global_coefficient_is_said_to_do_as_well_only_when_it_does():
    verdicts = set()
    for seed in range(12):
        coords, X, y = simulate.stationary(120, seed)
        y = y + seed % 2 * X[:, 0] * coords[:, 0] / 1e5
        fit = MultiscaleGWR(bandwidths=[120, None, 120], bandwidth_min=118).fit(coords, X, y)
        if fit.details.searches[1].at_upper_end:
            Ws = [dense.weights(coords, 120), np.ones((120, 120)), dense.weights(coords, 120)]
            rival = dense.linear(
                dense.multiscale_operators(Ws, X, np.ones(120)), dense.with_constant(X), y
            )
            said = any("does as well" in warning for warning in fit.warnings)
            assert said == (rival.aicc - fit.aicc <= 3) or abs(rival.aicc - fit.aicc - 3) < 0.5
            verdicts.add(said)
    assert verdicts == {True, False}


@pytest.mark.parametrize(("standardize", "unit"), [(False, 1), (True, 1000), (True, 0.001)])
def test_a_prediction_that_follows_a_few_extreme_values_is_marked(standardize, unit):
    coords, X, y = simulate.stationary(600, 0)
    y[0], X[0, 0] = y[0] + 60, 3
    fit = MultiscaleGWR(bandwidths=[600, 12, 600], standardize=standardize).fit(coords, X, unit * y)
    farthest = np.linalg.norm(coords - coords[0], axis=1).argmax()
    found = fit.predict(coords[[0, farthest]] + 1, [[2, 0], [0.5, 0]])
    assert found.status.tolist() == ["far from basic GWR's prediction", "ok"]
    assert found.unstable.tolist() == [True, False] and found.predicted[0] > 20 * unit
    assert any("extreme values" in warning for warning in found.warnings)


def test_kriging_marks_no_more_predictions_than_the_model_alone():
    coords, X, y = real("dublin", "GenEl2004", ["DiffAdd", "LARent", "SC1", "Unempl"])
    held, marked = np.arange(len(y)) % 4 == 0, []
    for krige in (False, True):
        model = MultiscaleGWR(errors="estimated", krige_residuals=krige)
        fit = model.fit(coords[~held], X[~held], y[~held])
        marked.append(fit.predict(coords[held], X[held]).unstable.sum())
    assert fit.kriging is not None and marked[1] <= marked[0] + 1 <= 4


@pytest.mark.parametrize("west_of", [0.25, 1.0])
def test_a_dummy_is_named_where_it_has_one_value_within_its_bandwidth(west_of):
    coords, X, y = simulate.stationary(300, 0)
    X[:, 1] = (X[:, 1] > 0) & (coords[:, 0] <= np.quantile(coords[:, 0], west_of))
    fit = MultiscaleGWR(bandwidths=[60, 80, 30]).fit(coords, X, y)
    reached = X[cKDTree(coords).query(coords, 29)[1], 1]  # the 30th has no weight
    count = (np.ptp(reached, axis=1) == 0).sum()
    said = [each.partition(" has one value")[0] for each in fit.warnings if "one value" in each]
    assert said == ([f"At {count} of 300 locations 'x2'"] if west_of < 1 else [])


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"bandwidth_min": 150}, "lower end of the range that you set. Lower the minimum."),
        ({"bandwidth_max": 40}, "upper end of the range that you set. Raise the maximum."),
        ({"criterion": "aic"}, "lower end of the usable range"),
    ],
)
def test_the_end_of_the_range_that_a_bandwidth_reaches_is_named(settings, advice):
    fit = MultiscaleGWR(**settings).fit(*simulate.varying(200))
    assert any(advice in warning for warning in fit.warnings)


@pytest.mark.parametrize("bandwidths", [(642, 40, 700, 44, 700), (642, 25, 700, 25, 40)])
def test_cv_is_scored_right_where_one_vast_house_decides_it(bandwidths):
    houses = [part[700:] for part in real("zillow_2k", *ZILLOW[1:-1], 1400)]
    model = MultiscaleGWR(criterion="cv", bandwidths=bandwidths)
    fit = model.fit(*houses)
    criterion = WholeModelCriterion(fitter_of(model, fit))
    full = criterion.full(bandwidths, criterion.start)
    assert [full.score, criterion.rough(bandwidths, full).score] == pytest.approx(
        [fit.cv] * 2, 0.03
    )
    assert MultiscaleGWR(criterion="cv").fit(*houses).cv < fit.cv


@pytest.mark.parametrize("seed", range(4))
def test_clean_data_get_no_mark_and_no_word_that_basic_gwr_predicts_better(seed):
    made = simulate.varying(1300, seed=seed) if seed % 2 else simulate.stationary(1300, seed)
    fit = MultiscaleGWR().fit(*(part[:300] for part in made))
    status = fit.predict(made[0][300:], made[1][300:]).status
    assert not any("basic GWR" in each for each in status)
    assert not any("predict better" in warning for warning in fit.warnings)


def test_the_houses_that_are_predicted_wildly_are_marked_and_basic_gwr_is_named():
    coords, X, y = real(*ZILLOW[:-1])
    held = np.arange(len(y)) % 5 == 4
    fit = MultiscaleGWR(precision="auto").fit(coords[~held], X[~held], y[~held])
    assert any("Basic GWR may predict better" in warning for warning in fit.warnings)
    ours, basic = (each.predict(coords[held], X[held]) for each in (fit, fit.details.basic_fit))
    excess, marked = (
        (ours.predicted - y[held]) ** 2 - (basic.predicted - y[held]) ** 2,
        ours.unstable,
    )
    assert marked.mean() < 0.02 and excess[marked].sum() > 0.8 * excess.sum()


@pytest.mark.parametrize("folds", [3, 12])
def test_all_folds_in_one_backfit_equal_dense_fits_that_give_the_fold_no_weight(folds):
    coords, X, y = simulate.varying(1100)
    X, bandwidths, fold_of = X[:, 1:], [300, 40, 1100], np.arange(1100) % folds
    prior = np.random.default_rng(0).uniform(0.5, 2, 1100)
    model = MultiscaleGWR(bandwidths=bandwidths, precision="auto")
    fit = model.fit(coords, X, y, weights=prior)
    values, held = model.held_out_values(fit, fold_of, Runner()), fold_of == folds - 1
    Ws = [dense.weights(coords, bandwidth) for bandwidth in bandwidths]
    expected = dense.multiscale_operators(Ws, X, prior * ~held) @ y
    expected = np.einsum("nk,nk->n", dense.with_constant(X), expected)
    assert np.isfinite(values).all()
    assert simulate.rmse(values[held], expected[held]) < 0.02 * np.sqrt(fit.sigma2)


@pytest.mark.parametrize("settings", [{}, {"dependent_scale": "log", "standardize": True}])
def test_the_comparison_gives_about_the_same_held_out_error_as_refits_do(settings):
    coords, X, y = simulate.varying(1100)
    y = np.exp(y / 5) if settings else y
    models = {
        precision: MultiscaleGWR(bandwidths=[300, 150, 50, 1100], precision=precision, **settings)
        for precision in ("auto", "exact")
    }
    quick, refitted = compare_models(models, coords, X, y).entries
    assert quick.cv_rmse != refitted.cv_rmse == pytest.approx(quick.cv_rmse, rel=0.02)


def test_multiscale_says_when_it_has_not_converged():
    fit = MultiscaleGWR(bandwidths=[50] * 4, max_iterations=1).fit(*simulate.varying())
    assert not fit.details.converged and "not converged" in fit.warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bandwidths": [50, 50]}, "2 bandwidths were given for 4 terms"),
        ({"bandwidths": [50, 50, 500, 50]}, "bandwidth of 'x2' is 500"),
        ({"family": "binomial"}, "Gaussian family only"),
    ],
)
def test_multiscale_refuses(settings, message):
    with pytest.raises(GWRError, match=message):
        MultiscaleGWR(**settings).fit(*simulate.varying())
