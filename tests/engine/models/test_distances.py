"""Every model that takes a network or a matrix, against dense ones."""

import numpy as np
import pytest
from helpers import dense, dense_network
from scipy import sparse

import gwr_engine as engine
from gwr_engine.estimation.status import STRANDED
from gwr_engine.geometry.travel.paths import NetworkRoutes
from tools.river import CORNER, WIDTH, north_of_river, river_town

TOWN = river_town(160, 12, seed=3)
DATA = (TOWN.coords, TOWN.X, TOWN.y)
NETWORK = engine.Network(TOWN.lines)
D = dense_network.distances(TOWN.lines, TOWN.coords)
DESIGN, ONES = dense.with_constant(TOWN.X), np.ones(len(TOWN.y))


def close(expected, rel=1e-7):
    return pytest.approx(expected, rel=rel, abs=rel / 100, nan_ok=True)


@pytest.mark.parametrize("kernel", list(dense.KERNELS))
@pytest.mark.parametrize(("adaptive", "bandwidth"), [(True, 30), (False, 6000.0)])
@pytest.mark.parametrize(
    "given", [NETWORK, D, sparse.csr_matrix(D)], ids=lambda x: type(x).__name__
)
def test_gwr_is_the_dense_one(kernel, adaptive, bandwidth, given):
    fit = engine.GWR(kernel, adaptive, bandwidth).fit(*DATA, distances=given)
    expected = dense.gwr(dense_network.weights(D, bandwidth, kernel, adaptive), TOWN.X, TOWN.y)
    for name in ("coefficients", "std_errors", "local_r2", "aicc", "cv"):
        assert getattr(fit, name) == close(getattr(expected, name))


