import pytest
from helpers import layers
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsProcessingModelAlgorithm

import gwr_engine as engine
from tools.headless import ROOT


def run_example(name, layer, folder, suffixes):
    import processing

    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "examples" / f"{name}.model3"))
    assert model.validate()[0]
    values, paths = {"layer": layer, "dependent": "y", "explanatory": ["x1", "x2"]}, {}
    for output in model.destinationParameterDefinitions():
        label = output.description()
        values[output.name()] = paths[label] = str(folder / f"{label}.{suffixes[label]}")
    feedback = layers.Feedback()
    processing.run(model, values, feedback=feedback)
    return {label: layers.Result({"OUTPUT": path}, feedback) for label, path in paths.items()}


@pytest.mark.parametrize("fitted_before", [False, True])
def test_a_later_step_uses_a_field_that_gwr_made(sample, tmp_path, fitted_before):
    layer = (
        layers.run("globalregression", sample.layer()).layer if fitted_before else sample.layer()
    )
    suffixes = {"Fit": "gpkg", "Clusters": "gpkg"}
    clusters = run_example("gwr_then_local_moran", layer, tmp_path, suffixes)["Clusters"]
    residuals = sample.fit(bandwidth=None).residuals
    expected = engine.local_moran(residuals, engine.Neighbours.nearest(sample.coords))
    assert_allclose(clusters.numbers("local_i"), expected.local_i, atol=1e-12)


def test_the_bandwidth_used_feeds_a_surface(sample, tmp_path):
    suffixes = {"Fit": "gpkg", "Surfaces": "tif"}
    surfaces = run_example("gwr_then_surface", sample.layer(), tmp_path, suffixes)["Surfaces"]
    fit = sample.fit(bandwidth=None)
    assert f"Bandwidth: {fit.bandwidth} neighbours." in surfaces.log
    raster = gdal.Open(surfaces["OUTPUT"])
    corner = gdal.ApplyGeoTransform(raster.GetGeoTransform(), 0.5, 0.5)
    cell = memoryview(raster.GetRasterBand(2).ReadRaster(0, 0, 1, 1)).cast("f")[0]
    assert cell == pytest.approx(fit.predict([corner]).coefficients[0, 1], rel=1e-5)


def test_the_selected_fields_feed_gwr(tmp_path):
    sample = layers.Sample(300)
    layer = sample.layer(x2=sample.X[::-1, 1])
    suffixes = {"Fit": "gpkg", "Models": "gpkg", "Report": "html"}
    fields = run_example("select_then_gwr", layer, tmp_path, suffixes)["Fit"].fields
    assert [name for name in fields if name.startswith("b_")] == ["b_const", "b_x1"]
