import csv

import numpy as np
import pytest
from helpers.layers import REPORTS, colours, error, load, run
from numpy.testing import assert_allclose


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "csv", "geojson"])
def test_formats_keep_very_small_and_very_large_values(sample, tmp_path, suffix):
    sample.X *= [1e14, 1e-14]
    layer = sample.layer(y=[None, *sample.y[1:]], name=["Łódź 東京"] * 80)
    result = run("gwr", layer, OUTPUT=tmp_path / f"out.{suffix}")
    assert_allclose(result.slopes[1:], sample.fit(slice(1, None)).coefficients[:, 1:], rtol=1e-13)
    assert_allclose(result.numbers("x1", "x2"), sample.X, rtol=1e-13)
    assert np.isnan(result.slopes[0]).all() and result.cells("name")[0] == "Łódź 東京"


@pytest.mark.parametrize(
    "fid", [[7] * 80, list(range(80, 0, -1)), ["a"] * 80, [1.5] * 80, list(range(10, 170, 2))]
)
def test_a_fid_field_keeps_its_values_and_the_order(sample, tmp_path, fid):
    result = run("gwr", sample.layer(fid=fid, geom=["g"] * 80), OUTPUT=tmp_path / "out.gpkg")
    assert (result.cells("fid"), result.cells("key")) == (fid, list(range(80)))
    assert result.cells("geom") == ["g"] * 80
    table = f"ogr:dbname='{tmp_path / 'out.gpkg'}' table=\"second\" (geom)"
    result = run("gwr", sample.layer(fid=fid), OUTPUT=table)
    assert (result.cells("fid"), result.cells("key")) == (fid, list(range(80)))


def test_shapefile_names_stay_distinct_and_are_mapped(sample, tmp_path):
    fields = {"人口密度_2019": sample.X[:, 0], "人口密度_2020": sample.X[:, 1]}
    result = run(
        "gwr",
        sample.layer(**fields),
        EXPLANATORY=list(fields),
        OUTPUT=tmp_path / "o.shp",
        **REPORTS,
    )
    renamed = result.summary["renamed_fields"]
    slopes = result.numbers(*(renamed[f"b_{name}"] for name in fields))
    assert_allclose(slopes, sample.fit().coefficients[:, 1:])
    assert all(
        f"{old} → {new}" in result.log and new in result.html for old, new in renamed.items()
    )


def test_running_on_an_earlier_output_replaces_nothing(sample, tmp_path):
    first = run("gwr", sample.layer(), OUTPUT=tmp_path / "first.gpkg")
    second = run("gwr", first["OUTPUT"], BANDWIDTH=50, OUTPUT=tmp_path / "second.gpkg")
    assert_allclose(second.slopes, first.slopes)
    assert_allclose(second.numbers("b_x1_2"), sample.fit(bandwidth=50).coefficients[:, 1])
    (layer,) = load("gwr", second["OUTPUT"])
    assert '"std_resid_3"' in layer.renderer().dump()


HOSTILE = ["=1+1", '<script>"a', "it's $x^$ \\", "{0}%"]


def test_users_text_stays_text_in_reports_and_styles(sample):
    layer = sample.layer(
        **{HOSTILE[1]: sample.X[:, 0], HOSTILE[2]: sample.y, HOSTILE[3]: HOSTILE * 20}
    )
    model = {
        "DEPENDENT": HOSTILE[2],
        "EXPLANATORY": [HOSTILE[1]],
        "CATEGORICAL": [HOSTILE[3]],
        "BANDWIDTH": 70,
    }
    for algorithm in ("gwr", "collinearity", "stationaritytest"):
        html = run(algorithm, layer, model, **REPORTS).html
        assert "<script>" not in html and "&lt;script&gt;&quot;a" in html
    (styled,) = load("gwr", layer, model)
    for style in styled.styleManager().styles():
        styled.styleManager().setCurrentStyle(style)
        assert all(len(drawn) == 1 and drawn != ["#707070"] for drawn in colours(styled)), style


def test_our_tables_hold_no_formula(sample, tmp_path):
    areas = ["=1+1", "@SUM(A1)", "-2+3", "-4"]
    run("smallarea", sample.layer(area=areas * 20), AREA_FIELD="area", OUTPUT=tmp_path / "a.csv")
    run(
        "stationaritytest",
        sample.layer(**{"=x": sample.X[:, 0]}),
        EXPLANATORY=["=x"],
        OUTPUT=tmp_path / "t.csv",
    )
    first = [
        [row[0] for row in csv.reader((tmp_path / name).read_text().splitlines())]
        for name in ("a.csv", "t.csv")
    ]
    assert first == [["area", "'-2+3", "-4", "'=1+1", "'@SUM(A1)"], ["term", "const", "'=x"]]


def test_flatgeobuf_keeps_the_order(sample, tmp_path):
    result = run("gwr", sample.layer(), OUTPUT=tmp_path / "out.fgb")
    assert result.cells("key") == list(range(80))


def test_a_format_that_refuses_the_fields_leaves_no_stub(sample, tmp_path):
    assert "Could not write" in error("gwr", sample.layer(), OUTPUT=tmp_path / "out.dxf")
    assert not list(tmp_path.iterdir())
