"""Space-time GWR through Processing, with forecasts, the Temporal Controller and the panel."""

import datetime as dt
import json

import numpy as np
import pytest
from gwr_toolbox.algorithms.support.common import compat
from gwr_toolbox.panel.history import history_of
from gwr_toolbox.panel.neighbourhood import KernelWeights
from gwr_toolbox.panel.next_steps import next_steps
from gwr_toolbox.panel.result import Result
from helpers import dense, layers
from helpers.layers import REPORTS, error, load, memory_layer, run, squares, write_raster
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsDateTimeRange, QgsVectorLayer, QgsVectorLayerTemporalContext
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from gwr_engine import SpaceTimeGWR, sample_data

DATA = sample_data(50, periods=6)
COORDS, X, YEARS = DATA.coords.round() + np.array([450_000, 5_000_000]), DATA.X[:, :2], DATA.times
Y = DATA.y - 1.5 * DATA.X[:, 2]
TIMED = {
    "DEPENDENT": "y",
    "EXPLANATORY": ["x1", "x2"],
    "TIME": "t",
    "BANDWIDTH": 60,
    "TIME_SCALE": 9000,
}
FIT = SpaceTimeGWR(bandwidth=60, time_scale=9000).fit(COORDS, X, Y, times=YEARS)


def panel(times=YEARS, rows=slice(None), shapes=COORDS, **settings):
    columns = {"y": Y, "x1": X[:, 0], "x2": X[:, 1], "t": times}
    return memory_layer(shapes[rows], {k: v[rows] for k, v in columns.items()}, **settings)


def shown_in(layer, year):
    context = QgsVectorLayerTemporalContext()
    context.setLayer(layer)
    ends = (QDateTime(QDate(year + n, 1, 1), QTime(0, 0), Qt.TimeSpec.UTC) for n in (0, 1))
    test = layer.temporalProperties().createFilterString(
        context, QgsDateTimeRange(*ends, True, False)
    )
    return [float(feature["t"]) for feature in layer.getFeatures(test)]


def test_the_search_says_that_time_helps_and_how_far_a_fit_reaches():
    layer = panel(shapes=squares(COORDS, 3000), kind="Polygon")
    result = run("spacetimegwr", layer, TIMED, BANDWIDTH=None, TIME_SCALE=None, ERRORS=1, **REPORTS)
    fit = SpaceTimeGWR(errors="estimated").fit(COORDS, X, Y, times=YEARS)
    assert result["TIME_SCALE_USED"] == pytest.approx(fit.details.time_scale, 1e-4)
    findings = " ".join(result.summary["findings"])
    assert "Time helps" in findings and " km and " in findings and "Forecasts of 2006" in findings
    assert result.summary["over_time"]["times"] == list(range(2001, 2007))
    assert "Over time" in result.html and not result.warnings


def test_time_is_dropped_where_it_means_nothing():
    times = np.random.default_rng(0).permutation(YEARS)
    result = run("spacetimegwr", panel(times), TIMED, BANDWIDTH=None, TIME_SCALE=None, **REPORTS)
    assert result["TIME_SCALE_USED"] == 0 and "Time does not help" in result.html
    assert_allclose(result.slopes, run("gwr", panel(times), BANDWIDTH=None).slopes)


@pytest.mark.parametrize(
    "spelling", ["2020-02-{:02}", "{}.2.2020", "2020-02-{:02}T23:00-01:00", "202002{:02}"]
)
def test_dates_count_in_days(spelling):
    result = run(
        "spacetimegwr", panel([spelling.format(t - 1990) for t in YEARS]), TIMED, **REPORTS
    )
    assert_allclose(result.slopes, FIT.coefficients[:, 1:], atol=1e-8)
    assert " days" in result.html and not result.warnings


def zoned_file(path, offsets):
    """The years as hours of one day in UTC, each on a clock that is so many minutes ahead."""
    features = []
    for place, x, y, year, offset in zip(COORDS.tolist(), X, Y, YEARS.tolist(), offsets):
        instant = dt.datetime(2020, 3, 1, int(year) - 2000, tzinfo=dt.timezone.utc)
        time = instant.astimezone(dt.timezone(dt.timedelta(minutes=int(offset)))).isoformat()
        values = {"y": y, "x1": x[0], "x2": x[1], "t": time}
        shape = {"type": "Point", "coordinates": place}
        features.append({"type": "Feature", "properties": values, "geometry": shape})
    text = json.dumps({"type": "FeatureCollection", "features": features})
    gdal.VectorTranslate(str(path), text, dstSRS="EPSG:32632", reproject=False, layerName="visits")
    return QgsVectorLayer(f"{path}|layername=visits", "visits")


