import json

import numpy as np
import pytest
from helpers import attributes, disk
from helpers.layers import CRS, Feedback, Sample, dialog, error, load, named_table, run, save
from numpy.testing import assert_allclose
from osgeo import ogr
from qgis.core import QgsFeature, QgsVectorLayer

FORMATS = ["gpkg", "sqlite", "shp", "tab", "csv", "geojson", "fgb", "gml", "xlsx", "ods"]


def destination(folder, form):
    if form == "table":
        return dialog(named_table(save(Sample(20).layer(), folder / "db.gpkg"), "fit"))
    return "memory:" if form == "memory" else dialog(folder / f"o.{form}")


@pytest.mark.parametrize("form", ["memory", "table", *FORMATS])
def test_every_kind_of_attribute_is_kept(sample, tmp_path, form):
    layer = attributes.layer_with(sample, attributes.KINDS)
    result = run("gwr", layer, OUTPUT=destination(tmp_path, form))
    assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])
    for kind, (_, _, text) in attributes.KINDS.items():
        first, second = result.cells(kind)[:2]
        assert text in attributes.shown(first) and not second, kind
    assert ("cuts the text in 'long' to 254 bytes" in result.warnings) == (form in ("shp", "tab"))


@pytest.mark.parametrize("form", ["memory", "gpkg", "shp", "csv"])
def test_a_json_column_and_values_that_belie_their_type(sample, tmp_path, form):
    path = save(sample.layer(), tmp_path / "in.gpkg")
    database = ogr.Open(path, 1)
    tags, code = ogr.FieldDefn("tags", ogr.OFTString), ogr.FieldDefn("code", ogr.OFTString)
    tags.SetSubType(ogr.OFSTJSON)
    code.SetWidth(2)
    database.GetLayer(0).CreateFields([tags, code])
    database.ExecuteSQL("""UPDATE "in" SET code = 'longer', tags = iif(key, '{"a": [1]}', '[2]')""")
    del database
    result = run("gwr", path, OUTPUT=destination(tmp_path, form))
    assert list(map(json.loads, result.cells("tags")[:2])) == [[2], {"a": [1]}]
    assert result.cells("code") == ["longer"] * 80


@pytest.mark.parametrize("form", ["memory", "table", *FORMATS])
def test_declared_widths_neither_round_nor_stop_a_write(sample, tmp_path, form):
    names = ["y", "x1", "x2", "tiny", "whole", "fits"]
    sizes = ["24,15", "20,5", "20,5", "10,3", "10,0", "10,3"]
    declared = "".join(f"&field={name}:double({size})" for name, size in zip(names, sizes))
    layer = QgsVectorLayer(f"Point?crs={CRS}{declared}", "sized", "memory")
    values = np.column_stack([sample.y, sample.X, np.tile([0.000123456, 2.5, 1.25], (80, 1))])
    for original, row in zip(sample.layer().getFeatures(), values.tolist()):
        feature = QgsFeature(original)
        feature.setAttributes(row)
        layer.dataProvider().addFeature(feature)
    result = run("gwr", layer, OUTPUT=destination(tmp_path, form))
    assert_allclose(result.numbers(*names), values, rtol=1e-13)


@pytest.mark.parametrize("form", FORMATS)
def test_a_shapefile_goes_to_each_format(sample, tmp_path, form):
    result = run("gwr", save(sample.layer(), tmp_path / "in.shp"), OUTPUT=tmp_path / f"o.{form}")
    assert_allclose(result.numbers("y"), sample.y, atol=1e-13)


@pytest.mark.parametrize("form", ["gpkg", "shp", "kml"])
def test_dates_and_milliseconds_are_kept_or_their_loss_is_told(sample, tmp_path, form):
    layer, path = attributes.layer_with(sample, ["day", "moment"]), tmp_path / f"o.{form}"
    assert "milliseconds" not in run("gwr", layer, OUTPUT=path).warnings
    layer.updateExpressionField(
        layer.fields().indexOf("moment"), "to_datetime('2020-02-29T13:14:15.250')"
    )
    result = run("gwr", layer, OUTPUT=path)
    moment = result.cells("moment")[0]
    kept = ".25" in moment if isinstance(moment, str) else moment.time().msec() == 250
    assert kept != ("milliseconds" in result.warnings)
    assert "29" in attributes.shown(result.cells("day")[0])
    assert "zones" not in result.warnings


def test_zones_are_kept_or_their_loss_is_told(sample, tmp_path):
    layer = attributes.layer_with(sample, ["moment"])
    layer.updateExpressionField(
        layer.fields().indexOf("moment"), "to_datetime('2020-02-29T13:14:15+05:30')"
    )
    result = run("gwr", layer, OUTPUT=tmp_path / "o.gpkg")
    moment = result.cells("moment")[0]
    kept = moment.toUTC().toString("HH:mm") == "07:44" and moment.timeSpec() != 0
    assert kept != ("zones of 'moment'" in result.warnings)


