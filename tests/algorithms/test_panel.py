"""What the panel knows of a layer. tests/project/test_desktop.py works its widgets."""

import json

import numpy as np
import pytest
from gwr_toolbox.algorithms.reports.colours import MUTED
from gwr_toolbox.panel.equation import equation_html
from gwr_toolbox.panel.map_choices import MapChoices
from gwr_toolbox.panel.neighbourhood import KernelWeights
from gwr_toolbox.panel.next_steps import next_steps, remedy, run_again
from gwr_toolbox.panel.result import Result
from gwr_toolbox.panel.start_here import EXAMPLE, QUESTIONS, first_step
from gwr_toolbox.panel.write_up import buttons
from helpers import dense, layers
from helpers.layers import colours, in_project, load, run
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsDataProvider,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)

from tools.headless import ROOT


def unstyled(path):
    """As the first release left it: the same fields, and no style or record."""
    return in_project(QgsVectorLayer(str(path), "old", "ogr", QgsVectorLayer.LayerOptions(False)))


def follow(step, **more):
    import processing

    return processing.run(step.algorithm, step.parameters | {"OUTPUT": "TEMPORARY_OUTPUT"} | more)


def test_other_layers_are_no_results(sample):
    assert Result.of(sample.layer(status=["ok"] * 80)) is None and Result.of(None) is None


@pytest.mark.parametrize("algorithm", sorted(set(layers.ALGORITHMS) - {"globalmoran"}))
def test_every_result_offers_maps_that_draw_and_steps_that_are_valid(sample, algorithm):
    source = in_project(sample.layer())
    result = Result.of(load(algorithm, source, layers.needs(algorithm, source))[0])
    choices = MapChoices(result)
    assert result.record["algorithm"] == f"gwr:{algorithm}"
    assert bool(choices.titles()) == result.layer.isSpatial()
    for title in choices.titles():
        choices.show(title)
        assert result.layer.styleManager().currentStyle() == title
    for step in next_steps(result):
        fields = result.record["results"].get("SELECTED", "x1,x2").split(",")
        assert step.parameters["DEPENDENT"] == "y" and step.parameters["EXPLANATORY"] == fields


@pytest.mark.parametrize(
    "algorithm", ["gwr", "robustgwr", "ridgegwr", "mixedgwr", "multiscalegwr", "smoothcoefficients"]
)
def test_going_on_to_predict_repeats_the_fit(sample, algorithm):
    source = sample.layer()
    (layer,) = load(algorithm, source, layers.needs(algorithm, source), KERNEL=3, BANDWIDTH=None)
    step = next(each for each in next_steps(Result.of(layer)) if each.algorithm == "gwr:predict")
    predicted = follow(step, TARGET=source)["OUTPUT"]
    ours, theirs = ([each["b_x1"] for each in one.getFeatures()] for one in (layer, predicted))
    assert ours == pytest.approx(theirs, abs=1e-5)


def test_a_failed_check_offers_a_run_that_allows_for_it(sample):
    (layer,) = load("gwr", sample.layer(y=[99.0, *sample.y[1:]]))
    result = Result.of(layer)
    assert "outliers" in [each["name"] for each in result.record["checks"] if not each["passed"]]
    assert follow(remedy(result, "outliers"))["N_OUTLIERS"] >= 1
    assert remedy(result, "correlated errors").parameters["ERRORS"] == 1


def test_the_neighbours_and_the_equation_are_those_of_the_fit(sample):
    (layer,) = load("gwr", sample.layer(x1=[None, *sample.X[1:, 0]]))
    result, features, fit = Result.of(layer), list(layer.getFeatures()), sample.fit(slice(1, None))
    weights, _ = KernelWeights(result).weights(features[5], "x1")
    expected = dense.weights(sample.coords[1:], 30, "bisquare")[4]
    found = [weights.get(each.id(), 0) for each in features[1:]]
    assert found == pytest.approx(expected) and len(weights) == 30
    assert KernelWeights(result).weights(features[0], "x1")[0] == {}
    html = equation_html(result, result.values(features[5]), "<i>")
    for value in (fit.coefficients[4, 2], fit.global_fit.coefficients[0, 2]):
        assert f"{value:#.3g}" in html and "&lt;i&gt;" in html
    layer.setSubsetString("key < 60")
    assert "filtered" in KernelWeights(result).weights(features[5], "x1")[1]


@pytest.mark.parametrize("name", ["old.gpkg", "old.shp"])
def test_without_a_record_it_works_from_the_fields_and_keeps_the_users_style(
    sample, tmp_path, name
):
    soil = ["sand", "clay"] * 40
    first = run("gwr", sample.layer(soil=soil), EXPLANATORY=["x2"], BANDWIDTH=50).layer
    made = run("gwr", first, OUTPUT=str(tmp_path / name), CATEGORICAL=["soil"])
    layer = unstyled(made["OUTPUT"])
    result, before = Result.of(layer), colours(layer)
    assert not result.record and result.dependent == "y" and result.names["b_x2"] == "b_x2_2"
    assert result.terms[:3] == ["const", "x1", "x2"]
    MapChoices(result).show("Coefficient: x2")
    assert [each == [MUTED] for each in colours(layer)] == list(made.numbers("sig_x2_2") == 0)
    layer.styleManager().setCurrentStyle("default")
    assert colours(layer) == before
    step = next_steps(result)[0].parameters
    assert (step["EXPLANATORY"], step["CATEGORICAL"]) == (["x1", "x2"], ["soil"])


