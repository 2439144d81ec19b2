import numpy as np
import pytest
from gwr_toolbox.algorithms.provider import RASTER_EXTENSIONS
from gwr_toolbox.algorithms.support.common.gdal_errors import noting_failures
from helpers import layers, reference, simulate
from helpers.layers import CRS, REPORTS, Raster, error, memory_layer, run, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsRasterLayer

from gwr_engine import GWR

TERMS = ("const", "x1", "x2")
BANDS = [f"{prefix}_{term}" for prefix in ("b", "se", "t") for term in TERMS] + ["local_r2"]


@pytest.mark.parametrize("method", range(7))
def test_a_cell_equals_the_prediction_at_its_centre(sample, method):
    settings = {"METHOD": method, "GLOBAL_TERMS": ["x2"], "LAMBDA": 0.1, "CUT_HIGH": 2.1}
    settings |= {"BANDWIDTH": None, "BANDWIDTHS": "60,40,25"} if method == 5 else {}
    extent = f"440000,533000,5020000,5047000 [{CRS}]"
    raster = Raster(
        run("surface", sample.layer(), EXTENT=extent, PIXEL_SIZE=4000, **settings)["OUTPUT"]
    )
    assert raster.shape == (7, 24) and raster.compression == "DEFLATE"
    assert list(raster) == (BANDS if method != 3 else [*BANDS[:3], "local_r2"])
    points = run("predict", sample.layer(), TARGET=memory_layer(raster.centres, {}), **settings)
    for band in set(raster) & set(points.fields):
        assert_allclose(raster[band], points.numbers(band), rtol=1e-5)


def test_several_tiles_on_the_globe_with_a_mask_in_another_crs(sample):
    sample.coords = (sample.coords - [450_000, 5e6]) / 1e5 * [3, 1] + [7, 45]
    hole = "(42e4 501e4,44e4 501e4,42e4 503e4,42e4 501e4)"
    ring = f"Polygon((4e5 5e6,55e4 5e6,4e5 509e4,4e5 5e6),{hole})"
    mask = memory_layer([ring], {}, kind="Polygon")
    result = run("surface", sample.layer(crs="EPSG:4326"), PIXEL_SIZE=0.0035, MASK=mask, **REPORTS)
    raster = Raster(result["OUTPUT"])
    assert (
        min(raster.shape) > 256 and QgsRasterLayer(result["OUTPUT"]).crs().authid() == "EPSG:4326"
    )
    some = np.arange(0, len(raster.centres), 173)
    points = memory_layer(raster.centres[some], {"n": range(len(some))}, "EPSG:4326")
    moved = layers.native("reprojectlayer", points, TARGET_CRS=CRS)
    polygon = next(mask.getFeatures()).geometry()
    inside = np.array([polygon.contains(point.geometry()) for point in moved.getFeatures()])
    expected = sample.fit(metric="great_circle").predict(raster.centres[some])
    columns = np.column_stack(
        [expected.coefficients, expected.std_errors, expected.t_values, expected.local_r2]
    )
    columns[~inside] = np.nan
    assert 0.1 < inside.mean() < 0.9
    assert_allclose(np.array(list(raster.values())).T[some], columns, rtol=1e-5)


def test_an_extent_in_another_crs_and_the_default_grid(sample):
    raster = Raster(
        run("surface", sample.layer(), EXTENT="8.8,9.2,45.4,45.5 [EPSG:4326]")["OUTPUT"]
    )
    assert max(raster.shape) == 250
    assert_allclose(raster.centres.mean(axis=0), [500_000, 5_032_950], atol=200)


