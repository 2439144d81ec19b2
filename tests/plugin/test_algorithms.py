"""Each algorithm through Processing: that its fields and figures are the engine's."""

import subprocess
import sys
import threading

import numpy as np
import pytest
from helpers import layers, reference, simulate
from helpers.layers import GEORGIA, REPORTS, Sample, error, memory_layer, run
from numpy.testing import assert_allclose
from qgis.core import QgsApplication, QgsProcessingContext

import gwr_engine as engine
from tools.headless import ROOT, libpysal_example


def test_gwr_on_georgia_equals_gwr4_in_fields_and_report():
    data = reference.Table(libpysal_example("georgia/GData_utm.csv"))
    theirs = reference.Table(libpysal_example("georgia/georgia_BS_NN_listwise.csv"))
    layer = memory_layer(data.columns("XY"), data, "EPSG:26916")
    result = run("gwr", layer, GEORGIA, BANDWIDTH=90, **REPORTS)
    terms = ["const", *GEORGIA["EXPLANATORY"]]
    for ours, prefix in (("b", "est_"), ("se", "se_"), ("t", "t_")):
        assert_allclose(
            result.numbers(*(f"{ours}_{t}" for t in terms)), theirs.starting(prefix), atol=1e-5
        )
    ours = result.numbers("fitted", "residual", "std_resid", "local_r2", "leverage", "cooks_d")
    names = ["yhat", "residual", "std_residual", "localR2", "influence", "CooksD"]
    assert_allclose(ours, theirs.columns(names), atol=1e-5)
    assert "896.4628" in result.html and "908.3192" in result.html
    assert (
        result.summary["fit"]["model"]["aicc"]
        == result["AICC"]
        == pytest.approx(896.462831, abs=1e-5)
    )
    assert run("gwr", layer, GEORGIA)["BANDWIDTH_USED"] == 93


@pytest.mark.parametrize(
    ("parameters", "settings"),
    [
        *(
            ({"KERNEL": n}, {"kernel": k})
            for n, k in enumerate(["gaussian", "exponential", "tricube", "boxcar"], 1)
        ),
        *(({"CRITERION": n}, {"criterion": c}) for n, c in enumerate(["cv", "aic", "bic"], 1)),
        *(
            ({"CORRECTION": n}, {"correction": c})
            for n, c in enumerate(["none", "bonferroni", "fdr"])
        ),
        ({"METRIC": 1, "ROTATION": 30}, {"metric": "manhattan", "rotation": 30}),
        ({"BANDWIDTH_TYPE": 1, "STANDARDIZE": True}, {"adaptive": False, "standardize": True}),
        (
            {"BANDWIDTH_MIN": 50, "BANDWIDTH_MAX": 60, "ALPHA": 0.2},
            {"bandwidth_min": 50, "bandwidth_max": 60, "alpha": 0.2},
        ),
    ],
)
def test_gwr_parameters_reach_the_engine(sample, parameters, settings):
    result = run("gwr", sample.layer(), BANDWIDTH=None, **parameters)
    fit = sample.fit(bandwidth=None, **settings)
    assert_allclose(result.slopes, fit.coefficients[:, 1:])
    assert_allclose(result.numbers("sig_x1", "sig_x2"), fit.significance[:, 1:])
    assert result["BANDWIDTH_USED"] == pytest.approx(fit.bandwidth)


