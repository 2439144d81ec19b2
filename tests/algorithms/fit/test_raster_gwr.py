import numpy as np
import pytest
from helpers import reference, simulate
from helpers.layers import CRS, REPORTS, Raster, error, memory_layer, run, write_raster
from numpy.testing import assert_allclose
from osgeo import gdal, osr
from qgis.core import QgsRasterLayer, QgsRasterRange
from scipy import ndimage

from gwr_engine import GWR, Downscaler, GlobalRegression
from tools import example_island

ELEVATION, TRUTH = example_island.island()
COARSE = example_island.coarsened(TRUTH)
FINE_GRID, COARSE_GRID = ((4e5, size, 0, 5e6, 0, -size) for size in (250, 2500))
OUTPUTS = {"OUTPUT": "TEMPORARY_OUTPUT", "PREDICTION": "TEMPORARY_OUTPUT"}
QUICK = {"BANDWIDTH": 60, "ERRORS": 0}


@pytest.fixture
def rasters(tmp_path):
    return {
        "DEPENDENT_RASTER": write_raster(tmp_path / "heat.tif", COARSE, COARSE_GRID),
        "EXPLANATORY_RASTERS": [write_raster(tmp_path / "dem.tif", ELEVATION, FINE_GRID)],
        **OUTPUTS,
    }


def predicted(result):
    raster = Raster(result["PREDICTION"])
    return raster["predicted"].reshape(raster.shape)


def rmse(cells, truth):
    return np.sqrt(np.nanmean((cells - truth) ** 2))


def rivals(coarse, fine):
    """Bilinear resampling; and a global regression, without its residuals and with them."""
    filled = coarse[tuple(ndimage.distance_transform_edt(np.isnan(coarse), None, False, True))]
    bilinear = ndimage.zoom(filled, 10, order=1, grid_mode=True, mode="nearest")
    blocks = np.ma.masked_invalid(fine).reshape(len(coarse), 10, -1, 10).mean(axis=(1, 3))
    known = np.isfinite(coarse)
    cells = np.argwhere(known)[:, ::-1]
    overall = Downscaler(GlobalRegression().fit(cells, blocks.data[known], coarse[known]), cells)
    given = (np.indices(fine.shape)[::-1].reshape(2, -1).T + 0.5) / 10, fine.reshape(-1, 1)
    plain = overall.predict(*given).reshape(fine.shape)
    overall.note(*given)
    return bilinear, plain, overall.predict(*given).reshape(fine.shape)


def test_the_fit_is_gwr_on_the_averaged_cells(rasters):
    result = run("rastergwr", None, rasters, **QUICK, KEEP_MEANS=False)
    bands, known = Raster(result["OUTPUT"]), np.isfinite(COARSE).ravel()
    x = example_island.coarsened(ELEVATION).ravel()[known]
    fit = GWR(bandwidth=60).fit(bands.centres[known], x, COARSE.ravel()[known])
    assert bands.transform == COARSE_GRID and np.isnan(bands["b_dem"][~known]).all()
    for name, values in {"b_dem": fit.coefficients, "se_dem": fit.std_errors}.items():
        assert_allclose(bands[name][known], values[:, 1], 1e-5)
    assert result["AICC"] == pytest.approx(fit.aicc) and result["N_USED"] == known.sum()


def test_downscaling_keeps_the_means_shows_no_blocks_and_beats_its_rivals(rasters):
    result = run("rastergwr", None, rasters, **REPORTS)
    cells = predicted(result)
    assert Raster(result["PREDICTION"]).transform == FINE_GRID
    assert_allclose(example_island.coarsened(cells), COARSE, atol=1e-5)
    assert (np.isnan(cells) == np.isnan(TRUTH)).all()
    steps = np.abs(np.diff(cells - TRUTH, axis=1))
    assert np.nanmean(steps[:, 9::10]) < 1.25 * np.nanmean(steps)
    bilinear, plain, spread = (rmse(each, TRUTH) for each in rivals(COARSE, ELEVATION))
    assert rmse(cells, TRUTH) < min(0.3 * bilinear, 0.3 * plain, 0.9 * spread)
    assert "median cell" in result.html and "It varies over the map" in result.html


