import threading
import time

import numpy as np
import pytest
from gwr_toolbox.algorithms.support.common.crs import is_geographic, wkt_of
from gwr_toolbox.panel.neighbourhood import KernelWeights
from gwr_toolbox.panel.result import Result
from helpers import disk, layers
from helpers.layers import Feedback, Raster, Sample, error, load, native, run, save, write_raster
from numpy.testing import assert_allclose
from osgeo import osr
from qgis.core import QgsCoordinateReferenceSystem, QgsRasterLayer, QgsVectorLayer

SPHERE = "+proj=longlat +R=6367470"
SHIFTED = "+proj=longlat +ellps=intl +towgs84=-87,-98,-121"
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=39.25 +lon_0=18 +R=6371229"
NO_CODE = "PROJ:+proj=tmerc +lon_0=9.5 +ellps=GRS80"
GLOBES = [SPHERE, SHIFTED, ROTATED]


def in_degrees(sample, crs):
    """At 60° N, where a degree east is half a degree north."""
    return sample.layer((sample.coords - [450_000, 5e6]) / 5e4 + [10, 60], crs)


@pytest.mark.parametrize("crs", ["", "EPSG:32632", "EPSG:4978", "EPSG:7405", NO_CODE])
def test_other_systems_have_no_longitudes(crs):
    assert not is_geographic(QgsCoordinateReferenceSystem(crs))


@pytest.mark.parametrize("globe", GLOBES)
def test_longitudes_on_any_datum_are_fitted_and_shown_as_in_wgs_84(sample, globe):
    fits = [load("gwr", in_degrees(sample, crs))[0] for crs in ("EPSG:4326", f"PROJ:{globe}")]
    slopes = [[feature["b_x1"] for feature in fit.getFeatures()] for fit in fits]
    weights = [KernelWeights(Result.of(fit)).weights(fit.getFeature(1), "x1")[0] for fit in fits]
    assert slopes[0] == slopes[1] and weights[0] == weights[1] and len(weights[0]) > 20
    result = run("gwr", in_degrees(sample, f"PROJ:{globe}"))
    assert "great circles" in result.log and "reproject" not in result.warnings


def test_the_panel_finds_the_neighbours_of_a_fit_in_grads(sample):
    places = (sample.coords - [450_000, 5e6]) / 5e4 + [10, 60]
    given = (sample.layer(places, "EPSG:4326"), sample.layer(places / 0.9, "EPSG:4807"))
    fits = [load("gwr", layer)[0] for layer in given]
    weights = [KernelWeights(Result.of(fit)).weights(fit.getFeature(1), "x1")[0] for fit in fits]
    assert weights[1] == pytest.approx(weights[0])


@pytest.mark.parametrize("globe", GLOBES)
def test_rasters_in_longitudes_on_any_datum_are_fitted_as_in_wgs_84(tmp_path, globe):
    x, noise = np.random.default_rng(0).normal(size=(2, 12, 12))
    slopes = []
    for number, crs in enumerate(("EPSG:4326", globe)):
        y_path, x_path = (
            write_raster(tmp_path / f"{name}{number}.tif", cells, (10, 0.1, 0, 61, 0, -0.1), crs)
            for name, cells in (("y", x + noise), ("x", x))
        )
        given = {"DEPENDENT_RASTER": y_path, "EXPLANATORY_RASTERS": [x_path], "BANDWIDTH": 30}
        output = run("rastergwr", None, given)["OUTPUT"]
        slopes.append(Raster(output)[f"b_x{number}"])
        assert QgsRasterLayer(output).crs().toProj() == QgsRasterLayer(y_path).crs().toProj() != ""
    assert_allclose(*slopes)


def in_a_thread(work):
    """Its result, once that thread has quite ended, as one of QGIS's does when it has been idle."""
    made = []
    thread = threading.Thread(target=lambda: made.append(work()))
    thread.start()
    thread.join()
    time.sleep(0.2)  # its C++ objects go after Python has let it go
    return made[0]


@pytest.fixture(params=["EPSG:26916", NO_CODE], ids=["code", "no code"])
def source(request, sample, tmp_path):
    path = save(sample.layer(crs=request.param), tmp_path / "in.gpkg")
    QgsCoordinateReferenceSystem.invalidateCache()  # as in a QGIS that has not met this CRS yet
    return path


def as_proj(layer):
    """From its definition: QGIS would repeat the text that a CRS was made from."""
    return osr.SpatialReference(wkt_of(layer.crs())).ExportToProj4()