MODELS = {
    "local linear": engine.GWR(local_linear=True, bandwidth=60),
    "estimated": engine.GWR(errors="estimated", dependent_scale="sqrt"),
    "fixed": engine.GWR(adaptive=False, kernel="gaussian", bandwidth_min=500, bandwidth_max=9e3),
    "poisson": engine.GWR(family="poisson"),
    "negative binomial": engine.GWR(family="negative_binomial", bandwidth=60),
    "binomial": engine.GWR(family="binomial", bandwidth=100),
    "resistant": engine.RobustGWR(method="resistant"),
    "downweight": engine.RobustGWR(method="downweight"),
    "filter": engine.RobustGWR(method="filter"),
    "ridge": engine.RidgeGWR(),
    "mixed": engine.MixedGWR(global_terms=["x2"], errors="estimated"),
    "multiscale": engine.MultiscaleGWR(bandwidths=[150, 30, 90]),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_matrix_of_straight_lines_changes_nothing_and_a_network_is_its_matrix(name):
    model, (coords, X, y) = MODELS[name], DATA
    y = {"gaussian": y + 20, "binomial": 1.0 * (y > 2)}.get(model.family, np.exp(y / 4).round())
    for one, other in ((None, dense.distances(coords, coords)), (NETWORK, D)):
        ours, theirs = (model.fit(coords, X, y, distances=each) for each in (one, other))
        assert ours.bandwidth == close(theirs.bandwidth, 1e-4)
        assert ours.coefficients == close(theirs.coefficients, 1e-3)
        if ours.std_errors is not None:
            assert ours.std_errors == close(theirs.std_errors, 1e-3)


def test_mixed_and_multiscale_gwr_are_the_dense_ones():
    fit = engine.MixedGWR(global_terms=["x2"], bandwidth=40).fit(*DATA, distances=NETWORK)
    is_global = np.array([False, False, True])
    C = dense.mixed_operators(dense_network.weights(D, 40), DESIGN, is_global, ONES)
    assert fit.coefficients == close(C @ TOWN.y)
    model = engine.MultiscaleGWR(bandwidths=[150, 30, 90], tolerance=1e-10)
    Ws = [dense_network.weights(D, each) for each in model.bandwidths]
    C = dense.multiscale_operators(Ws, TOWN.X, ONES)
    assert model.fit(*DATA, distances=NETWORK).coefficients == close(C @ TOWN.y, 1e-5)


def cut_off(limit=5000):
    """Dearer one way, and with what lies beyond a limit missing."""
    costs = D * (1 + 0.5 * (TOWN.coords[:, :1] < TOWN.coords[:, 0]))
    return np.where(costs < limit, costs, np.inf)


@pytest.mark.parametrize("kernel", ["bisquare", "boxcar"])
def test_the_search_scores_every_bandwidth_as_dense_fits_do_also_beyond_the_reach(kernel):
    costs = cut_off(7000)
    given = sparse.coo_matrix(np.where(np.isfinite(costs), costs, 0))
    fit = engine.GWR(kernel, bandwidth_min=8).fit(*DATA, distances=given)
    assert fit.search.upper == np.isfinite(costs).sum(axis=1).max() < len(costs)
    for size, score in list(zip(fit.search.bandwidths, fit.search.scores))[::7]:
        weights = dense_network.weights(costs, int(size), kernel)
        assert score == close(dense.gwr(weights, TOWN.X, TOWN.y).aicc)


def test_predictions_and_summaries_at_new_places_follow_the_network():
    new = river_town(20, 12, seed=4)
    places, X = np.vstack([new.coords, TOWN.coords[:3]]), np.vstack([new.X, TOWN.X[:3]])
    W = dense_network.weights(dense_network.distances(TOWN.lines, TOWN.coords, None, places), 40)
    fit = engine.GWR(bandwidth=40).fit(*DATA, distances=NETWORK)
    prediction = fit.predict(places, X)
    assert prediction.coefficients == close(dense.operators(W, DESIGN, 1.0) @ TOWN.y)
    assert prediction.predicted[-3:] == close(fit.fitted[:3])
    window = engine.SummaryStatistics(bandwidth=40)
    means = window.compute(TOWN.coords, TOWN.X, at=places, distances=NETWORK).mean
    assert means == close(W @ TOWN.X / W.sum(axis=1, keepdims=True))
    fit = MODELS["multiscale"].fit(*DATA, distances=NETWORK)
    assert fit.predict(places, X).predicted[-3:] == close(fit.fitted[:3], 1e-4)


def test_a_target_across_the_river_from_all_the_data_is_far_from_them():
    town = river_town()
    north = north_of_river(town.coords)
    known = (north < -100) & (np.arange(len(north)) % 2 == 0)
    data = [each[known] for each in town[1:4]]
    fit = engine.GWR(bandwidth=40).fit(*data, distances=engine.Network(town.lines))
    opposite = town.coords[(north > 100) & (north < 400) & (town.coords[:, 0] > CORNER[0] + 7000)]
    assert fit.predict(opposite).far.all()
    assert not engine.GWR(bandwidth=40).fit(*data).predict(opposite).far.any()
    assert not fit.predict(town.coords[north < -100]).far.any()


def test_kernel_weights_follow_a_network_or_a_row_of_costs():
    weights = engine.kernel_weights(TOWN.coords, TOWN.coords[7], 30, distances=NETWORK)
    assert weights == close(dense_network.weights(D, 30)[7])
    weights = engine.kernel_weights(TOWN.coords, TOWN.coords[7], 30, distances=cut_off(), row=7)
    assert weights == close(dense_network.weights(cut_off(), 30)[7])


def with_island(count):
    """The first houses move to a road of their own."""
    road = CORNER + WIDTH * np.array([(1.1, 0.4), (1.1, 0.6)])
    coords = TOWN.coords.copy()
    coords[:count] = np.linspace(*road, count + 2)[1:-1] + 1
    return coords, engine.Network([*TOWN.lines, road])


@pytest.mark.parametrize(
    "name", ["estimated", "poisson", "resistant", "ridge", "mixed", "multiscale"]
)
@pytest.mark.parametrize("count", [1, 4])
def test_those_who_reach_too_few_get_no_values_and_the_rest_do(name, count):
    coords, network = with_island(count)
    y = np.exp(TOWN.y / 4).round()
    fit = MODELS[name].fit(coords, TOWN.X, y, distances=network)
    columns = fit.to_dict()
    assert (columns.pop("status") == STRANDED).tolist() == [row < count for row in range(len(y))]
    assert np.isnan([values[:count] for values in columns.values()]).all()
    assert np.isfinite(fit.coefficients[count:]).mean() > 0.95
    assert any(STRANDED in warning for warning in fit.warnings)
    assert any("still count in R²" in warning for warning in fit.warnings) == (count > 1)
    assert not any("share one place" in warning for warning in fit.warnings)
    prediction = fit.predict(coords[[0, -1]], TOWN.X[[0, -1]])
    assert np.isnan(prediction.predicted).tolist() == [True, False]
    assert prediction.status[0] == STRANDED


def test_a_large_island_is_fitted_from_all_that_it_has():
    coords, network = with_island(25)
    fit = engine.GWR(bandwidth=40).fit(coords, TOWN.X, TOWN.y, distances=network)
    alone = engine.GWR(bandwidth=25).fit(coords[:25], TOWN.X[:25], TOWN.y[:25], distances=network)
    assert fit.coefficients[:25] == close(alone.coefficients)
    assert any("25 of the locations reach fewer than" in warning for warning in fit.warnings)


def in_groups(size):
    """Nobody reaches beyond their own few."""
    group = np.where(np.arange(160) < 30, -1, np.arange(160) // size)
    return np.where(group[:, None] == group, D, np.inf)


def test_a_search_never_ends_where_most_would_be_stranded():
    y = 2 + TOWN.X.sum(axis=1) + np.random.default_rng(0).normal(size=160)
    fit = engine.GWR().fit(*DATA[:2], y, distances=in_groups(10))
    assert fit.bandwidth == 10 and STRANDED not in fit.status
    for model in (engine.GWR(bandwidth=15), engine.MixedGWR(global_terms=["x1"], bandwidth=15)):
        with pytest.raises(engine.GWRError, match="130 of the 160 observations reach too few"):
            model.fit(*DATA[:2], y, distances=in_groups(10))


def test_with_many_stranded_the_others_alone_are_set_against_straight_lines():
    costs, model = dense.distances(TOWN.coords, TOWN.coords), engine.GWR()
    costs[:40] = np.inf
    found = engine.distance_gain(model, model.fit(*DATA, distances=costs))
    assert (found.verdict, found.criterion) == ("unclear", "mse")
    assert found.own == pytest.approx(found.straight, rel=0.1)


@pytest.mark.parametrize("model", [engine.GWR(), engine.MultiscaleGWR()])
def test_a_table_of_the_nearest_is_not_taken_for_the_whole_map(model):
    y = 2 + TOWN.X.sum(axis=1) + np.random.default_rng(0).normal(size=160)
    fit = model.fit(*DATA[:2], y, distances=np.where(np.sort(D)[:, [20]] >= D, D, np.inf))
    said = " ".join(fit.warnings)
    assert "limit of what the locations can reach" in said
    assert "global" not in said and "whole" not in said
    assert not engine.distance_gain(model, fit).is_even
    assert engine.distance_gain(model, model.fit(*DATA[:2], y, distances=D)).is_even


@pytest.mark.parametrize(
    ("settings", "is_cut_off"),
    [
        ({"kernel": "gaussian"}, True),
        ({"adaptive": False, "bandwidth": 9000}, True),
        ({"adaptive": False, "bandwidth": 9e5}, True),
        ({"kernel": "gaussian", "adaptive": False, "bandwidth": 1000}, False),
        ({"adaptive": False, "bandwidth": 2500}, False),
        ({"bandwidth": 25}, False),
    ],
)
def test_a_kernel_that_a_table_of_the_nearest_cuts_off_is_named(settings, is_cut_off):
    straight, model = dense.distances(TOWN.coords, TOWN.coords), engine.GWR(**settings)
    y = TOWN.y + 2 * np.random.default_rng(0).normal(size=160)
    nearest = np.where(np.sort(straight)[:, [30]] >= straight, straight, np.inf)
    fit, whole = (model.fit(*DATA[:2], y, distances=each) for each in (nearest, straight))
    assert any("is cut off" in each for each in fit.warnings) == is_cut_off
    assert not any("is cut off" in each for each in whole.warnings)
    assert not any("nearly the same fit" in each for each in fit.warnings)
    assert not engine.distance_gain(model, fit).is_even


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix])
def test_the_largest_number_means_out_of_reach(kind):
    model, costs = engine.GWR(adaptive=False), cut_off(7000)
    coded = model.fit(*DATA, distances=kind(np.nan_to_num(costs)))
    assert coded.coefficients == close(model.fit(*DATA, distances=costs).coefficients)


