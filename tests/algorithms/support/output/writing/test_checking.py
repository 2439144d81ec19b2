"""What is delivered holds every value; and when a writer spoils one, nothing is delivered."""

import os
from itertools import permutations

import numpy as np
import pytest
from gwr_toolbox.algorithms.support.common import compat
from gwr_toolbox.algorithms.support.output.files import geopackage
from gwr_toolbox.algorithms.support.output.writing import rasters
from gwr_toolbox.algorithms.support.output.writing.layout import Layout
from helpers import attributes, disk
from helpers.layers import REPORTS, Sample, dialog, error, memory_layer, named_table, run, save
from osgeo import ogr
from qgis.core import QgsFeature, QgsGeometry
from qgis.PyQt.QtCore import QDate

FORMATS = ["gpkg", "sqlite", "shp", "tab", "csv", "geojson", "fgb", "gml", "xlsx"]
NAMES = [
    *("fid", "FID", "Fid", "fid_2", "id", "ID", "ogc_fid", "OBJECTID", "pk", "geom", "geometry"),
    *("code", "x", "zone", "name", "status", "b_x1", "select", "a b", "Łódź", "人口"),
    *("population_2019", "population_2020"),
]
KINDS = {
    "rising": lambda random, n: np.cumsum(random.integers(1, 4, n)).tolist(),
    "shuffled": lambda random, n: random.permutation(n).tolist(),
    "repeated": lambda random, n: random.integers(-3, 3, n).tolist(),
    "real": lambda random, n: (random.normal(size=n) * 10.0 ** random.integers(-6, 9)).tolist(),
    "text": lambda random, n: [f"é{number}" for number in random.integers(0, 999, n)],
    "flag": lambda random, n: (random.random(n) < 0.5).tolist(),
}


def destination(folder, form):
    if form == "vsimem":
        return f"/vsimem/{folder.name}.gpkg"
    if form == "table":
        return named_table(save(Sample(20).layer(), folder / "db.gpkg"), "fit")
    return "memory:" if form == "memory" else folder / f"o.{form}"


def draw_columns(random, sample, form):
    """The model's fields and a few others, in any order; half of the time with a usable key."""
    count, columns = len(sample.y), {k: list(v) for k, v in sample.columns.items() if k != "key"}
    names = {name.lower(): name for name in map(str, random.choice(NAMES, random.integers(1, 7)))}
    for name in names.values():
        values = KINDS[random.choice(list(KINDS))](random, count)
        if form != "tab" and random.random() < 0.3:  # MapInfo has no NULL
            values[random.integers(count)] = None
        columns[name] = values
    if random.random() < 0.5:
        columns[names.get("fid", "fid")] = KINDS["rising"](random, count)
    return {str(name): columns[name] for name in random.permutation(list(columns))}


def assert_intact(result, columns):
    """Every row, as QGIS reads it."""
    renamed = result.summary.get("renamed_fields", {})
    for name, values in columns.items():
        kind = type(next(value for value in values if value is not None))
        # A result's field that gives way to the input's is listed under the same name.
        stored = name if name in result.fields and name in ("status", "b_x1") else None
        cells = [None if c == "" else c for c in result.cells(stored or renamed.get(name, name))]
        if kind is str:
            assert cells == values, name
        else:
            truth = {"T": 1, "F": 0, "true": 1, "false": 0}
            found = np.array([truth.get(cell, cell) for cell in cells], dtype=float)
            np.testing.assert_allclose(found, np.array(values, float), rtol=1e-13, err_msg=name)


@pytest.mark.parametrize("form", ["memory", "table", "vsimem", "bulk.gpkg", *FORMATS])
def test_any_order_types_and_names_of_fields_arrive_intact(tmp_path, form):
    sample = Sample(2100 if form == "bulk.gpkg" else 25)
    draws = int(os.environ.get("GWR_FIELD_DRAWS", 12)) * (3 if form == "gpkg" else 1)
    for seed in range(draws):
        print("seed", seed)
        (folder := tmp_path / str(seed)).mkdir()
        columns = draw_columns(np.random.default_rng([seed, *form.encode()]), sample, form)
        layer, output = memory_layer(sample.coords, columns), destination(folder, form)
        result = run("globalregression", layer, OUTPUT=output, SUMMARY=REPORTS["SUMMARY"])
        assert_intact(result, columns)
        assert "reads back" not in result.warnings and "is written, but" not in result.warnings


def test_a_rising_fid_is_the_key_wherever_it_stands(sample, tmp_path):
    own = {"code": range(100, 180), "zone": ["a", "b"] * 40, "fid": range(5, 165, 2)}
    for order in permutations(own):
        columns = {name: list(own[name]) for name in order}
        layer = memory_layer(sample.coords, columns | sample.columns)
        result = run("gwr", layer, OUTPUT=tmp_path / "o.gpkg", SUMMARY=REPORTS["SUMMARY"])
        assert_intact(result, columns)
        assert [feature.id() for feature in result.layer.getFeatures()] == columns["fid"]
        assert result.fields[:4] == ["fid", *(name for name in order if name != "fid"), "key"]


def swap_two(values):
    values[1], values[2] = values[2], values[1]


def blank_one(values):
    values[-2] = None


def nudge_one(values):
    values[5] *= 1.0000001


@pytest.fixture
def faulty_writer(monkeypatch):
    """The last feature is spoilt on its way to QGIS's writer, as a fault in there would do."""

    def install(spoil, count):
        original = Layout.features

        def features(layout, runner):
            for chunk in original(layout, runner):
                if layout.table.count == count:
                    chunk[-1] = QgsFeature(chunk[-1])
                    spoil(chunk[-1])
                yield chunk

        monkeypatch.setattr(Layout, "features", features)

    return install


