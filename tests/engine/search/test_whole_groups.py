"""Cross-validation that leaves whole groups out."""

from functools import partial

import numpy as np
import pytest
from helpers import dense
from numpy.testing import assert_allclose

from gwr_engine import GWR, GlobalRegression, Metric, MixedGWR, MultiscaleGWR, RobustGWR, Runner
from gwr_engine.geometry.cells import merge_into_cells
from gwr_engine.geometry.tree import PointTree
from gwr_engine.solver.design import Design
from gwr_engine.solver.linear import Smoother
from gwr_engine.solver.systems import Problem
from tools import scenarios


def held_out_error(W, data, groups):
    design = dense.with_constant(data.X)
    C = dense.operators(W * (groups[:, None] != groups), design, 1.0)
    return np.mean((data.y - (design * (C @ data.y)).sum(axis=1)) ** 2)


@pytest.mark.parametrize("scattered", [False, True])
def test_the_search_and_cv_equal_dense_refits_without_each_group(scattered):
    data = scenarios.clustered(0, 160)
    data.y += data.X[:, 0] * data.coords[:, 0] / 2000
    data.keywords["groups"] = groups = np.arange(160) % 20 if scattered else np.arange(160) // 8
    fit = data.fit(GWR)
    sizes, scores = (
        each[fit.search.bandwidths > 40] for each in (fit.search.bandwidths, fit.search.scores)
    )
    expected = [held_out_error(dense.weights(data.coords, size), data, groups) for size in sizes]
    assert_allclose(scores, expected)
    assert fit.search.criterion == "cv" and fit.cv == pytest.approx(fit.search.scores.min())
    assert fit.global_fit.cv == pytest.approx(held_out_error(np.ones((160, 160)), data, groups))


def test_counts_are_held_out_by_group_too():
    data, groups = scenarios.counts(0, 120), np.arange(120) // 6
    data.keywords["groups"] = groups
    design, fit = dense.with_constant(data.X), data.fit(GWR, bandwidth=70)
    for each, W, tolerance in (
        (fit, dense.weights(data.coords, 70), 1e-4),
        (fit.global_fit, np.ones((120, 120)), 0.01),  # one Newton step from the whole fit
    ):
        others = W * (groups[:, None] != groups)
        slopes = np.array([dense.glm(w, design, data.y, 1 + 0 * w, "poisson")[0] for w in others])
        error = np.mean((data.y - np.exp((design * slopes).sum(axis=1))) ** 2)
        assert each.cv == pytest.approx(error, rel=tolerance)


@pytest.mark.parametrize("groups", [np.arange(4000) // 8, np.arange(4000) % 5])
def test_the_shortcut_for_wide_kernels_leaves_the_same_groups_out(groups):
    data = scenarios.clustered(0, 4000)
    tree, problem = PointTree(data.coords, Metric()), Problem(Design(data.X), data.y, np.ones(4000))
    weighting, cells = GWR().weighting(1000), merge_into_cells(tree, True, 9)

    def change(cells):
        without, whole = (Smoother(tree, weighting, cells, apart) for apart in (groups, None))
        return np.subtract(
            *(each.scores(Runner(1), problem)["left_out"] for each in (without, whole))
        )

    assert np.std(change(cells) - change(None)) < 0.2 * np.std(change(None))


@pytest.mark.parametrize(
    "model",
    [
        GWR,
        partial(RobustGWR, method="resistant"),
        partial(MixedGWR, global_terms=["a"]),
        MultiscaleGWR,
    ],
)
def test_repeated_places_no_longer_narrow_any_search(model):
    data = scenarios.repeated(0, 240)
    classical, fit = (data.fit(model, errors=kind) for kind in ("classical", "estimated"))
    assert np.min(classical.bandwidth) < 40 and not classical.leaves_groups_out
    assert np.min(fit.bandwidth) > 80 and fit.leaves_groups_out
    assert fit.cv == pytest.approx(fit.global_fit.cv, rel=0.2) and classical.cv < 0.6 * fit.cv


def test_repeated_places_that_share_nothing_keep_the_usual_search():
    data = scenarios.constant(0, 240)
    data.coords = data.coords[np.arange(240) // 4]
    fit = data.fit(GWR, errors="estimated")
    assert not fit.leaves_groups_out and fit.search.criterion == "aicc"


def test_a_bandwidth_that_reaches_no_other_group_is_never_chosen():
    data = scenarios.repeated(0, 240)
    data.y -= data.X[:, 0]  # the overall median then predicts better than any fit
    for adaptive in (True, False):
        fit = data.fit(GWR, errors="estimated", adaptive=adaptive)
        assert fit.bandwidth > (16 if adaptive else 1000)
    assert data.fit(GlobalRegression, errors="estimated").leaves_groups_out