HOURLY = TIMED | {"TIME_SCALE": 9000 * 24}
OFFSETS = np.resize([60, -300, 330, 0, 345, -210, 840], len(Y))


@pytest.mark.parametrize("form", ["geojson", "gpkg", "fgb"])
def test_the_zones_of_a_files_field_count(tmp_path, form):
    layer = zoned_file(tmp_path / f"visits.{form}", OFFSETS)
    result = run("spacetimegwr", layer, HOURLY)
    # FlatGeobuf sorts the features by place.
    assert_allclose(
        result.slopes[np.argsort(result.numbers("y"))], FIT.coefficients[np.argsort(Y), 1:], 1e-6
    )
    assert set(result.cells("time_from")) == {f"2020-03-01T0{h}:00:00" for h in range(1, 7)}
    assert ("zones" in result.warnings) != compat.KEEPS_WHOLE_TIMES
    assert "could not be read" not in result.warnings


@pytest.mark.skipif(compat.KEEPS_WHOLE_TIMES, reason="this QGIS reads the zones itself")
def test_zones_that_cannot_be_read_are_warned_of(tmp_path, monkeypatch):
    layer, opened = zoned_file(tmp_path / "visits.gpkg", OFFSETS), gdal.OpenEx
    # As if the file went away once QGIS had read it.
    monkeypatch.setattr(gdal, "OpenEx", lambda path, *a, **k: opened(f"{path}.gone", *a, **k))
    assert "could not be read for those of 't'" in run("spacetimegwr", layer, HOURLY).warnings


def test_a_file_in_utc_earns_no_warning(tmp_path):
    assert not run("spacetimegwr", zoned_file(tmp_path / "v.gpkg", 0 * OFFSETS), HOURLY).warnings


def test_zones_follow_a_filter_and_reach_the_target_and_the_panel(tmp_path):
    layer, target = (zoned_file(tmp_path / f"{name}.gpkg", OFFSETS) for name in "ab")
    target.setSubsetString("fid > 200")
    result = run("predict", layer, HOURLY, TARGET=target)
    assert_allclose(result.numbers("predicted"), FIT.fitted[200:], 1e-6)
    (fitted,) = load("spacetimegwr", layer, HOURLY, OUTPUT=tmp_path / "fit.gpkg")
    times = KernelWeights(Result.of(fitted)).places.times.values
    assert_allclose(24 * (times - times[0]), YEARS - 2001, atol=1e-6)


def test_an_unsaved_time_does_not_take_the_files_zone(tmp_path):
    layer = zoned_file(tmp_path / "v.gpkg", OFFSETS)
    layer.startEditing()
    edited = QDateTime(QDate(2020, 3, 1), QTime(4, 0), Qt.TimeSpec.UTC)
    layer.changeAttributeValue(1, layer.fields().indexOf("t"), edited)
    starts = run("spacetimegwr", layer, HOURLY).cells("time_from")
    layer.rollBack()
    assert starts[:2] == ["2020-03-01T04:00:00", "2020-03-01T01:00:00"]


def test_a_geographic_layer_counts_in_metres():
    degrees = DATA.coords / 5000 + [170, 40]
    result = run("spacetimegwr", panel(shapes=degrees, crs="EPSG:4326"), TIMED, TIME_SCALE=2e5)
    W = dense.space_time_weights(degrees, YEARS, 2e5, 60, metric="great_circle")
    assert_allclose(result.slopes, dense.gwr(W, X, Y).coefficients[:, 1:], atol=1e-6)


