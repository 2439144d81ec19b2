import numpy as np
import pytest
from helpers import dense, reference, simulate

from gwr_engine import GWR, GWRError, Runner, select_variables
from gwr_engine.analyses.selection import subsets
from tools import scenarios, trials

COORDS, X, _ = simulate.stationary(300, terms=5)
NOISE, WAVE = np.random.default_rng(1).normal(0, 0.5, 300), np.sin(COORDS[:, 0] / 8000)
Y = WAVE * X[:, 3] + X[:, 1] + NOISE


def columns_of(trial):
    return X[:, [int(name[1:]) - 1 for name in trial.variables]]


@pytest.mark.parametrize(
    "settings", [{}, {"kernel": "gaussian", "adaptive": False, "criterion": "cv"}]
)
def test_every_trial_has_the_score_of_its_own_fit(settings):
    weights = np.random.default_rng(2).uniform(0.5, 2, 300)
    found = select_variables(GWR(**settings), COORDS, X, Y, weights=weights)
    kernel = {key: value for key, value in settings.items() if key != "criterion"}
    for trial in found.trials[::2]:
        own = dense.gwr(
            dense.weights(COORDS, trial.bandwidth, **kernel), columns_of(trial), Y, weights
        )
        assert (trial.aicc, trial.score) == pytest.approx((own.aicc, getattr(own, found.criterion)))
    assert sum(trial.chosen for trial in found.trials) == 1


@pytest.mark.parametrize("errors", ["classical", "estimated"])
def test_an_effect_that_cancels_over_the_map_is_found(errors):
    y = WAVE * X[:, 3] + NOISE
    y -= np.polyfit(X[:, 3], y, 1)[0] * X[:, 3]  # its global slope is now exactly 0
    found = select_variables(GWR(errors=errors), COORDS, X, y)
    assert found.selected == ["x4"]
    assert found.bandwidth == pytest.approx(GWR().fit(COORDS, X[:, 3], y).bandwidth, 0.3)


def test_a_stand_in_that_came_first_is_dropped_again():
    table = np.column_stack([X[:, 0] + X[:, 1] + 0.5 * X[:, 2], X[:, :2]])
    found = select_variables(GWR(bandwidth=150), COORDS, table, X[:, 0] + X[:, 1] + NOISE)
    path = [set(trial.variables) for trial in found.trials if trial.taken]
    assert path[1] == {"x1"} and sorted(found.selected) == ["x2", "x3"]


def test_a_class_comes_whole_and_a_kept_variable_stays():
    classes = np.eye(3)[np.arange(300) % 3][:, 1:]
    options = {"together": {"zone": ["x6", "x7"]}, "classes": ["x6", "x7"], "keep": ["x5"]}
    found = select_variables(
        GWR(errors="estimated"), COORDS, np.c_[X, classes], Y + classes[:, 1], **options
    )
    assert found.selected[0] == "x5" and sorted(found.selected[1:]) == ["x2", "x4", "zone"]
    assert all("x5" in each.variables and "x6" not in each.variables for each in found.trials)
    with pytest.raises(GWRError, match="cannot be kept"):
        select_variables(GWR(), COORDS, X, Y, keep=["x9"])


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_counts_have_the_score_of_their_own_fit(family):
    coords, table, y, size, _ = simulate.counts(family, 150)
    given, model = simulate.size_keyword(family, size), GWR(family=family, bandwidth=70)
    found = select_variables(model, coords, np.c_[table, X[:150, 4]], y, **given)
    assert sorted(found.selected) == ["x1", "x2"]
    chosen = next(each for each in found.trials if each.chosen)
    searched = GWR(family=family, bandwidth_min=70, bandwidth_max=70).fit(coords, table, y, **given)
    assert chosen.aicc == pytest.approx(searched.search.scores[0])


def test_groups_are_left_out_whole():
    data = scenarios.repeated(0)
    found = select_variables(GWR(errors="estimated", bandwidth=300), data.coords, data.X, data.y)
    own = GWR(errors="estimated", bandwidth=300).fit(data.coords, data.X[:, :1], data.y)
    chosen = next(each for each in found.trials if each.chosen)
    assert found.criterion == "cv" and chosen.score == pytest.approx(own.cv)


