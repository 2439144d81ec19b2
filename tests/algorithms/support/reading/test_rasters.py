"""A raster is read as QGIS draws it."""

import numpy as np
import pytest
from helpers.layers import CRS, REPORTS, Raster, error, memory_layer, run, write_raster
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsRasterRange, QgsRasterTransparency

from gwr_engine import GWR

GRID = (4e5, 100, 0, 5e6, 0, -100)
RANDOM = np.random.default_rng(0)
HEIGHT = 1.0 * RANDOM.integers(200, 2000, (20, 20))
COVER = RANDOM.choice([11.0, 23, 41, 82], (20, 20), p=[0.2, 0.2, 0.4, 0.2])
HEAT = 20 - 0.006 * HEIGHT + RANDOM.normal(0, 0.1, (20, 20))
EFFECTS = 2 * (COVER == 11) - 3 * (COVER == 23) + 1 * (COVER == 82)
WEST = np.indices((20, 20))[1] < 8
CENTRES = np.indices((20, 20))[::-1].reshape(2, -1).T * [100, -100] + [400_050, 4_999_950]
QUICK = {"BANDWIDTH": 150, "ERRORS": 0}


def stack(path, *bands, kind=gdal.GDT_Float64, alpha=False, nodata=None, scale=None):
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), 20, 20, len(bands), kind)
    dataset.SetGeoTransform(GRID)
    dataset.SetProjection(CRS)
    for number, cells in enumerate(bands, 1):
        band = dataset.GetRasterBand(number)
        band.WriteRaster(0, 0, 20, 20, cells.astype(float).tobytes(), buf_type=gdal.GDT_Float64)
        if nodata is not None:
            band.SetNoDataValue(nodata)
        if scale:
            band.SetScale(scale)
    if alpha:
        band.SetColorInterpretation(gdal.GCI_AlphaBand)
    return str(path)


@pytest.fixture
def cells_used(tmp_path):
    """By the raster GWR and, the same, at stations in every cell and on a surface's grid."""

    def count(raster):
        given = {"EXPLANATORY_RASTERS": [raster], **QUICK}
        fit = run("rastergwr", None, given, DEPENDENT_RASTER=stack(tmp_path / "heat.tif", HEAT))
        stations = memory_layer(CENTRES, {"y": HEAT.ravel()})
        grid = {"PIXEL_SIZE": 100, "EXTENT": f"400000,402000,4998000,5000000 [{CRS}]"}
        surface = run("surface", stations, given | grid, DEPENDENT="y")
        predicted = np.isfinite(Raster(surface["PREDICTION"])["predicted"]).sum()
        assert fit["N_USED"] == surface["N_USED"] == predicted
        count.warnings = [fit.warnings, surface.warnings]
        return predicted

    return count


@pytest.mark.parametrize("nodata", [None, -1])
@pytest.mark.parametrize("kind", [gdal.GDT_Int16, gdal.GDT_UInt16, gdal.GDT_Float32])
def test_an_alpha_band_of_any_type_hides_cells(tmp_path, cells_used, kind, nodata):
    nodata = 7 if nodata and kind == gdal.GDT_UInt16 else nodata
    path = stack(
        tmp_path / "x.tif", HEIGHT * ~WEST, 255 * ~WEST, kind=kind, alpha=True, nodata=nodata
    )
    assert cells_used(path) == 240 and "far from its other" not in str(cells_used.warnings)
    layer = QgsRasterLayer(path)
    layer.renderer().setAlphaBand(-1)
    assert cells_used(layer) == 400


def test_a_mask_of_the_file_hides_cells(tmp_path, cells_used):
    dataset = gdal.Open(path := stack(tmp_path / "x.tif", HEIGHT), gdal.GA_Update)
    dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    dataset.GetRasterBand(1).GetMaskBand().WriteRaster(
        0, 0, 20, 20, (255 * ~WEST).astype("u1").tobytes()
    )
    del dataset
    assert cells_used(path) == 240


def test_the_advice_on_a_scaled_code_works(tmp_path, cells_used):
    path = stack(tmp_path / "x.tif", np.where(WEST, -9999, HEIGHT), kind=gdal.GDT_Int16, scale=0.1)
    layer = QgsRasterLayer(path, "x")
    assert cells_used(layer) == 400
    assert all(
        "'x' has cells of -999.9, as at 400050, 4999950," in each for each in cells_used.warnings
    )
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(-999.9, -999.9)])
    assert cells_used(layer) == 240 and "far from its other" not in str(cells_used.warnings)