def test_the_swiss_elevation_model_made_coarse(tmp_path):
    swiss = Raster(str(reference.path("data/swiss_dem.tif")))
    dem = swiss[""].reshape(swiss.shape)[:250, :370].astype(float)
    south, east = np.indices(dem.shape) / np.array(dem.shape)[:, None, None]
    weather = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=dem.shape), 12)
    truth = (
        15 + weather / weather.std() - (0.0065 - 0.003 * np.sin(5 * east) * np.cos(4 * south)) * dem
    )
    coarse = truth.reshape(25, 10, 37, 10).mean(axis=(1, 3))
    files = {
        "DEPENDENT_RASTER": write_raster(tmp_path / "t.tif", coarse, COARSE_GRID),
        "EXPLANATORY_RASTERS": [write_raster(tmp_path / "z.tif", dem, FINE_GRID)],
    }
    ours = rmse(predicted(run("rastergwr", None, files | OUTPUTS)), truth)
    bilinear, plain, spread = (rmse(each, truth) for each in rivals(coarse, dem))
    assert ours < min(0.2 * bilinear, 0.2 * plain, 0.9 * spread)


def owners(fine, fine_crs):
    """The number of the coarse cell that holds each fine centre, or −1."""
    systems = [osr.SpatialReference() for _ in range(2)]
    for system, crs in zip(systems, (fine_crs, CRS)):
        system.SetFromUserInput(crs)
        system.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    places = np.array(osr.CoordinateTransformation(*systems).TransformPoints(fine.centres.tolist()))
    column, row = np.floor((places[:, :2] - (4e5, 5e6)) / (2500, -2500)).astype(int).T
    return np.where((column >= 0) & (column < 32) & (row >= 0) & (row < 24), 32 * row + column, -1)


@pytest.mark.parametrize(
    ("crs", "options"),
    [("EPSG:4326", "-tr 0.004 0.0025"), (CRS, "-te 391037 4931011 470000 4990000 -tr 310 170")],
)
def test_any_crs_origin_and_resolution(rasters, tmp_path, crs, options):
    other = str(tmp_path / "other.tif")
    gdal.Warp(
        other, rasters["EXPLANATORY_RASTERS"][0], options=f"-t_srs {crs} -r bilinear {options}"
    )
    tilt = write_raster(
        tmp_path / "tilt.tif",
        simulate.varying(100)[2].reshape(10, 10),
        (39e4, 1e4, 0, 502e4, 0, -1e4),
    )
    result = run(
        "rastergwr", None, rasters, EXPLANATORY_RASTERS=[tilt, other], BANDWIDTH=200, ERRORS=0
    )
    fine, source = Raster(result["PREDICTION"]), Raster(other)
    assert QgsRasterLayer(result["PREDICTION"]).crs().authid() == crs
    shift = np.subtract(fine.transform, source.transform)[::3] / source.transform[1::4]
    assert_allclose(shift, shift.round(), atol=1e-6)
    known = np.isfinite(fine["predicted"])
    cells, values = owners(fine, crs)[known], fine["predicted"][known]
    assert (
        cells.min() >= 0
        and known.sum() > 0.9 * np.isfinite(source[""][owners(source, crs) >= 0]).sum()
    )
    means = np.bincount(cells, values) / np.bincount(cells).clip(1)
    assert_allclose(means[cells], COARSE.ravel()[cells], atol=1e-4)
    assert np.ptp(values) < 1.3 * (np.nanmax(TRUTH) - np.nanmin(TRUTH))


def test_rotated_and_upside_down_grids_and_longitudes_past_180(rasters, tmp_path):
    expected = predicted(run("rastergwr", None, rasters, **QUICK))
    turned = write_raster(tmp_path / "turned.tif", ELEVATION.T.copy(), (4e5, 0, 250, 5e6, -250, 0))
    flipped = write_raster(tmp_path / "up.tif", COARSE[::-1], (4e5, 2500, 0, 494e4, 0, 2500))
    result = run(
        "rastergwr", None, rasters, DEPENDENT_RASTER=flipped, EXPLANATORY_RASTERS=[turned], **QUICK
    )
    assert_allclose(predicted(result).T, expected, atol=1e-4)
    results = []
    for left in (-160, 200):
        y = write_raster(tmp_path / f"y{left}.tif", COARSE, (left, 0.1, 0, 1, 0, -0.1), "EPSG:4326")
        x = write_raster(tmp_path / "x.tif", ELEVATION, (-160, 0.01, 0, 1, 0, -0.01), "EPSG:4326")
        results.append(
            predicted(
                run("rastergwr", None, OUTPUTS | QUICK, DEPENDENT_RASTER=y, EXPLANATORY_RASTERS=[x])
            )
        )
    assert_allclose(*results, atol=1e-3)


