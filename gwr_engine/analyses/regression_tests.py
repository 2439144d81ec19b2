"""The usual tests of a least-squares fit: its overall F, its residuals, and what it lacks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import sparse, special

from ..base.errors import GWRError
from ..estimation.least_squares import LeastSquares
from ..estimation.solution import GlobalDetails
from ..fitting.results import Fit
from ..geometry.neighbours import Neighbours
from ..inference.significance import FTest
from ..models.global_regression import GlobalEstimator
from ..search.criteria import ratio


@dataclass(frozen=True)
class RegressionTest:
    """One row of :func:`regression_tests`.

    Attributes
    ----------
    name : str
        F, Jarque-Bera, Koenker, LMerr, LMlag, RLMerr, RLMlag or SARMA.
    statistic, df, p : float
        χ² on ``df`` degrees of freedom; for F, those of its numerator. NaN if there is no test.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GlobalRegression().fit(data.coords, data.X, data.y)
    >>> engine.regression_tests(fit)["F"].df
    3
    """

    name: str
    statistic: float
    df: float
    p: float


def _chi_square(name: str, statistic: float, df: int) -> RegressionTest:
    return RegressionTest(name, float(statistic), df, float(special.chdtrc(df, statistic)))


def _overall(fit: Fit) -> RegressionTest:
    """Wald's form, which is the classical F under classical errors."""
    estimator, scale = (
        cast(GlobalEstimator, fit.inference.estimator),
        fit.inference.covariance.scale,
    )
    slopes, covariance = estimator.coefficients[1:], estimator.covariance[1:, 1:] * scale
    statistic = float(slopes @ np.linalg.lstsq(covariance, slopes, rcond=None)[0]) / len(slopes)
    test = FTest(statistic, len(slopes), min(fit.test_dof, 1e9))
    return RegressionTest("F", statistic, len(slopes), test.p)


def _of_residuals(e: np.ndarray, columns: np.ndarray) -> list[RegressionTest]:
    n, z = len(e), (e - e.mean()) / e.std()
    shape = n / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4)
    squares = np.square(e / e.std())
    residuals = LeastSquares(columns, squares, np.ones(n)).scores()["residuals"]
    explained = max(1 - ratio(residuals @ residuals, n * squares.var()), 0.0)
    return [
        _chi_square("Jarque-Bera", shape, 2),
        _chi_square("Koenker", n * explained, columns.shape[1] - 1),
    ]


def _multipliers(fit: Fit, columns: np.ndarray, matrix: sparse.csr_matrix) -> list[RegressionTest]:
    """With prior weights, on the scale at which the errors are equal."""
    weights, fitted = fit.data.weights, cast(GlobalDetails, fit.details).linear_predictor
    roots, e = np.sqrt(weights), fit.data.y - fitted
    variance = weights @ e**2 / len(e)
    scaled = sparse.diags(roots) @ matrix @ sparse.diags(1 / roots)
    trace = float(scaled.multiply(scaled + scaled.T).sum())
    error, lag = ((weights * e) @ (matrix @ each) / variance for each in (e, fit.data.y))
    unexplained = LeastSquares(columns, matrix @ fitted, weights).scores()["residuals"]
    of_lag = weights @ unexplained**2 / variance
    robust_error = ratio(
        (error - trace * lag / (trace + of_lag)) ** 2, trace * of_lag / (trace + of_lag)
    )
    robust_lag = ratio((lag - error) ** 2, of_lag)
    return [
        _chi_square("LMerr", error**2 / trace, 1),
        _chi_square("LMlag", lag**2 / (trace + of_lag), 1),
        _chi_square("RLMerr", robust_error, 1),
        _chi_square("RLMlag", robust_lag, 1),
        _chi_square("SARMA", robust_lag + error**2 / trace, 2),
    ]


def regression_tests(fit: Fit, neighbours: Neighbours | None = None) -> dict[str, RegressionTest]:
    """The overall F, Jarque and Bera's test, Koenker's, and Anselin's Lagrange multiplier tests.

    Only F allows for estimated errors. The others are those of the classical model.

    Parameters
    ----------
    fit : Fit
        Of :class:`GlobalRegression`, in the Gaussian family; or any such fit's ``global_fit``.
    neighbours : Neighbours, optional
        Without them, the Lagrange multiplier tests are residuals out.

    Returns
    -------
    dict of RegressionTest
        By name. It is empty if the fit is exact.

    Notes
    -----
    For the residuals e and the spatial weights W, let s² = e'e/n, dₑ = e'We/s², dₗ = e'Wy/s²,
    T = tr(W'W + WW), and J = T + (the RSS of WXb on X)/s²::

        F = b'(Var b)⁻¹b/k, for the k slopes
        Jarque-Bera = (n/6)(skewness² + (kurtosis − 3)²/4)
        Koenker = nR² of e² on X, the studentised Breusch-Pagan test of heteroscedasticity
        LMerr = dₑ²/T, and LMlag = dₗ²/J
        RLMerr = (dₑ − Tdₗ/J)²/(T − T²/J), and RLMlag = (dₗ − dₑ)²/(J − T)
        SARMA = LMerr + RLMlag

    References
    ----------
    Jarque and Bera (1980): the test of normality.
    Breusch and Pagan (1979): the test of heteroscedasticity.
    Koenker (1981): its studentised form.
    Anselin (1988): LMerr and LMlag.
    Anselin and others (1996): the robust tests and SARMA.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> data = engine.sample_data(200)
    >>> fit = engine.GlobalRegression().fit(data.coords, data.X, data.y + data.coords[:, 0] / 1e4)
    >>> engine.regression_tests(fit, engine.Neighbours.nearest(data.coords))["LMerr"].p < 0.05
    True
    """
    if not isinstance(fit.details, GlobalDetails) or fit.data.family != "gaussian":
        raise GWRError("These tests need a global regression of the Gaussian family.")
    if fit.is_exact or math.isnan(fit.sigma2):
        return {}
    columns = cast(GlobalEstimator, fit.estimator).design.columns
    tests = [_overall(fit), *_of_residuals(fit.pearson_residuals, columns)]
    if neighbours is not None:
        neighbours.check(fit.data.n)
        tests += _multipliers(fit, columns, neighbours.matrix)
    return {test.name: test for test in tests}
