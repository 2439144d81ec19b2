import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose, assert_array_equal

from gwr_engine import GWRError, Neighbours, Runner


def box(left, bottom, right, top):
    return np.array(
        [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)], float
    )


def touching(polygons, **options):
    rings = [ring for polygon in polygons for ring in polygon]
    owners = [number for number, polygon in enumerate(polygons) for _ in polygon]
    links = Neighbours.contiguity(rings, owners, len(polygons), **options).links
    return {(int(a), int(b)) for a, b in zip(*links.nonzero()) if a < b}


def turned(polygons):
    """Onto slanted edges far from the origin, where no coordinate is exact."""
    rotation = np.array([[np.cos(0.4), np.sin(0.4)], [-np.sin(0.4), np.cos(0.4)]])
    return [[ring @ rotation * 37.3 + [6e5, 4.1e6] for ring in rings] for rings in polygons]


UNIT = [box(0, 0, 1, 1)]
SHAPES = {
    "edge": ([UNIT, [box(1, 0, 2, 1)]], True, True),
    "corner": ([UNIT, [box(1, 1, 2, 2)]], True, False),
    "apart": ([UNIT, [box(1.001, 0, 2, 1)]], False, False),
    "T-junction, no shared vertex": ([UNIT, [box(1, 0.3, 2, 0.6)]], True, True),
    "tip on an edge": ([UNIT, [np.array([(1, 0.5), (2, 0), (2, 1), (1, 0.5)])]], True, False),
    "in a hole": ([[box(-1, -1, 2, 2), *UNIT], UNIT], True, True),
    "loose in a hole": ([[box(-2, -2, 3, 3), box(-1, -1, 2, 2)], UNIT], False, False),
    "second part": ([[box(9, 9, 10, 10), *UNIT], [box(1, 0, 2, 1)]], True, True),
    "overlap": ([UNIT, [box(0.5, 0.5, 2, 2)]], True, True),
    "two corners": ([UNIT, [box(1, 1, 2, 2), box(1, -1, 2, 0)]], True, False),
    "unclosed bow tie": (
        [[np.array([(1, 1), (0, 0), (0, 1), (1, 0)], float)], [box(1, 0, 2, 1)]],
        True,
        True,
    ),
}


@pytest.mark.parametrize("place", [list, turned], ids=["upright", "slanted"])
@pytest.mark.parametrize("name", SHAPES)
def test_contiguity(name, place):
    polygons, queen, rook = SHAPES[name]
    assert bool(touching(place(polygons))) == queen
    assert bool(touching(place(polygons), rook=True)) == rook


def test_a_tolerance_closes_slivers_and_keeps_corners_out_of_rook():
    random = np.random.default_rng(0)
    cells = [[box(x, y, x + 1, y + 1)] for x, y in simulate.grid_places(30)]
    shaken = [[cell[0][:4] + random.uniform(-1e-3, 1e-3, (4, 2))] for cell in cells]
    assert len(touching(cells, rook=True)) == 2 * 30 * 29
    assert touching(shaken) != touching(cells)
    for rook in (True, False):
        assert touching(shaken, rook=rook, tolerance=0.005) == touching(cells, rook=rook)


def test_contiguity_across_the_antimeridian():
    polygons = [[box(179, 0, 180, 1)], [box(-180, 0, -179, 1)]]
    assert touching(polygons, longitudes=True, rook=True) and not touching(polygons)


@pytest.mark.parametrize("metric", ["euclidean", "great_circle"])
def test_distance_weights_equal_the_dense_ones(metric):
    coords = np.random.default_rng(0).uniform(0, 60, (300, 2))
    d = dense.distances(coords, coords, metric) + np.diag(np.full(300, np.inf))
    options = {"metric": metric, "row_standardize": False}
    nearest = Neighbours.nearest(coords, 5, **options).matrix.toarray()
    assert_array_equal(nearest, d <= np.sort(d, axis=1)[:, [4]])
    band = Neighbours.within(coords, **options)
    assert band.distance == pytest.approx(d.min(axis=1).max()) and band.counts.min() == 1
    assert_array_equal(band.matrix.toarray(), d <= band.distance * (1 + 1e-9))
    kernel = Neighbours.gaussian(coords, **options).matrix.toarray()
    assert_allclose(kernel, np.exp(-((d / band.distance) ** 2) / 2), atol=4e-6)


def test_ties_are_all_in_whatever_the_row_order():
    coords = np.vstack([simulate.grid_places(9), np.zeros((5, 2))])
    order = np.random.default_rng(0).permutation(len(coords))
    plain, shuffled = Neighbours.nearest(coords, 2), Neighbours.nearest(coords[order], 2)
    assert_array_equal(plain.matrix.toarray()[np.ix_(order, order)], shuffled.matrix.toarray())
    assert plain.counts[40] == 4 and plain.counts[0] == 5


def test_too_many_links_are_refused_at_once():
    with pytest.raises(GWRError, match="pairs of neighbours"):
        Neighbours.within(simulate.stationary(30_000)[0], 1e6)


@pytest.mark.parametrize("kind", ["distance", "gaussian", "count", "ties"])
def test_a_few_too_many_links_are_refused_before_any_is_built(kind):
    coords, shares = np.random.default_rng(0).uniform(0, 1, (40_000, 2)), []
    build = {
        "distance": lambda runner: Neighbours.within(coords, 0.17, runner=runner),
        "gaussian": lambda runner: Neighbours.gaussian(coords, 0.034, runner=runner),
        "count": lambda runner: Neighbours.nearest(coords, 2600, runner=runner),
        "ties": lambda runner: Neighbours.nearest(np.floor(3 * coords), 8, runner=runner),
    }[kind]
    with pytest.raises(GWRError, match="pairs of neighbours"):
        build(Runner(progress=shares.append))
    assert max(shares) < 0.45  # the index and the count
