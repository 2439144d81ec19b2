import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose

from gwr_engine import GWR
from tools import scenarios


def test_every_figure_equals_the_dense_fit_at_basic_gwrs_bandwidth():
    data = scenarios.varying(0)
    prior = np.random.default_rng(0).uniform(0.5, 2, 200)
    data.coords, data.keywords = data.coords + 5e6, {"weights": prior}
    fit, basic = data.fit(GWR, local_linear=True), data.fit(GWR)
    W, design = dense.weights(data.coords, basic.bandwidth), dense.with_constant(data.X)
    C = dense.local_linear_operators(W, data.coords, design, prior)
    expected = dense.linear(C, design, data.y, prior, W)
    for name in (
        "coefficients",
        "std_errors",
        "fitted",
        "local_r2",
        "condition_numbers",
        "aicc",
        "cv",
    ):
        assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-6, err_msg=name)
    assert_allclose(fit.predict(data.coords, data.X).predicted, fit.fitted)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("metric", ["euclidean", "great_circle"])
def test_a_tilted_coefficient_is_exact_to_the_edge_and_beyond(family, metric):
    data = scenarios.constant(0)
    places = np.vstack([data.coords, [(-500, 11_000)]])
    slope = places @ [1e-4, -5e-5]
    y = 2 + slope[:-1] * data.X[:, 0]
    places = places / 1e5 + [179.95, 60] if metric == "great_circle" else places
    model = GWR(family=family, metric=metric, bandwidth=40, local_linear=True)
    fit = model.fit(places[:-1], data.X, np.exp(y) if family == "poisson" else y)
    tolerance = 1e-3 if metric == "great_circle" else 1e-7
    assert_allclose(fit.predict(places).coefficients[:, 1], slope, atol=tolerance)


def test_places_on_a_line_or_in_tiny_clusters_still_get_their_coefficients():
    data = scenarios.varying(0, 400)
    for places in (np.outer(data.coords[:, 0], [1, 2]), simulate.clustered_places(400)):
        fit = GWR(bandwidth=40, local_linear=True).fit(places, data.X, 1 + 2 * data.X[:, 0])
        assert_allclose(fit.coefficients[:, 1], 2, atol=1e-3)