def test_a_shapefiles_cut_names_are_matched_to_their_terms(sample, tmp_path):
    source = sample.layer(population=sample.X[:, 0], PctBlack=sample.X[:, 1])
    fields = ["population", "PctBlack"]
    made = run("gwr", source, EXPLANATORY=fields, OUTPUT=str(tmp_path / "old.shp"))
    result = Result.of(unstyled(made["OUTPUT"]))
    assert result.terms == ["const", *fields] and result.names["sig_PctBlack"] == "sig_PctBla"
    assert result.names["se_population"] == "se_populat"
    assert next_steps(result)[0].parameters["EXPLANATORY"] == fields


def test_a_raster_without_a_record_shows_each_band(sample):
    path = run("surface", sample.layer(), PIXEL_SIZE=5000)["OUTPUT"]
    layer = QgsRasterLayer(path, "old", "gdal", QgsRasterLayer.LayerOptions(False))
    result = Result.of(layer)
    MapChoices(result).show("Local R²")
    assert not result.record and layer.renderer().usesBands() == [10]
    html = equation_html(result, result.values_at(layer.extent().center()), "")
    assert "Constant" in html and "Bold" not in html


def test_a_record_of_other_data_or_of_a_later_format_is_not_believed(sample, tmp_path):
    (layer,) = load("gwr", sample.layer(), OUTPUT=tmp_path / "fit.gpkg")
    record = json.loads(layer.customProperty("gwr/record"))
    for text in (json.dumps(record | {"format_version": 99}), "[]", "{", json.dumps(record)):
        layer.setCustomProperty("gwr/record", text)
        assert bool(Result.of(layer).record) == (text == json.dumps(record))
    run("gwr", sample.layer(), OUTPUT=str(tmp_path / "fit.gpkg"), BANDWIDTH=70)
    assert not Result.of(layer).record and Result.of(layer).terms == ["const", "x1", "x2"]


def test_the_report_is_found_after_moving_and_is_only_ever_a_page(sample, tmp_path):
    (tmp_path / "a").mkdir()
    files = {"OUTPUT": str(tmp_path / "a" / "fit.gpkg"), "REPORT": str(tmp_path / "a" / "fit.html")}
    run("gwr", sample.layer(), **files)
    (tmp_path / "a").rename(tmp_path / "b")
    result = Result.of(QgsVectorLayer(str(tmp_path / "b" / "fit.gpkg")))
    assert result.report == tmp_path / "b" / "fit.html"
    result.record["report"] = str(tmp_path / "b" / "fit.gpkg")
    assert result.report is None


def test_a_raster_that_has_lost_its_band_names_is_no_result(sample, tmp_path):
    (layer,) = load("surface", sample.layer(), PIXEL_SIZE=9000)
    raster = gdal.Translate(str(tmp_path / "copy.tif"), layer.source())
    for number in range(raster.RasterCount):
        raster.GetRasterBand(number + 1).SetDescription("")
    del raster
    assert Result.of(layer).record
    layer.setDataSource(
        str(tmp_path / "copy.tif"), "copy", "gdal", QgsDataProvider.ProviderOptions()
    )
    assert Result.of(layer) is None


@pytest.mark.parametrize("algorithm", sorted(set(layers.ALGORITHMS) - {"globalmoran"}))
def test_run_again_repeats_the_run_and_names_no_file(sample, tmp_path, algorithm):
    source = in_project(sample.layer())
    output = tmp_path / ("o.tif" if algorithm in layers.WITH_RASTERS else "o.gpkg")
    result = Result.of(load(algorithm, source, layers.needs(algorithm, source), OUTPUT=output)[0])
    step = run_again(result)
    assert step.parameters.get("INPUT", source.id()) == source.id()
    assert not {"OUTPUT", "REPORT", "TABLE"} & set(step.parameters)
    again = follow(step, SUMMARY="TEMPORARY_OUTPUT")
    assert {name: again[name] for name in result.record["results"]} == result.record["results"]


def test_run_again_takes_the_results_rows_for_a_selection_or_a_lost_input(sample):
    source = in_project(sample.layer())
    source.selectByExpression("key < 50")
    (part,) = load("gwr", QgsProcessingFeatureSourceDefinition(source.id(), True))
    source.removeSelection()
    assert follow(run_again(Result.of(part)))["N_USED"] == 50
    whole, surface = load("gwr", source)[0], load("surface", source, PIXEL_SIZE=9000)[0]
    QgsProject.instance().removeMapLayer(source)
    assert run_again(Result.of(whole)).parameters["INPUT"] == whole.id()
    assert "no longer in the project" in buttons.why_no_run(Result.of(surface))


