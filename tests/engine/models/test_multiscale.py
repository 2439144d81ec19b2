import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose

from gwr_engine import GWR, GWRError, MultiscaleGWR, sample_data


def dense_multiscale(coords, X, y, prior, bandwidths, kernel="bisquare", adaptive=True):
    Ws = [dense.weights(coords, bandwidth, kernel, adaptive) for bandwidth in bandwidths]
    fit = dense.linear(dense.multiscale_operators(Ws, X, prior), dense.with_constant(X), y, prior)
    fit.std_errors *= np.sqrt(fit.dof / (len(y) - fit.enp))
    return fit


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("kernel", dense.KERNELS)
def test_multiscale_equals_the_dense_solution(kernel, adaptive):
    coords, X, y = simulate.varying(120)
    X, prior = X @ np.triu(np.ones((3, 3))) + 4, np.random.default_rng(0).uniform(0.5, 3, 120)
    bandwidths = [70, 40, 25, 120] if adaptive else [6e4, 4e4, 3e4, 2e5]
    fit = MultiscaleGWR(kernel, adaptive, bandwidths=bandwidths).fit(coords, X, y, weights=prior)
    expected = dense_multiscale(coords, X, y, prior, bandwidths, kernel, adaptive)
    assert_allclose(fit.coefficients, expected.coefficients, atol=1e-5)
    assert_allclose(fit.std_errors, expected.std_errors, rtol=2e-3)
    assert_allclose(fit.leverage, expected.leverage, atol=1e-3)
    assert fit.aicc == pytest.approx(expected.aicc, abs=0.01)
    assert fit.details.converged and fit.details.probes == 0


def test_approximate_inference_is_as_close_as_the_report_says():
    coords, X, y = simulate.varying(1200)
    X, bandwidths = X[:, 1:] @ [[1, 0.7], [0, 1]], [300, 40, 1200]
    fit = MultiscaleGWR(bandwidths=bandwidths).fit(coords, X, y)
    expected = dense_multiscale(coords, X, y, np.ones(1200), bandwidths)
    assert fit.details.probes == 512
    assert simulate.rmse(fit.std_errors / expected.std_errors, 1) < 1 / np.sqrt(2 * 512)
    assert fit.enp == pytest.approx(expected.enp, rel=0.01)


@pytest.mark.parametrize(
    "settings", [{}, {"kernel": "gaussian", "adaptive": False}, {"criterion": "cv"}]
)
def test_bandwidths_follow_the_scales_and_beat_gwr(settings):
    data = sample_data(700, 1, 3)
    fit = MultiscaleGWR(**settings).fit(data.coords, data.X, data.y)
    _, gentle, rough, flat = fit.bandwidth
    assert rough < gentle < flat and fit.details.converged
    basic = GWR(**settings).fit(data.coords, data.X, data.y)
    errors = [simulate.rmse(each.coefficients, data.coefficients) for each in (fit, basic)]
    assert errors[0] < 0.85 * errors[1] and fit.aicc < basic.aicc
    assert_allclose(fit.corrected_levels, 0.05 / np.maximum(fit.details.term_enp, 1))


def test_multiscale_says_when_it_has_not_converged():
    fit = MultiscaleGWR(bandwidths=[50] * 4, max_iterations=1).fit(*simulate.varying())
    assert not fit.details.converged and "not converged" in fit.warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bandwidths": [50, 50]}, "2 bandwidths were given for 4 terms"),
        ({"bandwidths": [50, 50, 500, 50]}, "bandwidth of 'x2' is 500"),
        ({"family": "binomial"}, "Gaussian family only"),
    ],
)
def test_multiscale_refuses(settings, message):
    with pytest.raises(GWRError, match=message):
        MultiscaleGWR(**settings).fit(*simulate.varying())
