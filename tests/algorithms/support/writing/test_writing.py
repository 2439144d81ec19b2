import csv
import resource
from contextlib import contextmanager

import numpy as np
import pytest
from helpers import layers
from helpers.layers import REPORTS, Feedback, Sample, colours, error, in_project, load, run, save
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingFeatureSourceDefinition, QgsVectorLayer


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


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_no_output_may_overwrite_an_input(sample, tmp_path, suffix):
    path = tmp_path / f"in.{suffix}"
    layer = in_project(QgsVectorLayer(save(sample.layer(), path), "mine"))
    layer.selectAll()
    (tmp_path / "link").symlink_to(tmp_path)
    selected = QgsProcessingFeatureSourceDefinition(layer.id(), True)
    assert "overwrite the input" in error("gwr", str(path), OUTPUT=path)
    assert "overwrite the input" in error("gwr", selected, OUTPUT=tmp_path / "link" / path.name)
    assert "overwrite the input" in error("gwr", layer, REPORT=path)
    assert "overwrite the input" in error("predict", sample.layer(), TARGET=layer, OUTPUT=path)
    assert "overwrite the output" in error(
        "gwr", layer, REPORT=tmp_path / "r", SUMMARY=tmp_path / "r"
    )
    assert QgsVectorLayer(str(path)).featureCount() == 80


def test_another_table_of_the_inputs_geopackage_is_allowed(sample, tmp_path):
    path = save(sample.layer(), tmp_path / "in.gpkg")
    target = f"ogr:dbname='{path}' table=\"{{}}\" (geom)"
    for source, table in ((f"{path}|layername=in", "fit"), (sample.layer(), "without_fid")):
        result = run("gwr", source, OUTPUT=target.format(table))
        assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])
        assert result.cells("key") == list(range(80))
    for source in (path, f"{path}|layername=in"):
        assert "overwrite the input" in error("gwr", source, OUTPUT=target.format("in"))
    assert len(QgsVectorLayer(f"{path}|layername=in").fields()) == 5


@contextmanager
def disk_full_at(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("short_by", [0.5, 0.0002])
@pytest.mark.parametrize(
    "name", ["o.gpkg", "o.shp", "o.csv", "o.geojson", "o.tif", "o.img", "o.html"]
)
def test_a_full_disk_is_an_error_and_leaves_nothing(tmp_path, name, short_by):
    layer, (roomy, full) = Sample(1500).layer(), (tmp_path / "roomy", tmp_path / "full")
    algorithm = "surface" if name in ("o.tif", "o.img") else "gwr"
    output = "REPORT" if name == "o.html" else "OUTPUT"
    run(algorithm, layer, **{output: roomy / name})
    needed = max(file.stat().st_size for file in roomy.iterdir())
    with disk_full_at(int(needed * (1 - short_by))):
        message = error(algorithm, layer, **{output: full / name})
    assert "Could not write" in message and not list(full.iterdir())


@pytest.mark.parametrize("output", ["OUTPUT", "REPORT", "SUMMARY"])
def test_a_folder_that_cannot_be_written_is_refused_before_the_work(sample, output):
    feedback = Feedback()
    assert "Could not write" in error(
        "gwr", sample.layer(), feedback=feedback, **{output: "/proc/o.gpkg"}
    )
    assert not any("Bandwidth" in line for line in feedback.log)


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


@pytest.mark.parametrize("algorithm", layers.ALGORITHMS)
def test_cancelling_in_any_phase_ends_quietly_with_no_short_output(sample, tmp_path, algorithm):
    layer, whole = sample.layer(), None
    name = "out.tif" if algorithm == "surface" else "out.gpkg"
    for number, percent in enumerate((101, 0, 20, 60, 85, 93)):
        feedback, folder = Feedback(), tmp_path / str(number)
        feedback.progressChanged.connect(
            lambda done, f=feedback, p=percent: done >= p and f.cancel()
        )
        files = {"OUTPUT": folder / name, "REPORT": folder / "r.html" if number else None}
        result = run(algorithm, layer, layers.needs(algorithm, layer), feedback, **files)
        left = sorted((file.name, file.stat().st_size) for file in folder.glob("*"))
        whole = left if whole is None else whole
        # A cancellation can come after the last check, and then the run is whole.
        assert bool(result) == (percent > 100) or percent > 90
        assert result or left in ([], whole)


def test_flatgeobuf_keeps_the_order(sample, tmp_path):
    result = run("gwr", sample.layer(), OUTPUT=tmp_path / "out.fgb")
    assert result.cells("key") == list(range(80))


def test_a_format_that_refuses_the_fields_leaves_no_stub(sample, tmp_path):
    assert "Could not write" in error("gwr", sample.layer(), OUTPUT=tmp_path / "out.dxf")
    assert not list(tmp_path.iterdir())
