import numpy as np
import pytest
from helpers import layers
from helpers.layers import run
from numpy.testing import assert_allclose

WITH_LAYERS = "gwr robustgwr ridgegwr mixedgwr multiscalegwr globalregression expansion "
WITH_LAYERS += "randomcoefficients localmoran collinearity summarystatistics smoothcoefficients"
WITH_LAYERS += " principalcomponents"


@pytest.mark.parametrize("algorithm", WITH_LAYERS.split())
@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_a_second_run_replaces_the_first(sample, tmp_path, algorithm, suffix):
    settings = layers.needs(algorithm, sample.layer()) | {"COMPONENTS": 2, "REPLACE_RESULTS": True}
    first = run(algorithm, sample.layer(), settings, OUTPUT=tmp_path / f"a.{suffix}")
    second = run(algorithm, first["OUTPUT"], settings, OUTPUT=tmp_path / f"b.{suffix}")
    assert second.fields == first.fields and "already has" not in second.warnings


def test_gwr_after_a_global_regression(sample, tmp_path):
    earlier = run("globalregression", sample.layer(), EXPLANATORY=["x1", "key"]).layer
    replaced = run("gwr", earlier, REPLACE_RESULTS=True)
    assert replaced.fields == run("gwr", sample.layer()).fields
    assert_allclose(replaced.numbers("residual"), sample.fit().residuals)
    kept = run("gwr", earlier, OUTPUT=tmp_path / "both.shp")
    assert_allclose(kept.numbers("residual_2"), sample.fit().residuals)
    assert all(text in kept.warnings for text in ("b_x1_2", "residual_2", "REPLACE_RESULTS"))
    third = run("gwr", kept["OUTPUT"], REPLACE_RESULTS=True)
    assert third.fields == replaced.fields and earlier.fields().indexOf("b_key") > 0


def test_a_prediction_replaces_the_coefficients_of_its_target(sample):
    target = run("gwr", sample.layer(), BANDWIDTH=60).layer
    result = run("predict", sample.layer(), TARGET=target, REPLACE_RESULTS=True)
    assert_allclose(result.slopes, sample.fit().coefficients[:, 1:])


def test_the_users_own_fields_are_never_replaced(sample):
    ones = np.ones(80)
    own = {"status": ["ok"] * 80, "residual": ones, "b_const": ones, "b_x1": ones, "b_last": ones}
    first = run("gwr", sample.layer(**own), REPLACE_RESULTS=True)
    assert "already has" in first.warnings and "REPLACE_RESULTS" not in first.warnings
    later = layers.native("fieldcalculator", first.layer, FIELD_NAME="t_mine", FORMULA="7")
    second = run("gwr", later, REPLACE_RESULTS=True)
    assert sorted(second.fields) == sorted([*first.fields, "t_mine"])
    assert_allclose(second.numbers("residual", "b_const", "b_x1", "b_last"), 1)
    assert_allclose(second.numbers("b_x1_2"), sample.fit().coefficients[:, 1])


def test_results_of_another_kind_and_those_that_are_read_stay(sample):
    fitted = run("gwr", sample.layer())
    moran = run("localmoran", fitted.layer, FIELD="residual", REPLACE_RESULTS=True)
    assert set(fitted.fields) < set(moran.fields) and "already has" not in moran.warnings
    again = run("gwr", fitted.layer, DEPENDENT="residual", REPLACE_RESULTS=True)
    assert set(fitted.fields) < set(again.fields) and "residual_2" in again.warnings