@pytest.mark.parametrize("form", [form for form in FORMATS if form != "sqlite"])
def test_fields_named_like_years_or_almost_alike(sample, tmp_path, form):
    names = ["2020", "Pop 2020", "Pop-2020"]
    layer = sample.layer(**{name: [f"v{number}"] * 80 for number, name in enumerate(names)})
    result = run("gwr", layer, OUTPUT=tmp_path / f"o.{form}")
    assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])
    assert {"v0", "v1", "v2"} <= set(map(str, next(result.layer.getFeatures()).attributes()))


def test_an_earlier_csvs_column_types_go_with_it(sample, tmp_path):
    (tmp_path / "o.csv").write_text("a,b\n1,2\n")
    (tmp_path / "o.csvt").write_text("Integer," * 20 + "Integer\n")
    result = run("gwr", sample.layer(), OUTPUT=tmp_path / "o.csv")
    assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])


def test_text_at_the_shapefiles_limit(sample, tmp_path):
    for size, cut in ((254, False), (255, True)):
        result = run("gwr", sample.layer(t=["a" * size] * 80), OUTPUT=dialog(tmp_path / "o.shp"))
        assert result.cells("t")[0] == "a" * 254 and ("cuts the text" in result.warnings) == cut


@pytest.mark.parametrize("form", FORMATS)
def test_awkward_field_names(sample, tmp_path, form):
    names = ["two\nlines", "a,b;c", 'say "x"', "Geometry", "ogc_fid", "geom", "人口", "n" * 70]
    layer = sample.layer(**{name: [f"v{number}"] * 80 for number, name in enumerate(names)})
    result = run("gwr", layer, OUTPUT=dialog(tmp_path / f"o.{form}"))
    assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])
    values = next(result.layer.getFeatures()).attributes()
    assert [value for value in values if str(value).startswith("v")] == [f"v{n}" for n in range(8)]


@pytest.mark.parametrize("form", ["shp", "csv", "tab"])
def test_the_dialogs_code_page_loses_no_letter(sample, tmp_path, form):
    (layer,) = load("gwr", sample.layer(town=["Łódź"] * 80), OUTPUT=dialog(tmp_path / f"o.{form}"))
    assert next(layer.getFeatures())["town"] == "Łódź"
    assert any("Łódź".encode() in content for content in disk.snapshot(tmp_path).values())


def test_a_repeating_fid_goes_to_a_named_table_from_the_dialog(sample, tmp_path):
    result = run("gwr", sample.layer(fid=[7] * 80), OUTPUT=destination(tmp_path, "table"))
    assert (result.cells("fid"), result.cells("key")) == ([7] * 80, list(range(80)))


def test_mapinfo_warns_that_null_becomes_zero_and_only_then(sample, tmp_path):
    output = dialog(tmp_path / "o.tab")
    assert "NULL" not in run("gwr", sample.layer(), OUTPUT=output).warnings
    warnings = run("gwr", sample.layer(y=[None, *sample.y[1:]]), OUTPUT=output).warnings
    assert "becomes 0" in warnings and "p_const" in warnings


@pytest.mark.parametrize("form", ["gpkg", "v2.sqlite", "shp", "dbf", "csv", "xlsx", "geojson"])
def test_our_tables_go_to_each_format(sample, tmp_path, form):
    result = run(
        "stationaritytest", sample.layer(), PERMUTATIONS=19, OUTPUT=dialog(tmp_path / f"o.{form}")
    )
    assert result.cells("term") == ["const", "x1", "x2"]


def refused_before_the_fit(layer, path):
    feedback = Feedback()
    message = error("gwr", layer, feedback=feedback, OUTPUT=dialog(path))
    assert not any("Bandwidth" in line for line in feedback.log) and not list(path.parent.iterdir())
    assert "disk" not in message
    return message


def test_what_a_format_cannot_hold_is_named_before_the_fit(sample, tmp_path):
    clash = sample.layer(**{"a-b": sample.y, "a#b": sample.y})
    assert "fields together" in refused_before_the_fit(clash, tmp_path / "o.sqlite")
    shapes = [f"GeometryCollection(Point({x} {y}),LineString(0 0,1 1))" for x, y in sample.coords]
    mixed = sample.layer(shapes, kind="GeometryCollection")
    assert "Shapefile cannot hold these" in refused_before_the_fit(mixed, tmp_path / "o.shp")
    reserved = sample.layer(fine=sample.y, **{"<a>": sample.y})
    assert "The field '<a>' cannot go" in refused_before_the_fit(reserved, tmp_path / "o.kml")
