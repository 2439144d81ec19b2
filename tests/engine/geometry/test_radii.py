"""The distance to the k-th neighbour, against sorting all the distances."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks import data as simulated
from gwr_engine import Metric
from gwr_engine.geometry import radii
from gwr_engine.geometry.tree import PointTree

N = 12_000


def places(layout):
    coords = simulated.places(N, layout != "uniform", np.random.default_rng(3))
    if layout == "repeated":
        return np.round(coords, -4)
    if layout == "one place":
        return np.where(np.arange(N)[:, None] < 0.9 * N, 7.0, coords)
    if layout == "far off":
        return coords / 1000 + 1e9
    if layout == "sphere":
        return (coords - 5e4).clip(-5e4, 5e4) * [0.0036, 0.0018]
    return coords


@pytest.mark.parametrize("k", [800, 7000, N - 1, N])
@pytest.mark.parametrize("doubt", [1.5, 0.01], ids=["usual", "misled"])
@pytest.mark.parametrize(
    "layout", ["uniform", "clustered", "repeated", "one place", "far off", "sphere", "manhattan"]
)
def test_a_wide_radius_is_exact_to_the_last_bit(layout, k, doubt, monkeypatch):
    monkeypatch.setattr(radii, "_RANK_MARGIN", doubt)
    metric = Metric({"sphere": "great_circle", "manhattan": "manhattan"}.get(layout, "euclidean"))
    tree = PointTree(metric.embed(places(layout)), metric)
    rows = np.r_[tree.order[:160], tree.spread_rows(96)]
    tiles = tree.points[rows].T.reshape(-1, 16, 16).copy()
    squared = metric.chord2(tree.points[rows].T[:, :, None] - tree.points.T[:, None])
    expected = np.sqrt(np.partition(squared, k - 1)[:, k - 1])
    assert_array_equal(radii.kth_chords(tree, tiles, k).ravel(), expected)
