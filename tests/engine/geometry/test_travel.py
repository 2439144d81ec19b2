"""Distances along a network and from a matrix, against dense ones."""

import pickle

import numpy as np
import pytest
from helpers import dense, dense_network
from scipy import sparse

import gwr_engine as engine
from gwr_engine.geometry.travel import paths
from gwr_engine.geometry.travel.tree import routes_for
from tools.river import river_town


def found(network, coords, places=None, **request):
    routes = routes_for(network, np.asarray(coords, float), network.metric.name)
    origins = routes if places is None else routes.to_places(places)
    columns, distances = routes.table(origins.stops, **(request or {"limits": np.inf}))
    whole = np.full((len(distances), len(coords)), np.inf)
    whole[:, columns] = distances
    return whole


def tangle(seed):
    """Lines of many vertices that meet anywhere, with loops, twins and separate pieces."""
    generator = np.random.default_rng(seed)
    corners = generator.random((40, 2)) * 1000
    lines = [corners[generator.choice(40, generator.integers(2, 6), False)] for _ in range(9)]
    ring = generator.random((4, 2)) * 1000
    lines += [ring[[0, 1, 2, 3, 0]], np.vstack([lines[0][0], [500, 500], lines[0][1]])]
    coords = generator.random((60, 2)) * 1000
    coords[:5] = coords[5:10]
    return lines, coords, generator


@pytest.mark.parametrize("seed", range(25))
def test_distances_are_those_of_every_path_tried(seed):
    lines, coords, generator = tangle(seed)
    places = np.vstack([generator.random((10, 2)) * 1000, coords[:2]])
    network = engine.Network(lines)
    assert found(network, coords) == pytest.approx(dense_network.distances(lines, coords))
    expected = dense_network.distances(lines, coords, places=places)
    assert found(network, coords, places) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(10))
def test_a_bounded_search_finds_all_that_it_is_asked_for(seed):
    town, generator = river_town(150, 12, seed), np.random.default_rng(seed)
    speeds = generator.choice([1.0, 30.0], len(town.lines))
    network = engine.Network(town.lines, speeds)
    expected = dense_network.distances(town.lines, town.coords, speeds)
    nearest = np.sort(found(network, town.coords, count=9), axis=1)[:, :9]
    assert nearest == pytest.approx(np.sort(expected, axis=1)[:, :9])
    limit = np.quantile(expected, 0.05)
    within = found(network, town.coords, limits=limit)
    assert within[expected <= limit] == pytest.approx(expected[expected <= limit])
    assert np.isinf(within).mean() > 0.5


def test_lines_connect_at_shared_vertices_within_the_tolerance_and_not_where_they_cross():
    def pieces(gap):
        return engine.Network([[(0, 0), (9e3, 0), (2e4, 0)], [(9e3, gap), (9e3, 9e3)]]).pieces

    assert [pieces(gap) for gap in (0, 0.05, 0.5, -9e3)] == [1, 1, 2, 2]


def test_a_road_that_is_drawn_both_ways_counts_once_at_its_higher_speed():
    road = np.array([(4e5, 5e6), (403e3, 5004e3), (409e3, 5004e3)])
    coords = np.linspace(*road[:2], 50) + np.random.default_rng(0).normal(size=(50, 2))
    twice = engine.Network([road, road[1::-1], road[::-1]], [1, 2, 2])
    assert found(twice, coords) == pytest.approx(found(engine.Network([road], [2]), coords))


def test_a_finely_drawn_line_keeps_its_length():
    fine = np.column_stack([np.arange(0, 100, 0.01), np.zeros(10_000)])
    network = engine.Network([fine, [(0, 0), (0, 5e4)]])
    assert found(network, [(1, 0), (91, 0), (0, 4e4)])[0, 1] == pytest.approx(90)


