"""Scales, logarithms and products in every algorithm; the verdicts; and following the remedies."""

import numpy as np
import pytest
from gwr_toolbox.panel.equation import verdicts_html
from gwr_toolbox.panel.next_steps import next_steps, remedy
from gwr_toolbox.panel.result import Result
from helpers import layers
from helpers.layers import REPORTS, in_project, load, memory_layer, run
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingException

from gwr_engine import GWR
from tools import scenarios

MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["a", "b"]}
DIALOG = {"ERRORS": 1, "CORRECTION": 2}
SHAPED = {"DEPENDENT_SCALE": 1, "LOG_FIELDS": ["a"], "PRODUCTS": "a*b"}


def layer_of(data, **more):
    columns = {"y": 1.0 * data.y, "a": data.X[:, 0], "b": data.X[:, 1]}
    return memory_layer(data.coords + np.array([450_000, 5_000_000]), columns | more)


def definition_of(algorithm):
    return QgsApplication.processingRegistry().algorithmById(f"gwr:{algorithm}")


def findings_on(result, term):
    return next(each for each in result.summary["findings"] if each.startswith(f"{term}:"))


def raster_of(path, cells, size=100):
    return layers.write_raster(path, cells, (450_000, size, 0, 5_010_000, 0, -size))


def test_the_layer_has_the_engines_fit_and_the_findings_speak_in_percentages():
    data = scenarios.elasticity(0)
    result = run("gwr", layer_of(data), MODEL, **DIALOG, **REPORTS, **SHAPED)
    fit = data.fit(
        GWR, errors="estimated", dependent_scale="log", log_fields=["a"], products=["a*b"]
    )
    assert result.numbers("b_ln_a", "b_b", "b_ln_a_x_b") == pytest.approx(fit.coefficients[:, 1:])
    assert result.numbers("fitted") == pytest.approx(fit.fitted)
    assert result.numbers("residual") == pytest.approx(fit.residuals)
    assert result["AICC"] < run("gwr", layer_of(data), MODEL)["AICC"] - 20
    percent = 100 * (1.01 ** fit.global_fit.coefficients[0, 1] - 1)
    assert f"1% more a, at the mean of b, goes with {percent:.3f}% more y" in findings_on(
        result, "ln_a"
    )
    assert "We modelled the logarithm of y" in result.html and "'PRODUCTS': 'a*b'" in result.html


@pytest.mark.parametrize("algorithm", layers.ALGORITHMS)
def test_whatever_fits_fields_takes_the_three_remedies(sample, algorithm):
    source = sample.layer(y=np.exp(sample.y / 4), x1=np.exp(sample.X[:, 0]))
    definition = definition_of(algorithm)
    takes = [bool(definition.parameterDefinition(name)) for name in SHAPED]
    assert takes[1:] == [bool(definition.parameterDefinition("EXPLANATORY"))] * 2
    assert takes[0] == (takes[1] or algorithm == "rastergwr")
    if takes[1]:
        settings = layers.needs(algorithm, source) | REPORTS | {"BANDWIDTHS": None}
        result = run(
            algorithm, source, {}, **settings, DEPENDENT_SCALE=1, LOG_FIELDS="x1", PRODUCTS="X1*x2"
        )
        assert result.summary["settings"]["terms"] == ["const", "ln_x1", "x2", "ln_x1_x_x2"]
        assert result.summary["settings"]["dependent_scale"] == "log" and result.html


@pytest.mark.parametrize(
    ("name", "label", "term"),
    [
        ("logarithm", "ln a", "ln_a"),
        ("interaction", "a*b", "a_x_b"),
        ("elasticity", "ln y", "ln_a"),
    ],
)
def test_the_panel_applies_the_remedy_in_one_click(name, label, term):
    import processing

    (layer,) = load("gwr", in_project(layer_of(getattr(scenarios, name)(1))), MODEL, **DIALOG)
    result = Result.of(layer)
    assert "explained as well by" in verdicts_html(result)
    failed = [each["name"] for each in result.record["checks"] if each["settings"]]
    step = remedy(result, failed[0])
    assert label in step.label and step.algorithm == "gwr:gwr" and step.parameters["ERRORS"] == 1
    again = processing.run(step.algorithm, step.parameters | REPORTS | {"OUTPUT": "memory:"})
    summary = layers.Result(again, layers.Feedback()).summary
    assert term in summary["settings"]["terms"]
    assert all(each["passed"] for each in summary["checks"][-3:])