def test_doubtful_times_are_skipped_warned_of_or_refused():
    result = run("spacetimegwr", panel([None, 9999, *YEARS[2:]]), TIMED, **REPORTS)
    assert result.cells("status")[0] == "missing t" and result.cells("time_from")[0] is None
    assert "placeholder" in result.warnings and result.html
    message = error("spacetimegwr", panel([f"0{t - 2000}/03/2020" for t in YEARS]), TIMED)
    assert "'01/03/2020', which is ambiguous" in message and "day or the month" in message
    assert "is 2001 in every feature" in error("spacetimegwr", panel(rows=slice(50)), TIMED)
    texts = [f"{t}-01-01T00:00" + "Z" * (t > 2003) for t in YEARS.tolist()]
    assert "Only some times" in run("spacetimegwr", panel(texts), TIMED).warnings


@pytest.mark.parametrize("file", ["", "fit.gpkg", "fit.shp"])
def test_the_layer_is_ready_for_the_temporal_controller(tmp_path, file):
    output = tmp_path / file if file else "TEMPORARY_OUTPUT"
    (layer,) = load("spacetimegwr", panel(), TIMED, OUTPUT=output)
    for style in layer.styleManager().styles():
        layer.styleManager().setCurrentStyle(style)
        assert shown_in(layer, 2003) == [2003] * 50
    if file:
        reopened = QgsVectorLayer(str(output))
        reopened.loadDefaultStyle()  # QGIS 3.22 turns the times off as it opens a file
        assert shown_in(reopened, 2006) == [2006] * 50
        load("gwr", panel(), OUTPUT=output)
        assert not layer.temporalProperties().isActive()


def test_a_second_run_replaces_the_fields_of_the_first():
    first = run("spacetimegwr", panel(), TIMED)
    assert run("spacetimegwr", first.layer, TIMED, REPLACE_RESULTS=True).fields == first.fields


def test_a_forecast_is_scored_on_later_targets_alone():
    known = YEARS < 2006
    result = run("predict", panel(rows=known), TIMED, TARGET=panel(), **REPORTS)
    fit = SpaceTimeGWR(bandwidth=60, time_scale=9000).fit(
        COORDS[known], X[known], Y[known], times=YEARS[known]
    )
    expected = fit.predict(COORDS, X, times=YEARS).predicted
    assert_allclose(result.numbers("predicted"), expected)
    assert result["HOLDOUT_RMSE"] == pytest.approx(np.sqrt(np.mean((expected - Y)[~known] ** 2)))
    assert "targets after 2005" in result.html and "fitted on" not in result.warnings
    far = run("predict", panel(), TIMED, TARGET=panel(YEARS + 40))
    assert all("far from the data in time" in status for status in far.cells("status"))


def test_mistakes_with_a_forecast_are_named():
    timeless = memory_layer(COORDS, {"x1": X[:, 0], "x2": X[:, 1]})
    assert "TARGET_TIME" in error("predict", panel(), TIMED, TARGET=timeless)
    assert "are numbers" in error("predict", panel(), TIMED, TARGET=panel(["2007-01-01"] * 300))
    assert "Only basic GWR" in error("predict", panel(), TIMED, TARGET=panel(), METHOD=3)
    assert "no clear time" in error("surface", panel(), TIMED, AT_TIME="soon")
    assert "no past" in error("surface", panel(), TIMED, AT_TIME="1990", PAST_ONLY=True)
    assert (
        "without a 'Time field'" in run("surface", panel(), AT_TIME="2003", PIXEL_SIZE=2e4).warnings
    )


@pytest.mark.parametrize(("text", "time"), [(None, 2006), (2003.5, 2003.5), ("2040", 2040)])
def test_a_surface_is_for_one_time(tmp_path, text, time):
    flat = write_raster(tmp_path / "x.tif", np.zeros((1, 1)), (4e5, 2e5, 0, 5.15e6, 0, -2e5))
    extra = {"EXPLANATORY_RASTERS": [flat, flat], "PIXEL_SIZE": 25_000, "AT_TIME": text}
    result = run("surface", panel(), TIMED, **extra, **REPORTS)
    raster = gdal.Open(result["PREDICTION"])
    left, size, _, top, _, _ = raster.GetGeoTransform()
    cells = np.frombuffer(raster.ReadRaster(1, 1, 1, 1, buf_type=gdal.GDT_Float64))
    expected = FIT.predict([[left + 1.5 * size, top - 1.5 * size]], [[0, 0]], times=time)
    assert cells[0] == pytest.approx(expected.predicted[0], 1e-5) and cells[2] == (time == 2040)
    assert ("far from the data in time" in result.warnings) == (time == 2040)


