"""Hot spots, rates, selection and the standard tests, through Processing."""

import re

import numpy as np
import pytest
from gwr_toolbox.algorithms.reports.choosing.tests import lagrange_verdict
from gwr_toolbox.algorithms.reports.colours import CORRECTED_CLUSTERS
from gwr_toolbox.algorithms.reports.patterns.hot_spots import SPOTS
from helpers import layers
from helpers.layers import GEORGIA, REPORTS, colours, error, load, run
from numpy.testing import assert_allclose, assert_array_equal

import gwr_engine as engine


@pytest.mark.parametrize("kind", range(6))
def test_hot_spots_take_every_kind_of_neighbours_and_draw_their_classes(kind):
    (layer,) = load("hotspots", layers.georgia_counties(), FIELD="PctBlack", NEIGHBOURS=kind)
    bins = [feature["gi_bin"] for feature in layer.getFeatures()]
    assert colours(layer) == [[SPOTS[code][1]] for code in bins] and min(bins) < 0 < max(bins)


def test_the_hot_spot_fields_are_the_engines_and_replace_earlier_ones(sample):
    result = run("hotspots", sample.layer(), FIELD="y", TWO_SIDED=True, **REPORTS)
    own = engine.getis_ord(sample.y, engine.Neighbours.nearest(sample.coords), two_sided=True)
    for name in ("gi_star", "z_score", "p_norm", "p_sim", "gi_bin", "neighbours"):
        assert_allclose(result.numbers(name), getattr(own, name))
    assert run("hotspots", result.layer, FIELD="x1").fields == result.fields and result.html
    assert "permutations" in error(
        "hotspots", sample.layer(), FIELD="y", PERMUTATIONS=0, INFERENCE=1
    )


@pytest.mark.parametrize("file", ["clusters.gpkg", "clusters.shp"])
def test_the_map_darkens_the_clusters_that_survive_correction(tmp_path, file):
    (layer,) = load(
        "localmoran", layers.georgia_counties(), FIELD="PctBlack", OUTPUT=tmp_path / file
    )
    corrected = run("localmoran", layers.georgia_counties(), FIELD="PctBlack", CORRECTION=2)
    dark = [drawn in CORRECTED_CLUSTERS.values() for (drawn,) in colours(layer)]
    assert dark == [cluster != "NS" for cluster in corrected.cells("cluster")] and any(dark)


def test_rates_skip_an_empty_population_and_the_bivariate_form_says_what_it_lacks(sample):
    base, events = np.arange(80) * 10, np.round(np.abs(sample.y) * np.arange(80))
    layer, near = sample.layer(n=base, k=events), engine.Neighbours.nearest(sample.coords[1:])
    local = run("localmoran", layer, FIELD="k", BASE_FIELD="n", **REPORTS)
    expected = engine.local_moran(events[1:], near, base=base[1:])
    assert_allclose(local.numbers("local_i")[1:], expected.local_i)
    assert local.cells("status")[0] == "zero n" and "empirical Bayes" in local.html
    whole = run("globalmoran", layer, FIELD="k", BASE_FIELD="n", **REPORTS)
    assert whole["MORAN_I"] == pytest.approx(expected.moran_i) and whole.html
    assert "Feature" in error("localmoran", layer, FIELD="y", BASE_FIELD="n")
    for algorithm in ("localmoran", "globalmoran"):
        assert "does not show" in run(algorithm, layer, FIELD="y", LAG_FIELD="x1", **REPORTS).html
    same, plain = (run("localmoran", layer, FIELD="y", LAG_FIELD=name) for name in ("y", None))
    assert_array_equal(same.numbers("p_sim"), plain.numbers("p_sim"))


def test_selection_uses_the_same_rows_and_feeds_gwr():
    sample = layers.Sample(300)
    zone, noise = np.arange(300) % 3, np.random.default_rng(3).normal(size=300)
    fields = {"y": sample.y + 3 * (zone == 1), "zone": zone, "a, b": sample.X[:, 0]}
    layer = sample.layer(**fields, noise=[None, *noise[1:]])
    model = {"DEPENDENT": "y", "EXPLANATORY": ["noise", "a, b"], "CATEGORICAL": ["zone"]}
    result = run("selectvariables", layer, model, **REPORTS)
    assert (result["SELECTED"], result["SELECTED_CATEGORICAL"]) == ("zone,a, b", "zone")
    assert result["N_USED"] == 299 and result.cells("chosen").count(1) == 1
    assert "optimistic" in result.html and result.fields[:5] == [
        "step",
        "terms",
        "bandwidth",
        "aicc",
        "chosen",
    ]
    chosen = {"EXPLANATORY": result["SELECTED"], "CATEGORICAL": result["SELECTED_CATEGORICAL"]}
    rows = layers.native("extractbyexpression", layer, EXPRESSION="key > 0")
    fit = run("gwr", rows, **chosen, BANDWIDTH=result["BANDWIDTH_USED"])
    assert fit["AICC"] == pytest.approx(result.cells("aicc")[result.cells("chosen").index(1)])
    assert run("selectvariables", layer, model, KEEP=["noise"])["SELECTED"].startswith("noise,")


