"""What help() shows of every public class, method and function."""

import dataclasses
import doctest
import inspect
import re
from operator import attrgetter

import pytest

import gwr_engine

METHODS = [
    *("Model.fit", "Fit.predict", "Fit.summary", "Fit.to_dict", "Fit.to_frame", "Fit.critical_t"),
    *("Fit.first_row", "Fit.with_testing", "Fit.is_far_in_time", "SummaryStatistics.compute"),
    *(f"Neighbours.{name}" for name in ("nearest", "within", "gaussian", "contiguity")),
    *("Network.snap", "Network.lies_elsewhere", "Fit.unless_stranded"),
]
PUBLIC = [name for name in gwr_engine.__all__ if callable(getattr(gwr_engine, name))] + METHODS

# Each public name is a statistical method, whose help has its formula and sources, or it is not.
STATISTICAL = [
    *("GWR", "RobustGWR", "RidgeGWR", "MixedGWR", "MultiscaleGWR", "SpaceTimeGWR", "Expansion"),
    *("GlobalRegression", "GLS", "RandomIntercept", "SpatialRegression", "RandomCoefficients"),
    *("SummaryStatistics", "Downscaler", "Neighbours", "Fit.predict", "Fit.critical_t"),
    *("ErrorModel", "Diagnostics", "Search", "Approximation", "KrigingGain", "Impact"),
    *("with_estimated_errors", "check_fit", "term_effects", "compare_models", "select_variables"),
    *("global_moran", "local_moran", "residual_moran", "correlogram", "getis_ord"),
    *("corrected_rates", "leung_tests", "monte_carlo_test", "regression_tests", "kernel_weights"),
    *("local_collinearity", "small_area_totals", "time_gain", "forecast_error"),
    *("verdicts", "term_residuals", "SmoothCoefficients"),
    *("Network", "distance_gain", "principal_components"),
]
CONTAINERS_AND_HELPERS = [
    *("Model", "Model.fit", "Fit", "Fit.summary", "Fit.to_dict", "Fit.to_frame", "Prediction"),
    *("ExpansionDetails", "GeneralisedDetails", "GlobalDetails", "MixedDetails", "MixtureDetails"),
    *("MultiscaleDetails", "RidgeDetails", "RobustDetails", "SpaceTimeDetails", "SpatialDetails"),
    *("Check", "Collinearity", "Comparison", "Correlogram", "Effect", "Entry", "Extrapolation"),
    *("FTest", "ForecastError", "GlobalMoran", "HoldoutError", "HotSpots", "LeungTests"),
    *("LocalMoran", "LocalSummary", "MonteCarloTest", "RegressionTest", "SampleData", "Selection"),
    *("SmallAreas", "TimeGain", "Trial", "ZTest", "Reference", "SummaryStatistics.compute"),
    *("Neighbours.nearest", "Neighbours.within", "Neighbours.gaussian", "Neighbours.contiguity"),
    *("Cancelled", "GWRError", "RowError", "Runner", "Metric", "check_between", "check_count"),
    *("extrapolation_warnings", "holdout_error", "is_constant", "quantiles", "quoted"),
    *("sample_data", "Fit.first_row", "Fit.with_testing", "Fit.is_far_in_time"),
    *("Verdict", "PartialResiduals", "Term", "equation_terms", "split_product"),
    *("logarithm_warnings", "Curve", "SmoothDetails"),
    *("DistanceGain", "LocalComponents", "ComponentTest"),
    *("Network.snap", "Network.lies_elsewhere", "Fit.unless_stranded"),
]
OWN = "This project's own, with no published source or peer review:"


def run_examples(text, name):
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    return doctest.DocTestRunner(verbose=False).run(examples)


def arguments_of(public):
    if dataclasses.is_dataclass(public):
        return {field.name for field in dataclasses.fields(public)}
    if inspect.isclass(public) and "__init__" not in vars(public):
        return set()
    return set(inspect.signature(public).parameters) - {"self"}


@pytest.mark.parametrize("name", PUBLIC)
def test_help_gives_the_arguments_the_result_and_an_example_that_runs(name):
    public = attrgetter(name)(gwr_engine)
    text = inspect.cleandoc(public.__doc__)
    entries = re.findall(r"^\**(\w+(?:, \w+)*)(?: : .*)?$", text, re.MULTILINE)
    assert not arguments_of(public) - {word for entry in entries for word in entry.split(", ")}
    assert inspect.isclass(public) or re.search(r"^(Returns|Raises)$", text, re.MULTILINE)
    failed, attempted = run_examples(text, name)
    assert attempted > 1 and not failed


def test_every_public_name_is_a_statistical_method_or_is_not():
    assert sorted(STATISTICAL + CONTAINERS_AND_HELPERS) == sorted(PUBLIC)


@pytest.mark.parametrize("name", STATISTICAL)
def test_a_methods_help_gives_its_formula_and_its_sources(name):
    text = inspect.cleandoc(attrgetter(name)(gwr_engine).__doc__)
    sections = re.search(r"\nNotes\n-+\n(.+)\nReferences\n-+\n(.+)\nExamples\n", text, re.DOTALL)
    assert sections, "Notes, References and Examples, in that order"
    assert "::\n\n    " in sections[1], "a formula or a rule, set apart"
    sources = " ".join(sections[2].split())
    cited = any(f"{work.citation}: " in sources for work in gwr_engine.REFERENCES.values())
    assert cited or OWN in sources


def test_the_packages_own_example_runs():
    assert tuple(run_examples(gwr_engine.__doc__, "gwr_engine")) == (0, 4)
