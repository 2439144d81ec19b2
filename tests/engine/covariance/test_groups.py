import numpy as np
import pytest
from helpers import simulate

from gwr_engine import GWR, GWRError, Metric, RowError
from gwr_engine.covariance.groups import Sites, group_numbers
from gwr_engine.inference.blocks import choose_blocks
from tools import scenarios


@pytest.mark.parametrize("n", [160, 480, 8000])
def test_households_are_put_in_their_villages(n):
    sites, village = Sites(scenarios.clustered(0, n).coords, Metric(), None), np.arange(n) // 8
    pairs = sites.groups[1:] == sites.groups[:-1]
    assert sites.grouping == "cluster" and pairs[village[1:] == village[:-1]].mean() > 0.9
    assert sites.group_count > 0.75 * n / 8


def test_a_variable_of_the_villages_reveals_them_where_they_overlap():
    data, village = scenarios.sprawling(0), np.arange(480) // 8
    assert Sites(data.coords, Metric(), None).groups is None
    sites = Sites(data.coords, Metric(), None, data.X)
    assert (
        sites.grouping == "variable"
        and len(set(zip(village, sites.groups))) == sites.group_count < 66
    )
    rooms, halves = np.round(data.X[:, :1]), data.coords > 5000
    assert Sites(data.coords, Metric(), None, np.hstack([rooms, halves])).groups is None


def test_even_random_and_linear_patterns_have_no_groups():
    random = np.random.default_rng(0)
    along = random.uniform(0, 1, 300)
    patterns = [simulate.grid_places(20), np.column_stack([along, np.sin(6 * along)])]
    patterns += [random.uniform(0, 1, (n, 2)) for n in (20, 50, 200, 5000) for _ in range(5)]
    assert all(Sites(coords, Metric(), None).groups is None for coords in patterns)


def test_one_place_is_one_group_on_either_side_of_the_antimeridian():
    coords = np.array([(180, 5), (-180, 5), (10, 90), (70, 90), (0, 0), (-0.0, 0), (3, 3)])
    sites = Sites(coords, Metric("great_circle"), None)
    assert sites.group_count == 4 and sites.grouped_share == 6 / 7


def test_labels_of_any_kind_are_numbered_and_missing_ones_refused():
    for labels in (["b", "a", "None", "a"], [2.5, 1, 0, 1], np.array([9, 8, 7, 8])):
        assert list(group_numbers(labels, 4)) == [2, 1, 0, 1]
    for labels in (["a", None, "b", "c"], np.array([1, np.nan, 2, 3])):
        with pytest.raises(RowError, match="Row 1: the group is missing"):
            group_numbers(labels, 4)
    for labels, message in (([1, 2] * 100, "only 2 different groups"), ([1, 2, 3], "200 labels")):
        with pytest.raises(GWRError, match=message):
            GWR().fit(*simulate.stationary(), groups=labels)


def test_blocks_are_small_share_no_row_and_show_every_scale():
    coords, X, _ = simulate.stationary(30_000)
    blocks = choose_blocks(Sites(coords, Metric(), None), X, np.ones(len(X), dtype=bool))
    rows = np.concatenate(blocks)
    assert len(set(rows)) == len(rows) < 4000 and max(map(len, blocks)) < 256
    widths = [np.ptp(coords[block], axis=0).max() / 1e5 for block in blocks]
    assert min(widths) < 0.15 and max(widths) > 0.9


def test_each_block_compares_several_large_groups():
    coords, X, _ = simulate.stationary(3000)
    groups = (coords[:, 0] // 20_000).astype(int)
    blocks = choose_blocks(Sites(coords, Metric(), groups), X, np.ones(len(X), dtype=bool))
    assert min(len(set(groups[block])) for block in blocks) >= 4