def test_a_global_regression_has_its_tests_and_a_lag_model_its_impacts():
    plain = run("globalregression", layers.georgia_counties(), GEORGIA, **REPORTS).summary
    tests = {row["test"]: row for row in plain["tests"]}
    assert (tests["LMlag"]["statistic"], tests["RLMerr"]["p"]) == pytest.approx(
        (7.000118, 0.53807), 1e-5
    )
    assert "cannot tell the lag model from the error model" in plain["findings"][-1]
    lag = run("globalregression", layers.georgia_counties(), GEORGIA, MODEL=1, **REPORTS)
    assert lag.summary["impacts"][0]["total"] == pytest.approx(-0.147771, 1e-5)
    assert "a total change of -1.48" in lag.html


@pytest.mark.parametrize(
    ("p", "words"),
    [
        ((0.5, 0.5, 0.01, 0.5), "no reason"),
        ((0.01, 0.5, 0.5, 0.5), "to the spatial error"),
        ((0.01, 0.01, 0.5, 0.01), "to the spatial lag"),
        ((0.01, 0.01, 0.001, 0.01), "Durbin"),
    ],
)
def test_the_multiplier_tests_point_to_a_model(p, words):
    names = ("LMerr", "LMlag", "RLMerr", "RLMlag")
    assert words in lagrange_verdict(
        {n: engine.RegressionTest(n, 1 / each, 1, each) for n, each in zip(names, p)}
    )


def test_a_searched_bandwidth_has_an_interval(sample):
    result = run("gwr", sample.layer(), BANDWIDTH=None, **REPORTS)
    low, high = result.summary["search"]["interval"]
    assert low <= result["BANDWIDTH_USED"] <= high and f"from {low} to {high}" in result.html
    cut = run("gwr", sample.layer(), BANDWIDTH=None, BANDWIDTH_MAX=high - 1, **REPORTS)
    assert "may go on beyond" in cut.html and "may go on beyond" not in result.html
    scales = run("multiscalegwr", sample.layer(), BANDWIDTHS=",30,", **REPORTS).summary["scales"]
    assert scales[0]["bandwidth_low"] <= scales[0]["bandwidth"] <= scales[0]["bandwidth_high"]
    assert scales[1]["bandwidth_low"] is None


@pytest.mark.parametrize("standardize", [False, True])
def test_the_findings_of_a_durbin_model_are_its_impacts_in_the_fields_units(standardize):
    sample, noise = layers.Sample(300), np.random.default_rng(0).normal(0, 0.1, 300)
    x = sample.X[:, 0]
    y = 2 * (engine.Neighbours.nearest(sample.coords).matrix @ x) + noise
    layer, model = sample.layer(y=y, income=30_000 + 4000 * x), {"EXPLANATORY": ["income"]}
    result = run("globalregression", layer, **model, MODEL=3, STANDARDIZE=standardize, **REPORTS)
    (finding,) = (each for each in result.summary["findings"] if "income" in each)
    total = re.search(r"a rise of 1,000 everywhere goes with a total change of (\S+)", finding)
    assert float(total[1]) == pytest.approx(0.5, abs=0.03) and "That is significant" in finding
    assert ("impacts are in standard deviations" in result.html) == standardize


def test_a_durbin_model_of_neighbours_that_cover_the_map_says_to_choose_fewer(sample):
    band = {"NEIGHBOURS": 4, "DISTANCE": 1e7}
    assert "choose fewer" in error("globalregression", sample.layer(), MODEL=3, **band)


def test_a_rate_given_as_the_count_is_warned_of(sample):
    base, events = np.full(80, 900), np.round(10 * np.abs(sample.y))
    layer = sample.layer(n=base, k=events, rate=events / base)
    assert "must count events" in run("globalmoran", layer, FIELD="rate", BASE_FIELD="n").warnings
    assert not run("globalmoran", layer, FIELD="k", BASE_FIELD="n").warnings


def test_the_bivariate_verdict_speaks_of_both_fields(sample):
    layer = sample.layer(east=sample.coords[:, 0], west=-sample.coords[:, 0])
    result = run("globalmoran", layer, FIELD="east", LAG_FIELD="west", **REPORTS)
    assert "its high values lie among low ones of west" in result.summary["findings"][0]


def test_selected_names_pass_on_whatever_they_hold_and_useless_candidates_are_set_aside():
    sample = layers.Sample(300)
    odd = {"Größe; m²": sample.X[:, 0], 'b, "x"': sample.X[:, 1], "one": np.ones(300)}
    layer = sample.layer(**odd)
    result = run("selectvariables", layer, EXPLANATORY=list(odd), BANDWIDTH=60, **REPORTS)
    assert "Set aside as constant: 'one'" in result.warnings
    assert "no further: one" not in result.html
    fit = run("gwr", layer, EXPLANATORY=result["SELECTED"], **REPORTS)
    assert sorted(fit.summary["settings"]["terms"]) == ["Größe; m²", 'b, "x"', "const"]