@pytest.mark.parametrize(
    ("algorithm", "parameters", "model"),
    [
        (
            "robustgwr",
            {"CUT_LOW": 1, "CUT_HIGH": 2},
            engine.RobustGWR(bandwidth=30, cut_low=1, cut_high=2),
        ),
        (
            "robustgwr",
            {"ROBUST_METHOD": 1, "CUT_HIGH": 2},
            engine.RobustGWR(bandwidth=30, method="filter", cut_high=2),
        ),
        ("ridgegwr", {"BANDWIDTH": None, "MAX_CONDITION": 1.5}, engine.RidgeGWR(max_condition=1.5)),
        ("ridgegwr", {"LAMBDA": 0}, engine.GWR(bandwidth=30)),
        (
            "mixedgwr",
            {"GLOBAL_CONSTANT": True},
            engine.MixedGWR(bandwidth=30, global_constant=True),
        ),
        ("multiscalegwr", {}, engine.MultiscaleGWR()),
        ("globalregression", {}, engine.GlobalRegression()),
        ("globalregression", {"MODEL": 1}, engine.SpatialRegression()),
        ("globalregression", {"MODEL": 2}, engine.SpatialRegression(kind="error")),
        ("expansion", {"DEGREE": 2}, engine.Expansion(degree=2)),
        (
            "randomcoefficients",
            {"RANDOM_TERMS": ["x1"]},
            engine.RandomCoefficients(random_terms=["x1"]),
        ),
    ],
)
def test_other_fits(sample, algorithm, parameters, model):
    result = run(algorithm, sample.layer(), **parameters, **REPORTS)
    fit = model.fit(sample.coords, sample.X, sample.y)
    assert_allclose(result.slopes, fit.coefficients[:, 1:], atol=1e-9)
    assert result["AIC"] == pytest.approx(fit.aic)
    assert np.isfinite(result.summary["fit"]["model"]["moran_i"]) and "<img" in result.html
    if algorithm == "robustgwr":
        assert_allclose(result.numbers("rob_weight"), fit.details.weights)
        assert result["N_OUTLIERS"] == fit.details.outliers > 0
        assert list(result.summary["fit"]) == ["global", "basic", "model"]
    if algorithm == "multiscalegwr":
        again = run(algorithm, sample.layer(), BANDWIDTHS=result["BANDWIDTHS_USED"])
        assert_allclose(again.slopes, result.slopes, atol=1e-6)
        assert "cannot be read" in error(algorithm, sample.layer(), BANDWIDTHS="40;30;20")


@pytest.mark.parametrize(
    ("number", "family", "role"), [(1, "poisson", "EXPOSURE"), (2, "binomial", "TRIALS")]
)
def test_count_families(number, family, role):
    coords, X, y, size, _ = simulate.counts(family)
    columns = {"y": y, "x1": X[:, 0], "x2": X[:, 1]}
    layer, settings = (
        memory_layer(coords * 1e3, columns | {"n": size}),
        {"FAMILY": number, role: "n", "BANDWIDTH": 80},
    )
    fit = engine.GWR(bandwidth=80, family=family).fit(
        coords, X, y, **simulate.size_keyword(family, size)
    )
    result = run("gwr", layer, **settings, **REPORTS)
    assert_allclose(result.slopes, fit.coefficients[:, 1:], atol=1e-9)
    assert result["RSS"] == pytest.approx(fit.rss) and "Dispersion" in result.html
    assert_allclose(
        run("predict", layer, TARGET=layer, **settings).numbers("predicted"), fit.fitted
    )
    rates = run("predict", layer, TARGET=memory_layer(coords * 1e3, columns), **settings)
    assert_allclose(rates.numbers("predicted"), fit.fitted / size)
    assert "has no field 'n'" in rates.warnings and rates["HOLDOUT_RMSE"] is None
    tests = run("stationaritytest", layer, PERMUTATIONS=19, **settings, **REPORTS)
    assert (
        tests["F1"] is None and tests.cells("f3") == [None] * 3 and tests.cells("mc_p")[1] == 0.05
    )
    table = run("comparemodels", layer, MODELS=[0, 1, 9], **settings)
    assert table["FAVOURED"] == "GWR" and "Gaussian family only" in table.cells("status")[2]
    assert "Gaussian family only" in error(
        "predict", layer, TARGET=layer, METHOD=5, **settings | {"BANDWIDTH": None}
    )