@pytest.mark.parametrize("algorithm", ["gwr", "robustgwr", "multiscalegwr", "ridgegwr"])
def test_the_report_the_panel_and_the_test_of_stationarity_say_the_same(algorithm):
    import processing

    data = scenarios.correlated_and_varying(0, 150)
    data.y[0] += 15
    settings = DIALOG | {"ALPHA": 0.1, "STANDARDIZE": True}
    known = {k: v for k, v in settings.items() if definition_of(algorithm).parameterDefinition(k)}
    first = run(algorithm, layer_of(data), MODEL, **known, **REPORTS)
    result = Result.of(load(algorithm, in_project(layer_of(data)), MODEL, **known)[0])
    step = next(each for each in next_steps(result) if each.algorithm == "gwr:stationaritytest")
    given = step.parameters | REPORTS | {"OUTPUT": "memory:", "PERMUTATIONS": 19}
    test = layers.Result(processing.run(step.algorithm, given), layers.Feedback())
    verdicts = [row["verdict"] for row in first.summary["verdicts"]]
    assert verdicts == ["varies", "no_evidence"] == test.cells("verdict")[1:]
    assert verdicts == [row["verdict"] for row in result.record["verdicts"]]
    assert [findings_on(test, term) for term in "ab"] == [findings_on(first, term) for term in "ab"]
    assert "This is of basic GWR" in test.html and "really" not in first.html + test.html


def test_a_global_slope_has_one_p_in_every_report():
    georgia = layers.georgia_counties()
    alone = run("globalregression", georgia, layers.GEORGIA, ERRORS=1, **REPORTS).summary
    for algorithm in ("gwr", "robustgwr", "stationaritytest"):
        beside = run(algorithm, georgia, layers.GEORGIA, ERRORS=1, **REPORTS).summary
        assert beside["global_coefficients"][3]["p"] == pytest.approx(alone["coefficients"][3]["p"])


def test_an_effect_that_is_significant_at_no_place_is_given_for_the_whole_map():
    source = layer_of(scenarios.correlated_counts(0))
    result = run("gwr", source, MODEL, FAMILY=1, BANDWIDTH=15, **DIALOG, **REPORTS)
    text = findings_on(result, "a")
    assert "over the whole map (95% interval +" in text and "not significant" not in text
    assert "which is not significant" in findings_on(result, "b")


def test_a_slope_that_varies_keeps_its_map_where_no_place_is_significant():
    data = scenarios.waves(0)
    result = run(
        "gwr", layer_of(data), MODEL, ALPHA=1e-7, BANDWIDTH=6, CORRECTION=1, ERRORS=1, **REPORTS
    )
    assert not np.nansum(np.abs(result.numbers("sig_a")))
    assert "No place is significant alone." in findings_on(result, "a")
    assert 'alt="Coefficient of a"' in result.html and "Shown in full" in result.html


