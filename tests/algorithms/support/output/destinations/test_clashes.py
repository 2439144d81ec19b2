"""What is refused before any work, and what must not be."""

import os

import numpy as np
import pytest
from gwr_toolbox.algorithms.support.common.compat import new_field
from helpers import disk
from helpers.layers import (
    Feedback,
    dialog,
    error,
    in_project,
    load,
    named_table,
    run,
    save,
    write_raster,
)
from numpy.testing import assert_allclose
from osgeo import gdal, ogr
from qgis.core import (
    QgsProcessingFeatureSourceDefinition,
    QgsProperty,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
    QgsVirtualLayerDefinition,
)

GRID = (450_000, 50_000, 0, 5_100_000, 0, -50_000)


@pytest.fixture
def refused(tmp_path):
    """Gives a run's message, having seen that nothing was fitted or changed."""

    def attempt(layer, output, algorithm="gwr", **parameters):
        before, feedback = disk.snapshot(tmp_path), Feedback()
        message = error(algorithm, layer, feedback=feedback, OUTPUT=dialog(output), **parameters)
        assert disk.snapshot(tmp_path) == before
        assert not any(line.startswith("Bandwidth") for line in feedback.log)
        return message

    return attempt


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_no_output_may_overwrite_an_input(sample, tmp_path, suffix):
    path = tmp_path / f"in.{suffix}"
    layer = in_project(QgsVectorLayer(save(sample.layer(), path), "mine"))
    layer.selectAll()
    (tmp_path / "link").symlink_to(tmp_path)
    selected = QgsProcessingFeatureSourceDefinition(layer.id(), True)
    assert "overwrite the input" in error("gwr", str(path), OUTPUT=path)
    assert "overwrite the input" in error("gwr", selected, OUTPUT=tmp_path / "link" / path.name)
    assert "overwrite the input" in error("gwr", layer, REPORT=path)
    assert "overwrite the input" in error("predict", sample.layer(), TARGET=layer, OUTPUT=path)
    assert "overwrite the output" in error(
        "gwr", layer, REPORT=tmp_path / "r", SUMMARY=tmp_path / "r"
    )
    assert QgsVectorLayer(str(path)).featureCount() == 80


def test_another_table_of_the_inputs_geopackage_is_allowed(sample, tmp_path):
    path = save(sample.layer(), tmp_path / "in.gpkg")
    target = f"ogr:dbname='{path}' table=\"{{}}\" (geom)"
    for source, table in ((f"{path}|layername=in", "fit"), (sample.layer(), "without_fid")):
        result = run("gwr", source, OUTPUT=target.format(table))
        assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])
        assert result.cells("key") == list(range(80))
    for source in (path, f"{path}|layername=in"):
        assert "overwrite the input" in error("gwr", source, OUTPUT=target.format("in"))
    assert len(QgsVectorLayer(f"{path}|layername=in").fields()) == 5


@pytest.mark.parametrize(
    ("stored", "spelled"),
    [
        ("survey.2020.gpkg", "survey.2020"),
        ("in.gpkg", "in"),
        ("in.gpkg", "x/../in.gpkg"),
        ("in.gpkg", "in.gpkg|layername=IN"),
        ("in.json.geojson", "in.json"),
        ("in.tab", "in.TAB"),
        ("in.shp", "in.SHP"),
        ("in.shp", "in.Shp"),
    ],
)
def test_any_spelling_of_the_input_is_refused(sample, tmp_path, refused, stored, spelled):
    (tmp_path / "x").mkdir()
    path = save(sample.layer(), tmp_path / stored)
    assert "overwrite the input" in refused(path, tmp_path / spelled)


def test_links_expressions_and_relative_paths_are_seen_through(
    sample, tmp_path, refused, monkeypatch
):
    path = save(sample.layer(), tmp_path / "in.gpkg")
    os.link(path, tmp_path / "hard.gpkg")
    (tmp_path / "soft.gpkg").symlink_to(path)
    monkeypatch.chdir(tmp_path)
    for spelled in ("hard.gpkg", "soft.gpkg", "in.gpkg", f"ogr:{path}"):
        assert "overwrite the input" in refused(path, spelled)
    assert "overwrite the input" in error(
        "gwr", path, OUTPUT=QgsProperty.fromExpression("'in' || '.gpkg'")
    )


def test_another_data_sets_side_file_is_refused(sample, tmp_path, refused):
    save(sample.layer(), tmp_path / "area.shp")
    for name in ("dem.flt", "dem.hdr", "towns.dbf"):
        (tmp_path / name).write_text("mine")
    layer = sample.layer()
    assert "area.prj, which belongs to area.shp" in refused(layer, tmp_path / "area.bil", "surface")
    assert "dem.hdr, which belongs to dem.flt" in refused(layer, tmp_path / "dem.bil", "surface")
    assert "belongs to area.shp" in refused(layer, tmp_path / "area.dbf", "stationaritytest")
    assert "belongs to area.shp" in refused(layer, "memory:", SUMMARY=tmp_path / "area.cpg")
    assert "unrelated file towns.dbf" in refused(layer, tmp_path / "towns.shp")
    assert "the output 'GWR'" in refused(layer, tmp_path / "o.shp", REPORT=tmp_path / "o.dbf")


