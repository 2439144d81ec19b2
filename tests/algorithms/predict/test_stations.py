"""From stations to a surface: rasters read at the features, and kriged residuals."""

import numpy as np
import pytest
from helpers.layers import REPORTS, Raster, error, memory_layer, native, run, write_raster
from numpy.testing import assert_allclose
from osgeo import gdal

from gwr_engine import GWR

GRID, RANDOM = (4e5, 1000, 0, 5e6, 0, -1000), np.random.default_rng(0)
CELLS = RANDOM.integers(0, 200, (2, 40, 50)).astype(float)
ROW, COLUMN = np.divmod(RANDOM.permutation(2000)[:150], 50)
COORDS = np.column_stack([4e5 + 1000 * COLUMN + 300, 5e6 - 1000 * ROW - 300])
A, B = CELLS[:, ROW, COLUMN]
Y = 0.02 * A - 0.01 * B + np.sin(COLUMN / 3) * np.cos(ROW / 3) + RANDOM.normal(0, 0.2, 150)
MODEL = {
    "DEPENDENT": "y",
    "BANDWIDTH": 80,
    "ERRORS": 1,
    "PIXEL_SIZE": 1000,
    "EXTENT": "4e5,45e4,496e4,5e6",
}


@pytest.fixture
def files(tmp_path):
    return [write_raster(tmp_path / f"{name}.tif", cells, GRID) for name, cells in zip("ab", CELLS)]


def stations(coords=COORDS, **changed):
    return memory_layer(coords, {"y": Y, "a": A, "b": B, "zone": A // 100} | changed)


def surface(layer, rasters, **settings):
    return run("surface", layer, MODEL, EXPLANATORY_RASTERS=rasters, **settings)


def test_without_fields_the_rasters_are_read_at_the_features(files):
    sampled, given = surface(stations(), files), surface(stations(), files, EXPLANATORY=["a", "b"])
    for output in ("OUTPUT", "PREDICTION"):
        ours, theirs = Raster(sampled[output]), Raster(given[output])
        assert list(ours) == list(theirs)
        assert_allclose(list(ours.values()), list(theirs.values()))
    assert not sampled.warnings and not given.warnings


def test_each_band_of_a_stack_is_a_variable_with_its_scale_and_offset(files, tmp_path):
    stack = gdal.Translate(str(tmp_path / "stack.tif"), gdal.BuildVRT("", files, separate=True))
    stack.GetRasterBand(1).SetDescription("height")
    stack.GetRasterBand(2).SetScale(0.1)
    stack.GetRasterBand(2).SetOffset(5)
    del stack
    ours = Raster(surface(stations(), [str(tmp_path / "stack.tif")])["OUTPUT"])
    theirs = Raster(surface(stations(), files)["OUTPUT"])
    assert_allclose(ours["b_stack_height"], theirs["b_a"], 1e-5)
    assert_allclose(ours["b_stack_2"], 10 * theirs["b_b"], 1e-5)


def test_stations_in_another_crs_or_off_the_data_are_found_or_counted(files, tmp_path):
    holed = CELLS[1].copy()
    holed[ROW[1], COLUMN[1]] = -99
    files[1] = write_raster(tmp_path / "holed.tif", holed, GRID)
    layer = native("reprojectlayer", stations([(3e5, 5e6), *COORDS[1:]]), TARGET_CRS="EPSG:4326")
    result = surface(layer, files, EXTENT=None, PIXEL_SIZE=0.05, **REPORTS)
    assert result["N_SKIPPED"] == 2 and "outside the data of holed: 1" in result.warnings
    expected = np.linalg.lstsq(np.c_[np.ones(150), A, B][2:], Y[2:], rcond=None)[0]
    assert_allclose([row["estimate"] for row in result.summary["global_coefficients"]], expected)


def test_class_codes_come_last(files, tmp_path):
    zones = write_raster(tmp_path / "zones.tif", CELLS[0] // 100, GRID)
    result = surface(stations(), [files[1], zones], CATEGORICAL=["zone"])
    assert list(Raster(result["OUTPUT"]))[1] == "b_b" and not result.warnings
    assert "not the field's classes" in surface(stations(), files, CATEGORICAL=["zone"]).warnings


def test_a_wrong_order_or_unit_is_warned_of_and_a_rough_match_is_not(files):
    fields = {"EXPLANATORY": ["a", "b"]}
    assert "'a' agrees with it" in surface(stations(), files[::-1], **fields).warnings
    assert "Check their units" in surface(stations(a=A * 3.28), files, **fields).warnings
    rough = A + np.random.default_rng(1).normal(0, 25, 150)
    assert not surface(stations(a=rough), files, **fields).warnings


def test_kriged_surfaces_and_predictions_are_the_engines(files):
    result = surface(stations(), files, KRIGE_RESIDUALS=True, BANDWIDTH=None, **REPORTS)
    fit, raster = (
        GWR(krige_residuals=True).fit(COORDS, np.c_[A, B], Y),
        Raster(result["PREDICTION"]),
    )
    expected = fit.predict(raster.centres, CELLS.reshape(2, -1).T)
    assert_allclose(raster["predicted"], expected.predicted, atol=1e-5)
    assert_allclose(raster["pred_se"], expected.pred_se, 1e-4)
    figures = result.summary["kriging"]
    assert (
        figures["rmse"] == pytest.approx(fit.kriging.rmse)
        and figures["rmse"] < figures["plain_rmse"]
    )
    assert "with the kriged residuals" in result.html
    target = memory_layer(raster.centres[:9], dict(zip("ab", CELLS[:, 0, :9])))
    model = {"DEPENDENT": "y", "EXPLANATORY": ["a", "b"], "KRIGE_RESIDUALS": True, "TARGET": target}
    assert_allclose(
        run("predict", stations(), model).numbers("pred_low"), expected.pred_low[:9], 1e-4
    )
    noise = stations(y=np.random.default_rng(2).normal(size=150))
    assert "no residual to krige" in run("predict", noise, model).warnings
    assert "over time" in error("predict", stations(), model, TIME="zone", TARGET=stations())


def test_a_code_for_no_data_under_a_station_is_warned_of(tmp_path):
    holed = CELLS[0].copy()
    holed[ROW[0], COLUMN[0]] = -32768
    result = surface(stations(), [write_raster(tmp_path / "holed.tif", holed, GRID)])
    assert "'holed' has cells of -32768" in result.warnings


def test_rasters_that_are_missing_or_elsewhere_are_named(tmp_path):
    far = write_raster(tmp_path / "far.tif", CELLS[0], (0, 1000, 0, 0, 0, -1000))
    assert "the CRS of both" in error("surface", stations(), MODEL, EXPLANATORY_RASTERS=[far])
    assert "rasters will do" in error("surface", stations(), MODEL)


def test_negative_predictions_of_what_stops_at_zero_are_warned_of(files):
    rain, model = np.maximum(A - 100, 0), MODEL | {"EXPLANATORY": ["a", "b"]}
    for y, expected in ((rain, True), (rain + 100, False), (rain - 10, False)):
        layer = stations(y=y)
        for result in (surface(layer, files), run("predict", layer, model, TARGET=layer)):
            assert ("predictions are negative" in result.warnings) == expected