class TestPredict:
    def test_a_larger_target_in_another_crs(self, sample):
        new = Sample(200, seed=1)
        new.coords[0] += 4e5
        target = layers.native("reprojectlayer", new.layer(), TARGET_CRS="EPSG:4326")
        result = run("predict", sample.layer(), TARGET=target, LEVEL=0.8, **REPORTS)
        expected = sample.fit().predict(new.coords, new.X, level=0.8)
        for name in ("predicted", "pred_se", "pred_low", "pred_high"):
            assert_allclose(result.numbers(name), getattr(expected, name), atol=1e-6)
        assert result.layer.crs().authid() == "EPSG:4326"
        assert result.cells("status") == ["far from the data"] + ["ok"] * 199
        assert result["HOLDOUT_RMSE"] == pytest.approx(simulate.rmse(expected.predicted, new.y))
        assert "Hold-out error" in result.html

    def test_the_targets_fields(self, sample):
        target = memory_layer(sample.coords, {"a": [None, *sample.X[1:, 0]], "b": sample.X[:, 1]})
        bare = run("predict", sample.layer(), TARGET=target, **REPORTS)
        assert "coefficients only" in bare.warnings and "predicted" not in bare.fields
        assert_allclose(bare.slopes, sample.fit().coefficients[:, 1:])
        mapped = run("predict", sample.layer(), TARGET=target, TARGET_FIELDS=["a", "b"])
        assert_allclose(mapped.numbers("predicted"), [np.nan, *sample.fit().fitted[1:]])
        assert "one for each" in error(
            "predict", sample.layer(), TARGET=target, TARGET_FIELDS=["a"]
        )
        assert "lacks 'x2'" in error(
            "predict", sample.layer(), TARGET=memory_layer(sample.coords, {"x1": sample.y})
        )

    def test_an_unknown_class_gets_no_prediction(self, sample):
        soil, settings = ["clay", "sand"] * 40, {"CATEGORICAL": ["soil"]}
        target = sample.layer(soil=["peat", *soil[1:]])
        result = run("predict", sample.layer(soil=soil), TARGET=target, **settings)
        fitted = run("gwr", sample.layer(soil=soil), **settings).numbers("fitted")
        assert_allclose(result.numbers("predicted"), [np.nan, *fitted[1:]])
        assert "'peat'" in result.warnings

    @pytest.mark.parametrize(
        ("method", "algorithm", "parameters"),
        [
            (1, "robustgwr", {"CUT_LOW": 1}),
            (2, "robustgwr", {"ROBUST_METHOD": 1, "CUT_HIGH": 2}),
            (3, "ridgegwr", {"LAMBDA": 0.1}),
            (4, "mixedgwr", {"GLOBAL_TERMS": ["x2"]}),
            (5, "multiscalegwr", {}),
        ],
    )
    def test_each_method_reproduces_its_own_fit(self, sample, method, algorithm, parameters):
        layer, parameters = sample.layer(), parameters | {"BANDWIDTH": None}
        result = run(
            "predict", layer, TARGET=layer, METHOD=method, SUMMARY="TEMPORARY_OUTPUT", **parameters
        )
        assert_allclose(
            result.numbers("predicted"),
            run(algorithm, layer, **parameters).numbers("fitted"),
            atol=1e-6,
        )
        assert ("pred_se" in result.fields) == (algorithm != "ridgegwr")