def test_explanatory_rasters_of_any_crs_and_resolution(sample, tmp_path):
    first = np.arange(100.0).reshape(10, 10)
    first[3, 4] = -99
    second = np.random.default_rng(0).normal(size=(300, 400))
    paths = [
        write_raster(
            tmp_path / "a.tif", first, (450_000, 8000, 0, 5_100_000, 0, -8000), scale=0.01
        ),
        write_raster(tmp_path / "b.tif", second, (8, 0.005, 0, 46.3, 0, -0.005), "EPSG:4326"),
    ]
    result = run("surface", sample.layer(), PIXEL_SIZE=3100, EXPLANATORY_RASTERS=paths, **REPORTS)
    raster = Raster(result["PREDICTION"])
    points = memory_layer(raster.centres, {})
    for path, prefix in zip(paths, "ab"):
        points = layers.native("rastersampling", points, RASTERCOPY=path, COLUMN_PREFIX=prefix)
    expected = run("predict", sample.layer(), TARGET=points, TARGET_FIELDS=["a1", "b1"])
    assert 0.2 < np.isnan(raster["predicted"]).mean() < 0.6
    for band in ("predicted", "pred_se"):
        assert_allclose(raster[band], expected.numbers(band), rtol=1e-5, atol=1e-6)
    assert "one for each" in error("surface", sample.layer(), EXPLANATORY_RASTERS=paths[:1])
    assert "overwrite the input" in error(
        "surface", sample.layer(), EXPLANATORY_RASTERS=paths, OUTPUT=paths[0]
    )


def test_multiscale_predictions_that_follow_an_extreme_value_are_marked_in_both_algorithms(
    tmp_path,
):
    coords, X, y = simulate.stationary(600, 0)
    y[0], X[0, 0], coords[0] = y[0] + 60, 3, (5e4, 5e4)
    layer = memory_layer(
        np.add(coords, (450_000, 5_000_000)), {"y": y, "x1": X[:, 0], "x2": X[:, 1]}
    )
    grid = (450_000, 10_000, 0, 5_100_000, 0, -10_000)
    paths = [write_raster(tmp_path / f"{x}.tif", np.full((10, 10), x), grid) for x in (2.0, 0.0)]
    settings = {"EXPLANATORY": ["x1", "x2"], "METHOD": 5, "BANDWIDTHS": "600,12,600"}
    result = run(
        "surface", layer, EXPLANATORY_RASTERS=paths, PIXEL_SIZE=4000, **settings, **REPORTS
    )
    raster = Raster(result["PREDICTION"])
    marked = raster["extrapolated"] == 4
    assert f"At {marked.sum()} cells the prediction is far from basic GWR's" in result.warnings
    assert marked[np.nanargmax(raster["predicted"])] and marked.mean() < 0.2
    values = {"x1": np.full(len(marked), 2.0), "x2": np.zeros(len(marked))}
    at_points = run("predict", layer, TARGET=memory_layer(raster.centres, values), **settings)
    assert ["basic GWR" in status for status in at_points.cells("status")] == marked.tolist()
    assert "A narrow bandwidth may be following" in at_points.warnings


def test_cells_that_are_extrapolated_are_marked_and_named_once(sample, tmp_path):
    cells, grid = np.zeros((10, 30)), (450_000, 10_000, 0, 5_100_000, 0, -10_000)
    paths = [write_raster(tmp_path / "a.tif", cells, grid)] * 2
    settings = {"PIXEL_SIZE": 900, "EXTENT": f"45e4,75e4,5e6,51e5 [{CRS}]"}
    assert (
        "range"
        not in run("surface", sample.layer(), EXPLANATORY_RASTERS=paths, **settings).warnings
    )
    cells[:2] = -9999
    paths[1] = write_raster(tmp_path / "b.tif", cells, grid)
    result = run("surface", sample.layer(), EXPLANATORY_RASTERS=paths, **settings, **REPORTS)
    raster = Raster(result["PREDICTION"])
    codes, (east, north) = raster["extrapolated"], raster.centres.T
    known = np.isfinite(codes)
    assert list(codes[known] >= 2) == list(north[known] > 5_080_000)
    assert set(codes[known & (east > 7e5)]) == {1, 3} and {0, 2} <= set(codes[east < 5.5e5])
    assert f"'x2' at {(codes >= 2).sum():,} places (it runs from -9999 to 0," in result.warnings
    assert result.warnings.count("outside the data's range") == 1
    assert "'x1'" not in next(line for line in result.warnings.splitlines() if "range" in line)
    settings |= {"EXPLANATORY_RASTERS": paths, "PREDICTION": "TEMPORARY_OUTPUT"}
    loaded = layers.load("surface", sample.layer(), **settings)
    (shown,) = [layer for layer in loaded if layer.bandCount() == 3]
    assert shown.styleManager().setCurrentStyle("Extrapolation")
    assert [each.label for each in shown.renderer().classes()][1] == "Far from the data"


