"""A script's result, opened as by someone without the plugin."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from gwr_toolbox.algorithms.reports.colours import MUTED
from helpers import layers
from helpers.layers import colours, load, run
from qgis.core import QgsRasterLayer, QgsVectorLayer


def stored_styles(path):
    with closing(sqlite3.connect(path)) as database:
        query = "SELECT f_table_name, styleName, useAsDefault FROM layer_styles ORDER BY id"
        return database.execute(query).fetchall()


@pytest.mark.parametrize("name", ["fit.gpkg", "fit.shp", "fit.geojson", "all.gpkg|layername=fit"])
def test_a_saved_layer_opens_styled_with_aliases_and_its_record(sample, tmp_path, name):
    expected = colours(load("gwr", sample.layer())[0])
    for bandwidth in (60, 30):
        result = run("gwr", sample.layer(), OUTPUT=str(tmp_path / name), BANDWIDTH=bandwidth)
    layer = result.layer
    assert colours(layer) == expected and not result.warnings
    assert layer.fields().field("b_x1").alias() == "Coefficient: x1"
    record = json.loads(layer.customProperty("gwr/record"))
    assert record["format_version"] == 1 and record["settings"]["BANDWIDTH"] == 30
    assert layer.renderer().legendSymbolItems()[0].label() == "Standardised residual"
    if "gpkg" in name:
        styles = stored_styles(tmp_path / name.partition("|")[0])
        assert [default for *_, default in styles] == [1, 0, 0, 0, 0]


def test_a_tiny_p_value_is_shown_without_an_exponent(sample):
    from qgis.core import QgsRangeFieldFormatter

    (layer,) = load("gwr", sample.layer())
    index = layer.fields().indexOf("p_x1")
    setup = layer.editorWidgetSetup(index)
    shown = QgsRangeFieldFormatter().representValue(layer, index, setup.config(), None, 2.4456e-30)
    assert setup.type() == "Range" and shown == "0.0000" and layer.editFormConfig().readOnly(index)


def test_a_users_style_in_a_geopackage_stays_the_default(sample, tmp_path):
    layers.save(sample.layer(), tmp_path / "all.gpkg", "other")
    output = f"{tmp_path / 'all.gpkg'}|layername=fit"
    run("gwr", sample.layer(), OUTPUT=output).layer.saveStyleToDatabase("Mine", "", True, "")
    run("gwr", sample.layer(), OUTPUT=output, EXPLANATORY=["x1"])
    styles = stored_styles(tmp_path / "all.gpkg")
    assert [name for _, name, default in styles if default] == ["Mine"] and len(styles) == 5


def test_a_users_style_file_is_never_replaced_also_if_it_began_as_ours(sample, tmp_path):
    layer = run("gwr", sample.layer(), OUTPUT=str(tmp_path / "fit.shp")).layer
    layer.setOpacity(0.5)
    layer.saveNamedStyle(str(tmp_path / "fit.qml"))
    before = (tmp_path / "fit.qml").read_bytes()
    result = run("gwr", sample.layer(), OUTPUT=str(tmp_path / "fit.shp"))
    assert (tmp_path / "fit.qml").read_bytes() == before and "fit.qml" in result.warnings


def test_an_input_of_the_same_name_gets_no_style(sample, tmp_path):
    source = layers.save(sample.layer(), tmp_path / "houses.shp")
    result = run("gwr", source, OUTPUT=str(tmp_path / "houses.geojson"))
    assert not list(tmp_path.glob("*.qml")) and "houses.shp" in result.warnings
    assert QgsVectorLayer(result["OUTPUT"]).featureCount() == 80


@pytest.mark.parametrize("fades", [False, True])
def test_a_saved_raster_opens_as_one_coefficient_that_fades(sample, tmp_path, fades):
    settings = {"PIXEL_SIZE": 5000, "OPACITY_BANDS": fades, "SUMMARY": "TEMPORARY_OUTPUT"}
    result = run("surface", sample.layer(), OUTPUT=str(tmp_path / "grid.tif"), **settings)
    layer = QgsRasterLayer(result["OUTPUT"])
    assert (
        layer.renderer().type() == "singlebandpseudocolor" and layer.bandCount() == 10 + 3 * fades
    )
    size = (layer.extent(), layer.width(), layer.height())
    drawn, t = layer.renderer().block(1, *size), layer.dataProvider().block(8, *size)
    cells = list(np.ndindex(layer.height(), layer.width()))
    solid = [drawn.color(*cell) >> 24 == 255 for cell in cells]
    found = [
        abs(t.value(*cell)) >= result.summary["settings"]["critical_t"]["x1"] for cell in cells
    ]
    assert 0 < sum(found) < len(found) and solid == (found if fades else [True] * len(cells))


def test_predictions_are_muted_where_the_fit_is(sample):
    (layer,) = load("predict", sample.layer(), TARGET=sample.layer())
    layer.styleManager().setCurrentStyle("Coefficient: x1")
    assert [each == [MUTED] for each in colours(layer)] == list(
        sample.fit().significance[:, 1] == 0
    )


def test_a_style_that_cannot_be_written_costs_no_result(sample, tmp_path):
    (tmp_path / "fit.qml").mkdir()
    result = run("gwr", sample.layer(), OUTPUT=str(tmp_path / "fit.fgb"))
    assert "without its style" in result.warnings and result.layer.featureCount() == 80
    assert sorted(file.name for file in tmp_path.iterdir()) == ["fit.fgb", "fit.qml"]


def test_a_second_set_of_results_has_aliases_of_its_own(sample):
    (first,) = load("gwr", sample.layer())
    (second,) = load("gwr", first)
    aliases = [field.displayName() for field in second.fields()]
    assert len(set(aliases)) == len(aliases) and "Coefficient: x1 (b_x1_2)" in aliases
