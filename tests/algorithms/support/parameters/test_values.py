"""Each algorithm through Processing: that its fields and figures are the engine's."""

import numpy as np
import pytest
from helpers.layers import error, run
from numpy.testing import assert_allclose
from qgis.core import QgsExpression, QgsProperty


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


def as_given(value):
    return value


def as_expression(value):
    return QgsProperty.fromExpression(QgsExpression.quotedValue(value))


@pytest.mark.parametrize("wrap", [as_given, QgsProperty.fromValue, as_expression])
def test_what_is_no_option_boolean_or_number_is_refused(sample, wrap):
    wrong = {
        "KERNEL": [1.7, 9, -1, "Gaussian", True],
        "STANDARDIZE": ["maybe", 2],
        "BANDWIDTH": [-3, "wide"],
    }
    for name, values in wrong.items():
        for value in values:
            assert f"({name}) is " in error("gwr", sample.layer(), **{name: wrap(value)})
    assert "(MODELS) is " in error("comparemodels", sample.layer(), MODELS=wrap("0,99"))


@pytest.mark.parametrize(
    "value",
    [float("nan"), float("inf"), 10**400, 10**5000],
    ids=["nan", "inf", "400 digits", "5000 digits"],
)
def test_numbers_beyond_any_range_are_refused(sample, value):
    for name in ("KERNEL", "STANDARDIZE", "BANDWIDTH"):
        assert f"({name}) is " in error("gwr", sample.layer(), **{name: value})


@pytest.mark.parametrize("wrap", [as_given, QgsProperty.fromValue, as_expression])
def test_words_and_whole_numbers_mean_what_they_say(sample, wrap):
    for word, meaning in (("no", False), ("False", False), (0, False), ("yes", True), ("1", True)):
        result = run(
            "gwr", sample.layer(), STANDARDIZE=wrap(word), KERNEL=wrap(3.0), CRITERION=wrap("1")
        )
        assert_allclose(
            result.slopes, sample.fit(standardize=meaning, kernel="tricube").coefficients[:, 1:]
        )


def test_null_is_the_default_and_a_faulty_expression_is_named(sample):
    null = QgsProperty.fromExpression("NULL")
    result = run("gwr", sample.layer(), KERNEL=null, BANDWIDTH=null, ALPHA=null, REPORT=null)
    assert (
        result["AICC"] == pytest.approx(sample.fit(bandwidth=None).aicc) and "REPORT" not in result
    )
    assert "Correct the expression" in error(
        "gwr", sample.layer(), KERNEL=QgsProperty.fromExpression("1 +")
    )
