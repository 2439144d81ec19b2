"""Seeded samples follow the tree's order, so nothing but the points may decide it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gwr_engine import GWR, Metric
from gwr_engine.geometry.tree import PointTree

RANDOM = np.random.default_rng(0)
POINTS = {
    "scattered": RANDOM.uniform(size=(1003, 2)),
    "grid": np.indices((37, 29)).reshape(2, -1).T * 1.0,
    "repeated": RANDOM.uniform(size=(90, 2)).repeat(7, axis=0),
    "few": RANDOM.uniform(size=(3, 2)),
}


@pytest.mark.parametrize("name", POINTS)
def test_another_numpy_would_give_the_same_order(name, monkeypatch):
    tree = PointTree(POINTS[name], Metric())
    assert sorted(tree.order) == list(range(tree.size))
    assert_array_equal(tree.sorted_points.T, POINTS[name][tree.order])

    def partition(keys, halves, axis):
        """As valid as numpy's, with ties the other way round."""
        return keys.shape[1] - 1 - np.argsort(keys[:, ::-1], axis, kind="stable")

    monkeypatch.setattr(np, "argpartition", partition)
    assert_array_equal(PointTree(POINTS[name], Metric()).order, tree.order)


@pytest.mark.parametrize("name", POINTS)
def test_the_order_of_the_rows_has_no_say(name):
    ours, shuffled = (
        PointTree(p, Metric()) for p in (POINTS[name], RANDOM.permutation(POINTS[name]))
    )
    assert_array_equal(ours.sorted_points, shuffled.sorted_points)


def test_a_long_straight_transect_does_not_crash_old_scipy():
    generator, count = np.random.default_rng(0), 40_000
    beside = generator.random((count // 5, 2)) * [count, 2 * count]
    coords = np.vstack([np.column_stack([np.arange(count), np.zeros(count)]), beside])
    X = generator.normal(size=(len(coords), 1))
    y = 3 * X[:, 0] + generator.normal(size=len(coords))
    fit = GWR(bandwidth_min=100, bandwidth_max=110).fit(coords, X, y)
    assert fit.predict(coords[:5], X[:5]).predicted == pytest.approx(fit.fitted[:5])
