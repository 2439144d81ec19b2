"""A GeoPackage that is written in bulk must hold what QGIS's own writer would put there."""

import re
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from gwr_toolbox.algorithms.support.common.compat import new_field
from gwr_toolbox.algorithms.support.output.files import geopackage
from gwr_toolbox.algorithms.support.output.writing import bulk
from helpers import attributes, disk
from helpers.layers import CRS, Feedback, Sample, dialog, error, named_table, run, save, squares
from osgeo import ogr
from qgis.core import QgsFeature, QgsGeometry, QgsRectangle, QgsVectorLayer

COUNT = 2700


@pytest.fixture(scope="module")
def large():
    return Sample(COUNT)


def contents(path):
    """All but the time of writing, and how the index is arranged."""
    schema, tables = disk.dump(path)
    del tables["layer_styles"]  # they hold the time, and random keys
    tables["gpkg_contents"] = [row[:4] + row[5:] for row in tables["gpkg_contents"]]
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT rtreecheck('rtree_o_geom')").fetchall() == [("ok",)]
        boxes = np.array(database.execute("SELECT * FROM rtree_o_geom ORDER BY id").fetchall())
    plain = {name: list(map(repr, rows)) for name, rows in tables.items() if "rtree" not in name}
    return schema, plain, boxes


@pytest.fixture
def indexed(monkeypatch):
    """Gains an item for each file that the bulk writer has finished."""
    finished, original = [], geopackage.create_index
    monkeypatch.setattr(geopackage, "create_index", lambda path: finished.append(original(path)))
    return finished


@pytest.fixture
def same_both_ways(tmp_path, monkeypatch, indexed):
    """Returns whether the first of the two files was written in bulk."""

    def compare(layer):
        paths = [tmp_path / folder / "o.gpkg" for folder in ("bulk", "singly")]
        run("globalregression", layer, OUTPUT=paths[0])
        monkeypatch.setattr(bulk, "_FEWEST_FEATURES", COUNT + 1)
        run("globalregression", layer, OUTPUT=paths[1])
        (*ours, our_boxes), (*theirs, their_boxes) = map(contents, paths)
        assert ours[0] == theirs[0]
        for name, rows in theirs[1].items():
            assert len(ours[1][name]) == len(rows)
            assert not [pair for pair in zip(ours[1][name], rows) if pair[0] != pair[1]][:1], name
        # GDAL's ways of indexing round outwards by one or two steps of a 32-bit float.
        assert np.array_equal(our_boxes[:, 0], their_boxes[:, 0])
        np.testing.assert_allclose(our_boxes, their_boxes, rtol=2**-22)
        return bool(indexed)

    return compare


def late(usual, *values):
    """A column with these values beyond the features that are compared on writing."""
    return [usual] * (COUNT - len(values)) + list(values)


def test_plain_attributes(large, same_both_ways):
    layer = large.layer(
        y=[*large.y[:-1], None],
        real=late(0.1, None, -0.0, 5e-324, 1e300),
        whole=late(1, None, 0, 1 - 2**31, 2**31 - 1),
        flag=late(True, None, False),
        text=late(
            "a", None, "", " ", "007", "Łódź 🌍", "\ufeffmark", "two\nlines", "'\"", "é" * 9999
        ),
        **{'say "x" {0}': late(1.0), "geom_": late("b")},
    )
    assert same_both_ways(layer)


def test_numbers_that_are_not_finite(large, same_both_ways, tmp_path):
    layer = large.layer(power=[1000, *late(1, 1000, -1000)[1:]])
    for name, formula in {"huge": "exp(power)", "none": "exp(power) - exp(power)"}.items():
        layer.addExpressionField(formula, new_field(name, float))
    assert same_both_ways(layer)


def test_attributes_that_become_text(large, same_both_ways):
    assert same_both_ways(attributes.layer_with(large, ["json", "texts", "large", "unsigned"]))


@pytest.mark.parametrize("kind", ["day", "moment", "bytes"])
def test_other_attributes_are_left_to_qgis(large, same_both_ways, kind):
    assert not same_both_ways(attributes.layer_with(large, [kind]))


@pytest.mark.parametrize("text", ["a\0b", "a\ud83d"])
def test_broken_text_is_left_to_qgis(large, same_both_ways, text):
    try:
        layer = large.layer(text=late("a", text))
    except SystemError:
        pytest.skip("this QGIS takes no such text")
    kept = text in [feature["text"] for feature in layer.getFeatures()]  # 3.40 ends it at the NUL
    assert same_both_ways(layer) != kept


def test_a_shapefiles_declared_decimals(large, same_both_ways, tmp_path):
    numbers = np.random.default_rng(0).normal(size=COUNT) * 10.0 ** (np.arange(COUNT) % 7)
    layer = large.layer(squares(large.coords), kind="Polygon", real=[*numbers[1:], None])
    assert same_both_ways(save(layer, tmp_path / "in.shp"))


