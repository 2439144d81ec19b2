"""The shortcuts of a search on a large layer, tried on layers that can be searched in full."""

import numpy as np
import pytest

from benchmarks import data as simulated
from gwr_engine import GWR, Metric, Runner
from gwr_engine.geometry.radii import ranked_neighbours
from gwr_engine.geometry.tree import PointTree
from gwr_engine.models.counts import CountScorer
from gwr_engine.search import bandwidth, scoring
from gwr_engine.search.screening import sure_losses


@pytest.mark.parametrize(
    ("arrays", "settings"),
    [
        (simulated.simulated(4000, 3, True, 0.5), {}),
        (simulated.simulated(4000, 3, False, 0), {"criterion": "cv"}),
        (simulated.simulated(4000, 2), {"kernel": "gaussian", "adaptive": False}),
        (simulated.poisson(4000), {"family": "poisson", "bandwidth_max": 500}),
    ],
)
def test_screening_the_ladder_changes_no_choice(arrays, settings, monkeypatch):
    screened = GWR(**settings).fit(*arrays).search
    monkeypatch.setattr(scoring, "FEWEST_OBSERVATIONS", np.inf)
    full = GWR(**settings).fit(*arrays).search
    assert screened.best == full.best and screened.scores.min() == full.scores.min()
    assert not np.array_equal(screened.scores[:3], full.scores[:3])


@pytest.mark.parametrize("criterion", ["aicc", "bic"])
@pytest.mark.parametrize(("family", "theta"), [("poisson", None), ("negative_binomial", 4)])
def test_the_parts_of_a_count_model_average_to_its_criterion(family, theta, criterion, monkeypatch):
    scorers, start = [], CountScorer.__init__

    def noting(scorer, *arguments):
        start(scorer, *arguments)
        scorers.append(scorer)

    monkeypatch.setattr(CountScorer, "__init__", noting)
    limits = {"bandwidth_min": 80, "bandwidth_max": 82}
    GWR(family=family, criterion=criterion, **limits).fit(*simulated.poisson(640, theta))
    scorer, runner = scorers[-1], Runner()
    smoother, parts = scorer.steady_smoother(80), np.split(np.arange(640), 16)
    whole = scorer.score(smoother, runner)
    assert np.mean(scorer.score_subsets(smoother, parts, runner)) == pytest.approx(whole, abs=1)


def test_only_a_sure_loss_rules_a_rung_out():
    noise = np.random.default_rng(0).normal(0, 40, 16)
    scores = np.array([0 * noise, 15 + noise, 500 + noise, np.inf + noise])
    assert np.isnan(sure_losses(scores, scores[0], 5)).tolist() == [True, True, False, False]


def test_a_parabola_leads_to_the_minimum_of_the_whole_stretch(monkeypatch):
    arrays = simulated.simulated(9000, 3, False, 0.4)
    full = GWR().fit(*arrays)
    monkeypatch.setattr(bandwidth, "_SMOOTH_FROM", 0)
    monkeypatch.setattr(scoring, "_SORTED_NEIGHBOUR_SECONDS", 1e-6)
    quick = GWR(precision="auto").fit(*arrays)
    assert quick.search.exact.sum() < full.search.exact.sum() / 2
    assert quick.aicc < full.aicc + 0.5


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_ranked_neighbours_are_those_of_a_full_sort(metric):
    coords = simulated.places(2048, True, np.random.default_rng(0)).round(-1)
    tree = PointTree(coords, Metric(metric))
    chords, rows = ranked_neighbours(tree, tree.sorted_points.reshape(2, -1, 32), 40, 70)
    gaps = np.linalg.norm(coords[tree.order, None] - coords, tree.metric.norm, axis=2)
    assert np.allclose(chords[:, 40:], np.sort(gaps)[:, 40:70])
    assert np.allclose(np.sort(np.take_along_axis(gaps, rows, 1)), np.sort(gaps)[:, :70])
    assert np.allclose(np.take_along_axis(gaps, rows, 1), chords)