def test_a_bandwidth_far_beyond_the_longest_way_earns_a_warning():
    (warning,) = engine.GWR(adaptive=False, bandwidth=2e6).fit(*DATA, distances=NETWORK).warnings
    assert "Check its unit" in warning
    assert not engine.GWR(adaptive=False, bandwidth=2e4).fit(*DATA, distances=NETWORK).warnings


def test_a_whole_network_earns_no_warning():
    assert not engine.GWR().fit(*DATA, distances=NETWORK).warnings


def test_duplicates_and_groups_keep_their_own_distances():
    rows = np.r_[np.arange(160), np.arange(0, 160, 4)]
    doubled = [each[rows] for each in DATA]
    fit, plain = (engine.GWR().fit(*each, distances=NETWORK) for each in (doubled, DATA))
    assert fit.bandwidth == round(plain.bandwidth * 1.25)
    groups = np.arange(160) // 4
    fit = engine.GWR(bandwidth=50).fit(*DATA, groups=groups, distances=sparse.csr_matrix(D))
    W = dense_network.weights(D, 50) * (groups[:, None] != groups)
    assert fit.cv == close(np.mean((TOWN.y - dense.gwr(W, TOWN.X, TOWN.y).fitted) ** 2))


def test_the_tests_and_the_selection_use_the_distances():
    results = []
    for given in (NETWORK, D, None):
        fit = engine.GWR(bandwidth=40, errors="estimated").fit(*DATA, distances=given)
        chosen = engine.select_variables(engine.GWR(), *DATA, distances=given)
        vifs, test = engine.local_collinearity(fit).vifs, engine.monte_carlo_test(fit, 19)
        results.append([vifs.mean(), test.simulated.mean(), min(t.score for t in chosen.trials)])
    assert results[0] == close(results[1], 1e-5)
    assert not np.isclose(results[0], results[2], rtol=1e-5).any()


