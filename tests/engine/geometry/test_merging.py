"""Sums over merged observations, against those over each one."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks import data as simulated
from gwr_engine import Metric
from gwr_engine.geometry.blocks import Block
from gwr_engine.geometry.kernels import KERNELS, Weighting
from gwr_engine.geometry.merging import MergedBlock, MergedValues
from gwr_engine.geometry.tree import PointTree

N = 40_000


def blocks(kernel="bisquare", k=15_000, metric="euclidean", clustered=False, budget=1.5e-3):
    coords = simulated.places(N, clustered, np.random.default_rng(0))
    if metric == "great_circle":
        coords = (coords - 5e4).clip(-5e4, 5e4) * [0.0036, 0.0018]
    tree = PointTree(Metric(metric).embed(coords), Metric(metric))
    level = tree.level_for(8)
    positions = tree.members(level, np.linspace(0, 2**level - 1, 24).astype(int))[0][:, :4]
    given = Weighting(KERNELS[kernel], True, k), tree, tree.sorted_points[:, positions]
    exact = Block(*given)
    budgets = np.full(24, budget * k**0.5)
    return exact, MergedBlock(*given, exact.radii.reshape(24, 4), budgets, MergedValues())


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(
    ("kernel", "k", "metric"),
    [
        ("bisquare", 15_000, "euclidean"),
        ("bisquare", N, "euclidean"),
        ("bisquare", 15_000, "manhattan"),
        ("bisquare", 15_000, "great_circle"),
        ("tricube", 15_000, "euclidean"),
        ("gaussian", 500, "euclidean"),
        ("exponential", 500, "euclidean"),
    ],
)
def test_merged_sums_miss_by_a_hundredth_of_their_noise(kernel, k, metric, clustered):
    exact, merged = blocks(kernel, k, metric, clustered)
    values = np.column_stack([np.ones(N), np.random.default_rng(1).normal(size=(N, 8))])
    ours, theirs = (block.both_sums(values, values) for block in (merged, exact))
    noise = np.sqrt(theirs[9])
    assert np.sqrt(np.mean(((ours - theirs)[1:9] / noise) ** 2)) < 0.01
    assert_allclose(ours[[0, 9]], theirs[[0, 9]], rtol=0.005)
    assert_array_equal(merged.sums(lambda rows: values[rows]), ours[:9])
    assert merged.pairs < exact.pairs / 2


def test_a_smaller_budget_gives_closer_sums_and_smaller_doubts():
    values, errors, doubts = np.random.default_rng(1).normal(size=(N, 4)), [], []
    for budget in (1.5e-3, 2e-5):
        exact, merged = blocks(budget=budget)
        errors.append(np.std(merged.sums(values) - exact.sums(values)))
        doubts.append(np.std(merged.error_sums.sums(values)[:, :24]))
    assert errors[1] < errors[0] / 4 and doubts[1] < doubts[0] / 4
    assert 0.5 < doubts[0] / errors[0] < 5


def test_merged_values_follow_their_table_and_do_not_travel():
    shared, one, other = MergedValues(), np.ones((9, 1)), np.ones((9, 1))
    first = shared.of(one)
    assert shared.of(other) is not first and shared.of(one) is first
    assert len(pickle.dumps(shared)) == len(pickle.dumps(MergedValues()))