def test_neighbours_of_one_name_can_all_be_written_again(sample, tmp_path):
    for _ in range(2):
        for name in ("o.shp", "o.csv", "o.gpkg", "o.tab", "o.gml"):
            assert len(run("gwr", sample.layer(), OUTPUT=dialog(tmp_path / name)).slopes) == 80
        assert run("surface", sample.layer(), PIXEL_SIZE=9000, OUTPUT=dialog(tmp_path / "o.tif"))
    assert (tmp_path / "o.prj").exists() and not list(tmp_path.glob(".*"))


def virtual(path, how):
    definition = QgsVirtualLayerDefinition()
    if how == "embedded":
        definition.addSource("mine", path, "ogr")
    else:
        stored = in_project(QgsVectorLayer(path, "mine" if how == "by name" else "other"))
        if how == "by id":
            definition.addSource("mine", stored.id())
    definition.setQuery("select * from mine")
    return QgsVectorLayer(definition.toString(), "view", "virtual")


@pytest.mark.parametrize("how", ["embedded", "by name", "by id"])
def test_the_source_of_a_virtual_layer(sample, tmp_path, refused, how):
    path = save(sample.layer(), tmp_path / "in.shp")
    assert "overwrite the input" in refused(virtual(path, how), path)


def test_the_layers_behind_joins_and_expression_fields(sample, tmp_path, refused):
    paths = [
        save(sample.layer(), tmp_path / f"{name}.shp") for name in ("near", "far", "looked up")
    ]
    layer, near, far, _ = (
        in_project(each)
        for each in (sample.layer(), *(QgsVectorLayer(p, p[-13:-4]) for p in paths))
    )
    for target, source in ((near, far), (layer, near)):
        join = QgsVectorLayerJoinInfo()
        join.setJoinLayer(source)
        join.setJoinFieldName("key")
        join.setTargetFieldName("key")
        target.addJoin(join)
    layer.addExpressionField("aggregate('looked up', 'mean', y)", new_field("mean", float))
    for path in paths:
        assert "overwrite the input" in refused(layer, path)


def test_a_vrt_a_folder_and_a_text_file(sample, tmp_path, refused):
    path = save(sample.layer(), tmp_path / "in.shp")
    (tmp_path / "v.vrt").write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="in"><SrcDataSource>{path}</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    for source in (tmp_path / "v.vrt", tmp_path, f"{tmp_path}|layername=in"):
        assert "overwrite the input" in refused(QgsVectorLayer(str(source)), path)
    for _ in range(2):
        assert run("gwr", QgsVectorLayer(f"{tmp_path}|layername=in"), OUTPUT=tmp_path / "out.shp")
    text = save(sample.layer(), tmp_path / "my points.csv")
    uri = f"{(tmp_path / 'my points.csv').as_uri()}?xField=x1&yField=x2"
    assert "overwrite the input" in refused(QgsVectorLayer(uri, "t", "delimitedtext"), text)


def test_the_rasters_behind_vrts_and_the_extent(sample, tmp_path, refused):
    path = write_raster(tmp_path / "dem.tif", np.ones((2, 2)), GRID)
    inner, outer = str(tmp_path / "inner.vrt"), str(tmp_path / "outer.vrt")
    gdal.BuildVRT(inner, [path]).FlushCache()
    gdal.BuildVRT(outer, [inner]).FlushCache()
    loaded = in_project(QgsRasterLayer(path, "dem"))
    for given in (
        {"EXPLANATORY_RASTERS": [outer] * 2},
        *({"EXTENT": e} for e in (path, loaded, loaded.id())),
    ):
        assert "overwrite the input" in refused(sample.layer(), path, "surface", **given)


def test_the_inputs_spatialite_table(sample, tmp_path, refused):
    path = tmp_path / "db.sqlite"
    ogr.GetDriverByName("SQLite").CreateDataSource(
        str(path), ["SPATIALITE=YES", "INIT_WITH_EPSG=NO"]
    )
    uri = f"dbname='{path}' table=\"{{}}\" (geom)"
    run("gwr", sample.layer(), OUTPUT=dialog("spatialite://" + uri.format("Mine")))
    layer = QgsVectorLayer(uri.format("Mine"), "mine", "spatialite")
    for output in ("spatialite://" + uri.format("mine"), named_table(path, "Mine"), path):
        assert "overwrite the input" in refused(layer, output)
    for bandwidth in (30, 50):
        load("gwr", layer, BANDWIDTH=bandwidth, OUTPUT=dialog("spatialite://" + uri.format("Fit")))
        result = QgsVectorLayer(uri.format("Fit"), "fit", "spatialite")
        assert result.providerType() == "spatialite" and result.crs() == layer.crs()
        slopes = [feature["b_x1_2"] for feature in result.getFeatures()]
        assert_allclose(slopes, sample.fit(bandwidth=bandwidth).coefficients[:, 1])