def test_the_panel_knows_a_places_history_and_neighbours():
    (layer,) = load("spacetimegwr", panel(), TIMED)
    result, feature = Result.of(layer), layer.getFeature(58)
    neighbours = KernelWeights(result)
    history = history_of(result, neighbours.places, 58)
    assert history.now == 2002 and history.terms == ["x1", "x2", "const"]
    assert_allclose(history.estimates[:, 1], FIT.coefficients[7::50, 2])
    heaviest = dense.space_time_weights(COORDS, YEARS, 9000, 60)[57].reshape(6, 50).max(axis=0)
    weights = neighbours.weights(feature, "x1")[0]
    assert_allclose(sorted(weights.values()), np.sort(heaviest[heaviest > 0]), atol=1e-6)
    steps = next_steps(result)
    assert [step.algorithm for step in steps] == ["gwr:predict", "gwr:surface"]
    assert (steps[0].parameters["TIME"], steps[0].parameters["TIME_SCALE"]) == ("t", 9000)


def test_places_seen_once_get_the_nearest_of_each_period():
    random = np.random.default_rng(0)
    sales = panel(random.uniform(0, 6, 300), shapes=COORDS + random.normal(0, 900, (300, 2)))
    result = Result.of(load("spacetimegwr", sales, TIMED, **REPORTS)[0])
    history = history_of(result, KernelWeights(result).places, 9)
    assert len(history.times) == 12 and history.now in history.times and "nearest" in history.note


@pytest.mark.parametrize(("family", "size"), [(1, "EXPOSURE"), (2, "TRIALS"), (3, "EXPOSURE")])
def test_sample_panels_of_counts_can_be_fitted(family, size):
    data = run("sampledata", None, {}, COUNT=150, PERIODS=5, FAMILY=family, **REPORTS)
    assert sorted(set(data.cells("year"))) == list(range(2001, 2006))
    model = TIMED | {"TIME": "year", "EXPLANATORY": ["x1", "x2", "x3"], size: size.lower()}
    result = run("spacetimegwr", data.layer, model, FAMILY=family, ERRORS=1, **REPORTS)
    assert np.corrcoef(result.numbers("b_x2", "true_x2").T)[0, 1] > 0.6 and result.html


def test_weeks_stay_numbers_in_a_target_that_could_be_months():
    weeks = YEARS - YEARS.min() + 202_110
    result = run("predict", panel(weeks), TIMED, TARGET=panel(weeks, weeks == 202_111))
    assert_allclose(result.numbers("predicted"), FIT.fitted[weeks == 202_111], atol=1e-6)


def test_plain_numbers_get_no_dates_and_can_still_be_stepped_through():
    sample = layers.Sample(120)
    waves = [5.0 + 10 * (row % 6) for row in range(120)]
    (layer,) = layers.load("spacetimegwr", sample.layer(wave=waves), TIME="wave", TIME_SCALE=100)
    assert [float(each["time_from"]) for each in layer.getFeatures()] == waves
    start = QDateTime(QDate(2000, 1, 3), QTime(0, 0), Qt.TimeSpec.UTC)
    context = QgsVectorLayerTemporalContext()
    context.setLayer(layer)
    frame = QgsDateTimeRange(start, start.addDays(1), True, False)
    shown = layer.getFeatures(layer.temporalProperties().createFilterString(context, frame))
    assert [each["wave"] for each in shown] == [25] * 20


@pytest.mark.parametrize(
    ("values", "told"),
    [
        ([1_022_018, 3_042_018, 5_062_019], "written ddMMyyyy or MMddyyyy"),
        ([43_101, 43_132, 43_500], "a spreadsheet's dates"),
        ([2001.1, 2002.1, 2003.1], "a year followed by a period"),
        ([2018.1, 2018.3, 2019.2, 2019.4], "a year followed by a period"),
    ],
)
def test_numbers_that_may_be_dates_are_told(values, told):
    layer = layers.Sample(120).layer(t=values * (120 // len(values)))
    assert told in run("spacetimegwr", layer, TIME="t", TIME_SCALE=1).warnings
