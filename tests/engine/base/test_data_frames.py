import sys

import numpy as np
import pytest
from helpers import simulate
from numpy.testing import assert_array_equal

from gwr_engine import GWR, GWRError, RobustGWR, RowError, SpatialRegression

MODEL = GWR(bandwidth=40)


@pytest.fixture
def frames():
    pandas = pytest.importorskip("pandas")
    coords, X, y = simulate.stationary(80)
    return coords, pandas.DataFrame(X, columns=["a", "b"]), pandas.Series(y)


def test_rows_in_another_order_are_refused_and_other_labels_are_not(frames):
    coords, X, y = frames
    with pytest.raises(GWRError, match=r"y\.loc\[X\.index\]"):
        MODEL.fit(coords, X, y.sort_values())
    with pytest.raises(GWRError, match="X and weights"):
        MODEL.fit(coords, X, y, weights=y.abs()[::-1])
    relabelled = MODEL.fit(coords, X.set_index(X.index + 100), y)
    assert_array_equal(relabelled.fitted, MODEL.fit(coords, X, y).fitted)


def test_classes_and_dates_are_not_read_as_numbers(frames):
    coords, X, y = frames
    with pytest.raises(GWRError, match="'b' is categorical"):
        MODEL.fit(coords, X.assign(b=X["b"].round().astype(int).astype("category")), y)
    with pytest.raises(GWRError, match="'b' holds dates"):
        MODEL.fit(coords, X.assign(b=np.arange(80).astype("datetime64[D]")), y)


@pytest.mark.parametrize("kind", ["datetime64[D]", "timedelta64[D]"])
def test_numpys_dates_are_refused_too(kind):
    coords, _, y = simulate.stationary(80)
    with pytest.raises(GWRError, match="Make it a number"):
        MODEL.fit(coords, np.arange(80).astype(kind), y)


def test_a_frame_of_results_joins_back_by_its_labels(frames):
    coords, X, y = frames
    X.index = y.index = [f"row {number}" for number in range(80)][::-1]
    fit = MODEL.fit(coords, X, y)
    joined = X.join(fit.to_frame())
    assert_array_equal(joined["b_a"], fit.coefficients[:, 1])
    assert_array_equal(joined["sig_b"], fit.significance[:, 2])
    assert (joined["status"] == "ok").all()


def test_without_pandas_the_frame_says_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(GWRError, match="to_dict"):
        MODEL.fit(*simulate.stationary(80)).to_frame()


def test_the_summary_and_the_notebook_show_significance_and_keep_text_as_text():
    fit = MODEL.fit(*simulate.stationary(80), names=["<b>a", "b"])
    share = f"{(fit.significance[:, 1] == 1).mean():.1%}"
    assert next(row for row in fit.summary().splitlines() if "<b>a" in row).split()[4] == share
    assert "&lt;b&gt;a" in fit._repr_html_() and f"<td>{share}</td>" in fit._repr_html_()


def test_geometries_serve_as_coordinates(frames):
    geopandas, (coords, X, y) = pytest.importorskip("geopandas"), frames
    points = geopandas.GeoSeries.from_xy(*coords.T, crs=32632)
    expected = MODEL.fit(coords, X, y)
    for places in (points, points.buffer(50), geopandas.GeoDataFrame(X, geometry=points)):
        fit = MODEL.fit(places, X, y)
        assert fit.aicc == pytest.approx(expected.aicc) and fit.warnings == expected.warnings
    assert_array_equal(
        expected.predict(points[:3]).coefficients, expected.predict(coords[:3]).coefficients
    )
    globe = points.to_crs(4326)
    assert "taken as flat" in MODEL.fit(globe, X, y).warnings[0]
    assert GWR(bandwidth=40, metric="great_circle").fit(globe, X, y).warnings == expected.warnings
    points[5] = None
    with pytest.raises(RowError) as caught:
        MODEL.fit(points, X, y)
    assert caught.value.row == 5


def test_choices_are_read_in_any_case():
    spelled = GWR("Box-car", criterion="AICc", metric="Great circle", family="Negative Binomial")
    assert spelled == GWR("boxcar", metric="great_circle", family="negative_binomial")
    assert RobustGWR(method="Resistant", errors="ESTIMATED", correction="FDR") == RobustGWR(
        method="resistant", errors="estimated", correction="fdr"
    )
    assert SpatialRegression(kind="Lag").fit(*simulate.stationary(80)).details.kind == "lag"


def test_swapped_x_and_y_get_a_hint():
    coords, X, y = simulate.stationary(80)
    for first in (y, y[:, None], list(y)):
        with pytest.raises(GWRError, match="swapped"):
            MODEL.fit(coords, first, X)
