"""Blended fits against exact ones, at every location. The data are small, so the rule is eased."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gwr_engine as engine
from benchmarks import data as simulated
from gwr_engine import GWR, GWRError, MixedGWR, RidgeGWR, RobustGWR, Runner
from gwr_engine.estimation import approximation
from gwr_engine.geometry import blending
from gwr_engine.models import counts
from gwr_engine.search import precision
from gwr_engine.solver import reweighting

N = 4000


@pytest.fixture(autouse=True)
def always_blend(monkeypatch):
    monkeypatch.setattr(precision, "_QUICK", 0.0)


def waves(layout="uniform", n=N):
    coords, X, y = simulated.simulated(n, 3, layout == "clustered", 0.3)
    if layout == "coast":
        along = coords[:, 0]
        coords = np.column_stack([along, 2e4 * np.sin(along / 1e4) + coords[:, 1] / 100])
    if layout == "repeated":
        coords = np.round(coords, -4)
    if layout == "sphere":  # the whole globe, with both poles and the antimeridian
        coords = np.column_stack([coords[:, 0] * 0.0036, np.arcsin(coords[:, 1] / 5e4 - 1) * 57.29])
    if layout == "pole":
        coords = np.column_stack([coords[:, 0] * 0.0036, 90 - np.sqrt(coords[:, 1]) / 30])
    return coords, X, y


def blended_share(fit):
    around = fit.estimator.neighbourhoods
    exact = sum(len(np.unique(sheet.cells)) for layout in around._layouts for sheet in layout.exact)
    return 1 - exact / fit.data.n


def both(model, arrays, keywords=None, **settings):
    fits = [
        model(precision=p, **settings).fit(*arrays, **keywords or {}) for p in ("auto", "exact")
    ]
    assert fits[0].approximation is not None and fits[1].approximation is None
    return fits


def assert_close(blended, exact, errors=None):
    assert_array_equal(blended.status, exact.status)
    assert_array_equal(np.isnan(blended.coefficients), np.isnan(exact.coefficients))
    errors = exact.std_errors if errors is None else errors
    gaps = np.abs(blended.coefficients - exact.coefficients) / errors
    assert np.sqrt(np.nanmean(gaps**2)) < 0.03 and np.nanmax(gaps) < 0.25
    if exact.std_errors is not None:
        assert_allclose(blended.std_errors, exact.std_errors, rtol=0.05)
    return np.sqrt(np.nanmean(gaps**2))


@pytest.mark.parametrize(
    ("layout", "settings"),
    [
        ("uniform", {"bandwidth": 2500}),
        ("uniform", {"bandwidth": N, "kernel": "tricube"}),
        ("uniform", {"bandwidth": 20_000, "kernel": "gaussian", "adaptive": False}),
        ("uniform", {"bandwidth": 1500, "kernel": "exponential"}),
        ("uniform", {"bandwidth": 3500, "metric": "manhattan", "rotation": 20}),
        ("uniform", {"bandwidth": 3500, "local_linear": True}),
        ("clustered", {"bandwidth": 1500}),
        ("clustered", {"bandwidth": 400, "kernel": "gaussian"}),
        ("clustered", {"bandwidth": 40_000, "adaptive": False}),
        ("coast", {"bandwidth": 1000}),
        ("repeated", {"bandwidth": 3000}),
        ("sphere", {"bandwidth": 3000, "metric": "great_circle"}),
        ("pole", {"bandwidth": 3000, "metric": "great_circle"}),
    ],
)
def test_a_blend_keeps_its_promise_everywhere_and_reports_it_truly(layout, settings):
    blended, exact = both(GWR, waves(layout, 4 * N if layout == "sphere" else N), **settings)
    assert blended_share(blended) > 0.05
    assert blended.approximation.rms == pytest.approx(assert_close(blended, exact), rel=0.5)
    assert blended.aicc == pytest.approx(exact.aicc, abs=1)
    assert_allclose(blended.local_r2, exact.local_r2, atol=0.01)
    assert_allclose(blended.condition_numbers, exact.condition_numbers, rtol=0.05)


@pytest.mark.parametrize(
    "settings", [{"bandwidth": 1500}, {"bandwidth": 300, "kernel": "gaussian"}]
)
@pytest.mark.parametrize("kind", ["rare", "regional"])
def test_a_blend_has_an_estimate_just_where_the_exact_fit_has_one(kind, settings):
    coords, X, y = waves("coast")
    flag = coords[:, 0] < 15_000 if kind == "regional" else np.arange(N) == coords[:, 0].argmin()
    arrays = coords, np.column_stack([X, flag]), y + flag
    blended, exact = both(GWR, arrays, {"classes": ["x3"]}, **settings)
    assert 0.05 < np.isnan(exact.coefficients[:, 3]).mean() < 0.95 and blended_share(blended) > 0
    assert_close(blended, exact)


def merged_share(fit):
    sheets = [
        sheet for layout in fit.estimator.neighbourhoods._layouts for sheet in sum(layout, ())
    ]
    return np.mean(np.concatenate([sheet.budgets for sheet in sheets]) > 0)


@pytest.mark.parametrize("members", [1, 3])
def test_merged_observations_give_a_rare_class_no_estimate_beyond_its_reach(members):
    coords, X, y = waves(n=12_000)
    flag = np.argsort(np.argsort(np.hypot(*(coords - 3e4).T))) < members
    arrays = coords, np.column_stack([X, flag]), y + flag
    blended, exact = both(GWR, arrays, {"classes": ["x3"]}, bandwidth=4000)
    assert 0.2 < np.isnan(exact.coefficients[:, 3]).mean() < 0.8 and merged_share(blended) > 0.3
    assert_close(blended, exact)


@pytest.mark.parametrize("seed", [0, 3, 10])
def test_a_town_that_lies_between_a_cells_nodes_is_checked_too(seed):
    arrays = simulated.simulated(30_000, 3, True, 6.0, seed)
    assert assert_close(*both(GWR, arrays, bandwidth=900)) < 0.012


def test_a_kink_in_the_radius_through_the_middle_of_a_cell_is_found():
    # Between two far towns, the farthest neighbour changes sides. Their slopes differ.
    rng = np.random.default_rng(0)
    coords = rng.uniform(-1, 1, (9000, 2)) * np.repeat([900, 10, 10], 3000)[:, None]
    coords[:, 0] += np.repeat([0, -4000, 4000], 3000)
    coords[3000:, 0] *= np.where(np.arange(6000) % 3000, 0.7, 1)
    X = rng.normal(size=(9000, 1))
    y = X[:, 0] * np.repeat([0, 2, 2], 3000) + rng.normal(size=9000)
    assert_close(*both(GWR, (coords, X, y), bandwidth=9000))


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial"])
def test_counts_are_blended_beside_a_region_of_zeros(family):
    coords, X, _ = waves("coast", 3000)
    y = np.random.default_rng(0).negative_binomial(3, 3 / (3 + np.exp(0.3 * X[:, 0])))
    y = (y > 0 if family == "binomial" else y) * (coords[:, 0] > 35_000)
    theta = {"theta": 3} if family == "negative_binomial" else {}
    blended, exact = both(GWR, (coords, X, y), family=family, bandwidth=800, **theta)
    assert len(set(exact.status)) > 1 and blended_share(blended) > 0.1
    assert_close(blended, exact)
    assert blended.aicc == pytest.approx(exact.aicc, abs=1)


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial"])
@pytest.mark.parametrize("mess", ["none", "huge counts", "collinear", "far outlier", "rare"])
def test_single_precision_is_used_only_where_it_loses_nothing(family, mess, monkeypatch):
    coords, X, _ = waves("coast", 2500)
    rng = np.random.default_rng(0)
    size = np.full(2500, {"huge counts": 1e7, "rare": 1}.get(mess, 20))
    y = rng.binomial(size.astype(int), 1 / (1 + np.exp(2 + 2 * (mess == "rare") - 0.3 * X[:, 0])))
    if mess == "collinear":
        X[:, 1] = X[:, 0] + 1e-3 * X[:, 1]
    if mess == "far outlier":
        X[0, 0], y[0] = -900, 0
    keywords = {"trials" if family == "binomial" else "exposure": size}
    theta = {"theta": 1e5} if family == "negative_binomial" else {}
    model = GWR(family=family, bandwidth=1500, precision="auto", **theta)
    single = model.fit(coords, X, y, **keywords)
    monkeypatch.setattr(reweighting, "_SINGLE_RANGE", 1.0)
    double = model.fit(coords, X, y, **keywords)
    assert_array_equal(single.status, double.status)
    gaps = np.nanmax(np.abs(single.coefficients - double.coefficients) / double.std_errors)
    assert gaps < 0.003 and (gaps > 0) == (mess not in ("huge counts", "collinear"))
    assert_allclose(single.std_errors, double.std_errors, rtol=2e-3)


def test_theta_and_the_bandwidth_of_a_blended_search_are_those_of_an_exact_one(monkeypatch):
    monkeypatch.setattr(counts, "_BLENDED_SCORE_SECONDS", 0.0)
    arrays = simulated.poisson(1400, theta=3)
    blended, exact = both(GWR, arrays, family="negative_binomial", bandwidth_min=500)
    assert blended.aicc == pytest.approx(exact.aicc, abs=0.5)
    assert blended.data.theta == pytest.approx(exact.data.theta, rel=0.01)


@pytest.mark.parametrize(
    "model",
    [
        partial(RobustGWR, method="resistant"),
        partial(RobustGWR, method="downweight"),
        partial(MixedGWR, global_terms=["x2"]),
        partial(RidgeGWR, penalty=0.1),
        partial(engine.MultiscaleGWR, bandwidths=[3000, 1500, 200]),
    ],
)
def test_the_relatives_are_blended_too(model):
    arrays = waves("coast", 3000)
    blended, exact = both(model, arrays, bandwidth=1500)
    errors = GWR(bandwidth=1500).fit(*arrays).std_errors if exact.std_errors is None else None
    assert_close(blended, exact, errors)
    assert blended.enp == pytest.approx(exact.enp, rel=0.01)


def test_estimated_errors_groups_and_the_analyses_work_on_a_blend():
    coords, X, y = waves("coast", 2400)
    groups = np.argsort(np.argsort(coords[:, 0])) // 6
    y = y + np.random.default_rng(1).normal(size=400)[groups]
    blended, exact = both(
        GWR, (coords, X, y), {"groups": groups}, bandwidth=1200, errors="estimated"
    )
    assert exact.errors.group > 0.5 and blended.cv == pytest.approx(exact.cv, rel=0.002)
    assert_close(blended, exact)
    ours, theirs = (
        (
            engine.local_collinearity(fit).vifs,
            engine.monte_carlo_test(fit.classical_fit, 19).simulated,
            [test.statistic for test in engine.leung_tests(fit.classical_fit).f3],
        )
        for fit in (blended, exact)
    )
    for one, other in zip(ours, theirs):
        assert_allclose(one, other, rtol=0.03)


def test_a_search_of_counts_leaves_groups_out_under_either_precision(monkeypatch):
    monkeypatch.setattr(counts, "_BLENDED_SCORE_SECONDS", 0.0)
    coords, X, y = simulated.poisson(700)
    auto, exact = (
        GWR(family="poisson", precision=kind, bandwidth_min=600)
        .fit(coords, X[:, :1], y, groups=np.arange(700) // 7)
        .search
        for kind in ("auto", "exact")
    )
    assert_array_equal(auto.scores, exact.scores)


def test_predictions_are_blended_and_checked_also_beyond_the_kernels_reach():
    blended, exact = both(GWR, waves(), bandwidth=40_000, adaptive=False)
    cells = np.indices((90, 90)).reshape(2, -1).T * 2000.0 - 10_000
    ours, theirs = (fit.predict(cells, np.ones((len(cells), 2))) for fit in (blended, exact))
    assert engine.OK in theirs.status and np.isnan(theirs.predicted).any()
    assert ours.approximation.rms < 0.03 and theirs.approximation is None
    assert_close(ours, theirs)


def test_a_blend_that_fails_its_check_is_made_finer_and_at_last_exact(monkeypatch):
    arrays, model = waves("coast", 2000), GWR(precision="auto", bandwidth_min=900)
    first = model.fit(*arrays)
    monkeypatch.setattr(approximation, "_MOST_RMS", first.approximation.rms / 2)
    finer = model.fit(*arrays)
    assert finer.approximation.rms <= first.approximation.rms / 2
    assert finer.search.best == first.bandwidth and finer.warnings == first.warnings
    monkeypatch.setattr(approximation, "_MOST_RMS", -1.0)
    last = model.fit(*arrays)
    assert last.approximation is None
    assert_array_equal(last.coefficients, GWR(bandwidth=last.bandwidth).fit(*arrays).coefficients)


def test_an_estimate_that_only_one_side_has_fails_the_check():
    ones = np.ones((4, 2))
    for pair in ((ones, ones * [1, np.nan]), (ones * [1, np.nan], ones)):
        assert not approximation.compare(*pair, ones).is_close


def test_cells_taken_a_few_at_a_time_give_the_same_fit(monkeypatch):
    arrays, model = (
        waves("clustered"),
        MixedGWR(global_terms=["x2"], bandwidth=1500, precision="auto"),
    )
    whole = model.fit(*arrays)
    monkeypatch.setattr(blending, "_MOST_CANDIDATES", 1)
    batched = model.fit(*arrays)
    assert_allclose(batched.coefficients, whole.coefficients, atol=1e-9)
    assert_allclose(batched.std_errors, whole.std_errors, atol=1e-9)


def test_a_blend_ignores_the_thread_count():
    model, arrays = GWR(precision="auto", bandwidth=3000), waves("clustered", 6000)
    one, three = (model.fit(*arrays, runner=Runner(threads)) for threads in (1, 3))
    assert_array_equal(one.coefficients, three.coefficients)
    assert one.approximation == three.approximation


def test_a_quick_fit_stays_exact_and_a_slow_exact_one_says_so_first(monkeypatch):
    monkeypatch.undo()
    arrays, notices = waves(n=1500), []
    auto = GWR(precision="auto", bandwidth=1000).fit(*arrays, runner=Runner(notices=notices.append))
    assert auto.approximation is None and not notices
    assert_array_equal(auto.coefficients, GWR(bandwidth=1000).fit(*arrays).coefficients)
    large = waves(n=80_000)
    for model, remedy in (
        (GWR, "Set 'Precision'"),
        (partial(GWR, "boxcar", precision="auto"), "box-car"),
    ):
        notices = []
        runner = Runner(notices=notices.append, cancelled=notices.__len__)
        with pytest.raises(engine.Cancelled):
            model(bandwidth=80_000).fit(*large, runner=runner)
        assert "minute" in notices[0] and remedy in notices[0]
    with pytest.raises(GWRError, match="precision"):
        GWR(precision="fast").fit(*arrays)
