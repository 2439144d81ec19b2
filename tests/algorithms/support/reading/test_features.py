"""What is packed and set aside must come back exactly as QGIS gave it."""

import struct

import numpy as np
import pytest
from gwr_toolbox.algorithms.support.reading.features import read_features
from gwr_toolbox.algorithms.support.reading.geometry import centre, from_wkb, rings
from gwr_toolbox.algorithms.support.reading.packing import BATCH, PackedColumn
from gwr_toolbox.algorithms.support.reading.spool import Spool
from helpers import disk
from helpers.layers import Sample, in_project, run
from numpy.testing import assert_allclose, assert_array_equal
from qgis.core import NULL, QgsFeature, QgsGeometry, QgsProcessingFeatureSourceDefinition
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, QTime

from gwr_engine import Runner

VALUES = {
    "floats": [0.1, -0.0, float("nan"), float("inf"), 5e-324],
    "integers": [0, -(2**63), 2**63 - 1, 2**53 + 1],
    "unsigned": [1, 2**64 - 1],
    "texts": ["", "Łódź 東京 🌍", "a\0b", "\ud83d", "\ude00", "\ufeff "],
    "flags": [True, False],
    "dates": [QDate(2020, 2, 29), QDate(-44, 3, 15), QDate()],
    "others": [QDateTime(2020, 2, 29, 1, 2), QTime(1, 2, 3, 4), QByteArray(b"\0"), [1], {"a": 1}],
    "mixed": [1, 1.0, True, "1", b"1"],
    "nothing": [NULL],
}
SHAPES = [
    "Point(1 2)",
    "PointZM(1 2 3 4)",
    "PointM(1 2 4)",
    "Point25D(1 2 3)",
    "Point EMPTY",
    "MultiPoint((1 2),(3 4))",
    "LineString EMPTY",
    "LineStringZ(0 0 1,1 1 nan)",
    "Polygon EMPTY",
    "Polygon((0 0,1 1,1 0,0 1,0 0),(5 5,6 6,6 5,5 5))",
    "Polygon((0 0,1 1,1 0))",
    "MultiPolygon EMPTY",
    "Triangle((0 0,1 1,1 0,0 0))",
    "CurvePolygon(CompoundCurve(CircularString(0 0,1 1,2 0),(2 0,0 0)))",
    "MultiSurface(CurvePolygon(CircularString(0 0,1 1,2 0,1 -1,0 0)),Polygon((0 0,1 1,1 0,0 0)))",
    "GeometryCollection(PointZ(1 2 3),LineString(0 0,1 1),Polygon EMPTY)",
    "",
]


def described(values):
    return [(type(value), repr(value)) for value in values]


@pytest.mark.parametrize("in_memory", [0, 2**30])
@pytest.mark.parametrize("nulls", [[], [NULL, None]])
@pytest.mark.parametrize("kind", VALUES)
def test_values_keep_their_type_and_every_bit(kind, nulls, in_memory):
    choices = VALUES[kind] + nulls
    values = [choices[at] for at in np.random.default_rng(0).integers(len(choices), size=2345)]
    column = PackedColumn(Spool(in_memory), values)
    for rows in (slice(0, 2345), slice(999, 1001), slice(1000, 2000), slice(2344, 2345)):
        assert described(column[rows]) == described(values[rows])
    assert described(column.at(range(5, 2345, 333))) == described(values[5::333])


def test_what_the_temporary_disk_refuses_stays_in_memory():
    values = np.arange(10.0 * BATCH).tolist()
    with disk.full_at(20_000):
        column = PackedColumn(Spool(0), values)
    assert column[0 : len(values)] == values


@pytest.mark.parametrize("shapes", [SHAPES, *([each] * 2 for each in SHAPES)])
def test_geometries_and_their_centres_are_those_of_the_source(shapes):
    originals = [QgsFeature(number) for number in range(len(shapes))]
    for feature, shape in zip(originals, shapes):
        feature.setGeometry(QgsGeometry.fromWkt(shape))
    features, centres = read_features(iter(originals), 1, -1, False, "", Runner())
    rows, expected = np.arange(len(shapes)), [each.geometry() for each in originals]
    for kept, original in zip(features.geometries(rows, lambda: None), expected):
        assert (kept.asWkt(), kept.asWkb()) == (original.asWkt(), original.asWkb())
        assert (kept.wkbType(), kept.isNull()) == (original.wkbType(), original.isNull())
    assert_array_equal(centres, [centre(each, False) for each in expected])
    assert features.attributes[0][0:2] == [None, None]


@pytest.mark.parametrize("count", [2 * BATCH, 2 * BATCH + 500])
def test_a_selection_of_several_batches_keeps_each_result_on_its_feature(count):
    sample = Sample(3000)
    layer = in_project(sample.layer())
    rows = np.sort(np.random.default_rng(0).permutation(3000)[:count])
    layer.selectByIds((rows + 1).tolist())
    result = run("gwr", QgsProcessingFeatureSourceDefinition(layer.id(), selectedFeaturesOnly=True))
    assert result.cells("key") == rows.tolist()
    places = [list(each.geometry().asPoint()) for each in result.layer.getFeatures()]
    assert_array_equal(places, sample.coords[rows])
    assert_allclose(result.slopes, sample.fit(rows).coefficients[:, 1:], rtol=1e-6)


@pytest.mark.parametrize(
    "wkt",
    [
        "Polygon((0 0,9 0,0 9,0 0),(1 1,2 1,1 2,1 1))",
        "PolygonZM((0 0 5 6,9 0 5 6,0 9 5 6,0 0 5 6),(1 1 5 6,2 1 5 6,1 2 5 6,1 1 5 6))",
        "MultiPolygonM(((0 0 6,9 0 6,0 9 6,0 0 6)),((1 1 6,2 1 6,1 2 6,1 1 6)))",
        "GeometryCollection(Polygon((0 0,9 0,0 9,0 0)),Point(3 3),Polygon((1 1,2 1,1 2,1 1)))",
    ],
)
def test_the_rings_of_any_kind_of_polygon_are_flat(wkt):
    expected = [[[0, 0], [9, 0], [0, 9], [0, 0]], [[1, 1], [2, 1], [1, 2], [1, 1]]]
    assert [ring.tolist() for ring in rings(QgsGeometry.fromWkt(wkt))] == expected


@pytest.mark.parametrize("vertices", [[(0, 0), (9, 0), (0, 9)], [(0, 0), (9, 0)], [(3, 3)]])
def test_a_broken_ring_is_read_as_it_is(vertices):
    wkb = struct.pack(f"<BIII{2 * len(vertices)}d", 1, 3, 1, len(vertices), *np.ravel(vertices))
    assert np.array_equal(rings(from_wkb(wkb)), [vertices])