def test_a_raster_of_class_codes_and_a_count_family(sample, tmp_path):
    codes, counts = np.arange(80) % 2 + 1, np.arange(80) % 7
    transform = (450_000, 50_000, 0, 5_100_000, 0, -50_000)
    path = write_raster(tmp_path / "c.tif", np.array([[1, 2], [3, 1]]), transform)
    settings = {
        "EXPLANATORY": ["c"],
        "CATEGORICAL": ["c"],
        "FAMILY": 1,
        "EXPLANATORY_RASTERS": [path],
    }
    extent = f"450000,550000,5000000,5100000 [{CRS}]"
    result = run(
        "surface", sample.layer(c=codes, y=counts), EXTENT=extent, PIXEL_SIZE=50_000, **settings
    )
    raster = Raster(result["PREDICTION"])
    fit = GWR(bandwidth=30, family="poisson").fit(sample.coords, codes == 2, counts)
    assert_allclose(raster["predicted"], fit.predict(raster.centres, [0, 1, np.nan, 0]), rtol=1e-6)


def test_swiss_rain_without_any_crs():
    data, dem = reference.table("data/swiss_rain"), str(reference.path("data/swiss_dem.tif"))
    model = {
        "DEPENDENT": "rainfall",
        "EXPLANATORY": ["elevation"],
        "KERNEL": 1,
        "BANDWIDTH_TYPE": 1,
    }
    result = run(
        "surface", memory_layer(data.columns("XY"), data, ""), model, EXPLANATORY_RASTERS=[dem]
    )
    raster = Raster(result["PREDICTION"])
    nearest = [
        np.argmin(np.square(raster.centres - place).sum(axis=1)) for place in data.columns("XY")
    ]
    assert np.corrcoef(raster["predicted"][nearest], data["rainfall"])[0, 1] > 0.9


@pytest.mark.parametrize("extension", RASTER_EXTENSIONS)
def test_every_offered_format_keeps_bands_crs_and_nodata(sample, tmp_path, extension):
    settings = {
        "PIXEL_SIZE": 5000,
        "BANDWIDTH_TYPE": 1,
        "BANDWIDTH": 3e4,
        "EXTENT": f"4e5,6e5,5e6,51e5 [{CRS}]",
    }
    path = run("surface", sample.layer(), OUTPUT=tmp_path / f"out.{extension}", **settings)[
        "OUTPUT"
    ]
    raster, expected = Raster(path), Raster(run("surface", sample.layer(), **settings)["OUTPUT"])
    assert list(raster) == BANDS and np.isnan(raster["b_x1"]).any()
    assert_array_equal(list(raster.values()), list(expected.values()))
    assert_allclose(raster.transform, expected.transform)
    assert QgsRasterLayer(path).crs().toProj() == QgsCoordinateReferenceSystem(CRS).toProj()
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("extension", ["png", "asc", "gpkg", "vrt", "xyz", "nonsense"])
def test_a_format_that_cannot_hold_the_bands_is_refused(sample, tmp_path, extension):
    assert "Save it as a GeoTIFF" in error(
        "surface", sample.layer(), OUTPUT=tmp_path / f"out.{extension}"
    )
    assert not list(tmp_path.iterdir())


def gdal_writes_ers():
    """With a CRS: Debian 12's leaves that out, and Debian 13's fails."""
    source = gdal.GetDriverByName("MEM").Create("", 2, 2, 1, gdal.GDT_Float32)
    source.SetGeoTransform((0, 1, 0, 0, 0, -1))
    source.SetProjection("EPSG:32632")
    with noting_failures():
        made = bool(gdal.GetDriverByName("ERS").CreateCopy("/vsimem/trial.ers", source))
        return made and bool(gdal.Open("/vsimem/trial.ers").GetProjection())
    return False


