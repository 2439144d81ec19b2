import numpy as np
import pytest
from helpers import dense, simulate
from numpy.testing import assert_allclose

from gwr_engine import Expansion, with_estimated_errors
from tools import scenarios


@pytest.mark.parametrize("degree", [1, 2])
def test_expansion_equals_least_squares_on_the_products(degree):
    coords, X, y = simulate.varying()
    X, (u, v) = X + 2, (coords / 1e5).T
    powers = np.column_stack([u**0, u, v, u * u, v * v, u * v][: 3 * degree])
    design = dense.with_constant(X)
    expanded = (design[:, :, None] * powers[:, None]).reshape(200, -1)
    C = np.einsum("im,kmj->ikj", powers, np.linalg.pinv(expanded).reshape(4, -1, 200))
    fit, expected = Expansion(degree=degree).fit(coords, X, y), dense.linear(C, design, y)
    for name in ("coefficients", "std_errors", "leverage", "aicc"):
        assert_allclose(getattr(fit, name), getattr(expected, name), err_msg=name)
    without = np.delete(expanded, np.s_[3 * degree + 1 : 6 * degree], axis=1)
    gain = np.linalg.lstsq(without, y, rcond=None)[1][0] - fit.rss
    assert fit.details.term_tests[1].statistic == pytest.approx(
        gain / (3 * degree - 1) / fit.sigma2
    )


def test_expansion_is_not_torn_by_the_antimeridian():
    coords, X, y = simulate.varying()
    here, there = coords / 1e4 + [0, 30], (coords / 1e4 + [355, 30]) % [360, 360] - [180, 0]
    first, second = (Expansion(metric="great_circle").fit(c, X, y) for c in (here, there))
    assert_allclose(first.coefficients, second.coefficients)


def test_errors_that_are_estimated_afterwards_reach_the_tests_of_drift():
    data = scenarios.correlated(0)
    classical, at_once = (data.fit(Expansion, errors=kind) for kind in ("classical", "estimated"))
    later = with_estimated_errors(classical).details
    assert later.test == at_once.details.test != classical.details.test
    assert later.term_tests == at_once.details.term_tests
    assert_allclose(later.std_errors, at_once.details.std_errors)