@pytest.mark.parametrize(
    "model", [engine.GlobalRegression(), engine.SmoothCoefficients(), engine.SpaceTimeGWR()]
)
def test_other_models_refuse_distances(model):
    times = {"times": np.arange(160) % 4} if isinstance(model, engine.SpaceTimeGWR) else {}
    with pytest.raises(engine.GWRError, match="cannot measure along a network"):
        model.fit(*DATA, distances=NETWORK, **times)


def test_costs_refuse_new_places_and_a_network_another_metric():
    with pytest.raises(engine.GWRError, match="none for new places"):
        engine.GWR(bandwidth=40).fit(*DATA, distances=D).predict(TOWN.coords)
    with pytest.raises(engine.GWRError, match="metric is euclidean, and the model's is manhattan"):
        engine.GWR(metric="manhattan").fit(*DATA, distances=NETWORK)


@pytest.mark.parametrize("seed", range(3))
def test_a_river_with_one_bridge_keeps_its_banks_apart(seed):
    town, model = river_town(seed=seed), engine.GWR()
    fits = [model.fit(*town[1:4], distances=each) for each in (engine.Network(town.lines), None)]
    by_river = town.to_river < 600
    errors = [np.std((fit.coefficients[:, 1] - town.slopes)[by_river]) for fit in fits]
    assert errors[0] < errors[1] / 2
    assert engine.distance_gain(model, fits[0]).verdict == "better"


@pytest.mark.parametrize(
    "name", ["estimated", "poisson", "resistant", "ridge", "mixed", "multiscale"]
)
def test_every_model_can_be_set_against_straight_lines(name):
    y, model = np.exp(TOWN.y / 4).round(), MODELS[name]
    shuffled = np.random.default_rng(0).permutation(160)
    found = engine.distance_gain(model, model.fit(*DATA[:2], y, distances=D[shuffled][:, shuffled]))
    assert found.verdict != "better"
    assert found.own > found.straight
    assert found.criterion == {"resistant": "mae", "ridge": "cv"}.get(name, "aicc")


def test_a_network_is_rarely_called_better_where_the_river_means_nothing():
    verdicts, model = [], engine.GWR(bandwidth=None)
    for seed in range(40):
        town = river_town(200, 14, seed, step=0)
        fit = model.fit(*town[1:4], distances=engine.Network(town.lines))
        verdicts.append(engine.distance_gain(model, fit).verdict)
    assert verdicts.count("better") <= 2