class TestAutocorrelation:
    def test_georgia_equals_esda(self):
        counties, theirs = (
            str(reference.path("data/georgia_counties.gpkg")),
            reference.table("reference/esda_georgia_queen"),
        )
        local = run("localmoran", counties, FIELD="PctBach", **REPORTS)
        assert_allclose(
            local.numbers("local_i", "neighbours"), theirs.columns(["local_i", "neighbours"])
        )
        assert local.cells("quadrant") == list(theirs["quadrant"])
        counts = {row["cluster"]: row["none"] for row in local.summary["clusters"]}
        assert counts["HH"] == local.cells("cluster").count("HH") > 0

    def test_georgia_global_and_residual_figures(self):
        whole = run("globalmoran", layers.georgia_counties(), FIELD="PctBach", **REPORTS)
        assert [whole[key] for key in ("MORAN_I", "Z_SCORE", "GEARY_C")] == pytest.approx(
            [0.2486106, 5.3130595, 0.7374229]
        )
        lag = run("globalregression", layers.georgia_counties(), GEORGIA, MODEL=1, **REPORTS)
        assert (lag["RHO"], lag["LOG_LIKELIHOOD"]) == pytest.approx(
            (0.265884, -445.47233), abs=1e-5
        )
        assert lag.summary["fit"]["global"]["moran_z"] == pytest.approx(2.9286, abs=1e-4)

    def test_lloyds_grid_and_null_neighbours(self):
        cells = layers.squares(simulate.grid_places(3), 0.5)
        values = [45, 44, 44, 43, 42, 39, 38, 32, 34]
        result = run(
            "localmoran",
            memory_layer(cells, {"v": values}, kind="Polygon"),
            FIELD="v",
            NEIGHBOURS=2,
        )
        assert result.numbers("local_i")[4] == pytest.approx(-0.0528, abs=5e-5)
        values[1] = values[3] = None
        result = run(
            "localmoran",
            memory_layer(cells, {"v": values}, kind="Polygon"),
            FIELD="v",
            NEIGHBOURS=2,
        )
        assert result.cells("cluster")[:2] == ["isolated", None]
        assert result.cells("status")[:2] == ["isolated", "missing v"]

    def test_curves_z_values_and_slivers(self):
        shapes = [
            "CurvePolygonZ(CompoundCurveZ(CircularStringZ(0 0 1,1 1 1,0 2 1),(0 2 1,0 0 1)))",
            "CurvePolygonZ(CompoundCurveZ(CircularStringZ(0 2 1,1 1 1,0 0 1),"
            "(0 0 1,3 0 1,3 2 1,0 2 1)))",
            "CurvePolygonZ((3 0.5 1,4 0.5 1,4 1 1,3 1 1,3 0.5 1))",
            "CurvePolygonZ((4.01 0 1,5 0 1,5 2 1,4.01 2 1,4.01 0 1))",
        ]
        layer = memory_layer(shapes, {"v": [1, 5, 2, 8]}, kind="CurvePolygonZ")
        for tolerance, counts in ((0, [1, 2, 1, 0]), (0.02, [1, 2, 2, 1])):
            result = run("localmoran", layer, FIELD="v", NEIGHBOURS=2, SNAP_TOLERANCE=tolerance)
            assert result.cells("neighbours") == counts

    @pytest.mark.parametrize(
        ("parameters", "build"),
        [
            ({}, engine.Neighbours.nearest),
            ({"NEIGHBOURS": 3, "K": 3}, lambda coords: engine.Neighbours.nearest(coords, 3)),
            (
                {"NEIGHBOURS": 4, "ROW_STANDARDIZE": False},
                lambda coords: engine.Neighbours.within(coords, row_standardize=False),
            ),
            (
                {"NEIGHBOURS": 5, "DISTANCE": 9000},
                lambda coords: engine.Neighbours.gaussian(coords, 9000),
            ),
        ],
    )
    def test_neighbour_parameters(self, sample, parameters, build):
        result = run(
            "localmoran", sample.layer(), FIELD="y", SEED=3, PERMUTATIONS=199, **parameters
        )
        expected = engine.local_moran(sample.y, build(sample.coords), 199, 3)
        for name in ("local_i", "lag", "z_score", "p_sim"):
            assert_allclose(result.numbers(name), getattr(expected, name))

    @pytest.mark.parametrize("algorithm", ["localmoran", "globalmoran"])
    def test_errors(self, sample, algorithm):
        assert "'c' is constant" in error(algorithm, sample.layer(c=[1] * 80), FIELD="c")
        assert "need polygons" in error(algorithm, sample.layer(), FIELD="y", NEIGHBOURS=1)
        assert "No feature has a neighbour" in error(
            algorithm, sample.layer(), FIELD="y", NEIGHBOURS=4, DISTANCE=1
        )

    def test_too_few_permutations_for_the_correction(self, sample):
        result = run("localmoran", sample.layer(), FIELD="y", CORRECTION=1, PERMUTATIONS=99)
        assert "nothing can ever be significant" in result.warnings


def test_summary_statistics_at_a_target(sample):
    new = Sample(30, seed=2)
    result = run(
        "summarystatistics",
        sample.layer(),
        FIELDS=["x1", "x2"],
        TARGET=new.layer(),
        BANDWIDTH=None,
        **REPORTS,
    )
    expected = engine.SummaryStatistics().compute(sample.coords, sample.X, at=new.coords)
    for name in ("mean", "sd", "skew", "median", "iqr"):
        assert_allclose(result.numbers(f"{name}_x1", f"{name}_x2"), getattr(expected, name))
    assert_allclose(result.numbers("cor_x1_x2"), expected.correlations[:, 0])
    assert result["BANDWIDTH_USED"] == expected.bandwidth


