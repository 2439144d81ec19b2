import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose

from gwr_engine import GWRError, MixedGWR


@pytest.mark.parametrize("flags", [(0, 0, 0, 1), (1, 0, 0, 0), (1, 1, 0, 1), (0, 1, 1, 1)])
def test_mixed_equals_the_dense_formulas(flags):
    coords, X, y = simulate.varying()
    X, prior = X + 3, np.random.default_rng(0).uniform(0.5, 3, 200)
    names = [f"x{term}" for term in (1, 2, 3) if flags[term]]
    model = MixedGWR(bandwidth=45, global_terms=names, global_constant=bool(flags[0]))
    fit, design, W = (
        model.fit(coords, X, y, weights=prior),
        dense.with_constant(X),
        dense.weights(coords, 45),
    )
    C = dense.mixed_operators(W, design, np.array(flags, dtype=bool), prior)
    expected = dense.linear(C, design, y, prior, W)
    for name in ("coefficients", "std_errors", "leverage", "local_r2", "aicc", "sigma2", "cv"):
        assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-7, err_msg=name)
    assert list(fit.corrected_levels == 0.05) == list(flags)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs a global term"),
        ({"global_terms": ["x9"]}, "'x9' is listed as a global term"),
        ({"global_terms": ["x1", "x2", "x3"], "global_constant": True}, "Every term is global"),
        ({"global_terms": ["x1"], "family": "poisson"}, "Gaussian family only"),
    ],
)
def test_mixed_refuses(settings, message):
    with pytest.raises(GWRError, match=message):
        MixedGWR(**settings).fit(*simulate.varying())
