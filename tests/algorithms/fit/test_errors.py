"""Estimated errors, groups, the checks and the models that came with them, through Processing."""

import numpy as np
import pytest
from helpers import layers
from helpers.layers import REPORTS, error, memory_layer, run
from numpy.testing import assert_allclose, assert_array_equal
from qgis.core import QgsApplication

from gwr_engine import GLS, GWR, MixedGWR, MultiscaleGWR, RandomIntercept, RobustGWR
from tools import scenarios

MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["a", "b"]}
DIALOG = {"ERRORS": 1, "CORRECTION": 2}
SUMMARY = {"SUMMARY": "TEMPORARY_OUTPUT"}


def layer_of(data, **more):
    columns = {"y": data.y * 1.0, "a": data.X[:, 0], "b": data.X[:, 1], **more}
    return memory_layer(data.coords + np.array([450_000, 5_000_000]), columns)


@pytest.mark.parametrize(
    ("algorithm", "parameters", "model", "settings"),
    [
        ("gwr", {"LOCAL_LINEAR": True}, GWR, {"local_linear": True}),
        ("robustgwr", {"ROBUST_METHOD": 2}, RobustGWR, {"method": "resistant"}),
        ("mixedgwr", {"GLOBAL_TERMS": ["b"]}, MixedGWR, {"global_terms": ["b"]}),
        ("multiscalegwr", {"BANDWIDTHS": "30,90,90"}, MultiscaleGWR, {"bandwidths": [30, 90, 90]}),
    ],
)
def test_the_fields_are_the_engines(algorithm, parameters, model, settings):
    data = scenarios.correlated(0, 100)
    result = run(algorithm, layer_of(data), MODEL, **DIALOG, **parameters)
    fit = data.fit(model, errors="estimated", correction="fdr", **settings)
    assert fit.errors.spatial and "The fit allows for that" in result.log
    assert_allclose(result.numbers("se_a", "se_b"), fit.std_errors[:, 1:], rtol=2e-3)
    assert_array_equal(result.numbers("sig_a", "sig_b"), fit.significance[:, 1:])


def test_a_failed_check_warns_under_classical_errors_and_both_reports_compare_the_two():
    layer = layer_of(scenarios.correlated(0))
    classical, estimated = (run("gwr", layer, MODEL, **each, **REPORTS) for each in ({}, DIALOG))
    assert "correlated over space" in classical.warnings and "Set 'Errors'" in classical.warnings
    assert "Errors: Independent" in classical.log and "Effective number" in classical.log
    assert "Errors: Estimated" in estimated.log and "False discovery" in estimated.log
    assert not estimated.warnings and "errors" not in classical.summary
    assert estimated.summary["errors"]["range"] > 0 and "Its range (metres)" in estimated.html
    for result, kind, verdict in (
        (classical, "classical", ">Failed<"),
        (estimated, "estimated", ">Allowed for<"),
    ):
        first, *others = result.summary["checks"]
        assert (first["check"], first["passed"]) == ("correlated errors", False)
        assert first["figure"] > 0.3 and "'Errors'" in first["remedy"] and verdict in result.html
        assert (
            all(each["passed"] for each in others) and result.summary["settings"]["errors"] == kind
        )
        rows = result.summary["significance_by_errors"]
        for term, shares in zip(("const", "a", "b"), rows):
            marked = 100 * np.abs(result.numbers(f"sig_{term}")).mean()
            assert shares[f"percent_{kind}"] == pytest.approx(marked)
        assert rows[2]["percent_estimated"] < rows[2]["percent_classical"]


def test_clean_data_get_the_same_fields_and_no_warning_under_both():
    layer = layer_of(scenarios.constant(0))
    classical, estimated = (run("gwr", layer, MODEL, BANDWIDTH=80, ERRORS=n) for n in (0, 1))
    assert not classical.warnings + estimated.warnings
    assert_array_equal(classical.numbers("se_a", "p_b"), estimated.numbers("se_a", "p_b"))


def test_a_group_field_is_read_as_labels_and_a_missing_one_skips_the_feature():
    data, sites = scenarios.repeated(0, 160), [f"<site {row // 8}>" for row in range(160)]
    layer = layer_of(data, site=[*sites[:-1], None], half=[row % 2 for row in range(160)])
    for algorithm in ("gwr", "ridgegwr"):
        result = run(algorithm, layer, MODEL, GROUP="site", **SUMMARY)
        assert result.cells("status")[-1] == "missing site" and result["BANDWIDTH_USED"] > 60
        assert "the best by CV" in result.log and "leaving whole groups out" in result.log
        assert result.summary["settings"]["group"] == "site"
    assert "under 'Group'" in run("ridgegwr", layer, MODEL).warnings
    assert "'half' has only 2 different values" in error("gwr", layer, MODEL, GROUP="half")
    assert "no field 'village'" in error("gwr", layer, MODEL, GROUP="village")