@pytest.mark.parametrize("code", [9999, -666666666, 9.97e36])
def test_a_wild_cell_is_told(tmp_path, cells_used, code):
    cells = HEIGHT.copy()
    cells[3, 5] = code
    assert cells_used(stack(tmp_path / "x.tif", cells)) == 400
    assert all(
        f"cells of {code:.9g}, as at 400550, 4999650" in each for each in cells_used.warnings
    )


def test_the_lowest_float_is_no_data_and_that_is_told(tmp_path, cells_used):
    assert cells_used(stack(tmp_path / "x.tif", np.where(WEST, -3.4e38, HEIGHT))) == 240
    assert all("-3.4e+38, which are taken for no data" in each for each in cells_used.warnings)


def test_values_that_are_made_transparent_are_no_data(tmp_path, cells_used):
    layer = QgsRasterLayer(stack(tmp_path / "x.tif", HEIGHT))
    for percent, count in ((50, 400), (100, (HEIGHT > 500).sum())):
        pixel, transparency = (
            QgsRasterTransparency.TransparentSingleValuePixel(),
            QgsRasterTransparency(),
        )
        pixel.min, pixel.max, pixel.percentTransparent = 0, 500, percent
        transparency.setTransparentSingleValuePixelList([pixel])
        layer.renderer().setRasterTransparency(transparency)
        assert cells_used(layer) == count


def test_the_files_no_data_value_is_data_once_it_is_unticked(tmp_path, cells_used):
    layer = QgsRasterLayer(stack(tmp_path / "x.tif", HEIGHT * (HEIGHT > 500), nodata=0))
    assert cells_used(layer) == (HEIGHT > 500).sum()
    layer.dataProvider().setUseSourceNoDataValue(1, False)
    assert cells_used(layer) == 400


def test_the_sources_options_are_honoured(tmp_path, cells_used):
    path = stack(tmp_path / "x.tif", HEIGHT)
    (tmp_path / "x.tfw").write_text("100\n0\n0\n-100\n400850\n4999950\n")
    layer = QgsRasterLayer(f"{path}|option:GEOREF_SOURCES=WORLDFILE,INTERNAL")
    assert layer.extent().xMinimum() == 400_800 and cells_used(layer) == 240


def test_a_netcdf_file_of_two_variables_is_refused_with_their_names(tmp_path, cells_used):
    path = str(tmp_path / "two.nc")
    gdal.Translate(path, stack(tmp_path / "x.tif", HEIGHT, COVER))
    heat = stack(tmp_path / "heat.tif", HEAT)
    for given in (path, QgsRasterLayer(path)):
        for model in (
            {"DEPENDENT_RASTER": heat, "EXPLANATORY_RASTERS": [given]},
            {"DEPENDENT_RASTER": given, "EXPLANATORY_RASTERS": [heat]},
        ):
            assert "several variables: Band1, Band2" in error("rastergwr", None, model)
    assert cells_used(QgsRasterLayer(f'NETCDF:"{path}":Band1', "x")) == 400


def test_any_band_is_the_dependent_one_and_its_others_may_explain_it(tmp_path):
    path = stack(tmp_path / "s.tif", HEIGHT, HEAT)
    model = {"DEPENDENT_RASTER": path, "EXPLANATORY_RASTERS": [path], **QUICK}
    result = run("rastergwr", None, model, DEPENDENT_BAND=2, **REPORTS)
    fit = GWR(bandwidth=150).fit(CENTRES, HEIGHT.ravel(), HEAT.ravel())
    assert_allclose(Raster(result["OUTPUT"])["b_s_1"], fit.coefficients[:, 1], rtol=1e-6)
    assert result.summary["settings"]["dependent"] == "s_2" and "first band" not in result.warnings
    assert "DEPENDENT_BAND&#x27;: 2" in result.html or "DEPENDENT_BAND': 2" in result.html
    assert "no band 3" in error("rastergwr", None, model, DEPENDENT_BAND=3)