@pytest.mark.parametrize("west", [10.0, 179.5])
def test_longitude_and_latitude_give_metres_also_across_the_antimeridian(west):
    def place(east, north):
        return ((west + east + 180) % 360 - 180, north)

    line = np.array([place(0, 60), place(1, 60), place(1, 61)])
    coords = np.array([place(0, 60), place(1, 60.5), place(0.5, 60.01)])
    network = engine.Network([line], metric="great_circle")
    sides = dense.distances(line, line, "great_circle")
    snap = np.radians(0.01) * engine.EARTH_RADIUS
    assert network.snap(coords)[0] == pytest.approx([0, 0, snap], abs=0.1)
    expected = [0, sides[0, 1] + sides[1, 2] / 2, sides[0, 1] / 2 + snap]
    assert found(network, coords)[0] == pytest.approx(expected, rel=1e-4)


def test_a_long_line_is_found_behind_many_short_ones():
    short = [[(x, 30), (x + 1, 30)] for x in range(400, 600)]
    network = engine.Network([*short, [(-1e6, 0), (1e4, 0)]])
    assert network.snap([(500, 14), (500, 16)])[0].tolist() == pytest.approx([14, 14])


@pytest.mark.parametrize(
    ("lines", "more", "words"),
    [
        ([], {}, "no line of any length"),
        ([[(1, 1), (1, 1)], []], {}, "no line of any length"),
        ([[1, 2, 3]], {}, "array of x and y"),
        ([[(0, 0), (1, 1)], [(0, np.nan), (1, 1)]], {}, "no number"),
        ([[(0, 0), (1, 1)]], {"speeds": [0]}, "speed is not above 0"),
        ([[(0, 0), (1, 1)]], {"metric": "manhattan"}, "metric of a network"),
    ],
)
def test_bad_lines_are_refused(lines, more, words):
    with pytest.raises(engine.GWRError, match=words):
        engine.Network(lines, **more)


@pytest.mark.parametrize("shift", [-4e5, 12_000])
def test_a_network_elsewhere_is_refused_with_both_extents(shift):
    town = river_town(60, 8)
    lines = town.lines + np.array([shift, 0])
    with pytest.raises(engine.GWRError, match="does not lie where") as refusal:
        engine.GWR().fit(town.coords, town.X, town.y, distances=engine.Network(lines))
    for extreme in (lines[..., 0].min(), town.coords[:, 0].max()):
        assert f"{extreme:.9g}" in str(refusal.value)


def test_bad_matrices_are_refused():
    town = river_town(30, 8)
    costs = dense.distances(town.coords, town.coords)
    negative, pairs = costs.copy(), ([3, 3], [4, 4])
    negative[2, 7], negative[0, 1] = -1, np.nan
    for given, words in [
        (costs[1:], "for each of the 30"),
        ("roads", "a Network, or a matrix"),
        (negative, "from row 2 to row 7 is negative"),
        (sparse.csr_matrix(negative), "from row 2 to row 7 is negative"),
        (sparse.coo_matrix(([1, 2], pairs), (30, 30)), "several distances from row 3 to row 4"),
        (0 * costs, "All the distances are 0"),
        (sparse.csr_matrix((30, 30)), "30 of the 30 observations reach too few"),
    ]:
        with pytest.raises(engine.GWRError, match=words):
            engine.GWR().fit(town.coords, town.X, town.y, distances=given)


@pytest.mark.parametrize("settings", [{}, {"kernel": "gaussian", "bandwidth": 5}])
def test_results_do_not_depend_on_what_was_kept_or_on_the_threads(settings, monkeypatch):
    town = river_town(250, 14)

    def fitted(threads):
        network = pickle.loads(pickle.dumps(engine.Network(town.lines)))
        model, runner = engine.GWR(**settings), engine.Runner(threads)
        return model.fit(town.coords, town.X, town.y, distances=network, runner=runner)

    usual = fitted(2)
    pickle.dumps(usual.data.routes)
    monkeypatch.setattr(paths, "_KEPT_BYTES", 0)
    monkeypatch.setattr(paths, "_SOUGHT_FOR_A_SEARCH", 70)
    assert np.array_equal(fitted(1).coefficients, usual.coefficients)
