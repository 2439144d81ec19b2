import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose

from gwr_engine import SummaryStatistics


@pytest.mark.parametrize(("kernel", "bandwidth"), [("bisquare", 30), ("gaussian", 1200)])
def test_equals_the_dense_formulas(kernel, bandwidth):
    coords, X, _ = simulate.varying(1500)
    X, places = np.exp(X[:, :2]), simulate.clustered_places(300)
    result = SummaryStatistics(kernel, True, bandwidth).compute(coords, X, at=places)
    for row, w in enumerate(dense.weights(coords, bandwidth, kernel, places=places)):
        w = w / w.sum()
        gaps = X - w @ X
        sd = np.sqrt(w @ gaps**2)
        assert_allclose([result.mean[row], result.sd[row]], [w @ X, sd])
        assert_allclose(result.skew[row], w @ gaps**3 / sd**3, atol=1e-9)
        assert_allclose(result.correlations[row], w @ gaps.prod(axis=1) / sd.prod(), atol=1e-9)
        order = np.argsort(X[:, 0])
        q1, median, q3 = X[order, 0][np.searchsorted(np.cumsum(w[order]), [0.25, 0.5, 0.75])]
        assert_allclose([result.median[row, 0], result.iqr[row, 0]], [median, q3 - q1])


def test_a_window_over_everything_gives_the_plain_median():
    coords, X, _ = simulate.varying(100)
    result = SummaryStatistics("boxcar", True, 100).compute(coords, X)
    assert_allclose(result.median, np.tile(np.median(X, axis=0), (100, 1)), atol=1e-12)


def test_the_bandwidth_cross_validates_the_first_mean():
    coords, X, _ = simulate.varying(120)
    X[:, 0] += coords[:, 0] / 2e4
    errors = {}
    for k in range(3, 121):
        W = dense.weights(coords, k) - np.eye(120)
        errors[k] = simulate.rmse(W @ X[:, 0] / W.sum(axis=1), X[:, 0])
    assert SummaryStatistics().compute(coords, X).bandwidth == min(errors, key=errors.get)


def test_places_without_neighbours_or_spread():
    coords, X, _ = simulate.varying()
    X[coords[:, 0] < 5e4, 0] = 7.3
    places = [[1e4, 5e4], [1e7, 0]]
    result = SummaryStatistics(adaptive=False, bandwidth=2e4).compute(coords, X, at=places)
    assert list(result.status) == [
        "a variable is constant nearby",
        "no neighbours within the bandwidth",
    ]
    assert np.isnan([result.skew[0, 0], result.correlations[0, 0], *result.median[1]]).all()
    assert result.mean[0, 0] == pytest.approx(7.3)