class TestClasses:
    @pytest.fixture
    def rasters(self, tmp_path):
        return [stack(tmp_path / f"{n}.tif", c) for n, c in (("dem", HEIGHT), ("cover", COVER))]

    @property
    def fit(self):
        X = np.column_stack([HEIGHT.ravel(), *(COVER.ravel() == code for code in (11, 23, 82))])
        return GWR(bandwidth=150).fit(CENTRES, X, (HEAT + EFFECTS).ravel())

    def test_they_are_noticed_and_measurements_are_not(self, rasters, cells_used, tmp_path):
        cells_used(rasters[1])
        assert all("only the values 11, 23, 41, 82" in each for each in cells_used.warnings)
        for cells in (HEIGHT, np.round(HEAT), HEIGHT > 900):
            cells_used(stack(tmp_path / "x.tif", cells))
            assert "only the values" not in str(cells_used.warnings)

    @pytest.mark.parametrize("listed", [1, 2])
    def test_in_raster_gwr(self, rasters, tmp_path, listed):
        model = {"EXPLANATORY_RASTERS": rasters[:listed], "CATEGORICAL_RASTERS": rasters[1:]}
        y = stack(tmp_path / "y.tif", HEAT + EFFECTS)
        result = run("rastergwr", None, model | QUICK, DEPENDENT_RASTER=y, **REPORTS)
        bands, names = Raster(result["OUTPUT"]), ("dem", "cover_11", "cover_23", "cover_82")
        found = np.column_stack([bands[f"b_{name}"] for name in names])
        assert_allclose(found, self.fit.coefficients[:, 1:], rtol=1e-5)
        assert "Reference class of cover: 41" in result.log and "only the" not in result.warnings
        assert "the class 23 of cover, against 41" in result.html

    def test_a_finer_raster_gives_shares_and_downscales(self, rasters, tmp_path):
        coarse = (HEAT + EFFECTS).reshape(10, 2, 10, 2).mean(axis=(1, 3))
        y = write_raster(tmp_path / "y.tif", coarse, (4e5, 200, 0, 5e6, 0, -200))
        model = {"EXPLANATORY_RASTERS": rasters[:1], "CATEGORICAL_RASTERS": rasters[1:]}
        result = run("rastergwr", None, model, DEPENDENT_RASTER=y, BANDWIDTH=100, ERRORS=0)
        errors = Raster(result["PREDICTION"])["predicted"] - (HEAT + EFFECTS).ravel()
        assert errors.std() < 0.12  # the noise is 0.1

    @pytest.mark.parametrize("as_field", [False, True])
    def test_on_a_surface(self, rasters, as_field):
        stations = memory_layer(CENTRES, {"y": (HEAT + EFFECTS).ravel(), "dem": HEIGHT.ravel()})
        model = {"EXPLANATORY_RASTERS": rasters[:1], "CATEGORICAL_RASTERS": rasters[1:]}
        grid = {"PIXEL_SIZE": 100, "EXTENT": f"400000,402000,4998000,5000000 [{CRS}]"}
        fields = {"DEPENDENT": "y", "EXPLANATORY": ["dem"] if as_field else []}
        result = run("surface", stations, model | grid | fields | QUICK)
        assert_allclose(Raster(result["PREDICTION"])["predicted"], self.fit.fitted, rtol=1e-5)
        assert "b_cover_23" in Raster(result["OUTPUT"]) and "only the" not in result.warnings

    def test_a_measurement_or_a_single_class_is_refused(self, rasters, tmp_path):
        model = {
            "DEPENDENT_RASTER": stack(tmp_path / "y.tif", HEAT),
            "EXPLANATORY_RASTERS": rasters,
        }
        assert "like a measurement" in error("rastergwr", None, model, CATEGORICAL_RASTERS=rasters)
        flat = stack(tmp_path / "flat.tif", 0 * HEAT + 5)
        assert "only one class" in error("rastergwr", None, model, CATEGORICAL_RASTERS=[flat])

    def test_downscaling_holds_where_the_reference_class_is_absent(self, tmp_path):
        random, west = np.random.default_rng(1), np.indices((60, 60))[1] < 24
        cover = np.where(random.random((60, 60)) < 0.3, 50.0, np.where(west, 10, 20))
        height = random.normal(500, 100, (60, 60))
        truth = 20 - 0.006 * height + 2 * (cover == 10) - 3 * (cover == 50)
        coarse = truth.reshape(20, 3, 20, 3).mean(axis=(1, 3)) + random.normal(0, 0.01, (20, 20))
        dem, classes = (
            write_raster(tmp_path / f"{n}.tif", c, GRID) for n, c in enumerate((height, cover))
        )
        y = write_raster(tmp_path / "y.tif", coarse, (4e5, 300, 0, 5e6, 0, -300))
        model = {"EXPLANATORY_RASTERS": [dem], "CATEGORICAL_RASTERS": [classes], "ERRORS": 0}
        result = run("rastergwr", None, model, DEPENDENT_RASTER=y, BANDWIDTH=40)
        assert np.isnan(Raster(result["OUTPUT"])["b_1_50"]).any()
        assert np.abs(Raster(result["PREDICTION"])["predicted"] - truth.ravel()).max() < 0.2

    def test_a_class_that_no_station_has_is_named(self, rasters):
        seen = COVER.ravel() != 82
        stations = memory_layer(CENTRES[seen], {"y": HEAT.ravel()[seen]})
        model = {"DEPENDENT": "y", "CATEGORICAL_RASTERS": rasters[1:], "PIXEL_SIZE": 100}
        assert (
            "classes that no feature has ('82')" in run("surface", stations, model | QUICK).warnings
        )
