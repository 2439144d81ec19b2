"""Each algorithm through Processing: that its fields and figures are the engine's."""

import numpy as np
import pytest
from helpers import layers, simulate
from helpers.layers import REPORTS, Sample, error, memory_layer, run
from numpy.testing import assert_allclose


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

    @pytest.mark.parametrize("standardize", [False, True])
    def test_values_outside_the_datas_range_are_marked(self, sample, standardize):
        new = Sample(30, seed=1)
        target = new.layer(x1=[-9999.0, *new.X[1:, 0]], x2=[*new.X[:-1, 1], 1e4])
        result = run("predict", sample.layer(), TARGET=target, STANDARDIZE=standardize)
        outside = ["a variable is outside the data's range"]
        assert result.cells("status") == outside + ["ok"] * 28 + outside
        low, high = sample.X[:, 0].min(), sample.X[:, 0].max()
        assert "'x1' at 1 places (it runs from -9999" in result.warnings
        assert f"in the data from {low:.5g} to {high:.5g}); 'x2'" in result.warnings

    def test_training_error_is_not_called_hold_out_error(self, sample):
        layer = sample.layer()
        same = run("predict", layer, TARGET=layer, **REPORTS)
        assert "Training error" in same.html and "Hold-out" not in same.html
        assert "80 of the 80 targets" in same.warnings and same.summary["holdout"]["in_input"] == 80
        half = sample.layer(y=np.r_[sample.y[:40], sample.y[40:] + 1])
        assert "partly on training" in run("predict", layer, TARGET=half, **REPORTS).html
        assert "fitted on" not in run("predict", layer, TARGET=Sample(30, seed=1).layer()).warnings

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


def test_a_setting_of_another_method_is_pointed_out(sample):
    assert "no effect" in run("predict", sample.layer(), TARGET=sample.layer(), LAMBDA=0.1).warnings