@pytest.mark.parametrize("form", ["memory", "table", *FORMATS])
@pytest.mark.parametrize("fault", [swap_two, blank_one, nudge_one])
def test_a_spoilt_value_is_never_delivered(tmp_path, faulty_writer, form, fault):
    def spoil(feature):
        values = feature.attributes()
        fault(values)
        feature.setAttributes(values)

    output = destination(tmp_path, form)
    before = disk.snapshot(tmp_path)
    faulty_writer(spoil, 300)
    assert "of feature 300 reads back as" in error("gwr", Sample(300).layer(), OUTPUT=output)
    assert disk.snapshot(tmp_path) == before


@pytest.mark.parametrize("form", ["memory", "gpkg", "shp", "kml"])
@pytest.mark.parametrize("wkt", ["Point(460000 5010000)", ""])
def test_a_moved_or_lost_geometry_is_never_delivered(tmp_path, faulty_writer, form, wkt):
    faulty_writer(lambda feature: feature.setGeometry(QgsGeometry.fromWkt(wkt)), 300)
    message = error("gwr", Sample(300).layer(), OUTPUT=destination(tmp_path, form))
    assert "Could not write" in message and ("300 is not where it was" in message or not wkt)


def test_a_spoilt_value_is_told_where_qgis_writes_in_place(tmp_path, faulty_writer):
    faulty_writer(lambda feature: feature.setAttribute("y", 0.5), 300)
    warnings = run("gwr", Sample(300).layer(), OUTPUT=destination(tmp_path, "vsimem")).warnings
    assert "is written, but the field 'y' of feature 300 reads back as '0.5'" in warnings


def test_a_fault_of_the_bulk_writer_is_never_delivered(tmp_path, monkeypatch):
    original = geopackage.FeatureTable.replace_rows

    def shifting(table, chunks):
        original(table, ([(*row[:3], row[4], *row[4:]) for row in rows] for rows in chunks))

    monkeypatch.setattr(geopackage.FeatureTable, "replace_rows", shifting)
    assert "the field 'y'" in error("gwr", Sample(2100).layer(), OUTPUT=tmp_path / "o.gpkg")
    assert not disk.snapshot(tmp_path)


def test_a_fault_while_a_table_is_copied_changes_nothing(sample, tmp_path, monkeypatch):
    output, original = destination(tmp_path, "table"), ogr.Feature.SetFromWithMap
    before = disk.dump(tmp_path / "db.gpkg")
    monkeypatch.setattr(
        ogr.Feature,
        "SetFromWithMap",
        lambda copy, source, forgiving, order: original(
            copy, source, forgiving, [0, 2, 1, *order[3:]]
        ),
    )
    assert "does not hold what was written" in error("gwr", sample.layer(), OUTPUT=output)
    assert disk.dump(tmp_path / "db.gpkg") == before


@pytest.mark.parametrize("name", ["o.tif", "o.img"])
def test_swapped_bands_are_never_delivered(sample, tmp_path, monkeypatch, name):
    original = rasters.RasterOutput.finish

    def finish(output):
        first, second = map(output._dataset.GetRasterBand, (1, 2))
        second.WriteRaster(0, 0, first.XSize, first.YSize, first.ReadRaster())
        original(output)

    monkeypatch.setattr(rasters.RasterOutput, "finish", finish)
    message = error("surface", sample.layer(), PIXEL_SIZE=9000, OUTPUT=tmp_path / name)
    assert "a cell of band 2 reads back as" in message and not disk.snapshot(tmp_path)


@pytest.mark.parametrize(
    ("form", "expression", "kind"),
    [("ods", "1e-30", float), ("shp", "1e300", float), ("xlsx", "make_date(1850, 5, 6)", QDate)],
)
def test_a_value_beyond_the_format_is_told(sample, tmp_path, form, expression, kind):
    layer = attributes.layer_with(sample, ["day"])
    if kind is QDate:
        layer.updateExpressionField(layer.fields().indexOf("day"), expression)
    else:
        layer.addExpressionField(expression, compat.new_field("extreme", float))
    warnings = run("gwr", layer, OUTPUT=tmp_path / f"o.{form}").warnings
    assert f"changes some values of {'day' if kind is QDate else 'extreme'}" in warnings
    assert "changes some" not in run("gwr", layer, OUTPUT=tmp_path / "o.gpkg").warnings


@pytest.mark.parametrize("form", ["memory", "table", "geojsonl", "kml", *FORMATS])
def test_text_that_looks_like_something_else_is_no_fault(tmp_path, form):
    texts = ["", " a ", "007", "1e5", "true", "NULL", "2020-02-29", "[1, 2]", "a\r\nb", "\ufeffx"]
    columns = {f"t{number}": [text] * 25 for number, text in enumerate(texts)}
    result = run(
        "gwr", Sample(25).layer(**columns), OUTPUT=dialog(destination(tmp_path, form)), BANDWIDTH=25
    )
    assert "changes some" not in result.warnings and result.cells("t2") == ["007"] * 25


@pytest.mark.parametrize("output", ["Łódź.gpkg", "db.gpkg|layername=Łódź é", "é.sqlite"])
def test_a_table_with_accents_is_written_styled_and_replaced(sample, tmp_path, output):
    for bandwidth in (50, 30):
        result = run("gwr", sample.layer(), BANDWIDTH=bandwidth, OUTPUT=tmp_path / output)
        assert "style" not in result.warnings and "kept" not in result.warnings
    np.testing.assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])
    assert "std_resid" in result.layer.renderer().dump()
