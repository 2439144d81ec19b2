import numpy as np
import pytest
from gwr_toolbox.algorithms.support.reading.wild_values import wild_values
from helpers import reference
from helpers.layers import Sample, native, run
from osgeo import gdal
from qgis.core import QgsVectorLayer

CODES = [9999, -999.9, -666666666, -3.4e38, 9.97e36, 123456789]
HONEST = {
    "normal": lambda random, n: random.normal(1e6, 1, n),
    "prices": lambda random, n: random.lognormal(12, 1, n),
    "towns": lambda random, n: np.round(1000 * (1 + random.pareto(1, n))),
    "losses": lambda random, n: -random.lognormal(0, 2, n),
    "net flows": lambda random, n: random.standard_t(1, n),
    "outbreaks": lambda random, n: 1.0 * random.poisson(random.gamma(0.1, 30, n)),
    "mostly none": lambda random, n: (random.random(n) < 0.2) * random.lognormal(5, 1, n),
    "yes or no": lambda random, n: 1.0 * (random.random(n) < 0.05),
    "scale of five": lambda random, n: 1.0 * random.integers(1, 6, n),
}


@pytest.mark.parametrize("kind", HONEST)
def test_honest_data_are_rarely_called_wild(kind):
    random = np.random.default_rng(1)
    alarms = [len(wild_values(HONEST[kind](random, n))) > 0 for n in (15, 80, 1000) * 300]
    assert np.mean(alarms) < 0.01


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("count", [1, 3, 20])
def test_any_code_is_found_among_shares_and_classes(code, count):
    random = np.random.default_rng(0)
    for values in (100 * random.beta(1, 4, 200), HONEST["yes or no"](random, 200)):
        values[:count] = code
        assert wild_values(values).tolist() == [code]


def test_several_codes_at_both_ends_and_one_that_fills_most_of_a_raster():
    values = np.r_[np.linspace(0, 50, 200), -666666666, 9999, 5e11, np.nan]
    assert wild_values(values).tolist() == [-666666666, 9999, 5e11]
    assert wild_values(np.r_[np.linspace(200, 3000, 99), [-9999] * 900]).tolist() == [-9999]


def test_no_public_data_set_has_a_wild_value():
    folder = reference.path("data")
    columns = {
        (file.name, name): values
        for file in folder.glob("*.csv")
        for name, values in reference.Table(file).items()
        if values.dtype == float
    }
    counties = QgsVectorLayer(str(folder / "georgia_counties.gpkg"))
    for field in filter(lambda each: each.isNumeric(), counties.fields()):
        columns["counties", field.name()] = np.array(
            [f[field.name()] for f in counties.getFeatures()], float
        )
    raster = gdal.Open(str(folder / "swiss_dem.tif"))
    columns["swiss_dem", ""] = np.frombuffer(raster.ReadRaster(buf_type=gdal.GDT_Float64))
    assert len(columns) > 100
    assert [key for key, values in columns.items() if len(wild_values(values))] == []


@pytest.mark.parametrize("code", CODES)
def test_the_warning_names_the_field_value_and_feature_and_its_remedy_works(sample, code):
    layer = sample.layer(x1=[*sample.X[:6, 0], 1.0 * code, *sample.X[7:, 0]])
    result = run("globalregression", layer)
    (warning,) = (line for line in result.warnings.split("\n") if "far from its other" in line)
    assert f"'x1' is {code:.10g} in 1 of the features, such as feature 7," in warning
    assert result.cells("x1")[6] == code
    formula = warning.rpartition(" with ")[2].removesuffix(".")
    mended = run(
        "globalregression", native("fieldcalculator", layer, FIELD_NAME="x1", FORMULA=formula)
    )
    assert mended["N_SKIPPED"] == 1 and "far from" not in mended.warnings


def test_a_northing_of_zero_is_told_and_the_two_sides_of_180_degrees_are_not(sample):
    places = sample.coords.copy()
    places[4, 1] = 0
    assert "such as feature 5 at" in run("gwr", sample.layer(places)).warnings
    degrees = (sample.coords - [450_000, 5e6]) / 1e5 + [178.9, -17]
    degrees[:2, 0] = -179.9
    for layer in (sample.layer(), sample.layer(degrees, "EPSG:4326")):
        assert "far from all" not in run("gwr", layer).warnings


@pytest.mark.parametrize("form", ["{}", "{}-06-01"])
def test_a_mistyped_year_is_told(form):
    sample, years = Sample(90), [2015 + row % 9 for row in range(90)]
    model = {"TIME": "t", "TIME_SCALE": 1.0}
    clean = sample.layer(t=[form.format(year) for year in years])
    assert "far from its other" not in run("spacetimegwr", clean, **model).warnings
    slip = sample.layer(t=[form.format(year) for year in [2202, *years[1:]]])
    assert f"'t' is {form.format(2202)} in 1 of" in run("spacetimegwr", slip, **model).warnings