@pytest.mark.parametrize("name", ["fid", "FID"])
@pytest.mark.parametrize("keys", [range(0, 3 * COUNT, 3), [7] * COUNT], ids=["rising", "repeated"])
def test_a_fid_field(large, same_both_ways, name, keys):
    assert same_both_ways(large.layer([None, *large.coords[1:]], **{name: keys}))


@pytest.mark.parametrize(
    ("kind", "pattern", "unusual"),
    [
        ("Point", "Point({x} {y})", ["Point EMPTY", "PointZ(1 2 3)"]),
        ("PointZ", "PointZ({x} {y} 3)", ["Point(1 2)"]),
        ("MultiPoint", "MultiPoint(({x} {y}),({x} 7))", ["Point(-1 -2)", "MultiPoint EMPTY"]),
        ("LineStringZ", "LineStringZ({x} {y} 1,{x} 7 -2)", ["LineString EMPTY"]),
        (
            "MultiPolygon",
            "MultiPolygon((({x} {y},{x} 7,8 9,{x} {y})))",
            ["Polygon((0 0,1 1,1 0,0 0))", "MultiPolygon(((0 0,1 1,1 0,0 0),(5 5,6 6,-6 5,5 5)))"],
        ),
    ],
)
def test_geometries(large, same_both_ways, kind, pattern, unusual):
    shapes = [pattern.format(x=x + 1 / 64, y=y) for x, y in large.coords]
    shapes[0], shapes[-len(unusual) - 1 :] = None, [None, *unusual]
    assert same_both_ways(large.layer(shapes, kind=kind))


@pytest.mark.parametrize("crs", ["", "PROJ:+proj=tmerc +lon_0=9.5 +ellps=GRS80"])
def test_systems_with_no_code(large, same_both_ways, crs):
    assert same_both_ways(large.layer(crs=crs))


def test_the_index_finds_features_before_and_after_edits(large, tmp_path):
    layer = QgsVectorLayer(run("gwr", large.layer(), OUTPUT=tmp_path / "o.gpkg")["OUTPUT"])
    low, high = np.quantile(large.coords, [0.3, 0.6], axis=0)
    inside = np.flatnonzero(((large.coords >= low) & (large.coords <= high)).all(axis=1)).tolist()

    def found():
        return sorted(each["key"] for each in layer.getFeatures(QgsRectangle(*low, *high)))

    assert layer.crs().authid() == CRS and found() == inside
    added = QgsFeature(layer.fields())
    added["key"] = COUNT
    added.setGeometry(QgsGeometry.fromWkt("Point({} {})".format(*(low + high) / 2)))
    assert layer.dataProvider().addFeatures([added])[0]
    assert layer.dataProvider().deleteFeatures(list(range(1, 2001)))
    assert found() == [key for key in [*inside, COUNT] if key >= 2000]
    assert ogr.Open(str(tmp_path / "o.gpkg")).GetLayerCount() == 2  # with the styles
    assert len(contents(tmp_path / "o.gpkg")[2]) == layer.featureCount() == COUNT - 1999


def test_a_very_large_table_with_a_quote_in_its_name_is_indexed(tmp_path, indexed):
    """From 100,000 features, GDAL looks whether an index is stale."""
    layer = run("sampledata", None, COUNT=100_001, OUTPUT=tmp_path / "l'été.gpkg").layer
    assert indexed and layer.hasSpatialIndex() == layer.SpatialIndexPresent
    last = layer.getFeature(100_001).geometry().boundingBox().buffered(0.01)
    assert [each.id() for each in layer.getFeatures(last)] == [100_001]


def test_a_table_among_others(large, sample, tmp_path):
    path = save(sample.layer(), tmp_path / "db.gpkg")
    result = run("gwr", large.layer(), OUTPUT=dialog(named_table(path, "fit")))
    assert result.cells("key") == list(range(COUNT))
    assert QgsVectorLayer(f"{path}|layername=db").featureCount() == 80


def test_a_full_disk_leaves_the_earlier_file(large, tmp_path):
    layer, path = large.layer(), tmp_path / "o.gpkg"
    run("globalregression", layer, OUTPUT=path)
    before = disk.snapshot(tmp_path)
    for share in (0.5, 0.9998):
        with disk.full_at(int(len(before["o.gpkg"]) * share)):
            message = error("globalregression", layer, OUTPUT=path)
        assert re.search("Could not write.*no room", message)
        assert disk.snapshot(tmp_path) == before


def test_cancelling_at_any_step_of_the_writing_leaves_nothing(large, tmp_path):
    class Cancelling(Feedback):
        def __init__(self, steps):
            super().__init__()
            self.steps, self.writing = steps, False

        def setProgressText(self, text):
            self.writing = text == "Writing the output"

        def isCanceled(self):
            self.steps -= self.writing
            return self.steps < 0

    layer, steps = large.layer(), 0
    while not run(
        "globalregression", layer, feedback=Cancelling(steps), OUTPUT=tmp_path / "o.gpkg"
    ):
        assert not disk.snapshot(tmp_path)
        steps += 1 + steps // 3
    assert steps > 10