@pytest.mark.parametrize("analysis", ["regression", "components"])
def test_repeated_rows_are_no_evidence_for_a_network(analysis):
    verdicts, model, rows = [], engine.GWR(), np.arange(60).repeat(5)
    for seed in range(40):
        town = river_town(60, 10, seed, step=0)
        coords, X, y = (each[rows] for each in town[1:4])
        network = engine.Network(town.lines)
        if analysis == "regression":
            found = engine.distance_gain(model, model.fit(coords, X, y, distances=network))
        else:
            table = np.random.default_rng(seed).normal(size=(60, 3))[rows]
            result = engine.principal_components(
                coords, table, 1, distances=network, permutations=0
            )
            found = result.against_straight_lines
        verdicts.append(found.verdict)
    assert verdicts.count("better") <= 2


def test_a_row_is_left_out_with_its_duplicates():
    rows, costs = np.arange(160).repeat(3), dense.distances(TOWN.coords, TOWN.coords)
    costs[:40], model = np.inf, engine.GWR(bandwidth=9000, adaptive=False)
    once, thrice = (
        engine.distance_gain(model, model.fit(*(v[at] for v in DATA), distances=costs[at][:, at]))
        for at in (np.arange(160), rows)
    )
    assert thrice.criterion == "mse" and thrice.own == close(once.own)


LARGE = river_town(2400, 50, step=0.25)


@pytest.fixture
def dear_paths(monkeypatch):
    """So that a network of a test's size takes the ways of a large one."""
    monkeypatch.setattr(NetworkRoutes, "seconds", lambda self, count: count / 5)


@pytest.mark.parametrize(
    "settings", [{}, {"adaptive": False}, {"family": "poisson"}, {"groups": np.arange(2400) // 3}]
)
def test_a_search_by_landmarks_ends_as_well_as_an_exact_one(settings, dear_paths):
    settings, network = dict(settings), engine.Network([*LARGE.lines, [(0, 0), (1, 1)]])
    y = LARGE.y + 6 * np.random.default_rng(0).normal(size=2400)
    if "family" in settings:
        y = np.random.default_rng(0).poisson(np.exp(LARGE.slopes * LARGE.X[:, 0] / 12))
    given = {"groups": settings.pop("groups", None), "distances": network}
    fit = engine.GWR(**settings).fit(LARGE.coords, LARGE.X, y, **given)
    assert not fit.search.exact.all()

    def score(fit):
        return 2400 * np.log(fit.cv) if fit.leaves_groups_out else fit.aicc

    for factor in (0.6, 0.8, 1.25):
        size = min(factor * fit.bandwidth, fit.search.upper)
        other = engine.GWR(bandwidth=size, **settings).fit(LARGE.coords, LARGE.X, y, **given)
        assert score(fit) < score(other) + 2


def test_a_very_wide_kernel_may_estimate_its_distances_and_says_how_well(dear_paths):
    coords, road = LARGE.coords.copy(), CORNER + WIDTH * np.array([(1.1, 0.4), (1.1, 0.6)])
    coords[:30] = np.linspace(*road, 30)
    network, y = engine.Network([*LARGE.lines, road]), LARGE.y - LARGE.slopes * LARGE.X[:, 0]
    quick, exact = (
        engine.GWR(bandwidth=2000, precision=each).fit(coords, LARGE.X, y, distances=network)
        for each in ("auto", "exact")
    )
    gaps = (quick.coefficients - exact.coefficients) / exact.std_errors
    assert exact.approximation is None
    assert 0 < quick.approximation.rms == pytest.approx(np.sqrt(np.mean(gaps**2)), rel=0.3)
    assert quick.approximation.rms < 0.03
    assert np.abs(gaps[:30]).max() < 1e-5


def test_multiscale_gwr_finds_the_scales_on_a_large_network():
    town = river_town(1500, 30)
    model = engine.MultiscaleGWR(precision="auto")
    fit = model.fit(*town[1:4], distances=engine.Network(town.lines))
    assert fit.bandwidth[1] < 150 < 500 < min(fit.bandwidth[[0, 2]])
    exact = engine.MultiscaleGWR(bandwidths=fit.bandwidth)
    errors = exact.fit(*town[1:4], distances=engine.Network(town.lines)).std_errors
    assert np.median(fit.std_errors / errors, axis=0) == pytest.approx(1, abs=0.05)