def test_a_table_that_is_read_through_a_view_or_a_query(sample, tmp_path):
    path = save(sample.layer(), tmp_path / "db.gpkg", "houses")
    database = ogr.Open(path, 1)
    database.ExecuteSQL("CREATE VIEW inner_view AS SELECT * FROM houses")
    database.ExecuteSQL("CREATE VIEW recent AS SELECT * FROM inner_view")
    database.ExecuteSQL(
        "INSERT INTO gpkg_contents (table_name, data_type, srs_id) "
        "VALUES ('recent', 'features', 32632)"
    )
    database.ExecuteSQL(
        "INSERT INTO gpkg_geometry_columns VALUES ('recent', 'geom', 'POINT', 32632, 0, 0)"
    )
    del database
    view = QgsVectorLayer(f"{path}|layername=recent")
    assert "overwrite the input" in error("gwr", view, OUTPUT=named_table(path, "houses"))
    assert len(run("gwr", view, OUTPUT=named_table(path, "fit")).slopes) == 80
    query = QgsVectorLayer(f"{path}|layername=houses|subset=key IN (SELECT key FROM fit)")
    assert "overwrite the input" in error("gwr", query, OUTPUT=named_table(path, "fit"))


def test_what_is_no_place_for_a_layer(sample, tmp_path, refused):
    (tmp_path / "folder.gpkg").mkdir()
    (tmp_path / "text.gpkg").write_text("notes")
    layer = sample.layer()
    assert "a folder" in refused(layer, tmp_path / "folder.gpkg")
    assert "Could not write" in refused(layer, named_table(tmp_path / "text.gpkg", "fit"))
    assert "only layername=" in refused(layer, tmp_path / "o.gpkg|subset=1")
    assert "no such layer" in error("gwr", layer, OUTPUT=dialog(tmp_path / "none.shp", {"y": "y"}))


@pytest.mark.parametrize("output", ["OUTPUT", "REPORT", "SUMMARY"])
def test_a_folder_that_cannot_be_written_is_refused_before_the_work(sample, output):
    feedback = Feedback()
    message = error("gwr", sample.layer(), feedback=feedback, **{output: "/proc/o.gpkg"})
    assert "Could not write" in message and "disk" not in message
    assert not any("Bandwidth" in line for line in feedback.log)


def test_a_geopackages_rasters_count_as_its_tables(sample, tmp_path, refused):
    path, dem = tmp_path / "db.gpkg", write_raster(tmp_path / "dem.tif", np.ones((4, 4)), GRID)
    gdal.Translate(str(path), dem, options="-ot Float32 -co RASTER_TABLE=dem")
    assert "is a raster" in refused(sample.layer(), f"{path}|layername=DEM")
    assert "kept" not in run("gwr", sample.layer(), OUTPUT=f"{path}|layername=fit").warnings
    assert gdal.Open(str(path)).ReadAsArray().sum() == 16


@pytest.mark.parametrize(
    "table", ["layer_styles", "Layer_Styles", "qgis_projects", "gpkg_contents", "rtree_fit_geom"]
)
def test_a_table_that_qgis_or_the_format_keeps_is_no_destination(sample, tmp_path, refused, table):
    path = run("gwr", sample.layer(), OUTPUT=tmp_path / "fit.gpkg")["OUTPUT"]
    for output in (f"{path}|layername={table}", named_table(path, table)):
        assert "keeps its own data" in refused(sample.layer(), output)
    assert "keeps its own data" in refused(sample.layer(), tmp_path / "layer_styles.gpkg")
    assert run("gwr", sample.layer(), OUTPUT=f"{path}|layername=rtree_of_mine").layer.isValid()


@pytest.mark.parametrize("suffix", ["shp", "geojson"])
def test_a_second_layer_in_a_file_of_one_is_refused(sample, tmp_path, refused, suffix):
    path = save(sample.layer(), tmp_path / f"o.{suffix}")
    assert "only one layer" in refused(sample.layer(), f"{path}|layername=other")
    assert len(run("gwr", sample.layer(), OUTPUT=f"{path}|layername=o").slopes) == 80


def test_a_refused_run_names_its_cause_and_leaves_no_folder(sample, tmp_path, refused):
    assert "no file's name" in refused(sample.layer(), f"{tmp_path}/folder/")
    assert "begin with 'gpkg'" in refused(sample.layer(), tmp_path / "a" / "b" / "gpkg_fit.gpkg")
    assert "no extension" in refused(sample.layer(), tmp_path / "c" / "raster", "surface")
    assert not list(tmp_path.iterdir())