def test_stationarity_and_collinearity(sample):
    fit, tests = sample.fit(), run("stationaritytest", sample.layer(), **REPORTS)
    leung = engine.leung_tests(fit)
    assert_allclose(tests.numbers("mc_p"), engine.monte_carlo_test(fit).p)
    assert_allclose(
        tests.numbers("f3", "f3_df1", "f3_df2", "f3_p"),
        [(t.statistic, t.df1, t.df2, t.p) for t in leung.f3],
    )
    assert (tests["F1"], tests["F2_P"]) == pytest.approx((leung.f1.statistic, leung.f2.p))
    assert "x1 varies over space" in tests.html
    result, expected = (
        run("collinearity", sample.layer(), **REPORTS),
        engine.local_collinearity(fit),
    )
    columns = result.numbers(
        "cond_num", "vif_x1", "vif_x2", "vdp_const", "vdp_x1", "vdp_x2", "cor_x1_x2"
    )
    assert_allclose(
        columns,
        np.column_stack(
            [expected.condition_numbers, expected.vifs, expected.vdps, expected.correlations]
        ),
    )


def test_comparison_of_every_model_outlives_a_failure(sample):
    result = run("comparemodels", sample.layer(), MODELS=list(range(11)), FOLDS=2, **REPORTS)
    rows = dict(zip(result.cells("model"), result.numbers("aicc", "cv_rmse", "moran_i")))
    assert rows["GWR"][0] == pytest.approx(sample.fit().aicc)
    assert np.isnan(rows.pop("Mixed GWR")).all() and "needs a global term" in result.warnings
    assert list(np.isnan(rows.pop("Robust GWR"))) == [True, False, False]
    assert np.isfinite(list(rows.values())).all()
    assert f"The evidence favours: {result['FAVOURED']}" in result.html


def test_small_areas(sample):
    areas = np.where(
        np.arange(80) < 10, "unsampled", np.where(sample.coords[:, 0] > 5e5, "east", "west")
    )
    y = np.where(np.arange(80) < 25, np.nan, sample.y)
    result = run("smallarea", sample.layer(y=y, area=areas), AREA_FIELD="area", **REPORTS)
    expected = engine.small_area_totals(engine.GWR(bandwidth=30), sample.coords, sample.X, y, areas)
    assert_allclose(result.numbers("total_ht", "total_ols", "total_gwr"), expected.totals)
    assert (result.cells("area")[1], result.cells("n_units")[1], result.cells("n_sampled")[1]) == (
        "unsampled",
        10,
        0,
    )
    full = run("smallarea", sample.layer(area=areas), AREA_FIELD="area", REPLICATIONS=5, **REPORTS)
    assert (
        full.numbers("rrmse_ht", "rrmse_ols", "rrmse_gwr") > 0
    ).all() and "Bias over the areas" in full.html


def test_gwr_recovers_the_sample_datas_surfaces():
    data = run("sampledata", None, {}, COUNT=3000, NOISE=0.2, **REPORTS)
    fit = run("gwr", data.layer, EXPLANATORY=["x1", "x2", "x3"], BANDWIDTH=None)
    terms = ("const", "x1", "x2", "x3")
    estimates, truth = (
        fit.numbers(*(f"{prefix}_{term}" for term in terms)) for prefix in ("b", "true")
    )
    assert simulate.rmse(estimates, truth) < 0.15


def test_the_report_is_self_contained(sample):
    html = run("gwr", sample.layer(), BANDWIDTH=None, **REPORTS).html
    assert html.count("<img") == html.count('src="data:image/png') == 8
    assert "href=" not in html and "<script" not in html