def test_neither_threads_nor_room_for_the_moments_matter(monkeypatch):
    one = select_variables(GWR(), COORDS, X, Y, runner=Runner(1))
    monkeypatch.setattr(subsets, "_KEPT_BYTES", 0)
    other = select_variables(GWR(), COORDS, X, Y, runner=Runner(3))
    assert [t.score for t in one.trials] == pytest.approx([t.score for t in other.trials])


def test_a_smooth_useless_candidate_is_rarely_chosen_under_estimated_errors():
    rows = [trials.selection(scenarios.smooth_raster(seed, 400)) for seed in range(14)]
    classical, estimated = np.mean([row["useless, given"] for row in rows], axis=0)
    assert classical > 0.5 and estimated <= 0.15


@pytest.mark.parametrize("standardize", [False, True])
def test_candidates_that_could_add_nothing_are_set_aside_together(standardize):
    model = GWR(bandwidth=80, standardize=standardize)
    table = np.c_[X, np.full(300, 7.0), 2 * Y + 1, X[:, 1], X[:, 0] - X[:, 2]]
    found, clean = (select_variables(model, COORDS, each, Y) for each in (table, X))
    assert found.selected == clean.selected and not clean.warnings
    assert [each.score for each in found.trials] == pytest.approx([t.score for t in clean.trials])
    assert [each.split(": ")[-1] for each in found.warnings] == ["'x6'.", "'x7'.", "'x8', 'x9'."]
    assert "'x2', 'x9'" in select_variables(model, COORDS, table, Y, keep=["x8"]).warnings[-1]
    with pytest.raises(GWRError, match="'x6' is constant"):
        select_variables(model, COORDS, table, Y, keep=["x6"])
    with pytest.raises(GWRError, match="No candidate is left"):
        select_variables(model, COORDS, table[:, 5:7], Y)


def test_an_idle_house_type_changes_nothing_in_london():
    houses = reference.Table(reference.path("data/london_houses.csv"))
    names = ["FLOORSZ", "PROF", "TYPEDETCH", "TPSEMIDTCH", "TYPETRRD", "TYPEBNGLW"]
    given = (GWR(errors="estimated"), houses.columns("XY"))
    for each in (names, [*names, "TYPEFLAT"]):
        found = select_variables(*given, houses.columns(each), houses["PURCHASE"], names=each)
        assert found.selected == ["FLOORSZ", "PROF", "TPSEMIDTCH"]
        assert (found.criterion, found.bandwidth) == ("cv", 133)


def idle_candidates(coords, seed):
    """Noise, a rare class, and one value for each square of the map."""
    random = np.random.default_rng(seed)
    square = (np.floor(8 * (coords - coords.min(0)) / np.ptp(coords, axis=0)) @ [1, 9]).astype(int)
    count = len(coords)
    return np.c_[
        random.normal(size=count), random.random(count) < 0.1, random.normal(size=81)[square]
    ]


@pytest.mark.parametrize("scenario", ["correlated", "repeated", "overdispersed"])
def test_idle_candidates_change_neither_the_criterion_nor_the_choice(scenario):
    compared = 0
    for seed in range(6):
        data = getattr(scenarios, scenario)(seed)
        model = GWR(errors="estimated", family=data.family, bandwidth=len(data.y) // 2)
        plain, padded = (
            select_variables(model, data.coords, table, data.y)
            for table in (data.X, np.c_[data.X, idle_candidates(data.coords, seed)])
        )
        if not {"x3", "x4", "x5"} & set(padded.selected):  # one may get in by chance
            compared += 1
            assert (padded.selected, padded.criterion) == (plain.selected, plain.criterion)
            scores = [next(t.score for t in each.trials if t.chosen) for each in (plain, padded)]
            assert scores[0] == pytest.approx(scores[1])
    assert compared >= 4