def test_products_take_classes_and_awkward_names():
    data = scenarios.interaction(0)
    source = layer_of(data, **{"rent, net": data.X[:, 0] ** 3, "zone": list("pqr") * 100})
    model = {"DEPENDENT": "y", "EXPLANATORY": ["a", "rent, net"], "CATEGORICAL": ["zone"]}
    result = run("globalregression", source, model, PRODUCTS=' "rent, net" * a; zone*a,, ')
    assert {"b_rent, net_x_a", "b_zone_q_x_a", "b_zone_r_x_a"} <= set(result.fields)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"PRODUCTS": "a*b, a*c"}, r"'a\*c' under 'Products'.*Choose from: a, b"),
        ({"PRODUCTS": "a*b*a"}, "not a product of two"),
        ({"LOG_FIELDS": ["y"]}, "'y' is listed under 'Take the logarithm of'"),
        ({"LOG_FIELDS": ["b"]}, "Feature .*'b' is 0 or negative"),
        ({"DEPENDENT_SCALE": 1}, r"Feature .*\(y\).*no logarithm"),
        ({"DEPENDENT_SCALE": 2}, r"Feature .*\(y\).*no square root"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("gwr", layer_of(scenarios.interaction(0)), MODEL, **settings)


def test_selection_hands_on_fields_logarithms_and_products():
    data = scenarios.interaction(0)
    data.X[:, 0] = np.exp(data.X[:, 0])
    found = run(
        "selectvariables", layer_of(data), MODEL, LOG_FIELDS="a", PRODUCTS="a*b", BANDWIDTH=250
    )
    names = {
        "EXPLANATORY": "SELECTED",
        "LOG_FIELDS": "SELECTED_LOG_FIELDS",
        "PRODUCTS": "SELECTED_PRODUCTS",
    }
    assert found["SELECTED"] == "a,b"
    chained = run("gwr", layer_of(data), MODEL, **{name: found[key] for name, key in names.items()})
    assert {"b_ln_a", "b_b", "b_ln_a_x_b"} <= set(chained.fields)


def test_a_surface_takes_its_rasters_as_they_are(tmp_path):
    data = scenarios.elasticity(0)
    area = np.tile(np.linspace(0, 200, 10), (10, 1))
    rasters = [
        raster_of(tmp_path / f"{n}.tif", v, 1000) for n, v in (("a", area), ("b", area * 0 + 0.5))
    ]
    grid = {"EXTENT": "450000,460000,5000000,5010000", "PIXEL_SIZE": 1000}
    result = run("surface", layer_of(data), MODEL, EXPLANATORY_RASTERS=rasters, **grid, **SHAPED)
    predicted = gdal.Open(result["PREDICTION"]).ReadAsArray()[0]
    fit = data.fit(GWR, dependent_scale="log", log_fields=["a"], products=["a*b"])
    assert predicted[0, 5] == pytest.approx(
        fit.predict([(5500, 9500)], [(area[0, 5], 0.5)]).predicted[0], 1e-5
    )
    assert (
        "'a' is 0 or negative at some places" in result.warnings and not (predicted[:, 0] > 0).any()
    )


def test_raster_gwr_gives_only_advice_that_it_can_follow(tmp_path):
    generator = np.random.default_rng(0)
    height = np.exp(generator.normal(size=(20, 20)))
    y = 2 * np.log(height) + generator.normal(0, 0.3, height.shape)
    y[3, 3] = 60
    given = {"DEPENDENT_RASTER": raster_of(tmp_path / "y.tif", y)}
    given["EXPLANATORY_RASTERS"] = [raster_of(tmp_path / "height.tif", height)]
    result = run("rastergwr", None, given, **REPORTS)
    remedies = {row["check"]: row["remedy"] for row in result.summary["checks"]}
    assert "ln(height) with the raster calculator" in remedies["curvature"] and remedies["outliers"]
    assert "robust" not in result.html.lower() and "little sign" not in result.html
    assert result.summary["verdicts"][0]["verdict"] != "varies"


def test_hot_spots_say_when_they_use_ranks_and_when_they_cannot_find_anything():
    source, field = layer_of(scenarios.skewed_noise(3)), {"FIELD": "y"}
    ranked = run("hotspots", source, field, INFERENCE=2, **REPORTS)
    assert "ranks were tested" in ranked.log and "the ranks of y" in ranked.html
    assert "layer's mean" not in " ".join(ranked.summary["findings"])
    permuted = run("hotspots", source, field, INFERENCE=1, PERMUTATIONS=99, **REPORTS)
    assert "cannot find" in permuted.summary["findings"][0]
    assert (
        "cannot find"
        in run("localmoran", source, field, CORRECTION=1, **REPORTS).summary["findings"][1]
    )


def test_the_comparison_can_take_the_robust_method_of_the_dialog():
    data = scenarios.constant(0)
    data.y[:5] += 20
    found = run("comparemodels", layer_of(data), MODEL, MODELS=[2], ROBUST_METHOD=2, FOLDS=2)
    alone = run("robustgwr", layer_of(data), MODEL, ROBUST_METHOD=2)
    assert found.numbers("enp")[0] == pytest.approx(alone["ENP"])


def test_totals_are_refused_where_an_unsampled_unit_has_no_logarithm():
    data = scenarios.elasticity(0)
    data.X[1, 0] = 0
    source = layer_of(
        data, y=[None if row % 2 else y for row, y in enumerate(data.y)], zone=[1, 2, 3] * 100
    )
    with pytest.raises(QgsProcessingException, match=r"Feature 2 .*'a' is 0 or negative"):
        run("smallarea", source, MODEL, AREA_FIELD="zone", **SHAPED)


@pytest.mark.parametrize("algorithm", ["smallarea", "comparemodels"])
def test_totals_and_comparisons_warn_of_the_shape_too(algorithm):
    source = layer_of(scenarios.elasticity(1), zone=[1, 2, 3] * 100)
    given = {"AREA_FIELD": "zone", "MODELS": [0, 1], "BANDWIDTH": 100}
    assert "'Dependent scale' to 'Logarithm'" in run(algorithm, source, MODEL, **given).warnings
    assert "straight" not in run(algorithm, source, MODEL, **given, **SHAPED).warnings


@pytest.mark.parametrize("model", [0, 1])
def test_a_square_and_a_product_are_not_said_to_rise_alone(model):
    source = layer_of(scenarios.interaction(0))
    result = run("globalregression", source, MODEL, PRODUCTS="a*a, a*b", MODEL=model, **REPORTS)
    assert "Along the tangent at its mean" in findings_on(result, "a")
    assert "at the mean of a," in findings_on(result, "b")
    assert "in its own slope (per unit of a)" in findings_on(result, "a_x_a")
    assert "in the slope of a (per unit of a)" in findings_on(result, "a_x_b")


def test_a_curve_that_no_logarithm_or_square_follows_is_offered_neither():
    data = scenarios.positive(0, 400)
    data.X[:, 0] = np.linspace(1, 8, 400)
    data.y = np.sin(data.X[:, 0] * 1.4) + data.X[:, 1] + 0.2 * np.cos(np.arange(400) ** 2)
    checks = run("globalregression", layer_of(data), MODEL, **REPORTS).summary["checks"]
    curvature = next(row for row in checks if row["check"] == "curvature")
    assert "cut it into classes" in curvature["remedy"] and not curvature["settings"]


def test_a_scenario_counts_the_targets_that_it_cannot_predict():
    data = scenarios.elasticity(0)
    target = layer_of(data, a=np.where(np.arange(300) < 20, 0, data.X[:, 0]))
    result = run("predict", layer_of(data), MODEL, TARGET=target, BANDWIDTH=100, **SHAPED)
    assert "20 of the targets lack a prediction" in result.log