def test_no_data_of_every_kind_and_a_mask(rasters, tmp_path):
    holed = ELEVATION.copy()
    holed[100:110, 100:110], holed[120:125, 120:130] = 7777, np.inf
    layer = QgsRasterLayer(write_raster(tmp_path / "holed.tif", holed, FINE_GRID), "holed")
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(7777, 7777)])
    mask = memory_layer(
        ["Polygon((4e5 5e6,45e4 5e6,45e4 49e5,4e5 49e5,4e5 5e6))"], {}, kind="Polygon"
    )
    result = run("rastergwr", None, rasters, EXPLANATORY_RASTERS=[layer], MASK=mask, **QUICK)
    cells = predicted(result)
    assert result["N_SKIPPED"] == 1 and "lack explanatory data (holed: 1)" in result.warnings
    assert np.isnan(cells[100:110, 100:110]).all() and np.isnan(cells[:, 200:]).all()
    assert np.nanmean(cells[120:130, 120:130]) == pytest.approx(COARSE[12, 12], abs=1e-4)


def test_on_one_grid_the_prediction_is_the_fit(rasters, tmp_path):
    same = write_raster(tmp_path / "same.tif", example_island.coarsened(ELEVATION), COARSE_GRID)
    rasters |= {"EXPLANATORY_RASTERS": [same], **QUICK}
    result = run("rastergwr", None, rasters, KEEP_MEANS=False)
    assert_allclose(predicted(result).ravel(), Raster(result["OUTPUT"])["fitted"], atol=1e-5)
    assert "only repeats it" in run("rastergwr", None, rasters).warnings


def test_mistakes_are_named_and_inputs_are_never_replaced(rasters, tmp_path):
    y, (x,) = rasters["DEPENDENT_RASTER"], rasters["EXPLANATORY_RASTERS"]
    far = write_raster(tmp_path / "far.tif", ELEVATION, (0, 250, 0, 0, 0, -250))
    flat = write_raster(tmp_path / "flat.tif", np.ones((240, 320)), FINE_GRID)
    empty = write_raster(tmp_path / "empty.tif", COARSE * np.nan, COARSE_GRID)
    mistakes = {
        "'far' does not overlap": {"EXPLANATORY_RASTERS": [x, far]},
        "among the explanatory": {"EXPLANATORY_RASTERS": [x, y]},
        "flat": {"EXPLANATORY_RASTERS": [x, flat]},
        "no cell with data": {"DEPENDENT_RASTER": empty},
        "overwrite": {"PREDICTION": y},
    }
    for words, settings in mistakes.items():
        assert words in error("rastergwr", None, rasters | settings)


@pytest.mark.parametrize("code", [-32768, 32767])
def test_a_code_for_no_data_is_noticed_though_averaging_hides_it(rasters, tmp_path, code):
    holed = ELEVATION.copy()
    holed[103, 104] = code
    other = write_raster(tmp_path / "holed.tif", holed, FINE_GRID)
    result = run("rastergwr", None, rasters, EXPLANATORY_RASTERS=[other], **QUICK)
    assert f"'holed' has cells of {code}" in result.warnings


def test_thin_cover_and_negative_rain_are_warned_of_and_a_coast_is_not(rasters, tmp_path):
    cloudy = ELEVATION.copy()
    cloudy[80:160][np.arange(80) % 10 > 1] = np.nan
    other = write_raster(tmp_path / "cloudy.tif", cloudy, FINE_GRID)
    result = run("rastergwr", None, rasters, EXPLANATORY_RASTERS=[other], **QUICK)
    assert "has large gaps" in result.warnings
    wet = example_island.coarsened(np.maximum(ELEVATION - np.nanmedian(ELEVATION), 0))
    rain = write_raster(tmp_path / "rain.tif", wet, COARSE_GRID)
    result = run("rastergwr", None, rasters, DEPENDENT_RASTER=rain, **QUICK)
    assert f"down to {np.nanmin(predicted(result)):.3g}, though no value" in result.warnings
    assert not run("rastergwr", None, rasters).warnings