@pytest.mark.parametrize("extension", ["nc", "rst", "ers", "grd", "pdf", "mbtiles"])
def test_any_other_format_is_written_whole_or_refused(sample, tmp_path, extension):
    path = tmp_path / f"out.{extension}"
    if extension == "nc" or (extension == "ers" and gdal_writes_ers()):
        run("surface", sample.layer(), PIXEL_SIZE=9000, OUTPUT=path)
        raster = gdal.Open(str(path))
        assert (raster.RasterCount or len(raster.GetSubDatasets())) == len(BANDS)
    else:
        assert "GeoTIFF" in error("surface", sample.layer(), PIXEL_SIZE=9000, OUTPUT=path)


def test_too_many_cells_are_refused_with_a_size_that_would_do(sample):
    message = error("surface", sample.layer(), PIXEL_SIZE=0.5)
    size = float(message.split("Use a pixel size of ")[1].split()[0])
    assert 1e8 < np.prod(np.ptp(sample.coords, axis=0) / size) < 250e6


def test_cancelling_keeps_an_earlier_file(sample, tmp_path):
    path, feedback = tmp_path / "out.tif", layers.Feedback()
    path.write_text("earlier")
    feedback.progressChanged.connect(lambda done: done > 60 and feedback.cancel())
    assert not run("surface", sample.layer(), feedback=feedback, PIXEL_SIZE=150, OUTPUT=path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"


def test_a_mask_outside_the_extent_is_an_error(sample):
    mask = memory_layer(layers.squares([np.zeros(2)]), {}, kind="Polygon")
    assert "No cell gets a value" in error("surface", sample.layer(), MASK=mask)


def test_a_grid_across_the_antimeridian(sample, tmp_path):
    sample.coords = (sample.coords - [450_000, 5e6]) / 5e4 + [179, 0]
    sample.coords[:, 0] -= 360 * (sample.coords[:, 0] > 180)
    mask = memory_layer(
        layers.squares(np.array([[179.5, 1], [-179.5, 1]]), 0.5), {}, "EPSG:4326", "Polygon"
    )
    world = write_raster(
        tmp_path / "w.tif", np.array([[1.0, 2.0]]), (-180, 180, 0, 90, 0, -180), "EPSG:4326"
    )
    result = run(
        "surface",
        sample.layer(crs="EPSG:4326"),
        PIXEL_SIZE=0.1,
        MASK=mask,
        EXPLANATORY_RASTERS=[world] * 2,
    )
    raster = Raster(result["PREDICTION"])
    assert raster.shape == (20, 20)
    X = np.repeat(np.where(raster.centres[:, :1] > 180, 1, 2), 2, axis=1)
    expected = sample.fit(metric="great_circle").predict(raster.centres, X).predicted
    expected[np.abs(raster.centres[:, 1] - 1) > 0.5] = np.nan
    assert_allclose(raster["predicted"], expected, rtol=1e-5)


def test_in_the_dialog_an_input_of_areas_is_its_own_mask():
    counties, model = (
        layers.georgia_counties(),
        layers.GEORGIA | {"BANDWIDTH": 90, "PIXEL_SIZE": 1e4},
    )

    def cells(**settings):
        return layers.Raster(layers.run("surface", counties, model, **settings)["OUTPUT"])[
            "b_const"
        ]

    masked = cells(MASK_BY_INPUT=True)
    np.testing.assert_array_equal(masked, cells(MASK=counties))
    assert np.isnan(masked).mean() > 0.2 and np.isfinite(cells()).all()


def test_small_plots_and_points_are_no_mask(sample):
    plots = sample.layer(layers.squares(sample.coords), kind="Polygon")
    for layer in (plots, sample.layer()):
        made = layers.run("surface", layer, PIXEL_SIZE=5000, MASK_BY_INPUT=True)
        assert np.isfinite(layers.Raster(made["OUTPUT"])["b_x1"]).all()
        assert ("too little" in made.log) == (layer is plots)
