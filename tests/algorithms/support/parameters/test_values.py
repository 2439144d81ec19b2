"""Each algorithm through Processing: that its fields and figures are the engine's."""

import numpy as np
import pytest
from helpers.layers import error, run
from numpy.testing import assert_allclose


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