def same_crs(layer, path):
    return as_proj(layer) == as_proj(QgsVectorLayer(path)) != ""


def test_a_temporary_result_keeps_its_crs_when_its_thread_ends(source, tmp_path):
    result = in_a_thread(lambda: run("gwr", source).layer)
    assert result.crs().toWkt() and result.dataProvider().crs().toWkt()
    assert same_crs(QgsVectorLayer(save(result, tmp_path / "permanent.gpkg")), source)


def test_an_input_whose_crs_qgis_has_emptied_gets_it_back(source, tmp_path):
    hollow = in_a_thread(lambda: native("centroids", source))
    if hollow.crs().toWkt():
        pytest.skip("this QGIS keeps the definition")
    assert same_crs(run("gwr", hollow, OUTPUT=tmp_path / "o.gpkg").layer, source)
    assert same_crs(QgsRasterLayer(run("surface", hollow, PIXEL_SIZE=9000)["OUTPUT"]), source)
    assert run("gwr", hollow).layer.crs().toWkt()


def test_an_input_keeps_its_crs_when_its_thread_ends_during_the_run(source, tmp_path):
    made, ready, leave = [], threading.Event(), threading.Event()

    def make_and_idle():
        made.append(native("centroids", source))
        ready.set()
        leave.wait(60)

    class Ending(Feedback):
        def setProgressText(self, text):
            if text == "Writing the output":
                leave.set()
                thread.join()
                time.sleep(0.2)

    (thread := threading.Thread(target=make_and_idle)).start()
    ready.wait(60)
    assert same_crs(
        run("gwr", made[0], feedback=Ending(), OUTPUT=tmp_path / "o.gpkg").layer, source
    )


def test_a_temporary_result_keeps_the_epoch_of_its_crs(sample):
    layer = sample.layer()
    crs = layer.crs()
    crs.setCoordinateEpoch(2021.5)
    layer.setCrs(crs)
    assert run("gwr", layer).layer.crs().coordinateEpoch() == 2021.5


@pytest.mark.parametrize(
    "crs", ["EPSG:8857", "EPSG:2263", "ESRI:102003", NO_CODE, f"PROJ:{ROTATED}"]
)
@pytest.mark.parametrize("name", ["o.gpkg", "db.gpkg|layername=fit", "o.fgb", "o.tif"])
def test_unusual_systems_arrive(sample, tmp_path, crs, name):
    layer = in_degrees(sample, crs)
    save(Sample(20).layer(), tmp_path / "db.gpkg")
    algorithm, kind = ("surface", QgsRasterLayer) if name == "o.tif" else ("gwr", QgsVectorLayer)
    result = run(algorithm, layer, PIXEL_SIZE=0.2, OUTPUT=tmp_path / name)
    assert as_proj(kind(result["OUTPUT"])) == as_proj(layer) != ""
    assert "datum" not in result.warnings


@pytest.mark.parametrize(
    ("crs", "name"),
    [(NO_CODE, "o.geojson"), (NO_CODE, "o.gml"), ("EPSG:3035", "o.tab"), ("EPSG:8857", "o.pix")],
)
def test_a_format_that_would_lose_the_crs_is_refused_before_the_fit(sample, tmp_path, crs, name):
    algorithm, feedback = "surface" if name == "o.pix" else "gwr", Feedback()
    message = error(algorithm, sample.layer(crs=crs), feedback=feedback, OUTPUT=tmp_path / name)
    assert "does not keep their CRS" in message and not disk.snapshot(tmp_path)
    assert not any("Bandwidth" in line for line in feedback.log)


@pytest.mark.parametrize("form", ["shp", "geojson", "tab", "gml", "kml", "img", "bil"])
def test_a_lost_datum_is_told_and_only_then(sample, tmp_path, form):
    algorithm = "surface" if form in ("img", "bil") else "gwr"
    settings = layers.MODEL | {"OUTPUT": tmp_path / f"o.{form}"}
    for layer in (sample.layer(), in_degrees(sample, "EPSG:4326"), in_degrees(sample, "EPSG:4269")):
        size = layer.extent().width() / 9
        assert "datum" not in run(algorithm, layer, settings, PIXEL_SIZE=size).warnings
    if form in ("shp", "geojson"):
        assert "by about 9" in run("gwr", in_degrees(sample, f"PROJ:{SHIFTED}"), settings).warnings