def test_without_matplotlib_the_report_keeps_its_tables(sample, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.backends.backend_agg", None)
    html = run("gwr", sample.layer(), **REPORTS).html
    assert "<img" not in html and "matplotlib is not installed" in html and "Lower quartile" in html


def test_without_scipy_the_plugin_says_how_to_get_it():
    script = """
import sys
import threading
sys.modules["scipy"] = None
from tools import headless
headless.start()
from qgis.core import QgsApplication, QgsProcessingContext
provider = QgsApplication.processingRegistry().providerById("gwr")
print(len(provider.algorithms()), provider.warningMessage())
headless.leave()
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert done.stdout.startswith("0 ") and "apt install python3-scipy" in done.stdout


def test_the_plugin_unloads_and_loads_again(plugin):
    registry = QgsApplication.processingRegistry()
    plugin.unload()
    assert registry.providerById("gwr") is None
    plugin.initGui()
    assert len(registry.providerById("gwr").algorithms()) == len(layers.ALGORITHMS)


def test_the_thread_setting_of_qgis_is_honoured():
    pools = set()
    feedback, before = layers.Feedback(), QgsApplication.maxThreads()
    feedback.progressChanged.connect(lambda _: pools.update(t.name for t in threading.enumerate()))
    # Later versions keep their own limit at 2 or more, and give Processing one of its own.
    context = QgsProcessingContext()
    getattr(context, "setMaximumThreads", QgsApplication.setMaxThreads)(1)
    try:
        run("gwr", Sample(8000).layer(), feedback=feedback, context=context)
    finally:
        QgsApplication.setMaxThreads(before)
    assert {name for name in pools if name.startswith("gwr")} == {"gwr_0"}


def test_numpy_values_and_lists_are_read_as_given(sample):
    given = {"BANDWIDTH": np.int64(50), "STANDARDIZE": np.True_, "KERNEL": np.int8(3)}
    result = run("gwr", sample.layer(), EXPLANATORY=np.array(["x1", "x2"]), **given)
    expected = sample.fit(bandwidth=50, standardize=True, kernel="tricube")
    assert_allclose(result.slopes, expected.coefficients[:, 1:])
    scales = run("multiscalegwr", sample.layer(), BANDWIDTHS=(50, np.float64(60), 70))
    assert scales["BANDWIDTHS_USED"] == "50,60,70"
    assert "a whole number" in error("localmoran", sample.layer(), FIELD="y", K=2.5)
    assert run("gwr", sample.layer(), BANDWIDTH=None, BANDWIDTH_MAX=1e6)["AICC"] == pytest.approx(
        sample.fit(bandwidth=None).aicc
    )


@pytest.mark.parametrize("algorithm", ["predict", "summarystatistics"])
def test_a_report_of_targets_that_get_no_value(sample, algorithm):
    target = sample.layer(sample.coords + 1e6)
    settings = {"TARGET": target, "FIELDS": ["y", "x1"], "BANDWIDTH_TYPE": 1, "BANDWIDTH": 5e4}
    result = run(algorithm, sample.layer(), **settings, **REPORTS)
    assert "no neighbours within the bandwidth" in result.html and "<img" in result.html


def test_a_rare_class_leaves_the_other_collinearity_figures(sample):
    plain = run("collinearity", sample.layer())
    result = run(
        "collinearity", sample.layer(k=["rare"] + ["usual"] * 79), CATEGORICAL=["k"], **REPORTS
    )
    absent, fields = np.isnan(result.numbers("vif_k_rare")), ("cond_num", "vif_x1", "vdp_x2")
    assert 0 < absent.sum() < 80 and result.html
    assert_allclose(result.numbers(*fields)[absent], plain.numbers(*fields)[absent], atol=1e-9)


def test_small_areas_keep_numeric_ids_and_need_every_class_sampled(sample):
    layer = sample.layer(
        area=np.arange(80) % 12, k=["a"] * 70 + ["b"] * 10, y=[*sample.y[:70], *[None] * 10]
    )
    assert run("smallarea", layer, AREA_FIELD="area").cells("area") == list(range(12))
    assert "class 'b' of 'k' has a dependent" in error(
        "smallarea", layer, AREA_FIELD="area", CATEGORICAL=["k"]
    )


def test_a_setting_of_another_method_is_pointed_out(sample):
    assert "no effect" in run("predict", sample.layer(), TARGET=sample.layer(), LAMBDA=0.1).warnings