def test_predictions_and_surfaces_use_the_local_variance():
    data = scenarios.unequal(0)
    layer, fit = layer_of(data), data.fit(GWR, errors="estimated", bandwidth=120, local_linear=True)
    settings = {"ERRORS": 1, "BANDWIDTH": 120, "LOCAL_LINEAR": True}
    result = run("predict", layer, MODEL, TARGET=layer, **settings)
    assert_allclose(result.numbers("pred_se"), fit.predict(data.coords, data.X).pred_se, rtol=1e-4)
    surface = run("surface", layer, MODEL, PIXEL_SIZE=1000, **settings, **SUMMARY).summary
    assert surface["errors"]["variance_by"] == ["place"]
    (band,) = [row for row in surface["bands"] if row["band"] == "se_a"]
    assert band["maximum"] > 3 * band["minimum"]
    ignored = run("predict", layer, MODEL, TARGET=layer, METHOD=3, **settings)
    assert "'Local linear' has no effect" in ignored.warnings


@pytest.mark.parametrize(
    "algorithm",
    [
        "gwr",
        "globalregression",
        "predict",
        "surface",
        "stationaritytest",
        "randomcoefficients",
        "comparemodels",
    ],
)
def test_the_negative_binomial_works_wherever_poisson_does(algorithm):
    layer = layer_of(scenarios.overdispersed(0, 120), people=np.full(120, 3.0))
    settings = {
        "FAMILY": 3,
        "EXPOSURE": "people",
        "BANDWIDTH": 100,
        "TARGET": layer,
        "PIXEL_SIZE": 2000,
    }
    settings |= {"PERMUTATIONS": 19, "COMPONENTS": 1, "MODELS": [0, 1], "FOLDS": 2, "ERRORS": 1}
    result = run(algorithm, layer, MODEL, **settings, **SUMMARY)
    assert (
        1.3 < result["THETA_USED"] < 3
        and result.summary["settings"]["theta"] == result["THETA_USED"]
    )
    assert run(algorithm, layer, MODEL, THETA=5, **settings)["THETA_USED"] == 5


def test_theta_is_empty_or_refused_for_other_families():
    layer = layer_of(scenarios.counts(0, 80))
    assert run("globalregression", layer, MODEL, FAMILY=1)["THETA_USED"] is None
    assert "Theta needs" in error("globalregression", layer, MODEL, FAMILY=1, THETA=2)


def test_stationarity_is_simulated_and_the_f_tests_are_left_out():
    layer = layer_of(scenarios.correlated_and_varying(0))
    result = run("stationaritytest", layer, MODEL, ERRORS=1, **REPORTS)
    assert result.cells("f3_p") == [None] * 3 and result["F1"] is None
    assert "Found to vary: a." in result.log and result.cells("mc_p")[1] <= 0.05
    assert "simulated from the estimated errors" in result.html


@pytest.mark.parametrize(("number", "model"), [(4, GLS), (5, RandomIntercept)])
def test_the_global_models_of_the_errors(number, model):
    data = scenarios.repeated(0, 160)
    layer = layer_of(data, site=[row // 8 for row in range(160)])
    result, fit = (
        run("globalregression", layer, MODEL | {"MODEL": number}, GROUP="site", **REPORTS),
        data.fit(model),
    )
    assert_allclose(
        result.numbers("b_b", "se_b")[0], [fit.coefficients[0, 2], fit.std_errors[0, 2]], 1e-4
    )
    assert result["LOG_LIKELIHOOD"] == pytest.approx(fit.log_likelihood) and "REML" in result.html
    assert ("group_eff" in result.fields) == (number == 5) and not result.warnings
    again = run("gwr", result.layer, MODEL, BANDWIDTH=100, REPLACE_RESULTS=True)
    assert "group_eff" not in again.fields


def test_the_durbin_model_has_lagged_terms():
    result = run(
        "globalregression", layer_of(scenarios.correlated(0, 100)), MODEL | {"MODEL": 3}, **REPORTS
    )
    assert {"b_lag_a", "se_lag_b"} <= set(result.fields) and 0 < result["RHO"] < 1
    assert "Spatial Durbin model" in result.html


def test_the_comparison_keeps_sites_whole_and_moran_warns_of_them():
    layer = layer_of(scenarios.repeated(0, 240))
    result = run("comparemodels", layer, MODEL, MODELS=[0, 1, 11, 12], ERRORS=1, **REPORTS)
    assert result["FAVOURED"] == "Random intercept" and "30 groups is held out whole" in result.html
    assert "under 'Group'" in run("comparemodels", layer, MODEL, MODELS=[0, 1]).warnings
    for algorithm in ("globalmoran", "localmoran"):
        assert "at 30 repeated places" in run(algorithm, layer, {"FIELD": "y"}).warnings
        assert not run(algorithm, layer_of(scenarios.constant(0)), {"FIELD": "y"}).warnings


def test_estimated_errors_reach_every_fit_that_offers_them(sample):
    registry, layer = QgsApplication.processingRegistry(), sample.layer()
    offering = [
        name
        for name in set(layers.ALGORITHMS) - {"selectvariables", "comparemodels"}
        if registry.algorithmById(f"gwr:{name}").parameterDefinition("ERRORS")
    ]
    assert "expansion" in offering
    for name in offering:
        summary = run(name, layer, layers.needs(name, layer), ERRORS=1, **REPORTS).summary
        assert summary["settings"]["errors"] == "estimated" and "errors" in summary, name