def test_each_disabled_button_has_a_reason(sample, tmp_path):
    def reasons(layer):
        tests = (
            buttons.why_no_report,
            buttons.why_no_run,
            buttons.why_no_figure,
            buttons.why_no_table,
        )
        return [why(Result.of(layer)) for why in tests]

    source = in_project(sample.layer())
    (fit,) = load("gwr", source, OUTPUT=tmp_path / "f.gpkg", REPORT="TEMPORARY_OUTPUT")
    assert reasons(fit) == [""] * 4
    assert [bool(each) for each in reasons(unstyled(tmp_path / "f.gpkg"))] == [
        True,
        True,
        False,
        True,
    ]
    assert "Only a regression" in reasons(load("hotspots", source, {"FIELD": "y"})[0])[3]
    assert "no map" in reasons(load("comparemodels", source, MODELS=[0], FOLDS=2)[0])[2]
    # As an earlier release wrote it.
    record = json.loads(fit.customProperty("gwr/record"))
    new_keys = ("table", "report_mark", "report_is_temporary", "of_a_selection", "travel")
    fit.setCustomProperty(
        "gwr/record", json.dumps({k: record[k] for k in record.keys() - new_keys})
    )
    assert "without a table" in reasons(fit)[3] and reasons(fit)[1:3] == ["", ""]


def test_a_global_regression_and_a_selection_go_on_to_plain_gwr(sample):
    noise = np.random.default_rng(3).normal(size=80)
    source = in_project(sample.layer(noise=noise))
    first = next_steps(Result.of(load("globalregression", source)[0]))[0]
    assert (first.label, first.algorithm) == ("GWR…", "gwr:gwr") and follow(first)["BANDWIDTH_USED"]
    chosen = Result.of(load("selectvariables", source, EXPLANATORY=["x1", "x2", "noise"])[0])
    selected = chosen.record["results"]["SELECTED"].split(",")
    steps = next_steps(chosen)
    assert steps[0].algorithm == "gwr:gwr" and "x1" in selected and "noise" not in selected
    assert all(sorted(step.parameters["EXPLANATORY"]) == sorted(selected) for step in steps)
    assert "gwr:gwr" not in [
        step.algorithm for step in next_steps(Result.of(load("gwr", source)[0]))
    ]


def test_each_first_question_opens_its_dialog_on_the_active_layer(sample):
    points = in_project(sample.layer())
    raster = in_project(QgsRasterLayer(layers.EXTRA["rastergwr"]["DEPENDENT_RASTER"]))
    page = (ROOT / "docs" / "start.md").read_text(encoding="utf-8")
    assert 5 <= len(QUESTIONS) <= 6 and EXAMPLE.is_file()
    for algorithm, (question, _) in QUESTIONS.items():
        assert (
            first_step(algorithm, points).parameters == {"INPUT": points.id()} and question in page
        )
        assert first_step(algorithm, None).parameters == {}
        _, opened, given = first_step(algorithm, raster)
        known = QgsApplication.processingRegistry().algorithmById(opened)
        assert all(known.parameterDefinition(name) for name in given)
    assert first_step("gwr:gwr", raster).algorithm == "gwr:rastergwr"


def test_a_feature_goes_by_the_display_field(sample):
    (named,) = load("gwr", sample.layer(name=[f"<{n}>" for n in range(80)]))
    (plain,) = load("gwr", sample.layer())
    assert Result.of(named).name_of(named.getFeature(3)) == "<2>"
    assert Result.of(plain).name_of(plain.getFeature(3)) == "Feature 3"  # and not its status
    (roads,) = load("gwr", sample.layer(road=sample.y[::-1]), EXPLANATORY=["x1", "road"])
    roads.setDisplayExpression("b_road")  # as QGIS may guess, by the word in it
    assert Result.of(roads).name_of(roads.getFeature(3)) == "Feature 3"
    plain.setDisplayExpression("key")
    assert Result.of(plain).name_of(plain.getFeature(3)) == "key 2"
    plain.setDisplayExpression("'Site ' || (key + 10)")
    assert Result.of(plain).name_of(plain.getFeature(3)) == "Site 12"


def test_a_coefficient_can_be_mapped_without_its_mask(sample):
    (layer,) = load("gwr", sample.layer())
    choices = MapChoices(Result.of(layer))
    titles = choices.titles()
    for hide in (False, True, False):
        choices.show("Coefficient: x1", hide)
        assert ([MUTED] in colours(layer)) == hide and choices.titles() == titles
    (raster,) = load("surface", sample.layer(), PIXEL_SIZE=9000, OPACITY_BANDS=True)
    for hide in (False, True):
        MapChoices(Result.of(raster)).show("Coefficient: x1", hide)
        labels = [label for label, _ in raster.renderer().legendSymbologyItems()]
        assert (raster.renderer().alphaBand() > 0) == hide
        assert [each for each in labels if "aded" in each] == ["Faded: not significant"] * hide
    assert not MapChoices(Result.of(load("ridgegwr", sample.layer())[0])).masked
